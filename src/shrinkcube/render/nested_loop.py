"""The nested-loop plot of Rücker and Schwarzer (2014): every cell of a factorial grid, along one axis.

Cells are ordered as nested loops over the factors would visit them. A staircase for each factor, under the
values, shows its level at each place.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.cube.kinds import kind_of
from shrinkcube.errors import UsageError
from shrinkcube.levels import level_list
from shrinkcube.render.comparison import is_log, measure_label, repeated_along, slice_name, values_and_errors
from shrinkcube.render.curves import (
    Curve,
    draw_line,
    draw_points,
    intervals_and_marks,
    line_style,
    mark_off_scale,
    reference_level,
    scale_axes,
)
from shrinkcube.render.labels import axis_text, listed
from shrinkcube.render.style import WIDTH, reference_line

MAX_CELLS = 3000


def loop_order(
    datasets: Sequence[xr.Dataset], innermost: str | None, outermost: Sequence[str], skip: Collection[str]
) -> list[str]:
    """The factors that vary, from the outermost loop to the innermost. Those not named keep the cube's order."""
    widest_first = sorted(datasets, key=lambda data: -len(data.dims))
    levels = {str(dim): data[dim].values for data in widest_first for dim in data.dims}
    for data in datasets:
        for dim in map(str, data.dims):
            if set(data[dim].values.tolist()) != set(levels[dim].tolist()):
                raise UsageError(f"a nested-loop plot needs the same levels of {dim} for every estimator")
    order = [*outermost, *(dim for dim in levels if dim not in (*outermost, innermost, *skip)), innermost]
    sizes = {dim: len(levels[dim]) for dim in order if dim and len(levels[dim]) > 1}
    if not sizes:
        raise UsageError("a nested-loop plot needs a factor with several levels")
    if (cells := math.prod(sizes.values())) > MAX_CELLS:
        counts = ", ".join(f"{dim} has {size:,}" for dim, size in sizes.items())
        raise UsageError(
            f"{cells:,} cells is past a nested-loop plot's limit of {MAX_CELLS:,}; pick fewer levels ({counts})"
        )
    return list(sizes)


def draw_nested_loop(
    figure: Figure, slices: list[xr.Dataset], measure: str, loops: list[str], log: bool | None
) -> str:
    """Draw a line of steps for each slice above the factors' staircases, and return how to read it."""
    log = is_log(slices, measure, log)
    parts = xr.align(*(repeated_along(part, slices, *loops) for part in slices), join="left")
    wanted = (
        listed(parts[0]).broadcast_like(parts[0][measure]).transpose(*parts[0][measure].dims).values.ravel()
    )
    count = int(wanted.sum())
    places = np.indices([parts[0].sizes[dim] for dim in loops]).reshape(len(loops), -1)[:, wanted]
    figure.set_size_inches(WIDTH if count <= 100 else 1.5 * WIDTH, 4.2 + 0.42 * len(loops))
    axes, below = figure.subplots(2, sharex=True, height_ratios=[3, 0.42 * len(loops)])
    # Each cell is a level step from one whole number to the next.
    steps, middles = np.repeat(np.arange(count + 1.0), 2)[1:-1], np.arange(count) + 0.5
    names = [slice_name(part, slices, loops) for part in slices]
    distinct, errors = list(dict.fromkeys(names)), f"{measure}_mcse"
    exact = {name for name, part in zip(names, parts, strict=True) if errors not in part}
    curves = []
    for name, part in zip(names, parts, strict=True):
        style = line_style(distinct.index(name), len(distinct)) | {"linewidth": 0.9, "linestyle": "-"}
        values, mcse = values_and_errors(part, measure)
        values, mcse = values[wanted], None if mcse is None else mcse[wanted]
        curves.append(Curve(middles, values, mcse, style))
        # Every cell that is off the scale gets its mark, in the middle of its step.
        values = mark_off_scale(axes, middles, values, style["color"], log, most=count)
        if mcse is not None and name in exact:
            draw_points(axes, Curve(middles, values, mcse, style | {"markersize": 1.5}), log=log)
        else:
            band = None if mcse is None else np.repeat(mcse, 2)
            draw_line(axes, Curve(steps, np.repeat(values, 2), band, style, name), log=log, dots=False)
    if (level := reference_level(kind_of(slices[0].attrs, measure), log)) is not None:
        reference_line(axes, level)
    scale_axes(axes, steps, np.concatenate([curve.values for curve in curves]), log_x=False, log_y=log)
    axes.set(ylabel=measure_label(slices[0], measure), xlim=(0, count), xticks=[])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=min(len(distinct), 3))
    for border in 1 + np.flatnonzero(np.diff(places[0])) if len(loops) > 1 else ():
        axes.axvline(border, color="#cccccc", linewidth=0.6, linestyle="-", zorder=1)
    _draw_staircases(below, [parts[0][dim] for dim in loops], places, steps)
    marks = intervals_and_marks(curves, log)
    return f"Each step is one of {count:,} cells; the staircases show its levels. {marks}".strip()


def _draw_staircases(axes: Axes, factors: list[xr.DataArray], places: np.ndarray, steps: np.ndarray) -> None:
    for row, (factor, place) in enumerate(zip(factors, places, strict=True)):
        heights = 0.48 * place / (factor.size - 1) - row
        axes.plot(steps, np.repeat(heights, 2), color="#555555", linewidth=0.7, linestyle="-")
        label = f"{axis_text(factor)}: {level_list(factor.values.tolist(), 13)}"
        axes.text(0, 0.56 - row, label, fontsize=7, va="bottom", clip_on=True)
    axes.set_ylim(0.9 - len(factors), 1)
    axes.set_axis_off()
