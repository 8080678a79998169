"""What it means where a loss is infinite or NaN: a fact about the estimator, or an accident of its arithmetic."""

from typing import Any

import numpy as np

from shrinkcube.models.laws import Array, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.diagnostics import evaluated
from shrinkcube.risk.measures import EXTRA_LOSSES, relative_error
from shrinkcube.risk.probe import LIKELY, REMOTE, Evidence, Indices, Place, Places, Probe

# A gap in a tail is believed down to this depth. Below it, the law has no mass to speak of.
BELIEVED = 40.0
# Rounding leaves no trace between whole counts, so a run of them is believed only where it is common.
COMMON = 12.0


def weigh_gaps(
    probe: Probe,
    evidence: Evidence,
    cells: Indices,
    places: Places,
    *,
    rounding: Any = False,
    overflow: Any = False,
    believed: Any = BELIEVED,
    certain: Any = False,
) -> np.ndarray:
    """Record what a gap at each of these places means. True where it settles the matter.

    `rounding` and `overflow` mark the gaps that are known to be accidents, and `certain` those that are none.
    """
    argument, depth, estimator = probe.argument(cells, places), probe.depth(places), probe.cells.estimator
    depth = np.broadcast_to(depth, len(cells))
    rounding, overflow = (np.broadcast_to(each, len(cells)).copy() for each in (rounding, overflow))
    # The built-in estimators take logarithms where they need them, so they mean what they return.
    certain = certain | (~overflow & (not probe.cells.plugin))
    if probe.loss is EXTRA_LOSSES["entropy"]:
        # No accident makes a positive estimate negative, beyond the size of a rounding.
        scope = evaluated(probe.cells.study, estimator, probe.values(cells, places))
        certain |= relative_error(scope, estimator) < -1 - 1e-12
    unknown, near = ~(rounding | overflow | certain), depth < np.maximum(believed, BELIEVED)
    for some in (np.flatnonzero(unknown & ~near), *np.flatnonzero(unknown & near)[:, None]):
        if len(some):
            overflow[some] = probe.leaves_range(cells[some], {name: u[some] for name, u in places.items()})
    meant = certain | ~(rounding | overflow)
    infinite = meant & np.isinf(argument) & (certain | (depth < believed))
    undefined = meant & np.isnan(argument) & (depth < np.minimum(believed, BELIEVED))
    evidence.diverges(cells[infinite], argument[infinite])
    for row in np.flatnonzero(~infinite & (meant | (depth < REMOTE))):
        place = Place.of(cells, places, row)
        if evidence.obstacles.get(place.cell, ("",))[0] != "NaN" and depth[row] < REMOTE:
            cause = "NaN" if undefined[row] else "overflow" if overflow[row] else "rounding"
            evidence.obstacles[place.cell] = cause, place
        if meant[row] or depth[row] < LIKELY:
            evidence.warnings.append(("gap", place))
    return infinite | undefined


def scan_counts(probe: Probe, evidence: Evidence, cells: Indices, name: str, law: Discrete) -> None:
    """A lone count at which the loss is infinite makes its mean so, however small the mass there."""
    counts = np.unique(np.r_[law.support(REMOTE)[0], [end for end in law.ends if np.isfinite(end)]])
    places = probe.lines(name, counts[law.log_mass(counts) > -np.inf])
    for some in np.array_split(cells, min(len(cells) * len(counts) // (8 * TILE) + 1, len(cells))):
        argument = probe.argument(some, places)
        if not np.isfinite(argument).all():
            index, runs = _runs(probe, places, argument, ~np.isfinite(argument))
            lone = np.array([len(run) == 1 for run in runs])
            # Steps that overflow give inf / finite at first, and inf / inf further on.
            mixed = np.array([np.isnan(run).any() and np.isinf(run).any() for run in runs])
            at = _picked(places, argument.shape, index)
            weigh_gaps(
                probe, evidence, some[index[0]], at, overflow=mixed, believed=np.where(lone, np.inf, COMMON)
            )


def scan_islands(probe: Probe, evidence: Evidence, cells: Indices, places: Places, argument: Array) -> None:
    """A gap with finite values on both sides is out of sight of the rays, which stop at the first."""
    finite = np.isfinite(argument)
    inside = (
        np.logical_or.accumulate(finite, axis=-1) & np.logical_or.accumulate(finite[..., ::-1], -1)[..., ::-1]
    )
    if (islands := ~finite & inside & (probe.depth(places) < COMMON)).any():
        index, _ = _runs(probe, places, argument, islands)
        weigh_gaps(probe, evidence, cells[index[0]], _picked(places, argument.shape, index))


def _runs(probe: Probe, places: Places, argument: Array, gaps: np.ndarray) -> tuple[np.ndarray, list[Array]]:
    """For each run of gaps along a line: its likeliest point, as [cell, line, point] × run, and its values."""
    edges = np.argwhere(np.diff(gaps, prepend=False, append=False))
    depth = np.broadcast_to(probe.depth(places), argument.shape)
    runs = [
        (row, line, slice(first, last))
        for (row, line, first), last in zip(edges[::2], edges[1::2, 2], strict=True)
    ]
    index = [(*run[:2], run[2].start + depth[run].argmin()) for run in runs]
    return np.array(index).T, [argument[run] for run in runs]


def _picked(places: Places, shape: tuple[int, ...], index: np.ndarray) -> Places:
    return {name: np.broadcast_to(u, shape)[*index] for name, u in places.items()}
