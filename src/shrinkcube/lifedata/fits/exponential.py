"""The exponential model, and the Weibull of known shape B, whose lives raised to the power B are exponential."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre
from scipy.special import betainc, gammainccinv, gammaincinv, gammaln

from shrinkcube.laws.time_on_test import NODES, TO_SERIES, WEIGHTS, log_spline
from shrinkcube.lifedata.fits.model import Asked, Life, Model, NoEstimate
from shrinkcube.lifedata.fits.weibull import FEWEST_FAILURES_TO_CHECK, Weibull, free_weibull
from shrinkcube.lifedata.formatting import format_range
from shrinkcube.lifedata.intervals import GIVEN, ONE_SIDED, Interval, equal_tail_limits, likelihood_limits
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import TIME_STOPPED, Sample

LEAST_SHAPE, GREATEST_SHAPE = 0.1, 50.0
# With more failures the exact interval is slow to compute, and the likelihood interval is within 0.5 % of it.
MOST_FAILURES_FOR_EXACT_TIME_STOPPED = 200
# Stricter than the shape's test, so that the two together seldom raise a false alarm.
_GUARANTEE_TEST_LEVEL = 0.01
_CONTRADICTED = "The data contradict the exponential model: "


class Exponential(Model):
    name = "exponential"
    quantities: ClassVar[tuple[str, ...]] = ("mean", "rate")
    guesses = {"mean": "mean", "rate": "rate", "reliability": "reliability"}  # noqa: RUF012

    def __init__(self, sample: Sample, confidence: float, shape: float = 1.0) -> None:
        super().__init__(sample, confidence, shape)
        if sample.after is not None:
            held = Weibull(sample, confidence, (shape, shape))
            self.life, self._scales = held.life, held.interval("scale", Asked())
            return
        unit = 1.0 if shape == 1 else float(sample.times[-1]) or 1.0  # so that no power overflows
        mean, means = mean_life(sample.powered(shape, unit), confidence)
        self.life = Life(shape, unit * mean ** (1 / shape))
        self._scales = means.mapped(lambda limit: unit * limit ** (1 / shape))

    def interval(self, quantity: str, asked: Asked) -> Interval:
        if quantity == "shape":
            return Interval(self.life.shape, self.life.shape, True, GIVEN)
        return self._scales.mapped(
            lambda scale: float(replace(self.life, scale=scale).value(quantity, asked))
        )

    def check(self) -> tuple[Fit | None, list[str]]:
        sample = self.sample
        fit, warnings = check_constant_rate(sample, self.confidence, 0)
        if fit and not warnings and sample.after is None and sample.entered is None:
            # The preliminary F test: the chance that the first failure comes so late at a constant rate.
            p_value = (sample.time_after_first_failure / sample.total_time) ** (sample.failures - 1)
            if p_value < _GUARANTEE_TEST_LEVEL:
                warnings = [
                    f"{_CONTRADICTED}the first failure came too late for it. Use --model two-parameter."
                ]
        return None if sample.zero_at else fit, warnings


class KnownShape(Exponential):
    name = "weibull"
    quantities = ("shape", "scale", "mean")
    main_quantity = "scale"
    guesses = {"scale": "scale", "mean": "mean", "reliability": "reliability"}  # noqa: RUF012

    def check(self) -> tuple[Fit | None, list[str]]:
        free = self.sample.failures >= FEWEST_FAILURES_TO_CHECK and free_weibull(self.sample, self.confidence)
        shape = self.life.shape
        if not free or not (shapes := free.interval("shape", Asked())).excludes(shape, shape):
            return None, []
        found = format_range((shapes.low, shapes.high), "shape", 3)
        return None, [
            f"The data contradict --shape {shape:g}: they put the shape at {found}. Use --model weibull."
        ]


def check_constant_rate(sample: Sample, confidence: float, origin: float) -> tuple[Fit | None, list[str]]:
    """A Weibull fit to the times past `origin`, and what it warns of."""
    if sample.failures < FEWEST_FAILURES_TO_CHECK or sample.systems:
        return None, []
    if sample.after is None and sample.first_failure == sample.times[-1]:
        return None, [_CONTRADICTED + "all failures came at the same time. Do not rely on it."]
    rest = sample.only(sample.times > origin)
    weibull = rest.failures > 1 and free_weibull(replace(rest, times=rest.times - origin), confidence)
    if not weibull:
        return None, []
    fit = weibull.fit(Asked())
    shapes = fit.intervals["shape"]
    if not shapes.excludes(1, 1):
        return fit, []
    trend, found = "rises" if shapes.low > 1 else "falls", format_range((shapes.low, shapes.high), "shape", 3)
    return fit, [
        f"{_CONTRADICTED}the failure rate {trend} with age (Weibull shape {found}). Use --model weibull."
    ]


def mean_life(sample: Sample, confidence: float) -> tuple[float, Interval]:
    """The maximum-likelihood mean, which is infinite without a failure, and its interval."""
    r, total = sample.failures, sample.total_time
    if total == 0:
        raise NoEstimate("every time is zero, so no life has been observed and no estimate exists.")
    mean = total / r if r else math.inf
    if r and sample.has_fixed_failures:
        return mean, chi_square(total, r, r, confidence, exact=True)
    if sample.systems or not r:
        return mean, poisson_mean_life(r, total, confidence)
    if sample.plan == TIME_STOPPED and r <= MOST_FAILURES_FOR_EXACT_TIME_STOPPED:
        below = time_stopped_law(sample.n, mean / sample.times[-1])
        start, step = math.log(mean / sample.times[-1]), 0.5 / math.sqrt(r)
        ends = equal_tail_limits(lambda x: below(math.exp(-x)), start, step, confidence)
        low, high = sample.times[-1] * np.exp(ends)
        return mean, Interval(float(low), float(high), True, "law of the estimate")
    low, high = likelihood_limits(lambda x: -r * (x + math.expm1(-x)), 0, 1 / math.sqrt(r), confidence)
    return mean, Interval(mean * math.exp(low), mean * math.exp(high), False, "likelihood ratio")


def chi_square(total: float, for_low: int, for_high: int, confidence: float, exact: bool) -> Interval:
    """Twice the total time over chi-square quantiles, whose degrees of freedom are twice these counts."""
    tail = (1 - confidence) / 2
    low, high = total / gammainccinv(for_low, tail), total / gammaincinv(for_high, tail)
    return Interval(float(low), float(high), exact, "chi-square" if for_low == for_high else "Poisson")


def poisson_mean_life(failures: int, exposure: float, confidence: float) -> Interval:
    """Garwood's interval, for a test of fixed length in which failed units are replaced."""
    if failures == 0:
        return Interval(exposure / -math.log1p(-confidence), math.inf, True, ONE_SIDED)
    return chi_square(exposure, failures + 1, failures, confidence, exact=True)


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
