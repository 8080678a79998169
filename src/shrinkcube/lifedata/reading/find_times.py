"""Which column holds the times, and which, if any, the starts from which they count."""

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.columns import EMPTY, TEXT, YEAR, Column, join_columns
from shrinkcube.lifedata.reading.dates import DATE
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import INTERVALS, LIVES, METER, REPAIRS, Options


def find_times(layout: Layout, options: Options) -> None:
    if options.time_column is None:
        candidates = _ends(layout, options) or _headed_lives(layout) or _other_times(layout)
        if not layout.take("time", candidates, "the times"):
            raise UsageError(_why_no_times(layout))
    time = layout.time
    dated = time.kind == DATE or (time.kind == EMPTY and "date" in time.words)
    needed = dated or layout.kind in (INTERVALS, METER)
    possible = options.time_column is None and layout.kind != LIVES and not time.words & terms.LIFE
    if options.start_column is None and (needed or possible):
        starts = [start for start in _starts(layout) if _could_span(start, time)]
        layout.take("start", starts, "the starts")
    if layout.start is None and (layout.kind == METER or (dated and layout.kind != REPAIRS)):
        raise UsageError(
            f"{time} says when lives ended, but no column says when they began. Name one with "
            f"--start-column. If the rows are successive failures of repaired systems, give --layout {REPAIRS}."
        )


def _starts(layout: Layout) -> list[Column]:
    def is_start(column: Column) -> bool:
        if column.kind in (DATE, YEAR):
            return bool(column.words & (terms.START - terms.BOUND - {"on"})) and not column.of_failures
        counts_units = column.words == {"inspected"} and column.is_whole and "0" not in column.codes
        return column.role == "start" and column.kind != TEXT and not counts_units

    return layout.among(is_start)


def _could_span(start: Column, end: Column) -> bool:
    """Whether two columns could be the ends of one span. One may be blank, as when every unit survived."""
    if start.kind == EMPTY:
        return end.role == "end"
    return end is not start and end.kind in (start.kind, EMPTY)


def _is_life(column: Column) -> bool:
    return column.role == "time" and column.is_amount and not column.words & terms.NOT_LIFE


def _ends(layout: Layout, options: Options) -> list[Column]:
    """The columns that end a span whose start is known. A column of lives outranks all spans but bounds."""
    if options.start_column and not layout.start:
        return []
    of_ends = terms.END - {"to"} | terms.METER
    lives = layout.among(lambda column: _is_life(column) and not column.words & of_ends)
    for start in [layout.start] if layout.start else _starts(layout):
        alike = [column for column in layout.unused if _could_span(start, column)]
        if start.kind in (DATE, YEAR):
            alike = [column for column in alike if column.kind != EMPTY or column.words & terms.CALENDAR]
            ends = [column for column in alike if column.of_failures]
            ends = ends or [column for column in alike if column.words & (terms.END | terms.LAST_SEEN)]
            ends = ends or (alike if start is layout.start else [])
        else:
            ends = [column for column in alike if column.role in ("end", "time") and column not in lives]
            ends = [column for column in ends if not column.words & terms.NOT_LIFE]
        asked = start is layout.start or options.as_of or layout.kind in (METER, INTERVALS)
        if ends and (asked or not lives or start.words & terms.BOUND):
            return ends
        if ends and not any(column.words <= terms.PLAIN_TIME | terms.FAILURES for column in lives):
            raise UsageError(
                f"the lives could be in {lives[0]}, or run from {start} to {ends[0]}. Give --time-column "
                f"{lives[0].argument}, or --start-column {start.argument}."
            )
    return []


def _unexplained(layout: Layout) -> list[Column]:
    """The columns of numbers that have no role by their headings, and are neither codes nor row numbers."""
    numbers = layout.among(lambda column: column.role is None and column.is_amount and not column.is_coded)
    numbers = [column for column in numbers if not (column.of_survivors or column.of_failures)]
    return [column for column in numbers if not (column.of_units_at_risk or column.numbers_the_rows)]


def _failure_amounts(columns: list[Column]) -> list[Column]:
    """The columns that hold the times of failures, or their numbers."""
    return [column for column in columns if column.of_failures and column.is_amount and not column.is_coded]


def _headed_lives(layout: Layout) -> list[Column]:
    headed = layout.among(_is_life)
    headed = [column for column in headed if not column.of_survivors] or headed
    # Beside failure times with blanks, a column such as `Current hours` holds the survivors' ages.
    if any(column.of_failures and column.codes & terms.MISSING for column in headed):
        headed = [column for column in headed if column.of_failures or not column.words & terms.LAST_SEEN]
    # Beside a column headed time or life, these describe the unit.
    vague = [column for column in headed if column.words <= {"age", "year", "month", "week", "day", "period"}]
    plain = [column for column in headed if column not in vague]
    if len(plain) == 1 and plain[0].words & (terms.LIFE | {"time"}):
        return plain
    if len(headed) == 1 and (vague or not headed[0].words <= terms.PLAIN_TIME | terms.FAILURES):
        # A heading that may mean something else does not outrank one that is not understood.
        rivals = [column for column in _unexplained(layout) if not column.repeats]
        if vague:
            rivals += layout.among(lambda column: column.role in ("time", "end") and column.is_amount)
        if not (vague and layout.among(lambda column: column.of_survivors or column.of_units_at_risk)):
            rivals += _failure_amounts(layout.unused)
        return list(dict.fromkeys(headed + [column for column in rivals if not column.numbers_the_rows]))
    return headed


def _other_times(layout: Layout) -> list[Column]:
    """The columns that could hold times when no heading names lives: those not known to be something else."""
    dates = layout.among(lambda column: column.kind == DATE)
    if dates[1:]:
        return []
    dates = [column for column in dates if column not in _starts(layout)]
    if any(column.of_failures or column.words & (terms.START | terms.END) for column in dates):
        return dates
    timed = layout.among(lambda column: column.role in ("time", "end") and column.kind not in (YEAR, DATE))
    amounts = layout.among(lambda column: column.is_amount and not column.words & terms.NEVER_LIFE)
    unnamed = [column for column in amounts if column.role is None and not column.of_survivors]
    likely = [column for column in timed if column.is_amount] + _unexplained(layout)
    if failures := _failure_amounts(amounts):
        likely += failures + [column for column in unnamed if column.name and not column.is_coded]
    if likely:
        return list(dict.fromkeys(likely))
    if len(layout.unused) > 1:
        amounts = [column for column in amounts if column.role not in ("count", "start")]
        amounts = [column for column in amounts if not (column.role == "label" and column.is_whole)]
        amounts = [column for column in amounts if not column.is_coded] or unnamed
    # A column of times that cannot be read is taken too, so that its first fault is named.
    return timed or dates or (amounts if len(amounts) == 1 or amounts == unnamed else [])


def _why_no_times(layout: Layout) -> str:
    dates = layout.among(lambda column: column.kind in (DATE, YEAR))
    if dates[1:]:
        return (
            f"the dates in {join_columns(dates)} do not say when lives began and ended. Name the start with "
            "--start-column and the end with --time-column, or a column of lives with --time-column alone."
        )
    if dates:
        return (
            f"{dates[0]} holds calendar {dates[0].kind}s, which are not lives. A life needs a start and an "
            "end: add a column that says when each unit failed or was last seen, headed End."
        )
    numbers = layout.among(lambda column: column.is_amount)
    others = f": the numbers in {join_columns(numbers)} are headed as something else" if numbers else ""
    return f"no column holds lives{others}. If one does, name it with --time-column."
