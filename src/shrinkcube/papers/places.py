"""Where each printed number stands in a cube, for showing it there with its verdict.

A number that is no one cell of a cube has no place: a ratio over another rival than the baseline, or the greatest
value on a grid. A paper's `places` module imports none of its other code, which takes a second to load.
"""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from shrinkcube.audit.verdicts import ONLY_AT_MARK, explain_verdict
from shrinkcube.cube.runs import Run
from shrinkcube.errors import RunError
from shrinkcube.levels import level_text
from shrinkcube.studies import PAPER_STUDIES

AUDIT = "audit/cells.csv"


@dataclass(frozen=True)
class Place:
    """The variable behind a printed quantity, and the levels that its table leaves unsaid."""

    study: str
    estimator: str
    measure: str
    fixed: Mapping[str, Any] = field(default_factory=dict)
    # From the paper's convention to the cube's. Its second argument is the cube's value.
    convert: Callable[[float, float], float] = lambda printed, _: printed


def from_percent(printed: float, _: float) -> float:
    return printed / 100


class PrintedCell(NamedTuple):
    """A row of a run's audit, with its place. `at` holds each level as text, to six digits as the audit has it.

    `label` is the verdict, with a mark if it is confirmed only at a substituted input. `explanation` is one sentence
    that gives the verdict and its meaning, and `note` has the particulars of this number.
    """

    place: Place
    at: dict[str, str]
    table: str
    text: str
    value: float
    correct: float
    verdict: str
    note: str
    label: str
    explanation: str


def _label_and_explanation(row: Mapping[str, str]) -> tuple[str, str]:
    verdict, only_at = row["verdict"], row.get("only_at", "")
    # An earlier release's audit lacks the column, and states any reservation in the note.
    if "only_at" not in row and verdict == "confirmed" and row["note"]:
        return verdict + ONLY_AT_MARK, "Confirmed, but only with the reservation in its note."
    return verdict + (ONLY_AT_MARK if only_at else ""), explain_verdict(verdict, only_at)


def printed_cells(run: Run) -> list[PrintedCell]:
    """The printed numbers that the run has audited and that have a place. A lone cube has none."""
    data, found = run.files.get(AUDIT) or b"", []
    places = {paper: import_module(f"shrinkcube.papers.{paper}.places").PLACES for paper in PAPER_STUDIES}
    try:
        for row in csv.DictReader(io.StringIO(data.decode()), restval=""):
            quantity, _, levels = row["cell"].partition(" at ")
            if place := places.get(row["paper"], {}).get(row["table"], {}).get(quantity):
                at = {name: level_text(level) for name, level in place.fixed.items()}
                at |= dict(pair.split("=") for pair in levels.split(", "))
                numbers = float(row["printed"]), float(row["correct"] or "nan")
                finding = row["verdict"], row["note"], *_label_and_explanation(row)
                found.append(PrintedCell(place, at, row["table"], row["printed"], *numbers, *finding))
    except (KeyError, ValueError, csv.Error):
        raise RunError(f"{run.files}/{AUDIT} is damaged; delete it, and repeat `shrinkcube run`") from None
    return found
