"""Maximum likelihood under left and interval censoring, as from inspections, with likelihood-ratio intervals.

A Weibull law is written by its shape b and by h, the logarithm of its cumulative hazard at a chosen time. The
log-likelihood is concave in the two together, so each search below has one root. Shape 1 is the exponential.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import exprel

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.intervals import Interval, decreasing_root, likelihood_limits
from shrinkcube.lifedata.sample import Sample

_METHOD = "likelihood ratio"
_LARGEST_LOG = 300.0


def why_no_weibull(sample: Sample) -> str | None:
    """Why the likelihood of an inspected sample has no peak, if it has none."""
    assert sample.after is not None
    failed, counts, times = sample.failed, sample.counts, sample.times
    if sample.after.max() <= times[failed].min():
        return "all the failures could have come at one instant, so the likelihood grows with the shape without end"
    if not sample.after[failed].any():
        aged = ~failed & (times > 0)
        found, working = (np.average(np.log(times[rows]), weights=counts[rows]) for rows in (failed, aged))
        if found <= working + 1e-12:
            return "the units found failed are no older than those found working, so the best shape is zero"
    return None


class _Likelihood:
    def __init__(self, sample: Sample) -> None:
        assert sample.after is not None
        if not sample.after.any():
            raise UsageError(
                "no estimate exists: every unit had failed by its first inspection, so none is known to have "
                "lived at all."
            )
        after, times, counts = sample.after, sample.times, sample.counts
        exact, between = sample.failed & (after == times), sample.failed & (after < times)
        self.step = 1 / math.sqrt(sample.failures)
        self.centre = float(np.average(np.log(times[times > 0]), weights=counts[times > 0]))
        self._passed = np.log(after[after > 0]), counts[after > 0]
        self._exact = float(counts[exact].sum())
        self._exact_logs = float(counts[exact & (times > 0)] @ np.log(times[exact & (times > 0)]))
        with np.errstate(divide="ignore"):
            self._between = np.log(times[between]), np.log(times[between] / after[between]), counts[between]

    def __call__(self, b: float, h: float, log_time: float) -> tuple[float, float, float]:
        """The log-likelihood, and its slopes in h and in b."""
        (passed, weights), (upper, width, counts) = self._passed, self._between
        exposure = weights * np.exp(np.minimum(h + b * (passed - log_time), _LARGEST_LOG))
        # A failure in an interval has the chance 1 - exp(-added), given that the unit entered it.
        log_added = h + b * (upper - log_time) + np.log(-np.expm1(-b * width))
        added = np.exp(np.minimum(log_added, _LARGEST_LOG))
        slopes = counts / exprel(np.minimum(added, 700))
        spread = self._exact_logs - self._exact * log_time
        value = self._exact * (math.log(b) + h) + b * spread - exposure.sum()
        value += counts @ (np.minimum(log_added, _LARGEST_LOG) + np.log(exprel(-added)))
        width_slope = 1 / (b * exprel(np.minimum(b * width, 700)))
        slope_in_b = (
            self._exact / b
            + spread
            - exposure @ (passed - log_time)
            + slopes @ (upper - log_time + width_slope)
        )
        return float(value), float(self._exact + slopes.sum() - exposure.sum()), float(slope_in_b)

    def best_hazard(self, b: float) -> float:
        """The h of greatest likelihood for shape b, at the geometric mean of the times."""
        start = -b * (self._passed[0].max() - self.centre)
        return decreasing_root(lambda h: self(b, h, self.centre)[1], start, 1)


def inspected_mean_life(sample: Sample, confidence: float) -> tuple[float, Interval]:
    likelihood = _Likelihood(sample)
    peak = likelihood.best_hazard(1)
    ends = likelihood_limits(
        lambda h: likelihood(1, h, likelihood.centre)[0], peak, likelihood.step, confidence
    )
    interval = Interval(*ends, False, _METHOD).mapped(lambda h: _exp(likelihood.centre - h))
    return math.exp(likelihood.centre - peak), interval


class InspectedWeibullFit:
    """The Weibull fit to an inspected sample for which `why_no_weibull` has no reason."""

    def __init__(self, sample: Sample, confidence: float) -> None:
        self._likelihood, self._confidence = _Likelihood(sample), confidence
        self.shape = math.exp(decreasing_root(lambda x: self._given_shape(x)[2], 0, 0.5))
        self._log_scale = self._likelihood.centre - self._likelihood.best_hazard(self.shape) / self.shape
        self.scale = _exp(self._log_scale)

    def reliability(self, time: float) -> float:
        return survival(self.shape * (math.log(time) - self._log_scale))

    def shape_interval(self) -> Interval:
        return self._interval(lambda x: self._given_shape(x)[0], math.log(self.shape)).mapped(_exp)

    def scale_interval(self) -> Interval:
        ends = self._interval(lambda y: self._given_hazard(y / self.shape, 0), self.shape * self._log_scale)
        return ends.mapped(lambda y: _exp(y / self.shape))

    def reliability_interval(self, time: float) -> Interval:
        peak = self.shape * (math.log(time) - self._log_scale)
        return self._interval(partial(self._given_hazard, math.log(time)), peak).mapped(survival)

    def _interval(self, profile: Callable[[float], float], peak: float) -> Interval:
        return Interval(
            *likelihood_limits(profile, peak, self._likelihood.step, self._confidence), False, _METHOD
        )

    def _given_shape(self, log_b: float) -> tuple[float, float, float]:
        b = math.exp(log_b)
        return self._likelihood(b, self._likelihood.best_hazard(b), self._likelihood.centre)

    def _given_hazard(self, log_time: float, h: float) -> float:
        """The greatest log-likelihood among the laws whose cumulative hazard at that time is exp(h)."""
        log_b = decreasing_root(
            lambda x: self._likelihood(math.exp(x), h, log_time)[2], math.log(self.shape), 0.2
        )
        return self._likelihood(math.exp(max(-200, min(log_b, 200))), h, log_time)[0]


def survival(log_hazard: float) -> float:
    """The reliability, from the logarithm of the cumulative hazard."""
    return math.exp(-_exp(log_hazard))


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf
