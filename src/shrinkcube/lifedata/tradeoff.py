"""Each candidate's constants of least worst-case risk, and what it then gains and loses.

Nothing here sees the observed times: a risk depends on the plan, the guess and `within` alone.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from shrinkcube.lifedata.best import Solved
from shrinkcube.lifedata.guess import FAR
from shrinkcube.lifedata.problems import Problem, Row, Withheld
from shrinkcube.lifedata.result import Risk

Tuning = dict[str, float]

_RUNGS_A_ROUND = 9
# An efficiency counts as a win from here, so that rounding cannot turn a tie into one.
_TIE = 1e-5
_WIN = 1 + _TIE


class Tradeoff:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        guess = problem.guess
        self.low, self.high = (guess.position(truth) for truth in guess.span)
        slack = 1e-3
        if self.low < problem.reach[0] - slack or self.high > problem.reach[1] + slack:
            raise Withheld("the truths that --within allows go past what the engine computes; narrow it")
        self._spread = 1 / math.sqrt(problem.information)
        # A risk bends within a few standard errors of the guess, and changes slowly beyond.
        near = self._spread * np.array([-4, -2, -1, 0, 1, 2, 4])
        even = np.linspace(self.low, self.high, 7)
        near = [x for x in near if self.low < x < self.high and np.abs(even - x).min() > self._spread / 3]
        self._positions = np.unique([*even, *near])
        self.rows: dict[str, Row] = {}
        """Those that have been assessed, by name."""
        self._known: dict[tuple[object, ...], float] = {}

    def risk(self, candidate: Row, tuning: Tuning, position: float) -> float:
        """The relative mean squared error when the truth is at `position`."""
        key = (candidate.name, *tuning.values(), position)
        if key not in self._known:
            grid = {name: [each] for name, each in tuning.items()}
            self._known[key] = candidate.risks(grid, position).item()
        return self._known[key]

    def efficiency(self, candidate: Row, tuning: Tuning, position: float) -> float:
        """The baseline's risk ÷ the candidate's at `position`; NaN where both are infinite."""
        if candidate is self.problem.candidates[0]:
            return 1.0
        with np.errstate(all="ignore"):
            baseline = np.float64(self.risk(self.problem.candidates[0], {}, position))
            return float(baseline / self.risk(candidate, tuning, position))

    def tune(self, candidate: Row) -> Tuning:
        """Search the candidate's ladders from coarse to fine."""
        ladders = candidate.tuning
        windows = {name: (0, len(ladder) - 1) for name, ladder in ladders.items()}
        kept = len(ladders)  # two constants can make up for each other, so more rungs of both are kept
        while True:
            rungs = {
                name: np.unique(np.linspace(*window, _RUNGS_A_ROUND).round().astype(int))
                for name, window in windows.items()
            }
            grid = {name: [float(ladders[name][i]) for i in each] for name, each in rungs.items()}
            best = self._minimax(candidate, grid)
            if all(np.all(np.diff(each) == 1) for each in rungs.values()):
                return {name: grid[name][i] for name, i in zip(grid, best, strict=True)}
            windows = {
                name: (each[max(i - kept, 0)], each[min(i + kept, len(each) - 1)])
                for (name, each), i in zip(rungs.items(), best, strict=True)
            }

    def _minimax(self, candidate: Row, grid: dict[str, list[float]]) -> tuple[int, ...]:
        """The grid point of least worst-case risk.

        The worst over a few truths is a lower bound. Only the truth at which the leader does worst is
        added, until the leader's bound is its true worst case; most truths are never swept.
        """
        bound = np.zeros([len(each) for each in grid.values()])
        swept: set[float] = set()
        position = self._positions[0]
        while bound.size > 1 and position not in swept:
            swept.add(position)
            bound = np.maximum(bound, np.nan_to_num(candidate.risks(grid, position), nan=np.inf))
            leader = np.unravel_index(bound.argmin(), bound.shape)
            tuning = {name: grid[name][i] for name, i in zip(grid, leader, strict=True)}
            position = max(self._positions, key=partial(self.risk, candidate, tuning))
        return tuple(map(int, np.unravel_index(bound.argmin(), bound.shape)))

    def assess(self, candidate: Row, tuning: Tuning) -> Risk:
        risk, efficiency = (partial(each, candidate, tuning) for each in (self.risk, self.efficiency))
        self.rows[candidate.name] = candidate
        if isinstance(candidate, Solved):
            worst_risk, worst_efficiency = candidate.worst(self.low, self.high)
            always_wins = (candidate.certificate.least_gain or 0) > _WIN
        else:
            worst_risk, always_wins = risk(self._peak(risk)), False
            worst_efficiency = efficiency(self._peak(lambda position: -efficiency(position)))
        return Risk(
            efficiency=efficiency(0.0),
            rel_mse=risk(0.0),
            wins=(None, None) if always_wins else self._winning_range(efficiency),
            worst_rel_mse=worst_risk,
            worst_efficiency=worst_efficiency,
            exact=self.problem.exact,
        )

    def _peak(self, function: Callable[[float], float]) -> float:
        """Where among the allowed truths a function is greatest: a grid point, polished if not at an end."""
        points = self._positions
        values = np.array([function(x) for x in points])
        top = int(values.argmax())
        if len(points) < 3 or not np.isfinite(values).all() or np.ptp(values) <= _TIE * abs(values[top]):
            return points[top]
        left, right = points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)]
        inward = points[top] + 0.02 * (left + right - 2 * points[top])
        if top in (0, len(points) - 1) and function(inward) <= values[top]:
            return points[top]
        options = {"xatol": (right - left) / 100}
        found = minimize_scalar(
            lambda x: -function(x), bounds=(left, right), method="bounded", options=options
        )
        return found.x if -found.fun > values[top] else points[top]

    def _winning_range(
        self, efficiency: Callable[[float], float]
    ) -> tuple[float | None, float | None] | None:
        """The unbroken stretch of wins round the guess, or else round the best of the allowed truths."""
        start = 0.0 if efficiency(0.0) > _WIN else max(self._positions, key=efficiency)
        if not efficiency(start) > _WIN:
            return None
        guess, (least, most) = self.problem.guess, self.problem.reach
        far = math.log(FAR)
        limits = max(least, min(-far, self.low)), min(most, max(far, self.high))
        low, high = (self._last_win(efficiency, start, limit) for limit in limits)
        return None if low is None else guess.truth(low), None if high is None else guess.truth(high)

    def _last_win(self, efficiency: Callable[[float], float], start: float, limit: float) -> float | None:
        """Walk toward `limit`, first over the positions already computed, until the win is lost."""
        sign = math.copysign(1, limit - start)
        steps = sorted((x for x in self._positions if (x - start) * sign > 0), reverse=sign < 0)
        step, position = self._spread / 2, steps[-1] if steps else start
        while (limit - position) * sign > 0:
            position = limit if step >= abs(limit - position) else position + sign * step
            steps.append(position)
            step *= 1.6
        for inside, position in zip([start, *steps], steps, strict=False):
            if not efficiency(position) > _WIN:
                return brentq(
                    lambda x: math.atan(np.nan_to_num(efficiency(x)) - _WIN),
                    inside,
                    position,
                    xtol=1e-4 * min(self._spread, 1),
                )
        return None
