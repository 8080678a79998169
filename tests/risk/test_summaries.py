"""Bias, MSE, the estimates' spread and medians, with their Monte Carlo standard errors; and another baseline."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from shrinkcube import (
    Factor,
    Gamma,
    Normal,
    Sampled,
    Study,
    UsageError,
    estimator,
    measure,
    replay,
    risk_grid,
)

MOMENTS = ["bias", "mse", "rmse", "emp_se"]
EVERY = [*MOMENTS, "median_bias", "median_abs_error"]


def identity(law, truth, **more):
    study = Study("plain", law={"x": law}, truth=lambda: truth, baseline="observed", **more)

    @estimator(study, may_fail=True)
    def observed(x):
        return x

    return study


def by_hand(errors):
    mse = np.mean(errors**2)
    return [errors.mean(), mse, mse**0.5, errors.std(ddof=1), np.median(errors), np.median(abs(errors))]


@pytest.mark.parametrize("method", ["CC", "MI_T", "MI_LOGT"])
def test_against_rsimsum(shared, method):
    estimates = pd.read_csv(shared / "data/misim.csv").query("method == @method").b.values
    printed = pd.read_csv(shared / "data/misim_stata.csv").query("method == @method").set_index("stat")
    law = Sampled(lambda rng, size: rng.permutation(np.resize(estimates, size)))
    found = risk_grid(
        identity(lambda: law, 0.5, methods=["simulated"]), "observed", replicates=1000, summaries=MOMENTS
    )
    for ours, theirs in (("bias", "bias"), ("mse", "mse"), ("emp_se", "empse")):
        assert found[ours].item() == pytest.approx(printed.est[theirs], rel=1e-5)
        # rsimsum's error of the empirical SE assumes normal estimates, whose excess kurtosis is 0.
        widening = np.sqrt(1 + stats.kurtosis(estimates) / 2) if ours == "emp_se" else 1
        assert found[f"{ours}_mcse"].item() == pytest.approx(
            printed.mcse[theirs] * widening, rel=2e-3 if widening > 1 else 1e-5
        )


@pytest.mark.parametrize(
    ("truth", "more"), [(-2.5, {}), (1e-9, {}), (0, {"loss": lambda estimate: abs(estimate)})]
)
def test_in_the_estimates_units_for_any_truth(truth, more):
    unit = abs(truth) or 1
    study = identity(lambda: Normal(truth + unit / 4, unit / 2), truth, **more)
    exact = risk_grid(study, "observed", summaries=MOMENTS)
    right = [unit / 4, 5 * unit**2 / 16, 5**0.5 * unit / 4, unit / 2]
    assert [exact[name].item() for name in MOMENTS] == pytest.approx(right, rel=1e-8, abs=0)
    drawn = risk_grid(study, "observed", replicates=5001, summaries=EVERY)
    errors = replay(study, replicates=5001, replicate=range(5001)).x.values - truth
    assert [drawn[name].item() for name in EVERY] == pytest.approx(by_hand(errors), rel=1e-9, abs=0)
    assert drawn.bias_mcse.item() == pytest.approx(stats.sem(errors), rel=1e-9, abs=0)


def test_failures_and_cells_are_kept_apart():
    study = Study("some", law={"x": lambda: Gamma(2)}, truth=lambda: 2, baseline="cut")

    @estimator(study, factors=[Factor("most", "1(0.1)5")], may_fail=True)
    def cut(x, most):
        return np.where(x < most, x, np.nan)

    found = risk_grid(study, cut, replicates=9000, summaries=EVERY)
    x = replay(study, replicates=9000, replicate=range(9000), most=1).x.values
    expected = np.array([by_hand(x[x < most] - 2) for most in found.most.values])
    assert pytest.approx(expected) == found[EVERY].to_dataarray().values.T


def test_standard_errors_are_the_spread_between_seeds_for_skewed_estimates():
    study = identity(lambda: Gamma(1), 1.5)
    runs = [risk_grid(study, "observed", replicates=1000, seed=seed, summaries=EVERY) for seed in range(120)]
    for name in EVERY:
        stated = np.sqrt(np.mean([run[f"{name}_mcse"] ** 2 for run in runs]))
        assert np.std([run[name] for run in runs], ddof=1) == pytest.approx(stated, rel=0.2), name


def test_medians_stand_where_the_mse_is_infinite():
    found = risk_grid("bayes_rate", "mle", r=2, replicates=40_000, summaries=EVERY).squeeze()
    assert np.isposinf([found.mse, found.rmse, found.emp_se]).all() and np.isnan(found.emp_se_mcse)
    law = stats.invgamma(2, scale=2)
    middle = optimize.brentq(lambda d: law.cdf(1 + d) - law.cdf(1 - d) - 0.5, 0, 1)
    assert abs(found.median_bias - (law.median() - 1)) < 4 * found.median_bias_mcse < 0.03
    assert abs(found.median_abs_error - middle) < 4 * found.median_abs_error_mcse < 0.02


@pytest.mark.parametrize("replicates", [None, 500])
def test_an_estimate_that_never_varies(replicates):
    names = EVERY if replicates else MOMENTS
    found = risk_grid(
        "bayes_rate", "thompson", r=4, k=0, truth_ratio=0.3, replicates=replicates, summaries=names
    )
    assert found.emp_se == 0 and found.rmse.item() == pytest.approx(7 / 3)
    assert all(found[name] == 0 for name in found if name.endswith("_mcse") and "eff" not in name)


def test_a_users_measure_or_factor_keeps_its_name():
    study = identity(lambda summaries: Gamma(summaries), 1, factors=[Factor("summaries", 2)])
    assert risk_grid(study, "observed", summaries=3).rel_bias.item() == pytest.approx(2)

    @measure("bayes_rate")
    def bias(estimate):
        return 7 + 0 * estimate

    found = risk_grid("bayes_rate", "mle", measures=[bias], r=5, summaries=["bias", "mse"])
    assert found.bias.item() == pytest.approx(7) and found.mse.item() == pytest.approx(7 / 12)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"summaries": ["empse"]}, "Did you mean 'emp_se'"),
        ({"summaries": ["median_bias"]}, "only simulated"),
        ({"summaries": ["median_bias"], "replicates": 10**8}, "past the limit of 10,000,000"),
        ({"baseline": "baye"}, "Did you mean 'bayes'"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(UsageError, match=said):
        risk_grid("bayes_rate", "mle", **options)


@pytest.mark.slow
def test_medians_of_many_cells_hold_few_at_once():
    tracemalloc.start()
    risk_grid("bayes_rate", "thompson", r=6, k="0(0.01)1", truth_ratio=2, replicates=500_000, summaries=EVERY)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 101 * 500_000 * 8 / 4


def test_another_baseline_gives_paired_errors():
    cell = {"r": 6, "truth_ratio": 1.5, "k": 0.5, "c": 3}
    exact = risk_grid("bayes_rate", "bayes", baseline="thompson", **cell)
    risks = [risk_grid("bayes_rate", name, **cell).rel_mse.item() for name in ("thompson", "bayes")]
    assert (
        exact.efficiency.item() == pytest.approx(risks[0] / risks[1])
        and exact.attrs["baseline"] == "thompson"
    )
    drawn = risk_grid("bayes_rate", "bayes", baseline="thompson", replicates=4000, **cell)
    every = replay("bayes_rate", replicates=4000, replicate=range(4000), **cell)
    base, own = (every.thompson.values - 1) ** 2, (every.bayes.values - 1) ** 2
    ratio = base.mean() / own.mean()
    assert drawn.efficiency.item() == pytest.approx(ratio)
    assert drawn.efficiency_mcse.item() == pytest.approx(stats.sem(base - ratio * own) / own.mean())
