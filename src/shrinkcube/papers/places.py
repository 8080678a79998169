"""Where each printed number stands in a cube, for showing it there with its verdict.

A number that is no one cell of a cube has no place: a ratio over another rival than the baseline, or the greatest
value on a grid. This module imports no paper's code, which takes a second to load.
"""

import csv
import io
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from shrinkcube.cube.runs import Run
from shrinkcube.errors import RunError
from shrinkcube.level_format import level_text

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


def _percent(printed: float, _: float) -> float:
    return printed / 100


def _inverse(printed: float, _: float) -> float:
    return 1 / printed


_SAVING = Place("two_stage", "shrunken", "saved_pct", {"q1": 0.5, "guess_ratio": 0.1, "region": "R2"})
_QABAHA, _N20 = {"n": 30, "tau": 5 / 7, "guess_ratio": 1}, {"n": 20}
_RANGES = [f"{kind}_range_{end}" for kind in ("mse", "bias", "best") for end in ("low", "high")]
_CONSTANTS = {
    "h": Place("weibull_shape", "unbiased", "h", _N20),
    "w": Place("weibull_shape", "shrunken", "w", _N20),
}

# By paper and table, then by quantity.
PLACES = {
    ("two_stage", "Section 4"): {"saved_pct": _SAVING, "saved_pct_item_6": _SAVING},
    ("pretest", "Table 1"): {"rel_bias": Place("pretest", "oracle", "rel_bias", {"location": 0})},
    ("pretest", "Table 2"): {
        "efficiency_pct": Place("pretest", "oracle", "efficiency", {"location": 0}, _percent)
    },
    ("two_parameter", "Table 1"): {
        "mvue": Place(
            "two_parameter", "mvue", "rel_bias", _QABAHA, lambda mean, _: mean / math.exp(-5 / 7) - 1
        ),
        **{
            name: Place("two_parameter", name, "efficiency", _QABAHA, _inverse)
            for name in ("thompson", "mehta_srinivasan", "pandey", "lemmer")
        },
    },
    ("bayes", "Table 1"): {"over_mle": Place("bayes_rate", "bayes", "efficiency")},
    ("bayes", "Table 2"): {"over_mle": Place("bayes_reliability", "bayes", "efficiency", {"guess": 0.18})},
    ("weibull", "Table 3.1"): {
        "efficiency_pct": Place("weibull_shape", "shrunken", "efficiency", _N20, _percent),
        "abs_bias": Place("weibull_shape", "shrunken", "rel_bias", _N20, math.copysign),
        "mmse_abs_bias": Place("weibull_shape", "mmse", "rel_bias", _N20, math.copysign),
        **{name: Place("weibull_shape", "shrunken", name, _N20) for name in _RANGES},
        **_CONSTANTS,
    },
    ("weibull", "Table 5.1"): {
        "efficiency_pct": Place("weibull_shape", "clipped", "efficiency", _N20, _percent),
        **_CONSTANTS,
    },
}


class PrintedCell(NamedTuple):
    """A row of a run's audit, with its place. `at` holds each level as text, to six digits as the audit has it."""

    place: Place
    at: dict[str, str]
    table: str
    text: str
    value: float
    correct: float
    verdict: str
    note: str


def printed_cells(run: Run) -> list[PrintedCell]:
    """The printed numbers that the run has audited and that have a place. A lone cube has none."""
    data, found = run.files.get(AUDIT) or b"", []
    try:
        for row in csv.DictReader(io.StringIO(data.decode()), restval=""):
            quantity, _, levels = row["cell"].partition(" at ")
            if place := PLACES.get((row["paper"], row["table"]), {}).get(quantity):
                at = {name: level_text(level) for name, level in place.fixed.items()}
                at |= dict(pair.split("=") for pair in levels.split(", "))
                numbers = float(row["printed"]), float(row["correct"] or "nan")
                found.append(
                    PrintedCell(
                        place, at, row["table"], row["printed"], *numbers, row["verdict"], row["note"]
                    )
                )
    except (KeyError, ValueError, csv.Error):
        raise RunError(f"{run.files}/{AUDIT} is damaged; delete it, and repeat `shrinkcube run`") from None
    return found
