"""The Weibull shape by SciPy's optimiser, a bootstrap correction of its bias, and a pretest of a guess."""

import numpy as np
from scipy import stats

from shrinkcube import Factor, Lifetimes, Study, estimator, measure

bootstrapped = Study(
    "bootstrapped",
    factors=[Factor("n", [10, 20], integer=True), Factor("guess_ratio", [0.5, 0.75, 1, 1.5, 2])],
    law={"x": lambda n: Lifetimes(stats.weibull_min(1), n)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess_ratio",
)


def shape_of(sample):
    return stats.weibull_min.fit(sample, floc=0)[0]


@bootstrapped.fit(returns=["shape", "bias", "se"])
def bootstrap(x, rng):
    shape = shape_of(x)
    again = np.array([shape_of(rng.weibull(shape, len(x))) for _ in range(10)])
    return shape, again.mean() - shape, again.std(ddof=1)


@estimator(bootstrapped)
def mle(shape):
    """Maximum likelihood."""
    return shape


@estimator(bootstrapped)
def corrected(shape, bias):
    """The MLE less its bootstrap bias."""
    return shape - bias


@estimator(bootstrapped)
def pretest(corrected, se, guess_ratio):
    """The guess, if it is within two standard errors of the corrected estimate."""
    return np.where(abs(corrected - guess_ratio) < 2 * se, guess_ratio, corrected)


@measure(bootstrapped)
def covers(estimate, se, truth):
    return abs(estimate - truth) < 2 * se
