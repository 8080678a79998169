"""The table of winning ranges and worst losses, for `shrinkcube table` and for the report."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from shrinkcube.levels import level_text
from shrinkcube.render.dominance import TIE
from shrinkcube.render.labels import number_text, value_text
from shrinkcube.render.tables import Panel, Table

RANGE_COLUMNS = ["wins from", "wins to", "best efficiency", "best at", "worst efficiency", "worst at", "note"]
RANGE_NOTE = (
    "Efficiency is the baseline's risk ÷ the estimator's, so 0.25 means four times the risk. "
    "The ends of a range are interpolated between levels; the best and the worst are those of the levels. "
    "≤ and ≥ mark an end beyond which there are no values, so the range may go further."
)
SIMULATED_NOTE = "Ranges from simulated values carry their sampling error."


class RangeRow(NamedTuple):
    lead: Sequence[str]
    found: Mapping[str, Any]  # one cell of `dominance`
    varies: bool  # whether the guess matters


def range_cells(found: Mapping[str, Any], digits: int | None, *, varies: bool = True) -> list[str]:
    """One cell of `dominance`, in the order of RANGE_COLUMNS. `varies` is whether the guess matters."""
    ends = [name for name in ("low", "high") if found[f"{name}_open"]]
    if math.isnan(found["best_efficiency"]):
        notes = ["undefined"]
    elif not found["ranges"]:
        notes = ["equals the baseline" if found["worst_efficiency"] >= 1 - TIE else "never wins"]
    elif math.isnan(found["worst_efficiency"]):
        notes = ["wins at every level"]
    else:
        notes = [f"open at the {name} end" for name in ends]
    notes += [f"one of {found['ranges']} ranges"] if found["ranges"] > 1 else []
    notes += [] if varies else ["ignores the guess"]

    def text(name: str, sign: str = "") -> str:
        value = float(found[name])
        if digits is None or math.isnan(value):
            return number_text(value, None) or ("" if digits is None else "–")
        if name in (*ends, "best_at", "worst_at"):
            return sign + level_text(value, digits)
        return value_text(value, digits) if varies or name not in ("low", "high") else "any"

    extremes = [text(f"{kind}_{what}") for kind in ("best", "worst") for what in ("efficiency", "at")]
    return [text("low", "≤ "), text("high", "≥ "), *extremes, "; ".join(notes)]


def interval_note(axes: Sequence[str]) -> str:
    return (
        f"The midpoint is the mean of {' and '.join(axes)}. "
        "Where cells of the grid share a midpoint, the least efficient one counts."
    )


def range_table(
    title: str,
    lead: Sequence[str],
    blocks: Iterable[Iterable[RangeRow]],
    notes: Sequence[str],
    digits: int | None,
) -> Table:
    """A table whose `lead` columns say which cell a row is, with a rule between its blocks of rows."""
    rows: list[list[str]] = []
    breaks = []
    for block in blocks:
        breaks.append(len(rows))
        rows += [[*row.lead, *range_cells(row.found, digits, varies=row.varies)] for row in block]
    columns = RANGE_COLUMNS if digits is not None else [name.replace(" ", "_") for name in RANGE_COLUMNS]
    return Table(title, [Panel([[*lead, *columns]], rows, breaks=breaks[1:])], notes)
