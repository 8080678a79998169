"""The running sums of a long simulation in one Numba loop, which is generated from the traced measure."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import Square
from shrinkcube.risk.simulation.tracing import BOTH, DRAWS, Term, TracingScope, Untraceable, term_of
from shrinkcube.risk.streams import Draws, Streams

# Cells × replicates. Below this NumPy is done before Numba is imported and the loop compiled.
LEAST_WORK = 10**9
# With fewer cells to a law, the time goes to drawing and not to the loop.
_LEAST_CELLS = 4
# One trace serves this many blocks of draws.
_BLOCKS_PER_TRACE = 8

_LOOP = """
def terms({arguments}):
    {steps}
    return {results},

def loop(cells, draws, sums):
    for start in range(0, draws.shape[1], 2048):  # so many draws stay in the fastest cache
        {rows}
        for cell in range(len(cells)):
            {cell}
            {totals} = 0.0
            for i in range(len(row0)):
                {found}, = terms({passed})
                {additions}
            {stores}
"""


def compiles(
    study: Study, group: VariableGroup, levels: Levels, replicates: int, *, trial: bool = True
) -> bool:
    """Whether this grid's simulation is compiled. That depends on the arguments alone, and imports no Numba.

    Without a `trial` of its functions, which would call any fit, it goes by the size of the work.
    """
    sizes = {dim: len(levels[dim]) for dim in group.dims}
    cells_per_law = math.prod(size for dim, size in sizes.items() if dim not in study.fixed_factors)
    if math.prod(sizes.values()) * replicates < LEAST_WORK or cells_per_law < _LEAST_CELLS:
        return False
    if not trial:
        return True
    few = {
        dim: tuple(dict.fromkeys(levels[dim][i] for i in (0, size // 2, -1))) for dim, size in sizes.items()
    }
    try:
        with quiet_arithmetic():
            cells = next(
                cells for cells in cells_by_law(study, group, few, BlockResult({})) if cells.defined.sum() > 1
            )
            seed, count = cells.trial_draws(64)
            streams = cells.streams(seed)
            terms = _traced(cells, _of_cells(cells), next(streams.blocks(count)))[0]
            return not streams.tallied and any(term.varies == BOTH for term in terms)
    except (Exception, Untraceable):
        return False  # `tiled_sums` reports any fault


def compiled_sums(cells: LawCells, streams: Streams, replicates: int, blocks: range) -> Array | None:
    """The same sums as `tiled_sums`, or None to fall back on that: it takes any formula, and reports faults."""
    count, known = int(cells.defined.sum()), _of_cells(cells)
    sums = np.zeros((7, count))
    for number, draws in enumerate(_batches(streams, replicates, blocks)):
        try:
            terms, known = _traced(cells, known, draws)
        except (Exception, Untraceable):
            return None
        sums += fused_sums(terms, count, len(next(iter(draws.values()))))
        if np.isnan(sums[1] + sums[4]).any() or not (number or _agrees_with_numpy(cells, draws, sums)):
            return None
    filled = np.zeros((7, *cells.shape))
    filled[:, cells.defined] = sums
    return filled


def _batches(streams: Streams, replicates: int, blocks: range) -> Iterator[Draws]:
    pieces = streams.blocks(replicates, blocks)
    while batch := list(islice(pieces, _BLOCKS_PER_TRACE if streams.length == 1 else 1)):
        yield {name: np.concatenate([piece[name] for piece in batch]) for name in batch[0]}


def _of_cells(cells: LawCells) -> dict[str, Any]:
    return {**cells.fixed, **{name: term_of(x[:, None]) for name, x in cells.columns().items()}}


def _traced(cells: LawCells, known: dict[str, Any], draws: Draws) -> tuple[list[Term], dict[str, Any]]:
    """The terms of the seven sums, and what is now known of the cells alone."""
    scope = TracingScope(cells.study.formulas, known, {name: x[None] for name, x in draws.items()})
    argument, counts = (term_of(value).astype(float) for value in cells.measured(scope))
    loss, other = term_of(cells.mean.of(argument)), term_of(0.0)  # type: ignore[arg-type]
    cross = other
    if baseline := cells.baseline:
        other = term_of(baseline.mean.of(term_of(baseline.measured(scope)[0]).astype(float)))  # type: ignore[arg-type]
        cross = loss * other
    error = argument if isinstance(cells.mean, Square) else term_of(0.0)
    return [error, loss, loss * loss, cross, other, other * other, counts], scope.of_cells_alone()


def _agrees_with_numpy(cells: LawCells, draws: Draws, sums: Array) -> bool:
    """Whether NumPy finds the same in a few cells, as it may not for code that looks at its arguments' types."""
    chosen = np.linspace(0, sums.shape[1] - 1, 3).astype(int)
    columns = {name: x[chosen, None] for name, x in cells.columns().items()}
    values = {**cells.fixed, **columns, **{name: x[None] for name, x in draws.items()}}
    shape = 3, len(next(iter(draws.values())))
    for row, compared in ((1, cells), (4, cells.baseline)):
        losses = np.broadcast_to(compared.terms(values)[-1], shape) if compared else np.zeros(shape)
        tolerance = 1e-10 * np.abs(losses).sum(axis=1)
        if not np.allclose(losses.sum(axis=1), sums[row, chosen], rtol=0, atol=tolerance):
            return False
    return True


