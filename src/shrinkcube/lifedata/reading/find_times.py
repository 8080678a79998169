"""Which column holds the times, and which, if any, the starts from which they count."""

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.clock import DATE
from shrinkcube.lifedata.reading.columns import EMPTY, TEXT, YEAR, Column, both
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import INTERVALS, LIVES, METER, REPAIRS, Options


def find_times(layout: Layout, options: Options) -> None:
    if layout.time is None:
        candidates = _ends(layout, options) or _headed_lives(layout) or _other_times(layout)
        if not layout.take("time", candidates, "the times"):
            raise UsageError(_why_no_times(layout))
    time = layout.time
    assert time
    dated = time.kind == DATE or (time.kind == EMPTY and "date" in time.words)
    needed = dated or layout.kind in (INTERVALS, METER)
    possible = options.time_column is None and layout.kind != LIVES and not time.words & say.LIFE
    if options.start_column is None and (needed or possible):
        layout.take("start", [each for each in _starts(layout) if _match(each, time)], "the starts")
    if layout.start is None and (layout.kind == METER or (dated and layout.kind != REPAIRS)):
        raise UsageError(
            f"{time} says when lives ended, but no column says when they began. Name one with "
            f"--start-column. If the rows are successive failures of repaired systems, give --layout {REPAIRS}."
        )


def _starts(layout: Layout) -> list[Column]:
    def is_start(column: Column) -> bool:
        if column.kind in (DATE, YEAR):
            return bool(column.words & (say.START - say.BOUND - {"on"})) and not column.of_failures
        if column.words == {"inspected"} and layout.among(
            lambda each: each.of_failures and not each.is_coded
        ):
            return False  # so many were inspected, and so many of those had failed
        return column.role == "start" and column.kind != TEXT

    return layout.among(is_start)


def _match(start: Column, end: Column) -> bool:
    """Whether two columns could be the ends of one span. One may be blank, as when every unit survived."""
    if start.kind == EMPTY:
        return end.role == "end"
    return end is not start and end.kind in (start.kind, EMPTY)


def _is_life(column: Column) -> bool:
    return column.role == "time" and column.is_amount and not column.words & say.NOT_LIFE


def _ends(layout: Layout, options: Options) -> list[Column]:
    """The columns that end a span whose start is known. A column of lives outranks all spans but bounds."""
    if options.start_column and not layout.start:
        return []
    lives = layout.among(lambda each: _is_life(each) and not each.words & (say.END - {"to"} | say.METER))
    for start in [layout.start] if layout.start else _starts(layout):
        alike = [each for each in layout.unused if _match(start, each)]
        if start.kind in (DATE, YEAR):
            alike = [each for each in alike if each.kind != EMPTY or each.words & say.CALENDAR]
            ends = [each for each in alike if each.of_failures]
            ends = ends or [each for each in alike if each.words & (say.END | say.LAST_SEEN)]
            ends = ends or alike * (start is layout.start)
        else:
            ends = [each for each in alike if each.role in ("end", "time") and each not in lives]
            ends = [each for each in ends if not each.words & say.NOT_LIFE]
        asked = start is layout.start or options.as_of or layout.kind in (METER, INTERVALS)
        if ends and (asked or not lives or start.words & say.BOUND):
            return ends
        if ends and not any(each.words <= say.PLAIN_TIME | say.FAILURES for each in lives):
            raise UsageError(
                f"the lives could be in {lives[0]}, or run from {start} to {ends[0]}. Give --time-column "
                f"{lives[0].argument}, or --start-column {start.argument}."
            )
    return []


def _unexplained(layout: Layout) -> list[Column]:
    """The columns of numbers that have no role by their headings, and are neither codes nor row numbers."""
    numbers = layout.among(lambda each: each.role is None and each.is_amount and not each.is_coded)
    numbers = [
        each for each in numbers if not (each.of_survivors or each.of_failures or each.of_units_at_risk)
    ]
    return [each for each in numbers if not each.numbers_the_rows]


def _headed_lives(layout: Layout) -> list[Column]:
    headed = layout.among(_is_life)
    headed = [each for each in headed if not each.of_survivors] or headed
    if any(each.of_failures and each.codes & say.MISSING for each in headed):  # the others' present ages
        headed = [each for each in headed if each.of_failures or not each.words & say.LAST_SEEN]
    # Beside a column headed time or life, these describe the unit.
    vague = [each for each in headed if each.words <= {"age", "year", "month", "week", "day", "period"}]
    plain = [each for each in headed if each not in vague]
    if len(plain) == 1 and plain[0].words & (say.LIFE | {"time"}):
        return plain
    if len(headed) == 1 and (vague or not headed[0].words <= say.PLAIN_TIME | say.FAILURES):
        # A heading that may mean something else does not outrank one that is not understood.
        rivals = [each for each in _unexplained(layout) if not each.repeats]
        if vague:
            rivals += layout.among(lambda each: each.role in ("time", "end") and each.is_amount)
        if not (vague and layout.among(lambda each: each.of_survivors or each.of_units_at_risk)):
            rivals += layout.among(lambda each: each.of_failures and each.is_amount and not each.is_coded)
        return list(dict.fromkeys(headed + [each for each in rivals if not each.numbers_the_rows]))
    return headed


def _other_times(layout: Layout) -> list[Column]:
    """Where no heading speaks of lives: the only numbers that are not known to be something else."""
    dates = layout.among(lambda each: each.kind == DATE)
    if dates[1:]:
        return []
    dates = [each for each in dates if each not in _starts(layout)]
    if any(each.of_failures or each.words & (say.START | say.END) for each in dates):
        return dates
    timed = layout.among(lambda each: each.role in ("time", "end") and each.kind not in (YEAR, DATE))
    amounts = layout.among(lambda each: each.is_amount and not each.words & say.NEVER_LIFE)
    unnamed = [each for each in amounts if each.role is None and not each.of_survivors]
    likely = [each for each in timed if each.is_amount] + _unexplained(layout)
    if failures := [each for each in amounts if each.of_failures and not each.is_coded]:  # times, or counts
        likely += failures + [each for each in unnamed if each.name and not each.is_coded]
    if likely:
        return list(dict.fromkeys(likely))
    if len(layout.unused) > 1:
        amounts = [each for each in amounts if each.role not in ("count", "start")]
        amounts = [each for each in amounts if not (each.role == "label" and each.is_whole)]
        amounts = [each for each in amounts if not each.is_coded] or unnamed
    # A column of times that cannot be read is taken too, so that its first fault is named.
    return timed or dates or amounts * (len(amounts) == 1 or amounts == unnamed)


def _why_no_times(layout: Layout) -> str:
    dates = layout.among(lambda each: each.kind in (DATE, YEAR))
    if dates[1:]:
        return (
            f"the dates in {both(dates)} do not say when lives began and ended. Name the start with "
            "--start-column and the end with --time-column, or a column of lives with --time-column alone."
        )
    if dates:
        return (
            f"{dates[0]} holds calendar {dates[0].kind}s, which are not lives. A life needs a start and an "
            "end: add a column that says when each unit failed or was last seen, headed End."
        )
    numbers = layout.among(lambda each: each.is_amount)
    others = f": the numbers in {both(numbers)} are headed as something else" if numbers else ""
    return f"no column holds lives{others}. If one does, name it with --time-column."
