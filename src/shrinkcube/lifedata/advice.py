"""From a problem's candidates to the table of estimates and the one recommendation."""

import math
from dataclasses import dataclass, field

from scipy.special import betainc, gammainc

from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.problems import PRIOR_STRENGTHS, Candidate, Problem
from shrinkcube.lifedata.result import Estimate, Recommendation, Risk
from shrinkcube.lifedata.tradeoff import Tradeoff, Tuning
from shrinkcube.lifedata.wording import NAMES, bare, percent

# A slight pull toward any bounded guess lowers the worst case a little. Below this gain in worst-case mean
# squared error, it is not worth depending on the guess.
WORTHWHILE = 1.05
PRIOR_MASS = 0.95


@dataclass(frozen=True)
class Advice:
    estimates: list[Estimate]
    recommended: Recommendation
    tradeoff: Tradeoff | None = None
    notes: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)


def _estimate(problem: Problem, candidate: Candidate, tuning: Tuning, risk: Risk | None) -> Estimate:
    return Estimate(
        name=candidate.name,
        label=candidate.label,
        study=candidate.study.name,
        quantity=problem.quantity,
        value=candidate.value(tuning),
        constants=tuning,
        uses_guess=candidate.uses_guess,
        baseline=candidate is problem.candidates[0],
        risk=risk,
    )


def weigh(problem: Problem, margin: float = WORTHWHILE) -> Advice:
    tradeoff = Tradeoff(problem)
    estimates = []
    for candidate in problem.candidates:
        tuning = tradeoff.tune(candidate)
        estimates.append(_estimate(problem, candidate, tuning, tradeoff.assess(candidate, tuning)))
    return Advice(estimates, _recommend(estimates, problem.guess, margin), tradeoff, problem.notes)


def _worst(estimate: Estimate) -> float:
    assert estimate.risk
    return math.inf if math.isnan(estimate.risk.worst_rel_mse) else estimate.risk.worst_rel_mse


def _recommend(estimates: list[Estimate], guess: Guess, margin: float) -> Recommendation:
    baseline = estimates[0]
    plain = min((each for each in estimates if not each.uses_guess), key=_worst)
    shrunk = min((each for each in estimates if each.uses_guess), key=_worst)
    truths = " to ".join(bare(each, guess.quantity) for each in guess.span)
    where = f"For a true {NAMES[guess.quantity]} from {truths}"
    if _worst(shrunk) * margin < _worst(plain):
        assert shrunk.risk
        chosen = shrunk
        before = percent(_worst(baseline)).replace("infinite", "an infinite one")
        reason = f"{where}, its worst error is {percent(_worst(shrunk))}, against {before} unshrunk."
        if shrunk.risk.efficiency < 0.995:
            reason += " The price: it is the less accurate if the guess is right."
        elif shrunk.risk.worst_efficiency < 0.995:
            reason += " At some of those truths it is the less accurate."
    else:
        chosen = plain if _worst(plain) * WORTHWHILE < _worst(baseline) else baseline
        verdict = "is no better" if _worst(shrunk) >= _worst(plain) else "is hardly better"
        reason = (
            f"{where}, the best use of the guess {verdict}: a worst error of {percent(_worst(shrunk))}, "
            f"against {percent(_worst(plain))} without it."
        )
    return Recommendation(
        chosen.name, chosen.quantity, chosen.value, chosen.constants, chosen.uses_guess, reason
    )


def bayes_alone(problem: Problem) -> tuple[list[Estimate], str]:
    """Advice with only the Bayes estimate, which holds however the test stopped. `within` sets its prior."""
    guess = problem.guess
    bayes = next(each for each in problem.candidates if each.name == "bayes")
    low, high = guess.span

    def mass(strength: float) -> float:
        if guess.quantity == "reliability":
            first = guess.value * (strength - 1) / (1 - guess.value) + 1
            return betainc(first, strength, high) - betainc(first, strength, low)
        return gammainc(strength, (strength - 1) * guess.within) - gammainc(
            strength, (strength - 1) / guess.within
        )

    strength = next((each for each in PRIOR_STRENGTHS if mass(each) >= PRIOR_MASS), PRIOR_STRENGTHS[-1])
    estimates = [
        _estimate(problem, problem.candidates[0], {}, None),
        _estimate(problem, bayes, dict.fromkeys(bayes.tuning, float(strength)), None),
    ]
    return estimates, f"The Bayes prior has {mass(strength):.0%} of its weight in that range."
