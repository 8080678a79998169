"""Whether a tail makes a mean infinite: follow the loss along rays while its values are reliable.

With two statistics, the rays along the axes are judged one by one, and each quadrant between them by its ridge.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from shrinkcube.laws.base import Array, Continuous, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.moments.gaps import COMMON_DEPTH, TRUSTED_DEPTH, classify_gaps
from shrinkcube.risk.moments.growth import SHELLS, classify_growth
from shrinkcube.risk.moments.probe import Evidence, Indices, Point, Points, Probe, bulk

_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_STEPS = 128
# Five points so close that the fourth difference of a function over them is only its rounding noise.
_STENCIL = 1 + 3e-5 * np.arange(5)


@dataclass(frozen=True)
class _Rays:
    """Rays, as [statistic, ray]: each statistic's signed share of the depth, and its coordinate if that is 0."""

    shares: Array
    fixed: Array
    deepest: Array

    def __getitem__(self, chosen: np.ndarray) -> "_Rays":
        return _Rays(self.shares[:, chosen], self.fixed[:, chosen], self.deepest[chosen])

    def points(self, probe: Probe, depth: Array, discrete: Array | None = None) -> Points:
        """The points at `depth`, a row a ray. Discrete statistics go to the depth `discrete`, if given."""
        found = {}
        index = (slice(None), *(None,) * (depth.ndim - 1))
        for (name, law), share, coordinate in zip(probe.laws.items(), self.shares, self.fixed, strict=True):
            own = share[index] * (depth if discrete is None or isinstance(law, Continuous) else discrete)
            found[name] = np.where(share[index] == 0, coordinate[index], law.at_depth(own))
        return found


@lru_cache(maxsize=256)
def _rays(laws: tuple[Continuous | Discrete, ...]) -> _Rays:
    tails = [[(float(side), 0.0, deepest) for side, deepest in law.tails().items()] for law in laws]
    rows = [[tail] for tail in tails[0]] if len(laws) == 1 else []
    if len(laws) == 2:
        fixed = [[(0.0, u, np.inf) for u in bulk(law)] for law in laws]
        rows = [list(pair) for pair in (*product(tails[0], fixed[1]), *product(fixed[0], tails[1]))]
        for (side, _, first), (other, _, second) in product(tails[0], tails[1]):
            rows += [[(side * share, 0.0, first), (other * (1 - share), 0.0, second)] for share in _SHARES]
    shares, fixed_at, deepest_of = np.array(rows, dtype=float).reshape(-1, len(laws), 3).T
    return _Rays(shares, fixed_at, deepest_of.min(axis=0, initial=np.inf))


