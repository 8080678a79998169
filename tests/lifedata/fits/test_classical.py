import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits import exponential
from shrinkcube.lifedata.fits.exponential import mean_life, poisson_mean_life, time_stopped_law
from shrinkcube.lifedata.fits.model import Asked
from shrinkcube.lifedata.fits.two_parameter import TwoParameter
from shrinkcube.lifedata.fits.weibull import Weibull
from shrinkcube.lifedata.reading.load import load_sequences
from shrinkcube.lifedata.sample import with_unlisted_units


def sample(failures, survivors=()):
    return load_sequences([*failures, *survivors], [1] * len(failures) + [0] * len(survivors), None).sample


@pytest.mark.parametrize(
    ("failures", "survivors", "plan"),
    [
        ([2, 1], [], "complete"),
        ([2, 1], [2, 2], "type-II"),
        ([2, 1], [3, 3], "type-I"),
        ([], [3, 3], "type-I"),
        ([2, 1], [1, 2], "multiply-censored"),
        ([1], [2, 3], "multiply-censored"),
        ([1, 4], [3, 3], "multiply-censored"),
    ],
)
def test_the_plan_is_recognised(failures, survivors, plan):
    assert sample(failures, survivors).plan == plan


def test_unlisted_units_survive_to_the_last_failure_or_the_stated_time():
    listed = sample([1, 2])
    for stopped_at, plan, total in [(None, "type-II", 9), (4, "type-I", 15), (2, "type-I", 9)]:
        whole = with_unlisted_units(listed, 5, stopped_at)
        assert (whole.n, whole.plan, whole.total_time) == (5, plan, total)
    for data, units, stopped_at in [
        (listed, 1, None),
        (listed, 5, 1),
        (listed, None, 4),
        (sample([1], [2]), 5, None),
    ]:
        with pytest.raises(UsageError, match="--"):
            with_unlisted_units(data, units, stopped_at)


def test_the_failure_stopped_interval_is_the_chi_square_one():
    mean, interval = mean_life(sample([1, 2, 5], [5]), 0.9)
    assert mean == pytest.approx(13 / 3)
    assert [interval.low, interval.high] == pytest.approx(26 / stats.chi2.ppf([0.95, 0.05], 6))


def test_no_failure_gives_the_bound_at_which_that_outcome_has_five_percent():
    mean, interval = mean_life(sample([], [100] * 10), 0.95)
    assert (mean, interval.high) == (math.inf, math.inf)
    assert math.exp(-1000 / interval.low) == pytest.approx(0.05)


def test_the_poisson_interval_leaves_the_stated_tails():
    interval = poisson_mean_life(4, 100, 0.9)
    assert stats.poisson.cdf(4, 100 / interval.low) == pytest.approx(0.05)
    assert stats.poisson.sf(3, 100 / interval.high) == pytest.approx(0.05)


def bartholomew(n, x, rate):
    with mpmath.workdps(80):
        x, rate, total = mpmath.mpf(x), mpmath.mpf(rate), 0
        for d in range(1, n + 1):
            for k in range(d + 1):
                if (room := d * x - (n - d + k)) > 0:
                    weight = (-1) ** k * math.comb(n, d) * math.comb(d, k) * mpmath.exp(-rate * (n - d + k))
                    total += weight * mpmath.gammainc(d, 0, rate * room, regularized=True)
        return float(total)


@pytest.mark.parametrize(
    ("n", "x", "rate"), [(2, 1.3, 0.4), (20, 1.5542, 1.1), (45, 0.3, 3.0), (60, 19.0, 0.03)]
)
def test_the_time_stopped_law_matches_the_alternating_sum_in_high_precision(n, x, rate):
    assert time_stopped_law(n, x)(rate) == pytest.approx(bartholomew(n, x, rate), rel=1e-9)


@pytest.mark.parametrize("survivors", [1, 200, 10**9])
def test_the_exact_and_likelihood_intervals_meet_where_one_takes_over(monkeypatch, survivors):
    r = exponential.MOST_FAILURES_FOR_EXACT_TIME_STOPPED
    times = -np.log1p(-np.arange(1, r + 1) / (r + survivors + 1))
    data = with_unlisted_units(sample(times), r + survivors, times[-1] * 1.001)
    exact = mean_life(data, 0.95)[1]
    monkeypatch.setattr(exponential, "MOST_FAILURES_FOR_EXACT_TIME_STOPPED", 0)
    rough = mean_life(data, 0.95)[1]
    assert (exact.exact, rough.exact) == (True, False)
    assert [exact.low, exact.high] == pytest.approx([rough.low, rough.high], rel=0.005)


