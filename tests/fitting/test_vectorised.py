"""Derived quantities and estimators that take whole samples, as plug-ins of release d4e4617 have them."""

import random
from collections import Counter

import numpy as np
import pytest

from shrinkcube import (
    Factor,
    Gamma,
    Lifetimes,
    Sampled,
    Study,
    UsageError,
    estimator,
    measure,
    risk_grid,
)
from shrinkcube.api import bind_study
from shrinkcube.config.document import as_document
from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.fitting.calls import batch_end
from shrinkcube.risk.grid import compute_block, resolve_levels
from shrinkcube.risk.groups import variable_groups
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.plan import plan_cubes

PLUGIN = """
import numpy as np
from shrinkcube import Factor, Gamma, Lifetimes, Poisson, Study, estimator, measure

rows = {{"logs": 0, "summary": 0, "bayes": 0}}
own = Study(
    "own",
    factors=[Factor("n", {sizes}), Factor("guess", [0.5, 2]), Factor("kind", ["a", "b"], ["a", "b"])],
    law={{"x": lambda n: Lifetimes(Gamma(1), n), {second}}},
    truth=lambda: 1.0,
    baseline="mle",
    methods=["simulated"],
    given={given},
    undefined={{"too few": lambda n: n < 3}},
)

@own.derived
def logs(x):
    rows["logs"] += len(x)
    return np.log(x)

@own.derived
def summary(logs):
    rows["summary"] += len(logs)
    return logs.mean(-1).astype("float32"), logs[:, 0] < -2, (logs < 0).sum(-1), logs[:, :2]

@estimator(own, may_fail=True)
def mle(summary):
    mean, early, count, first = summary
    return np.where(~early, np.exp(mean) + np.array([0.1, 0.2])[count % 2] * np.tanh(first.sum(-1)), np.nan)

@estimator(own, log=True)
def bayes(x, mle, guess, kind, d):
    rows["bayes"] += len(x)
    return np.log((x.sum(-1) + abs(mle) + guess) / (d + {{"a": 3, "b": 4}}[kind]))

@measure(own)
def beats_the_first(estimate, x):
    return abs(estimate - 1) < abs(x[:, 0] - 1)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*may have an infinite risk")
@pytest.mark.parametrize("seed", range(6))
def test_stored_values_are_those_of_calling_the_functions_each_time(seed, tmp_path):
    draw = random.Random(seed)
    second = ['"d": lambda: Poisson(2)', '"d": lambda x: Poisson(1 + (x[0] > 0.1))'][seed == 5]
    given = [None, "lambda x: x[:, -1] < 4", "lambda summary: summary[2] > 0"][seed % 3]
    source = PLUGIN.format(sizes=[2, 4, draw.choice([7, 100])], second=second, given=given)
    (tmp_path / "own.py").write_text(source)
    replicates = 60 if seed == 5 else draw.choice([30, 500, 4200])
    found = load(
        as_document(
            "config", {"plugins": str(tmp_path / "own.py"), "studies": {"own": {"replicates": replicates}}}
        )
    )
    [plan] = plan_cubes(found.config, found.plugins)
    location = CubeLocation(LocalStore(tmp_path / "cubes"), "own", "simulated")
    build_cube(plan, location)
    study, cube = bind_study("own", [tmp_path / "own.py"]), location.finished()
    assert {"bayes", *([] if seed == 5 else ["logs", "summary"])} <= set(location.fits.finished().estimators)
    for name in study.estimators:
        in_memory = risk_grid("own", name, replicates=replicates, plugins=[tmp_path / "own.py"])
        for group in variable_groups(study, name, "simulated"):
            for variable, right in compute_block(
                study, group, resolve_levels(study, {}), replicates, 2011
            ).values.items():
                np.testing.assert_allclose(in_memory[variable], right, rtol=1e-11, atol=1e-14)
                stored = cube.take(f"{name}/{variable}", [range(size) for size in right.shape])
                np.testing.assert_allclose(stored, right, rtol=2e-7, atol=1e-14)


def counted_study(rows, law=lambda: Lifetimes(Gamma(1), 10)):
    study = Study(
        "own",
        factors=[Factor("k", 0.5)],
        law={"x": law},
        truth=lambda: 1.0,
        baseline="mle",
        methods=["simulated"],
    )

    @study.derived
    def fit(x):
        rows["fit"] += len(x)
        return x.mean(-1)

    @estimator(study)
    def mle(fit):
        return fit

    @estimator(study)
    def shrunk(x, k):
        rows["shrunk"] += len(x)
        return k * x.mean(-1)

    @measure(study)
    def cover(estimate):
        return abs(estimate - 1) < 0.6

    return study


@pytest.mark.parametrize("replicates", [100, 1000])
def test_each_sample_is_evaluated_once_whatever_uses_it(replicates):
    study = counted_study(rows := Counter())
    for name in ("mle", "shrunk"):
        risk_grid(study, name, replicates=replicates, k=[0.5, 1])
    assert replicates <= rows["fit"] <= replicates + 20
    assert 2 * replicates <= rows["shrunk"] <= 2 * replicates + 20


def test_a_fit_is_reused_only_for_the_same_sample():
    def two_calls(rng, size):
        return rng.normal(1, 1, (size, 1)) + rng.normal(0, 1, (size, 3))

    study, fresh = (counted_study(Counter(), lambda: Sampled(two_calls, length=3)) for _ in range(2))
    risk_grid(study, "mle", replicates=4200)
    assert risk_grid(study, "mle", replicates=4300).identical(risk_grid(fresh, "mle", replicates=4300))


def test_too_many_values_are_computed_again_and_are_the_same(monkeypatch):
    kept = risk_grid(counted_study(Counter()), "shrunk", replicates=200, k="0.1(0.1)1")
    monkeypatch.setattr("shrinkcube.fitting.memory.MOST_VALUES", 1000)
    again = risk_grid(counted_study(rows := Counter()), "shrunk", replicates=200, k="0.1(0.1)1")
    assert rows["shrunk"] > 2 * 2000 and rows["fit"] <= 220
    np.testing.assert_allclose(again.efficiency, kept.efficiency, rtol=1e-12)


def test_a_derived_quantity_that_mixes_replicates_is_refused():
    study = counted_study(Counter())

    @study.derived
    def fit(x):
        return x[:, 0] / x.mean()

    with pytest.raises(
        UsageError, match="derived quantity fit of own gives different results alone and in an array"
    ):
        risk_grid(study, "mle", replicates=100)


def test_batches_are_fixed_and_small_beside_the_work_before_them():
    ends = sorted({batch_end(number) for number in range(40_000)})
    assert all(batch_end(end - 1) == end for end in ends) and set(range(4096, 40_000, 4096)) <= set(ends)
    assert (np.diff(ends) <= np.maximum(np.array(ends[:-1]) / 4, 8)).all()
