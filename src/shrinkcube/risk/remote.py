"""The mean of a loss that grows fast, or whose formula fails far out: slower than the shared mesh, but wider.

Loss × density is formed in logarithms. The line is cut into *arms*, each running from the bulk to an end of the
law or into a pole. Each cell's arm is integrated only as far as its values are sound, and continued from there
as a power law, with an error that tells how well it is one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from shrinkcube.models.laws import Array, Continuous, Discrete
from shrinkcube.risk.block import TILE
from shrinkcube.risk.probe import LIKELY, Indices, Place, Places, bulk, spread
from shrinkcube.risk.quadrature import continued, refine
from shrinkcube.risk.verdict import Verdict

# allowed(sizes, cells) gives the error that each term may have.
Allowance = Callable[[Array, Any], Array]
# jumps(statistic, values, count) gives each row's declared jumps.
Jumps = Callable[[str, dict[str, Any], int], Array]

_RUNGS = np.linspace(0, 1, 201)[1:]
_PANELS = {1: 128, 2: 10}
_ROWS = 512
# From the powers 0, 1 and 2 of an error to those of the estimate, and back to the error's 1 and 2.
_POWERS = np.array([[1, 0, 0], [1, 1, 0], [1, 2, 1]])
_ERRORS = np.array([[-1, 1, 0], [1, -2, 1]])
# Refinement stops after this many values of one cell, and the error stands as it is.
_BUDGET = 2e7


class _Arm:
    """A half line of lengths: outward from the peak (`way` ±1), or into each row's pole from both sides (0).

    The outward arms leave out a window around the pole. On the inward arm, the length is the logarithm of the
    window's width over the distance left, and errors that are odd about the pole cancel.
    """

    def __init__(self, name: str, law: Continuous, way: int, pole: Array) -> None:
        self.name, self.law, self.way, self.pole = name, law, way, pole[:, None]
        self.window, self.unit = spread(law) / 4, spread(law) if way else 1.0
        self.farthest = min(abs(float(law.at_depth(np.array(way * 1e5)))), 690.0) if way else 30.0
        # Rounding blurs the place of a pole, so a rate of decay there is measured over a longer stretch.
        self.stride = 1 if way else 5

    def places(self, rows: Indices, length: Array) -> list[tuple[Array, Array, Any]]:
        """The coordinates at these lengths, their log weights, and whether they count."""
        if self.way:
            u = self.way * length
            return [(u, self.law.log_density(u), ~(np.abs(u - self.pole[rows]) < self.window))]
        sides = [self.pole[rows] + way * self.window * np.exp(-length) for way in (-1, 1)]
        return [(u, self.law.log_density(u) + np.log(self.window) - length, True) for u in sides]

    def lengths_of(self, jumps: Array) -> Array:
        u = np.c_[self.law.coordinate(jumps), self.pole - self.window, self.pole + self.window]
        return self.way * u if self.way else -np.log(np.abs(u - self.pole) / self.window)


class Remote:
    """The integrals of some cells of one law. `wanted` tells which terms exist, as [term, cell]."""

    def __init__(self, verdict: Verdict, wanted: np.ndarray, allowed: Allowance, jumps: Jumps) -> None:
        self.probe, self.evidence = verdict.probe, verdict.evidence
        self.wanted, self.allowed, self.jumps = wanted, allowed, jumps
        # The size of each cell's whole integral, as far as it is known yet.
        self.seen = np.zeros(wanted.shape)
        self.evaluations = np.zeros(wanted.shape[1])
        # By cell: the most that was lost at the end of an arm or of a sum, and the place.
        self.worst: dict[int, tuple[float, Place]] = {}
        self.tracing = False

    def means(self, cells: Indices) -> Array:
        """Each term's mean, size and error: [3, term, cell]."""
        return self._over(cells, {}, np.zeros(len(cells)))

    def obstacle(self, cell: int, error: float) -> tuple[str, Place]:
        """Why a cell's integral did not settle, and where."""
        lost, place = self.worst[cell]
        if cell in self.evidence.obstacles:
            return self.evidence.obstacles[cell]
        if not self.seen[:, cell].max() < 1e250:
            return "overflow", place
        at = self.probe.at(place)
        argument = self.probe.argument(*at)
        if np.isfinite(argument) and lost < error / 100:
            # Refinement closes in on a pole, so a second pass finds the greatest term there.
            del self.worst[cell]
            self.evaluations[cell], self.tracing = 0, True
            self.means(np.array([cell]))
            return "rough", self.worst[cell][1]
        trusted = self.evidence.trusted
        if not all(
            trusted[name][0, cell] < u < trusted[name][1, cell] for name, u in place.coordinates.items()
        ):
            return "rounding", place
        if np.isfinite(argument):
            return "slow decay", place
        if self.probe.leaves_range(*at):
            return "overflow", place
        return ("NaN" if np.isnan(argument) else "rounding"), place

    def _terms(self, cells: Indices, places: Places, log_weight: Array) -> Array:
        """The weighted terms and their errors, integrated over any statistic left: [2, term, row, point]."""
        if len(places) == len(self.probe.laws):
            np.add.at(self.evaluations, cells, log_weight.shape[1])
            terms = np.array(self.probe.loss.weighted_terms(self.probe.argument(cells, places), log_weight))
            terms = np.where(self.wanted[:, cells, None], terms, 0.0)
            if self.tracing:
                sizes = np.nan_to_num(np.abs(terms).max(axis=0), posinf=0)
                index = np.arange(len(cells)), sizes.argmax(axis=1)
                self._blame(
                    cells,
                    sizes[index],
                    {n: np.broadcast_to(u, sizes.shape)[index] for n, u in places.items()},
                )
            return np.array([terms, np.zeros_like(terms)])
        flat = {name: np.broadcast_to(u, log_weight.shape).ravel() for name, u in places.items()}
        owners, weights = np.repeat(cells, log_weight.shape[1]), log_weight.ravel()
        found = []
        for start in range(0, len(owners), _ROWS):
            some = slice(start, start + _ROWS)
            found.append(self._over(owners[some], {name: u[some] for name, u in flat.items()}, weights[some]))
        return np.concatenate(found, axis=-1)[::2].reshape(2, -1, *log_weight.shape)

    def _over(self, cells: Indices, known: Places, log_weight: Array) -> Array:
        """Integrate over the first statistic that is not `known`: [3, term, row]."""
        name, law = list(self.probe.laws.items())[len(known)]
        found = np.zeros((3, len(self.wanted), len(cells)))
        every = np.arange(len(cells))
        if isinstance(law, Discrete):
            counts = _counts(law)
            for rows in np.array_split(every, min(len(cells) * len(counts[0]) // TILE + 1, len(cells))):
                given = {other: u[rows] for other, u in known.items()}
                found[..., rows] = self._sum(cells[rows], given, log_weight[rows], name, *counts)
            return found
        pole = self.evidence.poles[name][cells]
        for rows, way in ((every, -1), (every, 1), (np.flatnonzero(~np.isnan(pole)), 0)):
            if len(rows):
                given = {other: u[rows] for other, u in known.items()}
                arm = _Arm(name, law, way, pole[rows])
                found[..., rows] += self._along(arm, cells[rows], given, log_weight[rows])
        return found

    def _sum(
        self,
        cells: Indices,
        known: Places,
        log_weight: Array,
        name: str,
        x: Array,
        log_mass: Array,
        charge: float,
    ) -> Array:
        places = {**{other: u[:, None] for other, u in known.items()}, name: x[None, 1:-1]}
        weights = log_weight[:, None] + log_mass[1:-1]
        terms, errors = self._terms(cells, places, weights)
        sound = np.isfinite(terms + errors).all(axis=0)
        terms, errors = np.where(sound, terms, 0), np.where(sound, errors, 0)
        # A count that has no value, or that was not visited, is charged many times its neighbours.
        missed = np.pad(~sound, [(0, 0), (1, 1)], constant_values=True) & (log_mass > -np.inf)
        sizes = np.pad(np.abs(terms), [(0, 0), (0, 0), (2, 2)])
        charges = np.where(missed, charge * (sizes[..., :-2] + sizes[..., 2:]), 0)
        charges[:, missed & (log_mass > -LIKELY)] = np.inf
        worst = charges.max(axis=0)
        for seen, each in zip(self.seen, sizes.sum(axis=-1), strict=True):
            np.maximum.at(seen, cells, each)
        self._blame(
            cells,
            worst.max(axis=1),
            {**known, name: x[1:-1][np.clip(worst.argmax(axis=1) - 1, 0, len(x) - 3)]},
        )
        return np.array([terms.sum(axis=-1), sizes.sum(axis=-1), errors.sum(axis=-1) + charges.sum(axis=-1)])

    def _along(self, arm: _Arm, cells: Indices, known: Places, log_weight: Array) -> Array:
        def integrand(rows: Indices, length: Array) -> Array:
            given = {name: u[rows, None] for name, u in known.items()}
            return sum(
                np.where(
                    on, self._terms(cells[rows], {**given, arm.name: u}, log_weight[rows, None] + weight), 0
                )
                for u, weight, on in arm.places(rows, length)
            )  # type: ignore[return-value]

        rows = np.arange(len(cells))
        lengths = arm.unit * np.sinh(np.arcsinh(arm.farthest / arm.unit) * _RUNGS)
        terms, errors = integrand(rows, lengths[None])
        sound = np.isfinite(terms + errors).all(axis=0)
        reached = np.logical_and.accumulate(sound, axis=1)
        size = np.where(reached, np.abs(terms), 0) @ np.gradient(lengths)
        for seen, each in zip(self.seen, size, strict=True):
            np.maximum.at(seen, cells, each)
        # An inner integral needs only the accuracy that its share of the whole calls for.
        floor = (1e-3 if known else 0.5) * self.seen[:, cells]
        size = np.maximum(size, floor)
        weights = np.sum(
            [on * np.exp(log_weight[:, None] + w) for _, w, on in arm.places(rows, lengths[None])], 0
        )
        end, tail, doubt = _best_end(
            lengths, weights, terms, errors, size, self.allowed(size, cells), arm.stride
        )
        failed = np.where(reached[:, -1], end, reached.argmin(axis=1))
        u = np.broadcast_to(arm.places(rows, lengths[failed, None])[0][0], (len(rows), 1))
        self._blame(cells, doubt.max(axis=0), {**known, arm.name: u[:, 0]})
        found = np.array([tail, np.abs(tail), doubt])
        rows = rows[np.isfinite(doubt).all(axis=0)]
        if not len(rows):
            return found
        last = np.arcsinh(lengths[end[rows], None] / arm.unit)

        def stretched(some: Indices, t: Array, _: Array) -> Array:
            step = last[some] * t
            scaled = integrand(rows[some], arm.unit * np.sinh(step)) * arm.unit * np.cosh(step) * last[some]
            return np.concatenate(scaled)

        def allowed(sizes: Array) -> Array:
            own = self.allowed(np.maximum(sizes[: len(floor)], floor[:, rows]), cells[rows])
            # To be more exact than the end of the arm is no use.
            own = np.maximum(own / (32 if known else 4), doubt[:, rows] / 16)
            own[:, self.evaluations[cells[rows]] > _BUDGET] = np.inf
            return np.r_[own, np.full(own.shape, np.inf)]

        cuts = arm.lengths_of(self.jumps(arm.name, self.probe.values(cells, known), len(cells)))
        cuts = np.arcsinh(cuts[rows] / arm.unit) / last
        both = np.array(refine(stretched, cuts, allowed, _PANELS[len(self.probe.laws)]))
        own, inner = np.split(both, 2, axis=1)
        # A panel that holds a second pole errs by more than its last terms.
        own[2] = 4 * own[2] + np.abs(inner[0])
        found[..., rows] += own
        return found

    def _blame(self, cells: Indices, errors: Array, places: Places) -> None:
        """Keep the place where most was lost, in case the integral has to be refused."""
        places = {name: np.full(len(cells), bulk(law)[0]) for name, law in self.probe.laws.items()} | places
        depth = self.probe.depth(places)
        lost = np.where(np.isfinite(errors), errors, np.where(depth < LIKELY, 1e300 * np.exp(-depth), 0))
        order = np.lexsort((lost, cells))
        for row in order[np.r_[np.diff(cells[order]) != 0, True]]:
            if lost[row] >= self.worst.get(int(cells[row]), (0.0,))[0]:
                self.worst[int(cells[row])] = lost[row], Place.of(cells, places, row)


def _counts(law: Discrete) -> tuple[Array, Array, float]:
    """Counts far past the law's own support, their log masses, and how many counts one that is missed stands for.

    The first and last are not visited.
    """
    x, mass = law.support()
    charge = 100.0 * len(x) if law.fringe(x).any() else 1e3
    # The log masses of large counts share one rounding, which the support's normalised masses are free of.
    shift = np.log(mass.max()) - law.log_mass(x[mass.argmax()])
    more = np.arange(1, len(x) + 500)
    x = np.r_[x[0] - more[: len(x) - 1][::-1], x, x[-1] + more]
    x = x[(x >= law.ends[0]) & (x <= law.ends[1])]
    x = x[law.log_mass(x) > -np.inf]
    x = np.r_[x[0] - 1, x, x[-1] + 1]
    return x, np.nan_to_num(law.log_mass(x), nan=-np.inf, neginf=-np.inf) + shift, charge


def _best_end(
    lengths: Array, weights: Array, terms: Array, errors: Array, size: Array, allowed: Array, stride: int
) -> tuple[Indices, Array, Array]:
    """The rung at which each row should stop, the integral beyond it, and the error of that."""
    skipped, gaps = 2 * stride, lengths[stride:] - lengths[:-stride]
    sound = np.isfinite(terms + errors).all(axis=0)

    def beyond(g: Array) -> tuple[Array, Array]:
        last_three = np.stack([g[..., skipped:], g[..., stride:-stride], g[..., :-skipped]])
        return continued(last_three, gaps[stride:], gaps[:-stride])

    tail, doubt = beyond(terms)
    if len(terms) == 2:
        # The powers of the estimate itself are often purer power laws than those of its error.
        tails, doubts = beyond(np.tensordot(_POWERS, np.r_[weights[None], terms], 1))
        tails, doubts = (
            np.tensordot(_ERRORS, tails, 1),
            np.tensordot(np.abs(_ERRORS), doubts + 1e-14 * np.abs(tails), 1),
        )
        tail, doubt = np.where(doubts < doubt, tails, tail), np.fmin(doubts, doubt)
    from scipy.ndimage import maximum_filter1d  # slow to import, and only a heavy tail gets here

    # Among many noisy rungs, some agree by luck; their neighbours do not.
    doubt = np.fmax(
        doubt,
        np.abs(tail)
        * maximum_filter1d(np.nan_to_num(doubt / np.abs(tail), posinf=0), 3 if stride == 1 else 7),
    )
    # To stop early is to miss whatever is larger further out.
    sizes = np.where(sound, np.abs(terms), 0)[..., skipped:]
    later = np.maximum.accumulate(sizes[..., ::-1], axis=-1)[..., ::-1]
    doubt += np.where(later > sizes, 1e3 * later, 0)
    cost = doubt + np.cumsum(errors * np.gradient(lengths), axis=-1)[..., skipped:]
    score = (cost / allowed[..., None]).max(axis=0)
    score = np.where(np.logical_and.accumulate(sound, axis=1)[:, skipped:] & (score >= 0), score, np.inf)
    good = score <= np.maximum(2 * score.min(axis=1, keepdims=True), 1e-4)
    # Go as far as is sound, but not past the point where nothing is left.
    spent = good & (later <= 1e-20 * size[..., None]).all(axis=0)
    end = np.where(spent.any(axis=1), spent.argmax(axis=1), good.shape[1] - 1 - good[:, ::-1].argmax(axis=1))
    rows = np.arange(len(end))
    return end + skipped, tail[:, rows, end], np.where(score[rows, end] < np.inf, doubt[:, rows, end], np.inf)
