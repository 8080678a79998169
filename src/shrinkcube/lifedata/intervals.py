"""A confidence interval, and the search for its ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from scipy.optimize import brentq
from scipy.special import ndtri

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

    def misses(self, low: float, high: float) -> bool:
        return high < self.low or low > self.high


def reciprocal(value: float) -> float:
    return 1 / value if value else math.inf


def crossing(positive_at_start: Callable[[float], float], start: float, step: float) -> float:
    """The first root from `start` in the direction of `step`, on a logarithmic scale; infinite if none."""
    near = start
    while abs(near - start) < _FARTHEST:
        far = start + max(-_FARTHEST, min(step, _FARTHEST))
        if positive_at_start(far) <= 0:
            return brentq(positive_at_start, near, far, xtol=1e-13, rtol=1e-13)
        near, step = far, 2 * step
        if abs(step) > 2 * _FARTHEST:
            break
    return math.copysign(math.inf, step)


def falling_root(falling: Callable[[float], float], start: float, step: float) -> float:
    """The root of a decreasing function, on whichever side of `start` it lies."""
    if falling(start) > 0:
        return crossing(falling, start, step)
    return crossing(lambda x: -falling(x), start, -step)


def likelihood_ends(
    log_likelihood: Callable[[float], float], peak: float, step: float, confidence: float
) -> tuple[float, float]:
    """Where a profile likelihood has dropped by half the chi-square quantile, either side of its peak."""
    floor = log_likelihood(peak) - ndtri((1 + confidence) / 2) ** 2 / 2
    low, high = (crossing(lambda x: log_likelihood(x) - floor, peak, each) for each in (-step, step))
    return low, high
