"""An estimation problem with one statistic and one unknown, and sums over that statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array, Continuous, Discrete, Law
from shrinkcube.laws.standard import Gamma, Normal

Function = Callable[[Array], Array]

# A law is followed until its log density has fallen by this much.
_DEPTH = 32.0
_MOST_CELLS = 4_000_000


class Unsolved(UsageError):
    """Why no estimator can be certified for a problem."""


@dataclass(frozen=True, eq=False)
class Family:
    """The laws of a statistic and the quantity to estimate, along an unknown called the position.

    Under relative error, targets and estimates are logarithms, which keep the digits of a reliability near 0 or 1.
    """

    law: Callable[[float], Law]
    target: Function
    baseline: Function
    """The estimator that gains are measured against, as a function of the statistic."""
    relative: bool = True
    reach: tuple[float, float] = (-math.inf, math.inf)
    """The least and greatest position that can occur."""
    baseline_risk: Function | None = None
    """The baseline's risk at each position in closed form, if there is one."""
    bounded: bool = False
    """Whether every estimate lies in a bounded range, as a chance does."""
    step: float = 0.4
    """The spacing of the values of a continuous statistic that are summed over, in standard deviations."""

    def error(self, estimate: Array, target: Array) -> Array:
        return np.expm1(estimate - target) if self.relative else estimate - target

    def mean(self, average: Function, targets: Array) -> Array:
        """An average of the targets, on their own scale."""
        if not self.relative:
            return average(targets)
        excess = average(np.expm1(targets))
        return np.where(excess > -0.5, np.log1p(excess), np.log(average(np.exp(targets))))

    def spread(self, position: float) -> float:
        """The standard error of the position, from Fisher's information, or 1 if that is less."""
        step = math.copysign(1e-5, sum(np.clip(self.reach, position - 1, position + 1)) - 2 * position)
        here, near = self.law(position), self.law(position + step)
        values, mass = _nodes(here, 12, 12, 1)
        score = (_log_density(near, values) - _log_density(here, values)) / step
        information = mass @ (score - mass @ score / mass.sum()) ** 2
        if not np.isfinite(information):
            raise Unsolved("the values that the statistic can take move with the unknown")
        return 1 / math.sqrt(max(information, 1))

    def risks(self, estimator: Function, positions: Array) -> Array:
        """An estimator's mean squared error at each position, by a fixed rule."""
        nodes = [_nodes(self.law(x), 2.5 * _DEPTH, 4 * _DEPTH, 0.75 * self.step) for x in positions]
        owner = np.repeat(np.arange(len(nodes)), [len(mass) for _, mass in nodes])
        values, mass = map(np.concatenate, zip(*nodes, strict=True))
        errors = self.error(estimator(values), self.target(positions)[owner])
        return sums_by(owner, (errors * np.sqrt(mass)) ** 2)

    def risks_of_baseline(self, positions: Array) -> Array:
        if self.baseline_risk:
            return self.baseline_risk(positions)
        return self.risks(self.baseline, positions)

    def likeliest(self, position: float) -> float:
        """The likeliest value of the statistic."""
        values, mass = _nodes(self.law(position), 0, 0, 1)
        return values[mass.argmax()]

    def tabulate(self, positions: Array) -> tuple[Array, Array]:
        """Values of the statistic that serve all these positions, and their log masses, a row a position."""
        laws = [self.law(x) for x in positions]
        first = laws[0]
        nodes = [_nodes(law, _DEPTH, _DEPTH, self.step)[0] for law in laws]
        if isinstance(first, Continuous):
            low, before, high = first.coordinate(np.array([values[[0, -2, -1]] for values in nodes])).T
            count = (high.max() - low.min()) / (high - before).min()
            _check_table_size(count * len(laws))
            values = first.value(np.linspace(low.min(), high.max(), int(count) + 2))
        else:
            values = np.unique(np.concatenate(nodes))
            _check_table_size(len(values) * len(laws))
        log_mass = np.array([_log_mass(law, values) for law in laws])
        if not np.allclose(np.exp(log_mass).sum(axis=1), 1, rtol=0, atol=1e-7):
            raise Unsolved("the statistic's laws differ too much in form to be summed over one grid")
        return values, log_mass


def sums_by(groups: np.ndarray, terms: Array) -> Array:
    return np.asarray(np.bincount(groups, terms), float)


def _check_table_size(cells: float) -> None:
    if not cells <= _MOST_CELLS:
        raise Unsolved("the statistic takes too many values over the truths that matter")


def standardised(law: Law) -> tuple[Law, float, float]:
    """A law, a shift and a scale that together give this one."""
    if isinstance(law, Gamma):
        return Gamma(law.shape), law.shift, law.scale
    if isinstance(law, Normal):
        return Normal(), law.mean, law.sd
    return law, 0.0, 1.0


@lru_cache(maxsize=64)
def _standard_nodes(law: Continuous, below: float, above: float, step: float) -> tuple[Array, Array]:
    low, high, lower, upper = law.at_depth(np.array([-below, above, -0.5, 0.5]))
    # A skewed law needs shorter steps than its spread suggests.
    width = step * upper * min(1, (upper / lower) ** 2)
    u = width * np.arange(math.floor(low / width), math.ceil(high / width) + 1)
    return law.value(u), width * np.exp(law.log_density(u))


def _nodes(law: Law, below: float, above: float, step: float) -> tuple[Array, Array]:
    """Values and masses: a discrete law's support, or the trapezoid rule, which converges geometrically here.

    The rule spans these falls of the log density either side of its peak, in steps of standard deviations.
    """
    if isinstance(law, Discrete):
        return law.support(max(below, above, _DEPTH))
    if not isinstance(law, Continuous):
        raise Unsolved("the statistic's law can only be sampled, and the solver needs its density")
    standard, shift, scale = standardised(law)
    values, mass = _standard_nodes(standard, below, above, step)
    return shift + scale * values, mass


def _log_density(law: Law, values: Array) -> Array:
    assert isinstance(law, Continuous | Discrete)
    return law.log_density(law.coordinate(values) if isinstance(law, Continuous) else values)


def _log_mass(law: Law, values: Array) -> Array:
    if isinstance(law, Continuous):  # the values are evenly spaced in the coordinate of any law of its kind
        u = law.coordinate(values)
        return law.log_density(u) + np.log((u[-1] - u[0]) / (len(u) - 1))
    return _log_density(law, values)
