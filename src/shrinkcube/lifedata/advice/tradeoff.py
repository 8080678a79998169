"""Each candidate's constants of least worst-case risk, and what it then gains and loses.

Nothing here sees the observed times: a risk depends on the plan, the guess and `within` alone.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from shrinkcube.lifedata.advice.best_possible import SolvedEstimator
from shrinkcube.lifedata.advice.problems import AnyCandidate, Candidate, NoRiskError, Problem
from shrinkcube.lifedata.result import Risk
from shrinkcube.optimal.life_tests import FARTHEST_RATIO

Tuning = dict[str, float]

_VALUES_A_ROUND = 9
# An efficiency counts as a win from here, so that rounding cannot turn a tie into one.
_TIE = 1e-5
_WIN = 1 + _TIE


class Tradeoff:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        guess = problem.guess
        self.low, self.high = (guess.position(truth) for truth in guess.truth_range)
        slack = 1e-3
        if self.low < problem.domain[0] - slack or self.high > problem.domain[1] + slack:
            raise NoRiskError("the truths that --within allows go past what the engine computes; narrow it")
        self._spread = 1 / math.sqrt(problem.information)
        # A risk bends within a few standard errors of the guess, and changes slowly beyond.
        near = self._spread * np.array([-4, -2, -1, 0, 1, 2, 4])
        even = np.linspace(self.low, self.high, 7)
        near = [x for x in near if self.low < x < self.high and np.abs(even - x).min() > self._spread / 3]
        self._positions = np.unique([*even, *near])
        self.assessed: dict[str, AnyCandidate] = {}
        """The candidates that have been assessed, by name."""
        self._cached_risks: dict[tuple[object, ...], float] = {}

    def risk(self, candidate: AnyCandidate, tuning: Tuning, position: float) -> float:
        """The relative mean squared error when the truth is at `position`."""
        key = (candidate.name, *tuning.values(), position)
        if key not in self._cached_risks:
            grid = {name: [value] for name, value in tuning.items()}
            self._cached_risks[key] = candidate.risks(grid, position).item()
        return self._cached_risks[key]

    def efficiency(self, candidate: AnyCandidate, tuning: Tuning, position: float) -> float:
        """The baseline's risk ÷ the candidate's at `position`; NaN where both are infinite."""
        if candidate is self.problem.candidates[0]:
            return 1.0
        with np.errstate(all="ignore"):
            baseline = np.float64(self.risk(self.problem.candidates[0], {}, position))
            if isinstance(candidate, SolvedEstimator) and candidate.given.baseline_needs_a_failure:
                return float(baseline / candidate.risk_given_a_failure(position))
            return float(baseline / self.risk(candidate, tuning, position))

    def tune(self, candidate: Candidate) -> Tuning:
        """The candidate's constants of least worst-case risk, by a grid search from coarse to fine."""
        choices = candidate.tuning
        windows = {name: (0, len(values) - 1) for name, values in choices.items()}
        kept = len(choices)  # two constants can make up for each other, so more values of both are kept
        while True:
            indices = {
                name: np.unique(np.linspace(*window, _VALUES_A_ROUND).round().astype(int))
                for name, window in windows.items()
            }
            grid = {name: [float(choices[name][i]) for i in tried] for name, tried in indices.items()}
            best = self._minimax(candidate, grid)
            if all(np.all(np.diff(tried) == 1) for tried in indices.values()):
                return {name: grid[name][i] for name, i in zip(grid, best, strict=True)}
            windows = {
                name: (tried[max(i - kept, 0)], tried[min(i + kept, len(tried) - 1)])
                for (name, tried), i in zip(indices.items(), best, strict=True)
            }

    def _minimax(self, candidate: Candidate, grid: dict[str, list[float]]) -> tuple[int, ...]:
        """The grid point of least worst-case risk.

        Each point's worst risk over a few truths is a lower bound. The truth at which the best point so far does
        worst is added, until that point's bound is its true worst case. Most truths never need the whole grid.
        """
        bound = np.zeros([len(values) for values in grid.values()])
        visited: set[float] = set()
        position = self._positions[0]
        while bound.size > 1 and position not in visited:
            visited.add(position)
            bound = np.maximum(bound, np.nan_to_num(candidate.risks(grid, position), nan=np.inf))
            best = np.unravel_index(bound.argmin(), bound.shape)
            tuning = {name: grid[name][i] for name, i in zip(grid, best, strict=True)}
            position = max(self._positions, key=partial(self.risk, candidate, tuning))
        return tuple(map(int, np.unravel_index(bound.argmin(), bound.shape)))

    def assess(self, candidate: AnyCandidate, tuning: Tuning) -> Risk:
        risk, efficiency = (partial(method, candidate, tuning) for method in (self.risk, self.efficiency))
        self.assessed[candidate.name] = candidate
        if isinstance(candidate, SolvedEstimator) and not candidate.given.plan:
            worst_risk, worst_efficiency = candidate.worst(self.low, self.high)
            always_wins = (candidate.certificate.least_gain or 0) > _WIN
        else:
            always_wins = False
            worst_risk = (
                candidate.certificate.risk
                if isinstance(candidate, SolvedEstimator)
                else risk(self._peak(risk))
            )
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
        """Where among the allowed truths a function is greatest: a grid point, refined if not at an end."""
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
        """The range of truths with an efficiency above 1, round the guess or else round the best allowed truth."""
        start = 0.0 if efficiency(0.0) > _WIN else max(self._positions, key=efficiency)
        if not efficiency(start) > _WIN:
            return None
        guess, (least, most) = self.problem.guess, self.problem.domain
        far = math.log(FARTHEST_RATIO)
        limits = max(least, min(-far, self.low)), min(most, max(far, self.high))
        low, high = (self._break_even(efficiency, start, limit) for limit in limits)
        return None if low is None else guess.truth(low), None if high is None else guess.truth(high)

    def _break_even(self, efficiency: Callable[[float], float], start: float, limit: float) -> float | None:
        """Where the efficiency first falls to 1 from `start` toward `limit`. Positions already computed go first."""
        sign = math.copysign(1, limit - start)
        steps = sorted((x for x in self._positions if (x - start) * sign > 0), reverse=sign < 0)
        step, position = self._spread / 2, steps[-1] if steps else start
        while (limit - position) * sign > 0:
            position = limit if step >= abs(limit - position) else position + sign * step
            steps.append(position)
            step *= 1.6
        xtol = 1e-4 * min(self._spread, 1)
        for inside, position in zip([start, *steps], steps, strict=False):
            if not efficiency(position) > _WIN:
                return brentq(
                    lambda x: math.atan(np.nan_to_num(efficiency(x)) - _WIN), inside, position, xtol=xtol
                )
        return None
