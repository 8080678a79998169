"""A simulation paper: Weibull lives under progressive censoring, with Bayes, shrinkage and pretest estimates."""

import numpy as np
from scipy import optimize, stats

from shrinkcube import Factor, Lifetimes, Study, estimator


def targets_of(shape, scale):
    """The shape, the scale, and the reliability at the time 0.5."""
    return np.array([shape, scale, np.exp(-((0.5 / scale) ** shape))])


study = Study(
    "weibull",
    title="Weibull estimates under progressive censoring",
    factors=[Factor("scheme", ["0*9 10"], "scheme"), Factor("guess_ratio", [0.8, 1, 1.25])],
    law={"x": lambda scheme: Lifetimes(stats.weibull_min(2), removals=scheme)},
    targets=["shape", "scale", "reliability"],
    truth=lambda: targets_of(2, 1),
    baseline="mle",
    guess_axis="guess_ratio",
)


@study.fit(returns=["ml", "se"])
def likelihood(x, scheme):
    """Maximum likelihood by the profile's root, with standard errors by the delta method."""
    m, logs = len(x), np.log(x)

    def score(shape):
        return 1 / shape + logs.mean() - np.average(logs, weights=(1 + scheme) * x**shape)

    shape = optimize.brentq(score, 0.05, 8)  # it raises if the shape is past 8, and that sample has failed
    scale = ((1 + scheme) @ x**shape / m) ** (1 / shape)
    # The observed information of the logarithms of the shape and the scale.
    z = shape * np.log(x / scale)
    first, second = ((1 + scheme) * np.exp(z)) @ np.c_[z, z**2]
    information = [[m + second, -shape * first], [-shape * first, m * shape**2]]
    slopes = optimize.approx_fprime(np.log([shape, scale]), lambda at: targets_of(*np.exp(at)))
    return targets_of(shape, scale), np.sqrt(np.diag(slopes @ np.linalg.solve(information, slopes.T)))


@study.fit
def posterior_mean(x, scheme, rng):
    """By importance sampling, with priors uniform from 0.5 to 8 on the shape and Gamma(1, 1) on the rate."""
    m, shapes = len(x), rng.uniform(0.5, 8, 1000)
    totals = 1 + x ** shapes[:, None] @ (1 + scheme)
    weights = m * np.log(shapes) + shapes * np.log(x).sum() - (m + 1) * np.log(totals)
    scales = rng.gamma(m + 1, 1 / totals) ** (-1 / shapes)
    return np.average(targets_of(shapes, scales), axis=1, weights=np.exp(weights - weights.max()))


@study.derived
def guess(guess_ratio, truth):
    return guess_ratio * truth


@estimator(study)
def mle(ml):
    """Maximum likelihood."""
    return ml


@estimator(study)
def bayes(posterior_mean):
    """The posterior mean."""
    return posterior_mean


@estimator(study)
def shrunk(ml, guess):
    """Halfway from maximum likelihood to the guess."""
    return (ml + guess) / 2


@estimator(study)
def pretest(ml, se, guess):
    """The guess, unless a Wald test at the 5 % level rejects it."""
    return np.where(abs(ml - guess) < 1.96 * se, guess, ml)


@mle.interval
def wald(ml, se):
    return ml - 1.96 * se, ml + 1.96 * se
