"""Curves and heat maps that stay honest about infinite, undefined and simulated values."""

import textwrap
from collections.abc import Sequence
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from shrinkcube.level_format import level_text
from shrinkcube.render.dominance import TIE
from shrinkcube.render.style import COLOURS, DASHES, log_axis, reference_line

Z95 = 1.96
_FEW_COLUMNS = 8
_LARGEST = 1e100  # a wider axis overflows when Matplotlib adds margins and ticks
_MARKERS = "osD^vPX*"
UNDEFINED = "#b5b5b5"
_WIN_OR_LOSE = LinearSegmentedColormap.from_list(
    "win_or_lose", ["#B34700", "#F2B27E", "#FFFFFF", "#8CC1E3", "#005A8F"]
).with_extremes(bad=UNDEFINED)


def wrapped(text: str, width: int) -> str:
    """Break a title into lines, but never inside "name = level"."""
    glued = text.replace(" = ", "\0=\0")
    return textwrap.fill(glued, width, max_lines=6, placeholder=" …").replace("\0", " ")


def line_colour(index: int, count: int) -> str:
    few = count <= len(COLOURS)
    return COLOURS[index] if few else mpl.colors.to_hex(mpl.colormaps["viridis"](0.9 * index / (count - 1)))


def line_style(index: int, count: int) -> dict[str, Any]:
    colour = line_colour(index, count)
    return {"color": colour, "linestyle": DASHES[index % 8], "marker": _MARKERS[index % 8], "markersize": 3.2}


def positions(levels: np.ndarray) -> np.ndarray:
    """Where levels stand on an axis: numbers at their values, and words at 0, 1, 2."""
    return levels.astype(float) if levels.dtype.kind in "iuf" else np.arange(len(levels), dtype=float)


def wants_log(levels: np.ndarray) -> bool:
    """Whether the levels span a wide range, and are spread more evenly in their logarithms."""
    x = np.unique(positions(levels))
    if len(x) < 3 or x[0] <= 0 or x[-1] < 8 * x[0]:
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / (x[-1] - x[0]))


def set_levels(axes: Axes, which: str, levels: np.ndarray, *, log: bool = False) -> None:
    """Scale and ticks of a factor's axis. Call it after plotting."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    few = len(levels) == 1 or (levels.dtype.kind in "iu" and len(levels) <= 8)
    if log:
        log_axis(axes, which)
        decades = np.ptp(np.log10(positions(levels)))
        if 0.6 <= decades < 1.4:
            axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        elif decades > 5:
            axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())  # ticks are most of the cost of drawing
    elif few or levels.dtype.kind not in "iuf":
        axis.set_ticks(positions(levels), [level_text(level, 4) for level in levels])


def off_scale(values: np.ndarray, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which values are above, and which below, anything that an axis can show."""
    return values > _LARGEST, values < (1 / _LARGEST if log else -_LARGEST)


def on_scale(values: np.ndarray, log: bool) -> np.ndarray:
    """Which values an axis can show."""
    above, below = off_scale(values, log)
    return ~(above | below | np.isnan(values))


