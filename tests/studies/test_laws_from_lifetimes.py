"""Each statistic's law against life tests played out from raw simulated lifetimes."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube.catalog import builtin
from shrinkcube.laws.standard import Binomial, Gamma, Normal, Poisson
from shrinkcube.laws.weibull_constants import constants, shape_statistic
from shrinkcube.modelling.scope import Scope
from shrinkcube.risk.exact.quadrature import fixed_rule

TESTS = 20_000


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def law_of(study, statistic, **factors):
    found = builtin().study(study)
    return Scope(found.formulas, factors).call(found.law[statistic])


def assert_follows(sample, law):
    assert stats.kstest(sample, stats.gamma(law.shape, law.shift, law.scale).cdf).pvalue > 1e-3


def first_failures(lifetimes, r):
    """The first r failure times of each test, and its total time on test."""
    seen = np.sort(lifetimes, axis=1)[:, :r]
    return seen, seen.sum(axis=1) + (lifetimes.shape[1] - r) * seen[:, -1]


@pytest.mark.parametrize("study", ["bayes_rate", "bayes_reliability"])
def test_total_time_on_test(study, rng):
    assert_follows(first_failures(rng.exponential(size=(TESTS, 15)), 4)[1], law_of(study, "s", r=4))


def test_the_pretest_statistics_and_the_level_of_its_test(rng):
    n, r, guarantee = 12, 5, 0.1
    seen, total = first_failures(guarantee + rng.exponential(size=(TESTS, n)), r)
    w, v = n * seen[:, 0], total - n * seen[:, 0]
    assert_follows(w, law_of("pretest", "w", location=n * guarantee))
    assert_follows(v, law_of("pretest", "v", r=r))
    assert stats.spearmanr(w, v).pvalue > 1e-3
    rejected = builtin().study("pretest").evaluate("rejected", w=w - n * guarantee, v=v, r=r, alpha=0.25)
    assert stats.binomtest(int(rejected.sum()), TESTS, 0.25).pvalue > 1e-3


def test_the_two_parameter_statistics(rng):
    seen, total = first_failures(rng.exponential(size=(TESTS, 30)), 10)
    assert_follows(seen[:, 0], law_of("two_parameter", "x1", n=30))
    assert_follows(total - 30 * seen[:, 0], law_of("two_parameter", "s", r=10))


def test_failures_with_replacement_are_poisson(rng):
    sockets, q = 4, 1.5
    counts = (np.cumsum(rng.exponential(size=(TESTS, sockets, 12)), axis=2) <= q / sockets).sum(axis=(1, 2))
    masses = law_of("two_stage", "r1", q1=q).support()[1][:6]
    assert (
        stats.chisquare(np.bincount(np.minimum(counts, 6)), TESTS * np.r_[masses, 1 - masses.sum()]).pvalue
        > 1e-3
    )


@pytest.mark.parametrize(("n", "m"), [(20, 6), (20, 20), (5, 5), (60, 58)])
def test_the_weibull_statistic_has_the_moments_of_its_chi_square(n, m, rng):
    shape = 2.5
    t = shape * shape_statistic(np.log(np.sort(40 * rng.weibull(shape, (3 * TESTS, n)))[:, :m]), n)
    h = constants(n, m).h
    assert stats.ttest_1samp(t, h).pvalue > 1e-3
    assert stats.ttest_1samp((t - h) ** 2, 2 * h).pvalue > 1e-3
    assert stats.ks_2samp(t, law_of("weibull_sampled", "t", n=n, m=m).draw(rng, TESTS)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Gamma(0.7, 3, 1), stats.gamma(0.7, 1, 3)),
        (Gamma(5000), stats.gamma(5000)),
        (Normal(2, 0.3), stats.norm(2, 0.3)),
        (Poisson(900), stats.poisson(900)),
        (Binomial(40, 0.93), stats.binom(40, 0.93)),
    ],
)
def test_nodes_and_draws_have_the_laws_moments(law, reference, rng):
    with np.errstate(all="ignore"):
        x, mass = map(
            np.ravel, law.support() if hasattr(law, "support") else fixed_rule(law, np.zeros((1, 0)), 1)
        )
    assert [mass.sum(), mass @ x, mass @ x**2] == pytest.approx(
        [1, reference.mean(), reference.moment(2)], rel=1e-11
    )
    assert stats.ttest_1samp(law.draw(rng, TESTS), reference.mean()).pvalue > 1e-3
