"""The words around a chart: its heading, its key with each curve's winning range, and notes. All is escaped."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from shrinkcube.cube.kinds import EFFICIENCY, kind_of
from shrinkcube.explorer.cells import CellsInView
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import CURVES, HEAT_MAP, View
from shrinkcube.levels import level_text, levels_text
from shrinkcube.render.comparison import reading_notes
from shrinkcube.render.curves import line_colour, marks_text
from shrinkcube.render.dominance import dominance
from shrinkcube.render.labels import estimator_text, value_text
from shrinkcube.render.maps import map_text
from shrinkcube.render.range_table import SIMULATED_NOTE, range_cells

DASHES: tuple[list[int], ...] = ([], [8, 4], [2, 3], [8, 3, 2, 3], [14, 4], [2, 7])
_MEANINGS = {
    "rel_bias": "Relative bias is the mean of estimate ÷ truth − 1.",
    "rel_mse": "Relative MSE is the mean of (estimate ÷ truth − 1)². Less is better.",
}


def curves_of(view: View, cells: CellsInView) -> pd.DataFrame:
    """A row for each curve: its label, colour and dashes, and for an efficiency its winning range along x."""
    found: list[dict[str, Any]] = []
    for place, part in enumerate(cells.main):
        along_x = view.x in part.dims and part[view.x].dtype.kind in "iuf"
        wins = None
        if along_x and kind_of(part.attrs, view.measure) == EFFICIENCY:
            wins = dominance(part, along=view.x, measure=view.measure)
        for row, level in enumerate(view.curves) if view.by in part.dims else [(-1, None)]:
            at = {} if row < 0 else {str(view.by): level}
            name = estimator_text(part.attrs, {**view.held, **at})
            colour = (row, len(view.curves)) if view.by else (place, len(cells.main))
            ranges = {} if wins is None else {key: array.values.ravel()[row] for key, array in wins.items()}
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
            "–" if math.isnan(value) else f"{value_text(value, 3)} at {x} = {level_text(at)}"
            for value, at in extremes
        ),
    ]


def curve_key(view: View, curves: pd.DataFrame) -> str:
    """The legend, as a table that also says where each curve wins and how badly it loses."""
    ranged = any(curves["ranges"])
    heads = ["", "curve", f"wins for {view.x} (shaded)", "greatest efficiency", "worst loss"]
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


def range_notes(view: View, curves: pd.DataFrame) -> list[str]:
    if not np.isfinite(curves["low"]).any():
        return []
    shading = "Each curve shades its winning range green; the range's ends are interpolated between levels."
    return [shading] if "exact" in view.methods else [shading, SIMULATED_NOTE]


def heading(view: View, cubes: StudyCubes) -> str:
    meaning = _MEANINGS.get(view.measure, "")
    if cubes.kind(view.measure) == EFFICIENCY:
        meaning = (
            f"Efficiency is the risk of the baseline, {cubes.baseline}, ÷ the estimator's: "
            "above 1 the estimator wins, and below 1 it loses."
        )
    held = f" <span class='held'>at {escape(levels_text(view.held))}</span>" if view.held else ""
    return f"<h2>{escape(cubes.title)}{held}</h2>{escape(meaning)}"


def notes(view: View, cells: CellsInView, log: bool, more: Iterable[str] = ()) -> str:
    """How to read the marks that are in view, and the reasons for its infinite and undefined cells."""
    values, marks = cells.rows["value"].to_numpy(), list(more)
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
        marks.append("A yellow diamond is a number that the paper printed; hover over it for its verdict.")
    for reason in dict.fromkeys(cells.rows["reason"]):
        if reason and not reason.startswith("undefined"):
            marks.append(f"Some values are {reason}.")
    slices = [part for parts in cells.slices.values() for part in parts]
    return escape(" ".join(reading_notes(slices, view.measure, " ".join(filter(None, marks)))))


def message(lines: Sequence[str]) -> str:
    return "".join(f'<p role="alert">{escape(line)}</p>' for line in lines)
