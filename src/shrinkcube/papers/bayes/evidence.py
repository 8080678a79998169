"""Our attempt to explain the two tables: other readings of the experiment, and what the print implies."""

from collections.abc import Callable

import numpy as np

from shrinkcube.audit.printed import CellLevels
from shrinkcube.audit.spread import REPEATS
from shrinkcube.papers.bayes import guess
from shrinkcube.papers.bayes.experiment import (
    RATE,
    READINGS,
    RELIABILITY,
    REPLAY,
    SAMPLES,
    BayesVariant,
    Design,
    fits,
)
from shrinkcube.papers.bayes.tables import TABLES
from shrinkcube.papers.contents import Exhibit
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.render.tables import Cell, Panel, Row, Table

_FAILURES = [6, 8]


def _score(design: Design, reading: BayesVariant) -> list[str]:
    """How many printed numbers a reading covers, and how wide its spread has to be for that."""
    printed = PrintedTable("bayes", design.table).numbers
    numbers = [number for number in printed if design is not RATE or number.at["r"] > 2]
    found = fits(design, reading, numbers)
    width = np.median([fit.spread[1] / fit.spread[0] for fit in found])
    return [f"{sum(fit.inside for fit in found)} of {len(numbers)}", f"{width:.1f}"]


def readings_tried(_: Cubes) -> Table:
    rows = [[reading.words, *_score(RATE, reading), *_score(RELIABILITY, reading)] for reading in READINGS]
    for samples in (SAMPLES, 100):
        reading = BayesVariant(f"The guess R₀ is 0.10, with {samples:,} samples", samples=samples)
        rows.append([reading.words, "", "", *_score(REPLAY, reading)])
    header: list[Row] = [
        ["", Cell("Table 1", 2), Cell("Table 2", 2)],
        ["Reading", *["inside", "width"] * 2],
    ]
    return Table(
        "Readings of the authors' experiment that we tried",
        [Panel(header, rows)],
        [
            f"Inside: printed numbers in the central 99 % of {REPEATS:,} reruns; the right reading would "
            "hold about 99 % of them. Width: the median ratio of that range's ends. A wide range holds "
            "more numbers without explaining them. Table 1 is counted without r = 2."
        ],
    )


def implied_mle(table: PrintedTable, r: float, truth_ratio: float) -> tuple[float, float]:
    """The relative bias b and MSE M that the MLE must have had in the authors' samples.

    In any set of samples, Thompson's MSE over the MLE's is k² + 2k(1 − k)·d·b/M + (1 − k)²·d²/M, where d is
    the guess's relative error. The print gives that ratio for three k, and once for each prior.
    """
    k, d = np.array(table.levels("k")), 1 / truth_ratio - 1
    row = [number for number in table.numbers if number.at["r"] == r]
    values = np.reshape([n.value for n in row if n.at["truth_ratio"] == truth_ratio], (-1, 1 + k.size))
    ratios = np.median(values[:, 1:] / values[:, :1], axis=0)
    terms = np.column_stack([2 * k * (1 - k) * d, ((1 - k) * d) ** 2])
    (bias_over_mse, inverse_mse), *_ = np.linalg.lstsq(terms, ratios - k**2)
    return float(bias_over_mse / inverse_mse), float(1 / inverse_mse)


def _mle_lookups(cubes: Cubes, design: Design) -> tuple[list[float], list[Callable[[CellLevels], float]]]:
    """The table's ratios of truth to a wrong guess, and the MLE's bias and MSE at them."""
    ratios = [ratio for ratio in PrintedTable("bayes", design.table).levels("truth_ratio") if ratio != 1]
    grid = {"r": _FAILURES, "truth_ratio": ratios, **design.fixed}
    return ratios, [cubes.lookup(design.study, f"mle.{name}", **grid) for name in ("rel_bias", "rel_mse")]


def _implied_panel(cubes: Cubes, design: Design, heading: str) -> Panel:
    table = PrintedTable("bayes", design.table)
    ratios, exact = _mle_lookups(cubes, design)
    rows = []
    for r in _FAILURES:
        for ratio in ratios:
            correct = (lookup({"r": r, "truth_ratio": ratio}) for lookup in exact)
            pairs = zip(implied_mle(table, r, ratio), correct, strict=True)
            rows.append([f"{r}", f"{ratio:.2f}", *(f"{value:z.2f}" for pair in pairs for value in pair)])
    header: list[Row] = [
        ["", "", Cell("Relative bias", 2), Cell("Relative MSE", 2)],
        ["r", "truth/guess", *["implied", "correct"] * 2],
    ]
    return Panel(header, rows, heading, [len(ratios)])


def implied_by_print(cubes: Cubes) -> Table:
    return Table(
        "The bias and MSE of the MLE that the printed ratios imply",
        [_implied_panel(cubes, RATE, "Table 1"), _implied_panel(cubes, RELIABILITY, "Table 2")],
        [
            "In any set of samples, the ratios at the three k fix the MLE's bias and MSE, whatever the Bayes "
            "estimator is. For the failure rate neither can depend on the guess, yet the implied values do. "
            "So in Table 1 the fault lies in the samples or the MLE, and not only in the Bayes estimator. "
            "The correct values for Table 2 are at the stated R₀ = 0.18."
        ],
    )


EVIDENCE = {
    "Readings tried": Exhibit(readings_tried),
    "Implied MLE": Exhibit(
        implied_by_print, lambda cubes: [_mle_lookups(cubes, x) for x in (RATE, RELIABILITY)]
    ),
    "Guess fitted": Exhibit(guess.fit_table, TABLES["Table 2"].needs),
}
FIGURES = {
    "Guess fitted": Exhibit(guess.fit_figure, TABLES["Table 2"].needs, caption=guess.CAPTION, ours=True)
}
