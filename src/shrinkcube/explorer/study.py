"""The cubes of one study in a run, opened but not read."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import xarray as xr

from shrinkcube.catalog import default_view
from shrinkcube.cube.dataset import open_group
from shrinkcube.cube.kinds import STANDARD_ERROR, kind_of
from shrinkcube.cube.runs import OtherCube, Run, current_cube
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.stored import NoCube


class StudyCubes:
    """What a study offers to look at. `methods` are those whose cubes are finished, the exact one first."""

    def __init__(self, run: Run, name: str) -> None:
        self.name = name
        # The first cube must be there. A run that is still going may lack the second, or have an earlier config's.
        first, *others = run.methods(name)
        cubes = {first: current_cube(run, name, first)}
        for method in others:
            with suppress(NoCube, OtherCube):
                cubes[method] = current_cube(run, name, method)
        self._cubes = dict(sorted(cubes.items()))
        self.methods = list(self._cubes)
        check = read_json(run.files, f"checks/{name}.json") if len(cubes) > 1 else None
        failed = isinstance(check, dict) and check.get("passed") is False
        self.cautions = [f"The cross-check failed. {check.get('summary')}"] if failed else []  # type: ignore[union-attr]
        self.default_view = default_view(name, plugin=name in run.own_studies)
        self.title: str = cubes[first].attrs["title"] or name
        self.group = cache(lambda method, estimator: open_group(cubes[method], estimator))
        self.estimators = cubes[first].estimators
        attrs = self.main(self.estimators[0]).attrs
        self.baseline: str = attrs["baseline"]
        self.guess_axes: list[str] = attrs["guess_axes"]

    def main(self, estimator: str) -> xr.Dataset:
        """An estimator's exact values, or its simulated ones where the run has no others."""
        return self.group(self.methods[0], estimator)

    def having(self, measure: str) -> list[str]:
        return [name for name in self.estimators if measure in self.main(name).data_vars]

    @property
    def measures(self) -> list[str]:
        """Every estimator's measures, without their standard errors."""
        names = dict.fromkeys(str(name) for estimator in self.estimators for name in self.main(estimator))
        return [name for name in names if self.kind(name) != STANDARD_ERROR]

    def kind(self, measure: str) -> str:
        return kind_of(self.main(self.having(measure)[0]).attrs, measure)

    def methods_for(self, estimators: Iterable[str], measure: str) -> list[str]:
        return [
            method
            for method, cube in self._cubes.items()
            if all(measure in cube.measures(name) for name in estimators)
        ]

    def factors(self, estimators: Iterable[str], measure: str) -> dict[str, xr.DataArray]:
        """The levels of each factor on which the measure depends, for any of these estimators."""
        arrays = [self.main(name)[measure] for name in estimators]
        found = {str(dim): array[dim] for array in arrays for dim in array.dims}
        return {name: found[name] for name in self._cubes[self.methods[0]].asked["grid"] if name in found}
