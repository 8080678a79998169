"""Tables 1 and 2, each number judged against reruns of the authors' experiment."""

import math
from collections.abc import Callable
from functools import partial

from shrinkcube.audit.printed import CellLevels, Printed
from shrinkcube.audit.spread import REPEATS, SEED, simulated_rules
from shrinkcube.audit.verdicts import Number, first_verdict
from shrinkcube.papers.bayes.experiment import (
    RATE,
    RELIABILITY,
    REPLAY,
    SAMPLES,
    STATED,
    UNITS,
    Design,
    fits,
    rerun,
    rows_of,
)
from shrinkcube.papers.bayes.guess import exact_ratios
from shrinkcube.papers.bayes.identities import broken_identity, misprinted_digit
from shrinkcube.papers.contents import COMPARED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import TableTemplate, slot
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.render.tables import Cell, Panel, Row

_RERUN = (
    f"The rerun is the stated experiment, {SAMPLES:,} samples of {UNITS}, with seed {SEED}. A printed value is "
    f"consistent if it lies in the central 99 % of {REPEATS:,} such reruns, and its row does too: the four "
    "ratios of one prior, truth and r, taken together."
)
_INFINITE = "The rival's MSE is infinite, so no simulation can estimate this."
_SLIP = "The guess seems to be R₀ = 0.10, not the stated 0.18."


def _lookups(design: Design, cubes: Cubes) -> list[Callable[[CellLevels], float]]:
    table = PrintedTable("bayes", design.table)
    grid = {factor: table.levels(factor) for factor in (design.prior, "truth_ratio", "r", "k")}
    variables = ("bayes.rel_mse", "thompson.rel_mse", "bayes.efficiency")
    return [cubes.lookup(design.study, variable, **design.fixed, **grid) for variable in variables]


def _proofs(numbers: list[Printed], expected: list[float]) -> dict[int, str]:
    """By position, the proof for each number whose row no sample can give."""
    proofs: dict[int, str] = {}
    for positions in rows_of(numbers):
        row = [numbers[index] for index in positions]
        if proof := broken_identity(row):
            digit = misprinted_digit(row, [expected[index] for index in positions])
            proofs |= dict.fromkeys(positions, f"{proof} {digit}".strip())
    return proofs


def _numbers(cubes: Cubes, design: Design, table: PrintedTable) -> list[Number]:
    bayes_mse, thompson_mse, over_mle = _lookups(design, cubes)
    printed = table.numbers
    correct = [thompson_mse(n.at) / bayes_mse(n.at) if "k" in n.at else over_mle(n.at) for n in printed]
    has_replay = design is RELIABILITY
    replayed = exact_ratios(printed, [REPLAY.fixed["guess"]])[:, 0].tolist() if has_replay else []
    refits = fits(REPLAY, STATED, printed) if has_replay else []
    proofs = _proofs(printed, replayed or correct)
    numbers = []
    for index, (number, fit) in enumerate(zip(printed, fits(design, STATED, printed), strict=True)):
        infinite, otherwise = correct[index] == math.inf, fit.words
        rules = [(infinite, "undefined", _INFINITE), *simulated_rules(fit, proofs.get(index, ""))]
        if has_replay:
            there = f"At R₀ = 0.10: {refits[index].words}"
            rules.append((refits[index].holds, "replayed", f"{_SLIP} {there}"))
            otherwise = f"At R₀ = 0.18: {fit.words} {there}"
        numbers.append(
            Number(
                number,
                correct[index],
                ".2f",
                *first_verdict(rules, otherwise),
                replayed=replayed[index] if has_replay else None,
                rerun=rerun(design, number),
                spread=None if infinite else fit.spread,
            )
        )
    return numbers


def _panel(cubes: Cubes, design: Design, stub: list[str]) -> Panel:
    table = PrintedTable("bayes", design.table)
    failures, weights = table.levels("r"), table.levels("k")
    by_row: dict[tuple[float, float], list[Number]] = {}
    for number in _numbers(cubes, design, table):  # the data file is in reading order
        at = number.printed.at
        by_row.setdefault((at[design.prior], at["truth_ratio"]), []).append(number)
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


def table_1(cubes: Cubes) -> TableTemplate:
    return TableTemplate(
        f"Risk efficiency of the Bayes estimator of the failure rate, by r/n, with n = {UNITS}",
        [_panel(cubes, RATE, ["c", "λ/λ₀ ↓ r/n →"])],
        [
            "At r/n = 0.20 both rivals have infinite MSE. At r/n = 0.40 their squared errors have infinite "
            "variance, so a simulation settles very slowly."
        ],
        f"No replay is known. {_RERUN}",
    )


def table_2(cubes: Cubes) -> TableTemplate:
    return TableTemplate(
        f"Risk efficiency of the Bayes estimator of reliability, by r/n, with n = {UNITS} and a stated R₀ = 0.18",
        [_panel(cubes, RELIABILITY, ["β₀", "R/R₀ ↓ r/n →"])],
        method="Replay: the exact values at R₀ = 0.10. That the authors used it is our inference from the fit, "
        f"which is partial: the block R/R₀ = 0.5 fits no R₀. {_RERUN} It is replayed if the same holds at "
        "R₀ = 0.10.",
    )


TABLES = {
    "Table 1": Exhibit(table_1, partial(_lookups, RATE), COMPARED),
    "Table 2": Exhibit(table_2, partial(_lookups, RELIABILITY), (*COMPARED, "_replayed")),
}
