"""From a problem's candidates to the table of estimates and the one recommendation."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from scipy.special import betainc, gammainc

from shrinkcube.lifedata.advice import best_possible
from shrinkcube.lifedata.advice.problems import PRIOR_STRENGTHS, AnyCandidate, Problem
from shrinkcube.lifedata.advice.tradeoff import Tradeoff, Tuning
from shrinkcube.lifedata.formatting import NAMES, format_error, format_gain, format_range, format_value
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Estimate, Recommendation, Risk, estimate_named
from shrinkcube.optimal.family import Unsolved

# Slight shrinkage toward any bounded guess lowers the worst case a little. Below this gain in worst-case mean
# squared error, it is not worth depending on the guess.
LEAST_USEFUL_GAIN = 1.05
PRIOR_MASS = 0.95


@dataclass(frozen=True)
class Advice:
    estimates: list[Estimate]
    recommended: Recommendation
    tradeoff: Tradeoff | None = None
    notes: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)


def _estimate(problem: Problem, candidate: AnyCandidate, tuning: Tuning, risk: Risk | None) -> Estimate:
    return Estimate(
        name=candidate.name,
        label=candidate.label,
        study=candidate.study_name,
        quantity=problem.quantity,
        value=candidate.value(tuning),
        constants=tuning,
        uses_guess=candidate.uses_guess,
        baseline=candidate is problem.candidates[0],
        risk=risk,
    )


def compare_candidates(problem: Problem, margin: float = LEAST_USEFUL_GAIN) -> Advice:
    """Tune and assess each candidate, and recommend one. Shrinking must cut the worst risk by the factor `margin`."""
    tradeoff, guess = Tradeoff(problem), problem.guess
    estimates = []
    for candidate in problem.candidates:
        tuning = tradeoff.tune(candidate)
        estimates.append(_estimate(problem, candidate, tuning, tradeoff.assess(candidate, tuning)))
    if problem.solver_input is None:
        why = "The safe estimate that --min-gain is for, because this model or plan has more than one statistic."
        unused = [] if guess.min_gain is None else [why]
        return Advice(estimates, _recommend(estimates, guess, margin), tradeoff, problem.notes, unused)

    withheld = []
    for name in best_possible.NAMES:
        try:
            row = best_possible.solve(name, problem.solver_input, guess)
            estimate = _estimate(problem, row, row.constants, tradeoff.assess(row, {}))
            estimates.append(replace(estimate, certificate=row.certificate))
        except Unsolved as why:
            withheld.append(f"The {name} estimate, because {why}.")
    chosen = _recommend(estimates, guess, margin) if guess.has_range else _recommend_without_range(estimates)
    if chosen.name == "minimax":
        chosen = replace(chosen, reason=f"{chosen.reason} {_cost_outside_range(tradeoff)}")
    return Advice(estimates, chosen, tradeoff, [*_safe_notes(estimates), *problem.notes], withheld)


def _safe_notes(estimates: list[Estimate]) -> list[str]:
    """A note of the gain that the safe estimate guarantees."""
    safe = estimate_named(estimates, "safe")
    if safe is None or safe.certificate is None:
        return []
    asked = safe.constants["min_gain"]
    if not safe.uses_guess:
        return [
            f"Only least-error keeps a gain of {asked:g}x at every truth, so safe is the same; a lower --min-gain "
            "lets it use the guess."
        ]
    if safe.certificate.floor != asked:
        return [
            "For a reliability any gain has a price, so safe may fall to 0.999x, however wrong the guess; a lower "
            "--min-gain buys more."
        ]
    return [f"However wrong the guess, safe keeps a gain of {asked:g}x."]


def _cost_outside_range(tradeoff: Tradeoff) -> str:
    """What the minimax estimate costs at a truth past the range: twice or half the failure rate at an end."""
    guess, (least, most) = tradeoff.problem.guess, tradeoff.problem.domain
    outside = [x for x in (tradeoff.low - math.log(2), tradeoff.high + math.log(2)) if least <= x <= most]
    text = "It never leaves that range, whatever the data"
    with suppress(Unsolved):
        if risks := [(tradeoff.risk(tradeoff.assessed["minimax"], {}, x), x) for x in outside]:
            risk, position = max(risks)
            truth = format_value(guess.truth(position), guess.quantity)
            text += f": were the truth {truth}, its error would be {format_error(risk)}"
    return f"{text}."


def _worst_risk(estimate: Estimate) -> float:
    assert estimate.risk
    return math.inf if math.isnan(estimate.risk.worst_rel_mse) else estimate.risk.worst_rel_mse


def _least_worst(estimates: list[Estimate], uses_guess: bool) -> Estimate:
    return min((row for row in estimates if row.uses_guess == uses_guess), key=_worst_risk)


def _without_guess(estimates: list[Estimate]) -> Estimate:
    """The baseline, unless another estimate that ignores the guess is usefully better."""
    baseline, best = estimates[0], _least_worst(estimates, uses_guess=False)
    return best if _worst_risk(best) * LEAST_USEFUL_GAIN < _worst_risk(baseline) else baseline


def _recommend(estimates: list[Estimate], guess: Guess, margin: float) -> Recommendation:
    shrunk = _least_worst(estimates, uses_guess=True)
    risk, rival_risk = _worst_risk(shrunk), _worst_risk(_least_worst(estimates, uses_guess=False))
    where = f"For a true {NAMES[guess.quantity]} from {format_range(guess.truth_range, guess.quantity)}"
    if not risk * margin < rival_risk:
        verdict = "is no better" if risk >= rival_risk else "is hardly better"
        errors = f"a worst error of {format_error(risk)}, against {format_error(rival_risk)} without it"
        reason = f"{where}, the best use of the guess {verdict}: {errors}."
        return _recommendation(_without_guess(estimates), reason)
    assert shrunk.risk
    before = format_error(_worst_risk(estimates[0])).replace("infinite", "an infinite one")
    reason = f"{where}, its worst error is {format_error(risk)}, against {before} unshrunk."
    if shrunk.risk.efficiency < 0.995:
        reason += " The price: it is the less accurate if the guess is right."
    elif shrunk.risk.worst_efficiency < 0.995:
        reason += " At some of those truths it is the less accurate."
    return _recommendation(shrunk, reason)


def _recommend_without_range(estimates: list[Estimate]) -> Recommendation:
    """Recommend the safe estimate, which relies on no range; failing that, the best that ignores the guess."""
    opening = "Without --within no range of truths is relied on"
    safe = estimate_named(estimates, "safe")
    if safe is None or safe.risk is None:
        reason = f"{opening}, and there is no safe estimate. Give --within to use the guess."
        return _recommendation(_without_guess(estimates), reason)
    gain = f"If the guess is right the gain is {format_gain(safe.risk.efficiency)}"
    return _recommendation(safe, f"{opening}. {gain}. If you can vouch for a range, give --within.")


def _recommendation(row: Estimate, reason: str) -> Recommendation:
    return Recommendation(row.name, row.quantity, row.value, row.constants, row.uses_guess, reason)


def prior_on_range(guess: Guess) -> tuple[float, str]:
    """The strength of the weakest prior that has most of its weight on the allowed truths, and a note of it."""
    low, high = guess.truth_range

    def mass(strength: float) -> float:
        if guess.quantity == "reliability":
            first = guess.value * (strength - 1) / (1 - guess.value) + 1
            return betainc(first, strength, high) - betainc(first, strength, low)
        factor = math.exp(min(guess.position(high), 700))  # by which the rate may differ from the guess
        return gammainc(strength, (strength - 1) * factor) - gammainc(strength, (strength - 1) / factor)

    enough = (strength for strength in PRIOR_STRENGTHS if mass(strength) >= PRIOR_MASS)
    strength = next(enough, PRIOR_STRENGTHS[-1])
    return float(strength), f"The Bayes prior has {mass(strength):.0%} of its weight in that range."


def mle_and_bayes(problem: Problem) -> tuple[list[Estimate], str]:
    """Maximum likelihood and the Bayes estimate, which hold however the test stopped, and a note of the prior."""
    bayes = next(candidate for candidate in problem.candidates if candidate.name == "bayes")
    strength, note = prior_on_range(problem.guess)
    mle = _estimate(problem, problem.candidates[0], {}, None)
    return [mle, _estimate(problem, bayes, dict.fromkeys(bayes.tuning, strength), None)], note