def fused_sums(terms: list[Term], cells: int, draws: int) -> Array:
    """The sum of each term over the draws, as [term, cell]."""
    sums, fused = np.empty((len(terms), cells)), [i for i, term in enumerate(terms) if term.varies == BOTH]
    for row, term in zip(sums, terms, strict=True):
        if term.varies != BOTH:
            row[:] = term.array.sum() if term.varies == DRAWS else np.ravel(term.array) * draws
    if fused:
        source, of_cells, of_draws = _program([terms[i] for i in fused])
        table, found = np.empty((cells, len(of_cells))), np.zeros((len(fused), cells))
        for column, array in zip(table.T, of_cells, strict=True):
            column[:] = np.ravel(array)
        compiled(source)(table, np.concatenate(of_draws, dtype=float), found)
        sums[fused] = found
    return sums


def _program(results: list[Term]) -> tuple[str, list[Any], list[Array]]:
    """The source of the loop, and its inputs. Constants are inputs too, so one source serves every law."""
    names: dict[int, str] = {}
    of_cells: list[Any] = []
    of_draws: list[Array] = []
    steps: list[str] = []
    pending = list(results)
    while pending:
        term = pending[-1]
        if waiting := [operand for operand in term.operands if id(operand) not in names]:
            pending += waiting
            continue
        if id(pending.pop()) in names:
            continue
        if term.varies == BOTH:
            code = term.code.format(*(names[id(operand)] for operand in term.operands))
        else:
            inputs, prefix = (of_draws, "d") if term.varies == DRAWS else (of_cells, "c")
            code = f"{prefix}{len(inputs)} != 0" if term.dtype.kind == "b" else f"{prefix}{len(inputs)}"
            inputs.append(term.array)
        names[id(term)] = f"v{len(steps)}"
        steps.append(f"{names[id(term)]} = {code}")

    def repeat(items: list[Any], pattern: str, joint: str = "; ") -> str:
        return joint.join(pattern.replace("#", str(i)) for i in range(len(items)))

    source = _LOOP.format(
        arguments=f"{repeat(of_cells, 'c#', ', ')}, {repeat(of_draws, 'd#', ', ')}",
        steps="\n    ".join(steps),
        results=", ".join(names[id(result)] for result in results),
        rows=repeat(of_draws, "row# = draws[#, start : start + 2048]"),
        cell=repeat(of_cells, "c# = cells[cell, #]"),
        totals=repeat(results, "total#", " = "),
        found=repeat(results, "term#", ", "),
        passed=f"{repeat(of_cells, 'c#', ', ')}, {repeat(of_draws, 'row#[i]', ', ')}",
        additions=repeat(results, "total# += term#"),
        stores=repeat(results, "sums[#, cell] += total#"),
    )
    return source, of_cells, of_draws


@cache
def compiled(source: str) -> Callable[[Array, Array, Array], None]:
    import numba  # slow to import, and only a long simulation gets here

    space: dict[str, Any] = {"sqrt": np.sqrt, "inf": np.inf}
    exec(source, space)
    # Only the sums may be reordered, which is what lets the loop be vectorised. A term keeps NumPy's very bits.
    space["terms"] = numba.njit(error_model="numpy", fastmath=False, forceinline=True)(space["terms"])
    return numba.njit(error_model="numpy", fastmath={"reassoc"}, nogil=True)(space["loop"])
