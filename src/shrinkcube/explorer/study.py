"""The cubes of one study in a run, opened but not read."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import xarray as xr

from shrinkcube.catalog import default_view
from shrinkcube.cube.dataset import open_group
from shrinkcube.cube.kinds import STANDARD_ERROR, kind_of
from shrinkcube.cube.runs import OtherCube, Run, current_cube
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.staleness import stale_warning
from shrinkcube.cube.stored import NoCube
from shrinkcube.modelling.intervals import intervals_among


class StudyCubes:
    """What a study offers to look at. `methods` are those whose cubes are finished, the exact one first."""

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name = run, name
        # The first cube must be there. A run that is still going may lack the second, or have an earlier config's.
        first, *others = run.methods(name)
        cubes = {first: current_cube(run, name, first)}
        for method in others:
            with suppress(NoCube, OtherCube):
                cubes[method] = current_cube(run, name, method)
        self.stored = dict(sorted(cubes.items()))
        self.methods = list(self.stored)
        check = read_json(run.files, f"checks/{name}.json") if len(cubes) > 1 else None
        failed = isinstance(check, dict) and check.get("passed") is False
        self.cautions = [f"The cross-check failed. {check.get('summary')}"] if failed else []  # type: ignore[union-attr]
        stale = filter(None, (stale_warning(run, name, method) for method in cubes))
        self.cautions += [f"Warning: {warning}." for warning in stale]
        self.default_view = default_view(name, plugin=name in run.own_studies)
        self.title: str = cubes[first].attrs["title"] or name
        self.group = cache(lambda method, estimator: open_group(cubes[method], estimator))
        self._measures = cache(lambda method, estimator: cubes[method].measures(estimator))
        self.estimators = cubes[first].estimators
        attrs = self.main(self.estimators[0]).attrs
        self.baseline: str = attrs["baseline"]
        self.guess_axes: list[str] = attrs["guess_axes"]
        # The designs that the config lists, if it is not a full grid.
        self._rows: list[dict[str, Any]] = attrs.get("rows") or []

    def main(self, estimator: str, measure: str = "efficiency") -> xr.Dataset:
        """An estimator's exact values, or its simulated ones where the run has no others of this measure."""
        return self.group(self.methods_for([estimator], measure)[0], estimator)

    def having(self, measure: str) -> list[str]:
        return [name for name in self.estimators if self.methods_for([name], measure)]

    @cached_property
    def measures(self) -> list[str]:
        """Every estimator's measures, without their standard errors."""
        cubes = self.stored.values()
        names = dict.fromkeys(name for cube in cubes for x in self.estimators for name in cube.measures(x))
        return [name for name in names if self.kind(name) != STANDARD_ERROR]

    def attrs(self, measure: str) -> dict[str, Any]:
        """The attributes of the first estimator that has the measure."""
        first = self.having(measure)[0]
        return self.stored[self.methods_for([first], measure)[0]].attributes(first)

    def kind(self, measure: str) -> str:
        return kind_of(self.attrs(measure), measure)

    def coverages(self, estimator: str) -> list[str]:
        """The coverage of each of the estimator's intervals."""
        own = [name for name in self.measures if self.methods_for([estimator], name)]
        return [f"{name}_coverage" for name in intervals_among(own)]

    def rows_in(self, factors: Collection[str]) -> list[dict[str, Any]]:
        """Each of the config's rows, with the levels of these factors alone."""
        return [{name: row[name] for name in row if name in factors} for row in self._rows]

    def methods_for(self, estimators: Iterable[str], measure: str) -> list[str]:
        return [
            method
            for method in self.methods
            if all(measure in self._measures(method, name) for name in estimators)
        ]

    def factors(self, variables: Iterable[tuple[str, str]]) -> dict[str, xr.DataArray]:
        """The levels of each factor on which any of these variables depends. Each is an estimator and a measure."""
        arrays = [self.main(name, measure)[measure] for name, measure in variables]
        found = {str(dim): array[dim] for array in arrays for dim in array.dims}
        grid = [name for cube in self.stored.values() for name in cube.asked["grid"]]
        return {name: found[name] for name in grid if name in found}
