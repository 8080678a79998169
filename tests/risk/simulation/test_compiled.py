"""The compiled route of simulation gives what NumPy's does, and leaves to it whatever it cannot do."""

import subprocess
import sys

import numpy as np
import pytest
from own_study import new_study

from shrinkcube import Factor, Gamma, Lifetimes, Normal, Study, UsageError, estimator, measure, risk_grid
from shrinkcube.api import bind
from shrinkcube.catalog import builtin
from shrinkcube.risk.block import BlockResult, cells_by_law, quiet_arithmetic
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.risk.groups import variable_groups
from shrinkcube.risk.simulation.compiled import compiled, compiled_sums, compiles, fused_sums
from shrinkcube.risk.simulation.compute import simulated_block
from shrinkcube.risk.simulation.tracing import BOTH, term_of
from shrinkcube.studies import BUILTIN

# The estimators whose relative error needs nothing slower than arithmetic where the cells meet the draws.
FUSED = {
    "bayes_rate": "thompson bayes",
    "weibull_shape": "shrunken clipped",
    "weibull_sampled": "shrunken clipped",
}
FUSED |= {"pretest": "mmse oracle plugin mixed", "time_censored": "thompson bayes"}


def both_routes(study, name, replicates=9000, **given):
    """Check every variable by the two routes, and say whether the first group's loop was really compiled."""
    study, name = bind(study, name)
    levels = resolve_levels(study, given)
    levels |= {dim: levels[dim][-1:] for dim in study.fixed_factors if dim not in given}
    levels |= {dim: each[:: -(-len(each) // 5)] for dim, each in levels.items() if dim not in given}
    groups = variable_groups(study, name, "simulated")
    for group in groups:
        fast, plain = (simulated_block(study, group, levels, 3, replicates, route) for route in (True, False))
        assert (fast.reasons, fast.warnings) == (plain.reasons, plain.warnings)
        for variable, values in plain.values.items():
            np.testing.assert_allclose(fast.values[variable], values, rtol=1e-9, atol=1e-13, err_msg=variable)
    fused = compiles(study, groups[0], levels, 10**9)
    with quiet_arithmetic():
        cells = next(cells_by_law(study, groups[0], levels, BlockResult({})))
        return fused and compiled_sums(cells, cells.streams(3), replicates, range(2)) is not None


@pytest.mark.slow
@pytest.mark.parametrize(("study", "name"), [(s, e) for s in BUILTIN for e in builtin().study(s).estimators])
def test_every_built_in_estimator(study, name):
    given = {"quantity": "mean", "within": 2, "min_gain": 0.8} if study == "best_possible" else {}
    assert both_routes(study, name, **given) or name not in FUSED.get(study, "").split()


SPECIAL = np.array([0.0, -0.0, 1, -1, 0.3, 2.5, -7, 1e-200, 1e200, -1e308, 1e308, np.inf, -np.inf, np.nan])
UNARY = [np.negative, np.abs, np.sqrt, np.square, np.sign, lambda x: x**2, lambda x: x**-1, lambda x: 3 / x]
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum, np.fmax, np.fmin]
TESTS = [np.less, np.greater_equal, np.equal, np.not_equal, lambda x, y: np.isnan(x) | ~np.isfinite(y)]
TESTS += [lambda x, y: (x > 0) * (y <= 1) + np.isinf(x), np.logical_xor]


def random_formula(rng, depth):
    """A function of a cell's value and a draw, which may use anything on one of them alone."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    if not depth:
        return pick(
            [lambda c, d: c * d, lambda c, d: np.exp(c) - d, lambda c, d: np.log1p(d) / c, lambda c, d: d + c]
        )
    a, b, other = (random_formula(rng, each) for each in (depth - 1, depth - 1, 0))
    unary, binary, test = pick(UNARY), pick(BINARY), pick(TESTS)
    return pick(
        [
            lambda c, d: binary(unary(a(c, d)), b(c, d)),
            lambda c, d: np.where(test(a(c, d), other(c, d)), b(c, d), c),
            lambda c, d: np.clip(a(c, d), -2, d) + test(b(c, d), c) * other(c, d),
            lambda c, d: binary(a(c, d), 1.0 - np.where(test(b(c, d), d), 2, 0)),
        ]
    )


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2))])
def test_random_expressions_have_numpys_very_values(seed):
    rng = np.random.default_rng(seed)
    formulas = [random_formula(rng, depth) for depth in (1, 1, 2, 2, 3, 3)]
    cells = np.r_[SPECIAL, rng.normal(size=20)][:, None]
    with np.errstate(all="ignore"):
        for value in (*SPECIAL, *rng.normal(size=6)):
            # A sum of two equal terms is exact, so each value can be seen.
            draws = np.full((1, 2), value)
            terms = [formula(term_of(cells), term_of(draws)) for formula in formulas]
            assert all(each.varies == BOTH for each in terms)
            expected = [formula(cells, draws).sum(axis=1) for formula in formulas]
            np.testing.assert_array_equal(fused_sums(terms, len(cells), 2), expected)


def in_place(s, r, k, guess):
    s += 1
    found = r / (s + k * guess)
    found *= 0.9
    return found


def by_type(mle, k):
    return k * mle if isinstance(mle, np.ndarray) else mle + k


def with_mask(mle, k):
    found = mle * k
    found[found > 1] = 1
    return found


def with_own_except(mle, k):
    try:
        return np.tanh(mle * k)
    except Exception:
        return mle * k


@pytest.mark.parametrize(
    ("function", "fused"),
    [
        (
            lambda mle, guess, k: np.where(
                (mle > guess / 2) & (mle < 2 * guess), k * mle + (1 - k) * guess, mle
            ),
            True,
        ),
        (lambda s, r, k, guess: np.exp(-k) * np.log1p(r / s) + np.clip(guess / s, 0.1, None) ** 0.5, True),
        (in_place, True),
        (lambda mle, k, guess: mle**k * guess ** (1 - k), False),
        (lambda mle, k, guess: np.asarray(mle * k) + guess, False),
        (lambda mle, k, guess: np.select([mle > guess], [k * mle], guess), False),
        (by_type, False),
        (with_mask, False),
        (with_own_except, False),
    ],
)
def test_plug_ins(function, fused):
    function.__name__ = "own"
    assert both_routes("bayes_rate", estimator("bayes_rate")(function), k="0.1(0.2)0.9") == fused


@pytest.mark.filterwarnings("ignore:.*tail index")
def test_samples_events_failures_and_measures():
    law = {"x": lambda: Lifetimes(Gamma(1), 70), "z": lambda: Normal()}
    factors = [Factor("k", "0.1(0.1)0.5")]
    study = Study(
        "own", factors=factors, law=law, given=lambda z: z < 1, truth=lambda k: 1 + k, baseline="usual"
    )

    @estimator(study, may_fail=True)
    def usual(x, z):
        return np.where(z > -1, x.mean(axis=-1), np.nan)

    @estimator(study, may_fail=True)
    def pulled(usual, k):
        return np.where(usual * k < 0.5, k * usual + 0.5, np.nan)

    @measure(study, loss=True)
    def absolute(estimate, truth):
        return abs(estimate - truth)

    @measure(study)
    def above(estimate, truth):
        return estimate > truth

    assert both_routes(study, "pulled")


def test_an_error_names_the_cell_and_the_line_by_either_route():
    def rooted(mle, k):
        inner = np.sqrt(mle - k / 2)
        return inner + 1

    study, name = bind("bayes_rate", estimator("bayes_rate")(rooted))
    [group] = variable_groups(study, name, "simulated")
    messages = set()
    for route in (True, False):
        with pytest.raises(UsageError, match=r"(?s)is NaN at r=6, k=0.75, s=.*inner = np.sqrt") as caught:
            simulated_block(
                study, group, resolve_levels(study, {"r": 6, "k": [0.01, 0.75]}), 1, 50_000, route
            )
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_a_loop_is_compiled_once_for_all_its_laws_and_a_large_grid_takes_it_unasked():
    study = new_study({"x": lambda r: Gamma(r)}, lambda x: x)

    @estimator(study, factors=[Factor("k", "0.001(0.001)1")])
    def unusual(x, r, k):
        return (x + k) / (r + k) + 0 * k

    before = compiled.cache_info().misses
    risk_grid(study, unusual, r=[4, 5], replicates=1000)
    assert compiled.cache_info().misses == before
    found = risk_grid(study, unusual, r=[4, 5], replicates=500_000)
    assert compiled.cache_info().misses == before + 1
    assert (abs(found.rel_mse - found.r / (found.r + found.k) ** 2) < 4 * found.rel_mse_mcse).all()


@pytest.mark.slow
def test_small_work_and_planning_import_no_numba(tmp_path):
    code = """
import sys, shrinkcube
from shrinkcube.cli import app
from shrinkcube.config.resolve import load, preset_path
from shrinkcube.sweep.plan import plan_cubes
app("risk bayes_rate bayes r=6 truth_ratio=1 c=3 --simulate 1e6".split(), standalone_mode=False)
shrinkcube.estimate([3, 5, 9], guess_mean=5)
for preset in ("quick", "papers", "full"):
    plans = plan_cubes(load(preset_path(preset)).config, ())
    print(preset, any(each.compiled for plan in plans for each in plan.chunk_plans))
print("numba" in sys.modules)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert lines[-4:] == ["quick False", "papers False", "full True", "False"]
