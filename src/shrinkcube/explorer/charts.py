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

HEIGHT = 400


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
    chart.xaxis.axis_label = plain("" if x is None else axis_text(x))
    if levels.dtype.kind not in "iuf" or len(levels) == 1 or (levels.dtype.kind in "iu" and len(levels) <= 8):
        label_levels(chart.xaxis[0], axis_positions(levels), levels)
    elif log_x:
        plain_log(chart.xaxis[0])
        chart.xaxis.ticker = log_ticker(levels)
    return chart


def label_levels(axis: Any, places: np.ndarray, levels: np.ndarray) -> None:
    axis.ticker = places.tolist()
    axis.major_label_overrides = {
        place: plain(level_text(level, 4))
        for place, level in zip(places.tolist(), levels.tolist(), strict=True)
    }


def plain_log(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 1, 10, and not with powers."""
    axis.formatter = models.CustomJSTickFormatter(code="return String(Number(tick.toPrecision(6)))")


def log_ticker(values: np.ndarray) -> models.Ticker:
    """Ticks at 1, 2 and 5 times a power of ten, over a range for which Bokeh would give too few."""
    decades = np.log10(values[values > 0].astype(float))
    if not decades.size or not 0.6 < np.ptp(decades) < 3:
        return models.LogTicker()
    powers = range(int(decades.min()) - 2, int(decades.max()) + 2)
    return models.FixedTicker(ticks=[step * 10.0**power for power in powers for step in (1, 2, 5)])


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


def add_hover(chart: figure, renderers: list[Any], *more: tuple[str, str]) -> None:
    """Bokeh escapes a field's text. The template only sets the width at which it wraps."""
    lines = "".join(f"<div>{label}@{field}</div>" for label, field in more)
    template = f'<div style="max-width: 340px"><b>@name</b><div>@cell</div>{lines}</div>'
    chart.add_tools(models.HoverTool(renderers=renderers, tooltips=template, visible=False, limit=3))


def add_printed(chart: figure, *, labelled: bool) -> models.ColumnDataSource:
    """Mark the papers' numbers, and return the source to fill with them."""
    source = new_source("printed", "x y colour name cell text printed_text verdict verdict_text")
    diamond = {"marker": "diamond", "size": 14, "fill_color": "#FFE066", "line_width": 1.5}
    points = chart.scatter("x", "y", source=source, line_color="colour", **diamond)
    if labelled:
        above = {"text_align": "center", "y_offset": -8, "text_font_size": "11px"}
        chart.text("x", "y", "verdict", source=source, text_color="black", **above)
    add_hover(chart, [points], ("printed: ", "printed_text"), ("in the cube: ", "text"), ("", "verdict_text"))
    return source
