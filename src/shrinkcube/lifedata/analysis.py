"""From a sample, or the counts of a two-stage test, to an answer: the fit, its checks and the advice."""

import math
from dataclasses import dataclass, replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.advice import two_stage
from shrinkcube.lifedata.advice.consequences import demonstration, judge_guess, with_consequences
from shrinkcube.lifedata.advice.problems import NoRiskError
from shrinkcube.lifedata.advice.recommendation import Advice
from shrinkcube.lifedata.advice.shrinkage import advise, mle_advice, withheld_advice
from shrinkcube.lifedata.fits.exponential import Exponential
from shrinkcube.lifedata.fits.model import Asked, Model, NoEstimate
from shrinkcube.lifedata.fits.repairs import repaired_sample
from shrinkcube.lifedata.formatting import format_number, ordinal, quantity_name, with_unit
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.intervals import GIVEN, Interval
from shrinkcube.lifedata.output.answer_text import render_text
from shrinkcube.lifedata.reading.load import LoadedData
from shrinkcube.lifedata.result import NO_GUESS, Analysis, Data, Fit
from shrinkcube.lifedata.sample import (
    COMPLETE,
    FAILURE_STOPPED,
    INTERVAL_CENSORED,
    LATE_ENTRY,
    TIME_STOPPED,
    Records,
    Sample,
    checked_sample,
    with_unlisted_units,
)
from shrinkcube.text.terminal import counted

# An age is far beyond the data at these multiples of the oldest unit's: a fitted scale, and an age asked about.
_FAR_SCALE, _FAR_AGE = 100, 10


class Answer(Analysis):
    """The result of `estimate`. `str(answer)` is the text that the command prints."""

    def __str__(self) -> str:
        return render_text(self)


@dataclass(frozen=True)
class Question:
    """What the user asks of the data, and has said of the test."""

    model: type[Model]
    guess: Guess | None
    asked: Asked
    confidence: float
    given: tuple[float, ...] = ()
    """The model's further arguments: a known shape."""
    units: int | None = None
    stopped_at: float | None = None


def sample_of(records: Records, question: Question) -> tuple[Sample, list[str]]:
    """The sample, with any units that the records leave out, and its warnings."""
    if records.systems is None:
        return with_unlisted_units(checked_sample(records), question.units, question.stopped_at), []
    if question.model is not Exponential:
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
        LATE_ENTRY: "some watched only from a later age (late entry)",
    }.get(sample.plan, "multiply censored")
    if sample.entered is not None and sample.plan != LATE_ENTRY:
        plan += ", with late entry"
    if sample.n > records.counts.sum() and not sample.stopped_by_clock:
        read.append("unlisted units taken to run until the last failure (else give --stopped-at)")
    total = math.nan if sample.plan == INTERVAL_CENSORED else sample.total_time
    text = f"{counted(sample.n, 'unit')}, {failures}; {plan}"
    return Data(sample.n, sample.failures, sample.plan, text, total, loaded.unit, read)


def analyse_records(records: Records, loaded: LoadedData, question: Question) -> tuple[Answer, Advice, Model]:
    """The answer for the records, which are all that were loaded or one group of them."""
    sample, sample_warnings = sample_of(records, question)
    guess, asked, confidence = question.guess, question.asked, question.confidence
    try:
        model = question.model(sample, confidence, *question.given)
        fit, (check, warnings) = model.fit(asked), model.check()
    except NoEstimate as why:
        if not (guess and guess.quantity == "shape" and guess.has_range):
            raise
        # Held to a range, the likelihood can have a peak that it lacks otherwise.
        model, check = question.model(sample, confidence, guess.truth_range), None
        fit = Fit(
            confidence, dict.fromkeys(model.fit(asked).intervals, Interval(math.nan, math.nan, False, "none"))
        )
        warnings = [f"Without your range, {why}"]
    if sample.zero_at:
        warnings.append(
            f"A failure at time zero ({sample.zero_at}) is counted. Remove it if the unit never worked."
        )
    if guess:
        advice = advise(model, guess, asked)
    else:
        reason = "To learn whether shrinking would pay, add a guess (see --help)."
        advice = mle_advice(model, model.main_quantity, asked, NO_GUESS, reason)
    warnings = [*loaded.warnings, *sample_warnings, *warnings]
    answer = replace(
        _answer(_describe(sample, records, loaded), question, model, fit, advice, warnings),
        weibull_check=check,
    )
    answer.warnings.extend(_far_beyond_the_data(answer, sample))
    return answer, advice, model


def _far_beyond_the_data(answer: Answer, sample: Sample) -> list[str]:
    """A warning of the ages in the answer that no unit came near. A repaired system's rate is no such age."""
    oldest, fit = float(sample.times[-1]), answer.mle
    shown = answer.weibull_check if answer.weibull_check and not answer.guess else fit
    fitted_shape = "shape" in shown.intervals and shown.intervals["shape"].method != GIVEN
    ages = {
        f"the Weibull scale of {format_number(shown.scale)}": (
            shown.scale if fitted_shape else None,
            _FAR_SCALE,
        ),
        f"the {quantity_name(answer, 'b_life')}" if fit.b_life else "": (fit.b_life, _FAR_AGE),
        "the time of --at": (answer.at, _FAR_AGE),
    }
    far = [name for name, (age, factor) in ages.items() if age and age > factor * oldest]
    if sample.systems or not far:
        return []
    return [
        f"Far beyond the data: {' and '.join(far)}. No unit is older than "
        f"{with_unit(oldest, 'mean', answer.data.unit)}, so only the model speaks for such ages. Quote a reliability "
        "(--at) or a B life (--b-life) near the ages seen."
    ]


def analyse_stages(stages: two_stage.Stages, question: Question) -> tuple[Answer, Advice]:
    guess, asked, data = question.guess, question.asked, stages.data()
    if guess is None:
        raise UsageError(
            "the two-stage plan stops or goes on by a guess. Give one, such as --guess-mean 1000."
        )
    rows = np.array([0, data.total_time]), np.array([True, False]), np.array([data.failures, 1.0])
    model = Exponential(Sample(*rows, stopped_by_clock=True, systems=data.n), question.confidence)
    fit, decision = model.fit(asked), two_stage.decide(stages, guess.rate(asked.at))
    # Whether a second stage was run depended on the first, so the total count is then not quite Poisson.
    fit.intervals.update(
        {name: replace(ends, exact=stages.r2 is None) for name, ends in fit.intervals.items()}
    )
    try:
        advice = two_stage.advise(stages, guess, asked.at, decision)
    except NoRiskError as why:
        advice = withheld_advice(model, guess, asked, why)
    warnings = []
    if stages.r2 is not None and not decision.needed:
        warnings.append(
            "The plan would have stopped after stage one, so the rows that follow it ignore stage two."
        )
    return replace(_answer(data, question, model, fit, advice, warnings), second_stage=decision), advice


def _answer(
    data: Data, question: Question, model: Model, fit: Fit, advice: Advice, warnings: list[str]
) -> Answer:
    guess, asked = question.guess, question.asked
    used, guess_warnings = judge_guess(guess, model, asked, advice) if guess else (None, [])
    estimates = advice.estimates, with_consequences(advice, model, asked)
    sentences = [*guess_warnings, *warnings], advice.withheld, advice.notes
    shown = demonstration(model, guess) if guess else None
    return Answer(
        data, model.name, asked.at, fit, None, used, *estimates, None, *sentences, asked.percent, shown
    )
