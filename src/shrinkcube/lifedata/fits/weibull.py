"""The Weibull model, with its shape free or held to a range."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy.special import gammainc, sici

from shrinkcube.lifedata.fits.likelihood import Likelihood
from shrinkcube.lifedata.fits.model import Asked, Life, Model, NoEstimate
from shrinkcube.lifedata.formatting import format_number
from shrinkcube.lifedata.intervals import (
    Interval,
    decreasing_root,
    equal_tail_limits,
    first_root,
    likelihood_limits,
)
from shrinkcube.lifedata.sample import Reals, Sample

FEWEST_FAILURES_TO_CHECK = 3
# A free shape is sought between these. Below, the slope of a late entry's likelihood is lost to rounding.
_ANY_SHAPE = 1e-8, 1e80
_GRID = 513


class Weibull(Model):
    name = "weibull"
    quantities = ("shape", "scale")
    main_quantity = "shape"
    guesses = {"shape": "shape"}  # noqa: RUF012

    def __init__(self, sample: Sample, confidence: float, shapes: tuple[float, float] | None = None) -> None:
        super().__init__(sample, confidence, shapes)
        _require_a_peak(sample, confidence, shapes)
        self.is_held, self._shapes = shapes is not None, shapes or _ANY_SHAPE
        self._exact = sample.has_fixed_failures and not self.is_held
        self._likelihood, self._step = Likelihood(sample), 1 / math.sqrt(sample.failures)
        shape = self._best_shape(lambda b: self._likelihood.given_shape(b)[2], 1)
        if shape in _ANY_SHAPE:
            raise _no_estimate("failures come no more often at greater ages, so the best shape is zero")
        self._log_hazard = self._likelihood.best_hazard(shape)
        self.life = Life(shape, self._likelihood.unit * _exp(-self._log_hazard / shape))
        self._likelihood.thin(shape)

    def interval(self, quantity: str, asked: Asked) -> Interval:
        shape, unit = self.life.shape, self._likelihood.unit
        if quantity == "shape":
            ends = self._limits(self._shape_above, self._shape_profile, math.log(shape))
            return ends.mapped(self._allowed if self.is_held else _exp)
        if quantity == "reliability":
            assert asked.at
            y = math.log(asked.at / unit)
            peak = self._log_hazard + shape * y
            ends = self._limits(partial(self._hazard_above, y), partial(self._profile, y), peak)
            return ends.mapped(lambda h: math.exp(-_exp(h)))
        # The scale is the age at which the cumulative hazard is 1. An age is sought as x = shape × y.
        h = math.log(asked.hazard) if quantity == "b_life" else 0.0
        ends = self._limits(
            lambda x: 1 - self._hazard_above(x / shape, h),
            lambda x: self._profile(x / shape, h),
            h - self._log_hazard,
        )
        return ends.mapped(lambda x: unit * _exp(x / shape))

    def _limits(
        self, above: Callable[[float], float], profile: Callable[[float], float], peak: float
    ) -> Interval:
        """A parameter's interval: from its conditional law if the failures were fixed, else from its likelihood."""
        if self._exact:
            return Interval(*equal_tail_limits(above, peak, self._step, self.confidence), True, "conditional")
        return Interval(
            *likelihood_limits(profile, peak, self._step, self.confidence), False, "likelihood ratio"
        )

    def _allowed(self, log_b: float) -> float:
        return min(max(_exp(log_b), self._shapes[0]), self._shapes[1])

    def _best_shape(self, slope: Callable[[float], float], start: float) -> float:
        return self._allowed(decreasing_root(lambda x: slope(self._allowed(x)), math.log(start), 0.5))

    def _shape_profile(self, log_b: float) -> float:
        return self._likelihood.given_shape(self._allowed(log_b))[0]

    def _profile(self, y: float, h: float) -> float:
        """The greatest log-likelihood among the distributions whose log cumulative hazard at y is h."""
        return self._likelihood(
            self._best_shape(lambda b: self._likelihood(b, h, y)[2], self.life.shape), h, y
        )[0]

    # Given the ancillary configuration of a failure-stopped sample, log b has the density
    # exp(profile)/b, and the cumulative hazard given b is gamma (Lawless's conditional method).

    @cached_property
    def _conditional(self) -> tuple[Reals, Reals, Reals]:
        def log_density(log_b: float) -> float:
            return self._likelihood.given_shape(math.exp(log_b))[0] - log_b

        peak = math.log(self.life.shape)
        top = log_density(peak)
        low, high = (first_root(lambda x: log_density(x) - top + 32, peak, s * self._step) for s in (-1, 1))
        grid = np.linspace(low, high, _GRID)
        logs, log_sums = np.array(
            [(log_density(x), self._likelihood.exposure(math.exp(x))[0]) for x in grid]
        ).T
        mass = np.exp(logs - logs.max())
        return grid, log_sums, mass / mass.sum()

    def _shape_above(self, log_b: float) -> float:
        grid, _, mass = self._conditional
        # The density is smooth and vanishes at both ends, so its sinc interpolant integrates it accurately.
        return float(mass @ (0.5 - sici(np.pi * (log_b - grid) / (grid[1] - grid[0]))[0] / np.pi))

    def _hazard_above(self, y: float, h: float) -> float:
        grid, log_sums, mass = self._conditional
        exposure = np.exp(np.minimum(h + log_sums - np.exp(grid) * y, 700))
        return 1 - float(mass @ gammainc(float(self.sample.failures), exposure))


def free_weibull(sample: Sample, confidence: float) -> Weibull | None:
    """The Weibull fit, if there is one."""
    with suppress(NoEstimate):
        return Weibull(sample, confidence)
    return None


def require_a_failure(sample: Sample, model: str, confidence: float) -> None:
    if sample.failures == 0:
        bound = format_number(sample.total_time / -math.log1p(-confidence))
        raise NoEstimate(
            f"no {model} estimate exists: no unit failed. With --model exponential, the mean life is at least "
            f"{bound} at {100 * confidence:g}% confidence. If the Weibull shape is known, --shape B gives a bound "
            "for the scale."
        )


def _require_a_peak(sample: Sample, confidence: float, shapes: tuple[float, float] | None) -> None:
    require_a_failure(sample, "Weibull", confidence)
    if sample.first_failure == 0 and not (shapes and shapes[0] == shapes[1]):
        raise _no_estimate(
            f"the failure at time zero ({sample.zero_at}) makes the likelihood infinite; give its true time"
        )
    if not shapes and (sample.times if sample.after is None else sample.after).max() <= sample.first_failure:
        cause = "the only failure is" if sample.failures == 1 else "all failures are"
        cause += " at the last time observed"
        cause = cause if sample.after is None else "all the failures could have come at one instant"
        raise _no_estimate(f"{cause}, so the likelihood grows with the shape without end")


def _no_estimate(reason: str) -> NoEstimate:
    return NoEstimate(f"no Weibull estimate exists: {reason}. The exponential model still gives one.")


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf
