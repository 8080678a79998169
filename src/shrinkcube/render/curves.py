"""Curves that mark infinite and undefined values, and show the error of simulated ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from shrinkcube.cube.kinds import BIAS, EFFICIENCY
from shrinkcube.render.factor_axes import axis_positions, set_levels, wants_log
from shrinkcube.render.style import COLOURS, DASHES, log_axis, reference_line

Z95 = 1.96
_LARGEST = 1e100  # a wider axis overflows when Matplotlib adds margins and ticks
_MARKERS = "osD^vPX*"


@dataclass(frozen=True)
class Curve:
    """Values at some levels of a factor. They are simulated if they have standard errors, `mcse`."""

    levels: np.ndarray
    values: np.ndarray
    mcse: np.ndarray | None
    style: dict[str, Any]
    label: str = ""

    @property
    def lacks_error(self) -> np.ndarray:
        """Which values are simulated and finite, but have no standard error."""
        return np.isfinite(self.values) & (False if self.mcse is None else np.isnan(self.mcse))


def draw_curves(
    axes: Axes, curves: Sequence[Curve], kind: str, *, log: bool, log_x: bool | None = None
) -> None:
    """Draw curves of one `kind` of variable, with the line that it is read against, and scale the axes.

    A simulated curve is drawn as points if an exact one has its label, and otherwise as a line with a band.
    """
    exact = {curve.label for curve in curves if curve.mcse is None}
    paired = exact & {curve.label for curve in curves if curve.mcse is not None}
    for curve in curves:
        if curve.label not in paired:
            draw_line(axes, curve, log=log, dots=not paired)
        elif curve.mcse is None:
            # Beside simulated points, an exact value with no neighbour to join is a dash.
            dash = curve.style | {"marker": "_", "markersize": 14}
            draw_line(axes, replace(curve, style=dash), log=log, dots=False)
        else:
            draw_points(axes, replace(curve, label=""), log=log)
    if (level := reference_level(kind, log)) is not None:
        reference_line(axes, level)
    levels = curves[0].levels
    if levels.dtype.kind in "iuf":
        levels = np.unique(np.concatenate([curve.levels for curve in curves]))
    values = np.concatenate([curve.values for curve in curves])
    scale_axes(axes, levels, values, log_x=wants_log(levels) if log_x is None else log_x, log_y=log)


def line_colour(index: int, count: int) -> str:
    few = count <= len(COLOURS)
    return COLOURS[index] if few else mpl.colors.to_hex(mpl.colormaps["viridis"](0.9 * index / (count - 1)))


def line_style(index: int, count: int) -> dict[str, Any]:
    colour = line_colour(index, count)
    return {"color": colour, "linestyle": DASHES[index % 8], "marker": _MARKERS[index % 8], "markersize": 3.2}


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


def draw_line(axes: Axes, curve: Curve, *, log: bool = False, dots: bool = True) -> None:
    """A line; if simulated, with a 95 % band, and hollow markers where no standard error exists."""
    x, style = axis_positions(curve.levels), curve.style
    y = mark_off_scale(axes, x, curve.values, style["color"], log)
    known = np.pad(np.isfinite(y), 1)
    lone = known[1:-1] & ~known[:-2] & ~known[2:]
    marked = np.isfinite(y) if dots and len(x) <= 15 else lone
    line: dict[str, Any] = style | ({} if marked.any() else {"marker": ""})
    if curve.levels.dtype.kind not in "iuf":
        line["linestyle"] = "none"
    axes.plot(x, y, label=curve.label, markevery=marked.tolist(), **line)
    if curve.mcse is None:
        return
    low, high = interval_95(y, curve.mcse, log)
    if line["linestyle"] != "none":
        axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
    barred = marked if line["linestyle"] == "none" else lone
    axes.vlines(x[barred], low[barred], high[barred], color=style["color"], linestyle="-")
    hollow = np.flatnonzero(np.isfinite(y) & curve.lacks_error)
    hollow = hollow[:: max(len(hollow) // 25, 1)]
    _draw_hollow(axes, x[hollow], y[hollow], style)


def draw_points(axes: Axes, curve: Curve, *, log: bool = False) -> None:
    """Simulated points with 95 % bars; hollow where no standard error exists."""
    x, hollow = axis_positions(curve.levels), curve.lacks_error
    style: dict[str, Any] = curve.style | {"linestyle": "none"}
    y = mark_off_scale(axes, x, curve.values, style["color"], log)
    axes.plot(x[~hollow], y[~hollow], label=curve.label, **style)
    _draw_hollow(axes, x[hollow], y[hollow], style)
    axes.vlines(x, *interval_95(y, curve.mcse, log), color=style["color"], linewidth=0.8, linestyle="-")


def interval_95(y: np.ndarray, mcse: Any, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """The ends of 95 % intervals. On a log scale the lower one stops at a tenth of the value."""
    return np.maximum(y - Z95 * mcse, y / 10) if log else y - Z95 * mcse, y + Z95 * mcse


def reference_level(kind: str, log: bool) -> float | None:
    """The level to read a measure against: 1 for an efficiency, and 0 for a bias where the axis has a 0."""
    return 1.0 if kind == EFFICIENCY else 0.0 if kind == BIAS and not log else None


def scale_axes(axes: Axes, levels: np.ndarray, values: np.ndarray, *, log_x: bool, log_y: bool) -> None:
    """Scale the axes around `values`, all that were drawn, and say so if none can be seen."""
    x = axis_positions(levels)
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


def marks_text(values: np.ndarray, hollow: bool, log: bool) -> str:
    """What the triangles and hollow markers mean, where there are any."""
    notes = []
    above, below = (values[where] for where in off_scale(values, log))
    if above.size:
        notes.append(f"▲ on the frame: {'infinite' if np.isinf(above).all() else 'above the scale'}.")
    if below.size:
        notes.append(f"▼ on the frame: {'below the scale' if below.any() else 'zero'}.")
    if hollow:
        notes.append("Hollow markers: no standard error exists.")
    return " ".join(notes)


def curve_marks(curves: Sequence[Curve], log: bool) -> str:
    """The `marks_text` of these curves."""
    values = np.concatenate([curve.values for curve in curves])
    return marks_text(values, any(curve.lacks_error.any() for curve in curves), log)


def intervals_and_marks(curves: Sequence[Curve], log: bool) -> str:
    """What the bars or bands of simulated curves mean, and then the `marks_text`."""
    exact = [curve.mcse is None for curve in curves]
    intervals = "" if all(exact) else f"{'Bars' if any(exact) else 'Bands'} show 95 % intervals."
    return f"{intervals} {curve_marks(curves, log)}".strip()
