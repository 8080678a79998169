"""The solver against published values, and its certificates against plain sums and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from shrinkcube import (
    Binomial,
    Factor,
    Gamma,
    Normal,
    Poisson,
    Sampled,
    Study,
    UsageError,
    estimator,
    minimax,
    risk_grid,
    safe,
)
from shrinkcube.optimal.family import Unsolved
from shrinkcube.optimal.life_tests import Power, minimax_for, safe_for, target_of
from shrinkcube.risk.certificate import certify


def study_of(law, domain="(-inf, inf)", **more):
    """A study of the unknown `theta`, whose baseline is the statistic itself."""
    options = {"factors": [Factor("theta", 0.5, domain)], "truth": lambda theta: theta} | more
    study = Study("own", law={"x": law}, baseline="plain", **options)

    @estimator(study)
    def plain(x):
        return x

    return study


NORMAL = study_of(lambda theta: Normal(theta))


def summed_risks(target, log_estimate, positions):
    """Relative MSEs by a fine trapezoid rule in the logarithm of the total time, with scipy's gamma density."""
    family, law = target.family(), stats.gamma(target.failures)
    z = np.geomspace(law.ppf(1e-30), law.isf(1e-30), 4001)
    mass = z * law.pdf(z) * math.log(z[1] / z[0])
    with np.errstate(all="ignore"):
        errors = [log_estimate(z * family.law(x).scale) - family.target(np.array(x)) for x in positions]
    return np.expm1(errors) ** 2 @ mass


@pytest.mark.parametrize(
    ("quantity", "r", "within", "error"),
    [("mean", 8, 1.5, 0.2379), ("mean", 4, 2, 0.3442), ("mean", 20, 2, 0.1914), ("rate", 8, 2, 0.2934)],
)
def test_the_least_worst_errors(quantity, r, within, error):
    ratios = np.geomspace(1 / within, within, 41)
    found = risk_grid("best_possible", "minimax", quantity=quantity, r=r, within=within, truth_ratio=ratios)
    worst, bound = found.rel_mse.max().item(), found.minimax_bound.item()
    assert math.sqrt(worst) == pytest.approx(error, abs=1.5e-4)
    assert bound <= worst <= 1.005 * bound


@pytest.mark.parametrize(
    ("r", "floor", "most"), [(4, 1, 2.62), (4, 0.8, 3.40), (10, 1, 1.95), (10, 0.8, 3.15)]
)
def test_the_greatest_safe_gains(r, floor, most):
    ratios = sorted({1, *np.geomspace(1e-9, 1e9, 19), *np.geomspace(0.05, 20, 30)})
    gains = risk_grid(
        "best_possible", "safe", quantity="mean", r=r, min_gain=floor, truth_ratio=ratios
    ).efficiency
    assert 0.98 * most <= gains.sel(truth_ratio=1).item() <= most + 0.005
    assert gains.min() >= 0.999 * floor


def test_the_bounded_normal_mean_of_casella_and_strawderman():
    solution = minimax(NORMAL, "theta", between=(-1, 1), relative=False)
    x = np.linspace(-3, 3, 13)
    assert solution(x) == pytest.approx(np.tanh(x), abs=2e-3)
    assert round(solution.certificate.risk, 4) == 0.4496
    assert 0.4494 < solution.certificate.lower_bound < solution.certificate.risk
    assert solution.risk([-1, 1]) == pytest.approx([0.4496] * 2, abs=2e-4)
    atoms, chances = solution.prior
    assert (atoms[[0, -1]], chances[[0, -1]]) == (pytest.approx([-1, 1]), pytest.approx([0.5] * 2, abs=2e-3))


def test_the_binomial_chance_of_hodges_and_lehmann():
    study = study_of(lambda theta: Binomial(9, theta), "[0, 1]")
    solution = minimax(study, "theta", between=(0, 1), relative=False)
    assert solution.certificate.risk == pytest.approx(1 / (4 * (1 + 3) ** 2), rel=0.005)
    assert solution(np.arange(10)) == pytest.approx((np.arange(10) + 1.5) / 12, abs=0.01)


def test_a_users_own_gamma_study_gets_the_life_tests_answers():
    study = study_of(
        lambda theta, r: Gamma(r, theta / r), factors=[Factor("theta", 1, "(0, inf)"), Factor("r", [4, 8])]
    )
    solution = minimax(study, "theta", between=(1000 / 1.5, 1500), r=8)
    assert math.sqrt(solution.certificate.risk) == pytest.approx(0.2379, abs=1.5e-4)
    assert 0.25 / safe(study, "theta", guess=30, min_gain=0.8, r=4).risk(30) == pytest.approx(3.40, rel=0.02)
    with pytest.raises(UsageError, match="give one level of r"):
        minimax(study, "theta", between=(1, 2))


