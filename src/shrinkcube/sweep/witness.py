"""A number that changes if a plug-in's functions do, whatever they read. Values are reused only while it holds.

It is a weighted sum over a few cells and draws, so it is quick, and can be compared with an allowance for rounding.
"""

from collections.abc import Collection, Iterator

import numpy as np

from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.diagnostics import reporting_errors
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import SQUARED

_LAWS, _CELLS, _DRAWS = 8, 128, 256
# A function that takes whole samples and is not stored may be slow, so it gets this share of the cells and draws.
_SLOW_SHARE = 32
# Each term is about the logarithm of a value, so this is the relative change in any one that is seen.
_TOLERANCE = 1e-4


def holds(first: object, second: object) -> bool:
    """Whether two witnesses are the same but for rounding. None stands for no plug-in."""
    if isinstance(first, float) and isinstance(second, float):
        return abs(first - second) <= _TOLERANCE
    return first is second is None


def law_diagonal(study: Study, levels: Levels, dims: Collection[str], most: int) -> Iterator[Levels]:
    """The grid at a few single levels of these factors, which run together from their first level to their last.

    The factors of a config's rows run through those.
    """
    rows = study.variant.rows_in({dim: levels[dim] for dim in dims}) or [{}]
    count = min(max([len(rows), *(len(levels[dim]) for dim in dims)]), most)
    for step in np.linspace(0, 1, count):
        cell = {dim: levels[dim][round(step * (len(levels[dim]) - 1))] for dim in dims}
        yield levels | {dim: (x,) for dim, x in (cell | rows[round(step * (len(rows) - 1))]).items()}


def witness(study: Study, group: VariableGroup, levels: Levels, seed: int, replicates: int | None) -> float:
    """The witness of a variable group over a grid. A study that reads fits has them for so many `replicates`."""
    terms: list[np.ndarray] = []
    with quiet_arithmetic():
        for some in law_diagonal(study, levels, set(study.fixed_factors) & set(levels), _LAWS):
            for cells in cells_by_law(study, group, some, BlockResult({}), check=False):
                terms += _terms(cells, seed, replicates)
        values = np.arcsinh(1e6 * np.hstack([*map(np.ravel, terms), []]))
    values = np.nan_to_num(values, nan=0.5, posinf=1e3, neginf=-1e3)
    return round(float(values @ (1 + np.arange(len(values)) * 0.618034 % 1)) + len(values), 7)


def _terms(cells: LawCells, seed: int, replicates: int | None) -> list[np.ndarray]:
    streams, columns = cells.streams(seed, check=False), cells.columns()
    share = _SLOW_SHARE if streams.length > 1 else 1
    # Steps of the golden ratio visit every level of each factor, which even steps through a grid may not.
    chosen = np.unique((np.arange(_CELLS // share) * 0.618034 % 1 * cells.defined.sum()).astype(int))
    grid = {**cells.fixed, **{name: x[chosen, None] for name, x in columns.items()}}
    count = streams.affordable(min(_DRAWS // share, replicates or _DRAWS))
    draws = next(streams.blocks(count), None)
    terms = [np.array([cells.defined.sum()], float)]
    if draws is not None:
        values = {**grid, **{name: x[None] for name, x in draws.items()}}
        for compared in filter(None, (cells, cells.baseline)):
            argument, counts, _ = compared.evaluate(values)
            squashed = np.arcsinh(np.broadcast_to(argument, (len(chosen), *(np.shape(argument)[1:2] or [1]))))
            terms += [
                np.nan_to_num(squashed, nan=0.3, posinf=1e3, neginf=-1e3).mean(axis=-1),
                np.mean(counts),
            ]
    declared = [*cells.subject.moments.values(), *([cells.estimator.closed] if cells.mean is SQUARED else ())]
    with reporting_errors(cells.study, cells.subject, grid):
        for formula in filter(None, declared):
            found = Scope(cells.study.formulas, grid).call(formula)
            terms += [np.asarray(x, float) for x in (found if isinstance(found, tuple | list) else [found])]
    return terms
