"""The explorer's page: it holds the view, and redraws when a control changes it."""

import io
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from html import escape
from pathlib import Path
from typing import Any

import panel as pn

from shrinkcube.cube.fetching import without_secrets
from shrinkcube.cube.runs import open_results
from shrinkcube.errors import RunError, UsageError, unknown_name
from shrinkcube.explorer import captions
from shrinkcube.explorer.cells import CellsInView, read_cells
from shrinkcube.explorer.controls import Controls
from shrinkcube.explorer.curve_chart import CurveChart
from shrinkcube.explorer.map_chart import MapChart
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, CURVES, View, completed, parse_query, view_at
from shrinkcube.levels import level_text
from shrinkcube.papers.places import PrintedCell, printed_cells
from shrinkcube.render.best import best_usable
from shrinkcube.render.comparison import is_log, measure_label
from shrinkcube.render.labels import estimator_text, number_text
from shrinkcube.render.listing import slice_table
from shrinkcube.render.tables import Table, to_csv

FAULTS = (UsageError, RunError, OSError)
_STYLE = """
h2 { font-size: 16px; margin: 0 0 2px; }
.held { font-size: 13px; font-weight: normal; color: #555555; }
table { border-collapse: collapse; }
th, td { text-align: left; padding: 1px 18px 1px 0; }
.key { margin-right: 18px; white-space: nowrap; }
.swatch { display: inline-block; width: 12px; height: 12px; margin-right: 5px; border: 1px solid #555555; }
[role=alert] { margin: 4px 0; padding: 8px 12px; background: #FDECEA; border-left: 4px solid #B34700; }
code { display: block; padding: 6px 8px; background: #F3F3F3; user-select: all; overflow-wrap: anywhere; }
"""


def text_pane(name: str) -> pn.pane.HTML:
    return pn.pane.HTML(
        css_classes=[name],
        stylesheets=[_STYLE],
        disable_math=True,
        sizing_mode="stretch_width",
        margin=(3, 10),
    )


