"""Follow a loss into the tails of its law, as far as its values can be trusted, and judge its growth there.

A ray leaves the bulk with each statistic taking a fixed share of the depth. With two statistics, the rays
along the axes are judged one by one, and each quadrant between them by the greatest loss on its shells.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from shrinkcube.models.laws import Array, Continuous, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.gaps import BELIEVED, COMMON, weigh_gaps
from shrinkcube.risk.growth import SHELLS, judge
from shrinkcube.risk.probe import Evidence, Indices, Place, Places, Probe, bulk

_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_RUNGS = 128
# Five close points, whose fourth difference is rounding and nothing else.
_STENCIL = 1 + 3e-5 * np.arange(5)


@dataclass(frozen=True)
class _Rays:
    """For each ray, as [statistic, ray]: the signed share of the depth, and where a statistic without one stays."""

    shares: Array
    stays: Array
    deepest: Array

    def __getitem__(self, chosen: np.ndarray) -> "_Rays":
        return _Rays(self.shares[:, chosen], self.stays[:, chosen], self.deepest[chosen])

    def places(self, probe: Probe, depth: Array, of_counts: Array | None = None) -> Places:
        """The places at `depth`, whose first axis runs along the rays. Counts may be given another depth."""
        found = {}
        index = (slice(None), *(None,) * (depth.ndim - 1))
        for (name, law), share, stay in zip(probe.laws.items(), self.shares, self.stays, strict=True):
            own = share[index] * (depth if of_counts is None or isinstance(law, Continuous) else of_counts)
            found[name] = np.where(share[index] == 0, stay[index], law.at_depth(own))
        return found


@lru_cache(maxsize=256)
def _rays(laws: tuple[Continuous | Discrete, ...]) -> _Rays:
    moves = [[(float(way), 0.0, deepest) for way, deepest in law.tails().items()] for law in laws]
    rows = [[move] for move in moves[0]] if len(laws) == 1 else []
    if len(laws) == 2:
        stays = [[(0.0, u, np.inf) for u in bulk(law)] for law in laws]
        rows = [list(pair) for pair in (*product(moves[0], stays[1]), *product(stays[0], moves[1]))]
        for (way, _, first), (other, _, second) in product(moves[0], moves[1]):
            rows += [[(way * share, 0.0, first), (other * (1 - share), 0.0, second)] for share in _SHARES]
    shares, stays_at, deepest_of = np.array(rows, dtype=float).reshape(-1, len(laws), 3).T
    return _Rays(shares, stays_at, deepest_of.min(axis=0, initial=np.inf))


def follow_tails(probe: Probe, evidence: Evidence) -> None:
    """Add to `evidence` what the tails show. A first look, at six depths, clears most rays."""
    rays = _rays(tuple(probe.laws.values())) if probe.laws else None
    if rays is None or not len(rays.deepest):
        return
    places = rays.places(probe, np.geomspace(np.minimum(16, rays.deepest / 8), rays.deepest, 6, axis=1))
    spans = np.diff(probe.depth(places))
    places = {name: u[None] for name, u in places.items()}
    for start in range(0, probe.count, size := max(4 * TILE // spans.size, 1)):
        cells = np.arange(start, min(start + size, probe.count))
        growth = probe.loss.growth(probe.argument(cells, places))
        rates = np.diff(growth) / spans
        fastest = rates.max(axis=-1)
        quickens = (rates[..., -1] > 1.01 * rates[..., -2]) & (growth[..., -1] > 50)
        # The rays of a quadrant may straddle its steepest direction.
        mixed = (rays.shares != 0).sum(axis=0) == 2
        light = evidence.powers.max() * fastest < np.where(mixed, 0.4, 0.8)
        suspect = ~light | quickens | ~np.isfinite(growth[..., 0])
        # A quadrant is judged whole.
        quadrants = suspect[:, mixed].reshape(len(cells), -1, len(_SHARES))
        if quadrants.size:
            suspect[:, -quadrants[0].size :] = np.repeat(quadrants.any(axis=-1), len(_SHARES), axis=1)
        evidence.fastest[cells] = np.fmax.reduce(rates.reshape(len(cells), -1), axis=1, initial=0)
        for some in np.array_split(np.arange(len(cells)), min(suspect.sum() // 1000 + 1, len(cells))):
            cell, ray = np.nonzero(suspect[some])
            if len(cell):
                _examine(probe, evidence, cells[some][cell], rays[ray])


def _examine(probe: Probe, evidence: Evidence, cells: Indices, rays: _Rays) -> None:
    end, noisy, broken, grain = _trusted_depth(probe, cells, rays)
    reached = rays.places(probe, end)
    for name, share in zip(probe.laws, rays.shares, strict=True):
        for way, tighten in ((0, np.maximum), (1, np.minimum)):
            chosen = noisy & (share == 2 * way - 1)
            tighten.at(evidence.trusted[name][way], cells[chosen], reached[name][chosen])
    sound = _look_past(probe, evidence, cells, rays, end, noisy, broken)
    on_axis = (rays.shares != 0).sum(axis=0) == 1
    between = np.flatnonzero(~on_axis).reshape(-1, len(_SHARES))
    # Each quadrant is represented by the ray along which trust ends first.
    first = np.take_along_axis(between, end[between].argmin(axis=1, keepdims=True), axis=1)[:, 0]
    for rows, is_axis in ((np.flatnonzero(on_axis & sound), True), (first[sound[first]], False)):
        if not len(rows):
            continue
        depth, log_width = end[rows, None] * SHELLS, np.zeros(1)
        if is_axis:
            places, wider = rays[rows].places(probe, depth), rays[rows].places(probe, 1.1 * depth)
            along = (np.abs(list(places.values())) * (rays.shares[:, rows, None] != 0)).sum(axis=0)
            log_width = np.log(sum(np.abs(wider[name] - places[name]) for name in places))
        else:
            places, inside = _ridge(probe, cells[rows], rays[rows], 0.9 * depth)
            along = np.sqrt(depth)
        argument = probe.argument(cells[rows], places)
        noise = np.where(noisy[rows], 1e-7, 0.0 if is_axis else 1e-6 * end[rows]) + 30 * grain[rows]
        growth, depth = probe.loss.growth(argument), probe.depth(places)
        # A loss that sets in late bends its shells as one that quickens does, but is straight at their end.
        bends = (growth[:, 0] > 5) | (is_axis and _still_bends(probe, cells[rows], rays[rows], end[rows]))
        least_rise = np.where(bends, 0.001 if is_axis else 0.05, np.inf)
        infinite, unsure = judge(growth, depth, along, log_width, noise, evidence.powers, least_rise)
        if not is_axis:
            # The lesser statistic may still be in its bulk, where no rate is steady. A ridge that keeps
            # to the edge of the quadrant is the axis's to judge.
            unsure &= inside
            unsure &= evidence.powers * (growth[:, -1] - growth[:, 0]) > 0.8 * (depth[:, -1] - depth[:, 0])
        # Shells that lie in the bulk say nothing of the tail.
        shallow = (end[rows] < 2) & (end[rows] < rays.deepest[rows])
        evidence.diverges(cells[rows], argument[:, -1], infinite & ~shallow)
        evidence.doubts(cells[rows], unsure := unsure | shallow)
        for i in np.flatnonzero(unsure[evidence.powers[:, 0] <= 1].any(axis=0)):
            cause = "rounding" if noisy[rows[i]] else "overflow" if broken[rows[i]] < np.inf else "slow decay"
            evidence.obstacles[int(cells[rows[i]])] = cause, Place.of(cells[rows], places, i, -1)


def _still_bends(probe: Probe, cells: Indices, rays: _Rays, end: Array) -> np.ndarray:
    """Whether the loss's rate of growth rises faster than the depth itself, at the very end of each ray."""
    places = rays.places(probe, end[:, None] * np.array([0.96, 0.98, 1]))
    rates = np.diff(probe.loss.growth(probe.argument(cells, places))) / np.diff(probe.depth(places))
    return rates[:, 1] > 1.03 * rates[:, 0]