def test_guarantee_time_intervals_are_quantiles_of_their_simulated_pivots():
    rng = np.random.default_rng(1)
    fit = TwoParameter(sample([82, 83, 87, 91], [91, 91]), 0.9)
    scale = fit.spread / rng.gamma(3, size=1_000_000)
    location = 82 - scale * rng.exponential(size=len(scale)) / 6
    for interval, draws in [
        (fit.interval("scale", Asked()), scale),
        (fit.interval("mean", Asked()), location + scale),
        (fit.interval("b_life", Asked(percent=10)), location - scale * math.log(0.9)),
        (fit.interval("reliability", Asked(88)), np.exp(-(88 - location) / scale)),
    ]:
        assert [np.mean(draws < interval.low), np.mean(draws > interval.high)] == pytest.approx(
            [0.05] * 2, abs=1e-3
        )
    assert np.mean(location < fit.interval("location", Asked()).low) == pytest.approx(0.1, abs=1e-3)
    early = fit.interval("reliability", Asked(80))
    assert (np.mean(np.exp(-(80 - location) / scale) < early.low), early.high) == pytest.approx(
        (0.05, 1), abs=1e-3
    )


def log_likelihood(shape, scale, failures, survivors):
    z = (np.array([*failures, *survivors], float) / scale) ** shape
    return np.sum(np.log(shape * z[: len(failures)])) - z.sum()


@pytest.mark.parametrize(
    ("failures", "survivors"), [([1, 2, 3], [4] * 500), ([5], [9, 9]), ([1, 1e6], []), ([100, 100.001], [3])]
)
def test_the_weibull_fit_solves_the_likelihood_equations_in_high_precision(failures, survivors):
    fit = Weibull(sample(failures, survivors), 0.95)
    with mpmath.workdps(40):
        z = [(mpmath.mpf(time) / fit.life.scale) ** fit.life.shape for time in failures + survivors]
        r = len(failures)
        assert float(sum(z)) == pytest.approx(r, rel=1e-8)
        assert float(
            sum(each * mpmath.log(each) for each in z) - sum(map(mpmath.log, z[:r]))
        ) == pytest.approx(r)


def test_weibull_likelihood_intervals_end_where_the_profile_has_dropped_enough():
    data = [3, 7, 8, 15], [5, 12, 20]
    fit = Weibull(sample(*data), 0.95)
    floor = log_likelihood(fit.life.shape, fit.life.scale, *data) - stats.chi2.ppf(0.95, 1) / 2
    for interval, parameters in [
        (fit.interval("shape", Asked()), lambda end, free: (end, free)),
        (fit.interval("scale", Asked()), lambda end, free: (free, end)),
        (
            fit.interval("b_life", Asked(percent=10)),
            lambda end, free: (free, end / 0.105360516 ** (1 / free)),
        ),
        (fit.interval("reliability", Asked(6)), lambda end, free: (free, 6 / (-math.log(end)) ** (1 / free))),
    ]:
        for end in (interval.low, interval.high):

            def loss(x, end=end, parameters=parameters):
                return -log_likelihood(*parameters(end, math.exp(x)), *data)

            assert -optimize.minimize_scalar(loss, bounds=(-3, 5)).fun == pytest.approx(floor, abs=1e-6)


def test_the_exact_weibull_shape_interval_matches_lawless_integral():
    failures, survivors = [3, 7, 8, 15], [15, 15]
    fit = Weibull(sample(failures, survivors), 0.95)
    a = np.log(np.array(failures + survivors) / fit.life.scale) * fit.life.shape

    def below(end):
        return integrate.quad(lambda z: z**2 * np.exp(z * a[:4].sum()) / np.exp(a * z).sum() ** 4, 0, end)[0]

    interval = fit.interval("shape", Asked())
    found = [below(end / fit.life.shape) / below(30) for end in (interval.low, interval.high)]
    assert found == pytest.approx([0.025, 0.975], abs=1e-7)


@pytest.mark.slow
def test_exact_weibull_intervals_cover_at_their_level_with_three_failures():
    rng = np.random.default_rng(8)
    covered = []
    for _ in range(300):
        times = np.sort(rng.weibull(2, 8))[:3]
        fit = Weibull(sample(times, [times[-1]] * 5), 0.6)
        found = [
            (fit.interval("shape", Asked()), 2),
            (fit.interval("scale", Asked()), 1),
            (fit.interval("reliability", Asked(0.5)), 0.7788),
            (fit.interval("b_life", Asked(percent=10)), 0.32459),
        ]
        covered.append([not interval.excludes(truth, truth) for interval, truth in found])
    assert np.mean(covered, axis=0) == pytest.approx([0.6] * 4, abs=3 * math.sqrt(0.24 / 300))


def test_a_large_sample_has_the_asymptotic_interval():
    fit = Weibull(sample(np.random.default_rng(3).weibull(1.5, 40_000)), 0.95)
    interval = fit.interval("shape", Asked())
    half_width = 1.96 * math.sqrt(6 / 40_000) / math.pi
    assert math.log(interval.high / interval.low) / 2 == pytest.approx(half_width, rel=0.02)
    assert math.sqrt(interval.low * interval.high) == pytest.approx(fit.life.shape, rel=1e-4)


@pytest.mark.parametrize(
    ("failures", "survivors", "why"),
    [
        ([], [4], "no unit failed"),
        ([4, 4], [4], "all failures"),
        ([4], [2], "only failure"),
        ([3, 0], [], "item 2"),
    ],
)
def test_where_no_weibull_estimate_exists_the_reason_is_given(failures, survivors, why):
    with pytest.raises(UsageError, match=why):
        Weibull(sample(failures, survivors), 0.95)
