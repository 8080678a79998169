"""A block of cells, visited one law at a time, and what computing it yields."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from shrinkcube.models.factor import Levels
from shrinkcube.models.laws import Array, Law
from shrinkcube.models.scope import Scope, arguments
from shrinkcube.models.spec import Estimator, Study
from shrinkcube.risk.diagnostics import (
    blamed,
    check_elementwise,
    evaluated,
    sampler_blamed,
)
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.losses import LOSSES, Loss

# Elements in one evaluation: enough to hide the cost of Python, few enough to stay in cache.
TILE = 65_536


@contextmanager
def arithmetic() -> Iterator[None]:
    """NumPy's settings for the engine: no warnings, since infinite and undefined results are dealt with by value."""
    with np.errstate(all="ignore"):
        # NumPy copies broadcast operands through its buffer when their rows are shorter than that.
        np.setbufsize(512)
        yield


@dataclass
class Result:
    values: dict[str, Array]
    # For each variable, why its NaN cells are NaN.
    reasons: dict[str, set[str]] = field(default_factory=dict)
    # The largest estimated relative error of a sum or quadrature.
    error: float = 0.0
    # What a reader of these values should know, such as a pole that was left out.
    warnings: set[str] = field(default_factory=set)

    def explain(self, reason: str, where: Any, *variables: str) -> None:
        if np.any(where):
            for name in variables:
                if name in self.values:
                    self.reasons.setdefault(name, set()).add(reason)


@dataclass
class DistributionCells:
    """The cells of a block that share the factors of the law."""

    study: Study
    group: VariableGroup
    index: tuple[int | slice, ...]  # where they lie in the block
    fixed: dict[str, Any]  # the factors of the law, as scalars
    axes: dict[str, np.ndarray]  # the other factors' levels
    defined: np.ndarray
    laws: dict[str, Law] = field(default_factory=dict)

    @property
    def estimator(self) -> Estimator:
        return self.study.estimators[self.group.estimator]

    @property
    def loss(self) -> Loss | None:
        return LOSSES[self.group.loss] if self.group.loss else None

    @property
    def baseline(self) -> "DistributionCells | None":
        """The same cells under the study's baseline, if the variable group compares with it."""
        if self.loss is None or self.loss.efficiency not in self.group.measures:
            return None
        return replace(self, group=replace(self.group, estimator=self.study.baseline))

    def only(self, chosen: np.ndarray) -> "DistributionCells":
        """Those of the defined cells where `chosen` is true."""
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
        """The other factors of the defined cells, flat."""
        grid = self.grid()
        return {name: np.broadcast_to(grid[name], self.shape)[self.defined] for name in self.axes}

    def tiles(self, points: int) -> list[tuple[slice, ...]]:
        """Tiles of like sides, which let an estimator's terms be shared along every axis."""
        counts = [1] * len(self.shape)
        while True:
            sides = [-(-size // count) for size, count in zip(self.shape, counts, strict=True)]
            if math.prod(sides) <= max(3 * TILE // points, 1):
                break
            longest = sides.index(max(sides))
            counts[longest] = -(-self.shape[longest] // (max(sides) - 1 - max(sides) // 8))
        cuts = [[size * i // n for i in range(n + 1)] for size, n in zip(self.shape, counts, strict=True)]
        return list(product(*([slice(a, b) for a, b in pairwise(each)] for each in cuts)))

    def argument(self, values: dict[str, Any]) -> Array:
        """The argument of the loss, or the value of a further measure."""
        scope = evaluated(self.study, self.estimator, values)
        with blamed(self.study, self.estimator, values):
            if self.loss is None:
                return np.asarray(scope.call(self.estimator.measures[self.group.name]), dtype=float)
            return self.loss.argument(scope, self.estimator)

    def terms(self, values: dict[str, Any]) -> list[Array]:
        """What is averaged over the statistic: the error and its square, another loss, or a measure."""
        argument = self.argument(values)
        if self.loss is None:
            return [argument]
        loss = self.loss.of(argument)
        return [loss] if self.loss.factor else [argument, loss]


def visit(study: Study, group: VariableGroup, levels: Levels, result: Result) -> Iterator[DistributionCells]:
    """Each law's defined cells. The caller fills them in; the undefined ones end up NaN, with a reason."""
    of_law = study.factors_of(study.law)
    arrays = {
        name: np.array(levels[name], dtype=str if isinstance(levels[name][0], str) else float)
        for name in group.dims
    }
    axes = {name: values for name, values in arrays.items() if name not in of_law}
    rules = [
        (rule, set(needs) <= set(of_law))
        for rule in study.undefined
        if set(needs := study.factors_of(arguments(rule.when))) <= set(group.dims)
        and group.name not in rule.spares
    ]
    rules.sort(key=lambda pair: not pair[1])
    vetted = not (study.estimators[group.estimator].plugin and group.loss)
    places: list[Any] = [range(len(arrays[n])) if n in of_law else [slice(None)] for n in group.dims]
    for index in product(*places):
        fixed = {name: arrays[name][i] for name, i in zip(group.dims, index, strict=True) if name in of_law}
        everywhere = np.ones(tuple(map(len, axes.values())), dtype=bool)
        cells = DistributionCells(study, group, index, fixed, axes, everywhere)
        scope = Scope(study.formulas, cells.grid())
        with blamed(study, cells.estimator, cells.grid()):
            for rule, _ in rules:
                if cells.defined.any() and np.any(
                    hit := np.asarray(scope.call(rule.when), bool) & cells.defined
                ):
                    result.explain(rule.reason, True, *result.values)
                    cells.defined = np.asarray(cells.defined & ~hit)
            some = cells.defined.any()
            cells.laws = {name: scope.call(study.law[name]) for name in group.statistics if some}
            if study.plugin and group.loss and some and not study.logged_truth:
                truth = np.asarray(scope["truth"], dtype=float)
                if np.any((~np.isfinite(truth) | (truth == 0)) & cells.defined):
                    raise ValueError("the truth is 0 or not finite, and risks are relative to it")
            for name, law in cells.laws.items():
                if not isinstance(law, Law):
                    raise TypeError(f"the law of {name} must be a law such as Gamma(r), not {law!r}")
        if some:
            if not vetted:
                vetted = _vet(cells)
            yield cells
        if not cells.defined.all():
            for values in result.values.values():
                values[index] = np.where(cells.defined, values[index], np.nan)


def _vet(cells: DistributionCells) -> bool:
    rng = np.random.default_rng(0)
    chosen = {name: x[np.linspace(0, len(x) - 1, 3).astype(int), None] for name, x in cells.columns().items()}
    draws = {}
    for name, law in cells.laws.items():
        with sampler_blamed(cells.study, cells.estimator, name, cells.fixed):
            draws[name] = law.draw(rng, 41)[None]
    check_elementwise(cells.study, cells.estimator, {**cells.fixed, **chosen, **draws})
    return True


def blank(group: VariableGroup, levels: Levels, method: str) -> Result:
    shape = tuple(len(levels[name]) for name in group.dims)
    return Result({name: np.empty(shape) for name in group.variables(method)})
