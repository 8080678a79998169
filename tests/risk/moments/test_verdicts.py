"""Finite, infinite or cannot tell: textbook estimators, plainly written, and seeded random studies."""

import math
from collections import Counter

import mpmath
import numpy as np
import pytest
from random_studies import outcome
from scipy import special, stats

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
    risk_grid,
)

both_methods = pytest.mark.parametrize("replicates", [None, 1000])


def risks(laws, function, truth=1.0, moments=None, **options):
    law = {name: (lambda each=each: each) for name, each in zip("xy", laws, strict=False)}
    study = Study("own", factors=[Factor("q", 1)], law=law, truth=lambda: truth, baseline="plain")
    function.__name__ = "plain"
    return risk_grid(study, estimator(study, moments=moments)(function), **options).squeeze()


def james_stein(shift):
    """An estimate whose squared error is that of the James-Stein vector in three dimensions."""

    def function(x, y):
        kept = 1 - 1 / (x + y * y)
        return 1 + np.sqrt(kept * kept * x + (kept * y - shift) ** 2)

    counts = np.arange(60)
    return (
        [Gamma(1, 2), Normal(shift)],
        function,
        1,
        3 - stats.poisson.pmf(counts, shift**2 / 2) @ (1 / (1 + 2 * counts)),
    )


def lognormal_mean(n, variance):
    first, second = (
        math.exp(k * k * variance / 2 / n - k * variance / 2) * (1 - k * variance / n) ** ((1 - n) / 2)
        for k in (1, 2)
    )
    laws = [Normal(0, math.sqrt(variance / n)), Gamma((n - 1) / 2, 2 * variance / n)]
    return laws, lambda x, y: np.exp(x + y / 2), math.exp(variance / 2), second - 2 * first + 1


@both_methods
@pytest.mark.parametrize(
    ("laws", "function", "truth", "mse"),
    [
        *(lognormal_mean(n, variance) for n, variance in [(5, 0.25), (5, 1), (10, 1)]),
        *map(james_stein, [0, 0.001, 0.25, 3]),
        ([Gamma(5)], lambda x: 1 / (1 - np.exp(-x)), 1, special.zeta(4, 2) - 2 * special.zeta(5, 2)),
        ([Gamma(4), Gamma(5)], lambda x, y: x / (x + y) / (1 - x / (x + y)), 1, 2 / 3),
        ([Normal(), Normal()], lambda x, y: np.exp(0.3 * x * y), 1, 1.25 - 2 / math.sqrt(0.91) + 1),
        ([Gamma(1)], lambda x: -np.log(1 - np.exp(-x)), 1, 1),
        ([Normal(1, 2)], lambda x: np.log(special.expit(x) / (1 - special.expit(x))), 1, 4),
        ([Gamma(500)], lambda x: np.log(1 + np.exp(x)), 500, 1 / 500),
        ([Gamma(3, 1, 10)], lambda x: 1 / (x - 10), 1, 0.5),
        ([Poisson(50)], lambda x: special.gamma(x + 2) / special.gamma(x + 1), 51, 50 / 51**2),
        (
            [Normal()],
            lambda x: np.log(abs(x)),
            1,
            math.pi**2 / 8 + (1 + (np.euler_gamma + math.log(2)) / 2) ** 2,
        ),
    ],
)
def test_a_finite_risk_is_right_and_within_its_error_estimate(laws, function, truth, mse, replicates):
    found = risks(laws, function, truth, replicates=replicates)
    assert "warnings" not in found.rel_mse.attrs
    if replicates:
        assert mse / 3 < found.rel_mse < 3 * mse
    else:
        assert abs(found.rel_mse.item() / mse - 1) <= found.attrs["error_estimate"] <= 1e-8


@pytest.mark.parametrize("slope", [-0.5, -1, -2, -3])
def test_growth_that_sets_in_late_is_not_taken_for_quickening(slope):
    first, second = (math.exp((k * slope) ** 2 / (2 - 0.02 * k)) / math.sqrt(1 - 0.01 * k) for k in (1, 2))
    found = risks([Normal()], lambda x: np.exp(slope * x + 0.005 * x * x))
    assert found.rel_mse.item() == pytest.approx(second - 2 * first + 1, rel=1e-8)


