"""Functions marked with @study.fit, through risk_grid and replay."""

import hashlib
import os
import random
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import stats

from shrinkcube import (
    Factor,
    Gamma,
    Lifetimes,
    Normal,
    RunError,
    Study,
    UsageError,
    estimator,
    measure,
    replay,
    risk_grid,
)
from shrinkcube.api import bind
from shrinkcube.fitting.memory import FitOptions
from shrinkcube.sweep.in_memory import risk_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.* (failed|warned)")
SHARED = default_rng(0)


def study_of(fit, factors=(), law=lambda: Lifetimes(Gamma(1), 10), **options):
    """A study whose baseline is the fit's result."""
    study = Study("own", factors=factors, law={"x": law}, truth=lambda: 1.0, baseline="usual", **options)
    fit.__name__ = "found"
    study.fit(fit)

    @estimator(study)
    def usual(found):
        return found

    return study


def generator(key, number):
    """The stream that docs/format.md specifies."""
    entropy = int.from_bytes(hashlib.sha256(key.encode()).digest())
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(number,))))


def test_it_equals_a_plain_loop_over_the_documented_streams():
    def bootstrap(x, n, kind, rng):
        assert (type(n), type(kind), x.shape) == (int, str, (n,))
        x.sort()
        x[0] = 0  # its own copy
        return getattr(np, kind)(rng.choice(x, n))

    factors = [Factor("n", [3, 5], integer=True), Factor("kind", ["mean", "max"], ["mean", "max"])]
    found = risk_grid(
        study_of(bootstrap, factors, lambda n: Lifetimes(Gamma(1), n)), "usual", replicates=4200, seed=7
    )
    assert not found.failure_share.any()
    for n, kind in [(3, "max"), (5, "mean")]:
        blocks = [
            generator(f"7|own|x|n={n}.0", b).standard_exponential((size, n))
            for b, size in enumerate([4096, 104])
        ]
        samples = np.cumsum(np.concatenate(blocks) / np.arange(n, 0, -1), axis=1)
        errors = [
            bootstrap(x, n, kind, generator(f"7|own|found()|n={n}.0", i)) - 1 for i, x in enumerate(samples)
        ]
        cell = found.sel(n=n, kind=kind)
        assert cell.rel_mse.item() == pytest.approx(np.mean(np.square(errors)), rel=1e-9)
        assert cell.rel_bias_mcse.item() == pytest.approx(stats.sem(errors), rel=1e-9)


def test_a_new_estimator_measure_or_level_and_fewer_replicates_fit_nothing():
    calls = []
    study = study_of(lambda x: calls.append(x.tobytes()) or x.mean(), [Factor("guess", [1, 2])])
    first = risk_grid(study, "usual", replicates=300)
    assert len(set(calls)) == 300 and len(calls) <= 320

    @estimator(study)
    def pulled(usual, guess):
        return (usual + guess) / 2

    @measure(study)
    def close(estimate):
        return abs(estimate - 1) < 0.2

    for replicates, new in [(300, 0), (50, 0), (400, 100), (300, 0)]:
        calls.clear()
        risk_grid(study, pulled, replicates=replicates, guess=[0.5, 1, 3])
        assert new <= len(calls) <= new + 20
    assert risk_grid(study, "usual", replicates=300).rel_mse == first.rel_mse


def test_a_changed_global_is_seen_although_it_alters_one_sample_in_fifty(monkeypatch):
    settings = {"cap": 9.0}
    study = study_of(lambda x: min(x.mean(), settings["cap"]) * float(os.environ.get("WEIGHT", 1)))
    before = risk_grid(study, "usual", replicates=500).rel_bias.item()
    settings["cap"] = 1.75
    capped = risk_grid(study, "usual", replicates=500).rel_bias.item()
    assert before - 0.01 < capped < before
    monkeypatch.setenv("WEIGHT", "2")
    assert risk_grid(study, "usual", replicates=500).rel_bias.item() == pytest.approx(2 * capped + 1)


def test_workers_give_the_same_bits_and_a_factor_may_still_be_named_workers():
    def noisy(x, rng):
        return x.mean() + rng.normal()

    alone, shared = (
        risk_grid(study_of(lambda x, rng: noisy(x, rng)), "usual", replicates=200, workers=n)
        for n in (None, 2)
    )
    assert alone.identical(shared)
    crew = study_of(lambda x, workers: x.mean() / workers, [Factor("workers", 1)])
    assert risk_grid(crew, "usual", replicates=20, workers=[2, 3]).workers.values.tolist() == [2, 3]
    with pytest.raises(UsageError, match="workers must be a whole number"):
        risk_grid(study_of(lambda x: 1.0), "usual", replicates=20, workers=0)


