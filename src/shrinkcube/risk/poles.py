"""Look for poles inside the support of a law, and judge each by the growth of the loss toward it.

A spike on a grid is magnified again and again. Around a jump, a kink or a smooth peak the function soon looks
straight; around a pole it never does. With two statistics, a curve of poles is met by lines along each axis,
and a single pole shows as a peak on a grid of both.
"""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from shrinkcube.models.laws import Array, Continuous, Discrete, Gamma
from shrinkcube.risk.block import TILE, DistributionCells
from shrinkcube.risk.gaps import scan_counts, scan_islands, weigh_gaps
from shrinkcube.risk.growth import SHELLS, judge
from shrinkcube.risk.measures import SQUARED, log_ratio
from shrinkcube.risk.probe import REMOTE, Evidence, Indices, Place, Places, Probe, bulk, spread

_LENS = np.linspace(-2, 2, 17)
_MAGNIFICATIONS = 28
_DISTANCES = 10.0 ** -np.linspace(4, 10, 5)
# A line this far down a gamma law's coordinate looks for a spike that narrows as that statistic nears 0.
_FAR = 90.0


class _Estimates(Probe):
    """The estimate on its own scale, in place of its error: 1 less than a tiny estimate shows no pole."""

    def __init__(self, cells: DistributionCells) -> None:
        super().__init__(cells)
        name, law = next(iter(self.laws.items()))
        sizes = np.abs(super().argument(np.arange(self.count), self.lines(name, bulk(law))))
        typical = np.median(sizes.reshape(self.count, -1), axis=1)
        self.units = np.where((typical > 1e-300) & (typical < 1), typical, 1)

    def evaluate(self, values: dict[str, Any]) -> Array:
        (_, counts, scope), estimator = self.cells.evaluate(values), self.cells.estimator
        ratio = (
            np.exp(log_ratio(scope, estimator)) if estimator.log else scope[estimator.name] / scope["truth"]
        )
        return np.where(counts, ratio, 1.0) if self.cells.conditional else ratio

    def argument(self, cells: Indices, places: Places) -> Array:
        return (super().argument(cells, places).T / self.units[cells]).T


def find_poles(probe: Probe, evidence: Evidence) -> None:
    if not probe.laws:
        # An estimate that ignores the data has one value, which is certain.
        cells = np.flatnonzero(~np.isfinite(probe.argument(np.arange(probe.count), {})))
        weigh_gaps(probe, evidence, cells, {}, certain=True)
        return
    if probe.cells.plugin and probe.loss is SQUARED:
        probe = _Estimates(probe.cells)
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
    ends = law.at_depth(np.array([way * min(depth, deepest) for way, depth in law.tails().items()]))
    low, high = np.arcsinh(ends / spread(law))
    return spread(law) * np.sinh(np.linspace(low + 0.0137, high, points))


def _scan_lines(probe: Probe, evidence: Evidence, cells: Indices, name: str, law: Continuous) -> None:
    grid = _grid(law, 384 if len(probe.laws) == 1 else 192)
    places = probe.lines(
        name, grid, *[-_FAR for other in probe.laws if other != name and isinstance(probe.laws[other], Gamma)]
    )
    argument = probe.argument(cells, places)
    if not np.isfinite(np.sum(argument)):
        scan_islands(probe, evidence, cells, places, argument)
    bend = np.abs(np.diff(argument, 2))
    row, line, at = np.nonzero(bend[..., 3:-3] > 2 * (bend[..., :-6] + bend[..., 6:]))
    at, own = at + 3, bend[row, line, at + 3]
    spike = (own >= bend[row, line, at - 1]) & (own > bend[row, line, at + 1])
    spike &= own > 1e-9 * (1 + np.abs(argument[row, line, at + 1]))
    low, high = evidence.trusted[name][:, cells[row]]
    spike &= (low < grid[at + 1]) & (grid[at + 1] < high)
    row, line, at = row[spike], line[spike], at[spike] + 1
    centres = {n: grid[at] if n == name else u[0, line, 0] for n, u in places.items()}
    steps = {name: (grid[at + 1] - grid[at - 1]) / 2}
    lasted = _magnify(probe, cells[row], centres, steps)
    far = line == 3
    if (corner := far & (lasted >= 3) & (law.log_density(centres[name]) > -REMOTE)).any():
        _judge_corner(probe, evidence, cells[row[corner]], name, centres[name][corner])
    # A spike can slip between the nodes of a mesh, so the integral is told where it is.
    narrow = np.flatnonzero(lasted >= 3)[np.argsort(-np.abs(centres[name][lasted >= 3]))]
    narrow = narrow[law.log_density(centres[name][narrow]) > -REMOTE]
    evidence.poles[name][cells[row[narrow]]] = centres[name][narrow]
    chosen = ~far & (lasted >= 12)
    directions = {name: np.array([-1.0, 1.0])}
    _judge(probe, evidence, cells[row[chosen]], {n: u[chosen] for n, u in centres.items()}, directions)


