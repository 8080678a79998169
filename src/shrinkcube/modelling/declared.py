"""The functions that are declared on a study: estimators, measures and fits."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from shrinkcube.modelling.factor import Factor, check_name

Formula = Callable[..., Any]
F = TypeVar("F", bound=Formula)
Jumps = Formula | Mapping[str, Formula] | None


@dataclass(eq=False)
class Declared:
    """A function of a study's statistics and factors, with what its author has declared about it."""

    study: str
    function: Formula
    factors: tuple[Factor, ...] = ()
    jumps: Jumps = None
    # For "error" or a further loss, a function of factors: the order below which its moments exist.
    moments: Mapping[str, Formula] = field(default_factory=dict)
    plugin: bool = False
    # True if it gives a value where an argument has failed, False if it then fails too, None if it has not said.
    handles_failures: bool | None = None
    origin: str = ""  # the name of the plug-in file that defines it

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def output(self) -> str:
        """The name of the function's own value among the study's formulas."""
        return self.name

    @property
    def label(self) -> str:
        """What a message calls it."""
        return self.name

    @property
    def doc(self) -> str:
        return " ".join((self.function.__doc__ or "").strip().split("\n\n")[0].split())


@dataclass(eq=False)
class Measure(Declared):
    """A function of estimates, the truth and factors, whose mean is wanted. Made by the `measure` decorator."""

    # Whether less is better, so that it has an efficiency.
    loss: bool = False
    # In a bound study: the estimator that its argument `estimate` stands for.
    estimator: str = ""
    renamed: str = ""
    # Whether the function gives the two ends of an interval. In a bound study, this is one `part` of its measures.
    interval: bool = False
    part: str = ""

    @property
    def name(self) -> str:
        return self.renamed or self.function.__name__ + (self.part and f"_{self.part}")

    @property
    def ends(self) -> str:
        """For a part of an interval: the name of the formula that gives both ends."""
        return f"{self.estimator}_{self.function.__name__}"

    @property
    def output(self) -> str:
        return f"{self.name} of {self.estimator}"

    label = output

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


@dataclass(eq=False)
class Estimator(Declared):
    """A function of a study's statistic and factors. Made by the `estimator` decorator."""

    oracle: bool = False
    log: bool = False
    # Whether NaN is a failed fit, and no error.
    may_fail: bool = False
    # Whether a logarithm is just np.where of its three arguments, so that each branch's error can be formed alone.
    selects_branch: bool = False
    # Levels at which an estimator that is otherwise usable needs the truth.
    oracle_levels: Mapping[str, str] = field(default_factory=dict)
    # Relative error asked of the quadrature's own, pessimistic, estimate.
    tolerance: float = 1e-9
    # For one that a solver finds: the relative change in its risks that other rounding can make in the solution.
    solver_error: float = 0.0
    closed: Formula | None = None
    measures: dict[str, Measure] = field(default_factory=dict)

    @property
    def output(self) -> str:
        return f"log_{self.name}" if self.log else self.name

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        value = self.function(*args, **kwargs)
        return np.exp(value) if self.log else value

    def closed_form(self, formula: F) -> F:
        """Register a faster route to (rel_bias, rel_mse). Factors of the law reach it one at a time."""
        self.closed = formula
        return formula

    def measure(self, formula: Formula | None = None, *, handles_failures: bool | None = None) -> Any:
        """Register a measure of this estimator alone: the mean of `formula`, or its value if it takes no statistic."""
        if formula is None:
            return partial(self.measure, handles_failures=handles_failures)
        self.measures[formula.__name__] = Measure(self.study, formula, handles_failures=handles_failures)
        return formula

    def interval(
        self,
        formula: Formula | None = None,
        *,
        factors: Iterable[Factor] = (),
        jumps: Jumps = None,
        handles_failures: bool | None = None,
    ) -> Any:
        """Register a function that returns the two ends of an interval. The options are those of `measure`."""
        options: dict[str, Any] = {"jumps": jumps, "handles_failures": handles_failures}
        if formula is None:
            return partial(self.interval, factors=factors, **options)
        name = check_name("an interval", getattr(formula, "__name__", None))
        self.measures[name] = Measure(self.study, formula, tuple(factors), interval=True, **options)
        return formula


@dataclass(eq=False)
class Fit(Declared):
    """A function that turns a whole sample into a few numbers, and is evaluated once a sample.

    `Study.fit` makes one of a function of one sample. A derived quantity or an estimator that takes whole samples
    is a `vectorised` one.
    """

    # Its results' names among the study's formulas.
    outputs: tuple[str, ...] = ()
    vectorised: bool = False

    @property
    def output(self) -> str:
        return self.outputs[0]
