"""Confidence intervals, and the root finding that gives their limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.optimize import brentq
from scipy.special import ndtri

GIVEN, ONE_SIDED = "given", "one-sided"
"""The methods of an interval that is a known value, and of one that is a single bound."""
_FARTHEST = 400.0


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    exact: bool
    method: str

    def mapped(self, monotone: Callable[[float], float]) -> "Interval":
        low, high = sorted([monotone(self.low), monotone(self.high)])
        return replace(self, low=low, high=high)

    def excludes(self, low: float, high: float) -> bool:
        return high < self.low or low > self.high


def first_root(positive_at_start: Callable[[float], float], start: float, step: float) -> float:
    """The first root from `start` in the direction of `step`, which doubles. Infinite if none is within 400.

    SciPy's `bracket_root` takes some 50 times as long for one root, and a profile likelihood needs hundreds.
    """
    near = start
    while abs(near - start) < _FARTHEST and abs(step) <= 2 * _FARTHEST:
        far = start + max(-_FARTHEST, min(step, _FARTHEST))
        if positive_at_start(far) <= 0:
            return brentq(positive_at_start, near, far, xtol=1e-13, rtol=1e-13)
        near, step = far, 2 * step
    return math.copysign(math.inf, step)


def decreasing_root(function: Callable[[float], float], start: float, step: float) -> float:
    """The root of a decreasing function, on whichever side of `start` it lies."""
    if function(start) > 0:
        return first_root(function, start, step)
    return first_root(lambda x: -function(x), start, -step)


def equal_tail_limits(
    chance: Callable[[float], float], start: float, step: float, confidence: float
) -> tuple[float, float]:
    """The two points between which a decreasing probability passes through its central share `confidence`."""
    tail = (1 - confidence) / 2
    low = decreasing_root(lambda x: chance(x) - (1 - tail), start, step)
    return low, decreasing_root(lambda x: chance(x) - tail, start, step)


def likelihood_limits(
    log_likelihood: Callable[[float], float], peak: float, step: float, confidence: float
) -> tuple[float, float]:
    """Where a profile likelihood has dropped by half the chi-square quantile, either side of its peak."""
    floor = log_likelihood(peak) - ndtri((1 + confidence) / 2) ** 2 / 2
    low, high = (first_root(lambda x: log_likelihood(x) - floor, peak, signed) for signed in (-step, step))
    return low, high
