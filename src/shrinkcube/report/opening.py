"""What opens the report of a user's own study: its design, replicates, failures, tables and replicates' pictures."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from shrinkcube.cube.format import FITS
from shrinkcube.cube.precision import precision_notes
from shrinkcube.cube.runs import Run
from shrinkcube.cube.slicing import nearest
from shrinkcube.files import write_file
from shrinkcube.fitting.messages import sentence
from shrinkcube.levels import spread
from shrinkcube.modelling.factor import TARGET
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.render.formats import FIGURE_FORMATS, files_by_format
from shrinkcube.render.labels import listed
from shrinkcube.render.replicates import MAX_PANELS, draw_replicates, replicates_of
from shrinkcube.render.side_by_side import estimator_table, usual_measures
from shrinkcube.render.style import house_style, save_figure
from shrinkcube.render.tables import Table
from shrinkcube.report.figure_list import index_file
from shrinkcube.risk.groups import MEDIANS

Json = dict[str, Any]
Groups = Mapping[str, Mapping[str, xr.Dataset]]
_ROWS = 120


def facts(run: Run, study: str) -> Json:
    """Sentences on the study's replicates, and on its fits' failures and warnings."""
    simulated = "simulated" in run.methods(study)
    found: Json = {
        "precision": precision_notes(run.stored(study, "simulated")) if simulated else [],
        "failures": [],
    }
    for name in run.stored(study, FITS).estimators if study in run.fits else ():
        if not (fit := run.stored(study, FITS).attributes(name))["vectorised"]:
            said = [sentence(name, message, fit["samples"]) for message in fit["messages"]]
            found["failures"] += said or [f"{name} neither failed nor warned in {fit['samples']:,} samples"]
    return found


def opening_table(groups: Groups, measures: Sequence[str]) -> Table:
    """The estimators side by side, at fewer levels if the grid is large. By default it has the usual measures."""
    first = next(iter(groups.values()))
    # Exact values are better, but have no medians.
    simulated = not measures and "simulated" in first and any(name in first["simulated"] for name in MEDIANS)
    datasets = [cubes["simulated"] if simulated else next(iter(cubes.values())) for cubes in groups.values()]
    measures = measures or usual_measures(datasets[0])
    shown = [data[name] for data in datasets for name in measures if name in data]
    grid = xr.Dataset(coords={dim: x[dim] for x in shown for dim in x.dims}, attrs=datasets[0].attrs)
    wanted = listed(grid)
    sizes = {dim: size for dim, size in grid.sizes.items() if dim not in (*wanted.dims, TARGET)}
    fixed = int(wanted.sum()) * (1 if TARGET in wanted.dims else grid.sizes.get(TARGET, 1))
    while math.prod(sizes.values()) * fixed > _ROWS and max(sizes.values(), default=1) > 1:
        guesses = grid.attrs["guess_axes"]
        widest = max(sizes, key=lambda dim: (sizes[dim] > 1, sizes[dim] / (3 if dim in guesses else 1)))
        sizes[widest] = (sizes[widest] + 1) // 2
    kept = {dim: _some_levels(grid, str(dim), size) for dim, size in sizes.items() if size < grid.sizes[dim]}
    table = estimator_table([data.isel(kept, missing_dims="ignore") for data in datasets], measures)
    thinned = f"Only some levels of {', '.join(map(str, kept))} are shown; `shrinkcube table --by estimator` has all."
    return replace(table, notes=[*table.notes, thinned]) if kept else table


def _some_levels(grid: xr.Dataset, dim: str, count: int) -> list[int]:
    """The positions of so many levels, spread evenly. Those of a guess axis have the right guess among them."""
    places = spread(grid.sizes[dim], count)
    if dim in grid.attrs["guess_axes"]:
        right = nearest(grid[dim].values, 1)
        places[nearest(np.array(places), right)] = right
    return places


def opening_pictures(
    run: Run, groups: Groups, kinds: Mapping[str, str], plugins: tuple[Plugin, ...] | None, out: Path
) -> list[Json]:
    """Draw the replicates of one design. With no `plugins` to run, keep the pictures that the run has made."""
    if not kinds:
        return []
    slices = [cubes["simulated"] for cubes in groups.values()]
    index = index_file(slices[0].attrs["study"])
    folder, figures = (out / index).parent, []
    if plugins is None:
        earlier = json.loads(run.files.get(index) or "{}").get("opening") or {}
        captions = {figure["id"]: str(figure["caption"]) for figure in earlier.get("figures", ())}
        for name in (name for name in kinds if name in captions):
            paths = [folder / f"{name}.{kind}" for kind in FIGURE_FORMATS]
            paths = [write_file(path, run.files.read(path.relative_to(out).as_posix())) for path in paths]
            figures.append({"id": name, "caption": captions[name], **files_by_format(paths, out)})
        return figures
    few = {TARGET: slice(MAX_PANELS)}
    replays = replicates_of(run, [part.isel(few, missing_dims="ignore") for part in slices], plugins)
    intervals = [name for name, x in replays[0].items() if "interval" in x.attrs]
    with house_style():
        for name, kind in kinds.items():
            shown = [x.drop_vars(intervals[MAX_PANELS // len(replays) :]) for x in replays]
            caption = draw_replicates(figure := Figure(), shown, kind)
            figures.append(
                {"id": name, "caption": caption, **files_by_format(save_figure(figure, folder / name), out)}
            )
    return figures
