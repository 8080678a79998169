"""Tables 1 and 2, each number judged against reruns of the authors' experiment."""

from collections.abc import Callable
from functools import partial

from shrinkcube.papers.audit import Number
from shrinkcube.papers.bayes.experiment import (
    RATE,
    RELIABILITY,
    SAMPLES,
    STATED,
    UNITS,
    Design,
    repeated,
    rerun,
)
from shrinkcube.papers.contents import COMPARED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.experiment import REPEATS, SEED, central_99, judge_simulated
from shrinkcube.papers.layout import Layout, slot
from shrinkcube.papers.printed import CellLevels, Printed, PrintedTable
from shrinkcube.render.tables import Cell, Panel, Row

_METHOD = (
    f"No replay is known. The rerun is the authors' experiment, {SAMPLES:,} samples of {UNITS}, with seed "
    f"{SEED}. A printed value is confirmed if it lies in the central 99 % of {REPEATS:,} such reruns."
)


def _contradiction(printed: Printed, table: PrintedTable) -> str:
    """A remark if the number contradicts its row: at a right guess, Thompson's error is k times the MLE's."""
    if printed.at["truth_ratio"] != 1:
        return ""
    levels = {factor: level for factor, level in printed.at.items() if factor != "k"}
    row = [table("over_mle", **levels), *(table("over_thompson", **levels, k=k) for k in table.levels("k"))]

    def fit(one: Printed, other: Printed) -> bool:
        (a, a_unit), (b, b_unit) = (
            (n.value / n.at.get("k", 1) ** 2, n.unit / n.at.get("k", 1) ** 2) for n in (one, other)
        )
        return abs(a - b) <= a_unit + b_unit

    if any(fit(printed, other) for other in row if other is not printed):
        return ""
    return (
        "It also contradicts its own row, where every ratio over Thompson must be k² times that over the MLE."
    )


def _lookups(design: Design, cubes: Cubes) -> list[Callable[[CellLevels], float]]:
    table = PrintedTable("bayes", design.table)
    grid = {factor: table.levels(factor) for factor in (design.prior, "truth_ratio", "r", "k")}
    variables = ("bayes.rel_mse", "thompson.rel_mse", "bayes.efficiency")
    return [cubes.lookup(design.study, variable, **design.fixed, **grid) for variable in variables]


def _numbers(cubes: Cubes, design: Design, table: PrintedTable) -> list[Number]:
    bayes_mse, thompson_mse, over_mle = _lookups(design, cubes)
    numbers = []
    for printed, repeats in zip(table.numbers, repeated(design, STATED, table.numbers), strict=True):
        at = printed.at
        correct = thompson_mse(at) / bayes_mse(at) if "k" in at else over_mle(at)
        remark = _contradiction(printed, table)
        numbers.append(
            judge_simulated(printed, correct, ".2f", rerun(design, printed), central_99(repeats), remark)
        )
    return numbers


def _panel(cubes: Cubes, design: Design, stub: list[str]) -> Panel:
    table = PrintedTable("bayes", design.table)
    failures, weights = table.levels("r"), table.levels("k")
    by_row: dict[tuple[float, float], list[Number]] = {}
    for number in _numbers(cubes, design, table):  # the data file is in reading order
        by_row.setdefault((number.printed.at[design.prior], number.printed.at["truth_ratio"]), []).append(
            number
        )
    rows: list[Row] = [
        [f"{prior:.2f}", f"{ratio:.2f}", *map(slot, row)] for (prior, ratio), row in by_row.items()
    ]
    rivals = ["over MLE", *(f"over Thompson, k = {k:.2f}" for k in weights)]
    header: list[Row] = [
        ["", "", *(Cell(rival, len(failures)) for rival in rivals)],
        [*stub, *(f"{r / UNITS:.2f}" for _ in rivals for r in failures)],
    ]
    block = len(table.levels("truth_ratio"))
    return Panel(header, rows, breaks=range(block, len(rows), block))


def table_1(cubes: Cubes) -> Layout:
    return Layout(
        f"Risk efficiency of the Bayes estimator of the failure rate, by r/n, with n = {UNITS}",
        [_panel(cubes, RATE, ["c", "λ/λ₀ ↓ r/n →"])],
        [
            "At r/n = 0.20 both rivals have infinite MSE. At r/n = 0.40 their squared errors have infinite "
            "variance, so a simulation settles very slowly."
        ],
        _METHOD,
    )


def table_2(cubes: Cubes) -> Layout:
    return Layout(
        f"Risk efficiency of the Bayes estimator of reliability, by r/n, with n = {UNITS} and R₀ = 0.18",
        [_panel(cubes, RELIABILITY, ["β₀", "R/R₀ ↓ r/n →"])],
        method=_METHOD,
    )


TABLES = {
    "Table 1": Exhibit(table_1, partial(_lookups, RATE), COMPARED),
    "Table 2": Exhibit(table_2, partial(_lookups, RELIABILITY), COMPARED),
}