def _mark_at_edge(axes: Axes, x: np.ndarray, top: bool, colour: Any, most: int) -> None:
    if x.size:
        x = x[:: max(len(x) // most, 1)]
        marker, height = ("^", 1.0) if top else ("v", 0.0)
        style: dict[str, Any] = {"linestyle": "none", "marker": marker, "markersize": 5, "color": colour}
        axes.plot(x, np.full(len(x), height), transform=axes.get_xaxis_transform(), clip_on=False, **style)


def mark_off_scale(
    axes: Axes, x: np.ndarray, values: np.ndarray, colour: Any, log: bool, most: int = 12
) -> np.ndarray:
    """Put about `most` triangles on the frame for values that the axis cannot show, and return the others."""
    above, below = off_scale(values, log)
    _mark_at_edge(axes, x[above], True, colour, most)
    _mark_at_edge(axes, x[below], False, colour, most)
    return np.where(above | below, np.nan, values)


def _draw_hollow(axes: Axes, x: np.ndarray, y: np.ndarray, style: dict[str, Any]) -> None:
    if x.size:
        axes.plot(
            x, y, marker=style["marker"], color=style["color"], linestyle="none", mfc="white", markersize=4
        )


def draw_curve(
    axes: Axes,
    levels: np.ndarray,
    values: np.ndarray,
    mcse: np.ndarray | None,
    style: dict[str, Any],
    *,
    label: str | None = None,
    log: bool = False,
    dots: bool = True,
) -> None:
    """A line; if simulated, with a 95 % band, and hollow markers where no standard error exists."""
    x = positions(levels)
    y = mark_off_scale(axes, x, values, style["color"], log)
    known = np.pad(np.isfinite(y), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    marked = np.isfinite(y) if dots and len(x) <= 15 else lone
    line: dict[str, Any] = style | ({} if marked.any() else {"marker": ""})
    if levels.dtype.kind not in "iuf":
        line["linestyle"] = "none"
    axes.plot(x, y, label=label, markevery=marked.tolist(), **line)
    if mcse is None:
        return
    low = np.maximum(y - Z95 * mcse, y / 10) if log else y - Z95 * mcse
    if line["linestyle"] != "none":
        axes.fill_between(x, low, y + Z95 * mcse, color=style["color"], alpha=0.2, linewidth=0)
    barred = marked if line["linestyle"] == "none" else lone
    axes.vlines(x[barred], low[barred], (y + Z95 * mcse)[barred], color=style["color"], linestyle="-")
    bare = np.flatnonzero(np.isfinite(y) & np.isnan(mcse))
    bare = bare[:: max(len(bare) // 25, 1)]
    _draw_hollow(axes, x[bare], y[bare], style)


def draw_points(
    axes: Axes,
    levels: np.ndarray,
    values: np.ndarray,
    mcse: np.ndarray,
    style: dict[str, Any],
    *,
    label: str | None = None,
    log: bool = False,
) -> None:
    """Simulated points with 95 % bars; hollow where no standard error exists."""
    x = positions(levels)
    y = mark_off_scale(axes, x, values, style["color"], log)
    style, bare = style | {"linestyle": "none"}, np.isnan(mcse)
    axes.plot(x[~bare], y[~bare], label=label, **style)
    _draw_hollow(axes, x[bare], y[bare], style)
    low = np.maximum(y - Z95 * mcse, y / 10) if log else y - Z95 * mcse
    axes.vlines(x, low, y + Z95 * mcse, color=style["color"], linewidth=0.8, linestyle="-")


def reference_level(measure: str, log: bool) -> float | None:
    """The level to read a measure against: 1 for an efficiency, and 0 for a bias where the axis has a 0."""
    return 1.0 if measure.endswith("efficiency") else 0.0 if measure.endswith("bias") and not log else None


def draw_reference(axes: Axes, measure: str, log: bool) -> None:
    if (level := reference_level(measure, log)) is not None:
        reference_line(axes, level)


def finish_curves(axes: Axes, levels: np.ndarray, values: np.ndarray, *, log_x: bool, log_y: bool) -> None:
    """Scale the axes around `values`, all that were drawn, and say so if none can be seen."""
    x = positions(levels)
    visible = on_scale(values, log_y)
    if log_y and visible.any():
        low, high = values[visible].min(), values[visible].max()
        axes.update_datalim([(x[0], low / 1.02), (x[0], high * 1.02)])
        log_axis(axes, "y")
        axes.yaxis.set_minor_locator(NullLocator())
    set_levels(axes, "x", levels, log=log_x)
    if x.min() < x.max():
        ends = np.log([x.min(), x.max()]) if log_x else np.array([x.min(), x.max()])
        ends = ends + np.array([-0.04, 0.04]) * (ends[1] - ends[0])
        axes.set_xlim(*(np.exp(ends) if log_x else ends))
    if not visible.any():
        kinds = {"undefined": np.isnan(values), "infinite": np.isinf(values), "zero": values == 0}
        kinds["off the scale"] = np.isfinite(values) & (values != 0)
        text = " or ".join(kind for kind, where in kinds.items() if where.any()) + " at every level"
        axes.text(0.5, 0.7, text, transform=axes.transAxes, ha="center", color="#555555")
        axes.set_yticks([])


def marks_text(values: Sequence[np.ndarray], errors: Sequence[np.ndarray], log: bool) -> str:
    """What the triangles and hollow markers mean, where there are any."""
    notes = []
    seen = np.concatenate([each.ravel() for each in values])
    above, below = (seen[where] for where in off_scale(seen, log))
    if above.size:
        notes.append(f"▲ on the frame: {'infinite' if np.isinf(above).all() else 'above the scale'}.")
    if below.size:
        notes.append(f"▼ on the frame: {'below the scale' if below.any() else 'zero'}.")
    if any(each.any() for each in errors):
        notes.append("Hollow markers: no standard error exists.")
    return " ".join(notes)


def cell_edges(x: np.ndarray, log: bool) -> np.ndarray:
    """The borders between cells centred at `x`, and the two outer ones."""
    if len(x) == 1:
        return x[0] + np.array([-0.5, 0.5])
    x = np.log(x) if log else x
    edges = np.concatenate([[1.5 * x[0] - x[1] / 2], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - x[-2] / 2]])
    return np.exp(edges) if log else edges


def colour_scale(values: Sequence[np.ndarray], *, efficiency: bool, log: bool = False) -> ScalarMappable:
    """One scale for several maps. An efficiency's is logarithmic, and white at 1."""
    seen = np.concatenate([each.ravel() for each in values]).astype(float)
    seen = seen[np.isfinite(seen) & ((seen > 0) | (not (efficiency or log)))]
    if efficiency:
        reach = np.abs(np.log(seen)).max(initial=0)
        limit = next((each for each in (1.25, 2, 4) if reach <= np.log(each)), 10)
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


def draw_map(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: ScalarMappable, *, log_x: bool
) -> None:
    """A heat map of values[y, x], a row a level. Losses are hatched, infinities dotted, NaN grey."""
    x, log_x = map_columns(x, log_x)
    across, up = cell_edges(positions(x), log_x), np.arange(len(y) + 1) - 0.5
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
    axes.set_yticks(ticks, [level_text(level, 4) for level in y[ticks]])
    axes.set_xlim(across[0], across[-1])
    axes.grid(False)
    axes.spines[:].set_visible(True)


def add_colour_bar(figure: Figure, panels: Sequence[Axes], scale: ScalarMappable, label: str) -> None:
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
    if any(np.isinf(each).any() for each in values):
        notes.append("Dotted: infinite.")
    if any(np.isnan(each).any() for each in values):
        notes.append("Grey: undefined.")
    return " ".join(notes)
