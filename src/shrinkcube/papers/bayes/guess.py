"""Which guessed reliability R₀ Table 2 was computed with. It states 0.18, and fits 0.10."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from shrinkcube.audit.printed import Printed
from shrinkcube.catalog import builtin
from shrinkcube.papers.bayes.experiment import RELIABILITY, REPLAY, STATED, fits
from shrinkcube.papers.cubes import Cubes
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.render.tables import Cell, Panel, Row, Table
from shrinkcube.sweep.in_memory import risk_dataset

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATED, _REPLAYED = RELIABILITY.fixed["guess"], REPLAY.fixed["guess"]
_GUESSES = [thousandths / 1000 for thousandths in range(10, 301, 2)]  # three times the guess must be below 1


def exact_ratios(numbers: Sequence[Printed], guesses: Sequence[float]) -> np.ndarray:
    """By number of Table 2 and guess, the exact risk efficiency. No cube need hold these guesses."""
    study = builtin().study(RELIABILITY.study)
    mse = {
        name: risk_dataset(study, name, {"guess": list(guesses)})["rel_mse"]
        for name in ("mle", "thompson", "bayes")
    }
    ratios = {f"over_{rival}": mse[rival] / mse["bayes"] for rival in ("mle", "thompson")}
    return np.array([ratios[number.quantity].sel(number.at).values for number in numbers])


@cache
def _misfits() -> list[tuple[str, np.ndarray, np.ndarray]]:
    """For each block of R/R₀ and then for all: its name, which numbers are in it, and the misfit by guess."""
    table = PrintedTable("bayes", RELIABILITY.table)
    printed = np.array([[number.value] for number in table.numbers])
    errors = np.abs(np.log(printed / exact_ratios(table.numbers, _GUESSES)))
    ratios = np.array([number.at["truth_ratio"] for number in table.numbers])
    blocks = {f"{ratio:g}": ratios == ratio for ratio in table.levels("truth_ratio")} | {"all": ratios > 0}
    return [(name, block, np.median(errors[block], axis=0)) for name, block in blocks.items()]


def fit_table(_: Cubes) -> Table:
    numbers = PrintedTable("bayes", RELIABILITY.table).numbers
    inside = {
        design.fixed["guess"]: np.array([fit.inside for fit in fits(design, STATED, numbers)])
        for design in (RELIABILITY, REPLAY)
    }
    rows = []
    for name, block, misfit in _misfits():
        row = [name, f"{block.sum()}"]
        for guess, held in inside.items():
            row += [f"{misfit[_GUESSES.index(guess)]:.3f}", f"{held[block].sum()}"]
        rows.append([*row, f"{_GUESSES[misfit.argmin()]:.3f}", f"{misfit.min():.3f}"])
    header: list[Row] = [
        ["", "", *(Cell(f"R₀ = {guess:.2f}", 2) for guess in inside), Cell("Best fit", 2)],
        ["R/R₀", "numbers", *["misfit", "inside"] * 2, "R₀", "misfit"],
    ]
    return Table(
        "How Table 2 fits the stated guess, and the one that we infer",
        [Panel(header, rows, breaks=[len(rows) - 1])],
        [
            "Misfit: the median of |log(print ÷ exact)|. Inside: printed numbers in the central 99 % of "
            f"reruns, each taken alone. The best fit is over R₀ from {_GUESSES[0]} to {_GUESSES[-1]}."
        ],
    )


def fit_figure(_: Cubes) -> "Figure":
    from matplotlib.figure import Figure

    from shrinkcube.render.style import WIDTH, log_axis

    figure = Figure(figsize=(WIDTH, 3.6))
    axes = figure.subplots()
    *blocks, (_name, _block, whole) = _misfits()
    for name, _block, misfit in blocks:
        axes.plot(_GUESSES, misfit, label=f"R/R₀ = {name}", linewidth=1)
    axes.plot(_GUESSES, whole, "-", color="black", linewidth=2.2, label="whole table")
    for guess, word in ((_REPLAYED, "inferred"), (_STATED, "stated")):
        axes.axvline(guess, color="#555555", linewidth=0.8, linestyle="-")
        axes.text(guess, 1.01, f"{word}, {guess:.2f}", ha="center", transform=axes.get_xaxis_transform())
    log_axis(axes)
    axes.set(xlabel="Guessed reliability, R₀", ylabel="Median |log(print ÷ exact)|", xlim=(0, _GUESSES[-1]))
    figure.legend(loc="outside right center")
    return figure


CAPTION = (
    "How far Table 2 is from the exact values, against the guess R₀ at which they are computed (log scale). "
    f"The paper states {_STATED:.2f}. Five blocks of the table fit near {_REPLAYED:.2f}, and the block "
    "R/R₀ = 0.5 fits no guess."
)