def _judge_corner(probe: Probe, evidence: Evidence, cells: Indices, name: str, centres: Array) -> None:
    """Sum the loss across a spike, ever closer to the other statistic's end, and judge those sums as shells."""
    [other] = set(probe.laws) - {name}
    lengths = np.arange(2, 35, 0.25)
    offsets, log_widths = np.r_[np.exp(-lengths), -np.exp(-lengths)], -np.r_[lengths, lengths]
    ends = -40 * SHELLS
    argument = probe.argument(cells, {other: ends[None, :, None], name: centres[:, None, None] + offsets})
    growth, depth = probe.loss.growth(argument), np.tile(probe.depth({other: ends}), (len(cells), 1))
    infinite = []
    for power in evidence.powers[:, 0]:
        sums = logsumexp(power * growth + log_widths, axis=-1)
        infinite.append(
            judge(sums, depth, depth, 0.0, np.full(len(cells), 1e-4), np.ones((1, 1)), np.inf)[0][0]
        )
    heaviest = np.argmax(growth[:, -1] + log_widths, axis=-1)
    evidence.diverges(cells, argument[np.arange(len(cells)), -1, heaviest], np.array(infinite))
    evidence.spiked[cells] = True
    for row in range(len(cells)):
        place = Place.of(cells, {other: np.array([-np.inf]), name: centres}, row)
        evidence.obstacles.setdefault(place.cell, ("pole", place))


def _scan_plane(probe: Probe, evidence: Evidence, cells: Indices, laws: dict[str, Continuous]) -> None:
    grids = {name: _grid(law, 41, 700.0) for name, law in laws.items()}
    (first, x), (second, y) = grids.items()
    size = np.abs(probe.argument(cells, {first: x[None, :, None], second: y[None, None]}))
    around = [size[:, i : i + 39, j : j + 39] for i in range(3) for j in range(3) if (i, j) != (1, 1)]
    row, *at = np.nonzero(size[:, 1:-1, 1:-1] > (1 + 1e-6) * np.maximum.reduce(around))
    centres = {name: grid[i + 1] for (name, grid), i in zip(grids.items(), at, strict=True)}
    steps = {name: (grid[i + 2] - grid[i]) / 2 for (name, grid), i in zip(grids.items(), at, strict=True)}
    chosen = _magnify(probe, cells[row], centres, steps) >= 12
    angles = 0.4 + np.pi / 2 * np.arange(4)
    directions = {first: np.cos(angles), second: np.sin(angles)}
    _judge(probe, evidence, cells[row[chosen]], {n: u[chosen] for n, u in centres.items()}, directions)


