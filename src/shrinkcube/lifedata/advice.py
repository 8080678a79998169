"""From a problem's candidates to the table of estimates and the one recommendation."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from scipy.special import betainc, gammainc

from shrinkcube.lifedata import best
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.problems import PRIOR_STRENGTHS, Problem, Row
from shrinkcube.lifedata.result import Estimate, Recommendation, Risk
from shrinkcube.lifedata.tradeoff import Tradeoff, Tuning
from shrinkcube.lifedata.wording import NAMES, bare, gain, percent
from shrinkcube.models.solver.family import Unsolved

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


def _estimate(problem: Problem, candidate: Row, tuning: Tuning, risk: Risk | None) -> Estimate:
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


def weigh(problem: Problem, margin: float = WORTHWHILE) -> Advice:
    tradeoff, guess = Tradeoff(problem), problem.guess
    estimates = []
    for candidate in problem.candidates:
        tuning = tradeoff.tune(candidate)
        estimates.append(_estimate(problem, candidate, tuning, tradeoff.assess(candidate, tuning)))
    if problem.posed is None:
        why = "The safe estimate that --min-gain is for, because this model or plan has more than one statistic."
        unused = [] if guess.min_gain is None else [why]
        return Advice(estimates, _recommend(estimates, guess, margin), tradeoff, problem.notes, unused)

    withheld = []
    for name in best.NAMES:
        try:
            row = best.solve(name, problem.posed, guess)
            estimate = _estimate(problem, row, row.constants, tradeoff.assess(row, {}))
            estimates.append(replace(estimate, certificate=row.certificate))
        except Unsolved as why:
            withheld.append(f"The {name} estimate, because {why}.")
    chosen = _recommend(estimates, guess, margin) if guess.vouched else _recommend_without_range(estimates)
    if chosen.name == "minimax":
        chosen = replace(chosen, reason=f"{chosen.reason} {_if_range_is_wrong(tradeoff)}")
    return Advice(estimates, chosen, tradeoff, [*_safe_notes(estimates), *problem.notes], withheld)


def _safe_notes(estimates: list[Estimate]) -> list[str]:
    """What the safe row promises."""
    safe = next((each for each in estimates if each.name == "safe"), None)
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


def _if_range_is_wrong(tradeoff: Tradeoff) -> str:
    """What the minimax estimate costs at a truth past the range: twice or half the failure rate at an end."""
    guess, (least, most) = tradeoff.problem.guess, tradeoff.problem.reach
    outside = [x for x in (tradeoff.low - math.log(2), tradeoff.high + math.log(2)) if least <= x <= most]
    text = "It never leaves that range, whatever the data"
    with suppress(Unsolved):
        if risks := [(tradeoff.risk(tradeoff.rows["minimax"], {}, x), x) for x in outside]:
            risk, position = max(risks)
            truth = bare(guess.truth(position), guess.quantity)
            text += f": were the truth {truth}, its error would be {percent(risk)}"
    return f"{text}."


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
    return _recommendation(chosen, reason)


def _recommend_without_range(estimates: list[Estimate]) -> Recommendation:
    """The safe estimate, which relies on no range; failing that, the best that ignores the guess."""
    opening = "Without --within no range of truths is relied on"
    safe = next((each for each in estimates if each.name == "safe"), None)
    if safe is None or safe.risk is None:
        plain = min((each for each in estimates if not each.uses_guess), key=_worst)
        chosen = plain if _worst(plain) * WORTHWHILE < _worst(estimates[0]) else estimates[0]
        return _recommendation(
            chosen, f"{opening}, and there is no safe estimate. Give --within to use the guess."
        )
    return _recommendation(
        safe,
        f"{opening}. If the guess is right the gain is {gain(safe.risk.efficiency)}. If you can vouch for a range, "
        "give --within.",
    )


def _recommendation(chosen: Estimate, reason: str) -> Recommendation:
    return Recommendation(
        chosen.name, chosen.quantity, chosen.value, chosen.constants, chosen.uses_guess, reason
    )


def prior_on_range(guess: Guess) -> tuple[float, str]:
    """The strength of the weakest prior that has most of its weight on the allowed truths, and a note of it."""
    low, high = guess.span

    def mass(strength: float) -> float:
        if guess.quantity == "reliability":
            first = guess.value * (strength - 1) / (1 - guess.value) + 1
            return betainc(first, strength, high) - betainc(first, strength, low)
        factor = math.exp(min(guess.position(high), 700))  # by which the rate may differ from the guess
        return gammainc(strength, (strength - 1) * factor) - gammainc(strength, (strength - 1) / factor)

    strength = next((each for each in PRIOR_STRENGTHS if mass(each) >= PRIOR_MASS), PRIOR_STRENGTHS[-1])
    return float(strength), f"The Bayes prior has {mass(strength):.0%} of its weight in that range."


def bayes_alone(problem: Problem) -> tuple[list[Estimate], str]:
    """Advice with only the Bayes estimate, which holds however the test stopped. `within` sets its prior."""
    bayes = next(each for each in problem.candidates if each.name == "bayes")
    strength, note = prior_on_range(problem.guess)
    estimates = [
        _estimate(problem, problem.candidates[0], {}, None),
        _estimate(problem, bayes, dict.fromkeys(bayes.tuning, strength), None),
    ]
    return estimates, note