@pytest.mark.parametrize(
    ("noise", "fault"),
    [
        (lambda rng: default_rng(0).normal(), "a seed of its own"),
        (lambda rng: np.random.Generator(np.random.MT19937(3)).normal() + rng.normal(), "a seed of its own"),
        (lambda rng: stats.norm.rvs(random_state=1), "a seed of its own"),
        (lambda rng: np.random.seed(1) or np.random.normal(), "a seed of its own"),  # noqa: NPY002
        (lambda rng: random.Random(1).random(), "a seed of its own"),
        (lambda rng: default_rng().normal(), "not reproducible"),
        (lambda rng: 1e-9 * default_rng().normal(), "not reproducible"),
        (lambda rng: stats.norm.rvs(), "not reproducible"),
        (lambda rng: random.random(), "not reproducible"),
        (lambda rng: SHARED.normal(), "not reproducible"),
    ],
)
def test_other_random_numbers_are_refused_with_the_cure(noise, fault):
    with pytest.raises(UsageError, match=f"(?s)fit found of own .*{fault}.*argument `rng`"):
        risk_grid(study_of(lambda x, rng: x.mean() + noise(rng)), "usual", replicates=50)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.normal(),
        lambda rng: rng.spawn(2)[1].normal(),
        lambda rng: default_rng(rng.integers(2**32)).normal(),
        lambda rng: stats.norm.rvs(random_state=int(rng.integers(2**32))),
        lambda rng: np.random.seed(rng.integers(2**32)) or np.random.normal(),  # noqa: NPY002
        lambda rng: random.Random(int(rng.integers(2**32))).gauss(),
    ],
)
def test_noise_that_comes_from_rng_is_accepted_and_has_its_risk(noise):
    found = risk_grid(study_of(lambda x, rng: x.mean() + noise(rng) / 2), "usual", replicates=600)
    assert abs(found.rel_mse - (0.1 + 0.25)) < 4 * found.rel_mse_mcse


def test_a_failure_counts_against_just_what_takes_it_even_through_a_comparison():
    study = Study(
        "own", law={"x": lambda: Normal(1), "v": lambda: Normal(1)}, truth=lambda: 1.0, baseline="mle"
    )

    @study.fit(returns=["ml", "se"])
    def likelihood(x, v):
        if x <= 0:
            raise ValueError(f"{x:.3f} is not positive")
        return x, np.sqrt(np.sign(v))

    @estimator(study)
    def mle(ml):
        return ml

    @estimator(study)
    def pretest(mle):
        return np.where(abs(mle - 1) > 1, mle, 1.0)

    @mle.measure
    def covers(mle, se):
        return abs(mle - 1) < 1.96 * se

    with pytest.warns(UserWarning) as said:
        usual, tested = (risk_grid(study, each, replicates=6000) for each in (mle, pretest))
    normal = stats.norm
    for found, name, right in [
        (tested, "rel_mse", (normal.pdf(1) + normal.sf(1)) / normal.cdf(1)),
        (tested, "failure_share", normal.sf(1)),
        (usual, "failure_share", normal.sf(1)),
        (usual, "covers", (normal.cdf(1.96) - normal.sf(1)) / normal.cdf(1)),
    ]:
        assert abs(found[name] - right) < 4 * found[f"{name}_mcse"]
    assert usual.covers.attrs["given"] == ["the success of mle", "the success of se"]
    raised, lacking, warned = usual.fit_messages
    assert {raised, lacking, warned} <= {str(each.message) for each in said}
    assert raised.startswith(
        f"likelihood failed in {round(usual.failure_share.item() * 6000):,} of 6,000 samples: ValueError: -"
    )
    assert "returned NaN for se" in lacking and "RuntimeWarning: invalid value" in warned
    with pytest.warns(UserWarning, match="likelihood failed: .*is not positive"):
        one = replay(study, replicates=6000, replicate=int(raised.split()[-1].rstrip(")")))
    assert one.x <= 0 and np.isnan([one.ml, one.mle, one.pretest]).all()


def test_a_run_stops_early_with_the_traceback_only_if_no_cell_has_a_success():
    calls = []

    def broken(x, n):
        calls.append(1)
        return {5: x.mean()}[n]

    study = study_of(broken, [Factor("n", [3, 4], integer=True)], lambda n: Lifetimes(Gamma(1), n))
    with pytest.raises(
        UsageError, match=r"(?s)first 3\d calls .* all failed.*Traceback.*x.mean\(\)}\[n\].*KeyError"
    ):
        risk_grid(study, "usual", replicates=10_000)
    assert len(calls) < 40
    found = risk_grid(study, "usual", replicates=60, n=[2, 3, 4, 5])
    assert found.failure_share.values.tolist() == [1, 1, 1, 0]
    assert np.isnan(found.rel_mse[:3]).all() and "the fit fails too often" in found.rel_mse.nan_reasons[0]


def in_child(study, replicates=40, **options):
    return risk_dataset(
        *bind(study, "usual"), {}, replicates=replicates, fitting=FitOptions(isolated=True, **options)
    )