def _trusted_depth(probe: Probe, cells: Indices, rays: _Rays) -> tuple[Array, np.ndarray, Array, Array]:
    """For each ray: how deep it can be trusted, whether rounding ends that, where it stops being finite, if it
    does, and the noise that the function has even in the bulk.
    """
    rungs = np.geomspace(np.minimum(0.25, rays.deepest / 500), rays.deepest, _RUNGS, axis=1)
    rows = np.arange(len(cells))
    stencil = _STENCIL if probe.cells.plugin else _STENCIL[:1]
    argument = probe.argument(cells, rays.places(probe, rungs[..., None] * stencil, rungs[..., None]))
    finite = np.logical_and.accumulate(np.isfinite(argument[..., 0]), axis=1).sum(axis=1)
    onset, grain = np.full(len(cells), _RUNGS), np.zeros(len(cells))
    if len(stencil) > 1:
        tamed = np.broadcast_to(np.arcsinh(argument), (*rungs.shape, len(stencil)))
        noise = np.abs(np.diff(tamed, 4)[..., 0]) / (1 + np.abs(tamed[..., 0]))
        # A jump or a pole disturbs one rung at most. Noise that the bulk has too is the function's own.
        grain = np.nan_to_num(np.sort(noise[:, :16])[:, -3])
        rough = noise > np.maximum(1e-9, 30 * grain[:, None])
        twice = rough[:, 1:] & rough[:, :-1]
        onset = np.where(twice.any(axis=1), twice.argmax(axis=1), _RUNGS)
    noisy = onset < finite
    end = rungs[rows, np.maximum(np.minimum(onset, finite) - 1, 0)]
    broken = np.where(finite < _RUNGS, rungs[rows, np.minimum(finite, _RUNGS - 1)], np.inf)
    if len(cut := np.flatnonzero(~noisy & (finite < _RUNGS))):
        for _ in range(3):
            between = np.linspace(end[cut], broken[cut], 17, axis=1)
            fine = np.isfinite(probe.argument(cells[cut], rays[cut].places(probe, between)))
            last = np.clip(np.logical_and.accumulate(fine, axis=1).sum(axis=1) - 1, 0, 15)
            end[cut], broken[cut] = between[rows[: len(cut)], last], between[rows[: len(cut)], last + 1]
    return end, noisy, broken, grain


