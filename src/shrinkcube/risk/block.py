"""A block of cells, split into those that share a law, and the result of computing it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product
from numbers import Real
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array, Dependent, Law, Replicates
from shrinkcube.laws.from_scipy import as_law
from shrinkcube.laws.standard import Constant
from shrinkcube.modelling.declared import Declared, Estimator
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.failures import has_failed
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import EVENT, REPLICATE, Study
from shrinkcube.modelling.vectors import has_nan
from shrinkcube.risk.diagnostics import (
    check_elementwise,
    check_targets,
    evaluated,
    one_cell,
    refuse_nan,
    reporting_errors,
    shape_of,
)
from shrinkcube.risk.groups import VariableGroup, inputs_of
from shrinkcube.risk.measures import PLAIN, Mean, mean_named
from shrinkcube.risk.streams import BLOCK, Streams

# Elements in one evaluation: enough to hide the cost of Python, few enough to stay in cache.
TILE = 65_536


@contextmanager
def quiet_arithmetic() -> Iterator[None]:
    """NumPy's settings for the engine: no warnings, since infinite and undefined results are dealt with by value."""
    with np.errstate(all="ignore"):
        # NumPy copies broadcast operands through its buffer when their rows are shorter than that.
        np.setbufsize(512)
        yield


@dataclass
class BlockResult:
    values: dict[str, Array]
    # For each variable, why its NaN cells are NaN.
    reasons: dict[str, set[str]] = field(default_factory=dict)
    # The largest estimated relative error of a sum or quadrature.
    error: float = 0.0
    # What a reader of these values should know, such as a pole that was left out.
    warnings: set[str] = field(default_factory=set)
    # A sentence on each failure and warning of the fits that were made for it in memory.
    fit_messages: list[str] = field(default_factory=list)

    def explain(self, reason: str, where: Any, *variables: str) -> None:
        if np.any(where):
            for name in variables:
                if name in self.values:
                    self.reasons.setdefault(name, set()).add(reason)


