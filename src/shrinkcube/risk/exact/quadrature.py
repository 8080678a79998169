"""Adaptive quadrature over a continuous law, for many cells at once.

All cells start on one mesh, cut at each cell's declared jumps. A panel is split until the last terms of its
Legendre series are negligible. The rule includes both ends of a panel, so no jump can hide beside an edge.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from shrinkcube.laws.base import DEPTH, Array, Continuous, Discrete
from shrinkcube.laws.standard import Normal
from shrinkcube.risk.block import TILE

# f(cells, x, density) gives each term at x, which has one row for each of `cells`, or one row for all.
Integrand = Callable[[np.ndarray, Array, Array], Sequence[Array] | Array]
# allowed(sizes) gives the error that each term may have in each cell, from the size of its integral.
Allowance = Callable[[Array], Array]

_ORDER = 20
# Lobatto nodes, with the ends moved just inside so that they fall on the right side of a declared jump.
_NODES = np.r_[-1 + 1e-10, np.sort(legendre.Legendre.basis(_ORDER - 1).deriv().roots().real), 1 - 1e-10]
_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_RULE = np.stack([2 * _SERIES[0], *_SERIES[-3:]], axis=1)

# Edges of the first mesh, in standard deviations of a normal law with the same fall in density.
_EDGES = np.array([1.7, 3.3, 5, 7, 11, np.sqrt(2 * DEPTH)])
_MAX_PANELS = 20_000


@lru_cache(maxsize=256)
def mesh(law: Continuous, fineness: int) -> Array:
    """Panel edges in the law's coordinate. The bulk of the law gets `fineness` times as many."""
    sizes = np.geomspace(1e-5, 1, 400)
    sides = []
    for reach in law.reach:
        depth = np.sqrt(2 * np.maximum(law.log_density(np.zeros(1)) - law.log_density(sizes * reach), 0))
        # A law may have several peaks: an edge lies where the density falls so far for the last time.
        sides.append(np.interp(_EDGES, np.minimum.accumulate(depth[::-1])[::-1], sizes) * reach)
    edges = np.unique(np.r_[sides[0], 0, sides[1]])
    bulk = (edges[:-1] >= sides[0][3]) & (edges[1:] <= sides[1][3])
    cuts = np.where(bulk, fineness, max(fineness // 8, 1))
    pieces = [np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(pairwise(edges), cuts, strict=True)]
    return np.r_[np.concatenate(pieces), edges[-1]]


def _nodes(low: Array, high: Array) -> tuple[Array, Array]:
    half = (high - low)[..., None] / 2
    return low[..., None] + half * (1 + _NODES), half


def _inside(law: Continuous, edges: Array, jumps: Array) -> Array:
    """Jumps in the law's coordinate; one outside the mesh moves to its end, where it cuts nothing."""
    u = law.coordinate(jumps)
    return np.where((u > edges[0]) & (u < edges[-1]), u, edges[0])


def fixed_rule(law: Continuous, jumps: Array, fineness: int) -> tuple[Array, Array]:
    """Values of the statistic and their probabilities, a row for each row of `jumps`, without refinement."""
    edges = mesh(law, fineness)
    cut = np.sort(np.hstack([np.tile(edges, (len(jumps), 1)), _inside(law, edges, jumps)]))
    u, half = _nodes(cut[:, :-1], cut[:, 1:])
    weights = half * _RULE[:, 0] * np.exp(law.log_density(u))
    return law.value(u).reshape(len(jumps), -1), weights.reshape(len(jumps), -1)


def _first_pass(law: Continuous, f: Integrand, count: int, edges: Array) -> tuple[Array, Array]:
    """Series terms [term, panel, cell, 4] on the shared mesh, and what lies beyond its ends."""
    u, half = _nodes(edges[:-1], edges[1:])
    steps = np.array([edges[1] - edges[0], edges[-2] - edges[-1]]) / 16
    points = np.r_[u.ravel(), (edges[[0, -1], None] + steps[:, None] * np.arange(3)).ravel()]
    x, density = law.value(points)[None], np.exp(law.log_density(points))[None]
    rule = (half * density[0, :-6].reshape(u.shape))[..., None] * _RULE
    for start in range(0, count, rows := max(TILE // len(points), 1)):
        cells = np.arange(start, min(start + rows, count))
        terms = f(cells, x, density)
        if start == 0:
            series, ends = np.empty((len(terms), len(u), count, 4)), np.empty((len(terms), 6, count))
        for i, term in enumerate(np.broadcast_to(term, (len(cells), len(points))) for term in terms):
            by_panel = term[:, :-6].reshape(-1, *u.shape).swapaxes(0, 1)
            np.matmul(by_panel, rule, out=series[i, :, start : start + rows])
            ends[i, :, start : start + rows] = term[:, -6:].T
    g, step = (ends * density[0, -6:, None]).reshape(-1, 2, 3, count), np.abs(steps)[:, None]
    return series, np.sum(extrapolate_tail(np.moveaxis(g, 2, 0), step, step), axis=2)


def extrapolate_tail(g: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The integral beyond g[0] of a tail that falls exponentially, and its error.

    g[1] lies the distance `first` before g[0], and g[2] the distance `second` before that.
    """
    rates = np.log(g[1] / g[0]) / first, np.log(g[2] / g[1]) / second
    tail, other = g[0] / rates[0], g[0] / rates[1]
    decays = (np.minimum(*rates) > 1e-9) & np.isfinite(tail + other)
    # The rate goes on drifting over the whole length of the tail, which is its reciprocal.
    drift = np.abs(tail - other) * (2 + 4 / (rates[0] * (first + second)))
    # A tail that does not decay is unbounded, unless the integrand is too small there to matter.
    return np.where(decays, tail, 0), np.where(decays, drift, 1e4 * np.abs(g[0]))


def _panels(law: Continuous, f: Integrand, cells: np.ndarray, low: Array, high: Array) -> Array:
    """Series terms [term, panel, 4] on panels that each belong to one cell."""
    series = []
    for start in range(0, len(cells), rows := TILE // (2 * _ORDER)):
        chosen = slice(start, start + rows)
        u, half = _nodes(low[chosen], high[chosen])
        density = np.exp(law.log_density(u))
        series.append([(term * density) @ _RULE * half for term in f(cells[chosen], law.value(u), density)])
    return np.concatenate(series, axis=1)


def _panel_error(series: Array) -> Array:
    return np.abs(series[..., 1]) + np.abs(series[..., 2]) + np.abs(series[..., 3])


def _by_cell(cells: np.ndarray, rows: Array, count: int) -> Array:
    return np.array([np.bincount(cells, row, count) for row in rows])


def integrate(
    law: Continuous, f: Integrand, jumps: Array, allowed: Allowance, fineness: int = 1
) -> tuple[Array, Array, Array]:
    """Each term's integral, its size (about that of the absolute term) and its error, as [term, cell].

    `jumps` has one row a cell. The caller judges the error: refinement stops at rounding or at a panel limit.
    """
    edges = mesh(law, fineness)
    return _refined(law, f, jumps, allowed, edges, *_first_pass(law, f, len(jumps), edges))


@lru_cache(maxsize=256)
def total_mass(law: Continuous | Discrete) -> float:
    """What the law's density adds up to, over the values that a sum or a quadrature visits."""
    if isinstance(law, Discrete):
        return float(np.exp(law.log_mass(law.support()[0])).sum())
    no_jumps = np.zeros((1, 0))
    return integrate(law, lambda _, x, __: [np.ones_like(x)], no_jumps, lambda s: 1e-10 * s, 32)[0].item()


class _Flat(Normal):
    """A stand-in for a law, with a density of 1 everywhere, for integrals that have no weight."""

    def log_density(self, u: Array) -> Array:
        return np.zeros_like(u)


def integrate_unit(f: Integrand, jumps: Array, allowed: Allowance, panels: int) -> tuple[Array, Array, Array]:
    """Integrate f from 0 to 1, with no density. The arguments and results are those of `integrate`."""
    edges, count = np.linspace(0, 1, panels + 1), len(jumps)
    cells = np.tile(np.arange(count), panels)
    series = _panels(_Flat(), f, cells, np.repeat(edges[:-1], count), np.repeat(edges[1:], count))
    beyond = np.zeros((2, len(series), count))
    return _refined(_Flat(), f, jumps, allowed, edges, series.reshape(-1, panels, count, 4), beyond)


def _refined(
    law: Continuous,
    f: Integrand,
    jumps: Array,
    allowed: Allowance,
    edges: Array,
    series: Array,
    beyond: Array,
) -> tuple[Array, Array, Array]:
    count, (total, error) = len(jumps), beyond
    kept = np.ones((count, len(edges) - 1), dtype=bool)
    cuts = _inside(law, edges, jumps)
    jump_cell, which = np.nonzero(cuts > edges[0])
    jump_panel = np.searchsorted(edges, cuts[jump_cell, which], side="right") - 1
    kept[jump_cell, jump_panel], series[:, jump_panel, jump_cell] = False, 0
    # Most panels pass at once. They are summed in place, and only the rest are listed one by one.
    value, panel_error = series[..., 0], _panel_error(series)
    limit = allowed(np.abs(total) + np.abs(value).sum(axis=1))
    panel, cells = np.nonzero((panel_error > limit[:, None] / 4).any(axis=0))
    low, high, series = edges[panel], edges[panel + 1], series[:, panel, cells]
    value[:, panel, cells] = panel_error[:, panel, cells] = 0
    size = np.abs(total) + np.abs(value).sum(axis=1)
    total, error = total + value.sum(axis=1), error + panel_error.sum(axis=1)
    if len(jump_cell):
        merged = np.sort(np.hstack([np.tile(edges, (count, 1)), cuts]))
        parent = np.minimum(np.searchsorted(edges, merged[:, :-1], side="right") - 1, len(edges) - 2)
        new = ~np.take_along_axis(kept, parent, axis=1) & (merged[:, 1:] > merged[:, :-1])
        pieces = np.nonzero(new)[0], merged[:, :-1][new], merged[:, 1:][new]
        series = np.concatenate([series, _panels(law, f, *pieces)], axis=1)
        cells, low, high = (np.r_[old, more] for old, more in zip((cells, low, high), pieces, strict=True))
    for depth in range(64):
        value, panel_error = series[..., 0], _panel_error(series)
        limit = allowed(size + _by_cell(cells, np.abs(value), count))
        split = (panel_error > limit[:, cells] / 4).any(axis=0) & (high - low > 1e-14 * (1e-3 + np.abs(low)))
        # An integrand that is rough everywhere would multiply panels without end.
        if split.sum() > _MAX_PANELS + 64 * count or depth == 63:
            split[:] = False
        done = np.flatnonzero(~split)
        owners, value = cells[done], value[:, done]
        total += _by_cell(owners, value, count)
        size += _by_cell(owners, np.abs(value), count)
        error += _by_cell(owners, panel_error[:, done], count)
        if not split.any():
            break
        parts = 2 if depth < 2 else 4
        points = np.linspace(low[split], high[split], parts + 1, axis=1)
        cells, low, high = np.repeat(cells[split], parts), points[:, :-1].ravel(), points[:, 1:].ravel()
        series = _panels(law, f, cells, low, high)
    return total, size, error