def test_the_error_estimate_covers_two_poles():
    found = risks([Normal()], lambda x: abs(x * x - 1) ** -0.2)
    with mpmath.workdps(40):
        loss = lambda x: (abs(x * x - 1) ** -mpmath.mpf("0.2") - 1) ** 2 * mpmath.npdf(x)  # noqa: E731
        mse = float(2 * mpmath.quad(loss, [0, 1, 2, 40]))
    assert abs(found.rel_mse.item() / mse - 1) <= found.attrs["error_estimate"]


def test_a_bounded_estimate_whose_steps_overflow():
    found = risks([Gamma(50)], lambda x: 2 * x**25 * special.kv(50, 2 * np.sqrt(x)) / special.gamma(50))
    assert found.rel_mse.item() == pytest.approx(0.4021139, abs=5e-8)


def test_linex_near_its_boundary():
    found = risks([Gamma(4)], lambda x: x / 4, linex_a=3.9)
    assert found.linex_risk.item() == pytest.approx(math.exp(-3.9) * 40**4 - 1, rel=1e-9)


@both_methods
@pytest.mark.parametrize(
    ("laws", "function", "loss"),
    [
        ([Gamma(10)], lambda x: (x / 10) ** (1 / 0.9), {"linex_a": 1}),
        ([Gamma(5, 0.2)], lambda x: x * np.log1p(x), {"linex_a": 0.1}),
        ([Normal(1, 0.1)], lambda x: x, {"entropy_q": 1}),
        ([Gamma(2, 0.1), Gamma(2, 0.1)], lambda x, y: np.exp(x * y), {}),
        ([Normal(), Normal()], lambda x, y: np.exp(0.51 * x * y), {}),
        ([Normal(1), Gamma(1)], lambda x, y: x / np.sqrt(y), {}),
        ([Gamma(0.5, 2), Normal()], lambda x, y: (x + y * y) ** -0.6, {}),
        ([Gamma(8)], lambda q: 1 / (q - 1), {}),
        ([Gamma(8)], lambda x: 1 / np.floor(x), {}),
        ([Gamma(4)], lambda x: np.where(abs(x - 4) < 0.2, np.inf, 1.0), {}),
        ([Poisson(30)], lambda x: 1 / (x - 3), {}),
        ([Binomial(20, 0.3)], lambda x: x / (20 - x), {}),
    ],
)
def test_divergence_is_found(laws, function, loss, replicates):
    found = risks(laws, function, replicates=replicates, **loss)
    assert found[f"{next(iter(loss)).split('_')[0]}_risk" if loss else "rel_mse"] == math.inf


@both_methods
@pytest.mark.parametrize(
    ("laws", "function", "where"),
    [
        ([Normal(1, 0.4 / 10**0.5), Gamma(4.5, 0.32 / 9)], lambda x, y: np.sqrt(y) / x, "x=0, y="),
        ([Normal(1, 0.3)], lambda x: 1e-20 / x, "x=0,"),
        ([Gamma(30)], lambda x: 150 / (150 - x), "x=150,"),
        ([Gamma(5, 0.5)], lambda x: 1 / np.log(x), "x=1,"),
        ([Gamma(30), Gamma(5)], lambda x, y: 1 / (x - y), r"x=([\d.]+), y=\1,"),
        ([Normal(1), Normal(2)], lambda x, y: 1 / ((x - 2) ** 2 + y * y), "x=2, y=0,"),
    ],
)
def test_a_pole_gives_infinity_and_is_named(laws, function, where, replicates):
    with pytest.warns(UserWarning, match=f"has a pole at {where}"):
        assert risks(laws, function, replicates=replicates).rel_mse == math.inf


def test_a_pole_that_no_experiment_would_meet_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="pole at x=0, .* left out"):
        found = risks([Normal(1, 0.01)], lambda x: 1 / x)
    assert found.rel_mse.item() == pytest.approx(1e-4 + 9e-8 + 75e-12, rel=1e-8)
    assert "x=0" in found.rel_mse.attrs["warnings"][0]