def _magnify(probe: Probe, cells: Indices, centres: Places, steps: Places) -> np.ndarray:
    """Move `centres` onto their spikes, along the statistics in `steps`. Count the rounds that each outlasts."""
    lasted, alive, before = np.zeros(len(cells), dtype=int), np.arange(len(cells)), np.zeros(len(cells))
    lenses = dict(zip(steps, np.meshgrid(*[_LENS] * len(steps), indexing="ij", sparse=True), strict=True))
    inner = (slice(None), *(slice(1, -1),) * len(steps))
    for power in range(_MAGNIFICATIONS):
        if not len(alive):
            break
        index = (alive, *(None,) * len(steps))
        places = {
            name: u[index] + (steps[name][index] / 4**power * lenses[name] if name in steps else 0)
            for name, u in centres.items()
        }
        argument = probe.argument(cells[alive], places)
        axes = range(1, argument.ndim)
        bends = [np.roll(argument, 1, axis) + np.roll(argument, -1, axis) - 2 * argument for axis in axes]
        bend = np.nan_to_num(np.abs(bends).sum(axis=0)[inner], nan=1e300).reshape(len(alive), -1)
        # A point that falls right on the pole has no value.
        peak = np.where(
            np.isfinite(argument[inner]).reshape(bend.shape), np.minimum(bend, 1e300), np.inf
        ).argmax(1)
        for name in steps:
            grid = np.broadcast_to(places[name], argument.shape)[inner].reshape(bend.shape)
            centres[name][alive] = grid[np.arange(len(alive)), peak]
        # The few points that straddle a jump or touch the pole must not count.
        typical = np.quantile(bend, 0.7, axis=1, method="lower")
        kept = (typical > before[alive] / 8) & (typical > 1e-12) & (typical < 1e300) | (power >= 12)
        before[alive] = typical
        alive = alive[kept]
        lasted[alive] += 1
    return lasted


def _judge(probe: Probe, evidence: Evidence, cells: Indices, centres: Places, directions: Places) -> None:
    """Approach each centre from each direction, through shells whose mass falls as a power of the distance."""
    ways = len(next(iter(directions.values())))
    cells, centres = np.repeat(cells, ways), {name: np.repeat(u, ways) for name, u in centres.items()}
    if not len(cells):
        return

    def approach(distances: Array) -> Array:
        places = {name: u[:, None] for name, u in centres.items()}
        for name, direction in directions.items():
            law = probe.laws[name]
            assert isinstance(law, Continuous)
            scale = np.tile(direction, len(cells) // ways) * (spread(law) + np.abs(centres[name]))
            places[name] = places[name] + scale[:, None] * distances
        return probe.argument(cells, places)

    argument = approach(_DISTANCES)
    # A difference drops the smooth part of the error, which a weak pole takes long to outgrow.
    rise = argument - approach(2 * _DISTANCES)
    power = 2 if probe.loss is SQUARED else 1
    growth = probe.loss.growth(argument) if probe.loss.factor else power * np.log(np.abs(rise))
    depth = np.tile(-len(directions) * np.log(_DISTANCES), (len(cells), 1))
    rates = np.diff(growth) / np.diff(depth)
    # Rounding noise is erratic at every scale; a true singularity is regular.
    regular = (np.ptp(rates[:, 1:], axis=1) < 0.05) | (np.diff(rates) > 0).all(axis=1) & (growth[:, -1] > 50)
    singular = (
        regular & (rates[:, -1] > -0.01) & (np.abs(rise[:, -1]) > 1e-6) & (np.abs(rise).min(axis=1) > 0)
    )
    infinite, unsure = judge(growth, depth, depth, 0.0, np.full(len(cells), 1e-4), evidence.powers)
    near = probe.depth(centres) < REMOTE
    evidence.diverges(cells, argument[:, -1], infinite & singular & near)
    evidence.doubts(cells, unsure & singular & near)
    matters = (infinite | unsure)[evidence.powers[:, 0] == 1][0]
    for row in np.flatnonzero(singular & (near | matters)):
        place = Place.of(cells, centres, row)
        if near[row] and (unsure[:, row].any() or not evidence.unsure[:, place.cell].any()):
            evidence.obstacles[place.cell] = "pole", place
        if matters[row]:
            evidence.warnings.append(("pole" if near[row] else "remote pole", place))
        for name in directions if near[row] else ():
            evidence.poles[name][place.cell] = place.coordinates[name]
