"""Each row's age: from a time, from two dates or meter readings, or between two bounds."""

from dataclasses import dataclass, replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import dates, terms
from shrinkcube.lifedata.reading.cells import CellReader, common_unit
from shrinkcube.lifedata.reading.columns import YEAR, Column
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, Layout
from shrinkcube.lifedata.reading.numbers import Numbers
from shrinkcube.lifedata.reading.options import INTERVALS, LIVES, METER, REPAIRS
from shrinkcube.lifedata.reading.states import StateCodes, rows_with
from shrinkcube.lifedata.sample import Flags, Reals
from shrinkcube.text.terminal import quoted

_DAYS_A_YEAR = 365.25
_NO_TIME = "the time is missing. Correct or remove that row."
_LEFT = terms.FOUND_FAILED | {"l"}


@dataclass(frozen=True)
class Ages:
    times: Reals
    after: Reals
    """The age that a failure is known to have passed: `times` where it was seen to happen."""
    failed: Flags
    unit: str
    current: Reals | None = None
    """Each row's age at --as-of."""
    entered: Reals | None = None
    """Each row's age at entry, where that comes from a date."""


@dataclass(frozen=True)
class _States:
    failed: Flags
    left_censored: Flags
    interval_censored: Flags


def read_ages(layout: Layout, cells: CellReader, meaning: StateCodes | None) -> Ages:
    states = None
    if meaning and layout.state:
        column = cells.of(layout.state)
        kinds = [
            rows_with(column, codes) if codes & layout.state.codes else np.zeros(len(column), bool)
            for codes in (meaning.left, meaning.between)
        ]
        states = _States(rows_with(column, meaning.failed), *kinds)
    calendar = (layout.start or layout.time).kind
    if calendar == dates.DATE or (calendar == YEAR and layout.start):
        return _between_dates(layout, cells, states)
    if cells.options.as_of or cells.options.date_order:
        raise UsageError(
            "--as-of and --date-order are for lives that are read from dates. Drop them, or name the dates "
            "with --start-column and --time-column."
        )
    if layout.start is None:
        return _from_one_column(layout, cells, states)

    start = cells.amounts(layout.start, "start", layout.unit, blanks=True)
    end = cells.amounts(layout.time, "time", layout.unit, blanks=True)
    cells.refuse(np.isnan(start.values) & np.isnan(end.values), _NO_TIME)
    unit = common_unit({layout.time: end, layout.start: start})
    if _are_bounds(layout, cells, start.values, end, states):
        return _between_bounds(layout, cells, start.values, end, states, unit)
    lives = end.values - start.values
    cells.refuse(np.isnan(lives), "a reading is missing. For a unit still running, give the present one.")
    cells.refuse(lives < 0, f"the reading in {layout.time} is below that in {layout.start}. Correct it.")
    return Ages(lives, lives, _failed_rows(layout, cells, end.open_ended, states, ends=True), unit)


def _failed_rows(
    layout: Layout, cells: CellReader, survived: Flags, states: _States | None, ends: bool = False
) -> Flags:
    """Which rows are failures. `ends` says that the times are the ends of spans, which may be removals."""
    if states is None:
        if ends and not (layout.time.of_failures or layout.kind in COUNT_LAYOUTS):
            cells.warnings.append(
                f"Every end in {layout.time} counts as a failure: no column says which failed."
            )
        return ~survived
    if (clash := states.failed & survived).any():
        time = cells.of(layout.time)[int(clash.argmax())]
        problem = f"the time {quoted(time)} marks a survivor" if time else "the time is missing"
        cells.refuse(
            clash, f"{problem}, but the state says that it failed. Correct one of them, or check --failed."
        )
    return states.failed


def _from_one_column(layout: Layout, cells: CellReader, states: _States | None) -> Ages:
    ongoing = layout.survivors if layout.kind not in COUNT_LAYOUTS else None
    read = cells.amounts(layout.time, "time", layout.unit, blanks=bool(ongoing))
    if ongoing:
        present, running = cells.amounts(ongoing, "time", layout.unit, blanks=True), np.isnan(read.values)
        cells.refuse(running & np.isnan(present.values), _NO_TIME)
        common_unit({layout.time: read, ongoing: present})
        times = np.where(running, present.values, read.values)
        read = replace(read, values=times, open_ended=read.open_ended | running)
    failed, left = _failed_rows(layout, cells, read.open_ended, states), read.at_most
    if states:
        cells.refuse(
            states.interval_censored,
            "a failure within an interval needs its lower end. Name that with --start-column.",
        )
        cells.refuse(left & ~failed, "the time marks a failure, but the state says that it survived.")
        left = left | states.left_censored
    if layout.kind == INTERVALS and not (left.any() or (layout.state and layout.state.codes & _LEFT)):
        raise UsageError(f"--layout {INTERVALS} needs a column of lower ends. Name it with --start-column.")
    if layout.time.kind == YEAR:
        cells.warnings.append(f"The times in {layout.time} look like calendar years, not lives.")
    return Ages(read.values, np.where(left, 0, read.values), failed, read.unit)


