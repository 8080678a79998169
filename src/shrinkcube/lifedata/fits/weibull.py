"""Maximum likelihood for the Weibull law under right censoring, with confidence intervals.

The work is done on y = shape * log(time / last time) at the fitted shape. So y <= 0, nothing overflows,
the unit of time drops out, and b below is a shape as a multiple of the fitted one.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import gammainc, sici

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.interval_censored import survival, why_no_weibull
from shrinkcube.lifedata.intervals import (
    Interval,
    decreasing_root,
    equal_tail_limits,
    first_root,
    likelihood_limits,
)
from shrinkcube.lifedata.sample import Reals, Sample

_BIN = 0.01
_GRID = 513


def why_no_fit(sample: Sample) -> str | None:
    if sample.failures == 0:
        return "no unit failed"
    if sample.zero_at or sample.first_failure == 0:
        return (
            f"the failure at time zero ({sample.zero_at}) makes the likelihood infinite; give its true time"
        )
    if sample.after is not None:
        return why_no_weibull(sample)
    if sample.first_failure == sample.times[-1]:
        subject = "the only failure is" if sample.failures == 1 else "all failures are"
        return f"{subject} at the last time observed, so the likelihood grows with the shape without end"
    return None


class WeibullFit:
    def __init__(self, sample: Sample, confidence: float) -> None:
        if reason := why_no_fit(sample):
            raise UsageError(f"no Weibull estimate exists: {reason}.")
        self._confidence, self._exact = confidence, sample.has_fixed_failures
        self._r, self._last = float(sample.failures), float(sample.times[-1])
        self._step = 1 / math.sqrt(self._r)
        positive = sample.times > 0
        logs, counts, failed = (
            np.log(sample.times[positive] / self._last),
            sample.counts[positive],
            sample.failed[positive],
        )
        failure_mean = float(counts[failed] @ logs[failed]) / self._r
        y = logs / -failure_mean
        log_shape = decreasing_root(lambda x: _score(math.exp(x), y, counts, -1), 0, 0.5)
        self.shape = math.exp(log_shape) / -failure_mean
        self._failure_mean = self.shape * failure_mean
        self._y, self._counts = self.shape * logs, counts
        self.scale = self.scale_given(self.shape)
        self._y, self._counts = _binned(self._y, counts)

    def scale_given(self, shape: float) -> float:
        """The scale of greatest likelihood when the shape is known."""
        return self._time((self._log_sum(shape / self.shape) - math.log(self._r)) * self.shape / shape)

    def reliability(self, time: float) -> float:
        return survival(self._log_hazard(time))

    def shape_interval(self) -> Interval:
        low, high = self._limits(self._shape_above, self._shape_profile, 0)
        return self._interval(self.shape * math.exp(low), self.shape * math.exp(high))

    def scale_interval(self) -> Interval:
        peak = self._log_sum(1) - math.log(self._r)
        ends = self._limits(lambda y: 1 - self._hazard_above(y, 0), lambda y: self._profile(y, 0), peak)
        return self._interval(*map(self._time, ends))

    def reliability_interval(self, time: float) -> Interval:
        y, peak = self.shape * math.log(time / self._last), self._log_hazard(time)
        ends = self._limits(partial(self._hazard_above, y), partial(self._profile, y), peak)
        return self._interval(*ends).mapped(survival)

    def _limits(
        self, above: Callable[[float], float], profile: Callable[[float], float], peak: float
    ) -> tuple[float, float]:
        """A parameter's limits: from its conditional law if the failures were fixed, else from its likelihood."""
        if self._exact:
            return equal_tail_limits(above, peak, self._step, self._confidence)
        return likelihood_limits(profile, peak, self._step, self._confidence)

    def _interval(self, low: float, high: float) -> Interval:
        return Interval(low, high, self._exact, "conditional" if self._exact else "likelihood ratio")

    def _time(self, y: float) -> float:
        with np.errstate(over="ignore"):
            return float(self._last * np.exp(y / self.shape))

    def _log_hazard(self, time: float) -> float:
        return self.shape * math.log(time / self._last) - self._log_sum(1) + math.log(self._r)

    def _log_sum(self, b: float) -> float:
        return math.log(self._counts @ np.exp(b * self._y))

    def _shape_profile(self, log_b: float) -> float:
        b = math.exp(log_b)
        return self._r * (log_b + b * self._failure_mean - self._log_sum(b))

    def _profile(self, y: float, log_hazard: float) -> float:
        """The greatest log-likelihood among laws whose cumulative hazard at y is exp(log_hazard)."""

        def log_exposure(b: float) -> float:
            return min(log_hazard + self._log_sum(b) - b * y, 600)

        def slope(log_b: float) -> float:
            b = math.exp(log_b)
            weights = self._counts * np.exp(b * self._y)
            mean = float(weights @ self._y / weights.sum())
            return self._r * (1 / b + self._failure_mean - y) - math.exp(log_exposure(b)) * (mean - y)

        log_b = max(-400, min(decreasing_root(slope, 0, 1), 400))
        b = math.exp(log_b)
        return self._r * (log_b + log_hazard + b * (self._failure_mean - y)) - math.exp(log_exposure(b))

    # Given the ancillary configuration of a failure-stopped sample, log b has the density
    # exp(profile)/b, and the cumulative hazard given b is gamma (Lawless's conditional method).

    def _log_density(self, log_b: float) -> float:
        return self._shape_profile(log_b) - log_b

    @cached_property
    def _conditional(self) -> tuple[Reals, Reals, Reals]:
        floor = self._log_density(0) - 32
        low, high = (first_root(lambda x: self._log_density(x) - floor, 0, s * self._step) for s in (-1, 1))
        grid = np.linspace(low, high, _GRID)
        log_sums = np.array([self._log_sum(b) for b in np.exp(grid)])
        logs = (self._r - 1) * grid + self._r * (np.exp(grid) * self._failure_mean - log_sums)
        mass = np.exp(logs - logs.max())
        return grid, log_sums, mass / mass.sum()

    def _shape_above(self, log_b: float) -> float:
        grid, _, mass = self._conditional
        # The density is smooth and vanishes at both ends, so its sinc interpolant integrates it accurately.
        return float(mass @ (0.5 - sici(np.pi * (log_b - grid) / (grid[1] - grid[0]))[0] / np.pi))

    def _hazard_above(self, y: float, log_hazard: float) -> float:
        grid, log_sums, mass = self._conditional
        exposure = np.exp(np.minimum(log_hazard + log_sums - np.exp(grid) * y, 700))
        return 1 - float(mass @ gammainc(self._r, exposure))


def _score(b: float, y: Reals, counts: Reals, failure_mean: float) -> float:
    weights = counts * np.exp(b * y)
    return 1 / b + failure_mean - float(weights @ y / weights.sum())


def _binned(y: Reals, counts: Reals) -> tuple[Reals, Reals]:
    """A huge sample thinned for its intervals: two points a narrow bin, with the bin's mean and variance."""
    starts = np.flatnonzero(np.r_[True, np.diff(np.floor(y / _BIN)) != 0])
    if len(y) < 4 * len(starts) or len(y) < 5000:
        return y, counts
    total = np.add.reduceat(counts, starts)
    mean = np.add.reduceat(counts * y, starts) / total
    deviation = y - np.repeat(mean, np.diff(np.r_[starts, len(y)]))
    spread = np.sqrt(np.add.reduceat(counts * deviation**2, starts) / total)
    return np.r_[mean - spread, mean + spread], np.r_[total, total] / 2
