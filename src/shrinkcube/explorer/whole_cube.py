"""The worst and best cells of the whole cube for each estimator in view, each with a button that goes there."""

from collections.abc import Callable
from html import escape

import panel as pn
import xarray as xr

from shrinkcube.explorer.background import Background, Outcome
from shrinkcube.explorer.captions import FAULTS, message, text_pane, unbroken
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import View
from shrinkcube.levels import levels_text
from shrinkcube.modelling.factor import TARGET
from shrinkcube.render.curves import Z95
from shrinkcube.render.labels import measure_text, value_text
from shrinkcube.render.reduction import Extreme, Progress, ends_of, extremes

# More cells than this are fetched over a network only when the user asks.
_MOST_UNASKED = 1_000_000
_ORACLES = "oracle's "
# By the digest of a cube, an estimator, a measure and a target. Every visitor shares them.
_Key = tuple[str, str, str, str | None]
_FOUND: dict[_Key, list[Extreme]] = {}


class WholeCube:
    """`go(extreme)` is called for a button, and `changed()` when `found` has new cells."""

    def __init__(self, go: Callable[[Extreme], None], changed: Callable[[], None]) -> None:
        self._go, self._changed, self._background = go, changed, Background("searching")
        self._title, self._lines = text_pane("whole-cube"), pn.Column(margin=0, sizing_mode="stretch_width")
        self.layout = pn.Column(
            self._title, self._background.layout, self._lines, sizing_mode="stretch_width"
        )
        self._parts: dict[_Key, xr.Dataset] = {}
        # Each extreme, with its estimator.
        self.found: list[tuple[str, Extreme]] = []

    def show(self, view: View, cubes: StudyCubes) -> None:
        """Search for the view's measure and estimators. Targets are on different scales, so each has its own."""
        parts: dict[_Key, xr.Dataset] = {}
        cube = cubes.stored[view.methods[0]]
        for name in view.estimators:
            group = cubes.group(view.methods[0], name)
            targets = view.select(group)[TARGET].values if TARGET in group[view.measure].dims else [None]
            for target in targets:
                part = group if target is None else group.sel({TARGET: [target]})
                parts[cube.attrs["digest"], name, view.measure, target] = part
        if list(parts) == list(self._parts):
            return
        self._parts, self.found, self._lines[:] = parts, [], []
        self._background.stop()
        ends = " and ".join(ends_of(group.attrs, view.measure))
        notes = (
            "Undefined cells do not count, and nothing is known beyond the grid. A ring marks a cell in view."
        )
        notes += " Simulated extremes tend to overshoot the true ones." * (view.methods[0] == "simulated")
        notes += " Each target in view is searched apart." * (TARGET in group[view.measure].dims)
        measure = escape(measure_text(view.measure))
        self._title.object = f"<b>The {ends} {measure} in the whole cube.</b> <small>{notes}</small>"
        cells = sum(part[view.measure].size for key, part in parts.items() if key not in _FOUND)

        def work(progress: Progress) -> None:
            for key in (key for key in parts if key not in _FOUND):
                _FOUND[key] = extremes(parts[key], view.measure, progress)

        def search(*_: object) -> None:
            if self._parts is parts:
                self._lines[:] = []
                self._background.start(f"Searching {cells:,} cells…", len(parts), work, self._list)

        if cube.folder.is_remote and cells > _MOST_UNASKED:
            label = f"Fetch and search {cells:,} cells (up to {8e-6 * cells:,.0f} MB)"
            self._lines[:] = [pn.widgets.Button(label=label, on_click=search)]
        else:
            pn.state.onload(search)  # the first chart does not wait for it

    @pn.io.hold()
    def _list(self, outcome: Outcome) -> None:
        try:
            outcome()
        except FAULTS as error:
            self._lines[:] = [text_pane("search-fault", message([f"The cube cannot be searched: {error}"]))]
            return
        found = [(part, extreme) for key, part in self._parts.items() for extreme in _FOUND[key]]
        found.sort(key=lambda pair: pair[1].oracle)
        self.found = [(part.attrs["estimator"], extreme) for part, extreme in found]
        lines = [self._line(part, extreme) for part, extreme in found]
        self._lines[:] = lines or [text_pane("extreme", "Every cell is undefined.")]
        self._changed()

    def _line(self, part: xr.Dataset, extreme: Extreme) -> pn.Row:
        value = value_text(extreme.value, 3).replace("inf", "infinite")
        if extreme.error is not None and extreme.error >= 0:
            value += f" ± {value_text(Z95 * extreme.error, 2)}"
        at = f", at {levels_text(extreme.cell)}" if extreme.cell else ""
        words = f"<b>{value}</b> for {unbroken(part.attrs['estimator'] + at)}"
        words += ". It needs the unknown truth there." if extreme.oracle else ""
        button = pn.widgets.Button(
            label=f"Go to the {_ORACLES * extreme.oracle}{extreme.way}",
            on_click=lambda _: self._go(extreme),
            width=165,
            height=22,
            margin=(1, 0, 1, 10),
            color="default" if extreme.oracle else "primary",
            stylesheets=["button.bk-btn { padding: 0; }"],
        )
        return pn.Row(button, text_pane("extreme", words), sizing_mode="stretch_width")
