"""Classical inference for the exponential law, with and without a guarantee time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import betainc, gammainc, gammaincc, gammainccinv, gammaincinv, gammaln

from shrinkcube.errors import UsageError
from shrinkcube.laws.time_on_test import NODES, TO_SERIES, WEIGHTS, log_spline
from shrinkcube.lifedata.fits.interval_censored import inspected_mean_life
from shrinkcube.lifedata.intervals import (
    ONE_SIDED,
    Interval,
    equal_tail_limits,
    likelihood_limits,
    reciprocal,
)
from shrinkcube.lifedata.sample import TIME_STOPPED, Sample

# With more failures the exact interval is slow to compute, and the likelihood interval is within 0.5 % of it.
MOST_FAILURES_FOR_EXACT_TIME_STOPPED = 200


def mean_life(sample: Sample, confidence: float) -> tuple[float | None, Interval]:
    """The maximum-likelihood mean, None without a failure, and its interval."""
    if sample.after is not None:
        return inspected_mean_life(sample, confidence)
    r, total = sample.failures, sample.total_time
    if total == 0:
        raise UsageError("every time is zero, so no life has been observed and no estimate exists.")
    if r == 0:
        return None, Interval(total / -math.log1p(-confidence), math.inf, True, ONE_SIDED)
    mean = total / r
    if sample.has_fixed_failures:
        return mean, _chi_square(total, r, confidence, exact=True)
    if sample.systems:
        return mean, poisson_mean_life(r, total, confidence, exact=True)
    if sample.plan == TIME_STOPPED and r <= MOST_FAILURES_FOR_EXACT_TIME_STOPPED:
        below = time_stopped_law(sample.n, mean / sample.times[-1])
        start, step = math.log(mean / sample.times[-1]), 0.5 / math.sqrt(r)
        ends = equal_tail_limits(lambda x: below(math.exp(-x)), start, step, confidence)
        low, high = sample.times[-1] * np.exp(ends)
        return mean, Interval(float(low), float(high), True, "law of the estimate")
    low, high = likelihood_limits(lambda x: -r * (x + math.expm1(-x)), 0, 1 / math.sqrt(r), confidence)
    return mean, Interval(mean * math.exp(low), mean * math.exp(high), False, "likelihood ratio")


def _chi_square(total: float, shape: int, confidence: float, exact: bool) -> Interval:
    tail = (1 - confidence) / 2
    low, high = total / gammainccinv(shape, tail), total / gammaincinv(shape, tail)
    return Interval(float(low), float(high), exact, "chi-square")


def poisson_mean_life(failures: int, exposure: float, confidence: float, exact: bool) -> Interval:
    """Garwood's interval, for a test of fixed length in which failed units are replaced."""
    if failures == 0:
        return Interval(exposure / -math.log1p(-confidence), math.inf, exact, ONE_SIDED)
    tail = (1 - confidence) / 2
    rates = gammaincinv(failures, tail) / exposure, gammainccinv(failures + 1, tail) / exposure
    return Interval(float(rates[0]), float(rates[1]), exact, "Poisson").mapped(reciprocal)


def time_stopped_law(n: int, x: float) -> Callable[[float], float]:
    """P(estimated mean <= x) as a function of the rate, for n units and a test that ends at time 1.

    With d failures, their summed time u has the density C(n, d) rate^d exp(-rate (u + n - d)) M_d(u), where
    M_d is the cardinal B-spline. No failure counts as an infinite estimate.
    """
    certain = math.ceil(n / x)  # from this many failures on, the estimate is at most x whatever their times
    terms = []
    for d in range(1, min(n, certain - 1) + 1):
        limit = min(d * x - (n - d), d)
        if limit <= 0:
            continue
        whole = min(int(limit), d - 1)
        rule = np.tile(WEIGHTS / 2, (whole + 1, 1))
        rule[whole] = legendre.legval(2 * (limit - whole) - 1, legendre.legint(TO_SERIES, lbnd=-1)) / 2
        logs = np.log(n - np.arange(d, dtype=float)).sum() - gammaln(d + 1) + log_spline(d)[: whole + 1]
        terms.append((d, np.arange(whole + 1)[:, None] + (NODES + 1) / 2 + (n - d), logs, rule))

    def probability(rate: float) -> float:
        partial = sum(
            (rule * np.exp(logs + d * math.log(rate) - rate * total)).sum() for d, total, logs, rule in terms
        )
        binomial_tail = betainc(certain, float(n - certain + 1), -math.expm1(-rate)) if certain <= n else 0
        return float(partial + binomial_tail)

    return probability


@dataclass(frozen=True)
class GuaranteeFit:
    """The two-parameter law: no failure before `location`, then a constant rate of 1/`scale`."""

    sample: Sample
    confidence: float

    def __post_init__(self) -> None:
        if self.sample.failures < 2 or self.spread == 0:
            raise UsageError(
                "no two-parameter estimate exists: it needs two failures, and some time on test after the "
                "first of them. Use --model exponential."
            )

    @property
    def location(self) -> float:
        return self.sample.first_failure

    @property
    def spread(self) -> float:
        """The total time on test after the first failure."""
        return self.sample.time_after_first_failure

    @property
    def scale(self) -> float:
        return self.spread / self.sample.failures

    @property
    def at_risk(self) -> float:
        return float(self.sample.counts[self.sample.times >= self.location].sum())

    def reliability(self, time: float) -> float:
        return math.exp(-max(time - self.location, 0) / self.scale)

    def scale_interval(self) -> Interval:
        return _chi_square(
            self.spread, self.sample.failures - 1, self.confidence, self.sample.has_fixed_failures
        )

    def location_interval(self) -> Interval:
        ratio = math.expm1(-math.log1p(-self.confidence) / (self.sample.failures - 1))
        low = max(self.location - self.spread * ratio / self.at_risk, 0)
        return Interval(low, self.location, self.sample.has_fixed_failures, "F")

    def mean_interval(self) -> Interval:
        """An interval for the mean: the first failure plus spread (1 - E/n)/G, with E exponential and G gamma."""
        ends = self._ends(lambda b: self._pivot_below(b, 1), 1 / self.sample.failures)
        low, high = (max(self.location + self.spread * b, 0) for b in ends)
        return Interval(low, high, self.sample.has_fixed_failures, "pivot")

    def reliability_interval(self, time: float) -> Interval:
        """An interval from (time - location)/scale = aG + E/n, with a = (time - first failure)/spread."""
        a = (time - self.location) / self.spread
        size = abs(a) * self.sample.failures + 1 / self.at_risk
        ends = self._ends(lambda exponent: 1 - self._pivot_below(a, exponent), size)
        high, low = (math.exp(-max(exponent, 0)) for exponent in ends)
        return Interval(low, high, self.sample.has_fixed_failures, "pivot")

    def _ends(self, chance: Callable[[float], float], size: float) -> list[float]:
        """The equal-tailed limits of a decreasing probability, sought on a scale that is linear up to `size`."""
        roots = equal_tail_limits(lambda x: chance(size * math.sinh(x)), 0, 1, self.confidence)
        return [size * math.sinh(x) for x in roots]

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
