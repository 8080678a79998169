"""Reading correct values from a run's exact cubes, and saying why when the run does not hold them."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.audit.printed import CellLevels
from shrinkcube.catalog import builtin
from shrinkcube.cube.runs import Run
from shrinkcube.cube.slicing import position
from shrinkcube.levels import level_text
from shrinkcube.sweep.in_memory import risk_dataset
from shrinkcube.sweep.plan import CubePlan

if TYPE_CHECKING:
    import xarray as xr


class LeftOut(Exception):
    """The run lacks something that a table, figure or claim needs. The message says what."""


class Cubes:
    """The exact cubes of a run. A variable is named ESTIMATOR.VARIABLE.

    A selection gives each factor a level, a list of levels that must all be there, or a slice: the levels
    between two ends, both included. A factor on which the variable does not depend is passed over.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._groups: dict[tuple[str, str], xr.Dataset | None] = {}
        self._afresh: dict[frozenset[tuple[str, Any]], Cubes] = {}

    def afresh(self, levels: Mapping[str, Any]) -> "Cubes":
        """The run's studies computed in memory: at one level of these factors, and the paper's of the rest."""
        return self._afresh.setdefault(frozenset(levels.items()), _ComputedCubes(self._run, levels))

    def _load(self, study: str, estimator: str) -> "xr.Dataset | None":
        return self._run.cube(study, "exact", estimator)

    def _array(self, study: str, estimator: str, name: str) -> "xr.DataArray | None":
        if (study, estimator) not in self._groups:
            self._groups[study, estimator] = self._load(study, estimator)
        group = self._groups[study, estimator]
        return None if group is None else group[name]

    def _levels(self, study: str, estimator: str, name: str) -> Mapping[str, Any] | None:
        array = self._array(study, estimator, name)
        return None if array is None else {str(dim): array[dim].values for dim in array.dims}

    def levels(self, study: str, variable: str) -> dict[str, np.ndarray]:
        """The levels of each factor on which the variable depends."""
        estimator, name = variable.split(".")
        if study not in self._run.studies:
            raise LeftOut(f"the run does not include the study {study}")
        if "exact" not in self._run.methods(study):
            raise LeftOut(f"correct values come from the exact method, which the run lacks for {study}")
        if (levels := self._levels(study, estimator, name)) is None:
            raise LeftOut(f"the run does not include the estimator {estimator} of {study}")
        return {factor: np.asarray(values) for factor, values in levels.items()}

    def locate(self, study: str, variable: str, **selection: Any) -> dict[str, Any]:
        """The indices of a selection, by factor. This reads no value."""
        levels = self.levels(study, variable)
        return {x: _locate(x, levels[x], wanted) for x, wanted in selection.items() if x in levels}

    def select(self, study: str, variable: str, **selection: Any) -> "xr.DataArray":
        """A part of a variable, not yet read."""
        indices = self.locate(study, variable, **selection)
        array = self._array(study, *variable.split("."))
        assert array is not None
        return array.isel(indices)

    def read(self, study: str, variable: str, **selection: Any) -> "xr.DataArray":
        return self.select(study, variable, **selection).compute()

    def lookup(self, study: str, variable: str, **selection: Any) -> Callable[[CellLevels], float]:
        """A function from levels to the value there. Its small block is located now, and read on first use."""
        self.locate(study, variable, **selection)

        @cache
        def block() -> tuple[list[str], dict[tuple[Any, ...], float]]:
            array = self.read(study, variable, **selection)
            factors = [str(dim) for dim in array.dims]
            cells = itertools.product(*(selection[factor] for factor in factors))
            return factors, dict(zip(cells, array.values.ravel().tolist(), strict=True))

        return lambda at: block()[1][tuple(at[factor] for factor in block()[0])]


class _ComputedCubes(Cubes):
    def __init__(self, run: Run, levels: Mapping[str, Any]) -> None:
        super().__init__(run)
        self._given = levels

    def _load(self, study: str, estimator: str) -> "xr.Dataset | None":
        if super()._load(study, estimator) is None:
            return None
        return risk_dataset(builtin().study(study), estimator, self._given)


class PlannedCubes(Cubes):
    """The cubes that a run will have. Selections can be located in them, but not read."""

    def __init__(self, run: Run, plans: Iterable[CubePlan]) -> None:
        super().__init__(run)
        self._plans = {plan.study.name: plan for plan in plans if plan.method == "exact"}

    def _levels(self, study: str, estimator: str, name: str) -> Mapping[str, Any] | None:
        return self._plans[study].levels_by_measure(estimator).get(name)


def _locate(factor: str, levels: np.ndarray, wanted: Any) -> int | slice | list[int]:
    if isinstance(wanted, slice):
        low = -np.inf if wanted.start is None else wanted.start
        high = np.inf if wanted.stop is None else wanted.stop
        inside = np.flatnonzero((levels >= low) & (levels <= high))
        if not inside.size:
            raise LeftOut(f"the grid has no level of {factor} from {low:g} to {high:g}")
        return slice(inside[0], inside[-1] + 1)
    several = isinstance(wanted, list | tuple)
    found = [(level, position(levels, level)) for level in (wanted if several else [wanted])]
    if missing := [level_text(level) for level, at in found if at is None]:
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        raise LeftOut(f"the grid lacks {factor} = {', '.join(missing[:6])}{more}")
    indices = [at for _, at in found if at is not None]
    return indices if several else indices[0]