@dataclass
class LawCells:
    """The cells of a block that share the factors of the law."""

    study: Study
    group: VariableGroup
    index: tuple[int | slice, ...]  # where they lie in the block
    fixed: dict[str, Any]  # the factors of the law, and any statistic that is given, as scalars
    axes: dict[str, np.ndarray]  # the other factors' levels
    defined: np.ndarray
    laws: dict[str, Law | Dependent] = field(default_factory=dict)

    @property
    def estimator(self) -> Estimator:
        return self.study.estimators[self.group.estimator]

    @cached_property
    def mean(self) -> Mean:
        return mean_named(self.study, self.group.estimator, self.group.mean)

    @property
    def subject(self) -> Declared:
        """The function that errors and warnings name: a declared measure, or else the estimator."""
        return self.estimator.measures.get(self.group.mean, self.estimator)

    @cached_property
    def estimators(self) -> tuple[Estimator, ...]:
        """The estimators whose values the measure takes, or whose success it needs."""
        inputs = inputs_of(self.study, self.group.estimator, self.mean)
        return self.study.estimators_of([*inputs, *self.group.fits])

    @cached_property
    def functions(self) -> tuple[Declared, ...]:
        """The `estimators`, and then the measure if it is a declared one."""
        return self.estimators if self.subject is self.estimator else (*self.estimators, self.subject)

    @cached_property
    def plugin(self) -> bool:
        """Whether a user's code takes part, so that nothing about the values can be assumed."""
        return any(function.plugin for function in (self.estimator, *self.functions))

    @property
    def conditional(self) -> bool:
        """Whether some replicates do not count: those outside the study's event, and those with a failed fit."""
        return bool(self.group.fits or (self.group.statistics and self.study.conditions))

    @cached_property
    def common(self) -> tuple[str, ...]:
        """The formulas whose values are the same in all the cells."""
        return _common_formulas(self.study, tuple(self.fixed))

    @property
    def fitted(self) -> Replicates | None:
        """The replicates that have stored fits, if the measure reads any. No others can be evaluated."""
        return next((law for law in self.laws.values() if isinstance(law, Replicates)), None)

    def trial_draws(self, count: int) -> tuple[int, int]:
        """A seed and a number of replicates with which to try the functions: so many, or those that were fitted."""
        return (self.fitted.seed, self.fitted.count) if self.fitted else (0, count)

    def streams(self, seed: int, *, check: bool = True) -> Streams:
        return Streams(self.study, self.estimator, self.fixed, self.laws, seed, check)

    @property
    def baseline(self) -> "LawCells | None":
        """The same cells under the study's baseline, if the variable group compares with it."""
        if self.mean.efficiency not in self.group.measures:
            return None
        return replace(self, group=replace(self.group, estimator=self.study.baseline))

    def only(self, chosen: np.ndarray) -> "LawCells":
        """The defined cells for which `chosen` is true."""
        defined = self.defined.copy()
        defined[self.defined] = chosen
        return replace(self, defined=defined)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def grid(self, tile: tuple[slice, ...] | None = None, trailing: int = 0) -> dict[str, Any]:
        """The factors as arrays that broadcast, with `trailing` further axes for a statistic."""
        values = dict(self.fixed)
        for axis, (name, levels) in enumerate(self.axes.items()):
            shape = [1] * (len(self.axes) + trailing)
            shape[axis] = -1
            values[name] = (levels[tile[axis]] if tile else levels).reshape(shape)
        return values

    def columns(self) -> dict[str, np.ndarray]:
        """The factors that the law does not use, each as a flat array over the defined cells."""
        grid = self.grid()
        return {name: np.broadcast_to(grid[name], self.shape)[self.defined] for name in self.axes}

    def tiles(self, points: int) -> list[tuple[slice, ...]]:
        """Cut the cells into tiles that fit in cache. Near-cubes share an estimator's terms along every axis."""
        counts = [1] * len(self.shape)
        while True:
            sides = [-(-size // count) for size, count in zip(self.shape, counts, strict=True)]
            if math.prod(sides) <= max(3 * TILE // points, 1):
                break
            longest = sides.index(max(sides))
            counts[longest] = -(-self.shape[longest] // (max(sides) - 1 - max(sides) // 8))
        cuts = [[size * i // n for i in range(n + 1)] for size, n in zip(self.shape, counts, strict=True)]
        return list(product(*([slice(a, b) for a, b in pairwise(edges)] for edges in cuts)))

    def evaluate(
        self, values: dict[str, Any], known: Mapping[str, Any] | None = None
    ) -> tuple[Array, Any, Scope]:
        """The argument of the measure, whether each value counts, and all that was computed on the way.

        Where a value does not count the argument is 0, and so is every term.
        """
        study, subject = self.study, self.subject
        scope = Scope(study.formulas, {**known, **values} if known else values)
        for function in self.functions:
            scope = evaluated(study, function, values, scope)
        with reporting_errors(study, subject, values):
            return *self.measured(scope), scope

    def measured(self, scope: Scope) -> tuple[Array, Any]:
        """The argument of the measure and whether each value counts, by operations that can be traced."""
        study = self.study
        argument, counts = self.mean.argument(scope, self.estimator), np.asarray(True)
        if (
            self.plugin
            and self.mean.efficiency
            and self.subject is not self.estimator
            and not self.subject.handles_failures
        ):
            # A comparison in a user's loss would hide an estimate that is NaN.
            for estimator in self.estimators:
                argument = np.where(has_nan(scope[estimator.output]), np.nan, argument)
        if self.conditional:
            if study.conditions and self.group.statistics:
                counts = np.not_equal(scope[EVENT], 0)
            for name in self.group.fits:
                counts = counts & ~has_failed(study, scope, name)
            argument = np.where(counts, argument, 0.0)
        return argument, counts

    def replicates(self, seed: int, count: int) -> Iterator[tuple[slice, Array, Any]]:
        """For a few defined cells and draws at a time: those cells, the argument as [cell, draw], and what counts."""
        columns, cells = self.columns(), range(int(self.defined.sum()))
        for numbers, draws in self.streams(seed).counted(count):
            block = DrawBlock(self, {name: x[None] for name, x in draws.items()})
            for some in (slice(start, start + TILE // BLOCK) for start in cells[:: TILE // BLOCK]):
                grid = {**self.fixed, **{name: x[some, None] for name, x in columns.items()}}
                argument, counts = block.evaluate(self, grid)
                yield some, np.broadcast_to(argument, (len(cells[some]), len(numbers))), counts

    def argument(self, values: dict[str, Any]) -> Array:
        return self.evaluate(values)[0]

    def terms(self, values: dict[str, Any]) -> list[Array]:
        """What is averaged over the statistic: the error and its square, or another measure."""
        return self.mean.terms(self.argument(values))

    def refuse_nan(self, values: dict[str, Any], bad: Any) -> None:
        """Raise if any value is `bad`, and name the first function that is NaN there."""
        if np.any(bad):
            scope = self.evaluate(values)[2]
            for estimator in self.estimators:
                if np.any(own := bad & has_nan(scope[estimator.output])):
                    self._refuse_stored_nan(estimator, values, own)
                    refuse_nan(self.study, estimator, values, own)
            refuse_nan(self.study, self.subject, values, bad)

    def _refuse_stored_nan(self, estimator: Estimator, values: dict[str, Any], bad: Any) -> None:
        """Draw again the sample whose stored estimate is NaN, so that the error can show it and the line at fault."""
        if not (self.fitted and (study := self.study.without_stored_fits) and not study.fits):
            return
        cell = one_cell(values, tuple(np.argwhere(np.broadcast_to(bad, shape_of(values)))[0]))
        number, scope = cell.pop(REPLICATE), Scope(study.formulas, self.fixed)
        laws = {
            name: law_of(study, name, self.fixed, scope) for name in study.statistics_of([estimator.output])
        }
        streams = Streams(study, estimator, self.fixed, laws, self.fitted.seed)
        for numbers, draws in streams.numbered(number // BLOCK, self.fitted.count):
            if number in numbers:
                refuse_nan(
                    study, estimator, cell | {name: x[numbers == number] for name, x in draws.items()}, True
                )


@lru_cache(maxsize=64)
def _common_formulas(study: Study, fixed: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in study.formulas if set(study.factors_of([name])) <= set(fixed))


class DrawBlock:
    """Some draws, and what has been computed from them alone, such as a fit, which all their cells share."""

    def __init__(self, cells: LawCells, draws: dict[str, Any]) -> None:
        self.draws, self._names = draws, cells.common
        self._known: dict[str, Any] = {}

    def evaluate(self, cells: LawCells, grid: dict[str, Any]) -> tuple[Array, Any]:
        argument, counts, scope = cells.evaluate({**grid, **self.draws}, self._known)
        self._known |= {name: scope[name] for name in self._names if name in scope}
        return argument, counts


def law_of(study: Study, name: str, fixed: dict[str, Any], scope: Scope) -> Law | Dependent:
    formula, what = study.law[name], f"the law of {name}"
    inputs = tuple(argument for argument in arguments(formula) if study.statistics_of([argument]))
    if not inputs:
        return as_law(scope.call(formula), what)

    def given(earlier: Mapping[str, Any]) -> Law:
        found = Scope(study.formulas, {**fixed, **earlier}).call(formula)
        law = Constant(float(found)) if isinstance(found, Real) else as_law(found, what)
        if law.length:
            raise TypeError(
                "a whole sample cannot depend on a statistic; draw it alone, and scale it in a derived value"
            )
        return law

    return Dependent(inputs, given)


def cells_by_law(
    study: Study, group: VariableGroup, levels: Levels, result: BlockResult, *, check: bool = True
) -> Iterator[LawCells]:
    """Yield the cells of each law, for the caller to fill in. Undefined cells end up NaN, with a reason."""
    of_law = study.fixed_factors
    arrays = {
        name: np.array(levels[name], dtype=str if isinstance(levels[name][0], str) else float)
        for name in group.dims
    }
    axes = {name: values for name, values in arrays.items() if name not in of_law}
    rules = [rule for rule in study.undefined_in(group.dims) if group.name not in rule.spares]
    checked = not check
    indices: list[Any] = [range(len(arrays[n])) if n in of_law else [slice(None)] for n in group.dims]
    for index in product(*indices):
        fixed = {name: arrays[name][i] for name, i in zip(group.dims, index, strict=True) if name in of_law}
        everywhere = np.ones(tuple(map(len, axes.values())), dtype=bool)
        cells = LawCells(study, group, index, fixed, axes, everywhere)
        scope = Scope(study.formulas, cells.grid())
        with reporting_errors(study, cells.estimator, cells.grid()):
            for rule in rules:
                hit = cells.defined.any() and np.asarray(scope.call(rule.when), bool) & cells.defined
                if np.any(hit):
                    result.explain(rule.reason, True, *result.values)
                    cells.defined = np.asarray(cells.defined & ~hit)
            any_defined = cells.defined.any()
            cells.laws = {name: law_of(study, name, fixed, scope) for name in group.statistics if any_defined}
            is_ratio = cells.mean.relative and cells.mean is not PLAIN
            if study.plugin and is_ratio and any_defined and not study.logged_truth:
                truth = np.asarray(scope["truth"], dtype=float)
                if np.any((~np.isfinite(truth) | (truth == 0)) & cells.defined):
                    raise ValueError(
                        "the truth is 0 or not finite, and risks are relative to it; give the study a loss="
                    )
        if any_defined:
            checked = checked or _check_user_functions(cells)
            yield cells
        if not cells.defined.all():
            for values in result.values.values():
                values[index] = np.where(cells.defined, values[index], np.nan)


def _check_user_functions(cells: LawCells) -> bool:
    """Check on a few draws that a user's functions work element by element. False if no draw is in the event."""
    if not (cells.plugin and cells.functions and (cells.laws or cells.mean.relative)):
        return True
    chosen = {name: x[np.linspace(0, len(x) - 1, 3).astype(int), None] for name, x in cells.columns().items()}
    seed, count = cells.trial_draws(41)
    draws = next(cells.streams(seed, check=False).blocks(count), None)
    if draws is None:
        return False
    values = {**cells.fixed, **chosen, **{name: x[None, :41] for name, x in draws.items()}}
    for function in cells.functions:
        if function.plugin:
            check_elementwise(cells.study, function, values)
            check_targets(cells.study, function, values)
    return True


def empty_result(group: VariableGroup, levels: Levels, method: str) -> BlockResult:
    shape = tuple(len(levels[name]) for name in group.dims)
    return BlockResult({name: np.empty(shape) for name in group.variables(method)})
