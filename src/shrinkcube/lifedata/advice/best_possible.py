"""The `minimax` and `safe` estimators, which are solved for from a sample's plan and the guess."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.lifedata.guess import Guess
from shrinkcube.optimal.field_plans import FieldPlan
from shrinkcube.optimal.field_rules import field_minimax
from shrinkcube.optimal.life_tests import Reliability, Target, minimax_for, safe_for
from shrinkcube.optimal.positions import evaluate_near_peaks
from shrinkcube.optimal.rules import SolvedRule
from shrinkcube.risk.certificate import Certificate, baseline_risks, certify, exact_risks


@dataclass(frozen=True)
class SolverInput:
    """What the minimax solver needs of a sample: the estimation problem, and the observed statistic."""

    target: Target
    statistic: float | tuple[float, float]
    """The total time on test in guessed mean lives, after the failures if there is a `plan`. For a shape, the
    statistic that plays its part."""
    study: str | None
    levels: Callable[[dict[str, float]], dict[str, Any]]
    """The levels at which that study has the estimator with these constants, if the guess is right."""
    plan: FieldPlan | None = None
    """The plan, if it does not stop at a set number of failures. There is then no safe estimator."""
    baseline_needs_a_failure: bool = False

    def unit(self, guess: Guess) -> float:
        """The unit of the solver's estimates."""
        return 1.0 if isinstance(self.target, Reliability) else guess.value


@dataclass(frozen=True)
class SolvedEstimator:
    """A certified estimator. It serves where a `Candidate` does, but has no constant left to tune."""

    name: str
    rule: SolvedRule
    certificate: Certificate
    estimate: float | None
    constants: dict[str, float]
    given: SolverInput
    sign: int

    @property
    def study_name(self) -> str | None:
        return self.given.study

    def cell(self, tuning: dict[str, float]) -> dict[str, Any]:
        return self.given.levels(self.constants)

    @property
    def label(self) -> str:
        return self.name

    @property
    def uses_guess(self) -> bool:
        """Whether the guess is used. It is not if only the best guess-free estimator keeps the least gain."""
        return self.name == "minimax" or len(self.rule.positions) > 1

    def value(self, tuning: dict[str, float]) -> float | None:
        return self.estimate

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        return self._risks(np.array([position]))

    def risk_given_a_failure(self, position: float) -> float:
        def estimate(statistic: Array) -> Array:
            return np.where(statistic[0] > 0, self.rule.estimate(statistic), np.nan)

        return float(self.rule.family.risks(estimate, np.array([self.sign * position]))[0])

    def _risks(self, positions: Array) -> Array:
        if self.given.plan:
            return self.rule.family.risks(self.rule.estimate, self.sign * positions)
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


def solve(name: str, given: SolverInput, guess: Guess) -> SolvedEstimator:
    """The estimator of this name. Raise `Unsolved` if there is none, or it cannot be certified."""
    min_gain = 1.0 if guess.min_gain is None else guess.min_gain
    constants = {"within": guess.within} if name == "minimax" else {"min_gain": min_gain}
    if given.plan:
        ends = sorted(guess.sign * guess.position(truth) for truth in guess.truth_range)
        rule, risk = field_minimax(given.plan, given.target, *ends)
        certificate = Certificate(risk, rule.bound, risk / rule.bound - 1 if risk else 0.0)
    else:
        rule = minimax_within(given.target, guess) if name == "minimax" else safe_for(given.target, min_gain)
        certificate = certify(rule)
    with np.errstate(all="ignore"):
        value = float(np.exp(rule.estimate(np.array(given.statistic)))) * given.unit(guess)
    if name == "minimax" and isinstance(given.target, Reliability) == (guess.quantity == "reliability"):
        value = float(np.clip(value, *guess.truth_range))  # against rounding
    return SolvedEstimator(
        name, rule, certificate, None if math.isnan(value) else value, constants, given, guess.sign
    )
