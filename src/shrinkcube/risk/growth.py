"""Whether shells of a law contribute less and less to a mean, judged from five of them.

The *depth* of a place is minus its log density. The *rate* between two shells is the gain in the logarithm of
the loss for each unit of depth. The mean of the loss to a power p is finite if p × rate ends up below 1, and
infinite if above. The limit of the rate is estimated with bounds, so that the answer can be "cannot tell".
"""

import numpy as np

from shrinkcube.models.laws import Array

# The depths of the five shells, as shares of the deepest.
SHELLS = 2.0 ** np.linspace(-2, 0, 5)


def _limit(
    growth: Array, depth: Array, along: Array, noise: Array, least_rise: Array | float
) -> tuple[Array, Array]:
    """Bounds on the limit of the rate, for each row."""
    spans = np.diff(depth)
    rates = np.diff(growth) / spans
    steps, rate = np.diff(rates), rates[:, -1]
    floor = 8 * (noise + 1e-14 * (np.abs(growth[:, -1]) + np.abs(rate * depth[:, -1]))) / spans[:, -1]
    # Aitken's extrapolation, twice: steps that shrink by a steady ratio have a known sum.
    ratios = steps[:, 1:] / steps[:, :-1]
    rest = steps[:, 1:] * ratios / (1 - ratios)
    limits = rates[:, 2:] + rest
    shrinks = ((ratios > 0) & (ratios < 0.97)).all(axis=1)
    drift = 3 * np.abs(limits[:, 1] - limits[:, 0]) / (1 - ratios[:, 1])
    limit = np.where(shrinks, limits[:, 1], rate)
    doubt = np.where(shrinks, np.minimum(3 * np.abs(rest[:, 1]), drift), 8 * np.abs(steps[:, 1:]).max(axis=1))
    known = np.abs(steps[:, -1]) <= floor
    limit, doubt = np.where(known, rate, limit), np.where(known, 0, doubt)
    # Many a loss is exactly a power of the density times a slower factor. Removing that leaves one rate.
    for slower in (along, np.log(along)):
        own = np.diff(slower) / spans
        freed = rates[:, 1:] - own[:, 1:] * steps / np.diff(own)
        spread = 10 * (np.ptp(freed, axis=1) + floor)
        fits = ~known & (spread < np.minimum(doubt, 1e-4)) & (own[:, -1] < 0.95 * own[:, -2])
        limit, doubt, known = np.where(fits, freed[:, -1], limit), np.where(fits, spread, doubt), known | fits
    low, high = limit - doubt, limit + doubt
    rising, falling = (steps >= -floor[:, None]).all(axis=1), (steps <= floor[:, None]).all(axis=1)
    low = np.where(rising, np.maximum(low, rate), np.where(falling & ~shrinks & ~known, 0, low))
    high = np.where(falling, np.minimum(high, rate), high)
    # A large loss whose rate rises by steps that do not shrink outgrows the density in the end.
    quickens = rising & ~known & (steps[:, 1:] >= 0.97 * steps[:, :-1] - floor[:, None]).all(axis=1)
    quickens &= (growth[:, -1] > 50) & (steps[:, -1] > least_rise * rate)
    return np.where(quickens, np.inf, low - floor), np.where(quickens, np.inf, high + floor)


def judge(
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
    thickness, as [row, shell]. `noise` is the rounding in `growth`. A rate that rises by less than the
    share `least_rise` a shell may only be passing from one power to another.
    """
    low, high = _limit(growth, depth, along, noise, least_rise)
    shells = powers[..., None] * growth - depth + log_width
    # On the boundary itself the rate says nothing, and the shells decide.
    rounding = 10 * noise + 1e-14 * depth[:, -1]
    level = (powers * (high - low) < 1e-3) & (shells[..., -1] >= shells[..., -2] - rounding)
    finite = powers * high < 1
    infinite = (powers * low > 1) | (level & ~finite)
    return infinite, ~(finite | infinite)
