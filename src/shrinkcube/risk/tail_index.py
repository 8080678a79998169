"""What the draws themselves say about whether a loss has a mean.

If the chance of a loss above x falls as x to the power -a, the mean exists just when this *tail index* a is
above 1. Hill's estimator reads a from the largest losses drawn. It owes nothing to the verdict on the tails.
"""

import numpy as np
from scipy.special import bdtrc

from shrinkcube.models.factor import Levels
from shrinkcube.models.laws import Array
from shrinkcube.models.spec import Study
from shrinkcube.risk.agreement import Agreement
from shrinkcube.risk.block import TILE, DistributionCells, DrawBlock, Result, arithmetic, visit
from shrinkcube.risk.diagnostics import describe, example
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.mixture import is_mixture
from shrinkcube.risk.streams import BLOCK
from shrinkcube.risk.verdict import decide

_DRAWS = 200_000


def _largest_losses(cells: DistributionCells, seed: int, draws: int, kept: int) -> Array:
    """The largest losses of each defined cell, in falling order."""
    columns, count = cells.columns(), int(cells.defined.sum())
    largest = np.zeros((count, kept))
    for statistics in cells.streams(seed).blocks(draws):
        block = DrawBlock(cells, {name: x[None] for name, x in statistics.items()})
        for start in range(0, count, rows := TILE // BLOCK):
            some = slice(start, start + rows)
            factors = {name: x[some, None] for name, x in columns.items()}
            losses = np.abs(cells.mean.of(block.evaluate(cells, {**cells.fixed, **factors})[0]))
            merged = np.c_[largest[some], losses * np.ones((len(largest[some]), 1))]
            largest[some] = np.partition(merged, -kept)[:, -kept:]
    return np.sort(largest)[:, ::-1]


def _hill(largest: Array) -> Array:
    """The tail index of each row. Its relative standard error is 1 over the root of the row's length."""
    index = 1 / np.log(largest[:, :-1] / largest[:, -1:]).mean(axis=1)
    # A loss that is 0 in nearly all draws has no tail to read.
    return np.where(np.isinf(largest[:, 0]), 0, np.where(largest[:, -1] > 0, index, np.inf))


def heavy_tail_warnings(cells: DistributionCells, seed: int, replicates: int) -> set[str]:
    """For a law that is known only by its draws: a warning if they leave the mean loss in doubt."""
    index = _hill(_largest_losses(cells, seed, int(np.clip(replicates, 1000, BLOCK)), 65))
    if not index.min() <= 1.25:
        return set()
    cell = {**cells.fixed, **{name: x[index.argmin()] for name, x in cells.columns().items()}}
    return {
        f"{cells.subject.label} may have an infinite risk: its draws show a tail index of {index.min():.2g}, and "
        f"a mean needs more than 1; give moments=, or a sampler's tails_like=, to settle it{example(cell)}"
    }


def check_tail(
    study: Study, group: VariableGroup, cell: Levels, risk: float, seed: int, level: float
) -> Agreement:
    """Set one cell's risk against fresh draws. A sound risk fails with a chance of at most `level`."""
    with arithmetic():
        cells = next(visit(study, group, cell, Result({})))
        largest = _largest_losses(cells, seed, _DRAWS, 401)
        index = float(_hill(largest)[0])
        said = f"{group.mean} of {group.estimator} at {describe(cell)} is {risk:.6g}, "
        said += f"but {_DRAWS:,} draws show a tail index of {index:.3g}"
        if risk < np.inf:
            # Markov's inequality bounds how many draws can exceed any loss, if the mean is as stated.
            ranks = np.array([1, 4, 20, 100, 400])
            chances = bdtrc(ranks - 1, _DRAWS, np.fmin(risk / largest[0, ranks - 1], 1))
            if index < 1 and chances.min() < level / len(ranks):
                return Agreement(failures=[f"{said}, and losses too large for that mean"])
            return Agreement(doubts=[f"{said}: most of that risk is beyond their reach"] * (index < 0.8))
        if index < 1.25:
            return Agreement()
        evidence = decide(cells, (1,)).evidence
        if is_mixture(cells) or (evidence.upward | evidence.downward | evidence.unsure).any():
            return Agreement(doubts=[f"{said}: it diverges, if at all, beyond their reach"])
        return Agreement(failures=[f"{said}, and the loss is not seen to diverge anywhere else"])
