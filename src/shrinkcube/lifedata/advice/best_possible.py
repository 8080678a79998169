"""The `minimax` and `safe` estimators, which are solved for from a sample's plan and the guess."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.lifedata.guess import Guess
from shrinkcube.optimal.life_tests import Target, minimax_for, safe_for
from shrinkcube.optimal.positions import evaluate_near_peaks
from shrinkcube.optimal.rules import SolvedRule
from shrinkcube.risk.certificate import Certificate, baseline_risks, certify, exact_risks

NAMES = ("minimax", "safe")


@dataclass(frozen=True)
class SolverInput:
    """What the minimax solver needs of a sample: the estimation problem, and the observed statistic."""

    target: Target
    statistic: float
    """The total time on test in guessed mean lives, or for a shape the statistic that plays its part."""


@dataclass(frozen=True)
class SolvedEstimator:
    """A certified estimator. It serves where a `Candidate` does, but has no constant left to tune."""

    name: str
    rule: SolvedRule
    certificate: Certificate
    estimate: float
    constants: dict[str, float]
    study_name = "best_possible"

    @property
    def label(self) -> str:
        return self.name

    @property
    def uses_guess(self) -> bool:
        """Whether the guess is used. It is not if only the best guess-free estimator keeps the least gain."""
        return self.name == "minimax" or len(self.rule.positions) > 1

    def value(self, tuning: dict[str, float]) -> float:
        return self.estimate

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        return self._risks(np.array([position]))

    def _risks(self, positions: Array) -> Array:
        return exact_risks(self.rule.family, self.rule.estimate, positions)

    def worst(self, low: float, high: float) -> tuple[float, float]:
        """The greatest risk and the least gain between two positions. Both oscillate, so the grid is dense."""
        checked = self.rule.checked
        positions = np.unique([*np.linspace(low, high, 9), *checked[(checked > low) & (checked < high)][::2]])
        baseline = partial(baseline_risks, self.rule.family)
        risk = (
            self.certificate.risk
            if self.name == "minimax"
            else evaluate_near_peaks(self._risks, positions)[1].max()
        )
        if self.rule.family.baseline_risk and np.ptp(flat := baseline(positions)) == 0:
            loss = risk / flat[0]
        else:
            loss = evaluate_near_peaks(lambda x: self._risks(x) / baseline(x), positions)[1].max()
        with np.errstate(divide="ignore"):
            return float(risk), float(1 / loss)


def minimax_within(target: Target, guess: Guess) -> SolvedRule:
    """The minimax rule for the truths that the guess allows."""
    return minimax_for(target, *map(guess.position, guess.truth_range))


def solve(name: str, solver_input: SolverInput, guess: Guess) -> SolvedEstimator:
    """The estimator of this name. Raise `Unsolved` if there is none, or it cannot be certified."""
    if name == "minimax":
        rule, constants = minimax_within(solver_input.target, guess), {"within": guess.within}
    else:
        min_gain = 1.0 if guess.min_gain is None else guess.min_gain
        rule, constants = safe_for(solver_input.target, min_gain), {"min_gain": min_gain}
    with np.errstate(all="ignore"):
        value = float(np.exp(rule.estimate(np.array(solver_input.statistic))))
    value *= 1 if guess.quantity == "reliability" else guess.value
    low, high = guess.truth_range if name == "minimax" else (0, math.inf)  # against rounding
    return SolvedEstimator(name, rule, certify(rule), min(max(value, low), high), constants)
