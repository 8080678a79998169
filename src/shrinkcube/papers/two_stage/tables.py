"""The paper prints no table. These are the results that its text quotes."""

from collections.abc import Collection
from typing import Any

from shrinkcube.audit.printed import Printed
from shrinkcube.audit.verdicts import Number, first_verdict
from shrinkcube.papers.contents import COMPARED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import TableTemplate, slot
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.two_stage.figures import SHOWN, STUDY, guess_ratios
from shrinkcube.papers.two_stage.formula import EVERY_READING, REPAIRS, efficiency
from shrinkcube.render.tables import Panel, Row, Table

_WORDS = {
    "saved_pct": "Sample saved (%), section 4.1, item 7",
    "saved_pct_item_6": "Sample saved (%), section 4.1, item 6",
    "peak_efficiency": "Greatest efficiency on the grid, section 4.2, item 2",
}
_RECOMMENDED = {"t_theta": 3, "k": 0.1}
_CHOSEN = "the two-stage settings that we chose to match"


def _selection(printed: Printed) -> dict[str, Any]:
    """The variable and the levels behind a quoted number, as arguments of `Cubes.read`."""
    if printed.quantity == "peak_efficiency":
        own = {"variable": "shrunken.efficiency", **_RECOMMENDED, "guess_ratio": guess_ratios(10)}
    else:
        own = {"variable": "shrunken.saved_pct", "guess_ratio": 0.1}
    return {"study": STUDY, **own, **printed.at, **SHOWN}


def _needs(cubes: Cubes) -> object:
    return [cubes.locate(**_selection(number)) for number in PrintedTable("two_stage", "section_4").numbers]


def _saving(printed: Printed, table: PrintedTable, cubes: Cubes) -> Number:
    correct = float(cubes.read(**_selection(printed)))
    elsewhere = table("saved_pct", **printed.at)
    if printed.agrees(correct):
        note = "The text gives no λ or q1 for it. We chose λ = 0.1 and q1 = 0.5, because they match."
        return Number(printed, correct, ".1f", "confirmed", note, only_at=_CHOSEN)
    rules = [
        (elsewhere.agrees(correct), "misprint", f"The next item gives {elsewhere.text} for the same cell.")
    ]
    return Number(printed, correct, ".1f", *first_verdict(rules, "Not the saving at λ = 0.1 and q1 = 0.5."))


def _formula_peak(printed: Printed, repairs: Collection[str]) -> float:
    at = {**printed.at, **_RECOMMENDED, "q": 0.5}
    return max(efficiency({**at, "guess_ratio": ratio}, repairs) for ratio in guess_ratios(10))


def _peak(printed: Printed, cubes: Cubes) -> Number:
    correct = float(cubes.read(**_selection(printed)).max())
    otherwise = (
        "Not the peak of the estimator (3.1) over λ = 0.1(0.1)10 at the recommended design. The printed "
        f"formula (3.24) peaks at {_formula_peak(printed, ()):.4f}, as far as our copy is legible."
    )
    return Number(
        printed, correct, ".2f", *first_verdict([(printed.agrees(correct), "confirmed", "")], otherwise)
    )


def section_4(cubes: Cubes) -> TableTemplate:
    table = PrintedTable("two_stage", "section_4")
    rows: list[Row] = []
    for printed in table.numbers:
        number = (
            _peak(printed, cubes) if printed.quantity == "peak_efficiency" else _saving(printed, table, cubes)
        )
        rows.append(
            [_WORDS[printed.quantity], f"{printed.at['n1']:g}", f"{printed.at['n2']:g}", slot(number)]
        )
    return TableTemplate(
        "Results quoted in the text",
        [Panel([["Quantity", "n₁", "n₂", "Result"]], rows)],
        [
            "All at q₁ = q₂ = 0.5 in region R₂. The text gives no λ for its savings; we chose 0.1, where they "
            "match. The greatest efficiency is that of the grid λ = 0.1(0.1)10, at the design that the paper "
            "recommends, with tθ = 3 and k = 0.1."
        ],
    )


def printed_formula(_: Cubes) -> Table:
    printed = PrintedTable("two_stage", "section_4")("peak_efficiency", n1=4, n2=12)
    peaks = {repairs: _formula_peak(printed, repairs) for repairs in EVERY_READING}
    steps = ["As printed", *REPAIRS.values()]
    rows = [[words, f"{peaks[tuple(REPAIRS)[:count]]:.4f}"] for count, words in enumerate(steps)]
    nearest = min(peaks.values(), key=lambda peak: abs(peak - printed.value))
    return Table.plain(
        f"The printed formula (3.24), against the {printed.text} of the text",
        ["Repair, on top of those above", "Greatest efficiency"],
        rows,
        [
            "Over λ = 0.1(0.1)10 at the recommended design. With every repair the formula is the efficiency "
            f"of (3.1). Of all {len(peaks)} choices among these repairs, the nearest to {printed.text} gives "
            f"{nearest:.1f}. Our copy garbles the exponents, so the authors' formula may be none of these."
        ],
    )


TABLES = {"Section 4": Exhibit(section_4, _needs, COMPARED)}
EVIDENCE = {"Printed formula": Exhibit(printed_formula)}