def test_a_safe_count_keeps_its_floor_by_direct_sums():
    study = study_of(lambda theta: Poisson(theta), "[0.01, 200]")
    solution = safe(study, "theta", guess=5, min_gain=0.8)
    counts, means = np.arange(500), np.r_[5, np.geomspace(0.01, 200, 300)][:, None]
    gains = means[:, 0] / (stats.poisson.pmf(counts, means) * (solution(counts) - means) ** 2).sum(axis=1)
    assert gains.min() >= 0.999 * 0.8
    assert gains[0] == pytest.approx(0.2 / solution.certificate.risk, rel=1e-6)
    assert gains[0] > 1.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_certificates_hold_between_and_beyond_the_solvers_truths(seed):
    rng = np.random.default_rng(seed)
    r = round(math.exp(rng.uniform(math.log(3), math.log(400))))
    target = target_of(["mean", "rate", "reliability"][seed % 3], r, rng.uniform(0.05, 0.99))
    span = target.span(math.exp(rng.uniform(0.02, 2.5)))
    rule = minimax_for(target, *span)
    worst = summed_risks(target, rule.estimate, np.r_[span, rng.uniform(*span, 200)]).max()
    assert 0.999 * rule.bound <= worst <= 1.0001 * certify(rule).risk <= 1.0051 * rule.bound

    floor = rng.choice([0.5, 0.8, 1])
    rule = safe_for(target, floor)
    positions = np.r_[0, rng.normal(0, 5 / math.sqrt(r), 100), rng.uniform(-25, 25, 100)]
    positions = positions.clip(*rule.family.reach)
    own, baseline = (summed_risks(target, each, positions) for each in (rule.estimate, rule.family.baseline))
    assert (baseline / own).min() >= 0.999 * floor
    assert own[0] == pytest.approx(certify(rule).risk, rel=1e-4)
    assert certify(rule).lower_bound <= 1.001 * own[0] <= 1.021 * certify(rule).lower_bound


def test_a_rule_that_misses_its_bound_gets_no_certificate():
    target = Power(8, 1)
    for rule, cause in [
        (minimax_for(target, -0.4, 0.4), "above the bound"),
        (safe_for(target, 1), "below the floor"),
    ]:
        with pytest.raises(Unsolved, match=cause):
            certify(replace(rule, estimate=lambda s, rule=rule: rule.estimate(s) + 0.02))


@pytest.mark.parametrize(
    ("r", "within", "limit"),
    [
        (5, 1, 0),
        (5, 1.0001, ((1.0001**2 - 1) / (1.0001**2 + 1)) ** 2),  # the best constant
        (100_000, 2, 1 / 100_001),  # the best multiple of maximum likelihood
        (1000, 1e6, 1 / 1001),
    ],
)
def test_extreme_problems_get_the_limiting_answer(r, within, limit):
    target = Power(r, 1)
    assert certify(minimax_for(target, *target.span(within))).risk == pytest.approx(limit, rel=0.005)


def test_a_floor_that_nothing_keeps_leaves_the_cell_undefined():
    found = risk_grid("best_possible", "safe", quantity="mean", r=4, truth_ratio=1, min_gain=[1.25, 1.26])
    assert found.efficiency.values.ravel() == pytest.approx([1.25, math.nan], nan_ok=True)
    assert "no estimator keeps this least gain" in found.efficiency.attrs["nan_reasons"][0]


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda: minimax("bayes_rate", "r", between=(1, 2)), "give a Study"),
        (lambda: minimax(NORMAL, "thet", between=(1, 2)), "Did you mean 'theta'"),
        (lambda: minimax(NORMAL, "theta", between=3), "least and the greatest"),
        (lambda: minimax(NORMAL, "theta", between=(0, math.inf)), "must be finite"),
        (lambda: minimax(NORMAL, "theta", between=(-1, 1)), "relative=False"),
        (lambda: safe(NORMAL, "theta", guess=0, min_gain=0, relative=False), "min_gain"),
        (lambda: safe(NORMAL, "theta", guess=0, min_gain=1.5, relative=False), "no estimator has a gain"),
        (
            lambda: minimax(study_of(lambda theta: Gamma(2, 1, theta)), "theta", between=(1, 2)),
            "laws differ too much",
        ),
        (
            lambda: minimax(
                study_of(lambda theta: Sampled(lambda rng, size: theta + rng.random(size))),
                "theta",
                between=(1, 2),
            ),
            "only be sampled",
        ),
    ],
)
def test_a_problem_that_cannot_be_solved_names_its_cause(solve, cause):
    with pytest.raises(UsageError, match=cause):
        solve()
