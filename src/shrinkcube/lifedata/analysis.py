"""From a sample, or the counts of a two-stage test, to an answer: the fit, its checks and the advice."""

import math
from dataclasses import dataclass, replace

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.advice import two_stage
from shrinkcube.lifedata.advice.known_shape import advise_known_shape
from shrinkcube.lifedata.advice.problems import NoRiskError
from shrinkcube.lifedata.advice.recommendation import Advice
from shrinkcube.lifedata.advice.shrinkage import NO_GUESS, advise, judge_guess, mle_advice, withheld_advice
from shrinkcube.lifedata.fits import classical, known_shape
from shrinkcube.lifedata.fits.exponential import mean_life
from shrinkcube.lifedata.fits.repairs import repaired_sample
from shrinkcube.lifedata.fits.weibull import WeibullFit
from shrinkcube.lifedata.formatting import ordinal, with_unit
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.output.answer_text import render_text
from shrinkcube.lifedata.reading.load import LoadedData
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
from shrinkcube.text.terminal import counted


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


def _sample_of(records: Records, question: Question) -> tuple[Sample, list[str]]:
    """The sample, with any units that the records leave out, and its warnings."""
    if records.systems is None:
        return with_unlisted_units(checked_sample(records), question.units, question.stopped_at), []
    if question.model != "exponential":
        raise UsageError(
            "repair histories give a rate of failure, and not lives from new, so only the exponential model "
            "applies. For another, list each life on a row of its own."
        )
    return repaired_sample(records, question.units, question.stopped_at, question.confidence)


def _describe(sample: Sample, records: Records, loaded: LoadedData) -> Data:
    failures, read = counted(sample.failures, "failure"), list(loaded.notes)
    if sample.systems:
        exposure = with_unit(sample.total_time, "mean", loaded.unit)
        text = f"{counted(sample.systems, 'repaired system')}, {failures}; {exposure} in service in all"
        return Data(sample.systems, sample.failures, sample.plan, text, sample.total_time, loaded.unit, read)
    end = with_unit(float(sample.times[-1]), "mean", loaded.unit)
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


def analyse_records(
    records: Records, loaded: LoadedData, question: Question
) -> tuple[Answer, Advice, Sample]:
    """The answer for the records, which are all that were loaded or one group of them."""
    sample, sample_warnings = _sample_of(records, question)
    model, guess, at, confidence = question.model, question.guess, question.at, question.confidence
    check: Fit | None = None
    warnings: list[str] = []
    if question.shape:
        fit = known_shape.fit(sample, question.shape, at, confidence)
        warnings = known_shape.check(sample, question.shape, confidence)
    elif model == "weibull":
        fit = classical.weibull_fit(sample, at, confidence)
    else:
        if model == "exponential":
            fit = classical.exponential_fit(*mean_life(sample, confidence), at, confidence)
        else:
            fit = classical.guarantee_fit(sample, at, confidence)
        check, warnings = classical.check_constant_rate(sample, confidence, guarantee=model != "exponential")
    if sample.zero_at:
        warnings.append(
            f"A failure at time zero ({sample.zero_at}) is counted. Remove it if the unit never worked."
        )

    default = "scale" if question.shape else "shape" if model == "weibull" else "mean"
    quantity = guess.quantity if guess else default
    quantity = "scale" if guess and (model, quantity) == ("two-parameter", "mean") else quantity
    if guess is None:
        advice = mle_advice(fit, quantity, NO_GUESS)
    elif sample.plan == INTERVAL_CENSORED:
        why = "The shrinkage estimates and their gains, because they need the exact time of every failure."
        advice = withheld_advice(fit, quantity, why)
    elif question.shape:
        advice = advise_known_shape(sample, question.shape, guess, at, fit)
    else:
        advice = advise(sample, model, guess, at, fit, quantity)
    if quantity == "shape" and (shape := advice.recommended.value):
        scale = WeibullFit(sample, confidence).scale_given(shape) if advice.estimates else fit.scale
        advice = replace(advice, recommended=replace(advice.recommended, scale=scale))
    warnings = [*loaded.warnings, *sample_warnings, *warnings]
    answer = _answer(_describe(sample, records, loaded), question, fit, quantity, advice, warnings)
    return replace(answer, weibull_check=check), advice, sample


def analyse_stages(stages: two_stage.Stages, question: Question) -> tuple[Answer, Advice]:
    guess, at, confidence = question.guess, question.at, question.confidence
    if guess is None:
        raise UsageError(
            "the two-stage plan stops or goes on by a guess. Give one, such as --guess-mean 1000."
        )
    fit, decision = stages.fit(at, confidence), two_stage.decide(stages, guess.rate(at))
    try:
        advice = two_stage.advise(stages, guess, at, decision)
    except NoRiskError as why:
        advice = withheld_advice(fit, guess.quantity, f"The shrinkage estimate and its gains, because {why}.")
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
    model, guess, at = question.model, question.guess, question.at
    used, guess_warnings = judge_guess(guess, fit, quantity, advice) if guess else (None, [])
    sentences = [*guess_warnings, *warnings], advice.withheld, advice.notes
    return Answer(data, model, at, fit, None, used, advice.estimates, advice.recommended, None, *sentences)
