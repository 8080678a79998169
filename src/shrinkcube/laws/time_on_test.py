"""The laws of a test of n unit exponentials that ends at the r-th failure or at a set time, whichever is first.

Given the number of failures, the total time on test has the density exp(-total) times a B-spline whose knots are
multiples of the stopping time. The usual formula for it is an alternating sum, which cancels in doubles. De Boor's
recurrence has positive terms only, and is run here on logarithms, which do not underflow.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import betainc, betaincinv, xlogy

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array, Discrete
from shrinkcube.laws.densities import Density
from shrinkcube.laws.standard import log_choose

MOST_FAILURES = 1000
# The splines are kept at these Gauss-Legendre nodes between each two knots.
NODES, WEIGHTS = legendre.leggauss(24)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))


def _de_boor(lower: Array, cardinal: Array, gap: float) -> Array:
    """A log B-spline by one step of de Boor's recurrence, from two splines of the order below."""
    order, log_zero = len(lower) + 1, np.full((1, len(NODES)), -np.inf)
    u = np.arange(order)[:, None] + (NODES + 1) / 2
    left, right = np.log(gap + u) + np.r_[lower, log_zero], np.log(order - u) + np.r_[log_zero, cardinal]
    return np.logaddexp(left, right) + math.log(order / (order - 1) / (gap + order))


@cache
def _cardinal(order: int) -> Array:
    return _de_boor(_cardinal(order - 1), _cardinal(order - 1), 0) if order > 1 else np.zeros((1, len(NODES)))


@lru_cache(maxsize=64)
def log_spline(order: int, gap: int = 0) -> Array:
    """The log of the B-spline of area 1 on the knots 0, gap + 1, ..., gap + order: a row for each unit from `gap`."""
    found = _cardinal(1) - math.log(gap + 1)
    for lower in range(1, order):
        found = _de_boor(found, _cardinal(lower), gap) if gap else _cardinal(lower + 1)
    return found


@dataclass(frozen=True)
class Failures(Discrete):
    """The number of failures seen: binomial, but at most r."""

    n: int
    r: int
    stop: float

    def __post_init__(self) -> None:
        if self.r > MOST_FAILURES and self._reaches(MOST_FAILURES + 1) > 1e-20:
            raise UsageError(
                f"a test with n={self.n}, r={self.r} and stop={self.stop:g} can have more failures than the limit "
                f"of {MOST_FAILURES:,}; lower r or stop"
            )

    def _reaches(self, count: int) -> float:
        return float(betainc(count, self.n - count + 1, -math.expm1(-self.stop)))

    @property
    def ends(self) -> tuple[float, float]:
        return 0, min(self.r, MOST_FAILURES)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.minimum(rng.binomial(self.n, -math.expm1(-self.stop), size), self.r).astype(float)

    def log_mass(self, x: Array) -> Array:
        binomial = log_choose(self.n, x) + x * math.log(-math.expm1(-self.stop)) - (self.n - x) * self.stop
        found = np.where(x == self.r, xlogy(1, self._reaches(self.r)), binomial)
        return np.where((x >= 0) & (x <= self.ends[1]), found, -np.inf)


class TimeOnTest(Density):
    """The total time on test, given d failures. Its x is in stopping times, less those of any known survivors."""

    normalised = True

    def __init__(self, n: int, r: int, stop: float, d: int) -> None:
        self.n, self.r, self.stop, self.d = n, r, stop, d
        # Units that outlive the r-th failure leave with it, at an unknown time. Other survivors run until `stop`.
        self.gap = n - r if d == r else 0
        mean = 1 / stop - math.exp(-stop) / -math.expm1(-stop) if stop > 1e-4 else 0.5
        self.centre = min(d * mean + self.gap * d / (d + 1), d / stop)
        middle = self.centre * (1 + np.array([-0.02, 0.02]) * (1 - self.centre / (self.gap + d)))
        super().__init__(0.0, self.gap + d, middle, (n - d - self.gap) * stop, stop)
        # With more failures the spline is too smooth for its knots to matter.
        self.kinks = tuple(self.shift + stop * (self.gap + knot) for knot in range(1, min(d, 12)))

    @cached_property
    def _log_constant(self) -> float:
        if not self.gap:
            return -self.d * math.log(-math.expm1(-self.stop) / self.stop)
        log_ways = np.log((self.n - np.arange(self.d)) / np.arange(1, self.d + 1)).sum()
        log_mass = Failures(self.n, self.r, self.stop).log_mass(np.array(self.d))
        return float(log_ways + self.d * math.log(self.stop) - log_mass)

    def log_pdf(self, x: Array) -> Array:
        d, gap = self.d, self.gap
        # The first and last pieces are powers, whose logarithms no series follows.
        first = xlogy(d - 1, x) + math.log(d) - np.log(gap + np.arange(1, d + 1)).sum()
        last = xlogy(d - 1, gap + d - x) + math.log(d / (gap + d)) - math.lgamma(d)
        found = np.where(x <= gap + 1, first, last)
        if (between := (x > gap + 1) & (x < gap + d - 1)).any():
            piece, offset = np.divmod(x[between] - gap, 1)
            weights = legendre.legvander(2 * offset - 1, len(NODES) - 1) @ TO_SERIES
            found[between] = np.vecdot(weights, log_spline(d, gap)[piece.astype(int)])
        return found - self.stop * x + self._log_constant

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        chance, unordered = np.full(size, -math.expm1(-self.stop)), self.d
        total = np.full(size, self.shift)
        if self.gap:
            # The r-th of n uniforms is a beta variable. The failures before it are independent below it.
            below = betainc(self.r, self.gap + 1, chance[0])
            chance, unordered = betaincinv(self.r, self.gap + 1, below * rng.random(size)), self.r - 1
            total -= (self.gap + 1) * np.log1p(-chance)
        return total - np.log1p(-chance[:, None] * rng.random((size, unordered))).sum(axis=1)
