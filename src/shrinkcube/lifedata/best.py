"""The rows `minimax` and `safe`: the best possible estimators for a sample's plan and the guess."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from shrinkcube.lifedata.guess import Guess
from shrinkcube.models.laws import Array
from shrinkcube.models.solver.life_tests import Target, minimax_for, safe_for
from shrinkcube.models.solver.positions import surveyed
from shrinkcube.models.solver.rules import Rule
from shrinkcube.risk.certificate import Certificate, baseline_risks, certify, exact_risks

NAMES = ("minimax", "safe")


@dataclass(frozen=True)
class Posed:
    """A sample as the solver sees it."""

    target: Target
    statistic: float
    """The total time on test in guessed mean lives, or its like for a shape."""


@dataclass(frozen=True)
class Solved:
    """A certified estimator. It serves where a `Candidate` does, but has no constant left to tune."""

    name: str
    rule: Rule
    certificate: Certificate
    estimate: float
    constants: dict[str, float]
    tuning: dict[str, list[float]] = field(default_factory=dict)
    study_name = "best_possible"

    @property
    def label(self) -> str:
        return self.name

    @property
    def uses_guess(self) -> bool:
        """False only where the floor leaves room for nothing but the best guess-free estimator."""
        return self.name == "minimax" or len(self.rule.positions) > 1

    def value(self, tuning: dict[str, float]) -> float:
        return self.estimate

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        return self._risks(np.array([position]))

    def _risks(self, positions: Array) -> Array:
        return exact_risks(self.rule.family, self.rule.estimate, positions)

    def worst(self, low: float, high: float) -> tuple[float, float]:
        """The greatest risk and the least gain between two positions. Both ripple, so the search is fine."""
        checked = self.rule.checked
        positions = np.unique([*np.linspace(low, high, 9), *checked[(checked > low) & (checked < high)][::2]])
        baseline = partial(baseline_risks, self.rule.family)
        risk = self.certificate.risk if self.name == "minimax" else surveyed(self._risks, positions)[1].max()
        if self.rule.family.baseline_risk and np.ptp(flat := baseline(positions)) == 0:
            loss = risk / flat[0]
        else:
            loss = surveyed(lambda x: self._risks(x) / baseline(x), positions)[1].max()
        with np.errstate(divide="ignore"):
            return float(risk), float(1 / loss)


def minimax_within(target: Target, guess: Guess) -> Rule:
    """The minimax rule for the truths that the guess allows."""
    return minimax_for(target, *map(guess.position, guess.span))


def solve(name: str, posed: Posed, guess: Guess) -> Solved:
    """The estimator of this name. Raise `Unsolved` if there is none, or it cannot be certified."""
    if name == "minimax":
        rule, constants = minimax_within(posed.target, guess), {"within": guess.within}
    else:
        min_gain = 1.0 if guess.min_gain is None else guess.min_gain
        rule, constants = safe_for(posed.target, min_gain), {"min_gain": min_gain}
    with np.errstate(all="ignore"):
        value = float(np.exp(rule.estimate(np.array(posed.statistic))))
    value *= 1 if guess.quantity == "reliability" else guess.value
    low, high = guess.span if name == "minimax" else (0, math.inf)  # against rounding
    return Solved(name, rule, certify(rule), min(max(value, low), high), constants)
