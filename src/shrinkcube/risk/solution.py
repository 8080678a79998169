"""The best possible estimators of a user's own study, in that study's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.from_study import Scale, family_of, unknown_factor
from shrinkcube.optimal.rules import SolvedRule, checked_min_gain, minimax_rule, safe_rule
from shrinkcube.risk.certificate import Certificate, certify, exact_risks


@dataclass(frozen=True)
class Solution:
    """A best possible estimator. Call it with values of the statistic to get estimates.

    Attributes
    ----------
    certificate
        Its own `risk`, the `lower_bound` that no rival can beat, and the `gap` between them. A safe estimator's
        also has its `floor` and `least_gain`.
    """

    certificate: Certificate
    _rule: SolvedRule = field(repr=False)
    _scale: Scale = field(repr=False)

    def __call__(self, statistic: ArrayLike) -> Array:
        with np.errstate(all="ignore"):
            found = self._rule.estimate(np.asarray(statistic, float))
            return (np.exp(found) if self._rule.family.relative else found)[()]

    def risk(self, unknown: ArrayLike) -> Array:
        """The exact mean squared error at values of the unknown; relative, if the problem's errors are."""
        values = np.asarray(unknown, float)
        with np.errstate(all="ignore"):
            positions = self._scale.position(values.ravel())
        if np.isnan(positions).any():
            raise UsageError(f"{unknown!r} is outside the domain of the unknown")
        return exact_risks(self._rule.family, self._rule.estimate, positions).reshape(values.shape)[()]

    @property
    def prior(self) -> tuple[Array, Array]:
        """The values of the unknown, and their probabilities, from which the lower bound comes."""
        return self._scale.value(self._rule.positions), self._rule.weights / self._rule.weights.sum()


def _checked(value: Any, name: str, factor: Factor) -> float:
    if not (isinstance(value, Real) and math.isfinite(value) and factor.allows(float(value))):
        raise UsageError(
            f"{name} must be finite and in the domain of {factor.name}, {factor.domain}; not {value!r}"
        )
    return float(value)


def solve_minimax(
    study: Study, unknown: str, between: Sequence[float], relative: bool, levels: Mapping[str, Any]
) -> Solution:
    factor = unknown_factor(study, unknown)
    if np.shape(between) != (2,):
        raise UsageError(f"between takes the least and the greatest {unknown}, not {between!r}")
    low, high = sorted(_checked(end, "between", factor) for end in between)
    family, scale = family_of(study, unknown, (low + high) / 2, relative, levels)
    rule = minimax_rule(family, scale.clipped(low), scale.clipped(high))
    ends = scale.value(rule.checked[[0, -1]])
    if not np.allclose(ends, [low, high], rtol=1e-8, atol=0 if relative else 1e-8):
        raise UsageError(
            f"{unknown} from {low:g} to {high:g} spans more powers of ten than the solver can follow"
        )
    return Solution(certify(rule), rule, scale)


def solve_safe(
    study: Study, unknown: str, guess: float, min_gain: float, relative: bool, levels: Mapping[str, Any]
) -> Solution:
    centre = _checked(guess, "guess", unknown_factor(study, unknown))
    family, scale = family_of(study, unknown, centre, relative, levels)
    rule = safe_rule(family, checked_min_gain(min_gain, "min_gain"))
    return Solution(certify(rule), rule, scale)
