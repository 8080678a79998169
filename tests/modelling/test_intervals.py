"""Intervals: their coverage, width, misses and failures."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube import Binomial, Factor, Gamma, Lifetimes, Study, UsageError, estimator, replay, risk_grid

Z = stats.norm.ppf(0.975)


def mean_life(**more):
    parts = {"factors": [Factor("r", 10)], "law": {"s": lambda r: Gamma(r)}, "truth": lambda: 1.0}
    study = Study("life", baseline="usual", **parts | more)

    @estimator(study)
    def usual(s, r):
        return s / r

    return study, usual


def test_exact_and_simulated_values_of_a_wald_and_an_exact_interval():
    study, usual = mean_life()

    @usual.interval
    def wald(estimate, r):
        return estimate * (1 - Z / np.sqrt(r)), estimate * (1 + Z / np.sqrt(r))

    @usual.interval(factors=[Factor("level", [0.5, 0.9])])
    def lower(s, r, level):
        return s / stats.gamma.ppf(level, r), np.inf

    exact, drawn = risk_grid(study, usual), risk_grid(study, usual, replicates=20_000)
    below, above = stats.gamma.cdf(10 / (1 + Z / 10**0.5), 10), stats.gamma.sf(10 / (1 - Z / 10**0.5), 10)
    right = {
        "coverage": 0.9035129296,
        "width": 1.239590065,
        "below": below,
        "above": above,
        "failure_share": 0,
    }
    for part, value in right.items():
        assert exact[f"wald_{part}"].item() == pytest.approx(value, rel=1e-8)
        assert abs(drawn[f"wald_{part}"].item() - value) <= 4 * drawn[f"wald_{part}_mcse"].item()
    assert exact.lower_coverage.values.ravel() == pytest.approx([0.5, 0.9], rel=1e-8)
    assert np.isposinf(exact.lower_width).all() and np.isposinf(drawn.lower_width).all()


def test_a_replicate_with_no_interval_is_no_miss():
    study = Study("share", law={"d": lambda: Binomial(8, 0.2)}, truth=lambda: 0.2, baseline="share")

    @estimator(study)
    def share(d):
        return d / 8

    @share.interval
    def wald(share):
        half = np.where(share > 0, Z * np.sqrt(share * (1 - share) / 8), np.nan)
        return share - half, share + half

    d = np.arange(1, 9)
    masses, covers = stats.binom.pmf(d, 8, 0.2), abs(d / 8 - 0.2) <= Z * np.sqrt(d * (8 - d) / 512)
    for found, error in (
        (risk_grid(study, share), 1e-9),
        (risk_grid(study, share, replicates=50_000), 0.006),
    ):
        assert found.wald_failure_share.item() == pytest.approx(0.8**8, abs=error)
        assert found.wald_coverage.item() == pytest.approx(masses @ covers / masses.sum(), abs=error)
        assert (found.wald_coverage + found.wald_below + found.wald_above).item() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:.*fitted failed")
def test_an_interval_fails_with_its_fit_even_behind_a_comparison():
    study = Study("fitted", law={"x": lambda: Lifetimes(Gamma(1), 5)}, truth=lambda: 1.0, baseline="mle")

    @study.fit(returns=["ml", "se"])
    def fitted(x):
        return x.mean(), x.std() / 2 if x[0] > 0.05 else np.nan

    @estimator(study)
    def mle(ml):
        return ml

    @mle.interval
    def wald(ml, se):
        return np.fmax(ml - 2 * se, 0), np.fmin(ml + 2 * se, 9)

    found, every = risk_grid(study, mle, replicates=400), replay(study, replicates=400, replicate=range(400))
    x = every.x.values[every.x.values[:, 0] > 0.05]
    assert found.failure_share == 0 and found.wald_failure_share.item() == pytest.approx(1 - len(x) / 400)
    assert found.wald_coverage.item() == pytest.approx((abs(x.mean(axis=1) - 1) <= x.std(axis=1)).mean())
    assert np.isnan(every.mle_wald).all("mle_wald_index").sum() == 400 - len(x) > 50


def reversed_ends(usual):
    return 2 * usual, usual


def one_end(usual):
    return usual


def r(usual):
    return usual, usual


@pytest.mark.parametrize("replicates", [None, 100])
@pytest.mark.parametrize(("function", "said"), [(reversed_ends, "ends are reversed"), (one_end, "two ends")])
def test_a_malformed_interval_is_named_with_its_cell_and_line(function, said, replicates):
    study, usual = mean_life()
    usual.interval(function)
    with pytest.raises(UsageError, match=rf"(?s){function.__name__}.*{said}.* r=10.*test_intervals.py, line"):
        risk_grid(study, usual, replicates=replicates)


def test_an_interval_may_not_hide_a_measure():
    study, usual = mean_life()
    usual.interval(r)

    @usual.measure
    def r_width(usual):
        return usual

    with pytest.raises(UsageError, match=r"r_width .* the name is taken"):
        risk_grid(study, usual)