def test_a_fit_past_the_time_limit_has_failed_even_inside_compiled_code():
    def stuck(x):
        return sum(range(10**13)) if x[0] > 0.35 else x.mean()

    samples = replay(study_of(lambda x: 1.0), replicates=40, replicate=range(40)).x
    found = in_child(study_of(stuck), fit_seconds=1)
    assert 0 < found.failure_share == (samples[:, 0] > 0.35).mean()
    assert "ran past the time limit of 1 s" in found.fit_messages[0]


def test_a_crash_names_the_fit_the_cell_and_the_signal(tmp_path):
    def crashing(x, n):
        return os.kill(os.getpid(), signal.SIGBUS) if n == 4 and x[0] > 0.5 else x.mean()

    def quietly(x, n):
        signal.signal(signal.SIGBUS, signal.SIG_DFL)  # pytest would print the stack
        return crashing(x, n)

    study = study_of(quietly, [Factor("n", [3, 4], integer=True)], lambda n: Lifetimes(Gamma(1), n))
    with pytest.raises(RunError, match=r"fit found of own crashed .*signal SIGBUS\) at n=4, replicate \d"):
        in_child(study)
    script = """
import ctypes, shrinkcube as s
own = s.Study("own", factors=[s.Factor("n", 3)], law={"x": lambda n: s.Gamma(n)}, truth=lambda: 1, baseline="e")
@own.fit
def bad(x): return ctypes.string_at(0)
@s.estimator(own)
def e(bad): return bad
s.risk_grid(own, e, replicates=10)
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=tmp_path).stderr
    assert "Segmentation fault" in said and "fit bad of own at n=3" in said


@pytest.mark.parametrize(
    ("fit", "fault"),
    [
        (lambda x: None, "returned None as found"),
        (lambda x: "1", "returned a str as found"),
        (lambda x: np.eye(2), r"returned an array of float64 with the shape \(2, 2\)"),
        (lambda x: np.ones(1025), "a vector of up to 1,024"),
        (lambda x: (1.0, [2.0, 3.0]), r"a tuple of 2 as found(?s:.*)returns=\["),
        (lambda x: x[x > 1] if x[-1] > 1 else x, "returned a vector of .* for different samples"),
        (lambda x: x[:2], "returned vectors"),
        (lambda x, typo: 1.0, "unknown argument 'typo'"),
        (lambda rng: 1.0, "must take a statistic"),
    ],
)
def test_a_mistake_is_named(fit, fault):
    with pytest.raises(UsageError, match=fault):
        risk_grid(study_of(fit), "usual", replicates=50)


def test_mistakes_in_the_declaration_are_named():
    with pytest.raises(UsageError, match="has no exact method"):
        risk_grid(study_of(lambda x: 1.0), "usual")
    with pytest.raises(UsageError, match="needs drawn samples"):
        risk_grid(study_of(lambda x: 1.0, methods=["exact"]), "usual")
    with pytest.raises(UsageError, match="needs the name replicate"):
        risk_grid(study_of(lambda x: 1.0, [Factor("replicate", 1)]), "usual", replicates=5)
    with pytest.raises(UsageError, match="past the limit of 50,000,000 in memory"):
        risk_grid(study_of(lambda x: 1.0), "usual", replicates=10**9)
    study = study_of(lambda x: 1.0)
    with pytest.raises(UsageError, match="already uses the name x"):
        study.fit(returns=["x"])(len)

    @study.fit(returns=["found", "other"])
    def found(x):
        return 1.0

    with pytest.raises(UsageError, match="returned a float in place of 2 results"):
        risk_grid(study, "usual", replicates=5)


def test_only_defined_cells_and_replicates_in_the_event_are_fitted_and_lengths_may_vary_by_cell():
    def gaps(x, n):
        assert n != 1 and x[0] > 0.1
        return np.diff(x)

    options = {"given": lambda x: x[:, 0] > 0.1, "undefined": {"one life has no gap": lambda n: n == 1}}
    study = Study(
        "own",
        factors=[Factor("n", [1, 3, 5])],
        law={"x": lambda n: Lifetimes(Gamma(1), n)},
        truth=lambda: 1.0,
        baseline="last",
        **options,
    )
    study.fit(gaps)

    @estimator(study)
    def last(gaps):
        return gaps[:, -1]

    found = risk_grid(study, last, replicates=2000)
    assert np.isnan(found.rel_mse[0]) and not found.failure_share[1:].any()
    assert (abs(found.rel_mse - 1) < 4 * found.rel_mse_mcse)[1:].all()


def test_a_slow_fit_shows_its_samples_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr("shrinkcube.fitting.memory._QUIET_SECONDS", 0)
    monkeypatch.setattr("shrinkcube.fitting.schedule.TASK_SECONDS", 0)
    risk_grid(study_of(lambda x: x.mean()), "usual", replicates=20)
    assert capsys.readouterr().err.startswith("fitting found: 2 of 20 samples, ")
