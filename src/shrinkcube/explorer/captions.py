"""The words around a chart: its heading, its key with each curve's winning range, and notes. All is escaped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from shrinkcube.cube.kinds import EFFICIENCY, kind_of
from shrinkcube.errors import RunError, UsageError
from shrinkcube.explorer.cells import CellsInView
from shrinkcube.explorer.charts import verdict_colour
from shrinkcube.explorer.meanings import measure_meaning
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import CURVES, HEAT_MAP, View
from shrinkcube.levels import NOT_IN_ROWS, level_text, levels_text
from shrinkcube.render.comparison import reading_notes
from shrinkcube.render.curves import line_colour, marks_text
from shrinkcube.render.dominance import curve_dominance
from shrinkcube.render.labels import estimator_text, single_levels, value_text
from shrinkcube.render.maps import map_text
from shrinkcube.render.range_table import SIMULATED_NOTE, range_cells
from shrinkcube.render.reduction import over_text

DASHES: tuple[list[int], ...] = ([], [8, 4], [2, 3], [8, 3, 2, 3], [14, 4], [2, 7])
FAULTS = (UsageError, RunError, OSError)
_STYLE = """
h2 { font-size: 16px; margin: 0 0 2px; }
small { font-size: 11px; color: #555555; }
.held { font-size: 13px; font-weight: normal; color: #555555; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: 1px 14px 1px 0; overflow-wrap: break-word; }
.key { display: inline-block; margin-right: 18px; }
.swatch { display: inline-block; width: 12px; height: 12px; margin-right: 5px; border: 1px solid #555555; }
.diamond .swatch { width: 8px; height: 8px; rotate: 45deg; }
[role=alert] { margin: 4px 0; padding: 8px 12px; background: #FDECEA; border-left: 4px solid #B34700; }
code { display: block; padding: 6px 8px; background: #F3F3F3; user-select: all; }
div { overflow-wrap: anywhere; }
"""


def text_pane(name: str, html: str = "") -> pn.pane.HTML:
    options: dict[str, Any] = {"stylesheets": [_STYLE], "sizing_mode": "stretch_width", "margin": (3, 10)}
    return pn.pane.HTML(html, css_classes=[name], disable_math=True, **options)


def unbroken(words: str) -> str:
    """As HTML in which no line ends inside "r = 4"."""
    return escape(words).replace(" = ", "&nbsp;=&nbsp;")


def curves_of(view: View, cells: CellsInView) -> pd.DataFrame:
    """A row for each curve: its label, colour and dashes, and for an efficiency its winning range along x."""
    found: list[dict[str, Any]] = []
    rows = cells.rows[cells.rows["listed"]]
    for place, part in enumerate(cells.main):
        along_x = view.x in part.dims and part[view.x].dtype.kind in "iuf"
        for row, line in rows[rows["estimator"] == part.attrs["estimator"]].groupby("row"):
            at = {} if row < 0 else {str(view.by): view.curves[row]}
            colour = (row, len(view.curves)) if view.by else (place, len(cells.main))
            ranges = {}
            if along_x and kind_of(part.attrs, view.measure) == EFFICIENCY:
                x, along_guess = part[view.x].values[line["column"]], view.x in part.attrs["guess_axes"]
                ranges = curve_dominance(x, line["value"].to_numpy(), along_guess=along_guess)
            name = estimator_text(part.attrs, single_levels(part) | at)
            found.append(
                {
                    "estimator": part.attrs["estimator"],
                    "row": row,
                    "order": len(found),
                    "label": ", ".join(filter(None, [name, levels_text(at)])),
                    "description": part.attrs["description"],
                    "colour": "#555555" if colour[0] < 0 else line_colour(*colour),
                    "dash": DASHES[place % len(DASHES) if view.by else 0],
                    "low": ranges.get("low", math.nan),
                    "high": ranges.get("high", math.nan),
                    "ranges": ranges,
                }
            )
    return pd.DataFrame(found)


def _range_words(found: Mapping[str, Any], x: str) -> list[str]:
    """Where a curve wins, its best and its worst."""
    if not found:
        return ["", "", ""]
    low, high, *_, note = range_cells(found, 3)
    wins = f"{low} to {high}" + (f" ({note})" if note else "") if found["ranges"] else note
    extremes = [(found[f"{kind}_efficiency"], found[f"{kind}_at"]) for kind in ("best", "worst")]
    return [
        wins,
        *(
            "none" if math.isnan(value) else f"{value_text(value, 3)} at {x} = {level_text(at)}"
            for value, at in extremes
        ),
    ]


def curve_key(view: View, curves: pd.DataFrame) -> str:
    """The legend, as a table that also says where each curve wins and how badly it loses."""
    ranged = any(curves["ranges"])
    heads = ["", "curve", f"wins for {view.x} (shaded)", "best on this curve", "worst loss on this curve"]
    lines = [f"<tr>{''.join(f'<th>{escape(head)}</th>' for head in heads)}</tr>"] if ranged else []
    for curve in curves.itertuples():
        dashes = " ".join(map(str, curve.dash))
        line = f'<path d="M0 5h34" stroke="{curve.colour}" stroke-width="3" stroke-dasharray="{dashes}"/>'
        words = _range_words(curve.ranges, str(view.x)) if ranged else []
        lines.append(
            f'<tr><td><svg width="34" height="10">{line}</svg></td>'
            f'<td title="{escape(curve.description)}">{escape(curve.label)}</td>'
            f"{''.join(f'<td>{escape(word)}</td>' for word in words)}</tr>"
        )
    return f"<table>{''.join(lines)}</table>"


def colour_key(colours: Mapping[str, str]) -> str:
    return "".join(
        f'<span class="key"><span class="swatch" style="background: {colour}"></span>{escape(name)}</span>'
        for name, colour in colours.items()
    )


def verdict_key(cells: CellsInView) -> str:
    colours = {verdict: verdict_colour(verdict) for verdict in cells.printed["verdict"]}
    return f'<div class="diamond">Printed in the paper: {colour_key(colours)}</div>' if colours else ""


def range_notes(view: View, curves: pd.DataFrame) -> list[str]:
    if not np.isfinite(curves["low"]).any():
        return []
    shading = "Each curve shades its winning range green; the range's ends are interpolated between levels."
    return [shading] if "exact" in view.methods else [shading, SIMULATED_NOTE]


def heading(view: View, cubes: StudyCubes) -> str:
    group = cubes.main(view.estimators[0], view.measure)
    meaning = "" if view.is_picture else measure_meaning(group, view.measure)
    where = [over_text(view.over), f"at {levels_text(view.held)}" if view.held else ""]
    held = f" <span class='held'>{unbroken(', '.join(filter(None, where)))}</span>" if any(where) else ""
    return f"<h2>{escape(cubes.title)}{held}</h2>{escape(meaning)}"


def notes(view: View, cells: CellsInView, log: bool, more: Iterable[str] = ()) -> str:
    """How to read the marks that are in view, and the reasons for its infinite and undefined cells."""
    values, marks = cells.rows["value"][cells.rows["listed"]].to_numpy(), list(more)
    if view.chart == CURVES:
        hollow = np.isfinite(cells.rows["drawn"]) & cells.rows["error"].isna()
        marks.append(marks_text(values, hollow.any(), log))
        marks += ["× along the bottom: undefined."] if np.isnan(values).any() else []
        if "simulated" in view.methods:
            marks += ["Lines are exact."] if "exact" in view.methods else []
            marks.append("Squares are simulated values, and bars their 95 % intervals.")
    elif view.chart == HEAT_MAP:
        efficiency = kind_of(cells.main[0].attrs, view.measure) == EFFICIENCY
        marks.append(map_text([values], efficiency=efficiency and log))
    if len(cells.printed):
        marks.append("Hover over a diamond for the printed number, and what its verdict means.")
    if view.chart != CURVES and (cells.rows["reason"] == NOT_IN_ROWS).any():
        marks.append("Cells that are not among the config's rows are grey.")
    for reason in dict.fromkeys(cells.rows["reason"]):
        if reason and not reason.startswith(("undefined", NOT_IN_ROWS)):
            marks.append(f"Some values are {reason}.")
    slices = [part for parts in cells.slices.values() for part in parts]
    return escape(" ".join(reading_notes(slices, view.measure, " ".join(filter(None, marks)))))


def message(lines: Sequence[str]) -> str:
    return "".join(f'<p role="alert">{escape(line)}</p>' for line in lines)
