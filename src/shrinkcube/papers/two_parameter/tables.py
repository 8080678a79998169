"""The paper's one table, judged against reruns of the author's experiment, and our attempt to explain it."""

from collections.abc import Callable

import numpy as np

from shrinkcube.audit.printed import CellLevels, Printed
from shrinkcube.audit.spread import REPEATS, SEED, central_99, fit_row, simulated_rules
from shrinkcube.audit.verdicts import Number, first_verdict, within_spread
from shrinkcube.papers.contents import COMPARED, Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.layout import TableTemplate, slot
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.two_parameter import experiment
from shrinkcube.papers.two_parameter.bounds import broken_bound
from shrinkcube.papers.two_parameter.experiment import (
    RELIABILITY,
    RERUN_SAMPLES,
    SAMPLES,
    STATED,
    STUDY,
    TAU,
    UNITS,
)
from shrinkcube.render.tables import Cell, Panel, Row, Table

_NAMES = {
    "mvue": "MVUE",
    "thompson": "Thompson",
    "mehta_srinivasan": "Mehta–Srinivasan",
    "pandey": "Pandey",
    "lemmer": "Lemmer",
}


def _lookup(printed: Printed, cubes: Cubes) -> Callable[[CellLevels], float]:
    measure = "rel_bias" if printed.quantity == "mvue" else "efficiency"
    return cubes.lookup(STUDY, f"{printed.quantity}.{measure}", n=UNITS, tau=TAU, guess_ratio=1, **printed.at)


def _needs(cubes: Cubes) -> object:
    return [_lookup(printed, cubes) for printed in PrintedTable("two_parameter", "table_1").numbers]


def _numbers(row: list[Printed], cubes: Cubes) -> list[Number]:
    """A row of the table: the MVUE's mean, then the ratios."""
    mean, numbers = row[0], []
    fits = fit_row(row, np.array([experiment.repeated(STATED, number) for number in row]))
    for printed, fit in zip(row, fits, strict=True):
        value = _lookup(printed, cubes)(printed.at)
        correct = RELIABILITY * (1 + value) if printed is mean else 1 / value
        proof = "" if printed is mean else broken_bound(printed, mean)
        verdict = first_verdict(simulated_rules(fit, proof), fit.words)
        rerun = experiment.rerun(printed)
        numbers.append(Number(printed, correct, ".3f", *verdict, rerun=rerun, spread=fit.spread))
    return numbers


def table_1(cubes: Cubes) -> TableTemplate:
    table = PrintedTable("two_parameter", "table_1")
    by_row = {r: [number for number in table.numbers if number.at["r"] == r] for r in table.levels("r")}
    rows: list[Row] = [[f"{r:g}", *map(slot, _numbers(row, cubes))] for r, row in by_row.items()]
    columns = next(iter(by_row.values()))
    constants = [
        ", ".join(f"{name} = {number.at[name]:g}" for name in "kb" if name in number.at) for number in columns
    ]
    heads = [Cell(name, sum(number.quantity == key for number in columns)) for key, name in _NAMES.items()]
    header: list[Row] = [["", *heads], ["r", "mean", *constants[1:]]]
    return TableTemplate(
        f"Mean of the MVUE of reliability, and each estimator's MSE over the MVUE's, at n = {UNITS} "
        "with a right guess, R₀ = R = 0.49",
        [Panel(header, rows)],
        [
            "The ratios are the inverse of efficiency: below 1 is better. The column heads are garbled in "
            "our copy, so the estimators' names are ours: we take them in the order of the text."
        ],
        f"No replay is known. The rerun is the author's experiment, {RERUN_SAMPLES:,} samples, with seed "
        f"{SEED}. The text also speaks of {SAMPLES} samples, so a printed value is consistent if it lies in "
        f"the central 99 % of {REPEATS:,} reruns of that smaller size, and its row does too.",
    )


def readings_tried(_: Cubes) -> Table:
    numbers = PrintedTable("two_parameter", "table_1").numbers
    columns = {name: [number for number in numbers if number.quantity == key] for key, name in _NAMES.items()}
    rows = []
    for reading in experiment.READINGS:
        inside = [
            sum(within_spread(number, central_99(experiment.repeated(reading, number))) for number in column)
            for column in columns.values()
        ]
        rows.append([reading.words, *map(str, inside), f"{sum(inside)} of {len(numbers)}"])
    return Table.plain(
        "Readings of the author's experiment that we tried",
        ["Reading", *(f"{name} ({len(column)})" for name, column in columns.items()), "All"],
        rows,
        [
            f"Printed numbers in the central 99 % of {REPEATS:,} reruns; the right reading would hold "
            "nearly all. Fewer samples widen the range, which then holds more numbers without explaining "
            "them."
        ],
    )


TABLES = {"Table 1": Exhibit(table_1, _needs, COMPARED)}
EVIDENCE = {"Readings tried": Exhibit(readings_tried)}
