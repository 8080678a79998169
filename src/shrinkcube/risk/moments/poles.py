"""Look for poles inside the support of a law, and judge each by the growth of the loss toward it.

The search zooms in on each spike of a grid. Around a jump, a kink or a smooth peak the function soon looks
straight; around a pole it never does. With two statistics, a curve of poles is met by lines along each axis,
and a single pole shows as a peak on a grid of both.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from shrinkcube.laws.base import Array, Continuous, Discrete
from shrinkcube.laws.standard import Gamma
from shrinkcube.risk.block import TILE, LawCells
from shrinkcube.risk.measures import SQUARED, Square, log_ratio
from shrinkcube.risk.moments.gaps import classify_gaps, scan_counts, scan_interior
from shrinkcube.risk.moments.growth import SHELLS, classify_growth
from shrinkcube.risk.moments.probe import (
    REACHABLE_DEPTH,
    Evidence,
    Indices,
    Point,
    Points,
    Probe,
    bulk,
    spread,
)

_OFFSETS = np.linspace(-2, 2, 17)
_ZOOMS = 28
_DISTANCES = 10.0 ** -np.linspace(4, 10, 5)
# A line at this coordinate of a gamma law looks for a spike that narrows as that statistic nears 0.
_NEAR_ZERO = -90.0


class _EstimateProbe(Probe):
    """A probe of the estimate, scaled to about 1. In the error, estimate - 1, a tiny estimate's pole is lost."""

    def __init__(self, cells: LawCells) -> None:
        super().__init__(cells)
        name, law = next(iter(self.laws.items()))
        sizes = np.abs(super().argument(np.arange(self.count), self.lines(name, bulk(law))))
        typical = np.median(sizes.reshape(self.count, -1), axis=1)
        self.units = np.where((typical > 1e-300) & (typical < 1), typical, 1)

    def evaluate(self, values: dict[str, Any]) -> Array:
        (_, counts, scope), estimator = self.cells.evaluate(values), self.cells.estimator
        name = estimator.name
        ratio = np.exp(log_ratio(scope, estimator)) if estimator.log else scope[name] / scope["truth"]
        return np.where(counts, ratio, 1.0) if self.cells.conditional else ratio

    def argument(self, cells: Indices, points: Points) -> Array:
        return (super().argument(cells, points).T / self.units[cells]).T


