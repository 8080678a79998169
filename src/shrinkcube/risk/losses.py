"""Loss functions of the ratio of an estimate to the truth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from shrinkcube.models.factor import Factor
from shrinkcube.models.laws import Array
from shrinkcube.models.scope import Scope
from shrinkcube.models.spec import Estimator


def relative_error(scope: Scope, estimator: Estimator) -> Array:
    """estimate ÷ truth - 1, always as a new array, which the caller may overwrite."""
    if estimator.log:
        ratio = np.asarray(log_ratio(scope, estimator))
        return np.expm1(ratio, out=ratio)
    estimate, truth = scope[estimator.name], scope["truth"]
    return estimate - 1.0 if isinstance(truth, float) and truth == 1 else estimate / truth - 1.0


def log_ratio(scope: Scope, estimator: Estimator) -> Array:
    """log(estimate ÷ truth); -inf for an estimate at or below 0."""
    if estimator.log:
        return scope[f"log_{estimator.name}"] - scope["log_truth"]
    return np.log(np.maximum(scope[estimator.name] / scope["truth"], 0.0))


def _exponential_excess(x: Array) -> Array:
    """exp(x) - x - 1, to full relative precision near 0."""
    series = x * x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
    return np.where(np.abs(x) < 0.005, series, np.where(np.isinf(x), np.inf, np.expm1(x) - x))


@dataclass(frozen=True)
class Loss:
    name: str
    risk: str  # the cube's variable for the expected loss
    efficiency: str
    # The loss is the square of this, or exp(x) - x - 1 where the loss has a factor.
    argument: Callable[[Scope, Estimator], Array]
    factor: Factor | None = None

    def of(self, argument: Array) -> Array:
        return _exponential_excess(argument) if self.factor else argument * argument

    def growth(self, argument: Array) -> Array:
        """A logarithm that follows the loss's where that is large, stays near 0 elsewhere, and never overflows."""
        if self.factor:
            return np.where(argument > 600, argument, np.log1p(self.of(argument)))
        return 2 * np.log(np.hypot(1, argument + 1))

    def weighted_terms(self, argument: Array, log_weight: Array) -> list[Array]:
        """The error, if squared, and the loss, times a weight that alone may underflow as they overflow."""
        if self.factor:
            plain = self.of(argument) * np.exp(log_weight)
            return [np.where(argument > 40, np.exp(argument + log_weight), plain)]
        root = np.exp(log_weight / 4)
        scaled = argument * root * root
        return [scaled * root * root, scaled * scaled]


class _NonZero(Factor):
    def allows(self, value: float) -> bool:
        return value != 0 and super().allows(value)

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.domain += " without 0"


SQUARED = Loss("squared", "rel_mse", "efficiency", relative_error)
EXTRA_LOSSES = {
    "linex": Loss(
        "linex",
        "linex_risk",
        "linex_efficiency",
        lambda scope, estimator: scope["linex_a"] * relative_error(scope, estimator),
        _NonZero("linex_a", [-1, 1], "[-100, 100]", "LINEX shape; above 0, overestimates cost more"),
    ),
    "entropy": Loss(
        "entropy",
        "entropy_risk",
        "entropy_efficiency",
        lambda scope, estimator: scope["entropy_q"] * log_ratio(scope, estimator),
        _NonZero("entropy_q", [-1, 1], "[-100, 100]", "entropy shape; above 0, overestimates cost more"),
    ),
}
LOSSES = {"squared": SQUARED, **EXTRA_LOSSES}
LOSS_FACTORS = {loss.factor.name: loss.factor for loss in EXTRA_LOSSES.values() if loss.factor}