def _look_past(
    probe: Probe,
    evidence: Evidence,
    cells: Indices,
    rays: _Rays,
    end: Array,
    noisy: np.ndarray,
    broken: Array,
) -> np.ndarray:
    """Weigh the place where each ray stops being finite. False for rays on which that settles the matter."""
    sound = np.ones(len(cells), dtype=bool)
    if len(rows := np.flatnonzero(broken < np.inf)):
        cells, rays = cells[rows], rays[rows]
        depths = np.c_[end[rows], broken[rows], np.minimum(4 * broken[rows], rays.deepest)]
        before, beyond, further = probe.argument(cells, rays.places(probe, depths)).T
        overflow = (np.isfinite(before) & (np.abs(before) > 1e100)) | (np.isinf(beyond) & np.isnan(further))
        moving = zip(rays.shares, probe.laws.values(), strict=True)
        of_counts = np.any([share * isinstance(law, Discrete) for share, law in moving], axis=0)
        known = {
            "rounding": noisy[rows],
            "overflow": overflow,
            "believed": np.where(of_counts, COMMON, BELIEVED),
        }
        sound[rows] = ~weigh_gaps(probe, evidence, cells, rays.places(probe, broken[rows]), **known)
    return sound


def _ridge(probe: Probe, cells: Indices, rays: _Rays, depth: Array) -> tuple[Places, np.ndarray]:
    """On each shell of a quadrant, a place near which the loss is greatest; and whether it is off the edges."""

    def places(share: Array) -> Places:
        found = {}
        for (name, law), way, own in zip(probe.laws.items(), rays.shares, (share, 1 - share), strict=True):
            found[name] = law.at_depth(np.sign(way)[:, None, None] * own * depth[..., None])
        return found

    def best(share: Array, sign: int) -> Array:
        at = places(share)
        growth = np.nan_to_num(probe.loss.growth(probe.argument(cells, at)), nan=-np.inf, posinf=-np.inf)
        return np.take_along_axis(share, (sign * growth / probe.depth(at)).argmax(axis=-1)[..., None], -1)

    share, step = np.full((*depth.shape, 1), 0.5), 0.45 / 8
    for _ in range(7):
        share, step = best(np.clip(share + step * np.arange(-8, 9), _SHARES[0], _SHARES[-1]), 1), step / 8
    inside = (_SHARES[0] < share[:, -1, 0]) & (share[:, -1, 0] < _SHARES[-1])
    # A ridge that grows ever thinner holds no mass, so take the loss a little to its lower side.
    share = best(share + np.minimum(0.25 / depth[..., None], 0.04) * np.array([-1, 1]), -1)
    return {name: u[..., 0] for name, u in places(share).items()}, inside