class Page:
    """One visitor's explorer of the results at `path`, opened on the view that `address` names.

    With `keep_address`, the browser's address follows the view.
    """

    def __init__(self, path: str | Path, address: str = "", *, keep_address: bool = False) -> None:
        self.path, run = without_secrets(path), open_results(path)
        self._cubes: Callable[[str], StudyCubes] = cache(lambda study: StudyCubes(run, study))
        self._chart: Any = None
        self._axes: object = None
        self.cells: CellsInView | None = None
        self._controls = Controls(run.studies, self.change)
        self._text = {name: text_pane(name) for name in ("message", "heading", "key", "notes", "command")}
        self._plot = pn.pane.Bokeh(sizing_mode="stretch_width", margin=(0, 10))
        self._download = pn.widgets.FileDownload(
            callback=self._csv, label="Download this view as CSV", width=210
        )
        self._address = pn.widgets.TextInput(visible=False)
        if keep_address:
            # Panel's own Location would add each step of a slider to the browser's history.
            self._address.jscallback(value="history.replaceState(null, '', '?' + cb_obj.value)")
        message, heading, key, notes, command = self._text.values()
        self._shown = pn.Column(heading, self._plot, key, notes, self._download, sizing_mode="stretch_width")
        body = pn.Row(
            self._controls.side,
            pn.Column(message, self._shown, command, sizing_mode="stretch_width"),
            sizing_mode="stretch_width",
        )
        self.layout = pn.Column(self._controls.menus, body, self._address, sizing_mode="stretch_width")

        self._printed: list[PrintedCell] = []
        self._page_faults: list[str] = []
        try:
            self._printed = printed_cells(run)
        except FAULTS as error:
            self._page_faults = [f"The papers' numbers cannot be shown: {error}"]
        query, view, faults = parse_query(address), View(run.studies[0]), []
        try:
            [study, *_] = query.get("study", run.studies)
            if study not in run.studies:
                raise UsageError(unknown_name("study", study, run.studies))
            view = View(study)
            view = view_at(query, self._cubes(study)) if query else view
        except FAULTS as error:
            faults = [f"This is not the view that the address names: {error}"]
        self._show(view, faults)

    def change(self, **fields: Any) -> None:
        """Change these fields of the view. The others keep their choices where those still apply."""
        old = self.view
        if "study" in fields:
            return self._show(View(fields["study"], chart=old.chart), [])
        fields["held"] = {**old.held, **fields.get("held", {})}
        if "chart" in fields and CURVES in (old.chart, fields["chart"]):
            fields |= {"by": None, "methods": ()}
        if "chart" in fields and BEST in (old.chart, fields["chart"]):
            fields["estimators"] = ()  # all compete to be the best, and not all are worth a curve
        if fields.get("x") == old.by:
            fields["by"] = old.x
        if "measure" in fields:
            fields["scale"] = ""
        if "by" in fields:
            fields["curves"] = ()
        # Unticking the last estimator or level would bring back the defaults, so it changes nothing.
        fields = {name: value for name, value in fields.items() if value != []}
        self._show(replace(old, **fields), [])

    @pn.io.hold()
    def _show(self, view: View, faults: list[str]) -> None:
        self.view, self.cells, cubes = view, None, None
        try:
            self.view = completed(view, self._cubes(view.study))
            cubes = self._cubes(view.study)
            cells = read_cells(self.view, cubes, self._printed)
            self._draw(self.view, cubes, cells)
            self.cells = cells
        except FAULTS as error:
            faults = [*faults, f"This view cannot be shown: {error}"]
        self._controls.show(self.view, cubes)
        # The chart of the view before must not pass for this one's.
        self._shown.visible = self.cells is not None
        self._text["message"].object = captions.message(
            [*self._page_faults, *(cubes.cautions if cubes else ()), *faults]
        )
        command = f"To draw this view for a paper:<code>{escape(self.view.command(self.path))}</code>"
        self._text["command"].object = command if cubes else ""
        self._download.filename = f"{view.study}_{view.measure}.csv"
        self._address.value = self.view.query()

    def _draw(self, view: View, cubes: StudyCubes, cells: CellsInView) -> None:
        factors, measure = cubes.factors(view.estimators, view.measure), view.measure
        log, label = is_log(cells.main, measure, view.log), measure_label(cells.main[0], measure)
        if (axes := (replace(view, held={}, curves=()), log)) != self._axes:
            x = factors.get(view.x or "")
            if view.chart == CURVES or x is None:
                self._chart = CurveChart(view, x, label, log, cubes)
            else:
                self._chart = MapChart(view, x, factors[str(view.by)], label, cubes.kind(measure))
        key, more = "", []
        if view.chart == CURVES:
            curves = captions.curves_of(view, cells)
            self._chart.show(cells, curves)
            key, more = captions.curve_key(view, curves), captions.range_notes(view, curves)
        elif view.chart == BEST:
            winners = best_usable(cells.main, measure, view.free)
            self._chart.show_best(cells, winners)
            seen = set(winners.names.values.flat)
            key = captions.colour_key(
                {name: colour for name, colour in winners.colours.items() if name in seen}
            )
            more = [winners.note]
        else:
            self._chart.show(cells, [estimator_text(part.attrs, view.held) for part in cells.main], log)
        if axes != self._axes:
            self._axes, self._plot.object = axes, self._chart.model
        self._text["heading"].object = captions.heading(view, cubes)
        self._text["key"].object = key
        self._text["notes"].object = captions.notes(view, cells, log, more)

    def _csv(self) -> io.BytesIO:
        """The cells in view, as `shrinkcube table` writes them; or each cell's best estimator."""
        view, cubes = self.view, self._cubes(self.view.study)
        if view.chart == BEST and self.cells:
            winners = best_usable(self.cells.main, view.measure, view.free)
            levels = itertools.product(*(winners.names[name].values.tolist() for name in view.free))
            rows = []
            for at, name, value in zip(
                levels, winners.names.values.flat, winners.efficiency.flat, strict=True
            ):
                cell = [level_text(level, 15) for level in (*view.held.values(), *at)]
                rows.append([*cell, name, number_text(value, None)])
            table = Table.plain("", [*view.held, *view.free, "best", view.measure], rows)
        else:
            groups = [
                view.select(cubes.group(*key)) for key in itertools.product(view.methods, view.estimators)
            ]
            table = slice_table(groups, [view.measure], digits=None)
        return io.BytesIO(to_csv(table).encode())
