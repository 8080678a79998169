"""The constants of the Weibull shape statistic, for any n and m.

With y the log failure times, the statistic sums |y_i - y_pivot| over the first m of n. Given the pivot and
the m-th failure, the others are independent, so its mean and variance are low-dimensional integrals.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, expit

from shrinkcube.laws.base import Array

# A tanh-sinh rule on (0, 1), which the logarithmic singularities at both ends do not slow down.
_STEPS = np.arange(-26, 27) / 8
_BELOW, _ABOVE = expit(np.pi * np.sinh(_STEPS)), expit(-np.pi * np.sinh(_STEPS))
_WEIGHTS = np.pi / 8 * np.cosh(_STEPS) * _BELOW * _ABOVE


class Constants(NamedTuple):
    h: float  # degrees of freedom of the chi-square law with the statistic's mean and variance
    unbiasing: float  # K: the sum ÷ (n K) is unbiased for 1/shape
    pivot: int  # the order statistic of least variance, counted from 1


def _order_statistic(rank: int, size: int) -> Array:
    """Quantiles, at the rule's nodes, of the rank-th smallest of `size` unit exponentials."""
    failed = betaincinv(rank, size - rank + 1, _BELOW)
    surviving = betaincinv(size - rank + 1, rank, _ABOVE)
    return np.where(_BELOW < 0.5, -np.log1p(-np.minimum(failed, 1 - 1e-16)), -np.log(surviving))


def _truncated(end: Array) -> Array:
    """Quantiles of a unit exponential below `end`, along a new last axis."""
    return -np.log1p(np.maximum(_BELOW * np.expm1(-end)[..., None], -1 + 1e-16))


def _mean_and_variance(values: Array) -> tuple[Array, Array]:
    mean = values @ _WEIGHTS
    return mean, (values - mean[..., None]) ** 2 @ _WEIGHTS


def _moments(n: int, m: int, pivot: int) -> tuple[float, float]:
    """Mean and variance of the sum, for shape 1."""
    at = _order_statistic(pivot, n)
    mean, variance = (x * (pivot - 1) for x in _mean_and_variance(np.log(at[:, None] / _truncated(at))))
    if pivot < m:
        gap = _order_statistic(m - pivot, n - pivot)
        between, scatter = _mean_and_variance(np.log1p(_truncated(gap) / at[:, None, None]))
        later, later_variance = _mean_and_variance(np.log1p(gap / at[:, None]) + (m - pivot - 1) * between)
        mean = mean + later
        variance = variance + later_variance + (m - pivot - 1) * scatter @ _WEIGHTS
    total, spread = _mean_and_variance(mean)
    return float(total), float(spread + variance @ _WEIGHTS)


@lru_cache(maxsize=4096)
def constants(n: int, m: int) -> Constants:
    """h, K and the pivot for the first m of n failures; NaN unless 2 ≤ m ≤ n."""
    n, m = int(n), int(m)
    if not 2 <= m <= n:
        return Constants(np.nan, np.nan, 0)

    def candidate(pivot: int) -> Constants:
        mean, variance = _moments(n, m, pivot)
        return Constants(2 * mean**2 / variance, mean / n, pivot)

    def falls_after(pivot: int) -> bool:
        return candidate(pivot).h > candidate(pivot + 1).h

    # h has a single peak over the pivots, at m unless the sample is nearly complete: look there first.
    if m == 2 or not falls_after(m - 1):
        return candidate(m)
    return candidate(bisect_left(range(m), True, 2, m - 1, key=falls_after))


def shape_statistic(log_times: Array, n: int) -> Array:
    """t, with shape × t nearly χ²(h), from the sorted logs of the first failures along the last axis."""
    h, unbiasing, pivot = constants(n, log_times.shape[-1])
    return h * np.abs(log_times - log_times[..., pivot - 1 : pivot]).sum(axis=-1) / (n * unbiasing)
