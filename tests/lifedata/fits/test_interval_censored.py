"""Failures found by inspection, against SciPy's censored fits and a likelihood written afresh."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from shrinkcube import UsageError, estimate
from shrinkcube.lifedata.fits.plotting_positions import plotting_positions
from shrinkcube.lifedata.reading.load import load_frame, load_sequences

DROP = stats.chi2.ppf(0.9, 1) / 2


def inspected(seed, size=30):
    """Bounds on Weibull lives: exact, left-, interval- and right-censored rows, mixed at random."""
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-2, 5)
    lives = scale * rng.weibull(rng.uniform(0.6, 4), size)
    visits = np.c_[np.zeros(size), np.sort(scale * rng.uniform(0.1, 1.6, (size, 3))), np.full(size, np.inf)]
    passed = (visits < lives[:, None]).sum(1)
    lower, upper = visits[range(size), passed - 1], visits[range(size), passed]
    seen = rng.random(size) < rng.choice([0, 0.3])
    return np.where(seen, lives, lower), np.where(seen, lives, upper)


def table(lower, upper):
    return pd.DataFrame({"Lower": lower, "Upper": np.where(np.isinf(upper), np.nan, upper)})


def log_likelihood(lower, upper, shape, scale):
    law, exact = stats.weibull_min(shape, scale=scale), lower == upper
    return law.logpdf(lower[exact]).sum() + np.log(law.sf(lower[~exact]) - law.sf(upper[~exact])).sum()


def greatest(function, near):
    bounds = math.log(near) - 1, math.log(near) + 1
    found = optimize.minimize_scalar(lambda x: -function(math.exp(x)), bounds=bounds, options={"xatol": 1e-7})
    return -found.fun


@pytest.mark.parametrize("seed", range(8))
def test_both_models_agree_with_scipy(seed):
    lower, upper = inspected(seed)
    unit = np.median(lower[lower > 0])
    data = stats.CensoredData.interval_censored(lower / unit, upper / unit)
    shape, _, scale = stats.weibull_min.fit(data, 1.5, floc=0, scale=1)
    weibull = estimate(table(lower, upper), model="weibull").mle
    assert (weibull.shape, weibull.scale / unit) == pytest.approx((shape, scale), rel=1e-3)
    mean = estimate(table(lower, upper)).mle.mean
    assert mean / unit == pytest.approx(stats.expon.fit(data, floc=0, scale=1)[1], rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_each_interval_ends_where_the_profile_likelihood_has_fallen_by_the_chi_square_point(seed):
    lower, upper = inspected(seed)
    at = float(np.median(lower[lower > 0]))

    def height(shape, scale):
        return log_likelihood(lower, upper, shape, scale)

    fit = estimate(table(lower, upper), model="weibull", at=at, confidence=0.9).mle
    profiles = {
        "shape": lambda shape: greatest(lambda scale: height(shape, scale), fit.scale),
        "scale": lambda scale: greatest(lambda shape: height(shape, scale), fit.shape),
        "reliability": lambda r: greatest(lambda b: height(b, at / (-math.log(r)) ** (1 / b)), fit.shape),
    }
    for quantity, profile in profiles.items():
        interval = fit.intervals[quantity]
        assert interval.low < getattr(fit, quantity) < interval.high and not interval.exact
        drops = [height(fit.shape, fit.scale) - profile(end) for end in (interval.low, interval.high)]
        assert drops == pytest.approx([DROP, DROP], rel=1e-4)
    fit = estimate(table(lower, upper), confidence=0.9).mle
    ends = fit.intervals["mean"].low, fit.intervals["mean"].high
    assert [height(1, fit.mean) - height(1, end) for end in ends] == pytest.approx([DROP, DROP], rel=1e-6)


@pytest.mark.parametrize(
    ("lower", "upper", "model", "why"),
    [
        ([0, 0], [5, 9], "exponential", "first inspection"),
        ([1, 3, 4], [5, 6, np.inf], "weibull", "one instant"),
        ([0, 0, 3, 9], [2, 4, np.inf, np.inf], "weibull", "best shape is zero"),
        ([1, 3, 7], [2, 6, 9], "two-parameter", "exact time"),
    ],
)
def test_where_no_estimate_exists_the_reason_is_given(lower, upper, model, why):
    with pytest.raises(UsageError, match=why):
        estimate(table(lower, upper), model=model)


def test_risks_are_withheld_with_the_reason():
    answer = estimate(table(*inspected(0)), guess_mean=5)
    assert (answer.data.plan, answer.to_dict()["data"]["total_time"]) == ("interval-censored", None)
    assert (answer.estimates, answer.recommended.value) == ([], answer.mle.mean)
    assert "exact time of every failure" in answer.withheld[0]


def test_median_ranks_follow_johnsons_recurrence():
    rng = np.random.default_rng(3)
    times, failed = np.sort(rng.random(25)), rng.random(25) < 0.6
    ranks = [0]
    for behind in np.arange(25, 0, -1)[failed]:
        ranks.append((behind * ranks[-1] + 26) / (behind + 1))
    ages, shares, _ = plotting_positions(load_sequences(times, failed, None).sample)
    assert (ages, shares) == (pytest.approx(times[failed]), pytest.approx((np.array(ranks[1:]) - 0.3) / 25.4))


def test_turnbulls_estimate_is_the_isotonic_regression_when_each_unit_is_inspected_once():
    rng = np.random.default_rng(5)
    visits = np.sort(rng.uniform(0.1, 2, 60))
    failed = rng.exponential(size=60) < visits
    frame = table(np.where(failed, 0, visits), np.where(failed, visits, np.inf))
    ages, shares, _ = plotting_positions(load_frame(frame).sample)
    assert len(ages) > 2
    assert shares == pytest.approx(np.interp(ages, visits, optimize.isotonic_regression(failed).x), abs=2e-3)
