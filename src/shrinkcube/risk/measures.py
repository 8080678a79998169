"""What the engine takes the mean of. Every variable of a cube is such a mean, or the ratio of two."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.modelling.binding import FAILURE_SHARE, RISK
from shrinkcube.modelling.declared import Estimator
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.vectors import has_nan, is_packed


def relative_error(scope: Scope, estimator: Estimator) -> Array:
    """estimate ÷ truth - 1, always as a new array, which the caller may overwrite."""
    if estimator.selects_branch:
        # Each branch spans fewer factors than the whole, and the exponential is most of the cost.
        condition, *branches = (scope[name] for name in arguments(estimator.function))
        first, second = (np.expm1(branch - scope["log_truth"]) for branch in branches)
        return np.where(condition, first, second)
    if estimator.log:
        ratio = log_ratio(scope, estimator)
        return np.expm1(ratio, out=ratio) if isinstance(ratio, np.ndarray) else np.expm1(ratio)
    estimate, truth = scope[estimator.name], scope["truth"]
    return estimate - 1.0 if isinstance(truth, float) and truth == 1 else estimate / truth - 1.0


def plain_error(scope: Scope, estimator: Estimator) -> Array:
    """estimate - truth, always as a new array."""
    estimate, truth = scope[estimator.name], scope["truth"]
    if any(is_packed(x) or isinstance(x, tuple | list) for x in (estimate, truth)):
        raise ValueError("summaries need an estimate that is one number; give the study targets=[...]")
    return estimate - truth


def log_ratio(scope: Scope, estimator: Estimator) -> Array:
    """log(estimate ÷ truth); -inf for an estimate at or below 0."""
    if estimator.log:
        return scope[f"log_{estimator.name}"] - scope["log_truth"]
    return np.log(np.maximum(scope[estimator.name] / scope["truth"], 0.0))


@dataclass(frozen=True)
class Mean:
    """A measure whose mean is taken. Its value is its `argument`, or in a subclass a function `of` that."""

    variable: str
    argument: Callable[[Scope, Estimator], Array]
    efficiency: str | None = None  # the variable for the baseline's mean ÷ this one, if it is a loss
    factor: Factor | None = None
    # The key of the estimator's moments= that applies to it.
    moments: str = "error"

    # Whether it is a loss of the ratio of the estimate to the truth, which is never negative.
    relative = False
    # Whether no estimator can make it large.
    bounded = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the means of its `terms`."""
        return (self.variable,)

    def of(self, argument: Array) -> Array:
        return argument

    def terms(self, argument: Array) -> list[Array]:
        return [self.of(argument)]

    def growth(self, argument: Array) -> Array:
        """About the log of the measure where that is large, and near 0 elsewhere. It never overflows."""
        return np.log(np.hypot(1, argument))

    def weighted_terms(self, argument: Array, log_weight: Array) -> list[Array]:
        """The terms, times a weight that alone may underflow where they are huge."""
        root = np.exp(log_weight / 4)
        return [argument * root * root * root * root]


class Square(Mean):
    """Relative squared error. The mean of its argument is the bias."""

    relative = True

    @property
    def variables(self) -> tuple[str, ...]:
        return "rel_bias", self.variable

    def of(self, argument: Array) -> Array:
        return argument * argument

    def terms(self, argument: Array) -> list[Array]:
        return [argument, self.of(argument)]

    def growth(self, argument: Array) -> Array:
        return 2 * np.log(np.hypot(1, argument + 1))

    def weighted_terms(self, argument: Array, log_weight: Array) -> list[Array]:
        root = np.exp(log_weight / 4)
        scaled = argument * root * root
        return [scaled * root * root, scaled * scaled]


class ExponentialExcess(Mean):
    """The LINEX or entropy loss: exp(x) - x - 1 of its argument, to full relative precision near 0."""

    relative = True

    def of(self, argument: Array) -> Array:
        x = argument
        series = x * x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5 * (1 + x / 6))))
        return np.where(np.abs(x) < 0.005, series, np.where(np.isinf(x), np.inf, np.expm1(x) - x))

    def growth(self, argument: Array) -> Array:
        return np.where(argument > 600, argument, np.log1p(self.of(argument)))

    def weighted_terms(self, argument: Array, log_weight: Array) -> list[Array]:
        plain = self.of(argument) * np.exp(log_weight)
        return [np.where(argument > 40, np.exp(argument + log_weight), plain)]


class Chance(Mean):
    """A measure that is 0 or 1, so that its mean is a chance."""

    bounded = True


class _NonZero(Factor):
    def allows(self, value: float) -> bool:
        return value != 0 and super().allows(value)

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.domain += " without 0"


SQUARED = Square("rel_mse", relative_error, "efficiency")
# For the summaries of a study with a loss of its own, whose truth may be 0. It is no variable of a cube.
PLAIN = Square("squared error", plain_error, "its efficiency", moments="plain")
EXTRA_LOSSES = {
    "linex": ExponentialExcess(
        "linex_risk",
        lambda scope, estimator: scope["linex_a"] * relative_error(scope, estimator),
        "linex_efficiency",
        _NonZero("linex_a", [-1, 1], "[-100, 100]", "LINEX shape; above 0, overestimates cost more"),
        "linex",
    ),
    "entropy": ExponentialExcess(
        "entropy_risk",
        lambda scope, estimator: scope["entropy_q"] * log_ratio(scope, estimator),
        "entropy_efficiency",
        _NonZero("entropy_q", [-1, 1], "[-100, 100]", "entropy shape; above 0, overestimates cost more"),
        "entropy",
    ),
}
LOSS_FACTORS = {loss.factor.name: loss.factor for loss in EXTRA_LOSSES.values() if loss.factor}
FAILURE = Chance(FAILURE_SHARE, lambda scope, estimator: has_nan(scope[estimator.output]).astype(float))
# Set to 0 wherever a replicate does not count, its mean is the chance that one does.
COUNTED = Chance("the chance of counting", lambda *_: np.ones(()))
_BUILT_IN = {mean.variable: mean for mean in (SQUARED, PLAIN, *EXTRA_LOSSES.values(), FAILURE, COUNTED)}


@lru_cache(maxsize=256)
def _declared(name: str, efficiency: str | None) -> Mean:
    return Mean(name, lambda scope, estimator: scope[estimator.measures[name].output], efficiency)


def mean_named(study: Study, estimator: str, variable: str) -> Mean:
    """The measure whose mean is this variable of the estimator."""
    declared = study.estimators[estimator].measures.get(variable)
    if declared is None:
        return _BUILT_IN[variable]
    efficiency = "efficiency" if declared.renamed == RISK else f"{variable}_efficiency"
    return _declared(variable, efficiency if declared.loss else None)
