"""A hidden failure, a sampler that breaks its law, a heavy tail and a lost standard error are each right or named."""

import numpy as np
import pytest
from sample_studies import is_warned_of
from scipy import stats

from shrinkcube import Gamma, Lifetimes, Normal, Sampled, Study, UsageError, estimator, measure, risk_grid

pytestmark = pytest.mark.filterwarnings("error")
# For x ~ N(1, 1): the chance of x > 0, and given that, the risk of a rule that accepts the guess 1 within 1.
SUCCESS = stats.norm.cdf(1)
PRETEST = (stats.norm.pdf(1) + stats.norm.sf(1)) / SUCCESS


def study_of(law, function=lambda x: x, truth=1.0, **options):
    study = Study("one", law={"x": lambda: law}, truth=lambda: truth, baseline="usual")

    @estimator(study, **options)
    def usual(x):
        return function(x)

    return study


def pretest_with(**options):
    study = study_of(Normal(1), lambda x: np.where(x > 0, x, np.nan), may_fail=True)

    @estimator(study, **options)
    def pretest(usual):
        return np.where(abs(usual - 1) > 1, usual, 1.0)

    return study


@pytest.mark.parametrize("replicates", [None, 50_000])
def test_a_comparison_that_hides_a_failure_keeps_its_value_and_is_named(replicates):
    with pytest.warns(
        UserWarning, match=r"pretest turns a NaN in usual .* handles_failures=True.*in 1[56] %"
    ):
        hidden = risk_grid(pretest_with(), "pretest", replicates=replicates)
    meant = risk_grid(pretest_with(handles_failures=True), "pretest", replicates=replicates)
    failing = risk_grid(pretest_with(handles_failures=False), "pretest", replicates=replicates)
    close = {"rel": 0.04 if replicates else 1e-8}
    assert hidden.rel_mse.item() == meant.rel_mse.item() == pytest.approx(PRETEST * SUCCESS, **close)
    assert failing.rel_mse.item() == pytest.approx(PRETEST, **close)
    assert failing.failure_share.item() == pytest.approx(1 - SUCCESS, **close)


def test_a_missing_standard_error_is_no_miss_of_an_interval():
    def coverage(**options):
        laws = {"x": lambda: Normal(1), "v": lambda: Normal(1)}
        study = Study("two", law=laws, truth=lambda: 1.0, baseline="usual")

        @study.derived
        def se(v):
            return np.sqrt(np.sign(v))

        @estimator(study)
        def usual(x):
            return x

        @measure(study, **options)
        def covers(estimate, se, truth):
            return abs(estimate - truth) < 1.96 * se

        return risk_grid(study, usual, replicates=50_000).covers.item()

    with pytest.warns(UserWarning, match="covers of usual turns a NaN in se into a number"):
        assert coverage() == pytest.approx(0.95 * SUCCESS, abs=0.01)
    assert coverage(handles_failures=False) == pytest.approx(0.95, abs=0.005)


def test_whatever_takes_a_failed_fit_has_failed_unless_it_handles_that():
    study = Study("fitted", law={"x": lambda: Normal(1)}, truth=lambda: 1.0, baseline="pretest")

    @study.fit
    def ml(x):
        return x if x > 0 else np.nan

    @study.derived
    def rejected(ml):
        return abs(ml - 1) > 1

    @estimator(study)
    def pretest(rejected, x):
        return np.where(rejected, x, 1.0)

    @estimator(study, handles_failures=True)
    def fallback(ml):
        return np.where(abs(ml - 1) > 1, ml, 1.0)

    with pytest.warns(UserWarning, match="ml failed in 3,"):
        failing, handled = (risk_grid(study, x, replicates=20_000) for x in (pretest, fallback))
    assert abs(failing.rel_mse - PRETEST) < 4 * failing.rel_mse_mcse
    assert failing.failure_share.item() == pytest.approx(1 - SUCCESS, abs=0.01)
    assert abs(handled.rel_mse - PRETEST * SUCCESS) < 4 * handled.rel_mse_mcse


TWO_NORMALS = [stats.Normal(mu=1, sigma=0.1), stats.Normal(mu=3, sigma=0.5)]


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [
        (stats.poisson(3, loc=0.5), 3.5, 3),
        (stats.binom(10, 0.3, -0.25), 2.75, 2.1),
        (stats.Normal(mu=2, sigma=0.5), 2, 0.25),
        (stats.Mixture(TWO_NORMALS, weights=[0.5, 0.5]), 2, 1.13),
        (stats.exp(stats.Normal() * 0.5), np.exp(1 / 8), np.exp(1 / 2) - np.exp(1 / 4)),
    ],
    ids=["shifted Poisson", "shifted binomial", "Normal", "Mixture", "transformed"],
)
def test_both_methods_follow_a_law_from_scipy(law, mean, variance):
    study = study_of(law, truth=mean)
    exact, drawn = (risk_grid(study, "usual", replicates=x) for x in (None, 20_000))
    assert (exact.rel_bias.item(), exact.rel_mse.item()) == pytest.approx((0, variance / mean**2), abs=1e-8)
    assert all(abs(drawn[x] - exact[x]) < 4 * drawn[f"{x}_mcse"] for x in ("rel_bias", "rel_mse"))


