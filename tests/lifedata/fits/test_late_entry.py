"""Units that were watched only from a later age, against a likelihood written afresh."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from shrinkcube import UsageError, estimate
from shrinkcube.lifedata.fits.plotting_positions import plotting_positions
from shrinkcube.lifedata.reading.load import load_frame


def entered_late(seed, size=40, inspected=0.4):
    """Weibull lives that outlasted their entry, as exact, interval and right-censored rows."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 80, size) * (rng.random(size) < 0.8)
    lives, ends = 100 * ((entry / 100) ** 2 + rng.exponential(size=size)) ** 0.5, entry + 70
    found = rng.random(size) < inspected
    lower = np.where(lives > ends, ends, np.where(found, entry + (lives - entry) // 35 * 35, lives))
    upper = np.where(lives > ends, np.nan, np.where(found, lower + 35, lives))
    return pd.DataFrame({"Lower": lower, "Upper": upper, "Entry": entry})


def log_likelihood(frame, shape, scale):
    law, (lower, upper, entry) = stats.weibull_min(shape, scale=scale), frame.fillna(np.inf).to_numpy().T
    exact = lower == upper
    between = law.logsf(lower[~exact]) + np.log(
        -np.expm1(law.logsf(upper[~exact]) - law.logsf(lower[~exact]))
    )
    return law.logpdf(lower[exact]).sum() + between.sum() - law.logsf(entry).sum()


@pytest.mark.parametrize(("seed", "inspected"), [(0, 0), (1, 0.4), (2, 1)])
def test_each_fit_is_the_peak_and_an_interval_ends_where_the_profile_has_fallen(seed, inspected):
    frame = entered_late(seed, inspected=inspected)

    def peak(function, near):
        found = optimize.minimize_scalar(
            lambda x: -function(x), bounds=(near / 3, near * 3), options={"xatol": 1e-8}
        )
        return found.x, -found.fun

    fit = estimate(frame, model="weibull", b_life=10).mle
    assert fit.shape == pytest.approx(peak(lambda b: log_likelihood(frame, b, fit.scale), 2)[0], rel=1e-5)
    for shape, scale in [
        (fit.shape, fit.scale),
        (1, estimate(frame).mle.mean),
        (3, estimate(frame, shape=3).mle.scale),
    ]:
        assert scale == pytest.approx(peak(lambda x, b=shape: log_likelihood(frame, b, x), 100)[0], rel=1e-5)
    low = fit.intervals["b_life"].low
    height = peak(lambda b: log_likelihood(frame, b, low / (-math.log(0.9)) ** (1 / b)), 2)[1]
    assert log_likelihood(frame, fit.shape, fit.scale) - height == pytest.approx(stats.chi2.ppf(0.95, 1) / 2)


def test_the_plotted_points_follow_the_true_distribution():
    ages, shares, _ = plotting_positions(load_frame(entered_late(3, 4000, 0)).sample)
    assert np.abs(shares - stats.weibull_min.cdf(ages, 2, scale=100)).max() < 0.04


def test_where_no_shape_fits_the_reason_is_given():
    frame = pd.DataFrame({"Entry": [10, 10, 10, 10], "Exit": [10.1, 10.2, 900, 900], "State": list("FFSS")})
    with pytest.raises(UsageError, match="best shape is zero"):
        estimate(frame, model="weibull")
    with pytest.raises(UsageError, match="watched from new"):
        estimate(frame, model="two-parameter")
