"""What a lifetime model is: a fitted distribution, with intervals for what follows from it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.intervals import GIVEN, ONE_SIDED, Interval
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample


class NoEstimate(UsageError):
    """The model's likelihood has no peak for this sample."""


@dataclass(frozen=True)
class Asked:
    """What is wanted beside a model's parameters."""

    at: float | None = None
    """The mission time of a reliability."""
    percent: float | None = None
    """The percentage failed at the B life."""
    one_sided: bool = False

    @property
    def quantities(self) -> list[str]:
        return [name for name, given in (("reliability", self.at), ("b_life", self.percent)) if given]

    @property
    def hazard(self) -> float:
        """The cumulative hazard at the B life."""
        assert self.percent
        return -math.log1p(-self.percent / 100)


@dataclass(frozen=True)
class Life:
    """A Weibull distribution that begins at `location`. Every model's fit is one; the exponential has shape 1."""

    shape: float
    scale: Any
    location: float = 0.0

    @np.errstate(all="ignore")
    def hazard(self, age: Any) -> Any:
        """The cumulative hazard."""
        return (np.maximum(age - self.location, 0) / self.scale) ** self.shape

    @np.errstate(all="ignore")
    def age(self, hazard: float) -> Any:
        """The age at which the cumulative hazard is reached."""
        return self.location + self.scale * np.power(hazard, 1 / self.shape)

    @np.errstate(all="ignore")
    def value(self, quantity: str, asked: Asked) -> Any:
        return {
            "mean": lambda: self.location + self.scale * math.gamma(1 + 1 / self.shape),
            "rate": lambda: np.divide(1, self.scale),
            "reliability": lambda: np.exp(-self.hazard(asked.at)),
            "b_life": lambda: self.age(asked.hazard),
        }.get(quantity, lambda: getattr(self, quantity))()

    @np.errstate(all="ignore")
    def scaled_to(self, quantity: str, value: Any, asked: Asked) -> "Life":
        """The distribution of this shape and location whose mean, rate, scale or reliability has the value."""
        unit = replace(self, scale=1.0)
        scale = {
            "mean": lambda: (value - self.location) / math.gamma(1 + 1 / self.shape),
            "rate": lambda: np.divide(1, value),
            "reliability": lambda: (unit.hazard(asked.at) / np.abs(np.log(value))) ** (1 / self.shape),
            "scale": lambda: value,
        }[quantity]()
        return replace(self, scale=scale)


class Model(ABC):
    """A lifetime model, fitted to a sample by maximum likelihood. Making one raises `NoEstimate` if there is none."""

    name: ClassVar[str]
    quantities: ClassVar[tuple[str, ...]]
    """What is always reported."""
    main_quantity: ClassVar[str] = "mean"
    guesses: ClassVar[dict[str, str]]
    """For each guess that the model can use, the quantity that it is a guess of."""
    life: Life
    """The fitted distribution. Without a failure its scale is infinite, and is not reported."""

    def __init__(self, sample: Sample, confidence: float, *given: Any) -> None:
        """`given` is what is known beforehand: the model's further arguments."""
        self.sample, self.confidence, self._given = sample, confidence, given

    @abstractmethod
    def interval(self, quantity: str, asked: Asked) -> Interval:
        """The confidence interval for one of `quantities`, the reliability or the B life."""

    def check(self) -> tuple[Fit | None, list[str]]:
        """The fit of a wider model by which this one is judged, if it is to be shown, and any warnings."""
        return None, []

    @cached_property
    def _for_bounds(self) -> "Model":
        """The model whose intervals leave the whole of 1 - confidence beyond each end."""
        return type(self)(self.sample, 2 * self.confidence - 1, *self._given)

    def bound(self, quantity: str, asked: Asked) -> Interval:
        """The one-sided bound on the side of a short life: an upper one for a rate, and else a lower one."""
        is_one_sided = quantity == "location" or not self.sample.failures
        found = (self if is_one_sided else self._for_bounds).interval(quantity, asked)
        if found.method == GIVEN:
            return found
        open_end = (
            {"low": 0.0} if quantity == "rate" else {"high": 1.0 if quantity == "reliability" else math.inf}
        )
        return replace(found, method=ONE_SIDED, **open_end)  # type: ignore[arg-type]

    def fit(self, asked: Asked) -> Fit:
        names = [*self.quantities, *asked.quantities]
        intervals = {name: (self.bound if asked.one_sided else self.interval)(name, asked) for name in names}
        known = [name for name in names if self.sample.failures or name == "shape"]
        return Fit(
            self.confidence, intervals, **{name: float(self.life.value(name, asked)) for name in known}
        )