def test_rare_counts_without_a_value_are_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="no finite value at x=54"):
        found = risks([Poisson(10)], lambda x: (1 - (1 - 0.5**x)) ** -0.2)
    first, second = (math.exp(10 * (2**k - 1)) for k in (0.2, 0.4))
    assert found.rel_mse.item() == pytest.approx(second - 2 * first + 1, rel=1e-8)


@both_methods
def test_an_estimate_that_ignores_the_data_and_is_nan(replicates):
    with pytest.raises(UsageError, match="is NaN at q=1"):
        risks([Gamma(3)], lambda q: np.sqrt(q - 2), replicates=replicates)


def slowly(x):
    return 1 / (x * np.sqrt(1 + np.abs(np.log(x))))


@pytest.mark.parametrize(
    ("law", "function", "cause"),
    [
        (Gamma(8), lambda x: np.exp(0.4975 * x), r"\(overflow\).* near x=1\d\d\d.*log=True"),
        (Gamma(2.05), lambda x: 1 / (1 - np.exp(-x)), r"\(rounding\).*np.expm1"),
        (Gamma(2), slowly, r"\(slow decay\).*moments="),
        (Gamma(4), lambda x: x / 4 + 1e-6 / (x - 9.1), r"\(rough\).*pole.* x=9.1\b"),
    ],
)
def test_a_refusal_names_the_cause_the_place_and_the_cure(law, function, cause):
    with pytest.raises(UsageError, match=f"(?s)estimator plain of own .*Cause {cause}"):
        risks([law], function)


@pytest.mark.parametrize("swap", [False, True])
def test_overflow_at_every_count_is_not_taken_for_zero(swap):
    laws = [Gamma(18.2, 4), Binomial(28, 0.8)]
    function = (
        (lambda x, y: np.exp(0.12245 * y) / (x + 1)) if swap else (lambda x, y: np.exp(0.12245 * x) / (y + 1))
    )
    with pytest.raises(UsageError, match=r"Cause \(overflow\)"):
        risks(laws[::-1] if swap else laws, function)


@both_methods
def test_declared_moments_settle_what_cannot_be_told(replicates):
    found = risks([Gamma(2)], slowly, moments=2, replicates=replicates)
    assert found.rel_mse == math.inf
    assert found.rel_bias == pytest.approx(
        stats.gamma.expect(slowly, (2,)) - 1, abs=0.1 if replicates else 1e-7
    )


def test_moments_can_depend_on_factors_and_on_the_loss():
    @estimator("bayes_rate", moments={"error": lambda r: r, "linex": 0})
    def rate(r, s):
        return r / s

    found = risk_grid("bayes_rate", rate, r=[2, 3], linex_a=1)
    assert found.rel_mse.values.tolist() == [math.inf, pytest.approx(2.5)]
    assert np.isinf(found.linex_risk).all()


def test_a_declaration_against_the_evidence_is_followed_with_a_warning():
    with pytest.warns(UserWarning, match="seems to lack a moment"):
        assert risks([Gamma(2)], lambda x: 1 / x, moments=np.inf, replicates=100).rel_mse < math.inf


@pytest.mark.parametrize(
    ("moments", "error"),
    [
        ("all", "must be a number"),
        ({"linnex": 1}, "linex"),
        (-1, "from 0 to"),
        (lambda x: x, "factors only"),
        (lambda q: q, "does not depend on q"),
    ],
)
def test_a_bad_declaration_is_refused(moments, error):
    with pytest.raises(UsageError, match=error):
        risks([Gamma(4)], lambda x: x, moments=moments)


def test_draws_with_a_heavy_tail_are_warned_of_where_nothing_else_is_known():
    law = Sampled(lambda rng, size: rng.standard_cauchy(size))
    with pytest.warns(UserWarning, match="may have an infinite risk.*tail index of 0.[3-7]"):
        risks([law], lambda x: x, replicates=1000)
    assert risks([law], lambda x: x, moments=1, replicates=1000).rel_mse == math.inf


@pytest.mark.slow
@both_methods
def test_random_studies_are_never_wrong_and_seldom_refused(replicates):
    found = [outcome(seed, replicates) for seed in range(5000, 5300)]
    assert [why for kind, why in found if kind in ("wrong", "unbounded")] == []
    counts = Counter(kind for kind, _ in found)
    assert counts["refused"] <= 9
    assert min(counts["finite"], counts["infinite"]) > 90
