"""What the explorer's Bokeh charts share. Each is built once for its axes, and a slider only changes its data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models
from bokeh.plotting import figure

from shrinkcube.levels import level_text
from shrinkcube.render.factor_axes import axis_positions
from shrinkcube.render.labels import axis_text

HEIGHT = 370
_VERDICT_COLOURS = {
    "confirmed": "#FFE066",
    "consistent": "#B8E986",
    "replayed": "#C9A0FF",
    "misprint": "#FF9EC4",
    "impossible": "#E02020",
    "undefined": "#B5B5B5",
    "unexplained": "#000000",
}
# Bokeh labels only the powers of ten, of which a range may hold one or none. This gives four to twelve labels.
_LOG_TICKS = """
const {start, end} = cb_data, decades = Math.log10(end / start), ticks = []
if (!(decades > 0 && decades < Infinity)) return ticks
if (decades < 0.7) {
    const power = 10 ** Math.floor(Math.log10((end - start) / 8))
    const step = power * [1, 2, 5, 10].find(times => times * power >= (end - start) / 10)
    for (let i = 0; i < 12; i++) ticks.push((Math.ceil(start / step) + i) * step)
} else {
    const steps = decades < 1.4 ? [1, 1.5, 2, 3, 5, 7] : decades < 3.4 ? [1, 2, 5] : decades < 5.5 ? [1, 3] : [1]
    const skip = Math.ceil(decades / 11)
    for (let power = skip * Math.floor(Math.log10(start) / skip); power <= Math.log10(end); power += skip)
        ticks.push(...steps.map(step => step * 10 ** power))
}
return ticks.filter(tick => start <= tick && tick <= end)
"""


def plain(words: str) -> models.PlainText:
    """Bokeh would typeset a string between dollar signs."""
    return models.PlainText(words)


def new_figure(x: xr.DataArray | None, levels: np.ndarray, log_x: bool, **options: Any) -> figure:
    chart = figure(
        x_axis_type="log" if log_x else "linear",
        sizing_mode="stretch_width",
        tools="box_zoom,pan,reset",
        toolbar_location="right",
        **options,
    )
    chart.toolbar.logo = None
    chart.axis.axis_label_text_font_style = "normal"
    chart.xaxis.major_label_policy = models.NoOverlap(min_distance=6)
    chart.xaxis.axis_label = plain("" if x is None else axis_text(x))
    if levels.dtype.kind not in "iuf" or len(levels) == 1 or (levels.dtype.kind in "iu" and len(levels) <= 8):
        label_levels(chart.xaxis[0], axis_positions(levels), levels)
    elif log_x:
        plain_log(chart.xaxis[0])
    return chart


def label_levels(axis: Any, places: np.ndarray, levels: np.ndarray) -> None:
    axis.ticker = places.tolist()
    axis.major_label_overrides = {
        place: plain(level_text(level, 4))
        for place, level in zip(places.tolist(), levels.tolist(), strict=True)
    }


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 0.2, 0.5, and not with powers."""
    axis.formatter = models.CustomJSTickFormatter(code="return String(Number(tick.toPrecision(10)))")
    axis.ticker = models.CustomJSTicker(major_code=_LOG_TICKS)


def new_source(name: str, columns: str) -> models.ColumnDataSource:
    return models.ColumnDataSource({column: [] for column in columns.split()}, name=name)


def fill(source: models.ColumnDataSource, rows: pd.DataFrame) -> None:
    """Give a source these rows. Only the columns that differ are sent to the browser."""
    new = {x: rows[x].to_numpy() if rows[x].dtype.kind == "f" else rows[x].tolist() for x in source.data}
    if source.length != len(rows):
        source.data = new
    elif changed := {x: values for x, values in new.items() if not _same(source.data[x], values)}:
        source.data.update(changed)


def _same(old: Any, new: Any) -> bool:
    """Whether two columns are known to be equal. A column of whole lines is never compared."""
    return bool(len(new)) and np.ndim(new[0]) == 0 and np.array_equal(old, new)


def add_hover(chart: figure, renderer: Any, *more: tuple[str, str], **options: Any) -> None:
    """A chart's one tooltip, since two would cover each other. Bokeh escapes a field's text."""
    lines = "".join(f"<div>{label}@{field}</div>" for label, field in (*more, ("", "printed_text")))
    template = f'<div style="max-width: 300px; margin: 3px 0"><b>@name</b><div>@cell</div>{lines}</div>'
    chart.add_tools(
        models.HoverTool(renderers=[renderer], tooltips=template, visible=False, limit=3, **options)
    )


def verdict_colour(verdict: str) -> str:
    """A verdict with a reservation has no entry, and is white."""
    return _VERDICT_COLOURS.get(verdict, "#FFFFFF")


def add_printed(chart: figure) -> models.ColumnDataSource:
    """Mark the papers' numbers, and return the source to fill with them."""
    source = new_source("printed", "x y colour fill")
    diamond = {"marker": "diamond", "size": 14, "line_width": 1.5}
    chart.scatter("x", "y", source=source, line_color="colour", fill_color="fill", **diamond)
    return source


def add_rings(chart: figure) -> models.ColumnDataSource:
    """Ring the whole cube's worst and best cells, and return the source to fill with them."""
    source = new_source("rings", "x y")
    for colour, width in ("white", 5), ("black", 2):
        chart.scatter("x", "y", source=source, size=20, fill_alpha=0, line_color=colour, line_width=width)
    return source
