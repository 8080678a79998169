"""The outcomes of plans that do not stop at a set number of failures, and their chances.

However exponential lives are censored, an outcome is a number of failures d and a total time on test. An estimator
is smooth in these, so a few hundred weighted outcomes give its risk. Times are in guessed mean lives.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import gammainc, gammaln, log1p, softmax, xlogy

from shrinkcube.laws.base import Array
from shrinkcube.laws.time_on_test import NODES, WEIGHTS, Failures, TimeOnTest

Outcomes = tuple[Array, Array, Array]
"""Numbers of failures, total times on test, and chances."""

# Past these the exact law of a type-I test is slow to compute, and the approximate one is close to it.
_MOST_EXPECTED_FOR_EXACT, _MOST_UNITS_FOR_EXACT = 40, 10**6
_TIMES_PER_COUNT = 12
_RATE_STEP = 0.25


class FieldPlan(Hashable, Protocol):
    def expected_failures(self, rate: float) -> float: ...

    def outcomes(self, rate: float) -> Outcomes: ...

    def is_exact(self, rate: float) -> bool: ...


@dataclass(frozen=True)
class Exposure:
    """A fixed time in service, in which failed units are repaired or replaced. The count is Poisson."""

    time: float

    def expected_failures(self, rate: float) -> float:
        return rate * self.time

    def outcomes(self, rate: float) -> Outcomes:
        mean = self.expected_failures(rate)
        d = _likely_counts(mean, math.sqrt(mean), math.inf)
        return d, np.full(len(d), self.time), softmax(xlogy(d, mean) - gammaln(d + 1))

    def is_exact(self, rate: float) -> bool:
        return True


@dataclass(frozen=True)
class TimeLimits:
    """Units that are not replaced: `units[i]` of them are watched for up to `limits[i]`. One limit is type I."""

    limits: tuple[float, ...]
    units: tuple[int, ...]

    def expected_failures(self, rate: float) -> float:
        return float(-np.expm1(-rate * np.array(self.limits)) @ self.units)

    def is_exact(self, rate: float) -> bool:
        few = (
            self.units[0] <= _MOST_UNITS_FOR_EXACT
            and self.expected_failures(rate) <= _MOST_EXPECTED_FOR_EXACT
        )
        return few and len(self.limits) == 1

    @lru_cache(maxsize=512)  # noqa: B019
    def outcomes(self, rate: float) -> Outcomes:
        if self.is_exact(rate):
            # The outcomes at a nearby rate serve as well, when weighted by the ratio of the likelihoods.
            ratio = math.exp(math.remainder(math.log(stop := rate * self.limits[0]), _RATE_STEP))
            d, total, chances = _exact(self.units[0], round(math.log(stop / ratio) / _RATE_STEP))
            total, chances = total * ratio, chances * softmax(d * math.log(ratio) - (ratio - 1) * total)
        else:
            d, total, chances = _approximate(np.array(self.units, float), rate * np.array(self.limits))
        return d, total / rate, chances / chances.sum()


def _likely_counts(mean: float, deviation: float, most: float) -> Array:
    """The counts that have a chance. Where they vary widely, every second or fourth gives the same sums."""
    step, reach = 2 ** int(math.log2(max(deviation / 2, 1))), 8 * deviation + 12
    return step * np.arange(max(mean - reach, 0) // step, min(mean + reach, most) // step + 1, dtype=float)


@lru_cache(maxsize=256)
def _exact(n: int, steps: int) -> Outcomes:
    """The outcomes for n units of mean life 1, stopped at exp(steps × `_RATE_STEP`)."""
    stop = math.exp(steps * _RATE_STEP)
    mean = -n * math.expm1(-stop)
    counts = _likely_counts(mean, math.sqrt(mean * math.exp(-stop)), n)
    masses = softmax(Failures(n, n, stop).log_mass(counts))
    found = [np.array([[0], [n * stop], [masses[0]]])] if counts[0] == 0 else []
    for d, mass in zip(counts.astype(int).tolist(), masses, strict=True):
        if d and mass > 1e-14 * masses[1:].max():
            law = TimeOnTest(n, n, stop, d)
            spread = math.sqrt(d) * min(1 / stop, 0.3)
            edges = [*law.centre + spread * np.array([-9, 0, 9, 40]), *range(d if d < 8 else 0)]
            # Only if every unit fails can the total be near 0, where an estimated rate is not smooth.
            near_zero = [law.centre * 0.1**power for power in range(1, 5)] if d == n < 20 else []
            ends = np.unique(np.clip(edges + near_zero, 0, d))
            half = np.diff(ends)[:, None] / 2
            x = (ends[:-1, None] + half * (NODES + 1)).ravel()
            weights = softmax(np.log(half * WEIGHTS).ravel() + law.log_pdf(x))
            if not near_zero:  # Gauss's rule for these weights, by Golub and Welsch's method
                z = (x - law.centre) / spread
                basis = np.linalg.qr(
                    np.sqrt(weights)[:, None] * np.vander(z, _TIMES_PER_COUNT, increasing=True)
                )[0]
                x, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
                weights = vectors[0] ** 2
            found.append(np.array([np.full(len(x), d), law.shift + stop * x, mass * weights]))
    failures, total, chances = np.concatenate(found, axis=1)
    return failures, total, chances


def _approximate(units: Array, limits: Array) -> Outcomes:
    """The outcomes for units of mean life 1, if the total time, given the count, follows a gamma law.

    The count's law, and the mean and variance of the total time given the count, are exact. They come from
    inverting the generating function of the count, which is a product over the units.
    """
    fails, lasts = -np.expm1(-limits), np.exp(-limits)  # a unit's mean time on test equals `fails` too
    mean, deviation = float(units @ fails), math.sqrt(units @ (fails * lasts))
    d, half_period = _likely_counts(mean, deviation, units.sum()), math.ceil(9 * deviation + 14)
    angles = np.pi * (np.arange(min(half_period, 48)) + 0.5)[:, None] / half_period
    step = np.expm1(1j * angles)
    # The first two moments of a unit's time about its mean: over its failures, and over all its outcomes.
    first = gammainc(2, limits) - fails**2
    second = 2 * gammainc(3, limits) - 2 * fails * gammainc(2, limits) + fails**3
    variance = second + lasts * (limits - fails) ** 2
    own_first, own_second = np.array([first * step, variance + second * step]) / (1 + fails * step)
    moments = [
        np.ones(len(angles)),
        own_first @ units,
        (own_first @ units) ** 2 + (own_second - own_first**2) @ units,
    ]
    chances, *sums = (
        moments @ np.exp((log1p(fails * step) @ units)[:, None] - 1j * angles * d)
    ).real / half_period
    likely = chances > 1e-12
    shift, square = np.array(sums)[:, likely, None] / chances[likely, None]
    total, k = mean + shift, np.arange(_TIMES_PER_COUNT // (2 if deviation > 2 else 1))
    spread = np.sqrt(np.maximum(square - shift**2, 0)) / total
    # Gauss and Laguerre's rule for each gamma law, in standard deviations from its mean.
    below = np.sqrt((k + 1) * (1 + k * spread**2))[:, None] * np.eye(len(k), k=-1)
    z, vectors = np.linalg.eigh((2 * k * spread)[:, None] * np.eye(len(k)) + below)
    weights = chances[likely, None] * vectors[:, 0] ** 2
    return np.repeat(d[likely], len(k)), (total * (1 + spread * z)).ravel(), weights.ravel()
