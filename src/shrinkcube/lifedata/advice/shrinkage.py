"""The advice that each model gives with a guess."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import singledispatch

from shrinkcube.lifedata.advice import field_data, problems
from shrinkcube.lifedata.advice.problems import NoRiskError, Problem
from shrinkcube.lifedata.advice.recommendation import Advice, compare_candidates, estimate_row
from shrinkcube.lifedata.fits.exponential import Exponential, KnownShape
from shrinkcube.lifedata.fits.model import Asked, Model
from shrinkcube.lifedata.fits.two_parameter import TwoParameter
from shrinkcube.lifedata.fits.weibull import Weibull
from shrinkcube.lifedata.formatting import format_range
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import CANNOT_COMPUTE, DO_NOT_SHRINK, SHRINK, Recommendation
from shrinkcube.lifedata.sample import Sample

LOW_ESTIMATE_NOTE = (
    "An estimate below both the guess and maximum likelihood is no slip: too low is at most 100% wrong, and too "
    "high has no limit."
)
SHAPE_ONLY_NOTE = (
    "These rows are tuned for the shape alone, and lean low: take no life or reliability from them."
)
_LARGEST_LOG = 200.0


def mle_advice(model: Model, quantity: str, asked: Asked, verdict: str, reason: str) -> Advice:
    value = float(model.life.value(quantity, asked)) if model.sample.failures else None
    scale = model.life.scale if quantity == "shape" else None
    return Advice([], Recommendation("mle", quantity, value, {}, False, reason, verdict, scale))


def withheld_advice(model: Model, guess: Guess, asked: Asked, why: object) -> Advice:
    """The advice to take maximum likelihood for want of risks."""
    reason = "That is no finding against the guess: the risks of using it are unknown here."
    advice = mle_advice(model, model.guesses[guess.quantity], asked, CANNOT_COMPUTE, reason)
    return replace(advice, withheld=[f"The shrinkage estimates' gains and errors, because {why}."])


def _compared(model: Model, guess: Guess, asked: Asked, problem: Callable[[], Problem]) -> Advice:
    try:
        advice = compare_candidates(problem())
    except NoRiskError as why:
        return withheld_advice(model, guess, asked, why)
    mle = model.life.value(advice.recommended.quantity, asked) if model.sample.failures else 0
    least = min(guess.value, mle) * (1 - 1e-9)
    if any(row.uses_guess and row.value is not None and row.value < least for row in advice.estimates):
        return replace(advice, notes=[*advice.notes, LOW_ESTIMATE_NOTE])
    return advice


def _with_fixed_failures(sample: Sample) -> Sample:
    if not sample.has_fixed_failures:
        raise NoRiskError(
            "they are known only for a test that is complete or stops at a set number of failures"
        )
    return sample


@singledispatch
def advise(model: Model, guess: Guess, asked: Asked) -> Advice:
    """The estimates that use the guess, their risks under the sample's plan, and the recommendation."""
    raise NotImplementedError


@advise.register
def _exponential(model: Exponential, guess: Guess, asked: Asked) -> Advice:
    if model.sample.after is not None:
        return withheld_advice(model, guess, asked, "they need the exact time of every failure")
    shape, unit = model.life.shape, model.life.scaled_to(guess.quantity, guess.value, asked).scale
    if not (0 < unit < math.inf and abs(shape * math.log(model.sample.times[-1] / unit)) < _LARGEST_LOG):
        return withheld_advice(
            model, guess, asked, f"with shape {shape:g} the data are too far from the guess"
        )
    sample = model.sample.powered(shape, unit)

    def problem() -> Problem:
        if sample.has_fixed_failures or sample.ends_at_a_failure:
            return problems.failure_stopped_problem(sample, guess, adaptive=not isinstance(model, KnownShape))
        return field_data.field_problem(sample, guess)

    advice = _compared(model, guess, asked, problem)
    if advice.estimates:
        assumed = "The test is taken to have been planned to stop at its last failure."
        unsure = sample.ends_at_a_failure and not sample.has_fixed_failures
        return replace(advice, notes=[*advice.notes, assumed]) if unsure else advice
    valid = Problem(guess.quantity, guess, field_data.field_candidates(sample, guess)[:2], 1)
    priors = [{name: levels[0] for name, levels in row.tuning.items()} for row in valid.candidates]
    rows = [estimate_row(valid, *pair, None) for pair in zip(valid.candidates, priors, strict=True)]
    return replace(advice, estimates=rows, notes=[field_data.prior_on_range(guess)[1]])


@advise.register
def _two_parameter(model: TwoParameter, guess: Guess, asked: Asked) -> Advice:
    return _compared(
        model,
        guess,
        asked,
        lambda: problems.two_parameter_problem(_with_fixed_failures(model.sample), guess, asked.at),
    )


@advise.register
def _weibull(model: Weibull, guess: Guess, asked: Asked) -> Advice:
    """The shape's own estimators fill the table. A life model is maximum likelihood, held to any range given."""
    table = _compared(
        model, guess, asked, lambda: problems.weibull_problem(_with_fixed_failures(model.sample), guess)
    )
    held = Weibull(model.sample, model.confidence, guess.truth_range)
    (low, high), shapes = guess.truth_range, model.interval("shape", asked)
    span = format_range(guess.truth_range, "shape")
    if not guess.has_range:
        b_life = asked if asked.percent else Asked(percent=10)
        now, then = (fit.interval("b_life", b_life) for fit in (model, held))
        reason = (
            f"One guessed shape is no range, so it is not relied on. If you can vouch for a range, give it: with "
            f"--guess-shape {low:g} {high:g} the B{b_life.percent:g} life's interval would be "
            f"{format_range((then.low, then.high), 'mean')}, against {format_range((now.low, now.high), 'mean')}. "
            f"If the shape is known, give --shape {guess.value:g}."
        )
    elif low < shapes.low and shapes.high < high and not model.is_held:
        reason = f"The data already put the shape well inside {span}, so that range adds nothing."
    else:
        model = held
        reason = f"This is maximum likelihood among the shapes from {span}, so it relies on that range."
    chosen = mle_advice(model, "shape", asked, DO_NOT_SHRINK, reason).recommended
    if model is held:
        fit = held.fit(asked)
        chosen = replace(chosen, name="held", shrink=True, verdict=SHRINK, intervals=fit.intervals)
        chosen = replace(chosen, reliability=fit.reliability, b_life=fit.b_life)
    notes = [SHAPE_ONLY_NOTE, *(note for note in table.notes if note != LOW_ESTIMATE_NOTE)]
    return replace(table, recommended=chosen, notes=notes if table.estimates else [])
