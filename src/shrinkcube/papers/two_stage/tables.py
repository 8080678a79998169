"""The paper prints no table. These are the results that its text quotes."""

from typing import Any

from shrinkcube.papers.audit import Number, first_verdict
from shrinkcube.papers.contents import COMPARED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import Layout, slot
from shrinkcube.papers.printed import Printed, PrintedTable
from shrinkcube.papers.two_stage.figures import SHOWN, STUDY, guess_ratios
from shrinkcube.render.tables import Panel, Row

_WORDS = {
    "saved_pct": "Sample saved (%), section 4.1, item 7",
    "saved_pct_item_6": "Sample saved (%), section 4.1, item 6",
    "peak_efficiency": "Greatest efficiency, section 4.2, item 2",
}


def _selection(printed: Printed) -> dict[str, Any]:
    """The variable and the levels behind a quoted number, as arguments of `Cubes.read`."""
    if printed.quantity == "peak_efficiency":
        own = {"variable": "shrunken.efficiency", "t_theta": 3, "k": 0.1, "guess_ratio": guess_ratios(10)}
    else:
        own = {"variable": "shrunken.saved_pct", "guess_ratio": 0.1}
    return {"study": STUDY, **own, **printed.at, **SHOWN}


def _needs(cubes: Cubes) -> object:
    return [cubes.locate(**_selection(each)) for each in PrintedTable("two_stage", "section_4").numbers]


def _saving(printed: Printed, table: PrintedTable, cubes: Cubes) -> Number:
    correct = float(cubes.read(**_selection(printed)))
    elsewhere = table("saved_pct", **printed.at)
    rules = [
        (printed.agrees(correct), "confirmed", "At λ = 0.1 and q1 = 0.5, which the text does not state."),
        (elsewhere.agrees(correct), "misprint", f"The next item gives {elsewhere.text} for the same cell."),
    ]
    return Number(printed, correct, ".1f", *first_verdict(rules, "Not the saving at λ = 0.1 and q1 = 0.5."))


def _peak(printed: Printed, cubes: Cubes) -> Number:
    correct = float(cubes.read(**_selection(printed)).max())
    otherwise = "Not the peak of the estimator (3.1) at the recommended design; (3.24) is not its efficiency."
    return Number(
        printed, correct, ".2f", *first_verdict([(printed.agrees(correct), "confirmed", "")], otherwise)
    )


def section_4(cubes: Cubes) -> Layout:
    table = PrintedTable("two_stage", "section_4")
    rows: list[Row] = []
    for printed in table.numbers:
        number = (
            _peak(printed, cubes) if printed.quantity == "peak_efficiency" else _saving(printed, table, cubes)
        )
        rows.append(
            [_WORDS[printed.quantity], f"{printed.at['n1']:g}", f"{printed.at['n2']:g}", slot(number)]
        )
    return Layout(
        "Results quoted in the text",
        [Panel([["Quantity", "n₁", "n₂", "Result"]], rows)],
        [
            "All at q₁ = q₂ = 0.5 in region R₂. Savings are at λ = 0.1. The greatest efficiency is over "
            "λ = 0.1(0.1)10 at the design that the paper recommends, with tθ = 3 and k = 0.1."
        ],
    )


TABLES = {"Section 4": Exhibit(section_4, _needs, COMPARED)}
