"""What the draws themselves say about whether a loss has a mean.

If the chance of a loss above x falls as x to the power -a, the mean exists just when this *tail index* a is
above 1. Hill's estimator reads a from the largest losses drawn. It is independent of `risk.moments`.
"""

import numpy as np
from scipy.special import bdtrc, gammaincinv

from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import TILE, BlockResult, DrawBlock, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.diagnostics import describe_cell, example
from shrinkcube.risk.exact.mixture import is_mixture
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.moments.verdict import decide
from shrinkcube.risk.simulation.agreement import Agreement
from shrinkcube.risk.streams import BLOCK

_DRAWS = 200_000
# About the index that the largest fifteenth of the draws shows for the square of a normal error.
_ORDINARY_INDEX = 2.5


def _largest_losses(cells: LawCells, seed: int, draws: int, kept: int) -> Array:
    """The largest losses of each defined cell, in falling order."""
    columns, count = cells.columns(), int(cells.defined.sum())
    largest = np.zeros((count, kept))
    for statistics in cells.streams(seed).blocks(draws):
        block = DrawBlock(cells, {name: x[None] for name, x in statistics.items()})
        for start in range(0, count, rows := TILE // BLOCK):
            batch = slice(start, start + rows)
            factors = {name: x[batch, None] for name, x in columns.items()}
            losses = np.abs(cells.mean.of(block.evaluate(cells, {**cells.fixed, **factors})[0]))
            merged = np.c_[largest[batch], losses * np.ones((len(largest[batch]), 1))]
            largest[batch] = np.partition(merged, -kept)[:, -kept:]
    return np.sort(largest)[:, ::-1]


def _hill(largest: Array) -> Array:
    """The tail index of each row. Its relative standard error is 1 over the root of the row's length."""
    index = 1 / np.log(largest[:, :-1] / largest[:, -1:]).mean(axis=1)
    # A loss that is 0 in nearly all draws has no tail to read.
    return np.where(np.isinf(largest[:, 0]), 0, np.where(largest[:, -1] > 0, index, np.inf))


def heavy_tail_warnings(cells: LawCells, seed: int, replicates: int) -> set[str]:
    """For a law that is known only by its draws: a warning if they leave the mean loss in doubt."""
    # Stored fits are all that there are. Fewer draws have a shorter tail, whose noisier index must be lower to count.
    draws = int(np.clip(replicates, 0 if cells.fitted else 1000, BLOCK))
    kept = min(max(draws // 15, 1), 64)
    index = _hill(_largest_losses(cells, seed, draws, kept + 1))
    if not index.min() <= min(1.25, _ORDINARY_INDEX * kept / gammaincinv(kept, 1 - 1e-4)):
        return set()
    cell = {**cells.fixed, **{name: x[index.argmin()] for name, x in cells.columns().items()}}
    return {
        f"{cells.subject.label} may have an infinite risk: its draws show a tail index of {index.min():.2g}, and "
        f"a mean needs more than 1; give moments=, or a sampler's tails_like=, to settle it{example(cell)}"
    }


def check_tail(
    study: Study, group: VariableGroup, cell: Levels, risk: float, seed: int, level: float
) -> Agreement:
    """Test one cell's risk against the tail of fresh draws. A correct risk fails with a chance of at most `level`."""
    with quiet_arithmetic():
        cells = next(cells_by_law(study, group, cell, BlockResult({})))
        largest = _largest_losses(cells, seed, _DRAWS, 401)
        index = float(_hill(largest)[0])
        finding = f"{group.mean} of {group.estimator} at {describe_cell(cell)} is {risk:.6g}, "
        finding += f"but {_DRAWS:,} draws show a tail index of {index:.3g}"
        if risk < np.inf:
            # Markov's inequality bounds how many draws can exceed any loss, if the mean is as stated.
            ranks = np.array([1, 4, 20, 100, 400])
            chances = bdtrc(ranks - 1, _DRAWS, np.fmin(risk / largest[0, ranks - 1], 1))
            if index < 1 and chances.min() < level / len(ranks):
                return Agreement(failures=[f"{finding}, and losses too large for that mean"])
            if index < 0.8:
                return Agreement(doubts=[f"{finding}: most of that risk is beyond their reach"])
            return Agreement()
        if index < 1.25:
            return Agreement()
        evidence = decide(cells, (1,)).evidence
        if is_mixture(cells) or (evidence.upward | evidence.downward | evidence.unsure).any():
            return Agreement(doubts=[f"{finding}: it diverges, if at all, beyond their reach"])
        return Agreement(failures=[f"{finding}, and the loss is not seen to diverge anywhere else"])
