"""The mean of a loss that has a heavy tail or a pole, or whose formula fails far out. Slower than `quadrature`.

Loss × density is formed in logarithms. The support is cut into half lines, each running from the bulk to an end
of the law or into a pole. Each is integrated only as far as a cell's values are reliable, and extrapolated from
there as a power law, with an error that tells how well that fits. `risk.moments` defines point, bulk and pole.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array, Continuous, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.exact.quadrature import extrapolate_tail, integrate_unit
from shrinkcube.risk.moments.probe import LIKELY_DEPTH, Indices, Point, Points, bulk, spread
from shrinkcube.risk.moments.verdict import Verdict

# allowed(sizes, cells) gives the error that each term may have.
CellAllowance = Callable[[Array, Any], Array]
# jumps(statistic, values, count) gives each row's declared jumps.
Jumps = Callable[[str, dict[str, Any], int], Array]

_STEPS = np.linspace(0, 1, 201)[1:]
_PANELS = {1: 128, 2: 10}
_ROWS = 512
# From the powers 0, 1 and 2 of an error to those of the estimate, and back to the error's 1 and 2.
_POWERS = np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1]])
_ERRORS = np.array([[-1, 1, 0], [1, -2, 1]])
# Refinement stops after this many evaluations for one cell, whatever error is left.
_MAX_EVALUATIONS = 2e7


class _HalfLine:
    """A path of integration: outward from the peak (`side` ±1), or into each row's pole from both sides (0).

    The outward paths leave out a window around the pole. On the inward one, the length is the logarithm of the
    window's width over the distance left, and errors that are odd about the pole cancel.
    """

    def __init__(self, name: str, law: Continuous, side: int, pole: Array) -> None:
        self.name, self.law, self.side, self.pole = name, law, side, pole[:, None]
        self.window, self.unit = spread(law) / 4, spread(law) if side else 1.0
        self.farthest = min(abs(float(law.at_depth(np.array(side * 1e5)))), 690.0) if side else 30.0
        # Rounding blurs the position of a pole, so a rate of decay there is measured over a longer stretch.
        self.stride = 1 if side else 5

    def points(self, rows: Indices, length: Array) -> list[tuple[Array, Array, Any]]:
        """The coordinates at these lengths, their log weights, and whether they count."""
        if self.side:
            u = self.side * length
            return [(u, self.law.log_density(u), ~(np.abs(u - self.pole[rows]) < self.window))]
        sides = [self.pole[rows] + sign * self.window * np.exp(-length) for sign in (-1, 1)]
        return [(u, self.law.log_density(u) + np.log(self.window) - length, True) for u in sides]

    def lengths_of(self, jumps: Array) -> Array:
        u = np.c_[self.law.coordinate(jumps), self.pole - self.window, self.pole + self.window]
        return self.side * u if self.side else -np.log(np.abs(u - self.pole) / self.window)


class TailIntegral:
    """Integrates the cells of one law that `quadrature` cannot. `wanted` marks the finite means, as [term, cell]."""

    def __init__(self, verdict: Verdict, wanted: np.ndarray, allowed: CellAllowance, jumps: Jumps) -> None:
        self.probe, self.evidence = verdict.probe, verdict.evidence
        self.wanted, self.allowed, self.jumps = wanted, allowed, jumps
        # The size of each cell's whole integral, as far as it is known yet.
        self.magnitude = np.zeros(wanted.shape)
        self.evaluations = np.zeros(wanted.shape[1])
        # By cell: the largest error from cutting off a half line or a sum, and the point at which it arose.
        self.worst: dict[int, tuple[float, Point]] = {}
        self.locating = False

    def means(self, cells: Indices) -> Array:
        """Each term's mean, size and error: [3, term, cell]."""
        return self._integrate(cells, {}, np.zeros(len(cells)))

    def obstacle(self, cell: int, error: float) -> tuple[str, Point]:
        """Why a cell's integral did not converge, and where."""
        largest, point = self.worst[cell]
        if cell in self.evidence.obstacles:
            return self.evidence.obstacles[cell]
        if not self.magnitude[:, cell].max() < 1e250:
            return "overflow", point
        at = self.probe.at(point)
        argument = self.probe.argument(*at)
        if np.isfinite(argument) and largest < error / 100:
            # Refinement closes in on a pole, so a second pass finds the greatest term there.
            del self.worst[cell]
            self.evaluations[cell], self.locating = 0, True
            self.means(np.array([cell]))
            return "rough", self.worst[cell][1]
        reliable = self.evidence.reliable
        if not all(reliable[n][0, cell] < u < reliable[n][1, cell] for n, u in point.coordinates.items()):
            return "rounding", point
        if np.isfinite(argument):
            return "slow decay", point
        if self.probe.over_or_underflows(*at):
            return "overflow", point
        return ("NaN" if np.isnan(argument) else "rounding"), point

    def _terms(self, cells: Indices, points: Points, log_weight: Array) -> Array:
        """The weighted terms and their errors, integrated over any statistic left: [2, term, row, point]."""
        if len(points) == len(self.probe.laws):
            np.add.at(self.evaluations, cells, log_weight.shape[1])
            terms = np.array(self.probe.loss.weighted_terms(self.probe.argument(cells, points), log_weight))
            terms = np.where(self.wanted[:, cells, None], terms, 0.0)
            if self.locating:
                sizes = np.nan_to_num(np.abs(terms).max(axis=0), posinf=0)
                index = np.arange(len(cells)), sizes.argmax(axis=1)
                at = {n: np.broadcast_to(u, sizes.shape)[index] for n, u in points.items()}
                self._keep_worst(cells, sizes[index], at)
            return np.array([terms, np.zeros_like(terms)])
        flat = {name: np.broadcast_to(u, log_weight.shape).ravel() for name, u in points.items()}
        owners, weights = np.repeat(cells, log_weight.shape[1]), log_weight.ravel()
        found = []
        for start in range(0, len(owners), _ROWS):
            batch = slice(start, start + _ROWS)
            known = {name: u[batch] for name, u in flat.items()}
            found.append(self._integrate(owners[batch], known, weights[batch]))
        return np.concatenate(found, axis=-1)[::2].reshape(2, -1, *log_weight.shape)

    def _integrate(self, cells: Indices, known: Points, log_weight: Array) -> Array:
        """Integrate over the first statistic that is not `known`: [3, term, row]."""
        name, law = list(self.probe.laws.items())[len(known)]
        found = np.zeros((3, len(self.wanted), len(cells)))
        every = np.arange(len(cells))
        if isinstance(law, Discrete):
            counts = _extended_support(law)
            for rows in np.array_split(every, min(len(cells) * len(counts[0]) // TILE + 1, len(cells))):
                given = {other: u[rows] for other, u in known.items()}
                found[..., rows] = self._sum(cells[rows], given, log_weight[rows], name, *counts)
            return found
        pole = self.evidence.poles[name][cells]
        for rows, side in ((every, -1), (every, 1), (np.flatnonzero(~np.isnan(pole)), 0)):
            if len(rows):
                given = {other: u[rows] for other, u in known.items()}
                line = _HalfLine(name, law, side, pole[rows])
                found[..., rows] += self._integrate_line(line, cells[rows], given, log_weight[rows])
        return found

    def _sum(
        self,
        cells: Indices,
        known: Points,
        log_weight: Array,
        name: str,
        x: Array,
        log_mass: Array,
        penalty: float,
    ) -> Array:
        points = {**{other: u[:, None] for other, u in known.items()}, name: x[None, 1:-1]}
        weights = log_weight[:, None] + log_mass[1:-1]
        terms, errors = self._terms(cells, points, weights)
        finite = np.isfinite(terms + errors).all(axis=0)
        terms, errors = np.where(finite, terms, 0), np.where(finite, errors, 0)
        # A count that has no value, or that was not visited, adds many times its neighbours' terms to the error.
        missed = np.pad(~finite, [(0, 0), (1, 1)], constant_values=True) & (log_mass > -np.inf)
        sizes = np.pad(np.abs(terms), [(0, 0), (0, 0), (2, 2)])
        penalties = np.where(missed, penalty * (sizes[..., :-2] + sizes[..., 2:]), 0)
        penalties[:, missed & (log_mass > -LIKELY_DEPTH)] = np.inf
        worst = penalties.max(axis=0)
        for magnitude, term_size in zip(self.magnitude, sizes.sum(axis=-1), strict=True):
            np.maximum.at(magnitude, cells, term_size)
        at = x[1:-1][np.clip(worst.argmax(axis=1) - 1, 0, len(x) - 3)]
        self._keep_worst(cells, worst.max(axis=1), {**known, name: at})
        error = errors.sum(axis=-1) + penalties.sum(axis=-1)
        return np.array([terms.sum(axis=-1), sizes.sum(axis=-1), error])

    def _integrate_line(self, line: _HalfLine, cells: Indices, known: Points, log_weight: Array) -> Array:
        def integrand(rows: Indices, length: Array) -> Array:
            given = {name: u[rows, None] for name, u in known.items()}
            total: Any = 0
            for u, weight, counts in line.points(rows, length):
                terms = self._terms(cells[rows], {**given, line.name: u}, log_weight[rows, None] + weight)
                total = total + np.where(counts, terms, 0)
            return total

        rows = np.arange(len(cells))
        lengths = line.unit * np.sinh(np.arcsinh(line.farthest / line.unit) * _STEPS)
        terms, errors = integrand(rows, lengths[None])
        finite = np.isfinite(terms + errors).all(axis=0)
        reached = np.logical_and.accumulate(finite, axis=1)
        size = np.where(reached, np.abs(terms), 0) @ np.gradient(lengths)
        for magnitude, term_size in zip(self.magnitude, size, strict=True):
            np.maximum.at(magnitude, cells, term_size)
        # An inner integral needs only the accuracy that its share of the whole calls for.
        floor = (1e-3 if known else 0.5) * self.magnitude[:, cells]
        size = np.maximum(size, floor)
        weights = np.sum(
            [counts * np.exp(log_weight[:, None] + w) for _, w, counts in line.points(rows, lengths[None])], 0
        )
        limit = self.allowed(size, cells)
        end, tail, tail_error = _best_end(lengths, weights, terms, errors, size, limit, line.stride)
        failed = np.where(reached[:, -1], end, reached.argmin(axis=1))
        u = np.broadcast_to(line.points(rows, lengths[failed, None])[0][0], (len(rows), 1))
        self._keep_worst(cells, tail_error.max(axis=0), {**known, line.name: u[:, 0]})
        found = np.array([tail, np.abs(tail), tail_error])
        rows = rows[np.isfinite(tail_error).all(axis=0)]
        if not len(rows):
            return found
        last = np.arcsinh(lengths[end[rows], None] / line.unit)

        def stretched(batch: Indices, t: Array, _: Array) -> Array:
            step = last[batch] * t
            values = integrand(rows[batch], line.unit * np.sinh(step))
            return np.concatenate(values * line.unit * np.cosh(step) * last[batch])

        def allowed(sizes: Array) -> Array:
            own = self.allowed(np.maximum(sizes[: len(floor)], floor[:, rows]), cells[rows])
            # The panels need not be more accurate than the extrapolated tail.
            own = np.maximum(own / (32 if known else 4), tail_error[:, rows] / 16)
            own[:, self.evaluations[cells[rows]] > _MAX_EVALUATIONS] = np.inf
            return np.r_[own, np.full(own.shape, np.inf)]

        cuts = line.lengths_of(self.jumps(line.name, self.probe.values(cells, known), len(cells)))
        cuts = np.arcsinh(cuts[rows] / line.unit) / last
        both = np.array(integrate_unit(stretched, cuts, allowed, _PANELS[len(self.probe.laws)]))
        own, inner = np.split(both, 2, axis=1)
        # A panel that holds a second pole errs by more than its last terms.
        own[2] = 4 * own[2] + np.abs(inner[0])
        found[..., rows] += own
        return found

    def _keep_worst(self, cells: Indices, errors: Array, points: Points) -> None:
        """Keep each cell's largest error and its point, for the message if the integral is refused."""
        points = {name: np.full(len(cells), bulk(law)[0]) for name, law in self.probe.laws.items()} | points
        depth = self.probe.depth(points)
        unbounded = np.where(depth < LIKELY_DEPTH, 1e300 * np.exp(-depth), 0)
        largest = np.where(np.isfinite(errors), errors, unbounded)
        order = np.lexsort((largest, cells))
        for row in order[np.r_[np.diff(cells[order]) != 0, True]]:
            if largest[row] >= self.worst.get(int(cells[row]), (0.0,))[0]:
                self.worst[int(cells[row])] = largest[row], Point.of(cells, points, row)


def _extended_support(law: Discrete) -> tuple[Array, Array, float]:
    """Counts far past `law.support()`, their log masses, and how many counts each one that is missed stands for.

    The first and last are not visited.
    """
    x, mass = law.support()
    penalty = 100.0 * len(x) if law.in_cut_tail(x).any() else 1e3
    # The log masses of large counts share a rounding error. The support's masses are normalised, and so lack it.
    shift = np.log(mass.max()) - law.log_mass(x[mass.argmax()])
    more = np.arange(1, len(x) + 500)
    x = np.r_[x[0] - more[: len(x) - 1][::-1], x, x[-1] + more]
    x = x[(x >= law.ends[0]) & (x <= law.ends[1])]
    x = x[law.log_mass(x) > -np.inf]
    x = np.r_[x[0] - 1, x, x[-1] + 1]
    return x, np.nan_to_num(law.log_mass(x), nan=-np.inf, neginf=-np.inf) + shift, penalty


def _best_end(
    lengths: Array, weights: Array, terms: Array, errors: Array, size: Array, allowed: Array, stride: int
) -> tuple[Indices, Array, Array]:
    """For each row: the index of the length at which to stop, the extrapolated integral beyond, and its error."""
    skipped, spacing = 2 * stride, lengths[stride:] - lengths[:-stride]
    finite = np.isfinite(terms + errors).all(axis=0)

    def beyond(g: Array) -> tuple[Array, Array]:
        last_three = np.stack([g[..., skipped:], g[..., stride:-stride], g[..., :-skipped]])
        return extrapolate_tail(last_three, spacing[stride:], spacing[:-stride])

    tail, tail_error = beyond(terms)
    if len(terms) == 2:
        # The powers of the estimate itself are often purer power laws than those of its error.
        power_tails, power_errors = beyond(np.tensordot(_POWERS, np.r_[weights[None], terms], 1))
        power_errors = np.tensordot(np.abs(_ERRORS), power_errors + 1e-14 * np.abs(power_tails), 1)
        power_tails = np.tensordot(_ERRORS, power_tails, 1)
        tail = np.where(power_errors < tail_error, power_tails, tail)
        tail_error = np.fmin(power_errors, tail_error)
    from scipy.ndimage import maximum_filter1d  # slow to import, and only a heavy tail gets here

    # Among many noisy lengths, some agree by luck; their neighbours do not.
    relative = np.nan_to_num(tail_error / np.abs(tail), posinf=0)
    tail_error = np.fmax(tail_error, np.abs(tail) * maximum_filter1d(relative, 3 if stride == 1 else 7))
    # Stopping early would miss any larger terms further out, so they count as error.
    sizes = np.where(finite, np.abs(terms), 0)[..., skipped:]
    later = np.maximum.accumulate(sizes[..., ::-1], axis=-1)[..., ::-1]
    tail_error += np.where(later > sizes, 1e3 * later, 0)
    cost = tail_error + np.cumsum(errors * np.gradient(lengths), axis=-1)[..., skipped:]
    score = (cost / allowed[..., None]).max(axis=0)
    score = np.where(np.logical_and.accumulate(finite, axis=1)[:, skipped:] & (score >= 0), score, np.inf)
    good = score <= np.maximum(2 * score.min(axis=1, keepdims=True), 1e-4)
    # Go as far as the values are reliable, but stop once the rest is negligible.
    negligible = good & (later <= 1e-20 * size[..., None]).all(axis=0)
    last_good = good.shape[1] - 1 - good[:, ::-1].argmax(axis=1)
    end = np.where(negligible.any(axis=1), negligible.argmax(axis=1), last_good)
    rows = np.arange(len(end))
    error = np.where(score[rows, end] < np.inf, tail_error[:, rows, end], np.inf)
    return end + skipped, tail[:, rows, end], error
