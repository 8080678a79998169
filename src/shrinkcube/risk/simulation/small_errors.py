"""Standard errors that the running sums lose to cancellation, found again from deviations about the mean."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.risk.block import TILE, DrawBlock, LawCells
from shrinkcube.risk.measures import Square
from shrinkcube.risk.streams import BLOCK

# A variance below this share of the mean square has few digits left in their difference.
_CANCELLED = 1e-10
# A deviation below this share of the value is rounding of the value itself.
_ROUNDING = 1e-14


def restore_small_errors(
    cells: LawCells, moments: Array, count: Any, found: dict[str, Any], seed: int, replicates: int
) -> None:
    """Replace those standard errors in `found` that have cancelled. Most belong to constants, and stay 0."""
    streams, loss = cells.streams(seed), cells.mean
    if not cells.laws or (streams.tallied and not cells.plugin):
        return  # a built-in measure of counts is constant there, in a great many cells
    error, mean, square, cross, base, base_square = moments
    # For each variable: the mean square of its terms, and their variance.
    variables: dict[str, tuple[Array, Array]] = {loss.variable: (square, square - mean * mean)}
    if isinstance(loss, Square):
        variables["rel_bias"] = mean, mean - error * error
    ratio = base / mean
    if cells.baseline and loss.efficiency and cells.group.estimator != cells.study.baseline:
        size = base_square + ratio * ratio * square
        variables[loss.efficiency] = size, size - 2 * ratio * cross
    for name, (size, variance) in variables.items():
        lost = cells.defined & (variance < _CANCELLED * size) & np.isfinite(found[f"{name}_mcse"])
        centre = error if name == "rel_bias" else mean if name == loss.variable else ratio
        for draws in (min(replicates, BLOCK), replicates):
            if lost.any():
                own = cells.only(lost[cells.defined])
                squares = _sums_of_squares(own, name, centre[lost], seed, draws, replicates)
                varies = squares > draws * _ROUNDING**2 * (size + _of_ratio(name, cells, mean, ratio))[lost]
                lost = own.only(varies).defined
        if lost.any():
            counted = np.broadcast_to(count, lost.shape)[lost]
            errors = np.sqrt(squares[varies] / counted / (counted - 1))
            found[f"{name}_mcse"] = np.array(np.broadcast_to(found[f"{name}_mcse"], lost.shape))
            found[f"{name}_mcse"][lost] = errors / np.abs(mean[lost]) if name == loss.efficiency else errors


def _of_ratio(name: str, cells: LawCells, mean: Array, efficiency: Array) -> Any:
    """The square of what a term's rounding is relative to, beyond its own size: a relative error is a ratio less 1."""
    if not cells.mean.relative:
        return 0
    return (
        1
        if name == "rel_bias"
        else np.abs(mean) * (efficiency * (1 + efficiency) if name == cells.mean.efficiency else 1)
    )


def _sums_of_squares(
    cells: LawCells, name: str, centre: Array, seed: int, draws: int, replicates: int
) -> Array:
    """For each defined cell, the sum of the squared deviations in the first so many draws."""
    total, columns, baseline = np.zeros(len(centre)), cells.columns(), cells.baseline
    for statistics, tally in cells.streams(seed).samples(replicates, range(-(-draws // BLOCK))):
        block = DrawBlock(cells, {x: values[None] for x, values in statistics.items()})
        weights = np.ones((1, len(next(iter(statistics.values()))))) * (1 if tally is None else tally)
        for some in _slices(len(centre)):
            grid = {**cells.fixed, **{dim: x[some, None] for dim, x in columns.items()}}
            argument, counts = block.evaluate(cells, grid)
            term = argument if name == "rel_bias" else cells.mean.of(argument)
            if baseline and name == cells.mean.efficiency:
                deviation = baseline.mean.of(block.evaluate(baseline, grid)[0]) - centre[some, None] * term
            else:
                deviation = term - centre[some, None]
            total[some] += (deviation * deviation * counts * weights).sum(axis=-1)
    return total


def _slices(count: int) -> Iterator[slice]:
    return (slice(start, start + TILE // BLOCK) for start in range(0, count, TILE // BLOCK))
