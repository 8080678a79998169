"""The nested-loop plot of Rücker and Schwarzer (2014): every cell of a factorial grid, along one axis.

Cells are ordered as nested loops over the factors would visit them. A staircase for each factor, under the
values, shows its level at each place.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.errors import UsageError
from shrinkcube.level_format import level_list
from shrinkcube.render import drawing
from shrinkcube.render.comparison import is_log, measure_label, repeated_along, slice_name
from shrinkcube.render.labels import axis_text
from shrinkcube.render.style import WIDTH

MAX_CELLS = 3000


def loop_order(datasets: Sequence[xr.Dataset], innermost: str | None, outermost: Sequence[str]) -> list[str]:
    """The factors that vary, from the outermost loop to the innermost. Those not named keep the cube's order."""
    widest_first = sorted(datasets, key=lambda each: -len(each.dims))
    levels = {str(dim): each[dim].values for each in widest_first for dim in each.dims}
    for each in datasets:
        for dim in map(str, each.dims):
            if set(each[dim].values.tolist()) != set(levels[dim].tolist()):
                raise UsageError(f"a nested-loop plot needs the same levels of {dim} for every estimator")
    order = [*outermost, *(dim for dim in levels if dim not in (*outermost, innermost)), innermost]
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
    parts = xr.align(*(repeated_along(each, slices, *loops) for each in slices), join="left")
    count = parts[0][measure].size
    figure.set_size_inches(WIDTH if count <= 100 else 1.5 * WIDTH, 4.2 + 0.42 * len(loops))
    axes, below = figure.subplots(2, sharex=True, height_ratios=[3, 0.42 * len(loops)])
    # Each cell is a level step from one whole number to the next.
    steps, middles = np.repeat(np.arange(count + 1.0), 2)[1:-1], np.arange(count) + 0.5
    names = [slice_name(each, slices, loops) for each in slices]
    distinct, errors = list(dict.fromkeys(names)), f"{measure}_mcse"
    exact = {name for name, part in zip(names, parts, strict=True) if errors not in part}
    values = [part[measure].values.astype(float).ravel() for part in parts]
    bare = []
    for name, part, row in zip(names, parts, values, strict=True):
        style = drawing.line_style(distinct.index(name), len(distinct)) | {"linewidth": 0.9, "linestyle": "-"}
        mcse = part[errors].values.astype(float).ravel() if errors in part else None
        bare += [] if mcse is None else [np.isfinite(row) & np.isnan(mcse)]
        row = drawing.mark_off_scale(axes, middles, row, style["color"], log, most=count)
        if mcse is not None and name in exact:
            drawing.draw_points(axes, middles, row, mcse, style | {"markersize": 1.5}, log=log)
        else:
            band = None if mcse is None else np.repeat(mcse, 2)
            drawing.draw_curve(axes, steps, np.repeat(row, 2), band, style, label=name, log=log, dots=False)
    drawing.draw_reference(axes, measure, log)
    drawing.finish_curves(axes, steps, np.concatenate(values), log_x=False, log_y=log)
    axes.set(ylabel=measure_label(slices[0], measure), xlim=(0, count), xticks=[])
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=min(len(distinct), 3))
    for border in np.linspace(0, count, parts[0].sizes[loops[0]] + 1)[1:-1] if len(loops) > 1 else ():
        axes.axvline(border, color="#cccccc", linewidth=0.6, linestyle="-", zorder=1)
    _draw_staircases(below, [parts[0][dim] for dim in loops], steps)
    intervals = f"{'Bars' if exact else 'Bands'} show 95 % intervals. " * bool(bare)
    marks = drawing.marks_text(values, bare, log)
    return f"Each step is one of {count:,} cells; the staircases show its levels. {intervals}{marks}".strip()


def _draw_staircases(axes: Axes, factors: list[xr.DataArray], steps: np.ndarray) -> None:
    places = np.indices([factor.size for factor in factors]).reshape(len(factors), -1)
    for row, (factor, place) in enumerate(zip(factors, places, strict=True)):
        heights = 0.48 * place / (factor.size - 1) - row
        axes.plot(steps, np.repeat(heights, 2), color="#555555", linewidth=0.7, linestyle="-")
        label = f"{axis_text(factor)}: {level_list(factor.values.tolist(), 13)}"
        axes.text(0, 0.56 - row, label, fontsize=7, va="bottom", clip_on=True)
    axes.set_ylim(0.9 - len(factors), 1)
    axes.set_axis_off()
