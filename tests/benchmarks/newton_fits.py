"""The cookbook's vectorised Weibull MLE, with three estimators and three measures; and the same in plain NumPy."""

from collections import defaultdict

import numpy as np
from scipy import stats

from shrinkcube import Factor, Lifetimes, Study, estimator, measure
from shrinkcube.levels import removal_scheme

SCHEMES, GUESSES, WEIGHTS = ["0*10", "0*9 10", "10 0*9"], [0.5, 1, 2], [0.25, 0.5]
ESTIMATORS = ["mle", "shrunken", "pretest"]
weibull = Study(
    "weibull",
    factors=[Factor("removals", SCHEMES, "scheme"), Factor("guess_ratio", GUESSES)],
    law={"x": lambda removals: Lifetimes(stats.weibull_min(1), removals=removals)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess_ratio",
    methods=["simulated"],
)


@estimator(weibull)
def mle(x, removals):
    logs = np.log(x / x[:, -1:])
    shape = -1 / logs.mean(axis=-1)
    for _ in range(12):
        weights = (1 + removals) * np.exp(shape[:, None] * logs)
        first, second = (np.average(logs**power, axis=-1, weights=weights) for power in (1, 2))
        shape += (1 / shape + logs.mean(axis=-1) - first) / (1 / shape**2 + second - first**2)
    return shape


@estimator(weibull, factors=[Factor("k", WEIGHTS, "[0, 1]")])
def shrunken(mle, k, guess_ratio):
    return k * mle + (1 - k) * guess_ratio


@estimator(weibull)
def pretest(mle, guess_ratio):
    return np.where(abs(mle / guess_ratio - 1) < 0.5, guess_ratio, mle)


@measure(weibull)
def absolute(estimate):
    return abs(estimate - 1)


@measure(weibull)
def close(estimate):
    return abs(estimate - 1) < 0.25


@measure(weibull)
def too_high(estimate):
    return estimate > 1


def one_pass(replicates):
    """Every mean, and the mean square for its standard error, in blocks that stay in the processor's cache."""
    rng, means = np.random.default_rng(0), defaultdict(list)
    guess, k = np.array(GUESSES)[:, None], np.array(WEIGHTS)[:, None]
    for removals in map(removal_scheme, SCHEMES):
        at_risk, sums = np.cumsum((removals + 1)[::-1])[::-1], defaultdict(float)
        for start in range(0, replicates, 4096):
            gaps = rng.standard_exponential((min(4096, replicates - start), len(at_risk)))
            shape = mle(np.cumsum(gaps / at_risk, axis=1), removals)
            estimates = shape, shrunken(shape, k, guess[:, None]), pretest(shape, guess)
            for name, estimate in zip(ESTIMATORS, estimates, strict=True):
                terms = {"rel_bias": (error := estimate - 1), "rel_mse": error * error}
                terms |= {each.name: each(estimate).astype(float) for each in (absolute, close, too_high)}
                for variable, term in terms.items():
                    sums[name, variable] += term.sum(axis=-1)
                    sums[name, f"{variable} squared"] += np.vecdot(term, term)
        for key, total in sums.items():
            means[key].extend(np.ravel(total) / replicates)
    return means
