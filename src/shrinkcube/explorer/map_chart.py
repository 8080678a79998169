"""The explorer's heat maps and its map of the best estimator, in Bokeh."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models
from matplotlib.colors import Normalize, to_hex

from shrinkcube.cube.kinds import EFFICIENCY
from shrinkcube.explorer.cells import CellsInView
from shrinkcube.explorer.charts import (
    HEIGHT,
    add_hover,
    add_printed,
    add_rings,
    fill,
    label_levels,
    new_figure,
    new_source,
    plain,
    verdict_colour,
)
from shrinkcube.explorer.view import BEST, View
from shrinkcube.render.best import Winners
from shrinkcube.render.dominance import TIE
from shrinkcube.render.factor_axes import axis_positions, wants_log
from shrinkcube.render.labels import axis_text
from shrinkcube.render.maps import UNDEFINED, cell_edges, colour_scale, map_columns, runs_along_rows

_SHADES = 255  # an odd number, so that an efficiency of 1 has the middle one
_BOX = ("left", "right", "top", "bottom")


class _Panel:
    """One map. Its rows are the levels of `y`, evenly spaced."""

    def __init__(self, view: View, x: xr.DataArray, y: xr.DataArray, height: int) -> None:
        levels, log_x = map_columns(x.values, wants_log(x.values))
        self.shape, self.places = (y.size, x.size), axis_positions(levels)
        self.edges = cell_edges(self.places, log_x)
        ranges: dict[str, Any] = {"x_range": (self.edges[0], self.edges[-1]), "y_range": (-0.5, y.size - 0.5)}
        chart = self.chart = new_figure(x, levels, log_x, height=height, title=models.Title(), **ranges)
        chart.yaxis.axis_label = plain(axis_text(y) if height == HEIGHT else str(y.name))
        chart.grid.visible = False
        ticks = np.arange(y.size)[:: -(-y.size // 10)]
        label_levels(chart.yaxis[0], ticks, y.values[ticks])
        self.cells = new_source("cells", "left right top bottom colour name cell text printed_text")
        boxes = chart.quad(*_BOX, source=self.cells, color="colour", line_width=1)
        add_hover(chart, boxes, ("" if view.chart == BEST else f"{view.methods[0]}: ", "text"))
        self.losing, self.infinite = (new_source(name, " ".join(_BOX)) for name in ("losing", "infinite"))
        for source, pattern, colour in (self.losing, "/", "#4a2a12"), (self.infinite, ".", "white"):
            hatch: dict[str, Any] = {"hatch_pattern": pattern, "hatch_color": colour, "hatch_alpha": 0.35}
            chart.quad(
                *_BOX, source=source, fill_alpha=0, line_width=0, hatch_scale=12, hatch_weight=0.6, **hatch
            )
        self.printed, self.rings = add_printed(chart), add_rings(chart)

    def _boxes(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(_BOX, (self.edges[starts], self.edges[ends], rows + 0.5, rows - 0.5), strict=True))

    def colour(self, cells: pd.DataFrame) -> None:
        columns = cells["column"].to_numpy()
        fill(self.cells, cells.assign(**self._boxes(cells["row"].to_numpy(), columns, columns + 1)))

    def centres(self, cells: pd.DataFrame) -> pd.DataFrame:
        return cells.assign(x=self.places[cells["column"]], y=cells["row"])

    def hatch(self, source: models.ColumnDataSource, where: np.ndarray) -> None:
        fill(source, pd.DataFrame(self._boxes(*runs_along_rows(where.reshape(self.shape)))))


class MapChart:
    """Cells over two factors, coloured by a measure, with a panel an estimator; or by the best estimator."""

    def __init__(self, view: View, x: xr.DataArray, y: xr.DataArray, label: str, kind: str) -> None:
        self.efficiency = kind == EFFICIENCY and view.log is not False
        names = [BEST] if view.chart == BEST else view.estimators
        self.panels = {name: _Panel(view, x, y, HEIGHT if len(names) < 3 else 260) for name in names}
        charts = [panel.chart for panel in self.panels.values()]
        # A bar runs from 0 to 1, and is labelled with the values at a few places along it.
        self.mapper = models.LinearColorMapper(["white"], low=0, high=1)
        self.bars = []
        for chart in charts if view.chart != BEST else []:
            style: dict[str, Any] = {"title": plain(label), "title_text_font_style": "normal", "width": 12}
            self.bars.append(models.ColorBar(color_mapper=self.mapper, name="scale", **style))
            chart.add_layout(self.bars[-1], "right")
        # As many columns as fit the window. The outer box is the one to hide, which this style would prevent.
        grid = {"display": "grid", "grid-template-columns": "repeat(auto-fit, minmax(min(440px, 100%), 1fr))"}
        inner = models.Row(children=charts, sizing_mode="stretch_width", styles=grid)
        self.model = models.Column(children=[inner], sizing_mode="stretch_width")

    def show(self, cells: CellsInView, titles: Sequence[str], log: bool) -> None:
        values = cells.rows["value"].to_numpy()
        scale = colour_scale([values], efficiency=self.efficiency, log=log)
        low, high = scale.get_clim()
        norm = cast(Normalize, scale.norm)
        palette = [to_hex(colour) for colour in scale.cmap(np.linspace(0, 1, _SHADES))]
        shades = np.round((_SHADES - 1) * norm(np.clip(np.nan_to_num(values, nan=low), low, high)))
        colours = np.where(np.isnan(values), UNDEFINED, np.array(palette)[np.asarray(shades, int)])
        self.mapper.palette = palette
        stops = [0.0, 0.25, 0.5, 0.75, 1.0]
        labels = {stop: f"{float(norm.inverse(stop)):.3g}" for stop in stops}
        labels[0] = f"≤ {labels[0]}" if (values < low).any() else labels[0]
        labels[1] = f"≥ {labels[1]}" if (values > high).any() else labels[1]
        for bar in self.bars:
            bar.update(ticker=models.FixedTicker(ticks=stops), major_label_overrides=labels)
        rows = cells.rows.assign(colour=colours)
        for (name, panel), title in zip(self.panels.items(), titles, strict=True):
            own, printed = (frame[frame["estimator"] == name] for frame in (rows, cells.printed))
            panel.chart.title.text = plain(title)
            panel.colour(own)
            panel.hatch(panel.losing, (own["value"].to_numpy() < 1 - TIE) & self.efficiency)
            panel.hatch(panel.infinite, np.isinf(own["value"].to_numpy()))
            printed = printed.assign(colour="black", fill=printed["verdict"].map(verdict_colour))
            fill(panel.printed, panel.centres(printed))

    def mark(self, rows: pd.DataFrame) -> None:
        for name, panel in self.panels.items():
            fill(panel.rings, panel.centres(rows[rows["estimator"] == name]))

    def show_best(self, cells: CellsInView, winners: Winners) -> None:
        """Colour each cell by its winner. Hovering lists every estimator's efficiency there."""
        names = winners.names.values.ravel().tolist()
        by_estimator = (cells.rows["name"] + ": " + cells.rows["text"]).to_numpy().reshape(-1, len(names))
        self.panels[BEST].colour(
            cells.rows[: len(names)].assign(
                name=[f"best: {name}" for name in names],
                colour=[winners.colours[name] for name in names],
                text=["efficiency of " + " · ".join(texts) for texts in by_estimator.T],
            )
        )
