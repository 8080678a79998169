"""The explorer's curves, in Bokeh."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh import models

from shrinkcube.explorer.cells import CellsInView
from shrinkcube.explorer.charts import (
    HEIGHT,
    add_hover,
    add_printed,
    add_rings,
    fill,
    new_figure,
    new_source,
    plain,
    plain_log,
    verdict_colour,
)
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import View
from shrinkcube.render.curves import interval_95, off_scale, on_scale, reference_level
from shrinkcube.render.factor_axes import axis_positions, wants_log

WINS = "#2E9E5B"
# An extra range from the bottom of the frame to its top, for marks that have no value.
_FRAME: dict[str, Any] = {"y_range_name": "frame"}
_WORDS = "name cell text drawn_text printed_text"
# A diamond has the words of its curve's point, so where the pointer is on both they are shown once.
_POINT_NOT_HOVERED = "return !cb_data.data_source.inspected.indices.includes(cb_data.value)"


class CurveChart:
    """A measure against one factor: lines, simulated intervals, winning ranges, and the papers' numbers."""

    def __init__(self, view: View, x: xr.DataArray | None, label: str, log: bool, cubes: StudyCubes) -> None:
        levels = np.array([""], object) if x is None else x.values
        self.places, self.log = axis_positions(levels), log
        self.joined = levels.dtype.kind in "iuf"
        log_x, scale = wants_log(levels), "log" if log else "linear"
        chart = self.model = new_figure(x, levels, log_x, height=HEIGHT, y_axis_type=scale)
        chart.yaxis.axis_label = plain(label)
        chart.extra_y_ranges = {"frame": models.Range1d(0, 1)}
        chart.extra_y_scales = {"frame": models.LinearScale()}
        if log:
            plain_log(chart.yaxis[0])
        self.bands = new_source("bands", "low high alpha")
        self.lines = new_source("lines", "xs ys colour dash")
        self.points = new_source("points", "x y colour")
        self.bars = new_source("bars", "x y low high colour fill")
        self.edges = new_source("edges", f"x y marker colour {_WORDS}")
        self.tips = new_source("tips", f"x y point {_WORDS}")
        chart.quad("low", "high", 1, 0, source=self.bands, color=WINS, alpha="alpha", line_width=0, **_FRAME)
        if (level := reference_level(cubes.kind(view.measure), log)) is not None:
            chart.hspan(y=[level], line_color="#333333", name="reference")
            if level:  # outside the frame, where no curve can cross it
                words = {level: plain("▲ wins\n▼ loses")}
                side = models.LinearAxis(ticker=[level], major_label_overrides=words, axis_line_color=None)
                chart.add_layout(side, "right")
        size = 5 if len(levels) <= 25 else 2
        chart.multi_line("xs", "ys", source=self.lines, color="colour", line_dash="dash", line_width=2)
        chart.scatter("x", "y", source=self.points, color="colour", size=size)
        chart.segment("x", "low", "x", "high", source=self.bars, color="colour")
        chart.scatter(
            "x", "y", marker="square", source=self.bars, line_color="colour", fill_color="fill", size=size + 1
        )
        edges = chart.scatter("x", "y", source=self.edges, marker="marker", color="colour", size=9, **_FRAME)
        both = [("simulated: ", "drawn_text")] if len(view.methods) > 1 else []
        self.printed, self.rings = add_printed(chart), add_rings(chart)
        tips = chart.scatter("x", "y", source=self.tips, size=14, alpha=0)
        lines, once = [(f"{view.methods[0]}: ", "text"), *both], models.CustomJS(code=_POINT_NOT_HOVERED)
        add_hover(chart, tips, *lines, filters={"@point": once})
        add_hover(chart, edges, *lines)

    def mark(self, rows: pd.DataFrame) -> None:
        rows = rows[on_scale(rows["value"].to_numpy(), self.log)]
        fill(self.rings, rows.assign(x=self.places[rows["column"]], y=rows["value"]))

    def show(self, cells: CellsInView, curves: pd.DataFrame) -> None:
        """Draw these cells. `curves` has each curve's `estimator`, `row`, `colour`, `dash`, `low` and `high`."""
        styles = curves[["estimator", "row", "colour", "order"]]
        rows, printed = (frame[frame["listed"]].merge(styles) for frame in (cells.rows, cells.printed))
        rows["x"], values = self.places[rows["column"]], rows["value"].to_numpy()
        above, below = off_scale(values, self.log)
        apart = ~on_scale(values, self.log)
        rows["y"] = np.where(apart, np.nan, values)
        fill(self.points, rows[~apart])
        lines = [line for _, line in rows.groupby("order")]
        paths = {axis + "s": [line[axis].to_numpy() for line in lines] for axis in "xy"}
        fill(self.lines, curves.assign(**paths)[: None if self.joined else 0])
        # Each curve's marks take a row of their own, so that none hides another.
        inset = 0.02 + 0.025 * (rows["order"] % 6)
        # The share of the frame, at each end, that no curve enters.
        clear = max([0.06, *(inset[apart] + 0.035)])
        self.model.y_range.range_padding = 2 * clear / (1 - 2 * clear)
        markers = np.select([above, below], ["triangle", "inverted_triangle"], "x")
        fill(self.edges, rows.assign(y=np.where(above, 1 - inset, inset), marker=markers)[apart])
        drawn, mcse = rows["drawn"].to_numpy(), rows["error"].to_numpy()
        with np.errstate(invalid="ignore"):
            low, high = interval_95(drawn, mcse, self.log)
        bars = rows.assign(y=drawn, low=low, high=high, fill=rows["colour"].where(~np.isnan(mcse), "white"))
        fill(self.bars, bars[on_scale(drawn, self.log)])
        fill(self.bands, curves.assign(alpha=0.3 / max(len(curves), 2))[np.isfinite(curves["low"])])
        printed = printed.assign(x=self.places[printed["column"]], y=printed["printed"])
        printed = printed[on_scale(printed["y"].to_numpy(float), self.log)]
        fill(self.printed, printed.assign(fill=printed["verdict"].map(verdict_colour)))
        points = rows[~apart].reset_index(drop=True).rename_axis("point").reset_index()
        diamonds = printed.merge(points[["order", "column", "point"]], "left").fillna({"point": -1})
        tips = [points.assign(point=-1), diamonds.drop_duplicates(["order", "column", "y"])]
        fill(self.tips, pd.concat(tips) if len(printed) else tips[0])
