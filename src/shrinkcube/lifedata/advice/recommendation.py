"""From a problem's candidates to the table of estimates and the one recommendation."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from shrinkcube.lifedata.advice import best_possible
from shrinkcube.lifedata.advice.problems import AnyCandidate, NoRiskError, Problem
from shrinkcube.lifedata.advice.tradeoff import Tradeoff, Tuning
from shrinkcube.lifedata.formatting import NAMES, format_error, format_gain, format_range, format_value
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import DO_NOT_SHRINK, SHRINK, Estimate, Recommendation, Risk, estimate_named
from shrinkcube.optimal.family import Unsolved

# Slight shrinkage toward any bounded guess lowers the worst case a little. Below this gain in worst-case mean
# squared error, it is not worth depending on the guess.
LEAST_USEFUL_GAIN = 1.05


@dataclass(frozen=True)
class Advice:
    estimates: list[Estimate]
    recommended: Recommendation
    tradeoff: Tradeoff | None = None
    notes: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)


def estimate_row(problem: Problem, candidate: AnyCandidate, tuning: Tuning, risk: Risk | None) -> Estimate:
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
        levels=candidate.cell(tuning) if risk and candidate.study_name else {},
        shape_only=problem.quantity == "shape",
    )


def compare_candidates(problem: Problem, margin: float = LEAST_USEFUL_GAIN) -> Advice:
    """Tune and assess each candidate, and recommend one. Shrinking must cut the worst risk by the factor `margin`."""
    tradeoff, guess = Tradeoff(problem), problem.guess
    estimates = []
    for candidate in problem.candidates:
        tuning = tradeoff.tune(candidate)
        estimates.append(estimate_row(problem, candidate, tuning, tradeoff.assess(candidate, tuning)))
    given, withheld = problem.solver_input, []
    names = () if given is None else ("minimax",) if given.plan else ("minimax", "safe")
    if guess.min_gain is not None and "safe" not in names:
        withheld.append("The safe estimate that --min-gain is for, because this model or plan has none.")
    for name in names:
        assert given
        try:
            row = best_possible.solve(name, given, guess)
            estimate = estimate_row(problem, row, row.constants, tradeoff.assess(row, {}))
            estimates.append(replace(estimate, certificate=row.certificate))
        except Unsolved as why:
            if given.plan:  # no other row's risks would hold for a test without a failure
                raise NoRiskError(str(why)) from None
            withheld.append(f"The {name} estimate, because {why}.")
    # Under a field plan only minimax is judged on every outcome, so no other use of the guess is recommended.
    eligible = [row for row in estimates if not (given and given.plan and row.uses_guess) or row.certificate]
    chosen = (
        _recommend(eligible, guess, margin) if guess.has_range else _recommend_without_range(eligible, guess)
    )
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
    # The best rule that ignores the data is the harmonic mean of the range's ends. Minimax is never worse.
    low, high = guess.truth_range
    without_data, unshrunk = ((high - low) / (high + low)) ** 2, _without_guess(estimates)
    if shrunk.name != "minimax" and without_data < min(risk, _worst_risk(unshrunk)):
        errors = (
            f"{format_error(without_data)}, against {format_error(min(risk, rival_risk))} for the best row"
        )
        reason = f"{where}, this test is too small to help: ignoring it has a worst error of {errors}."
        return Recommendation(
            "range_only", shrunk.quantity, 2 / (1 / low + 1 / high), {}, True, reason, SHRINK
        )
    if not risk * margin < rival_risk and _worst_risk(unshrunk) <= without_data:
        verdict = "is no better" if risk >= rival_risk else "is hardly better"
        errors = f"a worst error of {format_error(risk)}, against {format_error(rival_risk)} without it"
        reason = f"{where}, the best use of the guess {verdict}: {errors}."
        return _recommendation(unshrunk, reason)
    assert shrunk.risk
    before = format_error(_worst_risk(estimates[0])).replace("infinite", "an infinite one")
    reason = f"{where}, its worst error is {format_error(risk)}, against {before} unshrunk."
    if shrunk.risk.efficiency < 0.995:
        reason += " The price: it is the less accurate if the guess is right."
    elif shrunk.risk.worst_efficiency < 0.995:
        reason += " At some of those truths it is the less accurate."
    return _recommendation(shrunk, reason)


def _recommend_without_range(estimates: list[Estimate], guess: Guess) -> Recommendation:
    """Recommend the safe estimate, which relies on no range; failing that, the best that ignores the guess."""
    safe = estimate_named(estimates, "safe")
    chosen = safe or _without_guess(estimates)
    reason = "Without --within no range of truths is relied on"
    if safe and safe.risk:
        reason += f". If the guess is right the gain is {format_gain(safe.risk.efficiency)}."
    else:
        reason += ", and there is no safe estimate."
    then, now = (format_error(_worst_risk(row)) for row in (_least_worst(estimates, uses_guess=True), chosen))
    bought = f"with --within {guess.within:.10g} the worst error would be {then}, against {now}"
    return _recommendation(chosen, f"{reason} If you can vouch for a range, give it: {bought}.")


def _recommendation(row: Estimate, reason: str) -> Recommendation:
    verdict = SHRINK if row.uses_guess else DO_NOT_SHRINK
    return Recommendation(row.name, row.quantity, row.value, row.constants, row.uses_guess, reason, verdict)
