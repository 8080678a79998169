"""A plug-in that fits each Weibull sample with SciPy's optimiser."""

from scipy import stats

from shrinkcube import Factor, Lifetimes, Study, estimator

weibull = Study(
    "weibull",
    factors=[Factor("guess", [1, 2, 4])],
    law={"x": lambda: Lifetimes(stats.weibull_min(2), 20)},
    truth=lambda: 2.0,
    baseline="mle",
)


@weibull.fit
def shape_fit(x):
    return stats.weibull_min.fit(x, floc=0)[0]


@estimator(weibull)
def mle(shape_fit):
    return shape_fit


@estimator(weibull)
def shrunken(mle, guess):
    return (mle + guess) / 2
