"""Estimators that the engine has never seen: never a silently wrong exact value."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from own_study import new_study, risk
from scipy import special, stats

from shrinkcube import (
    Binomial,
    Gamma,
    Normal,
    Poisson,
    Sampled,
    UsageError,
    estimator,
    risk_grid,
)

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def test_thompsons_testimator_against_its_closed_form():
    found = risk_grid(
        "mean_life", "testimator", plugins=[EXAMPLES / "thompson_pretest.py"], level=[0, 0.05, 0.9, 1]
    )
    r, g, level, k = np.meshgrid(*(found[dim].values for dim in found.rel_mse.dims), indexing="ij")
    ends = g * stats.chi2.ppf(level / 2, 2 * r) / 2, g * stats.chi2.isf(level / 2, 2 * r) / 2
    # E[X^j; accepted] for X = total/r. Where the test accepts, the estimate moves by (1 - k)(g - X).
    m0, m1, m2 = (
        special.poch(r, j) / r**j * (special.gammainc(r + j, ends[1]) - special.gammainc(r + j, ends[0]))
        for j in range(3)
    )
    mse = 1 / r + 2 * (1 - k) * ((g + 1) * m1 - m2 - g * m0) + (1 - k) ** 2 * (g * g * m0 - 2 * g * m1 + m2)
    np.testing.assert_allclose(found.rel_bias, (1 - k) * (g * m0 - m1), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(found.efficiency, 1 / (r * mse), rtol=1e-9)


def test_the_pass_fail_study_against_binomial_moments():
    found = risk_grid(
        "pass_fail", "beta_prior", plugins=[EXAMPLES / "pass_fail.py"], guess_ratio=[0.7, 1, 1.2]
    )
    n, p, ratio, worth = found.n, found.reliability, found.guess_ratio, found.worth
    mse = ((n * (1 - p) / p + (worth * (ratio - 1)) ** 2) / (n + worth) ** 2).where(ratio * p <= 1)
    np.testing.assert_allclose(found.rel_mse, mse.transpose(*found.rel_mse.dims), rtol=1e-11)
    assert found.rel_mse.attrs["nan_reasons"] == ["the guessed reliability is above 1"]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 2000), st.floats(1e-6, 1 - 1e-6), st.floats(0.004, 0.5))
def test_an_undeclared_window_is_found_by_refinement(r, start, width):
    low, high = stats.gamma.ppf([start * (1 - width), start * (1 - width) + width], r)

    def window(s):
        return np.where((low < s) & (s < high), 3.0, 1.0)

    found = risk(window, r=r)
    assert (found["rel_bias"], found["rel_mse"]) == pytest.approx((2 * width, 4 * width), rel=1e-8)


def test_a_declared_window_is_found_however_narrow():
    def sliver(s):
        return np.where((s > 4) & (s < 4 + 1e-7), 2.0, 1.0)

    found = risk(sliver, declared={"jumps": lambda: [4, 4 + 1e-7]}, r=4)
    assert found["rel_mse"] == pytest.approx(1e-7 * stats.gamma.pdf(4, 4), rel=1e-6)


def test_an_undeclared_jump_across_two_statistics():
    def tested(w, v):
        return np.where(w > 0.3 * v, 2.0, 1.0)

    assert risk(tested, "pretest", r=5)["rel_mse"] == pytest.approx(1.3**-4, rel=1e-8)


def test_a_staircase():
    def rounded(s):
        return np.floor(s)

    steps = np.arange(1, 80)
    assert risk(rounded, r=3)["rel_bias"] == pytest.approx(stats.gamma.sf(steps, 3).sum() - 1, rel=1e-8)


@pytest.mark.parametrize("replicates", [None, 1000])
@pytest.mark.parametrize(
    ("function", "r", "bias_is_finite"),
    [
        (lambda s: 1 / s, 2, True),
        (lambda s: 1 / s, 1, False),
        (lambda s: s**-25.0, 50, True),
        (lambda s: 1 + 1e-6 / s**3, 6, True),
        (lambda s: np.exp(1 / s), 1000, False),
        (lambda s: np.exp(1e-4 / s), 10, False),
        (lambda s: np.exp(s / 2), 4, True),
        (lambda s: np.exp(s**1.2 / 100), 4, False),
        (lambda s: np.where(s < 1e-3, np.inf, 1.0), 4, False),
    ],
)
def test_a_divergent_risk_is_infinite(function, r, bias_is_finite, replicates):
    function.__name__ = "wild"
    found = risk(function, r=r, replicates=replicates)
    assert found["rel_mse"] == math.inf
    assert math.isfinite(found["rel_bias"]) == bias_is_finite


@pytest.mark.parametrize("power", [0.9, 0.99, 0.9999])
def test_a_barely_finite_risk_is_right(power):
    def heavy(s):
        return s**-power

    expected = math.gamma(2 - 2 * power) - 2 * math.gamma(2 - power) + 1
    assert risk(heavy, r=2)["rel_mse"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda s: 1 / (s - 3.3),
        lambda s: np.abs(s - 3.3) ** -0.5,
        lambda s: np.sin(1e9 * s),
        lambda s: 1 + 1e-5 / (s - 9.1),
    ],
)
def test_a_pole_or_noise_is_never_a_finite_number(function):
    function.__name__ = "rough"
    try:
        assert risk(function, r=4)["rel_mse"] == math.inf
    except UsageError as error:
        assert "Cause (rough)" in str(error)
        assert "r=4" in str(error)


@pytest.mark.parametrize("replicates", [None, 1000])
def test_an_infinite_estimate_at_a_count_too_rare_to_draw(replicates):
    study = new_study({"x": lambda: Poisson(900)}, lambda x: 900 / x)
    assert risk_grid(study, "usual", replicates=replicates).rel_mse.item() == math.inf


def test_a_discrete_tail_that_carries_the_risk_is_summed():
    study = new_study({"x": lambda: Poisson(2)}, lambda x: 4.0**x)
    assert risk_grid(study, "usual").rel_mse.item() == pytest.approx(
        math.exp(30) - 2 * math.exp(6) + 1, rel=1e-10
    )


@pytest.mark.parametrize("order", [("x", "y"), ("y", "x")])
def test_a_count_and_a_measurement_together(order):
    laws = {"x": lambda: Binomial(6, 0.5), "y": lambda r: Normal(1, 1 / r)}
    study = new_study({name: laws[name] for name in order}, lambda x, y: x / 3 * y)
    assert risk_grid(study, "usual").rel_mse.item() == pytest.approx(7 / 6 * 17 / 16 - 1, rel=1e-10)


def test_a_law_that_can_only_be_sampled():
    study = new_study({"x": lambda: Sampled(lambda rng, size: rng.uniform(0, 2, size))}, lambda x: x)
    found = risk_grid(study, "usual", replicates=10_000)
    assert abs(found.rel_mse - 1 / 3) < 4 * found.rel_mse_mcse
    with pytest.raises(UsageError, match="only sampled"):
        risk_grid(study, "usual")


def test_an_estimator_that_ignores_the_data():
    def stubborn(guess):
        return guess

    for replicates in (None, 100):
        found = risk(stubborn, r=6, truth_ratio=2, replicates=replicates)
        assert (found["rel_bias"], found["rel_mse"]) == pytest.approx((-0.5, 0.25))
    assert found["rel_mse_mcse"] == 0


def test_what_is_built_on_an_oracle_is_one():
    def halved(oracle):
        return oracle / 2

    assert risk_grid("pretest", estimator("pretest")(halved), r=4, alpha=0, guess_ratio=2).attrs["oracle"]


def test_linex_and_entropy_risks_of_a_gamma_mean():
    study = new_study({"x": lambda r: Gamma(r, 1 / r)}, lambda x: x)
    shapes = np.array([-4.0, -2, -1e-6, 0.5, 3, 4, 5])
    found = risk_grid(study, "usual", linex_a=shapes, entropy_q=shapes).squeeze()
    with np.errstate(all="ignore"):
        linex = np.where(shapes < 4, np.exp(-shapes) * (1 - shapes / 4) ** -4 - 1, np.inf)
        entropy = special.poch(4, shapes) / 4**shapes - shapes * (special.digamma(4) - np.log(4)) - 1
    entropy[0] = np.inf
    linex[2], entropy[2] = (
        1e-12 / 8,
        1e-12 / 2 * (special.polygamma(1, 4) + (special.digamma(4) - np.log(4)) ** 2),
    )
    tolerance = np.where(abs(shapes) < 1e-3, 1e-5, 1e-9)
    assert np.isclose(found.linex_risk, linex, rtol=tolerance, atol=0).all()
    assert np.isclose(found.entropy_risk, entropy, rtol=tolerance, atol=0).all()


def test_entropy_loss_of_an_estimate_that_underflows():
    def plain(r, s, t):
        return np.exp(-r * t / s)

    cell = {"r": 4, "truth_ratio": 1, "entropy_q": 1}
    found = risk_grid("bayes_reliability", "mle", **cell)
    assert found.entropy_risk.item() == pytest.approx(found.rel_bias.item() - math.log(0.18) / 3, rel=1e-9)
    own = risk(plain, "bayes_reliability", **cell)["entropy_risk"]
    assert own == pytest.approx(found.entropy_risk.item(), rel=1e-8)
