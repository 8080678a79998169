"""Where a prior's atoms lie, and where its rule is checked."""

import math

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.optimal.family import Family, Function

MOST_POSITIONS = 640


def spaced(family: Family, start: float, end: float, length: float) -> Array:
    """Positions from `start` toward `end`, for at most `length` standard errors.

    They begin close together, where a least favourable prior has separate atoms. Further on it is smooth, and
    atoms 1.3 standard errors apart act like a density, if their spacing changes gently.
    """
    found, travelled, sign = [start], 0.0, math.copysign(1, end - start)
    while travelled < length and found[-1] != end and len(found) <= MOST_POSITIONS:
        spread = family.spread(found[-1])
        step = min((0.2 + 1.1 * math.tanh(travelled / 12) ** 1.5) * spread, 0.4)
        found.append(end if 1.3 * step > abs(end - found[-1]) else found[-1] + sign * step)
        travelled += step / spread
    return np.array(found)


def subdivided(positions: Array, parts: int = 3) -> Array:
    """The positions, with each interval cut into equal parts."""
    steps = np.arange(len(positions))
    return np.interp(np.arange(parts * steps[-1] + 1) / parts, steps, positions)


def widening(family: Family, start: float, end: float) -> Array:
    """Positions ever further apart, from just past `start` to `end`."""
    if start == end:
        return np.empty(0)
    first = min(family.spread(start) / abs(end - start), 1) / 2
    return end - (end - start) * (1 - np.geomspace(first, 1, 40))


def even_last_step(positions: Array) -> Array:
    """Respace the result of `spaced` so that its last step is like the others, in at least six steps."""
    steps, index = np.diff(positions), np.arange(len(positions), dtype=float)
    if len(steps) > 1:
        index[-1] += steps[-1] / steps[-2] - 1
    return np.interp(np.linspace(0, index[-1], max(math.ceil(index[-1]), 6) + 1), index, positions)


def peaks(values: Array) -> np.ndarray:
    """The indices of the local maxima, the highest last."""
    padded = np.r_[-np.inf, values, -np.inf]
    found = np.flatnonzero(~(values < padded[:-2]) & ~(values < padded[2:]))
    return found[np.argsort(values[found])]


def evaluate_near_peaks(function: Function, positions: Array, most: int = 12) -> tuple[Array, Array]:
    """Evaluate a function at these positions and on a finer grid round its highest peaks. Return both."""
    values = function(positions)
    highest = peaks(values)[-most:]
    before, after = positions[np.clip([highest - 1, highest + 1], 0, len(positions) - 1)]
    finer = np.linspace(before, after, 10)[1:-1].ravel()
    merged, kept = np.unique(np.r_[positions, finer], return_index=True)
    return merged, np.r_[values, function(finer)][kept]


def peaks_above(checked: Array, excess: Array, tolerance: float) -> Array:
    """The positions at which the excess has a peak above the tolerance."""
    found = peaks(excess)
    return np.sort(checked[found[excess[found] > tolerance]])


def with_atoms(positions: Array, weights: Array, added: Array) -> tuple[Array, Array]:
    """The prior with further atoms, each lighter than its neighbours."""
    added = np.setdiff1d(added[(added > positions[0]) & (added < positions[-1])], positions)
    indices = np.searchsorted(positions, added)
    light = np.minimum(weights[indices - 1], weights[indices]) / 3
    return np.insert(positions, indices, added), np.insert(weights, indices, light)
