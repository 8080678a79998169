"""Warn of a risk that may be infinite, where a law is known only by its draws.

The tail index is read from the spacings of the largest losses, as by Hill's estimator. Each spacing is capped, so
that one gap, such as a pretest leaves between accepted and rejected samples, does not pass for a heavy tail.
"""

import math

import numpy as np
from scipy.special import gammaincinv

from shrinkcube.laws.base import Array
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.vectors import packed, unpacked
from shrinkcube.risk.block import LawCells, law_of
from shrinkcube.risk.diagnostics import example
from shrinkcube.risk.measures import EXTRA_LOSSES, SQUARED, relative_error
from shrinkcube.risk.simulation.tail_index import largest_values
from shrinkcube.risk.streams import BLOCK, Streams

_MOST_DRAWS = 16 * BLOCK
_LONGEST_SPACING = 2.5
# A cell whose first block of draws shows a greater index needs no more.
_SUSPECT = 1.8
# A warning needs an index that is below the first of these at the 1 % level, and below the second outright. They
# are higher for the index of a positive estimate, in which a tail shows sooner than in the error.
_LIMITS = {False: (1.45, 1.2), True: (1.6, 1.25)}


def heavy_tail_warnings(cells: LawCells, seed: int, replicates: int) -> set[str]:
    if cells.mean is EXTRA_LOSSES["linex"] and "linex" not in cells.subject.moments:
        return _exponential_warnings(cells, seed, replicates)
    if cells.subject.moments:
        return set()
    # Stored fits are all that there are.
    most = replicates if cells.fitted else max(replicates, 1000)
    index, limit = _indices(cells, seed, min(most, BLOCK))
    if most > BLOCK and (suspects := index < _SUSPECT).any():
        cells = cells.only(suspects)
        index, limit = _indices(cells, seed, min(most, _MOST_DRAWS))
    if not (index < limit).any():
        return set()
    at = (index / limit).argmin()
    cell = {**cells.fixed, **{name: x[at] for name, x in cells.columns().items()}}
    return {
        f"{cells.subject.label} may have an infinite risk: its draws have a heavy tail; give moments=, or a sampler's "
        f"tails_like=, to settle it{example(cell, f'a tail index of {index[at]:.2g}, where a mean needs over 1')}"
    }


def _indices(cells: LawCells, seed: int, draws: int) -> tuple[Array, Array]:
    """For each defined cell: the tail index that the largest √draws losses show, and the limit for a warning."""
    kept = math.isqrt(draws)
    if cells.mean is SQUARED:
        errors, below = largest_values(cells, seed, draws, kept + 1, np.abs, np.negative)
        positive = below[:, 0] <= 1
        losses = (errors + positive[:, None] * np.minimum(errors[:, -1:], 1)) ** 2
    else:
        [losses] = largest_values(cells, seed, draws, kept + 1, lambda x: np.abs(cells.mean.of(x)))
        positive = np.zeros(len(losses), bool)
    spacings = np.nan_to_num(np.arange(1, kept + 1) * np.log(losses[:, :-1] / losses[:, 1:]))
    index = np.where(np.isinf(losses[:, 0]), 0, 1 / np.minimum(spacings, _LONGEST_SPACING).mean(axis=1))
    usual, of_positive = (min(a * kept / gammaincinv(kept, 0.99), b) for a, b in _LIMITS.values())
    return index, np.where(positive, of_positive, usual)


def _exponential_warnings(cells: LawCells, seed: int, replicates: int) -> set[str]:
    """No number of draws shows that an exponential loss has a mean, so it is doubted unless the estimate is bounded."""
    draws, shape = min(replicates if cells.fitted else BLOCK, BLOCK), cells.columns()["linex_a"]
    [top] = largest_values(cells, seed, draws, 2, np.positive)
    # The loss is exponential only on the side of its shape. An estimate may be clipped there, or never negative.
    doubted = (top[:, 0] > top[:, 1]) & ((shape > 0) | (top[:, 0] > -shape))
    if doubted.any() and not cells.study.fits:
        doubted &= ~(_at_extremes(cells, seed) * np.sign(shape)[:, None] < _reach(top, shape)).all(axis=1)
    if not doubted.any():
        return set()
    cell = {**cells.fixed, **{name: x[doubted.argmax()] for name, x in cells.columns().items()}}
    return {
        f"{cells.subject.label} may have an infinite LINEX risk: it seems unbounded, and no draws can show that an "
        f'exponential loss has a mean; give moments={{"linex": ...}} to settle it{example(cell)}'
    }


def _reach(top: Array, shape: Array) -> Array:
    """The relative error, on the side of the shape, within which extreme samples must stay to show a bound."""
    return 10 * (1 + top[:, :1] / np.abs(shape)[:, None])


def _at_extremes(cells: LawCells, seed: int) -> Array:
    """Each cell's relative errors for a sample that is made tiny, huge or nearly constant; NaN if they are unknown."""
    study, columns = cells.study.without_stored_fits or cells.study, cells.columns()
    unknown = np.full((int(cells.defined.sum()), 1), np.nan)
    scope = Scope(study.formulas, cells.fixed)
    laws = {
        name: law_of(study, name, cells.fixed, scope)
        for name in study.statistics_of([cells.estimator.output])
    }
    if not all(law.length for law in laws.values()):
        return unknown
    try:
        values = {**cells.fixed, **{name: x[:, None] for name, x in columns.items()}}
        for name, drawn in next(Streams(study, cells.estimator, cells.fixed, laws, seed).blocks(16)).items():
            x, (low, high) = unpacked(drawn)[0], laws[name].limits  # type: ignore[union-attr]
            low = max(low, 0) if (unpacked(drawn) >= 0).all() else low
            rows = [x * 1e-4, x * 1e4, x.mean() + (x - x.mean()) * 1e-4]
            values[name] = packed(np.clip([*rows, x * -1e4] if low < 0 else [*rows, x], low, high))[None]
        errors = relative_error(Scope(study.formulas, values), cells.estimator)
        return np.broadcast_to(errors, (len(unknown), 4))
    except Exception:
        return unknown  # no test gives such samples, so a function need not take them
