"""Whether an infinite or NaN value of a loss is real, or an artefact of overflow or rounding."""

from typing import Any

import numpy as np

from shrinkcube.laws.base import Array, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.diagnostics import evaluated
from shrinkcube.risk.measures import EXTRA_LOSSES, relative_error
from shrinkcube.risk.moments.probe import (
    LIKELY_DEPTH,
    REACHABLE_DEPTH,
    Evidence,
    Indices,
    Point,
    Points,
    Probe,
)

# Down to this depth, a gap that no overflow or rounding explains is taken as real. Beyond, the mass is negligible.
TRUSTED_DEPTH = 40.0
# Rounding cannot be detected between whole counts, so a run of gaps there is real only down to this depth.
COMMON_DEPTH = 12.0


def classify_gaps(
    probe: Probe,
    evidence: Evidence,
    cells: Indices,
    points: Points,
    *,
    rounding: Any = False,
    overflow: Any = False,
    trusted_depth: Any = TRUSTED_DEPTH,
    certain: Any = False,
) -> np.ndarray:
    """Record whether the gap at each point is real. Return True where it makes the mean infinite or undefined.

    `rounding` and `overflow` mark the gaps that are known to be artefacts, and `certain` those known to be real.
    """
    argument, depth, estimator = probe.argument(cells, points), probe.depth(points), probe.cells.estimator
    depth = np.broadcast_to(depth, len(cells))
    rounding, overflow = (np.broadcast_to(flags, len(cells)).copy() for flags in (rounding, overflow))
    # The built-in estimators use logarithms where they must, so their gaps are real.
    certain = certain | (~overflow & (not probe.cells.plugin))
    if probe.loss is EXTRA_LOSSES["entropy"]:
        # Neither overflow nor rounding makes a positive estimate clearly negative.
        scope = evaluated(probe.cells.study, estimator, probe.values(cells, points))
        certain |= relative_error(scope, estimator) < -1 - 1e-12
    unknown, near = ~(rounding | overflow | certain), depth < np.maximum(trusted_depth, TRUSTED_DEPTH)
    for rows in (np.flatnonzero(unknown & ~near), *np.flatnonzero(unknown & near)[:, None]):
        if len(rows):
            at = {name: u[rows] for name, u in points.items()}
            overflow[rows] = probe.over_or_underflows(cells[rows], at)
    real = certain | ~(rounding | overflow)
    infinite = real & np.isinf(argument) & (certain | (depth < trusted_depth))
    undefined = real & np.isnan(argument) & (depth < np.minimum(trusted_depth, TRUSTED_DEPTH))
    evidence.record_infinite(cells[infinite], argument[infinite])
    for row in np.flatnonzero(~infinite & (real | (depth < REACHABLE_DEPTH))):
        point = Point.of(cells, points, row)
        if evidence.obstacles.get(point.cell, ("",))[0] != "NaN" and depth[row] < REACHABLE_DEPTH:
            cause = "NaN" if undefined[row] else "overflow" if overflow[row] else "rounding"
            evidence.obstacles[point.cell] = cause, point
        if real[row] or depth[row] < LIKELY_DEPTH:
            evidence.warnings.append(("gap", point))
    return infinite | undefined


def scan_counts(probe: Probe, evidence: Evidence, cells: Indices, name: str, law: Discrete) -> None:
    """Classify the gaps of a discrete statistic. One at an isolated count is real, however small its mass."""
    counts = np.unique(np.r_[law.support(REACHABLE_DEPTH)[0], [end for end in law.ends if np.isfinite(end)]])
    points = probe.lines(name, counts[law.log_mass(counts) > -np.inf])
    for batch in np.array_split(cells, min(len(cells) * len(counts) // (8 * TILE) + 1, len(cells))):
        argument = probe.argument(batch, points)
        if not np.isfinite(argument).all():
            index, runs = _runs(probe, points, argument, ~np.isfinite(argument))
            isolated = np.array([len(run) == 1 for run in runs])
            # Steps that overflow give inf / finite at first, and inf / inf further on.
            mixed = np.array([np.isnan(run).any() and np.isinf(run).any() for run in runs])
            at = _points_at(points, argument.shape, index)
            depth = np.where(isolated, np.inf, COMMON_DEPTH)
            classify_gaps(probe, evidence, batch[index[0]], at, overflow=mixed, trusted_depth=depth)


def scan_interior(probe: Probe, evidence: Evidence, cells: Indices, points: Points, argument: Array) -> None:
    """Classify the gaps that have finite values on both sides. Rays can miss these: they stop at the first gap."""
    finite = np.isfinite(argument)
    before = np.logical_or.accumulate(finite, axis=-1)
    after = np.logical_or.accumulate(finite[..., ::-1], axis=-1)[..., ::-1]
    if (interior := ~finite & before & after & (probe.depth(points) < COMMON_DEPTH)).any():
        index, _ = _runs(probe, points, argument, interior)
        classify_gaps(probe, evidence, cells[index[0]], _points_at(points, argument.shape, index))


def _runs(probe: Probe, points: Points, argument: Array, gaps: np.ndarray) -> tuple[np.ndarray, list[Array]]:
    """For each run of gaps along a line: its likeliest point, as [cell, line, point] × run, and its values."""
    edges = np.argwhere(np.diff(gaps, prepend=False, append=False))
    depth = np.broadcast_to(probe.depth(points), argument.shape)
    runs = [
        (row, line, slice(first, last))
        for (row, line, first), last in zip(edges[::2], edges[1::2, 2], strict=True)
    ]
    index = [(*run[:2], run[2].start + depth[run].argmin()) for run in runs]
    return np.array(index).T, [argument[run] for run in runs]


def _points_at(points: Points, shape: tuple[int, ...], index: np.ndarray) -> Points:
    return {name: np.broadcast_to(u, shape)[*index] for name, u in points.items()}
