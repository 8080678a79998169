"""A plug-in that is hard to time: its fit is compiled at the first call, and one sample size takes most of the time."""

import numba
import numpy as np
from scipy import optimize, special

from shrinkcube import Factor, Gamma, Lifetimes, Study, estimator

study = Study(
    "jackknife",
    factors=[Factor("n", [5, 10, 20, 120], integer=True), Factor("guess", "0.1(0.05)4")],
    law={"x": lambda n: Lifetimes(Gamma(2), n)},
    truth=lambda: 2.0,
    baseline="mle",
    guess_axis="guess",
)


@numba.njit
def log_of_ratio(x):
    return np.log(x.mean()) - np.log(x).mean()


def gamma_shape(x):
    wanted = log_of_ratio(x)
    return optimize.brentq(lambda shape: np.log(shape) - special.digamma(shape) - wanted, 1e-3, 1e6)


@study.fit(returns=["ml", "corrected"])
def shapes(x):
    n, whole = len(x), gamma_shape(x)
    return whole, n * whole - (n - 1) * np.mean([gamma_shape(np.delete(x, i)) for i in range(n)])


@estimator(study)
def mle(ml):
    return ml


@estimator(study, factors=[Factor("k", "0.05(0.05)1")])
def soft(corrected, guess, k):
    weight = special.gammainc(1 + k, np.abs(corrected - guess))
    return weight * corrected + (1 - weight) * guess
