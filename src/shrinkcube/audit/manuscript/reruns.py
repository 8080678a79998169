"""The numbers of a simulated table in many reruns of its experiment."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from shrinkcube.audit.manuscript.reading import Entry
from shrinkcube.audit.spread import REPEATS, SEED
from shrinkcube.cluster.choice import cores
from shrinkcube.fitting.memory import FitOptions, fitted_in_memory
from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import TILE, BlockResult, DrawBlock, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.exact.mixture import is_mixture
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.risk.groups import VariableGroup, formulas_of, regrouped
from shrinkcube.risk.streams import PIECE

_LEAST_RERUN = 200


@contextmanager
def with_fits(
    study: Study, group: VariableGroup, levels: Levels, replicates: int
) -> Iterator[tuple[Study, VariableGroup]]:
    """The study and the group, with so many samples fitted if the study has a fit."""
    if not (study.fits and replicates):
        yield study, group
        return
    every = resolve_levels(study, {}) | levels
    with fitted_in_memory(
        study, formulas_of(study, group), every, SEED, replicates, FitOptions(cores())
    ) as fitted:
        yield fitted.study, regrouped(fitted.study, group)


def reruns(study: Study, entries: Sequence[Entry], replicates: int) -> tuple[Array, Array, int]:
    """Each number in each rerun, its value in all the reruns together, and how many replicates a rerun had.

    The entries are of one variable group and one law. A long experiment is rerun shorter, to bound the time.
    """
    group = entries[0].group
    levels: Levels = {dim: (level,) for dim, level in entries[0].at.items()}
    with quiet_arithmetic(), ExitStack() as stack:
        size = min(replicates, _LEAST_RERUN)
        every = {dim: tuple(dict.fromkeys(entry.at[dim] for entry in entries)) for dim in levels}
        reader, group = stack.enter_context(with_fits(study, group, every, size * REPEATS))
        cells = next(cells_by_law(reader, group, levels, BlockResult({})))
        streams = cells.streams(SEED)
        if not cells.fitted:
            longest = (
                2000 if is_mixture(cells) else int(np.clip(20_000 // streams.length, _LEAST_RERUN, 10_000))
            )
            size = min(replicates, longest)
        places: dict[tuple[object, ...], int] = {}
        rows = [
            places.setdefault(tuple(entry.at[dim] for dim in cells.axes), len(places)) for entry in entries
        ]
        columns = {
            dim: np.array([cell[i] for cell in places], levels.dtype.kind)[:, None]
            for i, (dim, levels) in enumerate(cells.axes.items())
        }
        sums = np.zeros((4, len(places), REPEATS))
        for numbers, draws in streams.counted(size * REPEATS):
            block = DrawBlock(cells, {name: x[None] for name, x in draws.items()})
            owners, starts = np.unique(numbers // size, return_index=True)
            step = max(min(TILE, PIECE // streams.length) // len(numbers), 1)
            for start in range(0, len(places), step):
                some = slice(start, start + step)
                grid = {**cells.fixed, **{dim: x[some] for dim, x in columns.items()}}
                for total, term in zip(sums, _terms(cells, block, grid), strict=True):
                    term = np.broadcast_to(term, (len(total[some]), len(numbers)))
                    total[some, owners] += np.add.reduceat(term, starts, axis=1, dtype=float)
        # The last column pools the reruns.
        error, loss, of_baseline, count = np.concatenate([sums, sums.sum(axis=-1, keepdims=True)], axis=-1)
        measures = {
            "rel_bias": error / count,
            group.mean: loss / count,
            cells.mean.efficiency: of_baseline / loss,
        }
    found = np.array([measures[entry.measure][row] for entry, row in zip(entries, rows, strict=True)])
    return found[:, :-1], found[:, -1], size


def _terms(cells: LawCells, block: DrawBlock, grid: dict[str, object]) -> list[Array]:
    argument, counts = block.evaluate(cells, grid)
    baseline = cells.baseline
    of_baseline = baseline.mean.of(block.evaluate(baseline, grid)[0]) if baseline else np.zeros(())
    return [argument, cells.mean.of(argument), of_baseline, counts]
