"""The explorer's page: it holds the view, and redraws when a control changes it."""

import io
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from html import escape
from pathlib import Path
from typing import Any

import panel as pn

from shrinkcube.cube.fetching import without_secrets
from shrinkcube.cube.runs import open_results
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.explorer import captions
from shrinkcube.explorer.background import Background, Outcome
from shrinkcube.explorer.browser import Browser, Entry
from shrinkcube.explorer.captions import FAULTS, text_pane
from shrinkcube.explorer.cells import CellsInView, read_cells
from shrinkcube.explorer.choices import completed, nearest_row
from shrinkcube.explorer.controls import Controls
from shrinkcube.explorer.curve_chart import CurveChart
from shrinkcube.explorer.download import csv_of
from shrinkcube.explorer.map_chart import MapChart
from shrinkcube.explorer.pictures import picture, read_replicates
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, CURVES, HEAT_MAP, View, parse_query, view_at
from shrinkcube.explorer.whole_cube import WholeCube
from shrinkcube.papers.places import PrintedCell, printed_cells
from shrinkcube.render.best import best_usable
from shrinkcube.render.comparison import is_log, measure_label
from shrinkcube.render.labels import estimator_text, single_levels
from shrinkcube.render.reduction import Extreme


class Page:
    """One visitor's explorer of the results at `path`, opened on the view that `address` names.

    If it is `served` as a whole page, the browser's address and history follow the view.
    """

    def __init__(
        self, path: str | Path, address: str = "", *, served: bool = False, allow_plugins: bool = False
    ) -> None:
        self.path, run, self._allow_plugins = without_secrets(path), open_results(path), allow_plugins
        self._studies = run.studies
        self._cubes: Callable[[str], StudyCubes] = cache(lambda study: StudyCubes(run, study))
        self._chart: Any = None
        self._axes: object = None
        self.cells: CellsInView | None = None
        # By study and chart: the estimators that were ticked when the user left it.
        self._ticked: dict[tuple[str, str], Any] = {}
        self._controls = Controls(run.studies, self.change)
        self._browser = Browser(self._visit) if served else None
        self._background, self._whole_cube = Background("reading"), WholeCube(self._go, self._mark_extremes)
        self._text = {name: text_pane(name) for name in ("message", "heading", "key", "notes", "command")}
        self._plot = pn.pane.Bokeh(sizing_mode="stretch_width", margin=(0, 10))
        self._picture = pn.pane.PNG(sizing_mode="scale_width", max_width=820, css_classes=["picture"])
        self._download = pn.widgets.FileDownload(
            callback=self._csv, label="Download this view as CSV", width=210
        )
        message, heading, key, notes, command = self._text.values()
        # These show values, and so are hidden until they show those of the present view.
        self._drawn = [self._plot, key, notes, self._download]
        parts = [message, heading, self._background.layout, self._picture, self._plot, key]
        parts += [self._whole_cube.layout, notes, self._download, command]
        column = pn.Column(*parts, sizing_mode="stretch_width", styles={"min-width": "0"})
        body = pn.Row(self._controls.side, column, sizing_mode="stretch_width")
        hidden = [self._browser.layout] if self._browser else []
        self.layout = pn.Column(self._controls.menus, body, *hidden, sizing_mode="stretch_width")

        self._printed: list[PrintedCell] = []
        self._page_faults: list[str] = []
        try:
            self._printed = printed_cells(run)
        except FAULTS as error:
            self._page_faults = [f"The papers' numbers cannot be shown: {error}"]
        self._visit(address)

    def _visit(self, address: str) -> None:
        query, view, faults = parse_query(address), View(self._studies[0]), []
        try:
            [study, *_] = query.get("study", self._studies)
            if study not in self._studies:
                raise UsageError(unknown_name("study", study, self._studies))
            view = View(study)
            view = view_at(query, self._cubes(study)) if query else view
        except FAULTS as error:
            faults = [f"This is not the view that the address names: {error}"]
        self._show(view, "keep", faults)

    def change(self, *, sliding: bool = False, **fields: Any) -> None:
        """Change these fields of the view. The others keep their choices where those still apply."""
        old = self.view
        if "study" in fields:
            return self._show(View(fields["study"], chart=old.chart), "push", [])
        moved = fields.get("held", {})
        fields["held"] = nearest_row(old.held | moved, moved, self._cubes(old.study))
        fields["over"] = {name: way for name, way in (old.over | fields.get("over", {})).items() if way}
        if "chart" in fields:
            if {old.chart, fields["chart"]} != {HEAT_MAP, BEST}:
                fields |= {"by": None, "methods": ()}
            # All compete to be the best, and not all are worth a curve. Curves and heat maps share their ticks.
            before, after = (
                (old.study, CURVES if x == HEAT_MAP else x) for x in (old.chart, fields["chart"])
            )
            self._ticked[before] = old.estimators
            fields["estimators"] = self._ticked.get(after, ())
        if fields.get("x") == old.by:
            fields["by"] = old.x
        if "measure" in fields:
            fields["scale"] = ""
        if "by" in fields:
            fields["curves"] = ()
        # Unticking the last estimator or level would bring back the defaults, so it changes nothing.
        fields = {name: value for name, value in fields.items() if value != []}
        self._show(replace(old, **fields), "replace" if sliding else "push", [])

    def _go(self, extreme: Extreme) -> None:
        """Show the slice through a cell. A map of the best estimator gives way to curves, which show its value."""
        view, cell = self.view, extreme.cell
        if view.by in cell and cell[view.by] not in view.curves:
            view = replace(view, curves=[cell[view.by]])
        view = replace(view, chart=CURVES, by="") if view.chart == BEST else view
        held = nearest_row(view.held | cell, cell, self._cubes(view.study))
        self._show(replace(view, held=held, over={}), "push", [])

    @pn.io.hold()
    def _show(self, view: View, entry: Entry, faults: list[str]) -> None:
        self.view, self.cells, cubes = view, None, None
        self._background.stop()
        self._faults = [*self._page_faults, *faults]
        try:
            self.view = view = completed(view, self._cubes(view.study))
            cubes = self._cubes(view.study)
            self._faults += cubes.cautions
            self._read(view, cubes)
        except Exception as error:
            self._reveal(error)
        self._controls.show(view, cubes)
        self._text["heading"].object = captions.heading(view, cubes) if cubes else ""
        command = escape(view.command(self.path, allow_plugins=self._allow_plugins))
        self._text["command"].object = (
            f"To draw this view for a paper:<code>{command}</code>" if cubes else ""
        )
        self._download.filename = f"{view.study}_{view.measure}.csv"
        self._whole_cube.layout.visible = cubes is not None and not view.is_picture
        if cubes and not view.is_picture:
            self._whole_cube.show(view, cubes)
            self._mark_extremes()
        if self._browser:
            self._browser.show(view.query(), entry)

    def _read(self, view: View, cubes: StudyCubes) -> None:
        """Read and draw the view: in the background, unless it is a plain slice, which takes a few chunks."""
        work: Callable[..., Any] = partial(read_cells, view, cubes, self._printed)
        if view.is_picture:
            work = partial(read_replicates, view, cubes, self._allow_plugins)
        finish, count = partial(self._finish, view, cubes), len(view.methods) * len(view.estimators)
        if not (view.over or view.is_picture):
            finish(work)
        elif not self._background.start("Reading…", count, work, finish):
            self._reveal(None, drawn=False)

    @pn.io.hold()
    def _finish(self, view: View, cubes: StudyCubes, outcome: Outcome) -> None:
        try:
            if view.is_picture:
                self._picture.object = picture(view, outcome())
            else:
                self._draw(view, cubes, cells := outcome())
                self.cells = cells
                self._mark_extremes()
        except Exception as error:
            self._reveal(error)
        else:
            self._reveal(None)

    def _reveal(self, error: Exception | None, *, drawn: bool = True) -> None:
        """Show what has been drawn, or the error. The chart of the view before must not pass for this one's."""
        self._picture.visible = drawn and not error and self.view.is_picture
        for part in self._drawn:
            part.visible = self.cells is not None
        if error and not isinstance(error, FAULTS):
            traceback.print_exception(error)
        own = [f"This view cannot be shown: {error}"] if error else []
        self._text["message"].object = captions.message([*self._faults, *own])

    def _draw(self, view: View, cubes: StudyCubes, cells: CellsInView) -> None:
        factors, measure = view.factors(cubes), view.measure
        log, label = is_log(cells.main, measure, view.log), measure_label(cells.main[0], measure)
        if (axes := (replace(view, held={}, over={}, curves=()), log)) != self._axes:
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
            titles = [estimator_text(part.attrs, single_levels(part)) for part in cells.main]
            self._chart.show(cells, titles, log)
        if axes != self._axes:
            self._axes, self._plot.object = axes, self._chart.model
        self._text["key"].object = key + captions.verdict_key(cells)
        self._text["notes"].object = captions.notes(view, cells, log, more)

    def _mark_extremes(self) -> None:
        if self.cells:
            self._chart.mark(self.cells.at_extremes(self.view, self._whole_cube.found))

    def _csv(self) -> io.BytesIO:
        return io.BytesIO(csv_of(self.view, self.cells).encode() if self.cells else b"")
