"""`estimate`: from failure times and a guess to estimates and a recommendation."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata import fits, problems, staged
from shrinkcube.lifedata.advice import Advice
from shrinkcube.lifedata.exponential import mean_life
from shrinkcube.lifedata.guess import Guess, checked_guess, number, positive, whole
from shrinkcube.lifedata.reading.load import Loaded, load_file, load_sequences
from shrinkcube.lifedata.render_text import render_text
from shrinkcube.lifedata.result import Analysis, Data, Fit
from shrinkcube.lifedata.sample import (
    COMPLETE,
    FAILURE_STOPPED,
    MAX_UNITS,
    TIME_STOPPED,
    Sample,
    with_unlisted_units,
)
from shrinkcube.lifedata.shrinkage import NO_GUESS, NO_RISK, advise, classical, judge_guess
from shrinkcube.lifedata.weibull import WeibullFit
from shrinkcube.lifedata.wording import amount, ordinal
from shrinkcube.text import counted

# The guesses that each model can use. A guess implies the first model that can.
MODELS = {
    "exponential": ("mean", "rate", "reliability"),
    "two-parameter": ("mean", "reliability"),
    "weibull": ("shape",),
}
IMAGE_FORMATS = (".png", ".pdf", ".svg")


class Answer(Analysis):
    """The result of `estimate`. `str(answer)` is the text that the command prints."""

    def __str__(self) -> str:
        return render_text(self)


def estimate(
    data: str | os.PathLike[str] | Iterable[object] | None = None,
    states: Iterable[object] | None = None,
    *,
    counts: Iterable[object] | None = None,
    guess_mean: float | None = None,
    guess_rate: float | None = None,
    guess_reliability: float | None = None,
    guess_shape: Sequence[float] | None = None,
    at: float | None = None,
    within: float | None = None,
    min_gain: float | None = None,
    model: str | None = None,
    units: int | None = None,
    stopped_at: float | None = None,
    confidence: float = 0.95,
    first_stage: Sequence[float] | None = None,
    second_stage: Sequence[float] | None = None,
    second_failures: int | None = None,
    failed: object = None,
    time_column: str | int | None = None,
    status_column: str | int | None = None,
    count_column: str | int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    plot: str | os.PathLike[str] | None = None,
) -> Answer:
    """Estimate from life-test data, and say whether shrinking toward a guess is worth it.

    `data` is a file's path, or a sequence of times. With times, `states` says which failed (1, True or "F")
    and `counts` how many units share each. The other arguments are the flags of `shrinkcube estimate`.
    A mistake raises `UsageError`, as does a sample for which no estimate exists.

    >>> answer = estimate([120, 340, 610, 980], units=10, guess_mean=1500, within=1.5)
    >>> answer.mle.mean, answer.recommended.shrink
    (1982.5, True)
    """
    at = None if at is None else positive(at, "--at")
    confidence = number(confidence, "--confidence", 0.5, 0.9999, "from 0.5 to 0.9999, such as 0.9")
    guess = checked_guess(guess_mean, guess_rate, guess_reliability, guess_shape, at, within, min_gain)
    model = _checked_model(model, guess)
    image = _checked_image(plot, guess)
    columns = {"time_column": time_column, "status_column": status_column, "count_column": count_column}
    file_only = {**columns, "sheet": sheet}

    if first_stage is not None:
        sample_only = {"units": units, "stopped_at": stopped_at, "failed": failed, "decimal": decimal}
        _refuse({**file_only, **sample_only}, "does not apply to --first-stage, which takes counts")
        if data is not None or states is not None or counts is not None:
            raise UsageError("give either a data file or --first-stage, not both.")
        if model != "exponential":
            raise UsageError(
                "the two-stage plan is for the exponential model. Guess a mean, rate or reliability."
            )
        stages = staged.checked_stages(first_stage, second_stage, second_failures)
        answer, advice = _from_stages(stages, guess, at, confidence)
    else:
        _refuse({"second_stage": second_stage, "second_failures": second_failures}, "needs --first-stage")
        if data is None:
            raise UsageError("give a FILE of failure times, or a two-stage test with --first-stage.")
        units = None if units is None else whole(units, "--units", 1, MAX_UNITS)
        stopped_at = None if stopped_at is None else positive(stopped_at, "--stopped-at")
        listed = failed if isinstance(failed, list | tuple | set) else [failed]
        codes = [str(code) for code in listed if code is not None]
        if isinstance(data, str | os.PathLike):
            if states is not None or counts is not None:
                raise UsageError("states and counts go with a sequence of times; a file has its own columns.")
            named = {key: None if value is None else str(value) for key, value in file_only.items()}
            loaded = load_file(Path(data), failed=codes, decimal=decimal, **named)
        else:
            _refuse(file_only, "applies to a file, not to a sequence of times")
            loaded = load_sequences(data, states, counts, codes, decimal)
        sample = with_unlisted_units(loaded.sample, units, stopped_at)
        answer, advice = _from_sample(sample, _data(sample, loaded), model, guess, at, confidence)

    if image and advice.tradeoff:
        from shrinkcube.lifedata.plot import draw

        try:
            draw(answer, advice.tradeoff, image)
        except problems.Withheld as why:
            answer.warnings.append(f"No plot was drawn, because {why}.")
    elif image:
        answer.warnings.append("No plot was drawn: it would show the gains that are withheld.")
    return answer


def _refuse(arguments: Mapping[str, object], why: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise UsageError(f"--{name.replace('_', '-')} {why}.")


def _checked_model(model: str | None, guess: Guess | None) -> str:
    able = [name for name, guesses in MODELS.items() if guess is None or guess.quantity in guesses]
    if model is None:
        return able[0]
    name = str(model).lower().replace("_", "-")
    if name not in MODELS:
        raise UsageError(unknown_name("--model", model, MODELS))
    if guess and name not in able:
        takes = " or ".join(f"--guess-{each}" for each in MODELS[name])
        raise UsageError(
            f"--model {name} takes {takes}. With --guess-{guess.quantity}, use --model {able[0]}."
        )
    return name


def _checked_image(plot: str | os.PathLike[str] | None, guess: Guess | None) -> Path | None:
    if plot is None:
        return None
    if not isinstance(plot, str | os.PathLike) or Path(plot).suffix.lower() not in IMAGE_FORMATS:
        raise UsageError(
            f"--plot takes the name of a {', '.join(IMAGE_FORMATS)} file to write, not {str(plot)!r}."
        )
    if guess is None:
        raise UsageError("--plot draws what a guess gains and loses. Give one, such as --guess-mean 1000.")
    return Path(plot)


def _data(sample: Sample, loaded: Loaded) -> Data:
    end = amount(float(sample.times[-1]), "mean", loaded.unit)
    plan = {
        COMPLETE: "a complete sample",
        FAILURE_STOPPED: f"stopped at the {ordinal(sample.failures)} failure (type II), at {end}",
        TIME_STOPPED: f"stopped at a time (type I), {end}",
    }.get(sample.plan, "multiply censored")
    read = list(loaded.account)
    if sample.n > loaded.sample.n and not sample.stopped_by_clock:
        read.append("unlisted units taken to run until the last failure (else give --stopped-at)")
    description = f"{counted(sample.n, 'unit')}, {counted(sample.failures, 'failure')}; {plan}"
    return Data(sample.n, sample.failures, sample.plan, description, sample.total_time, loaded.unit, read)


def _from_sample(
    sample: Sample, data: Data, model: str, guess: Guess | None, at: float | None, confidence: float
) -> tuple[Answer, Advice]:
    check: Fit | None = None
    warnings: list[str] = []
    if model == "weibull":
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

    quantity = guess.quantity if guess else "shape" if model == "weibull" else "mean"
    quantity = "scale" if guess and (model, quantity) == ("two-parameter", "mean") else quantity
    advice = advise(sample, model, guess, at, fit, quantity) if guess else classical(fit, quantity, NO_GUESS)
    if model == "weibull" and (shape := advice.recommended.value):
        scale = WeibullFit(sample, confidence).scale_given(shape) if advice.estimates else fit.scale
        advice = replace(advice, recommended=replace(advice.recommended, scale=scale))
    answer = _answer(data, model, at, fit, guess, quantity, advice, warnings)
    return replace(answer, weibull_check=check), advice


def _from_stages(
    stages: staged.Stages, guess: Guess | None, at: float | None, confidence: float
) -> tuple[Answer, Advice]:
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
    answer = _answer(stages.data(), "exponential", at, fit, guess, guess.quantity, advice, warnings)
    return replace(answer, second_stage=decision), advice


def _answer(
    data: Data,
    model: str,
    at: float | None,
    fit: Fit,
    guess: Guess | None,
    quantity: str,
    advice: Advice,
    warnings: list[str],
) -> Answer:
    used, doubts = judge_guess(guess, fit, quantity, advice) if guess else (None, [])
    return Answer(
        data,
        model,
        at,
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