@pytest.mark.parametrize(
    ("law", "column", "mean"),
    [
        (stats.normal_inverse_gamma(mu=10, lmbda=1, a=5, b=4), 0, 10),
        (Sampled(lambda rng, size: (rng.normal(10, 1, size), rng.random(size)), length=2), 0, 10),
        (stats.Normal(mu=[1, 2, 3], sigma=1), 2, 3),
        (Lifetimes(stats.Uniform(a=0, b=1), 4), 1, 0.4),
    ],
    ids=["SciPy's tuple", "a sampler's tuple", "a vector of parameters", "lifetimes"],
)
def test_the_parts_of_a_sample_stay_apart(law, column, mean):
    drawn = risk_grid(study_of(law, lambda x: x[:, column], mean), "usual", replicates=10_000)
    assert abs(drawn.rel_bias) < 4 * drawn.rel_bias_mcse < 0.03


class Misdrawn(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x)

    def _rvs(self, size=None, random_state=None):
        return random_state.exponential(1.1, size)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (Misdrawn(a=0)(), "does not follow its own distribution"),
        (stats.beta(1, 0.01), "within rounding of an end"),
        (Sampled(lambda rng, size: rng.normal(rng.normal(1), 1, size)), "share a random number"),
        (Sampled(lambda rng, size: 1 + rng.normal(0, 1, size) / rng.gamma(3)), "share a random number"),
    ],
)
def test_draws_that_break_their_law_are_refused(law, cause):
    with pytest.raises(UsageError, match=cause):
        risk_grid(study_of(law), "usual", replicates=4000)


@pytest.mark.parametrize(
    "law",
    [
        stats.yulesimon(5, loc=-2),
        stats.poisson(1, loc=-1),
        stats.beta(1, 0.05, loc=-1),
        stats.gamma(0.01, loc=5),
    ],
    ids=lambda law: law.dist.name,
)
def test_draws_that_pile_up_on_one_value_are_no_fault(law):
    drawn = risk_grid(study_of(law), "usual", replicates=4000)
    assert abs(drawn.rel_bias + 1 - law.mean()) < 4 * drawn.rel_bias_mcse


def test_sound_samplers_pass_for_any_seed():
    samplers = [
        lambda rng, size: rng.normal(rng.normal(1, 1, size)),
        lambda rng, size: 1.0 + (rng.random(size) < 0.002),
        lambda rng, size: rng.poisson(1, size),
    ]
    for seed in range(30):
        drawn = risk_grid(study_of(Sampled(samplers[seed % 3])), "usual", replicates=2000, seed=seed)
        assert abs(drawn.rel_bias) < 0.2


@pytest.mark.slow
def test_tail_warnings_are_rarely_false_and_miss_few():
    assert sum(is_warned_of(seed, finite=True) for seed in range(100)) <= 2
    assert sum(is_warned_of(seed, finite=False) for seed in range(40)) >= 28


def test_a_bounded_pretest_gets_no_warning_and_an_infinite_variance_does():
    def pretest(x):
        return np.where(abs(x.mean(-1) - 1.05) < 2.576 * 0.1826, 1.05, x.mean(-1))

    assert (
        risk_grid(study_of(stats.uniform(np.zeros(10), 2), pretest), "usual", replicates=20_000).rel_mse
        < 0.01
    )
    with pytest.warns(UserWarning, match="may have an infinite risk"):
        risk_grid(study_of(stats.cauchy(np.ones(10)), pretest), "usual", replicates=20_000)


def test_an_exponential_loss_of_an_unbounded_estimate_is_doubted():
    def linex(function, **options):
        study = study_of(Lifetimes(Gamma(1), 20), function, **options)
        return risk_grid(study, "usual", replicates=2000, losses=["linex"], linex_a=1).linex_risk.item()

    with pytest.warns(UserWarning, match=r"may have an infinite LINEX risk.*moments="):
        linex(lambda x: 1 / x.mean(-1))
    assert linex(lambda x: 1 / x.mean(-1), moments={"linex": 0}) == np.inf
    assert linex(lambda x: np.exp(1 - 1 / x.mean(-1))) < 1
    # The mean of 20 lives has the moment generating function (1 - t / 20) ** -20.
    declared = linex(lambda x: x.mean(-1), moments={"linex": 20})
    assert declared == pytest.approx(0.95**-20 / np.e - 1, rel=0.15)


@pytest.mark.parametrize(("centre", "sd"), [(1, 1e-9), (1e6, 1e-3), (3, 1e-7)])
def test_a_tiny_standard_error_does_not_cancel(centre, sd):
    study = study_of(Normal(centre, sd), truth=centre / 2)

    @measure(study)
    def raw(x):
        return x

    @measure(study)
    def constant(x):
        return 0.1 + 0 * x

    drawn = risk_grid(study, "usual", replicates=10_000)
    errors = [drawn[f"{name}_mcse"].item() for name in ("raw", "rel_bias", "rel_mse")]
    assert errors == pytest.approx(np.array([1, 2 / centre, 4 / centre]) * sd / 100, rel=0.03, abs=0)
    assert drawn.constant_mcse == 0
