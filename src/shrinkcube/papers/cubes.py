"""Reading correct values from a run's exact cubes, and saying why when the run does not hold them."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.cube.runs import Run
from shrinkcube.level_format import level_text
from shrinkcube.papers.printed import CellLevels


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

    def select(self, study: str, variable: str, **selection: Any) -> xr.DataArray:
        """A part of a variable, not yet read."""
        estimator, name = variable.split(".")
        if study not in self._run.studies:
            raise LeftOut(f"the run does not include the study {study}")
        if "exact" not in self._run.methods(study):
            raise LeftOut(f"correct values come from the exact method, which the run lacks for {study}")
        if (study, estimator) not in self._groups:
            self._groups[study, estimator] = self._run.cube(study, "exact", estimator)
        group = self._groups[study, estimator]
        if group is None:
            raise LeftOut(f"the run does not include the estimator {estimator} of {study}")
        array = group[name]
        wanted = {factor: levels for factor, levels in selection.items() if factor in array.dims}
        return array.isel({factor: _locate(array[factor], levels) for factor, levels in wanted.items()})

    def read(self, study: str, variable: str, **selection: Any) -> xr.DataArray:
        return self.select(study, variable, **selection).compute()

    def lookup(self, study: str, variable: str, **selection: Any) -> Callable[[CellLevels], float]:
        """Read a small block once, and return a function from levels to the value there."""
        array = self.read(study, variable, **selection)
        factors = [str(dim) for dim in array.dims]
        cells = itertools.product(*(selection[factor] for factor in factors))
        values = dict(zip(cells, array.values.ravel().tolist(), strict=True))
        return lambda at: values[tuple(at[factor] for factor in factors)]


def positions(levels: np.ndarray, level: Any) -> np.ndarray:
    """Where `level` is among `levels`. The slack lets 0.7142857143 stand for 5/7."""
    if isinstance(level, str):
        return np.flatnonzero(levels == level)
    exact = np.flatnonzero(levels == level)
    return exact if exact.size else np.flatnonzero(np.isclose(levels, level, rtol=1e-9, atol=0))


def _locate(coordinate: xr.DataArray, wanted: Any) -> int | slice | list[int]:
    levels, factor = coordinate.values, coordinate.name
    if isinstance(wanted, slice):
        low = -np.inf if wanted.start is None else wanted.start
        high = np.inf if wanted.stop is None else wanted.stop
        inside = np.flatnonzero((levels >= low) & (levels <= high))
        if not inside.size:
            raise LeftOut(f"the grid has no level of {factor} from {low:g} to {high:g}")
        return slice(inside[0], inside[-1] + 1)
    several = isinstance(wanted, list | tuple)
    found = [(level, positions(levels, level)) for level in (wanted if several else [wanted])]
    if missing := [level_text(level) for level, where in found if not where.size]:
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        raise LeftOut(f"the grid lacks {factor} = {', '.join(missing[:6])}{more}")
    indices = [int(where[0]) for _, where in found]
    return indices if several else indices[0]
