"""Thompson's shrinkage of an exponential mean, after a chi-square test of the guess."""

import numpy as np
from scipy.special import gammaincinv

from shrinkcube import Factor, Gamma, Study, estimator

mean_life = Study(
    "mean_life",
    title="Exponential mean life with a guessed value",
    factors=[
        Factor("r", [4, 8, 16], "[1, 10000]", "failures observed", integer=True),
        Factor("guess_ratio", "0.2(0.1)3", "(0, inf)", "guessed ÷ true mean life"),
    ],
    # The true mean is 1, so the total time on test is Gamma(r), and guess_ratio is the guess itself.
    law={"total": lambda r: Gamma(r)},
    truth=lambda: 1.0,
    baseline="average",
    guess_axis="guess_ratio",
)


@estimator(mean_life)
def average(total, r):
    """Total time on test ÷ failures."""
    return total / r


def acceptance(r, guess_ratio, level):
    """The totals at which an equal-tailed test starts and stops accepting: 2 total/guess is χ²(2r)."""
    return [guess_ratio * gammaincinv(r, level / 2), guess_ratio * gammaincinv(r, 1 - level / 2)]


@estimator(
    mean_life,
    factors=[
        Factor("level", [0.05, 0.25], "[0, 1]", "level of the test"),
        Factor("k", [0.25, 0.5], "[0, 1]", "weight of the data"),
    ],
    jumps=acceptance,
)
def testimator(average, total, r, guess_ratio, level, k):
    """Shrinks toward the guess if the test accepts it, else keeps the average."""
    low, high = acceptance(r, guess_ratio, level)
    return np.where((low <= total) & (total <= high), k * average + (1 - k) * guess_ratio, average)
