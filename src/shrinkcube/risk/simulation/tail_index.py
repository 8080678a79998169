"""What the draws themselves say about whether a loss has a mean.

If the chance of a loss above x falls as x to the power -a, the mean exists just when this *tail index* a is
above 1. Hill's estimator reads a from the largest losses drawn. It is independent of `risk.moments`.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc

from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.diagnostics import describe_cell
from shrinkcube.risk.exact.mixture import is_mixture
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.moments.verdict import decide
from shrinkcube.risk.simulation.agreement import Agreement

_DRAWS = 200_000


def largest_values(
    cells: LawCells, seed: int, draws: int, kept: int, *functions: Callable[[Array], Array]
) -> Array:
    """The largest values above 0 of some functions of the measure's argument, as [function, defined cell, rank]."""
    largest = np.zeros((len(functions), int(cells.defined.sum()), kept))
    for some, argument, _ in cells.replicates(seed, draws):
        for function, own in zip(functions, largest[:, some], strict=True):
            own[:] = np.partition(np.c_[own, function(argument)], -kept)[:, -kept:]
    return np.sort(largest)[..., ::-1]


def _hill(largest: Array) -> Array:
    """The tail index of each row. Its relative standard error is 1 over the root of the row's length."""
    index = 1 / np.log(largest[:, :-1] / largest[:, -1:]).mean(axis=1)
    # A loss that is 0 in nearly all draws has no tail to read.
    return np.where(np.isinf(largest[:, 0]), 0, np.where(largest[:, -1] > 0, index, np.inf))


def check_tail(
    study: Study, group: VariableGroup, cell: Levels, risk: float, seed: int, level: float
) -> Agreement:
    """Test one cell's risk against the tail of fresh draws. A correct risk fails with a chance of at most `level`."""
    with quiet_arithmetic():
        cells = next(cells_by_law(study, group, cell, BlockResult({})))
        [largest] = largest_values(cells, seed, _DRAWS, 401, lambda x: np.abs(cells.mean.of(x)))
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
