"""Open the slice of a cube that `shrinkcube plot` or `shrinkcube table` asks for."""

from collections.abc import Sequence

import xarray as xr

from shrinkcube.cube.runs import locate_cube
from shrinkcube.cube.slicing import assignments, select
from shrinkcube.errors import UsageError, unknown_name


def open_slices(
    cube: str,
    words: Sequence[str],
    estimators: Sequence[str],
    measures: Sequence[str],
    study: str | None,
    method: str | None,
) -> list[xr.Dataset]:
    """The estimators named, at the levels that `words` name; by default, all that have one of the measures, if any.

    The baseline is left out of the default when only efficiencies are asked for, since its own is 1.
    """
    run, study, method = locate_cube(cube, study, method)
    for name in estimators:
        if name not in run.estimators(study):
            raise UsageError(f"{study}: " + unknown_name("estimator", name, run.estimators(study)))
    opened = [run.cube(study, method, name) for name in estimators or run.estimators(study)]
    groups = [group for group in opened if group is not None]
    offered = dict.fromkeys(str(name) for group in groups for name in group.data_vars)
    for measure in measures:
        if measure not in offered:
            raise UsageError(unknown_name("measure", measure, offered))
    if measures and not estimators:
        groups = [group for group in groups if any(measure in group for measure in measures)]
        if all(measure.endswith("efficiency") for measure in measures):
            groups = [
                group for group in groups if group.attrs["estimator"] != group.attrs["baseline"]
            ] or groups
    # An estimator that does not depend on a factor is the same at all its levels.
    levels = run.attrs(study, method)["config"]["studies"][study]["grid"]
    grid = xr.Dataset(coords=levels | {dim: group[dim].values for group in groups for dim in group.dims})
    chosen = select(grid, words)
    return [
        group.sel({dim: chosen[dim].values for dim in assignments(words) if dim in group.dims})
        for group in groups
    ]
