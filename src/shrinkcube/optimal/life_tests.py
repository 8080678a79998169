"""The best possible estimators from a complete or type-II life test.

The statistic is the total time on test in guessed mean lives, and the position is 0 at the guess.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import poch

from shrinkcube.laws.standard import Gamma
from shrinkcube.optimal.family import Family, Unsolved
from shrinkcube.optimal.rules import DIP, FLOOR_SLACK, SolvedRule, minimax_rule, safe_rule

# A range of reliabilities that would reach 1, where every risk of the data alone vanishes, is cut where the
# failure rate is this many times below the guessed one. Winning ranges are followed as far.
FARTHEST_RATIO = 1000.0
# Maximum likelihood is admissible for a reliability: it is a Bayes rule of finite risk. A floor of exactly 1 would
# leave nothing else, so the floor is at most this.
RELIABILITY_FLOOR = 1 - FLOOR_SLACK / 2
# Past these cumulative hazards a reliability's squared reciprocal overflows, or it cannot be told from 1.
_GREATEST_HAZARD, _LEAST_HAZARD = 300.0, 1e-17
_REACH = 100.0


@dataclass(frozen=True)
class Power:
    """A power of the mean life: 1 for the mean, -1 for the rate. Targets are in units of the guess."""

    failures: float
    power: float
    against_best_multiple: bool = False
    """Whether gains are measured against the best guess-free estimator, in place of maximum likelihood."""

    @property
    def has_moments(self) -> bool:
        """Whether maximum likelihood has a finite risk. If not, no multiple of it beats the estimate 0."""
        return self.failures + 2 * self.power > 0

    def _moments(self) -> tuple[float, float]:
        """The mean and mean square of maximum likelihood ÷ the truth."""
        r, k = self.failures, self.power
        return poch(r, k) / r**k, poch(r, 2 * k) / r ** (2 * k)

    @property
    def best_multiple(self) -> float:
        first, second = self._moments()
        return first / second if self.has_moments else 0.0

    def risk_of(self, multiple: float) -> float:
        """The risk of this multiple of maximum likelihood, which is the same at every truth."""
        first, second = self._moments()
        return 1 + multiple * (multiple * second - 2 * first) if multiple else 1.0

    @property
    def _baseline(self) -> float:
        return self.best_multiple if self.against_best_multiple or not self.has_moments else 1.0

    @property
    def greatest_floor(self) -> float:
        """The gain of the best guess-free estimator, which is minimax: none gains more at every truth."""
        return self.risk_of(self._baseline) / self.risk_of(self.best_multiple)

    def family(self) -> Family:
        r, sign, multiple = self.failures, math.copysign(1, self.power), self._baseline
        return Family(
            law=lambda position: Gamma(r, math.exp(sign * position)),
            target=lambda positions: abs(self.power) * positions,
            baseline=lambda s: self.power * np.log(s / r) + np.log(multiple),
            reach=(-_REACH, _REACH),
            baseline_risk=lambda positions: np.full(len(positions), self.risk_of(multiple)),
        )

    def span(self, within: float) -> tuple[float, float]:
        """The positions of the truths that are `within` times below and above the guess."""
        return -math.log(within) / abs(self.power), math.log(within) / abs(self.power)


@dataclass(frozen=True)
class Reliability:
    """The chance of surviving a mission, guessed to be `guess`."""

    failures: float
    guess: float
    greatest_floor = 1.0

    def family(self) -> Family:
        r, hazard = self.failures, -math.log(self.guess)
        return Family(
            law=lambda position: Gamma(r, math.exp(position)),
            target=lambda positions: -hazard * np.exp(-positions),
            baseline=lambda s: -hazard * r / s,
            reach=(math.log(hazard / _GREATEST_HAZARD), math.log(hazard / _LEAST_HAZARD)),
            bounded=True,
        )

    def span(self, within: float) -> tuple[float, float]:
        """The positions of the truths that are `within` times below and above the guess, cut short of 1."""
        share = math.log(within) / -math.log(self.guess)
        return -math.log1p(share), -math.log(max(1 - share, 1 / FARTHEST_RATIO))


Target = Power | Reliability


def target_of(quantity: str, failures: float, guess: float, shape: float = 1.0) -> Target:
    """A mean, rate or reliability at a known shape. Only a reliability's problem depends on the value guessed."""
    if quantity == "reliability":
        return Reliability(failures, guess)
    return Power(failures, {"mean": 1, "rate": -1}[quantity] / shape)


@lru_cache(maxsize=512)
def minimax_for(target: Target, low: float, high: float) -> SolvedRule:
    """The minimax rule for truths between two positions."""
    return minimax_rule(target.family(), low, high)


@lru_cache(maxsize=512)
def safe_for(target: Target, min_gain: float) -> SolvedRule:
    """The safe rule. Where the floor leaves room for only the best guess-free estimator, it is that."""
    if isinstance(target, Power) and not target.has_moments:
        raise Unsolved(
            "maximum likelihood has an infinite error here, so the baseline is the best estimate that ignores the "
            "guess. That is 0, with an error of 100%, and is no standard to hold an estimate to"
        )
    room = target.greatest_floor / min_gain - 1
    if room < -1e-9:
        most = math.floor(target.greatest_floor * 1e4 + 1e-5) / 1e4
        raise Unsolved(f"no estimator has a gain of {min_gain:g} at every truth; the most is {most:g}")
    if isinstance(target, Reliability):
        return safe_rule(target.family(), min(min_gain, RELIABILITY_FLOOR))
    if room > 1e-9:
        return safe_rule(target.family(), min_gain, min(DIP, room / 8))
    # The best multiple is admissible (Karlin's theorem), so its own risk is the bound, and needs no prior.
    best = Power(target.failures, target.power, against_best_multiple=True).family()
    guess = np.zeros(1)
    risk = best.risks_of_baseline(guess)[0]
    return SolvedRule(
        target.family(), best.baseline, guess, np.ones(1), risk, risk, np.linspace(-30, 30, 7), min_gain
    )
