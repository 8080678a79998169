"""Each candidate's constants of least worst-case risk, and what it then gains and loses.

Nothing here sees the observed times: a risk depends on the plan, the guess and `within` alone.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from shrinkcube.lifedata.guess import FAR
from shrinkcube.lifedata.problems import Candidate, Problem, Withheld
from shrinkcube.lifedata.result import Risk
from shrinkcube.models.laws import Array
from shrinkcube.risk.cells import exact_cells

Tuning = dict[str, float]

_RUNGS_A_ROUND = 9
# An efficiency counts as a win from here, so that rounding cannot turn a tie into one.
_WIN = 1 + 1e-6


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
        self._known: dict[tuple[object, ...], float] = {}

    def risk(self, candidate: Candidate, tuning: Tuning, position: float) -> float:
        """The relative mean squared error when the truth is at `position`."""
        key = (candidate.name, *tuning.values(), position)
        if key not in self._known:
            self._known[key] = _risks(
                candidate, {name: [each] for name, each in tuning.items()}, position
            ).item()
        return self._known[key]

    def efficiency(self, candidate: Candidate, tuning: Tuning, position: float) -> float:
        """NaN where both risks are infinite."""
        if candidate is self.problem.candidates[0]:
            return 1.0
        with np.errstate(all="ignore"):
            baseline = np.float64(self.risk(self.problem.candidates[0], {}, position))
            return float(baseline / self.risk(candidate, tuning, position))

    def tune(self, candidate: Candidate) -> Tuning:
        """Search the candidate's ladders from coarse to fine."""
        ladders = candidate.tuning
        windows = {name: (0, len(ladder) - 1) for name, ladder in ladders.items()}
        if all(len(ladder) == 1 for ladder in ladders.values()):
            return {name: float(ladder[0]) for name, ladder in ladders.items()}
        rungs_a_round = 3 * _RUNGS_A_ROUND if len(ladders) == 1 else _RUNGS_A_ROUND
        while True:
            rungs = {
                name: np.unique(np.linspace(*window, rungs_a_round + 1).round().astype(int))
                for name, window in windows.items()
            }
            grid = {name: [ladders[name][i] for i in each] for name, each in rungs.items()}
            worst = np.max([_risks(candidate, grid, x) for x in self._positions], axis=0)
            best = np.unravel_index(np.where(np.isnan(worst), np.inf, worst).argmin(), worst.shape)
            if all(np.all(np.diff(each) == 1) for each in rungs.values()):
                return {name: float(grid[name][i]) for name, i in zip(grid, best, strict=True)}
            reach = len(ladders)  # two constants can make up for each other, so keep more of both
            windows = {
                name: (each[max(i - reach, 0)], each[min(i + reach, len(each) - 1)])
                for (name, each), i in zip(rungs.items(), best, strict=True)
            }

    def assess(self, candidate: Candidate, tuning: Tuning) -> Risk:
        def efficiency(position: float) -> float:
            return self.efficiency(candidate, tuning, position)

        return Risk(
            efficiency=efficiency(0.0),
            rel_mse=self.risk(candidate, tuning, 0.0),
            wins=self._winning_range(efficiency),
            worst_rel_mse=self._greatest(lambda position: self.risk(candidate, tuning, position)),
            worst_efficiency=-self._greatest(lambda position: -efficiency(position)),
            exact=self.problem.exact,
        )

    def _greatest(self, function: Callable[[float], float]) -> float:
        """The maximum over the allowed truths: the grid's, polished if it is not at an end."""
        points = self._positions
        values = np.array([function(x) for x in points])
        top = int(values.argmax())
        if len(points) < 3 or not np.isfinite(values).all() or np.ptp(values) <= 1e-7 * abs(values[top]):
            return float(values[top])
        left, right = points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)]
        if top in (0, len(points) - 1):
            inward = points[top] + 0.02 * (left + right - 2 * points[top])
            if function(inward) <= values[top]:
                return float(values[top])
        options = {"xatol": (right - left) / 100}
        found = minimize_scalar(
            lambda x: -function(x), bounds=(left, right), method="bounded", options=options
        )
        return float(max(values[top], -found.fun))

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
                    xtol=1e-5 * min(self._spread, 1),
                )
        return None


def _risks(candidate: Candidate, grid: dict[str, Sequence[float]], position: float) -> Array:
    """rel_mse at one truth, with one axis for each tuning constant. `grid` is in the study's order."""
    cells = exact_cells(candidate.study, candidate.estimator, {**candidate.levels(float(position)), **grid})
    return np.reshape(cells["rel_mse"], [len(each) for each in grid.values()])
