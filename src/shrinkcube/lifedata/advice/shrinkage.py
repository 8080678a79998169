"""Choose the advice that a sample's model and plan allow, and check the guess against the data."""

import math
from collections.abc import Callable
from dataclasses import replace

from shrinkcube.lifedata.advice import problems
from shrinkcube.lifedata.advice.problems import NoRiskError, Problem
from shrinkcube.lifedata.advice.recommendation import Advice, compare_candidates, mle_and_bayes
from shrinkcube.lifedata.advice.time_stopped import time_stopped_problem
from shrinkcube.lifedata.formatting import NAMES, format_range, format_value
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Fit, GuessUsed, Recommendation, estimate_named
from shrinkcube.lifedata.sample import TIME_STOPPED, Sample

ProblemBuilder = Callable[[Sample, Guess, float | None], Problem]

NO_GUESS = "To learn whether shrinking would pay, add a guess (see --help)."
LOW_ESTIMATE_NOTE = (
    "An estimate below both the guess and maximum likelihood is no slip: too low is at most 100% wrong, and too "
    "high has no limit."
)


def mle_advice(fit: Fit, quantity: str, reason: str) -> Advice:
    if getattr(fit, quantity) is None:
        reason = "Without a failure the data give no estimate; quote the one-sided bound."
    return Advice([], Recommendation("mle", quantity, getattr(fit, quantity), {}, False, reason))


def withheld_advice(fit: Fit, quantity: str, why: str) -> Advice:
    """The advice to take maximum likelihood for want of risks. `why` says what is withheld, and the cause."""
    advice = mle_advice(fit, quantity, "No gain from shrinking can be shown for this test.")
    return replace(advice, withheld=[why])


def advise(
    sample: Sample,
    model: str,
    guess: Guess,
    at: float | None,
    fit: Fit,
    quantity: str,
    exponential_problem: ProblemBuilder = problems.exponential_problem,
) -> Advice:
    build = exponential_problem if model == "exponential" else problems.guarantee_problem
    mle = getattr(fit, quantity)
    try:
        advice = compare_candidates(_problem(sample, model, guess, at, build))
    except NoRiskError as why:
        if model != "exponential":
            return withheld_advice(fit, quantity, f"The shrinkage estimates and their gains, because {why}.")
        estimates, note = mle_and_bayes(build(sample, guess, at))
        estimates[0] = replace(estimates[0], value=mle)
        withheld = (
            f"Gains, worst cases and the other estimators, because {why}. Maximum likelihood and Bayes "
            "estimates remain valid."
        )
        return replace(withheld_advice(fit, quantity, withheld), estimates=estimates, notes=[note])
    least = min(guess.value, mle or 0) * (1 - 1e-9)
    if any(row.uses_guess and row.value is not None and row.value < least for row in advice.estimates):
        return replace(advice, notes=[*advice.notes, LOW_ESTIMATE_NOTE])
    return advice


def _problem(sample: Sample, model: str, guess: Guess, at: float | None, build: ProblemBuilder) -> Problem:
    """The estimators whose risks are known under the sample's plan. Raises `NoRiskError` if there are none."""
    if (model, sample.plan) == ("exponential", TIME_STOPPED):
        if not sample.failures:
            raise NoRiskError("they are those of a test with at least one failure")
        return time_stopped_problem(sample, build(sample, guess, at))
    if not sample.has_fixed_failures:
        known = "risks are known only for a test that is complete or stops at a set number of failures"
        raise NoRiskError(f"{known} or at a set time" if model == "exponential" else known)
    if model == "weibull":
        return problems.weibull_problem(sample, guess)
    problems.require_within_limits(problems.study_named("bayes_rate"), r=sample.failures)
    return build(sample, guess, at)


def judge_guess(guess: Guess, fit: Fit, quantity: str, advice: Advice) -> tuple[GuessUsed, list[str]]:
    """The guess as it was used, and a warning if the data contradict it."""
    interval = fit.intervals[quantity]
    ends = guess.low, guess.high
    contradicted = interval.excludes(*ends)
    used = GuessUsed(
        quantity, guess.value, ends, guess.within, guess.within_assumed, guess.truth_range, contradicted
    )
    if not contradicted:
        return used, []
    # The recommendation stands: switching on the data would make its stated risks untrue.
    found = format_range((interval.low, interval.high), quantity)
    found = f"{format_value(interval.low, quantity)} or more" if math.isinf(interval.high) else found
    text = f"The data contradict the guess: they put the {NAMES[quantity]} at {found}"
    text += ", outside all that --within allows." if interval.excludes(*guess.truth_range) else "."
    safe = estimate_named(advice.estimates, "safe")
    if safe and advice.recommended.name == "safe":
        text += " The safe estimate allows for that."
    elif safe:
        value = format_value(safe.value, quantity)
        text += f" The safe estimate, {value}, relies on no range: take it, or widen --within."
    elif advice.recommended.shrink:
        text += " Widen --within, or use the classical estimate."
    return used, [text]