def find_poles(probe: Probe, evidence: Evidence) -> None:
    if not probe.laws:
        # An estimate that ignores the data has one value, which is certain.
        cells = np.flatnonzero(~np.isfinite(probe.argument(np.arange(probe.count), {})))
        classify_gaps(probe, evidence, cells, {}, certain=True)
        return
    if probe.cells.plugin and probe.loss is SQUARED:
        probe = _EstimateProbe(probe.cells)
    for start in range(0, probe.count, size := TILE // (256 if len(probe.laws) == 1 else 1024)):
        cells = np.arange(start, min(start + size, probe.count))
        for name, law in probe.laws.items():
            if isinstance(law, Discrete):
                scan_counts(probe, evidence, cells, name, law)
            elif probe.cells.plugin:
                _scan_lines(probe, evidence, cells, name, law)
        laws = {name: law for name, law in probe.laws.items() if isinstance(law, Continuous)}
        if len(laws) == 2 and probe.cells.plugin:
            _scan_plane(probe, evidence, cells, laws)


def _grid(law: Continuous, points: int, deepest: float = np.inf) -> Array:
    """Coordinates that are dense in the bulk and thin out in the tails."""
    ends = law.at_depth(np.array([side * min(depth, deepest) for side, depth in law.tails().items()]))
    low, high = np.arcsinh(ends / spread(law))
    return spread(law) * np.sinh(np.linspace(low + 0.0137, high, points))


def _scan_lines(probe: Probe, evidence: Evidence, cells: Indices, name: str, law: Continuous) -> None:
    grid = _grid(law, 384 if len(probe.laws) == 1 else 192)
    gammas = [other for other in probe.laws if other != name and isinstance(probe.laws[other], Gamma)]
    points = probe.lines(name, grid, *[_NEAR_ZERO for _ in gammas])
    argument = probe.argument(cells, points)
    if not np.isfinite(np.sum(argument)):
        scan_interior(probe, evidence, cells, points, argument)
    bend = np.abs(np.diff(argument, 2))
    row, line, at = np.nonzero(bend[..., 3:-3] > 2 * (bend[..., :-6] + bend[..., 6:]))
    at, own = at + 3, bend[row, line, at + 3]
    spike = (own >= bend[row, line, at - 1]) & (own > bend[row, line, at + 1])
    spike &= own > 1e-9 * (1 + np.abs(argument[row, line, at + 1]))
    low, high = evidence.reliable[name][:, cells[row]]
    spike &= (low < grid[at + 1]) & (grid[at + 1] < high)
    row, line, at = row[spike], line[spike], at[spike] + 1
    centres = {n: grid[at] if n == name else u[0, line, 0] for n, u in points.items()}
    steps = {name: (grid[at + 1] - grid[at - 1]) / 2}
    rounds = _zoom(probe, cells[row], centres, steps)
    near_zero = line == 3  # the line after the three through the bulk
    if (corner := near_zero & (rounds >= 3) & (law.log_density(centres[name]) > -REACHABLE_DEPTH)).any():
        _test_corner(probe, evidence, cells[row[corner]], name, centres[name][corner])
    # A spike can slip between the nodes of a mesh, so the integral is told where it is.
    narrow = np.flatnonzero(rounds >= 3)[np.argsort(-np.abs(centres[name][rounds >= 3]))]
    narrow = narrow[law.log_density(centres[name][narrow]) > -REACHABLE_DEPTH]
    evidence.poles[name][cells[row[narrow]]] = centres[name][narrow]
    chosen = ~near_zero & (rounds >= 12)
    centres = {n: u[chosen] for n, u in centres.items()}
    _test_poles(probe, evidence, cells[row[chosen]], centres, {name: np.array([-1.0, 1.0])})


def _test_corner(probe: Probe, evidence: Evidence, cells: Indices, name: str, centres: Array) -> None:
    """Decide whether a spike that narrows as the other statistic nears 0 makes the mean infinite.

    The loss is summed across the spike at five values of that statistic, and those sums serve as shells.
    """
    [other] = set(probe.laws) - {name}
    lengths = np.arange(2, 35, 0.25)
    offsets, log_widths = np.r_[np.exp(-lengths), -np.exp(-lengths)], -np.r_[lengths, lengths]
    ends = -40 * SHELLS
    argument = probe.argument(cells, {other: ends[None, :, None], name: centres[:, None, None] + offsets})
    growth, depth = probe.loss.growth(argument), np.tile(probe.depth({other: ends}), (len(cells), 1))
    infinite, noise = [], np.full(len(cells), 1e-4)
    for power in evidence.powers[:, 0]:
        sums = logsumexp(power * growth + log_widths, axis=-1)
        infinite.append(classify_growth(sums, depth, depth, 0.0, noise, np.ones((1, 1)), np.inf)[0][0])
    heaviest = np.argmax(growth[:, -1] + log_widths, axis=-1)
    evidence.record_infinite(cells, argument[np.arange(len(cells)), -1, heaviest], np.array(infinite))
    evidence.spiked[cells] = True
    for row in range(len(cells)):
        point = Point.of(cells, {other: np.array([-np.inf]), name: centres}, row)
        evidence.obstacles.setdefault(point.cell, ("pole", point))


def _scan_plane(probe: Probe, evidence: Evidence, cells: Indices, laws: dict[str, Continuous]) -> None:
    grids = {name: _grid(law, 41, 700.0) for name, law in laws.items()}
    (first, x), (second, y) = grids.items()
    size = np.abs(probe.argument(cells, {first: x[None, :, None], second: y[None, None]}))
    around = [size[:, i : i + 39, j : j + 39] for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    row, *at = np.nonzero(size[:, 1:-1, 1:-1] > (1 + 1e-6) * np.maximum.reduce(around))
    centres = {name: grid[i + 1] for (name, grid), i in zip(grids.items(), at, strict=True)}
    steps = {name: (grid[i + 2] - grid[i]) / 2 for (name, grid), i in zip(grids.items(), at, strict=True)}
    chosen = _zoom(probe, cells[row], centres, steps) >= 12
    angles = 0.4 + np.pi / 2 * np.arange(4)
    directions = {first: np.cos(angles), second: np.sin(angles)}
    centres = {name: u[chosen] for name, u in centres.items()}
    _test_poles(probe, evidence, cells[row[chosen]], centres, directions)


def _zoom(probe: Probe, cells: Indices, centres: Points, steps: Points) -> np.ndarray:
    """Move `centres` onto their spikes, along the statistics in `steps`. Count the zooms that each lasts.

    This is not left to SciPy's minimisers: integrals are cut at these centres, so their last bits reach a cube.
    """
    rounds, active, before = np.zeros(len(cells), dtype=int), np.arange(len(cells)), np.zeros(len(cells))
    shifts = dict(zip(steps, np.meshgrid(*[_OFFSETS] * len(steps), indexing="ij", sparse=True), strict=True))
    inner = (slice(None), *(slice(1, -1),) * len(steps))
    for zoom in range(_ZOOMS):
        if not len(active):
            break
        index = (active, *(None,) * len(steps))
        points = {
            name: u[index] + (steps[name][index] / 4**zoom * shifts[name] if name in steps else 0)
            for name, u in centres.items()
        }
        argument = probe.argument(cells[active], points)
        axes = range(1, argument.ndim)
        bends = [np.roll(argument, 1, axis) + np.roll(argument, -1, axis) - 2 * argument for axis in axes]
        bend = np.nan_to_num(np.abs(bends).sum(axis=0)[inner], nan=1e300).reshape(len(active), -1)
        # A point that falls right on the pole has no value.
        finite = np.isfinite(argument[inner]).reshape(bend.shape)
        peak = np.where(finite, np.minimum(bend, 1e300), np.inf).argmax(1)
        for name in steps:
            grid = np.broadcast_to(points[name], argument.shape)[inner].reshape(bend.shape)
            centres[name][active] = grid[np.arange(len(active)), peak]
        # The few points that straddle a jump or touch the pole must not count.
        typical = np.quantile(bend, 0.7, axis=1, method="lower")
        kept = (typical > before[active] / 8) & (typical > 1e-12) & (typical < 1e300) | (zoom >= 12)
        before[active] = typical
        active = active[kept]
        rounds[active] += 1
    return rounds


def _test_poles(
    probe: Probe, evidence: Evidence, cells: Indices, centres: Points, directions: Points
) -> None:
    """Record which centres are poles, and which means they make infinite, from shells in each direction."""
    count = len(next(iter(directions.values())))
    cells, centres = np.repeat(cells, count), {name: np.repeat(u, count) for name, u in centres.items()}
    if not len(cells):
        return

    def approach(distances: Array) -> Array:
        points = {name: u[:, None] for name, u in centres.items()}
        for name, direction in directions.items():
            law = probe.laws[name]
            assert isinstance(law, Continuous)
            scale = np.tile(direction, len(cells) // count) * (spread(law) + np.abs(centres[name]))
            points[name] = points[name] + scale[:, None] * distances
        return probe.argument(cells, points)

    argument = approach(_DISTANCES)
    # A difference drops the smooth part of the error, which a weak pole takes long to outgrow.
    rise = argument - approach(2 * _DISTANCES)
    power = 2 if isinstance(probe.loss, Square) else 1
    growth = probe.loss.growth(argument) if probe.loss.factor else power * np.log(np.abs(rise))
    depth = np.tile(-len(directions) * np.log(_DISTANCES), (len(cells), 1))
    rates = np.diff(growth) / np.diff(depth)
    # Rounding noise is erratic at every scale; a true singularity is regular.
    regular = (np.ptp(rates[:, 1:], axis=1) < 0.05) | (np.diff(rates) > 0).all(axis=1) & (growth[:, -1] > 50)
    rises = (np.abs(rise[:, -1]) > 1e-6) & (np.abs(rise).min(axis=1) > 0)
    singular = regular & (rates[:, -1] > -0.01) & rises
    infinite, unsure = classify_growth(growth, depth, depth, 0.0, np.full(len(cells), 1e-4), evidence.powers)
    reachable = probe.depth(centres) < REACHABLE_DEPTH
    evidence.record_infinite(cells, argument[:, -1], infinite & singular & reachable)
    evidence.record_unsure(cells, unsure & singular & reachable)
    matters = (infinite | unsure)[evidence.powers[:, 0] == 1][0]
    for row in np.flatnonzero(singular & (reachable | matters)):
        point = Point.of(cells, centres, row)
        if reachable[row] and (unsure[:, row].any() or not evidence.unsure[:, point.cell].any()):
            evidence.obstacles[point.cell] = "pole", point
        if matters[row]:
            evidence.warnings.append(("pole" if reachable[row] else "unreachable pole", point))
        for name in directions if reachable[row] else ():
            evidence.poles[name][point.cell] = point.coordinates[name]
