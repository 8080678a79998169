"""Tests stopped by the clock, against Bartholomew's alternating sum and against lifetimes drawn one by one."""

from math import comb

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from shrinkcube import Factor, UsageError, estimator, measure, risk_grid


def shifted_gammas(n, r, stop):
    """The law of the MLE as a signed mixture of (weight, d, shift), each for (shift + Gamma(d)) ÷ d."""
    q = mp.exp(-stop)
    powers = [q**power for power in range(n + 1)]
    terms = [
        ((-1) ** k * comb(n, d) * comb(d, k) * powers[n - d + k], d, (n - d + k) * stop)
        for d in range(1, r)
        for k in range(d + 1)
    ]
    terms.append((mp.mpf(1), r, 0))
    for k in range(1, r + 1):
        weight = (
            r * mp.binomial(n, r) * (-1) ** k * q ** (n - r + k) / (n - r + k) * mp.binomial(r - 1, k - 1)
        )
        terms.append((weight, r, (n - r + k) * stop))
    some_failure = 1 - q**n
    return [(weight / some_failure, d, shift) for weight, d, shift in terms]


def reference(n, r, stop, prior=0, guess=0):
    """Bias and MSE of (total + prior × guess) ÷ (d + prior)."""
    with mp.workdps(40 + n * (1 + max(int(-np.log10(stop)), 0))):
        bias, mse, pull = 0, 0, prior * mp.mpf(guess)
        variances = [mp.mpf(d) / (d + prior) ** 2 if d else None for d in range(r + 1)]
        for weight, d, shift in shifted_gammas(n, r, mp.mpf(stop)):
            error = (shift + d + pull) / (d + prior) - 1
            bias, mse = bias + weight * error, mse + weight * (error**2 + variances[d])
        return float(bias), float(mse)


RNG = np.random.default_rng(16)
CELLS = [
    (1, 1, 1),
    (2, 1, 0.5),
    (3, 3, 30),
    (40, 3, 1e-4),
    (300, 300, 1),
    (300, 100, 0.4),
    (200, 7, 0.03),
] + [
    (n := int(RNG.integers(2, 60)), int(RNG.integers(1, n + 1)), float(f"{10 ** RNG.uniform(-2, 1):.3g}"))
    for _ in range(12)
]


@pytest.mark.slow
@pytest.mark.parametrize(("n", "r", "stop"), CELLS)
def test_exact_risks_are_those_of_the_alternating_sum(n, r, stop):
    for name, own, prior in (("mle", {}, 0), ("bayes", {"c": 4, "guess_ratio": 1.3}, 3)):
        found = risk_grid("time_censored", name, n=n, r=r, stop=stop, **own)
        bias, mse = reference(n, r, stop, prior, 1.3)
        assert found.rel_mse.item() == pytest.approx(mse, rel=1e-9)
        assert found.rel_bias.item() == pytest.approx(bias, abs=1e-9 * mse**0.5)


def test_the_hybrid_check_value_and_r_past_n():
    found = risk_grid("time_censored", "mle", n=10, r=[5, 10, 99], stop=1)
    assert found.rel_mse.values.ravel() == pytest.approx(
        [0.386499603952, 0.365178481189, 0.365178481189], rel=1e-10
    )


@measure("time_censored", factors=[Factor("bound", 0.8)])
def below(estimate, bound):
    return estimate < bound


@pytest.mark.parametrize(("n", "r", "stop"), [(10, 10, 0.3), (12, 4, 0.35), (60, 25, 0.55)])
def test_both_methods_agree_with_raw_lifetimes(n, r, stop):
    lives = np.sort(np.random.default_rng(n).exponential(size=(100_000, n)))
    end = np.minimum(lives[:, r - 1 : r], stop)
    failures, total = (lives <= end).sum(axis=1), np.minimum(lives, end).sum(axis=1)
    estimates = 0.5 * total[failures > 0] / failures[failures > 0] + 0.5 * 0.75
    raw = {"rel_bias": estimates - 1, "rel_mse": (estimates - 1) ** 2, "below": estimates < 0.8}
    cell = {"n": n, "r": r, "stop": stop, "k": 0.5, "guess_ratio": 0.75, "measures": [below]}
    exact, drawn = (
        risk_grid("time_censored", "thompson", replicates=count, **cell) for count in (None, 100_000)
    )
    for name, values in raw.items():
        assert abs(exact[name].item() - values.mean()) < 4 * stats.sem(values)
        assert abs(exact[name].item() - drawn[name].item()) < 4 * drawn[f"{name}_mcse"].item()
    assert drawn.below_mcse.item() == pytest.approx(stats.sem(raw["below"]), rel=0.02)


@pytest.mark.parametrize("replicates", [None, 2000])
def test_a_plug_in_gets_a_verdict(replicates):
    @estimator("time_censored")
    def rate(d, s):
        return d / s

    # The total is near 0 only if every failure that ends the test comes at once.
    found = risk_grid("time_censored", rate, n=20, r=[2, 3], stop=0.2, replicates=replicates)
    assert np.isinf(found.rel_mse.values.ravel()).tolist() == [True, False]


def test_many_units_are_taken_and_too_many_failures_refused():
    assert risk_grid("time_censored", "mle", n=10**6, r=4, stop=1).rel_mse.item() == pytest.approx(
        1 / 4, rel=1e-8
    )
    with pytest.raises(UsageError, match="limit of 1,000"):
        risk_grid("time_censored", "mle", n=5000, r=5000, stop=1)
