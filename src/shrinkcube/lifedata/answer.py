"""`estimate`: check what is asked, read the data, and answer."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

# First, because it takes a fifth longer to import from the end of a long chain of modules.
import scipy.optimize  # noqa: F401

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata.advice.problems import NoRiskError
from shrinkcube.lifedata.advice.recommendation import Advice
from shrinkcube.lifedata.advice.two_stage import checked_stages
from shrinkcube.lifedata.analysis import Answer, Question, analyse_records, analyse_stages
from shrinkcube.lifedata.arguments import checked_image, number, positive, whole
from shrinkcube.lifedata.fits.exponential import GREATEST_SHAPE, LEAST_SHAPE, Exponential, KnownShape
from shrinkcube.lifedata.fits.model import Asked, Model
from shrinkcube.lifedata.fits.two_parameter import TwoParameter
from shrinkcube.lifedata.fits.weibull import Weibull
from shrinkcube.lifedata.groups import compare
from shrinkcube.lifedata.guess import Guess, checked_guess
from shrinkcube.lifedata.reading.load import LoadedData, load_file, load_frame, load_sequences
from shrinkcube.lifedata.reading.options import flag
from shrinkcube.lifedata.sample import MAX_UNITS

# A guess implies the first model that can use it.
MODELS: dict[str, type[Model]] = {kind.name: kind for kind in (Exponential, TwoParameter, Weibull)}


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
    shape: float | None = None,
    guess_scale: float | None = None,
    layout: str | None = None,
    start_column: str | int | None = None,
    survivor_column: str | int | None = None,
    system_column: str | int | None = None,
    time_unit_column: str | int | None = None,
    failure_mode: object = None,
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    by: str | int | None = None,
    as_of: str | date | None = None,
    date_order: str | None = None,
    probability_plot: str | os.PathLike[str] | None = None,
    entry_column: str | int | None = None,
    b_life: float | None = None,
    one_sided: bool = False,
    pool: bool = False,
    failed_by: object = None,
) -> Any:
    """Estimate from life-test data, and say whether shrinking toward a guess is worth it.

    This is the command ``shrinkcube estimate``. Each keyword but ``counts`` is one of its flags, and messages
    name it so: ``guess_mean`` as ``--guess-mean``. Without a guess, it gives maximum likelihood estimates and
    confidence intervals. With one, it adds shrinkage estimates and their risks for this test, and recommends one.

    Give at most one ``guess_...`` argument. The arguments from ``layout`` on say how to read a table, and are
    needed only where the table leaves that open. A column is named by its heading, or by its number from 1. Each
    ``..._column`` but ``time_column`` also takes ``"none"``, to say that the table has no such column.

    Parameters
    ----------
    data : str, path, pandas.DataFrame or sequence of float, optional
        A file of life data (CSV, TSV, spaced columns or ``.xlsx``), such a table, or the times themselves. It is
        needed unless ``first_stage`` is given.
    states : sequence, optional
        With a sequence of times: whether each is a failure (1, True or ``"F"``) or the age of a survivor (0,
        False or ``"S"``). By default all are failures.
    counts : sequence of int, optional
        With a sequence of times: how many units share each. The default is one.
    guess_mean : float, optional
        The guessed mean life. In the two-parameter model, the mean life beyond the guarantee time.
    guess_rate : float, optional
        The guessed failure rate, in failures per unit of time.
    guess_reliability : float, optional
        The guessed chance of surviving to the time ``at``, which it needs.
    guess_shape : pair of float, optional
        A guessed interval ``(low, high)`` for the Weibull shape.
    guess_scale : float, optional
        The guessed Weibull scale. It needs ``shape``.
    at : float, optional
        A mission time, at which the reliability is estimated too.
    b_life : float, optional
        A percentage. The age by which so many units have failed is estimated too: 10 gives the B10 life.
    one_sided : bool, default False
        Give lower bounds in place of intervals, and for a rate an upper one.
    within : float, optional
        A factor from 1 to 1e6: you vouch that the truth is from ``guess / within`` to ``guess * within``. The
        estimate of least worst error over that range is then recommended. By default no range is relied on: the
        ``safe`` estimate is recommended where there is one, and otherwise one that ignores the guess.
    min_gain : float, optional
        The least gain that the ``safe`` estimate must keep however wrong the guess is, at least 0.1. A gain is the
        baseline's mean squared error divided by the estimator's. The default is 1: never worse than the baseline.
    model : {"exponential", "two-parameter", "weibull"}, optional
        The law of the lives. The two-parameter exponential has a guarantee time, before which nothing fails. The
        default is ``"weibull"`` with ``guess_shape`` or ``shape``, and otherwise ``"exponential"``.
    shape : float, optional
        Fit a Weibull whose shape is known to be this, from 0.1 to 50.
    units : int, optional
        How many units were on test, when only the failures are listed. The rest are added as survivors. By
        default the data list every unit.
    stopped_at : float, optional
        The time at which a clock ended the test. By default, units that are not listed ran until the last failure.
    confidence : float, default 0.95
        The level of the confidence intervals, from 0.5 to 0.9999.
    first_stage : (int, float, int), optional
        In place of ``data``: the units, time and failures of the first stage of a two-stage test, in which failed
        units are replaced.
    second_stage : (int, float), optional
        The units and time of the planned second stage. By default they are those of the first.
    second_failures : int, optional
        The failures in the second stage. Leave it out until that stage has been run.
    plot : str or path, optional
        A ``.png``, ``.pdf`` or ``.svg`` file in which to draw each estimator's error and gain against the truth.
        It needs a guess. With ``pool``, it shows each group's own and pooled rate.
    probability_plot : str or path, optional
        Such a file, in which to draw the data and the fits on Weibull probability paper.
    where : str, list of str or dict, optional
        Use only the rows that match: ``"Supplier=North"``, a list of such texts, or a dict from a column to a
        value or a list of values. By default all rows are used.
    by : str or int, optional
        A column of up to 50 groups, each of which gets its own answer. By default the rows are one sample.
    pool : bool, default False
        With ``by``: shrink each group's failure rate toward the others'. There may be up to 20,000 groups.
    failure_mode : str or list, optional
        The failure mode or modes to fit. Units that failed otherwise count as survivors. By default every mode
        counts as a failure.
    layout : str, optional
        The kind of table: ``"lives"``, ``"intervals"``, ``"meter"``, ``"life-table"``, ``"inspections"``,
        ``"side-by-side"``, ``"repairs"`` or ``"exposures"``.
    failed : str, number or list, optional
        The state or states that mean a failure.
    failed_by : str, number or list, optional
        The state or states that mean that the unit had failed by the time given, or ``"none"``.
    time_column : str or int, optional
        The column of the lives, or of their ends.
    start_column : str or int, optional
        The column of start dates, first meter readings or lower ends of intervals.
    entry_column : str or int, optional
        For late entry, the column of the ages or dates from which the units were watched.
    status_column : str or int, optional
        The column that tells failures from survivors.
    count_column : str or int, optional
        The column of the number of units in each row.
    survivor_column : str or int, optional
        The column of the survivors' own counts or times.
    system_column : str or int, optional
        In repair histories, the column that names the systems.
    time_unit_column : str or int, optional
        The column of each row's unit of time.
    as_of : str or datetime.date, optional
        The date on which the units that are still running were last seen.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    sheet : str, optional
        The worksheet to read, where several hold numbers.

    Returns
    -------
    Answer or Comparison
        ``str(answer)`` is the text that the command prints, and ``answer.to_dict()`` is its JSON. The attributes
        are the keys of the JSON:

        ``data``
            What was read: the units ``n``, the ``failures``, the censoring ``plan``, ``total_time`` and more.
        ``model``, ``at``
            As asked for or implied.
        ``mle``
            The maximum likelihood estimates, such as ``mean`` and ``rate``, with their ``intervals``.
        ``weibull_check``
            The Weibull fit by which the exponential model was judged, or None.
        ``guess``
            The guess, its ``truth_range``, and whether it is ``contradicted`` by the data; or None.
        ``estimates``
            A list with each estimator's ``name``, ``value``, ``constants``, ``risk`` and more.
        ``recommended``
            The ``name`` and ``value`` of the recommended estimate, whether it does ``shrink``, the ``verdict``
            and its ``reason``, and the ``reliability`` and ``b_life`` that follow from it.
        ``demonstration``
            With ``guess_mean``, the ``verdict`` on whether the data demonstrate that life; otherwise None.
        ``second_stage``
            For a two-stage test, whether the second stage is ``needed``; otherwise None.
        ``warnings``, ``withheld``, ``notes``
            Lists of sentences. These warnings are not issued as Python warnings, so read them.

        With ``by``, the result has ``by``; ``groups``, a dict with such an answer for each group; ``unanswered``,
        a dict with the reason for each group that has no estimate; and the ``warnings`` that hold for all. With
        ``pool`` it has ``pooled`` too, in which ``groups[NAME].rate`` is a group's shrunken rate.

    Raises
    ------
    UsageError
        If an argument is wrong, the table can be read in more than one way, or the data have no estimate.

    See Also
    --------
    plan : Find how many failures a test needs.

    Examples
    --------
    Ten units were tested until four had failed. The total time on test is 2,050 + 6 × 980 = 7,930 hours, and the
    maximum likelihood estimate of the mean life is a quarter of that. An earlier design lasted 1,500 hours, and
    this one is trusted to be within a factor of 1.5 of it:

    >>> from shrinkcube import estimate
    >>> answer = estimate([120, 340, 610, 980], units=10, guess_mean=1500, within=1.5)
    >>> answer.data.plan, answer.mle.mean
    ('type-II', 1982.5)
    >>> answer.recommended.name, round(answer.recommended.value), answer.recommended.shrink
    ('minimax', 1701, True)
    """
    at = None if at is None else positive(at, "--at")
    confidence = number(confidence, "--confidence", 0.5, 0.9999, "from 0.5 to 0.9999, such as 0.9")
    guess = checked_guess(
        guess_mean, guess_rate, guess_reliability, guess_shape, at, within, min_gain, guess_scale
    )
    if shape is not None:
        shape = number(
            shape, "--shape", LEAST_SHAPE, GREATEST_SHAPE, f"from {LEAST_SHAPE:g} to {GREATEST_SHAPE:g}"
        )
        guess = guess and replace(guess, shape=shape)
    if b_life is not None:
        b_life = number(b_life, "--b-life", 1e-9, 100 - 1e-9, "a percentage between 0 and 100, such as 10")
    question = Question(
        _checked_model(model, guess, shape),
        guess,
        Asked(at, b_life, bool(one_sided)),
        confidence,
        () if shape is None else (shape,),
        None if units is None else whole(units, "--units", 1, MAX_UNITS),
        None if stopped_at is None else positive(stopped_at, "--stopped-at"),
    )
    tradeoff_image = checked_image(plot, "--plot")
    probability_image = checked_image(probability_plot, "--probability-plot")
    if pool:
        if by is None:
            raise UsageError("--pool shrinks groups toward each other. Name their column with --by.")
        unused: dict[str, object] = {f"guess_{guess.quantity}": guess} if guess else {}
        unused |= {"at": at, "b_life": b_life, "one_sided": one_sided or None, "shape": shape}
        unused["model"] = None if question.model is Exponential else model
        _refuse(unused, "does not apply to --pool, which shrinks constant failure rates toward each other")
    elif tradeoff_image and guess is None:
        raise UsageError("--plot draws what a guess gains and loses. Give one, such as --guess-mean 1000.")
    if tradeoff_image and probability_image and tradeoff_image.resolve() == probability_image.resolve():
        raise UsageError("--plot and --probability-plot name the same file. Give each its own.")
    if isinstance(where, Mapping):
        where = [f"{column}={value}" for column, values in where.items() for value in _texts(values)]
    single = {
        "layout": layout, "time_column": time_column, "start_column": start_column,
        "status_column": status_column, "count_column": count_column, "survivor_column": survivor_column,
        "system_column": system_column, "by": by, "as_of": as_of, "date_order": date_order,
        "time_unit_column": time_unit_column, "entry_column": entry_column, "decimal": decimal, "sheet": sheet,
    }  # fmt: skip
    repeated = {"failed": failed, "failed_by": failed_by, "failure_mode": failure_mode, "where": where}
    reading: dict[str, Any] = {name: str(value) for name, value in single.items() if value is not None}
    reading |= {name: _texts(value) for name, value in repeated.items() if _texts(value)}

    if first_stage is not None:
        of_samples = {"units": units, "stopped_at": stopped_at, "probability_plot": probability_plot}
        _refuse(reading | of_samples, "does not apply to --first-stage, which takes counts")
        if data is not None or states is not None or counts is not None:
            raise UsageError("give either a data file or --first-stage, not both.")
        if question.model is not Exponential:
            raise UsageError(
                "the two-stage plan is for the exponential model. Guess a mean, rate or reliability."
            )
        stages = checked_stages(first_stage, second_stage, second_failures)
        answer, advice = analyse_stages(stages, question)
    else:
        _refuse({"second_stage": second_stage, "second_failures": second_failures}, "needs --first-stage")
        if by is not None:
            _refuse(
                {"units": units, "plot": None if pool else plot},
                "is for one group. Pick it with --where in place of --by",
            )
        loaded = _load(data, states, counts, reading)
        if by is not None:
            comparison, models = compare(loaded, question, bool(pool))
            groups = {name: (fitted, comparison.groups[name]) for name, fitted in models.items()}
            comparison.warnings.extend(_draw_probability(groups, probability_image))
            if comparison.pooled and tradeoff_image:
                from shrinkcube.lifedata.output.pooled_plot import draw

                draw(comparison.pooled, tradeoff_image)
            return comparison
        answer, advice, fitted = analyse_records(loaded.records, loaded, question)
        answer.warnings.extend(_draw_probability({"": (fitted, answer)}, probability_image))
    answer.warnings.extend(_draw_tradeoff(answer, advice, tradeoff_image))
    return answer


def _texts(given: object) -> list[str]:
    """The values of a flag that may be repeated."""
    values = given if isinstance(given, list | tuple | set) else [given]
    return [str(value) for value in values if value is not None]


def _load(
    data: Any, states: Iterable[object] | None, counts: Iterable[object] | None, flags: dict[str, Any]
) -> LoadedData:
    if data is None:
        raise UsageError("give a FILE of failure times, or a two-stage test with --first-stage.")
    is_file, is_frame = isinstance(data, str | os.PathLike), hasattr(data, "itertuples")
    if not (is_file or is_frame):
        for_sequences = ("failed", "failed_by", "failure_mode", "decimal", "layout")
        for_tables = {name: value for name, value in flags.items() if name not in for_sequences}
        _refuse(for_tables, "applies to a file, not to a sequence of times")
        return load_sequences(data, states, counts, **flags)
    if states is not None or counts is not None:
        raise UsageError("states and counts go with a sequence of times; a table has its own columns.")
    if is_file:
        return load_file(Path(data), **flags)
    _refuse({"sheet": flags.get("sheet")}, "applies to a workbook, not to a data frame")
    return load_frame(data, **flags)


def _draw_tradeoff(answer: Answer, advice: Advice, image: Path | None) -> list[str]:
    """Draw the trade-off if an image is named. Return a warning if it cannot be drawn."""
    if image is None:
        return []
    if not advice.tradeoff:
        return ["No plot was drawn: it would show the gains that are withheld."]
    from shrinkcube.lifedata.output.tradeoff_plot import draw

    try:
        draw(answer, advice.tradeoff, image)
    except NoRiskError as why:
        return [f"No plot was drawn, because {why}."]
    return []


def _draw_probability(groups: Mapping[str, tuple[Model, Answer]], image: Path | None) -> list[str]:
    if image is None:
        return []
    from shrinkcube.lifedata.output.probability_plot import MOST_GROUPS, draw

    if any(model.sample.systems for model, _ in groups.values()):
        return ["No probability plot was drawn: it shows lives from new, and these are repair histories."]
    if not 0 < len(groups) <= MOST_GROUPS:
        return [
            f"No probability plot was drawn: it holds up to {MOST_GROUPS} groups. Pick some with --where."
        ]
    draw(dict(groups), image)
    return []


def _refuse(arguments: Mapping[str, object], why: str) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise UsageError(f"{flag(name)} {why}.")


def _checked_model(model: str | None, guess: Guess | None, shape: float | None) -> type[Model]:
    if shape is not None:
        if model is not None and str(model).lower() != KnownShape.name:
            raise UsageError(f"--shape makes the model a Weibull. Drop --model {model}, or --shape.")
        if guess and guess.quantity not in KnownShape.guesses:
            raise UsageError(
                "with --shape, guess the life: give --guess-scale, --guess-mean or --guess-reliability."
            )
        return KnownShape
    if guess and guess.quantity == "scale":
        raise UsageError("--guess-scale is for a Weibull of known shape. Give --shape B, or --guess-mean.")
    suited = [name for name, kind in MODELS.items() if guess is None or guess.quantity in kind.guesses]
    if model is None:
        return MODELS[suited[0]]
    name = str(model).lower().replace("_", "-")
    if name not in MODELS:
        raise UsageError(unknown_name("--model", model, MODELS))
    if guess and name not in suited:
        takes = " or ".join(f"--guess-{quantity}" for quantity in MODELS[name].guesses)
        raise UsageError(
            f"--model {name} takes {takes}. With --guess-{guess.quantity}, use --model {suited[0]}."
        )
    return MODELS[name]
