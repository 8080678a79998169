"""The two-parameter exponential model: no failure before a guarantee time, and then a constant rate."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy.special import gammainc, gammaincc, gammaincinv

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.exponential import check_constant_rate, chi_square
from shrinkcube.lifedata.fits.model import Asked, Life, Model, NoEstimate
from shrinkcube.lifedata.fits.weibull import require_a_failure
from shrinkcube.lifedata.intervals import Interval, equal_tail_limits
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample


class TwoParameter(Model):
    name = "two-parameter"
    quantities = ("mean", "location", "scale")
    guesses = {"mean": "scale", "reliability": "reliability"}  # noqa: RUF012

    def __init__(self, sample: Sample, confidence: float) -> None:
        super().__init__(sample, confidence)
        require_a_failure(sample, self.name, confidence)
        if sample.after is not None or sample.entered is not None:
            raise UsageError(
                "the two-parameter model needs the exact time of every failure, and units that were watched from "
                "new. Use another --model."
            )
        self.spread = sample.time_after_first_failure
        if sample.failures < 2 or self.spread == 0:
            raise NoEstimate(
                "no two-parameter estimate exists: it needs two failures, and some time on test after the "
                "first of them. Use --model exponential."
            )
        self.life = Life(1.0, self.spread / sample.failures, sample.first_failure)
        self.at_risk = float(sample.counts[sample.times >= sample.first_failure].sum())

    def check(self) -> tuple[Fit | None, list[str]]:
        return None, check_constant_rate(self.sample, self.confidence, self.life.location)[1]

    def interval(self, quantity: str, asked: Asked) -> Interval:
        first, r, exact = self.life.location, self.sample.failures, self.sample.has_fixed_failures
        if quantity == "scale":
            return chi_square(self.spread, r - 1, r - 1, self.confidence, exact)
        if quantity == "location":
            ratio = math.expm1(-math.log1p(-self.confidence) / (r - 1))
            return Interval(max(first - self.spread * ratio / self.at_risk, 0), first, exact, "F")
        # With E exponential and G gamma, the cumulative hazard at the age first + a × spread is aG + E/n.
        if quantity == "reliability":
            assert asked.at
            a = (asked.at - first) / self.spread
            ends = self._ends(lambda hazard: 1 - self._pivot_below(a, hazard), abs(a) * r + 1 / self.at_risk)
            return Interval(*ends, exact, "pivot").mapped(lambda hazard: math.exp(-max(hazard, 0)))
        hazard = asked.hazard if quantity == "b_life" else 1.0  # the mean is the age at which it is 1
        ends = self._ends(lambda a: self._pivot_below(a, hazard), hazard / r)
        return Interval(*ends, exact, "pivot").mapped(lambda a: max(first + self.spread * a, 0))

    def _ends(self, chance: Callable[[float], float], size: float) -> tuple[float, float]:
        """The equal-tailed limits of a decreasing probability, sought on a scale that is linear up to `size`."""
        low, high = equal_tail_limits(lambda x: chance(size * math.sinh(x)), 0, 1, self.confidence)
        return size * math.sinh(low), size * math.sinh(high)

    def _pivot_below(self, a: float, bound: float) -> float:
        """P(aG + E/n <= bound), as an integral over E that is split where the integrand turns."""
        n, shape = self.at_risk, self.sample.failures - 1
        if a == 0:
            return -math.expm1(-n * max(bound, 0))
        turns = n * (bound - a * np.r_[0, gammaincinv(shape, [1e-12, 1e-4, 0.5, 1 - 1e-4, 1 - 1e-12])])
        edges = np.unique(np.clip(np.r_[0, 4, 12, 40, turns], 0, 40))
        nodes, weights = legendre.leggauss(24)
        half = np.diff(edges)[:, None] / 2
        e = edges[:-1, None] + half * (nodes + 1)
        g = np.maximum((bound - e / n) / a, 0)
        return float((half * weights * np.exp(-e) * (gammainc if a > 0 else gammaincc)(shape, g)).sum())
