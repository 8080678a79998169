"""Heat maps that mark infinite and undefined values, and the cells where an estimator loses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from shrinkcube.levels import level_text
from shrinkcube.render.dominance import TIE
from shrinkcube.render.factor_axes import axis_positions, set_levels
from shrinkcube.render.style import log_axis, spelled

_FEW_COLUMNS = 8
UNDEFINED = "#b5b5b5"
_WIN_OR_LOSE = LinearSegmentedColormap.from_list(
    "win_or_lose", ["#B34700", "#F2B27E", "#FFFFFF", "#8CC1E3", "#005A8F"]
).with_extremes(bad=UNDEFINED)


@dataclass(frozen=True)
class HeatMap:
    """Values by [y, x], at the levels of two factors."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    log_x: bool


def draw_maps(
    figure: Figure,
    panels: Sequence[Axes],
    maps: Sequence[HeatMap],
    label: str,
    *,
    efficiency: bool,
    log: bool = False,
) -> str:
    """Draw a map in each panel, all on one colour scale, and return how to read them."""
    values = [heat.values for heat in maps]
    scale = colour_scale(values, efficiency=efficiency, log=log)
    for axes, heat in zip(panels, maps, strict=True):
        draw_map(axes, heat, scale)
    _add_colour_bar(figure, panels, scale, label)
    return map_text(values, efficiency=efficiency)


def cell_edges(x: np.ndarray, log: bool) -> np.ndarray:
    """The borders between cells centred at `x`, and the two outer ones."""
    if len(x) == 1:
        return x[0] + np.array([-0.5, 0.5])
    x = np.log(x) if log else x
    edges = np.concatenate([[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]])
    return np.exp(edges) if log else edges


def colour_scale(values: Sequence[np.ndarray], *, efficiency: bool, log: bool = False) -> ScalarMappable:
    """One scale for several maps. An efficiency's is logarithmic, and white at 1."""
    seen = np.concatenate([array.ravel() for array in values]).astype(float)
    seen = seen[np.isfinite(seen) & ((seen > 0) | (not (efficiency or log)))]
    if efficiency:
        reach = np.abs(np.log(seen)).max(initial=0)
        limit = next((bound for bound in (1.25, 2, 4) if reach <= np.log(bound)), 10)
        return ScalarMappable(LogNorm(1 / limit, limit), _WIN_OR_LOSE)
    low, high = (seen.min(), seen.max()) if seen.size else (1.0, 1.0)
    if low == high:
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
    colours = mpl.colormaps["viridis"].with_extremes(bad=UNDEFINED)
    return ScalarMappable((LogNorm if log else Normalize)(low, high), colours)


def map_columns(levels: np.ndarray, log: bool) -> tuple[np.ndarray, bool]:
    """The levels across a map, and whether its axis is logarithmic. A few get equal columns, as words do."""
    return (levels.astype(object), False) if len(levels) <= _FEW_COLUMNS else (levels, log)


def runs_along_rows(where: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the first column and the column past the last, of each run of true cells."""
    steps = np.diff(np.pad(where, ((0, 0), (1, 1))).astype(int), axis=1)
    rows, starts = np.nonzero(steps > 0)
    return rows, starts, np.nonzero(steps < 0)[1]


def draw_map(axes: Axes, heat: HeatMap, scale: ScalarMappable) -> None:
    """One map, with a row for each level. Losses are hatched, infinities dotted, and NaN grey."""
    (x, log_x), y, values = map_columns(heat.x, heat.log_x), heat.y, heat.values
    across, up = cell_edges(axis_positions(x), log_x), np.arange(len(y) + 1) - 0.5
    norm = cast(Normalize, scale.norm)
    clipped = np.clip(values.astype(float), norm.vmin, norm.vmax)
    axes.pcolormesh(across, up, clipped, cmap=scale.cmap, norm=norm, rasterized=values.size > 2000)
    efficiency = scale.cmap.name == _WIN_OR_LOSE.name
    losing, dots = (values < 1 - TIE) & efficiency, "white" if efficiency else "black"
    for where, hatch, colour in (losing, "////", "#4a2a12"), (np.isinf(values), "...", dots):
        boxes = [
            [(across[a], up[row]), (across[b], up[row]), (across[b], up[row + 1]), (across[a], up[row + 1])]
            for row, a, b in zip(*runs_along_rows(where), strict=True)
        ]
        if boxes:
            with mpl.rc_context({"hatch.linewidth": 0.4}):
                marks = PolyCollection(boxes, facecolor="none", edgecolor=colour, linewidth=0, hatch=hatch)
            axes.add_collection(marks, autolim=False)
    set_levels(axes, "x", x, log=log_x)
    ticks = np.arange(len(y))[:: -(-len(y) // 10)]
    axes.set_yticks(ticks, [spelled(level_text(level, 4)) for level in y[ticks]])
    axes.set_xlim(across[0], across[-1])
    axes.grid(False)
    axes.spines[:].set_visible(True)


def _add_colour_bar(figure: Figure, panels: Sequence[Axes], scale: ScalarMappable, label: str) -> None:
    efficiency = scale.cmap.name == _WIN_OR_LOSE.name
    bar = figure.colorbar(
        scale, ax=panels, label=label, aspect=30, extend="both" if efficiency else "neither"
    )
    if efficiency:
        limit = scale.get_clim()[1]
        ticks = [0.1, 0.3, 1, 3, 10] if limit == 10 else [1 / limit, 1, limit]
        bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    elif isinstance(scale.norm, LogNorm):
        log_axis(bar.ax, "y")
    bar.minorticks_off()


def map_text(values: Sequence[np.ndarray], *, efficiency: bool) -> str:
    notes = ["Blue beats the baseline, white nearly ties, and hatching marks any loss."] if efficiency else []
    if any(np.isinf(array).any() for array in values):
        notes.append("Dotted: infinite.")
    if any(np.isnan(array).any() for array in values):
        notes.append("Grey: undefined.")
    return " ".join(notes)
