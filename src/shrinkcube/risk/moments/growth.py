"""Whether a mean is finite, from the growth of the loss over five shells.

The limit of the rate of growth is estimated with bounds, so that the answer can be "cannot tell".
"""

import numpy as np

from shrinkcube.laws.base import Array

# The depths of the five shells, as shares of the deepest.
SHELLS = 2.0 ** np.linspace(-2, 0, 5)


def _rate_bounds(
    growth: Array, depth: Array, along: Array, noise: Array, least_rise: Array | float
) -> tuple[Array, Array]:
    """Lower and upper bounds on the limit of the rate of growth, for each row of shells."""
    spans = np.diff(depth)
    rates = np.diff(growth) / spans
    steps, rate = np.diff(rates), rates[:, -1]
    rounding = 8 * (noise + 1e-14 * (np.abs(growth[:, -1]) + np.abs(rate * depth[:, -1]))) / spans[:, -1]
    # Aitken's extrapolation, twice: steps that shrink by a steady ratio have a known sum.
    ratios = steps[:, 1:] / steps[:, :-1]
    rest = steps[:, 1:] * ratios / (1 - ratios)
    limits = rates[:, 2:] + rest
    shrinks = ((ratios > 0) & (ratios < 0.97)).all(axis=1)
    drift = 3 * np.abs(limits[:, 1] - limits[:, 0]) / (1 - ratios[:, 1])
    limit = np.where(shrinks, limits[:, 1], rate)
    error = np.where(shrinks, np.minimum(3 * np.abs(rest[:, 1]), drift), 8 * np.abs(steps[:, 1:]).max(axis=1))
    known = np.abs(steps[:, -1]) <= rounding
    limit, error = np.where(known, rate, limit), np.where(known, 0, error)
    # A loss is often exactly a power of the density times a slower factor. Without that, its rate is constant.
    for slower in (along, np.log(along)):
        slopes = np.diff(slower) / spans
        corrected = rates[:, 1:] - slopes[:, 1:] * steps / np.diff(slopes)
        spread = 10 * (np.ptp(corrected, axis=1) + rounding)
        fits = ~known & (spread < np.minimum(error, 1e-4)) & (slopes[:, -1] < 0.95 * slopes[:, -2])
        limit, error = np.where(fits, corrected[:, -1], limit), np.where(fits, spread, error)
        known = known | fits
    low, high = limit - error, limit + error
    rising, falling = (steps >= -rounding[:, None]).all(axis=1), (steps <= rounding[:, None]).all(axis=1)
    low = np.where(rising, np.maximum(low, rate), np.where(falling & ~shrinks & ~known, 0, low))
    high = np.where(falling, np.minimum(high, rate), high)
    # A large loss whose rate rises by steps that do not shrink outgrows the density in the end.
    accelerates = rising & ~known & (steps[:, 1:] >= 0.97 * steps[:, :-1] - rounding[:, None]).all(axis=1)
    accelerates &= (growth[:, -1] > 50) & (steps[:, -1] > least_rise * rate)
    return np.where(accelerates, np.inf, low - rounding), np.where(accelerates, np.inf, high + rounding)


def classify_growth(
    growth: Array,
    depth: Array,
    along: Array,
    log_width: Array | float,
    noise: Array,
    powers: Array,
    least_rise: Array | float = 0.003,
) -> tuple[np.ndarray, np.ndarray]:
    """Which means are infinite, and which cannot be told, as [power, row].

    Each shell has its log loss `growth`, its `depth`, its distance `along` the law's coordinate and its log
    thickness, as [row, shell]. `noise` is the rounding in `growth`. A rate counts as rising without limit only
    if it gains more than the share `least_rise` per shell: a slower one may be passing from one power to another.
    """
    low, high = _rate_bounds(growth, depth, along, noise, least_rise)
    shells = powers[..., None] * growth - depth + log_width
    # Where power × rate is 1, the mean is infinite if the shells' contributions do not fall.
    rounding = 10 * noise + 1e-14 * depth[:, -1]
    not_falling = (powers * (high - low) < 1e-3) & (shells[..., -1] >= shells[..., -2] - rounding)
    finite = powers * high < 1
    infinite = (powers * low > 1) | (not_falling & ~finite)
    return infinite, ~(finite | infinite)
