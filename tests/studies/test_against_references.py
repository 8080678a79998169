"""Exact values far outside the papers' grids, against mpmath and formulas that share no code with the engine."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from shrinkcube import risk_grid
from shrinkcube.catalog import builtin
from shrinkcube.laws.weibull_constants import constants


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(40):
        yield


def assert_risk(study, estimator, levels, bias, mse, rel=1e-9):
    found = risk_grid(study, estimator, **levels)
    assert found["rel_mse"].item() == pytest.approx(float(mse), rel=rel, abs=0)
    assert found["rel_bias"].item() == pytest.approx(
        float(bias), rel=rel, abs=rel * float(mp.sqrt(mse)) / 100
    )


def inverse_moment(r, c):
    """E[exp(-c/S)] for S ~ Gamma(r), a Bessel function."""
    x = 2 * mp.sqrt(c)
    lower, bessel = mp.besselk(0, x), mp.besselk(1, x)
    for order in range(1, r):
        lower, bessel = bessel, lower + 2 * order / x * bessel
    return 2 * (x / 2) ** r * bessel / mp.gamma(r)


@pytest.mark.parametrize("r", [1, 2, 3, 30, 1000])
@pytest.mark.parametrize("reliability", [1e-100, 1e-8, 0.18, 0.999, 1 - 1e-9])
@pytest.mark.parametrize("k", [0.3, 1])
def test_reliability_mixtures_over_the_whole_domain(r, reliability, k):
    truth = mp.mpf(reliability)
    first, second = (inverse_moment(r, -power * r * mp.log(truth)) / truth**power for power in (1, 2))
    levels = {"r": r, "guess": reliability, "truth_ratio": 1, "k": k}
    assert_risk("bayes_reliability", "thompson", levels, k * (first - 1), k * k * (second - 2 * first + 1))


def posterior_mean(r, a, beta0):
    def total(a):
        mode = mp.findroot(
            lambda x: (r + 1) / x - a + (beta0 - 1) / mp.expm1(x),
            ((r + 1) / a, (r + beta0) / a),
            solver="bisect",
            verify=False,
            maxsteps=200,
        )

        def log_f(x):
            return r * mp.log(x) - a * x + (beta0 - 1) * mp.log(-mp.expm1(-x))

        cuts = [
            0,
            *(mode * mp.exp(z / mp.sqrt(r + 1)) for z in np.sinh(np.arange(-8, 9)) / 150),
        ]
        top = log_f(mode)
        return mp.log(mp.quad(lambda x: mp.exp(log_f(x) - top), cuts)) + top

    return total(mp.mpf(a) + 1) - total(mp.mpf(a))


@pytest.mark.parametrize(
    ("r", "s", "beta0"),
    [
        (1, 1e-3, 1.001),
        (1, 5, 2.5),
        (4, 1e9, 3),
        (8, 3e4, 7.25),
        (20, 0.5, 300.5),
        (1000, 900, 1.5),
        (1000, 3, 40),
        (6, 0.2, 1e6),
    ],
)
def test_the_posterior_mean_for_any_real_beta0(r, s, beta0):
    found = builtin().study("bayes_reliability").evaluate("log_bayes", r=r, s=s, t=1, guess=0.01, beta0=beta0)
    with mp.workdps(25):
        expected = posterior_mean(r, s + mp.mpf(0.01) * (beta0 - 1) / (1 - mp.mpf(0.01)) + 1, mp.mpf(beta0))
    assert found == pytest.approx(float(expected), rel=2e-11)


def over_gamma(r, function):
    cuts = [0, *(r * mp.exp(z / mp.sqrt(r)) for z in (-30, -12, -6, -3, -1, 0, 1, 3, 6)), mp.inf]
    return mp.quad(lambda s: function(s) * mp.exp((r - 1) * mp.log(s) - s - mp.loggamma(r)), cuts)


@pytest.mark.parametrize(
    ("r", "guess", "ratio"), [(1, 0.5, 1.9), (5, 1e-6, 0.1), (3, 0.999999, 1), (200, 0.3, 2)]
)
def test_the_bayes_reliability_risk_against_the_papers_sum_in_high_precision(r, guess, ratio):
    truth = mp.mpf(guess * ratio)

    def error(s):
        a = s / -mp.log(truth) + 2 * mp.mpf(guess) / (1 - mp.mpf(guess)) + 1
        with mp.workdps(120):
            top, bottom = (sum(c / (x + j) ** (r + 1) for j, c in enumerate((1, -2, 1))) for x in (a + 1, a))
        return top / bottom / truth - 1 if s < 1e6 else 0

    with mp.workdps(25):
        bias, mse = over_gamma(r, error), over_gamma(r, lambda s: error(s) ** 2)
    assert_risk(
        "bayes_reliability", "bayes", {"r": r, "guess": guess, "truth_ratio": ratio, "beta0": 3}, bias, mse
    )


@pytest.mark.parametrize(("r", "ratio", "c"), [(1, 1e-3, 1.001), (2, 1, 1.5), (3, 1e3, 50), (1000, 0.5, 6)])
def test_the_bayes_rate_risk(r, ratio, c):
    def error(s):
        return (r + mp.mpf(c)) / (s + (mp.mpf(c) - 1) * ratio) - 1

    with mp.workdps(20):
        bias, mse = over_gamma(r, error), over_gamma(r, lambda s: error(s) ** 2)
    assert_risk("bayes_rate", "bayes", {"r": r, "truth_ratio": ratio, "c": c}, bias, mse)


@pytest.mark.parametrize("r", [2, 5, 1000])
@pytest.mark.parametrize("alpha", [0, 1e-9, 0.05, 0.999, 1])
def test_the_pretest_risk_from_beta_moments(r, alpha):
    # Without a location, the total w + v is independent of the share B = v/(w + v), which the test uses.
    cut = mp.mpf(alpha) ** (mp.mpf(1) / (r - 1))
    first = (1 - alpha) * mp.mpf(r) / (r + 1) + (r - 1) * cut**r / r
    second = (1 - alpha) * mp.mpf(r) / (r + 1) + mp.mpf(r - 1) / r * cut ** (r + 1)
    assert_risk("pretest", "mmse", {"r": r, "alpha": alpha}, first - 1, second - 2 * first + 1)


@pytest.mark.parametrize("guess", [0, 0.8, 1 - 1e-5, 3, 1e9])
def test_the_pretest_oracle_without_a_test(guess):
    g, c = mp.mpf(guess), mp.mpf(4) / 5
    weight = max((g - 1) * (g - c) / ((g - c) ** 2 + c * c / 4), 0)
    bias = weight * c + (1 - weight) * g - 1
    assert_risk(
        "pretest", "oracle", {"r": 4, "alpha": 0, "guess_ratio": guess}, bias, bias**2 + (weight * c) ** 2 / 4
    )


def test_the_pretest_plugin_with_a_guarantee_time():
    r, guess, location, critical = 6, 1.4, 0.8, stats.f.isf(0.1, 2, 10) / 5

    def error(w, v):
        df, estimate = (r - 1, v / (r - 1)) if w >= critical * v else (r, (w + v) / r)
        c, ratio = df / (df + 1), guess / estimate
        weight = min(max((ratio - 1) * (ratio - c) / ((ratio - c) ** 2 + c * c / df), 0), 1)
        return weight * c * estimate + (1 - weight) * guess - 1

    def mean(power):
        def inner(v):
            cuts = [x for x in (critical * v, r * guess - v, (r + 1) * guess - v) if location < x < 45]
            found = integrate.quad(
                lambda w: error(w, v) ** power * np.exp(location - w),
                location,
                45,
                points=cuts or None,
                epsabs=1e-12,
            )
            return found[0] * v**4 * np.exp(-v) / 24

        totals = np.array([r, r + 1]) * guess
        cuts = [location / critical, 5 * guess, 6 * guess, *(totals - location), *(totals / (1 + critical))]
        return integrate.quad(inner, 0, 60, points=cuts, epsabs=1e-12, limit=200)[0]

    levels = {"r": r, "alpha": 0.1, "guess_ratio": guess, "location": location}
    assert_risk("pretest", "plugin", levels, mean(1), mean(2), rel=1e-8)


@pytest.mark.parametrize(
    ("n", "r", "tau"), [(2, 2, 1), (5, 3, 1e-6), (30, 30, 0.02), (30, 4, 25), (1000, 1000, 3), (1000, 5, 100)]
)
def test_the_mvue_is_unbiased_and_its_plug_in_variance_is_its_risk(n, r, tau):
    study = builtin().study("two_parameter")
    found = risk_grid(study, "mvue", **{"n": n, "r": r, "tau": tau})
    assert abs(found["rel_bias"].item()) < 1e-9
    # At this statistic the estimated tau is the true one.
    variance = study.evaluate("variance", n=n, r=r, tau=tau, x1=1 / n, s=r - 1.0)
    assert variance * np.exp(2 * tau) == pytest.approx(found["rel_mse"].item(), rel=1e-7)


def two_stage_by_hand(n1, n2, q1, q2, t, k, guess, region):
    """A double sum, with the regions decided in rational arithmetic."""
    exact_q1, expected = Fraction(str(q1)), Fraction(str(guess)) * Fraction(str(q1))
    sums = [0, 0, 0]
    q1, q2, t, k, guess = (mp.mpf(str(x)) for x in (q1, q2, t, k, guess))
    second = [mp.exp(-q2) * q2**j / mp.factorial(j) for j in range(45)]
    for r1 in range(int(q1 + 12 * mp.sqrt(q1)) + 25):
        if region == "R2":
            stops = (r1 - expected) ** 2 <= expected
        else:
            stops = (r1 - expected) ** 2 <= r1**2 / exact_q1 or (exact_q1 <= 1 and r1 >= expected)
        first = mp.exp(-q1) * q1**r1 / mp.factorial(r1)
        for r2, mass in [(0, 1)] if stops else enumerate(second):
            rate = k * (r1 / q1 - guess) + guess if stops else (n1 * r1 / q1 + n2 * r2 / q2) / (n1 + n2)
            error = mp.expm1(t - t * rate)
            sums = [x + first * mass * y for x, y in zip(sums, (error, error**2, stops), strict=True)]
    return sums


@pytest.mark.parametrize(
    "cell",
    [
        (4, 2, 2, 1, 1, 0.5, 4.5, "R2"),  # the ends 6 and 12 are whole
        (4, 2, 0.1, 1, 1, 0.5, 40, "R2"),
        (4, 2, 0.7, 1, 0.3, 0, 10, "R1"),
        (6, 12, 2.25, 0.5, 2, 1, 20 / 9, "R2"),
        (6, 12, 4, 0.5, 2, 0.2, 0.75, "R1"),  # the ends 2 and 6 are whole
        (6, 12, 1, 0.5, 2, 0.2, 0, "R1"),
        (6, 1, 1.5, 2, 1e-7, 0.2, 1, "R2"),
        (3, 9, 60, 3, 40, 0.6, 0.9, "R2"),
    ],
)
def test_two_stage_against_a_double_sum(cell):
    levels = dict(zip(("n1", "n2", "q1", "q2", "t_theta", "k", "guess_ratio", "region"), cell, strict=True))
    bias, mse, stops = two_stage_by_hand(*cell)
    assert_risk("two_stage", "shrunken", levels, bias, mse)
    found = risk_grid("two_stage", "shrunken", **levels)
    assert found["accept_prob"].item() == pytest.approx(float(stops), rel=1e-10)
    assert found["expected_n"].item() == pytest.approx(float(cell[0] + cell[1] * (1 - stops)), rel=1e-10)
    assert found["saved_pct"].item() == pytest.approx(
        float(100 * cell[1] * stops / (cell[0] + cell[1])), rel=1e-10
    )


@pytest.mark.parametrize(
    ("n", "m", "p", "low", "high"),
    [
        (20, 4, 1, 0.1, 30),
        (20, 20, -2, 0.9999, 1.0001),
        (1000, 900, 2, 0.95, 1.2),
        (7, 5, 0.5, 3, 3),
        (50, 10, 1, 1e-3, 1e3),
    ],
)
def test_the_clipped_weibull_estimator_from_incomplete_gammas(n, m, p, low, high):
    h, q = mp.mpf(constants(n, m).h), 0.75
    w = ((h - 2) / 2) ** p * mp.gamma(h / 2 + p) / mp.gamma(h / 2 + 2 * p)
    near, far = (h - 2) / 2 / mp.mpf(high), (h - 2) / 2 / mp.mpf(low)
    inside = [((h - 2) / 2) ** j * mp.gammainc(h / 2 - j, near, far) / mp.gamma(h / 2) for j in range(3)]
    ends = [
        (mp.gammainc(h / 2, 0, near, regularized=True), high),
        (mp.gammainc(h / 2, far, regularized=True), low),
    ]
    offset = (1 - w) * q * (mp.mpf(low) + high) / 2 - 1
    bias = w * inside[1] + offset * inside[0] + sum(mass * (mp.mpf(end) - 1) for mass, end in ends)
    mse = w**2 * inside[2] + 2 * w * offset * inside[1] + offset**2 * inside[0]
    mse += sum(mass * (mp.mpf(end) - 1) ** 2 for mass, end in ends)
    assert_risk(
        "weibull_shape", "clipped", {"n": n, "m": m, "p": p, "q": q, "delta1": low, "delta2": high}, bias, mse
    )


def test_the_ranges_of_dominance_end_where_the_estimators_tie():
    study, cell = builtin().study("weibull_shape"), {"m": 8, "p": -2, "q": 0.5}
    ranges = risk_grid(study, "shrunken", **cell)
    baseline = risk_grid(study, "mmse", **cell)

    def at(name):
        return risk_grid(
            study, "shrunken", **{**cell, "delta1": ranges[name].item(), "delta2": ranges[name].item()}
        )

    for end in ("low", "high"):
        assert at(f"mse_range_{end}")["efficiency"].item() == pytest.approx(1)
        assert abs(at(f"bias_range_{end}")["rel_bias"].item()) == pytest.approx(-baseline["rel_bias"].item())
    assert ranges["best_range_low"] == max(ranges["mse_range_low"], ranges["bias_range_low"])
