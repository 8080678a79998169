"""The axis of a factor in a figure: where its levels stand, its scale and ticks, and its wrapped label."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from shrinkcube.levels import level_text
from shrinkcube.render.style import log_axis, spelled


def wrapped(text: str, width: int) -> str:
    """Break a title into lines, but never inside "name = level"."""
    glued = spelled(text).replace(" = ", "\0=\0")
    return textwrap.fill(glued, width, max_lines=6, placeholder=" …").replace("\0", " ")


def axis_positions(levels: np.ndarray) -> np.ndarray:
    """Where levels stand on an axis: numbers at their values, and words at 0, 1, 2."""
    return levels.astype(float) if levels.dtype.kind in "iuf" else np.arange(len(levels), dtype=float)


def wants_log(levels: np.ndarray) -> bool:
    """Whether the levels span a wide range, and are spread more evenly in their logarithms."""
    x = np.unique(axis_positions(levels))
    if len(x) < 3 or x[0] <= 0 or x[-1] < 8 * x[0]:
        return False
    return bool(np.diff(np.log(x)).max() / np.log(x[-1] / x[0]) < np.diff(x).max() / (x[-1] - x[0]))


def set_levels(axes: Axes, which: str, levels: np.ndarray, *, log: bool = False) -> None:
    """Scale and ticks of a factor's axis. Call it after plotting."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    few = len(levels) == 1 or (levels.dtype.kind in "iu" and len(levels) <= 8)
    if log:
        log_axis(axes, which)
        decades = np.ptp(np.log10(axis_positions(levels)))
        if 0.6 <= decades < 1.4:
            axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        elif decades > 5:
            axis.set_major_locator(LogLocator(numticks=5))
        axis.set_minor_locator(NullLocator())  # ticks are most of the cost of drawing
    elif few or levels.dtype.kind not in "iuf":
        axis.set_ticks(axis_positions(levels), [spelled(level_text(level, 4)) for level in levels])