def _are_bounds(
    layout: Layout, cells: CellReader, starts: Reals, end: Numbers, states: _States | None
) -> bool:
    """Whether a start and an end enclose a failure. Otherwise they are meter readings, with the life between."""
    assert layout.start
    words, ends = layout.start.words, end.values
    if layout.kind in (METER, REPAIRS):
        return False
    if layout.kind in (INTERVALS, *COUNT_LAYOUTS) or (words & terms.BOUND and layout.kind != LIVES):
        return True
    late = (starts != 0) & (starts != ends) & ~np.isnan(starts)
    if states and (states.left_censored | states.interval_censored).any():
        return True
    if states and not starts.any():  # R's start, stop and event
        return False
    of_removal = layout.time.words & (terms.END | terms.METER | terms.FAILURES)
    if words & (terms.FITTED | terms.METER) and of_removal:
        return False
    # No life is of length zero, and no meter reading is open.
    point_or_open = np.isnan(starts + ends) | (starts == ends)
    evidence = point_or_open[~states.failed] if states and not states.failed.all() else point_or_open
    like_bounds = evidence.all() or (not states and (point_or_open.any() or layout.count))
    if like_bounds and not words & (terms.FITTED | terms.LATE_ENTRY):
        return True
    row = int((late if late.any() else ~point_or_open).argmax())
    raise UsageError(
        f"{cells.rows.where(row)} spans {starts[row]:g} to {ends[row]:g}, in {layout.start} and {layout.time}. "
        f"If the failure came between these ages, give --layout {INTERVALS}. If they are meter readings at "
        f"fitting and removal, give --layout {METER}. If the unit was watched only from the first age, give "
        f"--entry-column {layout.start.argument}. If it was watched from new, give --start-column none."
    )


def _between_bounds(
    layout: Layout, cells: CellReader, starts: Reals, end: Numbers, states: _States | None, unit: str
) -> Ages:
    assert layout.start
    endless, after = np.isnan(end.values), np.nan_to_num(starts)
    times = np.where(endless, starts, end.values)
    cells.refuse(after > times, f"the age in {layout.start} is above that in {layout.time}. Correct it.")
    if states is None:
        return Ages(times, np.where(end.open_ended, times, after), ~endless & ~end.open_ended, unit)
    failed = _failed_rows(layout, cells, end.open_ended | (endless & ~states.left_censored), states)
    if not layout.start.words & {"inspected", "inspection"}:  # there a survivor's time is its end
        cells.refuse(
            ~failed & (after > 0) & (after < times),
            "a survivor has two different times. Give the age at which it was last seen in both columns.",
        )
    if layout.state and layout.state.role != "mode" and not cells.options.failed_by:
        plain = rows_with(cells.of(layout.state), terms.FAILED | terms.TRUE | {"1", "e"})
        cells.refuse(
            failed & (after == times) & ~plain & ~states.left_censored,
            "the ends are equal, and by such a state some files mean that the unit had failed by then. If so, give "
            "that state to --failed-by VALUE. If all such times are exact, give --failed-by none.",
        )
    after = np.where(states.left_censored & (after == times), 0, after)
    return Ages(times, np.where(failed, after, times), failed, unit)


def _between_dates(layout: Layout, cells: CellReader, states: _States | None) -> Ages:
    options, years = cells.options, (layout.start or layout.time).kind == YEAR
    entry = layout.entry if layout.entry and not layout.entry.is_amount else None
    columns = [column for column in (layout.start, layout.time, layout.survivors, entry) if column]
    typed = [cell for column in columns for cell in column.cells] + [options.as_of or ""]
    order = options.date_order or dates.date_order(typed, " ".join(column.name for column in columns))

    def read(column: Column) -> Reals:
        if years:
            return cells.amounts(column, "year", blanks=True).values
        days = dates.parse_dates(cells.of(column), order, cells.rows.where, bool(options.as_of))
        if hour := layout.hours.get(column):
            days += np.nan_to_num(cells.amounts(hour, "time of day", blanks=True).values) / 24
        return days

    ends = read(layout.time)
    running = np.isnan(ends)
    if layout.survivors:
        ends = np.where(running, read(layout.survivors), ends)
    failed = _failed_rows(layout, cells, running, states, ends=bool(layout.start))
    as_of = None
    if options.as_of:
        as_of = dates.parse_dates([options.as_of], order, lambda _: "--as-of", True)[0]
        as_of = np.floor(1970 + (as_of + 1) / _DAYS_A_YEAR) if years else as_of
        if np.isnan(as_of):
            raise UsageError(f"--as-of takes a date, such as 2024-01-31, not {options.as_of!r}.")
        cells.refuse(np.floor(ends) > as_of, f"the date is after --as-of {options.as_of}. Correct one.")
        cells.notes.append(f"units still running are taken at {options.as_of}")
    else:
        cells.refuse(
            np.isnan(ends),
            f"{layout.time} is blank, as for a unit still running. Give the date on which such units were last "
            "seen with --as-of DATE.",
        )
    ends = np.where(np.isnan(ends), as_of or 0, ends)
    if layout.start:
        starts = read(layout.start)
        cells.refuse(np.isnan(starts), f"the date in {layout.start} is missing. Correct or remove that row.")
        cells.refuse(ends < starts, f"the life ends before the date in {layout.start}. Check it and --as-of.")
    else:  # a log of failures alone: each system's clock starts at its first entry
        systems = cells.labels(layout.system)
        first = np.full(systems.max() + 1, np.inf)
        np.minimum.at(first, systems, ends)
        starts = first[systems]
        earliest = np.lexsort((ends, systems))[np.r_[0, np.cumsum(np.bincount(systems))[:-1]]]
        failed[earliest] = False
        cells.notes.append("time counts from each system's first entry, which is not counted as a failure")
    lives, unit = np.round(ends - starts, 9), "years" if years else "days"
    if not years and lives.max() > max(30 * _DAYS_A_YEAR, 10 * np.median(lives)):
        place, span = cells.rows.where(int(lives.argmax())), lives.max() / _DAYS_A_YEAR
        cells.warnings.append(f"{place} spans {span:.0f} years, far more than most. Check its dates.")
    entered = np.maximum(read(entry) - starts, 0).round(9) if entry else None
    return Ages(lives, lives, failed, unit, None if as_of is None else as_of - starts, entered)