def follow_tails(probe: Probe, evidence: Evidence) -> None:
    """Add to `evidence` what the tails show. Only rays that look heavy at six depths are examined in full."""
    rays = _rays(tuple(probe.laws.values())) if probe.laws else None
    if rays is None or not len(rays.deepest):
        return
    points = rays.points(probe, np.geomspace(np.minimum(16, rays.deepest / 8), rays.deepest, 6, axis=1))
    spans = np.diff(probe.depth(points))
    points = {name: u[None] for name, u in points.items()}
    for start in range(0, probe.count, size := max(4 * TILE // spans.size, 1)):
        cells = np.arange(start, min(start + size, probe.count))
        growth = probe.loss.growth(probe.argument(cells, points))
        rates = np.diff(growth) / spans
        max_rate = rates.max(axis=-1)
        accelerates = (rates[..., -1] > 1.01 * rates[..., -2]) & (growth[..., -1] > 50)
        # The rays of a quadrant may straddle its steepest direction.
        mixed = (rays.shares != 0).sum(axis=0) == 2
        light_tailed = evidence.powers.max() * max_rate < np.where(mixed, 0.4, 0.8)
        suspect = ~light_tailed | accelerates | ~np.isfinite(growth[..., 0])
        # If one ray of a quadrant is suspect, all the rays of that quadrant are examined.
        quadrants = suspect[:, mixed].reshape(len(cells), -1, len(_SHARES))
        if quadrants.size:
            suspect[:, -quadrants[0].size :] = np.repeat(quadrants.any(axis=-1), len(_SHARES), axis=1)
        evidence.max_rate[cells] = np.fmax.reduce(rates.reshape(len(cells), -1), axis=1, initial=0)
        for batch in np.array_split(np.arange(len(cells)), min(suspect.sum() // 1000 + 1, len(cells))):
            cell, ray = np.nonzero(suspect[batch])
            if len(cell):
                _classify_rays(probe, evidence, cells[batch][cell], rays[ray])


def _classify_rays(probe: Probe, evidence: Evidence, cells: Indices, rays: _Rays) -> None:
    end, noisy, gap_depth, bulk_noise = _reliable_depth(probe, cells, rays)
    last, powers = rays.points(probe, end), evidence.powers
    for name, share in zip(probe.laws, rays.shares, strict=True):
        for side, tighten in ((0, np.maximum), (1, np.minimum)):
            chosen = noisy & (share == 2 * side - 1)
            tighten.at(evidence.reliable[name][side], cells[chosen], last[name][chosen])
    undecided = _classify_ray_gaps(probe, evidence, cells, rays, end, noisy, gap_depth)
    on_axis = (rays.shares != 0).sum(axis=0) == 1
    between = np.flatnonzero(~on_axis).reshape(-1, len(_SHARES))
    # Each quadrant is represented by the ray whose reliable values end first.
    first = np.take_along_axis(between, end[between].argmin(axis=1, keepdims=True), axis=1)[:, 0]
    for rows, is_axis in ((np.flatnonzero(on_axis & undecided), True), (first[undecided[first]], False)):
        if not len(rows):
            continue
        depth, log_width = end[rows, None] * SHELLS, np.zeros(1)
        if is_axis:
            points, wider = rays[rows].points(probe, depth), rays[rows].points(probe, 1.1 * depth)
            along = (np.abs(list(points.values())) * (rays.shares[:, rows, None] != 0)).sum(axis=0)
            log_width = np.log(sum(np.abs(wider[name] - points[name]) for name in points))
        else:
            points, inside = _ridge(probe, cells[rows], rays[rows], 0.9 * depth)
            along = np.sqrt(depth)
        argument = probe.argument(cells[rows], points)
        noise = np.where(noisy[rows], 1e-7, 0.0 if is_axis else 1e-6 * end[rows]) + 30 * bulk_noise[rows]
        growth, depth = probe.loss.growth(argument), probe.depth(points)
        # Growth that starts late also curves upward over the shells, but it is straight at the end of the ray.
        curved = is_axis and _accelerates_at_end(probe, cells[rows], rays[rows], end[rows])
        least_rise = np.where((growth[:, 0] > 5) | curved, 0.001 if is_axis else 0.05, np.inf)
        infinite, unsure = classify_growth(growth, depth, along, log_width, noise, powers, least_rise)
        if not is_axis:
            # The statistic with the smaller share may still be in its bulk, where no rate is steady. A ridge
            # along the edge of the quadrant is left to the ray along that axis.
            unsure &= inside
            unsure &= powers * (growth[:, -1] - growth[:, 0]) > 0.8 * (depth[:, -1] - depth[:, 0])
        # Shells that lie in the bulk say nothing of the tail.
        shallow = (end[rows] < 2) & (end[rows] < rays.deepest[rows])
        evidence.record_infinite(cells[rows], argument[:, -1], infinite & ~shallow)
        evidence.record_unsure(cells[rows], unsure := unsure | shallow)
        for i in np.flatnonzero(unsure[powers[:, 0] <= 1].any(axis=0)):
            row = rows[i]
            cause = "rounding" if noisy[row] else "overflow" if gap_depth[row] < np.inf else "slow decay"
            evidence.obstacles[int(cells[row])] = cause, Point.of(cells[rows], points, i, -1)


def _accelerates_at_end(probe: Probe, cells: Indices, rays: _Rays, end: Array) -> np.ndarray:
    """Whether the loss's rate of growth rises faster than the depth itself, at the very end of each ray."""
    points = rays.points(probe, end[:, None] * np.array([0.96, 0.98, 1]))
    rates = np.diff(probe.loss.growth(probe.argument(cells, points))) / np.diff(probe.depth(points))
    return rates[:, 1] > 1.03 * rates[:, 0]


def _reliable_depth(probe: Probe, cells: Indices, rays: _Rays) -> tuple[Array, np.ndarray, Array, Array]:
    """For each ray: the last depth with a reliable value, whether rounding noise is what ends it there, the depth
    of its first gap (or inf), and the noise that the function has even in the bulk.
    """
    depths = np.geomspace(np.minimum(0.25, rays.deepest / 500), rays.deepest, _STEPS, axis=1)
    rows = np.arange(len(cells))
    stencil = _STENCIL if probe.cells.plugin else _STENCIL[:1]
    argument = probe.argument(cells, rays.points(probe, depths[..., None] * stencil, depths[..., None]))
    finite = np.logical_and.accumulate(np.isfinite(argument[..., 0]), axis=1).sum(axis=1)
    onset, bulk_noise = np.full(len(cells), _STEPS), np.zeros(len(cells))
    if len(stencil) > 1:
        compressed = np.broadcast_to(np.arcsinh(argument), (*depths.shape, len(stencil)))
        noise = np.abs(np.diff(compressed, 4)[..., 0]) / (1 + np.abs(compressed[..., 0]))
        # A jump or a pole disturbs one depth at most. Noise that the bulk has too is the function's own.
        bulk_noise = np.nan_to_num(np.sort(noise[:, :16])[:, -3])
        rough = noise > np.maximum(1e-9, 30 * bulk_noise[:, None])
        twice = rough[:, 1:] & rough[:, :-1]
        onset = np.where(twice.any(axis=1), twice.argmax(axis=1), _STEPS)
    noisy = onset < finite
    end = depths[rows, np.maximum(np.minimum(onset, finite) - 1, 0)]
    gap_depth = np.where(finite < _STEPS, depths[rows, np.minimum(finite, _STEPS - 1)], np.inf)
    if len(cut := np.flatnonzero(~noisy & (finite < _STEPS))):
        for _ in range(3):  # not SciPy's bisection: the verdict depends on exactly where the ray ends
            between = np.linspace(end[cut], gap_depth[cut], 17, axis=1)
            fine = np.isfinite(probe.argument(cells[cut], rays[cut].points(probe, between)))
            last = np.clip(np.logical_and.accumulate(fine, axis=1).sum(axis=1) - 1, 0, 15)
            end[cut], gap_depth[cut] = between[rows[: len(cut)], last], between[rows[: len(cut)], last + 1]
    return end, noisy, gap_depth, bulk_noise


def _classify_ray_gaps(
    probe: Probe,
    evidence: Evidence,
    cells: Indices,
    rays: _Rays,
    end: Array,
    noisy: np.ndarray,
    gap_depth: Array,
) -> np.ndarray:
    """Classify the first gap on each ray. Return False for the rays whose gap already decides the mean."""
    undecided = np.ones(len(cells), dtype=bool)
    if len(rows := np.flatnonzero(gap_depth < np.inf)):
        cells, rays = cells[rows], rays[rows]
        depths = np.c_[end[rows], gap_depth[rows], np.minimum(4 * gap_depth[rows], rays.deepest)]
        before, beyond, further = probe.argument(cells, rays.points(probe, depths)).T
        overflow = (np.isfinite(before) & (np.abs(before) > 1e100)) | (np.isinf(beyond) & np.isnan(further))
        moving = zip(rays.shares, probe.laws.values(), strict=True)
        along_counts = np.any([share * isinstance(law, Discrete) for share, law in moving], axis=0)
        trusted = np.where(along_counts, COMMON_DEPTH, TRUSTED_DEPTH)
        known = {"rounding": noisy[rows], "overflow": overflow, "trusted_depth": trusted}
        undecided[rows] = ~classify_gaps(probe, evidence, cells, rays.points(probe, gap_depth[rows]), **known)
    return undecided


def _ridge(probe: Probe, cells: Indices, rays: _Rays, depth: Array) -> tuple[Points, np.ndarray]:
    """On each shell of a quadrant, a point near which the loss is greatest; and whether it is off the edges."""

    def points(share: Array) -> Points:
        found = {}
        for (name, law), side, own in zip(probe.laws.items(), rays.shares, (share, 1 - share), strict=True):
            found[name] = law.at_depth(np.sign(side)[:, None, None] * own * depth[..., None])
        return found

    def best(share: Array, sign: int) -> Array:
        at = points(share)
        growth = np.nan_to_num(probe.loss.growth(probe.argument(cells, at)), nan=-np.inf, posinf=-np.inf)
        return np.take_along_axis(share, (sign * growth / probe.depth(at)).argmax(axis=-1)[..., None], -1)

    # A grid search, refined for all shells at once. SciPy's would end at other points, and could change a verdict.
    share, step = np.full((*depth.shape, 1), 0.5), 0.45 / 8
    for _ in range(7):
        share, step = best(np.clip(share + step * np.arange(-8, 9), _SHARES[0], _SHARES[-1]), 1), step / 8
    inside = (_SHARES[0] < share[:, -1, 0]) & (share[:, -1, 0] < _SHARES[-1])
    # A ridge that grows ever thinner holds no mass, so take the loss a little to its lower side.
    share = best(share + np.minimum(0.25 / depth[..., None], 0.04) * np.array([-1, 1]), -1)
    return {name: u[..., 0] for name, u in points(share).items()}, inside
