"""From a sample, or the counts of a two-stage test, to an answer: the fit, its checks and the advice."""

import math
from dataclasses import dataclass, replace

from shrinkcube.errors import UsageError
from shrinkcube.lifedata import fits, known_shape, known_shape_advice, problems, staged
from shrinkcube.lifedata.advice import Advice
from shrinkcube.lifedata.exponential import mean_life
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.reading.load import Loaded
from shrinkcube.lifedata.render_text import render_text
from shrinkcube.lifedata.repairs import repaired_sample
from shrinkcube.lifedata.result import Analysis, Data, Fit
from shrinkcube.lifedata.sample import (
    COMPLETE,
    FAILURE_STOPPED,
    INTERVAL_CENSORED,
    TIME_STOPPED,
    Records,
    Sample,
    checked_sample,
    with_unlisted_units,
)
from shrinkcube.lifedata.shrinkage import NO_GUESS, NO_RISK, advise, classical, judge_guess
from shrinkcube.lifedata.weibull import WeibullFit
from shrinkcube.lifedata.wording import amount, ordinal
from shrinkcube.text import counted


class Answer(Analysis):
    """The result of `estimate`. `str(answer)` is the text that the command prints."""

    def __str__(self) -> str:
        return render_text(self)


@dataclass(frozen=True)
class Question:
    """What the user asks of the data, and has said of the test."""

    model: str
    guess: Guess | None
    at: float | None
    confidence: float
    shape: float | None = None
    """The Weibull shape, if it is known."""
    units: int | None = None
    stopped_at: float | None = None


def sample_of(records: Records, question: Question) -> tuple[Sample, list[str]]:
    """The records with the units that they leave out, and any warnings."""
    if records.systems is None:
        return with_unlisted_units(checked_sample(records), question.units, question.stopped_at), []
    if question.model != "exponential":
        raise UsageError(
            "repair histories give a rate of failure, and not lives from new, so only the exponential model "
            "applies. For another, list each life on a row of its own."
        )
    return repaired_sample(records, question.units, question.stopped_at, question.confidence)


def described(sample: Sample, records: Records, loaded: Loaded) -> Data:
    failures, read = counted(sample.failures, "failure"), list(loaded.account)
    if sample.systems:
        exposure = amount(sample.total_time, "mean", loaded.unit)
        text = f"{counted(sample.systems, 'repaired system')}, {failures}; {exposure} in service in all"
        return Data(sample.systems, sample.failures, sample.plan, text, sample.total_time, loaded.unit, read)
    end = amount(float(sample.times[-1]), "mean", loaded.unit)
    plan = {
        COMPLETE: "a complete sample",
        FAILURE_STOPPED: f"stopped at the {ordinal(sample.failures)} failure (type II), at {end}",
        TIME_STOPPED: f"stopped at a time (type I), {end}",
        INTERVAL_CENSORED: "failures found by inspection (left- or interval-censored)",
    }.get(sample.plan, "multiply censored")
    if sample.n > records.counts.sum() and not sample.stopped_by_clock:
        read.append("unlisted units taken to run until the last failure (else give --stopped-at)")
    total = math.nan if sample.plan == INTERVAL_CENSORED else sample.total_time
    text = f"{counted(sample.n, 'unit')}, {failures}; {plan}"
    return Data(sample.n, sample.failures, sample.plan, text, total, loaded.unit, read)


def from_sample(sample: Sample, data: Data, question: Question, doubts: list[str]) -> tuple[Answer, Advice]:
    """`doubts` are the warnings that came of reading the data."""
    model, guess, at, confidence = question.model, question.guess, question.at, question.confidence
    check: Fit | None = None
    warnings: list[str] = []
    if question.shape:
        fit = known_shape.fit(sample, question.shape, at, confidence)
        warnings = known_shape.check(sample, question.shape, confidence)
    elif model == "weibull":
        fit = fits.weibull_fit(sample, at, confidence)
    else:
        if model == "exponential":
            fit = fits.exponential_fit(*mean_life(sample, confidence), at, confidence)
        else:
            fit = fits.guarantee_fit(sample, at, confidence)
        check, warnings = fits.check_constant_rate(sample, confidence, guarantee=model != "exponential")
    if sample.zero_at:
        warnings.append(
            f"A failure at time zero ({sample.zero_at}) is counted. Remove it if the unit never worked."
        )

    plain = "scale" if question.shape else "shape" if model == "weibull" else "mean"
    quantity = guess.quantity if guess else plain
    quantity = "scale" if guess and (model, quantity) == ("two-parameter", "mean") else quantity
    if guess is None:
        advice = classical(fit, quantity, NO_GUESS)
    elif sample.plan == INTERVAL_CENSORED:
        why = "The shrinkage estimates and their gains, because they need the exact time of every failure."
        advice = replace(classical(fit, quantity, NO_RISK), withheld=[why])
    elif question.shape:
        advice = known_shape_advice.advise(sample, question.shape, guess, at, fit)
    else:
        advice = advise(sample, model, guess, at, fit, quantity)
    if quantity == "shape" and (shape := advice.recommended.value):
        scale = WeibullFit(sample, confidence).scale_given(shape) if advice.estimates else fit.scale
        advice = replace(advice, recommended=replace(advice.recommended, scale=scale))
    answer = _answer(data, question, fit, quantity, advice, [*doubts, *warnings])
    return replace(answer, weibull_check=check), advice


def from_stages(stages: staged.Stages, question: Question) -> tuple[Answer, Advice]:
    guess, at, confidence = question.guess, question.at, question.confidence
    if guess is None:
        raise UsageError(
            "the two-stage plan stops or goes on by a guess. Give one, such as --guess-mean 1000."
        )
    fit, decision = stages.fit(at, confidence), staged.decide(stages, staged.guessed_rate(guess, at))
    try:
        advice = staged.advise(stages, guess, at, decision)
    except problems.Withheld as why:
        advice = classical(fit, guess.quantity, NO_RISK)
        advice = replace(advice, withheld=[f"The shrinkage estimate and its gains, because {why}."])
    warnings = []
    if stages.r2 is not None and not decision.needed:
        warnings.append(
            "The plan would have stopped after stage one, so the two-stage row ignores stage two."
        )
    answer = _answer(stages.data(), question, fit, guess.quantity, advice, warnings)
    return replace(answer, second_stage=decision), advice


def _answer(
    data: Data, question: Question, fit: Fit, quantity: str, advice: Advice, warnings: list[str]
) -> Answer:
    guess = question.guess
    used, doubts = judge_guess(guess, fit, quantity, advice) if guess else (None, [])
    return Answer(
        data,
        question.model,
        question.at,
        fit,
        None,
        used,
        advice.estimates,
        advice.recommended,
        None,
        [*doubts, *warnings],
        advice.withheld,
        advice.notes,
    )
