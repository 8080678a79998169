"""Tables 1 and 2, which show the oracle estimator, with a verdict on each number."""

from collections.abc import Callable
from functools import partial

from shrinkcube.audit.printed import CellLevels, Printed
from shrinkcube.audit.verdicts import Number, Rule, first_verdict, gives_digits, to_three_decimals
from shrinkcube.papers.contents import REPLAYED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import Slot, TableTemplate, slot
from shrinkcube.papers.pretest.replay import after_test, swapped_critical
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.render.tables import Cell, Panel, Row

STUDY = "pretest"
_VARIABLES = {
    "table_1": ["oracle.rel_bias"],
    "table_2": ["oracle.rel_mse", "mle.rel_mse", "location_free.rel_mse"],
}

_SLIP = "Critical value looked up with its degrees of freedom swapped."
_ORACLE = "The estimator is an oracle: its weight K uses the true θ₀/θ, which nobody with real data knows."
_METHOD = (
    "Replay: the critical value is F(α; 2r − 2, 2) in place of F(α; 2, 2r − 2). "
    "That the authors computed so is our inference from the matching digits."
)


def _replay(at: CellLevels) -> tuple[float, float]:
    bias, mse = after_test(at["guess_ratio"], at["r"], swapped_critical(at["r"], at["alpha"]))
    return float(bias), float(mse)


def _lookups(name: str, cubes: Cubes) -> list[Callable[[CellLevels], float]]:
    table = PrintedTable("pretest", name)
    grid = {factor: table.levels(factor) for factor in ("guess_ratio", "r", "alpha")}
    return [cubes.lookup(STUDY, variable, location=0, **grid) for variable in _VARIABLES[name]]


def _panel(table: PrintedTable, cell: Callable[[CellLevels], Slot]) -> Panel:
    alphas = table.levels("alpha")
    rows: list[Row] = [
        [f"{ratio:g}", f"{r:g}", *(cell({"guess_ratio": ratio, "r": r, "alpha": alpha}) for alpha in alphas)]
        for ratio in table.levels("guess_ratio")
        for r in table.levels("r")
    ]
    header: list[Row] = [
        ["", "", Cell("Level of the test, α", len(alphas))],
        ["θ₀/θ", "r", *(f"{a:.2f}" for a in alphas)],
    ]
    return Panel(header, rows)


def _bias(printed: Printed, correct: float) -> Number:
    replayed = _replay(printed.at)[0]
    rules = [
        (printed.agrees(correct), "confirmed", ""),
        (printed.agrees(replayed), "replayed", _SLIP),
        (printed.agrees(-correct) or printed.agrees(-replayed), "misprint", "The minus sign is lost."),
    ]
    return Number(printed, correct, ".3f", *first_verdict(rules, "The replay misses it too."), replayed)


def table_1(cubes: Cubes) -> TableTemplate:
    table = PrintedTable("pretest", "table_1")
    [bias] = _lookups("table_1", cubes)
    panel = _panel(table, lambda at: slot(_bias(table("rel_bias", **at), bias(at))))
    return TableTemplate(
        "Relative bias of the preliminary test shrinkage estimator", [panel], [_ORACLE], _METHOD
    )


def _from_short_mse(printed: Printed, mse: float, rival_mse: float) -> list[Rule]:
    """Rules for an efficiency that was divided out of an MSE of three decimals: 1429 is 10/0.007."""
    slip = _SLIP if 0 < printed.at["alpha"] < 1 else ""  # at 0 and 1 no critical value is looked up
    return [
        (
            gives_digits(printed, 100 * rival_mse / short),
            "replayed",
            f"{slip} The MSE {mse:.5f}, {how} to {short:.3f}, gives {100 * rival_mse / short:.1f}.".strip(),
        )
        for how, short in to_three_decimals(mse).items()
        if short
    ]


def _efficiency(printed: Printed, mse: float, rival_mse: float) -> Number:
    replayed_mse = _replay(printed.at)[1]
    correct, replayed, implied = (100 * rival_mse / divisor for divisor in (mse, replayed_mse, printed.value))
    rules = [
        (printed.agrees(correct), "confirmed", ""),
        (printed.agrees(replayed), "replayed", _SLIP),
        *_from_short_mse(printed, replayed_mse, rival_mse),
    ]
    otherwise = (
        f"No rounding that we tried gives it. As an MSE: printed {implied:.4f}, replayed {replayed_mse:.4f}, "
        f"correct {mse:.4f}."
    )
    return Number(printed, correct, ".0f", *first_verdict(rules, otherwise), replayed)


def table_2(cubes: Cubes) -> TableTemplate:
    table = PrintedTable("pretest", "table_2")
    mse, mle, location_free = _lookups("table_2", cubes)
    rivals = {"efficiency_pct": mle, "efficiency_pct_location_free": location_free}

    def cell(at: CellLevels) -> Slot:
        pair = (_efficiency(table(quantity, **at), mse(at), rival(at)) for quantity, rival in rivals.items())
        return slot(*pair, template="{} ({})")

    return TableTemplate(
        "Percent efficiency of the preliminary test shrinkage estimator over the MLE "
        "and, in brackets, over the estimator that allows a guarantee time",
        [_panel(table, cell)],
        [_ORACLE],
        f"{_METHOD} Many printed efficiencies also need the MSE rounded or cut to three decimals. No one rule "
        "fits them all, so the replayed table is unrounded, and a number's note names its rounding.",
    )


TABLES = {
    "Table 1": Exhibit(table_1, partial(_lookups, "table_1"), REPLAYED),
    "Table 2": Exhibit(table_2, partial(_lookups, "table_2"), REPLAYED),
}
