"""Which advice on shrinking a sample can be given, and whether it contradicts the guess."""

import math
from collections.abc import Callable
from dataclasses import replace

from shrinkcube.lifedata import problems
from shrinkcube.lifedata.advice import Advice, bayes_alone, weigh
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Fit, GuessUsed, Recommendation
from shrinkcube.lifedata.sample import TIME_STOPPED, Sample
from shrinkcube.lifedata.time_stopped import time_stopped_problem
from shrinkcube.lifedata.wording import NAMES, bare

NO_GUESS = "To learn whether shrinking would pay, add a guess (see --help)."
NO_RISK = "No gain from shrinking can be shown for this test."
LEANS_LOW = (
    "An estimate below both the guess and maximum likelihood is no slip: too low is at most 100% wrong, and too "
    "high has no limit."
)


def classical(fit: Fit, quantity: str, reason: str) -> Advice:
    if getattr(fit, quantity) is None:
        reason = "Without a failure the data give no estimate; quote the one-sided bound."
    return Advice([], Recommendation("mle", quantity, getattr(fit, quantity), {}, False, reason))


def advise(
    sample: Sample,
    model: str,
    guess: Guess,
    at: float | None,
    fit: Fit,
    quantity: str,
    exponential_problem: Callable[
        [Sample, Guess, float | None], problems.Problem
    ] = problems.exponential_problem,
) -> Advice:
    try:
        if (model, sample.plan) == ("exponential", TIME_STOPPED):
            if not sample.failures:
                raise problems.Withheld("they are those of a test with at least one failure")
            problem = time_stopped_problem(sample, exponential_problem(sample, guess, at))
            return _explained(weigh(problem), guess, getattr(fit, quantity))
        if not sample.has_fixed_failures:
            clock = " or at a set time" * (model == "exponential")
            raise problems.Withheld(
                f"risks are known only for a test that is complete or stops at a set number of failures{clock}"
            )
        if model == "weibull":
            return _explained(weigh(problems.weibull_problem(sample, guess)), guess, getattr(fit, quantity))
        problems.require_within_limits(problems.study_named("bayes_rate"), r=sample.failures)
        build = exponential_problem if model == "exponential" else problems.guarantee_problem
        return _explained(weigh(build(sample, guess, at)), guess, getattr(fit, quantity))
    except problems.Withheld as why:
        advice = classical(fit, quantity, NO_RISK)
        if model != "exponential":
            return replace(advice, withheld=[f"The shrinkage estimates and their gains, because {why}."])
        estimates, note = bayes_alone(exponential_problem(sample, guess, at))
        estimates[0] = replace(estimates[0], value=getattr(fit, quantity))
        withheld = (
            f"Gains, worst cases and the other estimators, because {why}. Maximum likelihood and Bayes "
            "estimates remain valid."
        )
        return replace(advice, estimates=estimates, notes=[note], withheld=[withheld])


def _explained(advice: Advice, guess: Guess, mle: float | None) -> Advice:
    """The advice, with a note if an estimate that uses the guess is below both that and maximum likelihood."""
    least = min(guess.value, mle or 0) * (1 - 1e-9)
    if any(each.uses_guess and each.value is not None and each.value < least for each in advice.estimates):
        return replace(advice, notes=[*advice.notes, LEANS_LOW])
    return advice


def judge_guess(guess: Guess, fit: Fit, quantity: str, advice: Advice) -> tuple[GuessUsed, list[str]]:
    """The guess as it was used, and a warning if the data contradict it."""
    interval = fit.intervals[quantity]
    contradicted = interval.misses(guess.low, guess.high)
    used = GuessUsed(
        quantity,
        guess.value,
        (guess.low, guess.high),
        guess.within,
        guess.within_assumed,
        guess.span,
        contradicted,
    )
    if not contradicted:
        return used, []
    # The recommendation stands: switching on the data would make its stated risks untrue.
    found = f"{bare(interval.low, quantity)} to {bare(interval.high, quantity)}"
    found = f"{bare(interval.low, quantity)} or more" if math.isinf(interval.high) else found
    text = f"The data contradict the guess: they put the {NAMES[quantity]} at {found}"
    text += ", outside all that --within allows." if interval.misses(*guess.span) else "."
    safe = next((each for each in advice.estimates if each.name == "safe"), None)
    if safe and advice.recommended.name == "safe":
        text += " The safe estimate allows for that."
    elif safe:
        text += f" The safe estimate, {bare(safe.value, quantity)}, relies on no range: take it, or widen --within."
    elif advice.recommended.shrink:
        text += " Widen --within, or use the classical estimate."
    return used, [text]
