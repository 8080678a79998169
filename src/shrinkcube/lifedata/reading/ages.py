"""Each row's age: from a time, from two dates or meter readings, or between two bounds."""

from dataclasses import dataclass, field, replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import clock
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.cells import Cells, common_unit
from shrinkcube.lifedata.reading.columns import YEAR, Column
from shrinkcube.lifedata.reading.layout import TALLIES, Layout
from shrinkcube.lifedata.reading.numbers import Numbers, quoted
from shrinkcube.lifedata.reading.options import INTERVALS, LIVES, METER, REPAIRS
from shrinkcube.lifedata.reading.states import Meaning, rows_with
from shrinkcube.lifedata.sample import Flags, Reals

_DAYS_A_YEAR = 365.25
_LEFT = say.FOUND_FAILED | {"l"}


@dataclass(frozen=True)
class Ages:
    times: Reals
    after: Reals
    """The age that a failure is known to have passed: `times` where it was seen to happen."""
    failed: Flags
    unit: str
    account: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    today: Reals | None = None
    """Each row's age at --as-of."""


@dataclass(frozen=True)
class _States:
    failed: Flags
    left: Flags
    between: Flags


def read_ages(layout: Layout, cells: Cells, meaning: Meaning | None) -> Ages:
    assert layout.time
    states = None
    if meaning and layout.state:
        column = cells.of(layout.state)
        kinds = [
            rows_with(column, each) if each & layout.state.codes else np.zeros(len(column), bool)
            for each in (meaning.left, meaning.between)
        ]
        states = _States(rows_with(column, meaning.failed), *kinds)
    calendar = (layout.start or layout.time).kind
    if calendar == clock.DATE or (calendar == YEAR and layout.start):
        return _between_dates(layout, cells, states)
    if cells.options.as_of or cells.options.date_order:
        raise UsageError(
            "--as-of and --date-order are for lives that are read from dates. Drop them, or name the dates "
            "with --start-column and --time-column."
        )
    if layout.start is None:
        return _plain(layout, cells, states)

    start, end = (
        cells.amounts(each, what, layout.unit, blanks=True)
        for each, what in [(layout.start, "start"), (layout.time, "time")]
    )
    cells.refuse(
        np.isnan(start.values) & np.isnan(end.values), "the time is missing. Correct or remove that row."
    )
    unit = common_unit({layout.time: end, layout.start: start})
    if _are_bounds(layout, cells, start.values, end, states):
        return _between_bounds(layout, cells, start.values, end, states, unit)
    cells.refuse(
        np.isnan(start.values + end.values),
        "a reading is missing. For a unit still running, give the present one.",
    )
    cells.refuse(
        end.values < start.values,
        f"the reading in {layout.time} is below that in {layout.start}. Correct it.",
    )
    lives = end.values - start.values
    failed = _outcomes(layout, cells, end.open_ended, states)
    return Ages(lives, lives, failed, unit, warnings=_removals(layout))


def _outcomes(layout: Layout, cells: Cells, survived: Flags, states: _States | None) -> Flags:
    if states is None:
        return ~survived
    assert layout.time
    if (clash := states.failed & survived).any():
        time = cells.of(layout.time)[int(clash.argmax())]
        problem = f"the time {quoted(time)} marks a survivor" if time else "the time is missing"
        cells.refuse(
            clash, f"{problem}, but the state says that it failed. Correct one of them, or check --failed."
        )
    return states.failed


def _removals(layout: Layout) -> list[str]:
    assert layout.time
    if layout.state or layout.time.of_failures or layout.kind in TALLIES:
        return []
    return [f"Every end in {layout.time} counts as a failure, since no column says which units failed."]


def _plain(layout: Layout, cells: Cells, states: _States | None) -> Ages:
    assert layout.time
    ongoing = layout.survivors if layout.kind not in TALLIES else None
    read = cells.amounts(layout.time, "time", layout.unit, blanks=bool(ongoing))
    if ongoing:
        present, running = cells.amounts(ongoing, "time", layout.unit, blanks=True), np.isnan(read.values)
        cells.refuse(running & np.isnan(present.values), "the time is missing. Correct or remove that row.")
        common_unit({layout.time: read, ongoing: present})
        times = np.where(running, present.values, read.values)
        read = replace(read, values=times, open_ended=read.open_ended | running)
    failed, left = _outcomes(layout, cells, read.open_ended, states), read.at_most
    if states:
        cells.refuse(
            states.between, "a failure within an interval needs its lower end. Name that with --start-column."
        )
        cells.refuse(
            left & ~failed, "the time marks a failure, but the state says that it survived. Correct one."
        )
        left = left | states.left
    if layout.kind == INTERVALS and not (left.any() or (layout.state and layout.state.codes & _LEFT)):
        raise UsageError(f"--layout {INTERVALS} needs a column of lower ends. Name it with --start-column.")
    years = f"The times in {layout.time} look like calendar years, not lives."
    warnings = [years] if layout.time.kind == YEAR else []
    return Ages(read.values, np.where(left, 0, read.values), failed, read.unit, warnings=warnings)


def _are_bounds(layout: Layout, cells: Cells, starts: Reals, end: Numbers, states: _States | None) -> bool:
    """Whether a start and an end enclose a failure. Otherwise they are meter readings, with the life between."""
    assert layout.start and layout.time
    words, ends = layout.start.words, end.values
    if layout.kind in (METER, REPAIRS):
        return False
    if layout.kind in (INTERVALS, *TALLIES) or (words & say.BOUND and layout.kind != LIVES):
        return True
    late = (starts != 0) & (starts != ends) & ~np.isnan(starts)
    if words & say.LATE_ENTRY:
        cells.refuse(
            late, "the unit entered the study when it was no longer new. Late entry is not supported."
        )
    if states and (states.left | states.between).any():
        return True
    if states and not starts.any():  # R's start, stop and event
        return False
    if words & (say.FITTED | say.METER) and layout.time.words & (say.END | say.METER | say.FAILURES):
        return False
    # No life is of length zero, and no meter reading is open.
    pointed = np.isnan(starts + ends) | (starts == ends)
    telling = pointed[~states.failed] if states and not states.failed.all() else pointed
    if not words & say.FITTED and (telling.all() or (not states and (pointed.any() or layout.count))):
        return True
    row = int((late if late.any() else ~pointed).argmax())
    raise UsageError(
        f"{cells.rows.where(row)} spans {starts[row]:g} to {ends[row]:g}, in {layout.start} and {layout.time}. "
        f"If the failure came between these ages, give --layout {INTERVALS}. If they are meter readings at "
        f"fitting and removal, give --layout {METER}. If the second is the life and the unit was watched from "
        "new, give --start-column none. Late entry is not supported."
    )


def _between_bounds(
    layout: Layout, cells: Cells, starts: Reals, end: Numbers, states: _States | None, unit: str
) -> Ages:
    assert layout.start and layout.time
    endless, after = np.isnan(end.values), np.nan_to_num(starts)
    times = np.where(endless, starts, end.values)
    cells.refuse(after > times, f"the age in {layout.start} is above that in {layout.time}. Correct it.")
    if states is None:
        return Ages(times, np.where(end.open_ended, times, after), ~endless & ~end.open_ended, unit)
    failed = _outcomes(layout, cells, end.open_ended | (endless & ~states.left), states)
    if not layout.start.words & {"inspected", "inspection"}:  # there a survivor's time is its end
        cells.refuse(
            ~failed & (after > 0) & (after < times),
            "a survivor has two different times. Give the age at which it was last seen in both columns.",
        )
    after = np.where(states.left & (after == times), 0, after)
    return Ages(times, np.where(failed, after, times), failed, unit)


def _between_dates(layout: Layout, cells: Cells, states: _States | None) -> Ages:
    assert layout.time
    options, years = cells.options, (layout.start or layout.time).kind == YEAR
    columns = [each for each in (layout.start, layout.time, layout.survivors) if each]
    typed = [cell for each in columns for cell in each.cells] + [options.as_of or ""]
    order = options.date_order or clock.date_order(typed, " ".join(each.name for each in columns))

    def read(column: Column) -> Reals:
        if years:
            return cells.amounts(column, "year", blanks=True).values
        days = clock.parse_dates(cells.of(column), order, cells.rows.where)
        if hour := layout.hours.get(column):
            days += np.nan_to_num(cells.amounts(hour, "time of day", blanks=True).values) / 24
        return days

    ends = read(layout.time)
    running = np.isnan(ends)
    if layout.survivors:
        ends = np.where(running, read(layout.survivors), ends)
    failed = _outcomes(layout, cells, running, states)
    account, today = [], None
    if options.as_of:
        today = clock.parse_dates([options.as_of], order, lambda _: "--as-of")[0]
        today = np.floor(1970 + (today + 1) / _DAYS_A_YEAR) if years else today
        if np.isnan(today):
            raise UsageError(f"--as-of takes a date, such as 2024-01-31, not {options.as_of!r}.")
        cells.refuse(
            np.floor(ends) > today, f"the date is after --as-of {options.as_of}. Correct one of them."
        )
        account.append(f"units still running are taken at {options.as_of}")
    else:
        cells.refuse(
            np.isnan(ends),
            f"{layout.time} is blank, as for a unit still running. Give the date on which such units were last "
            "seen with --as-of DATE.",
        )
    ends = np.where(np.isnan(ends), today or 0, ends)
    if layout.start:
        starts = read(layout.start)
        cells.refuse(np.isnan(starts), f"the date in {layout.start} is missing. Correct or remove that row.")
        cells.refuse(
            ends < starts, f"the life ends before the date in {layout.start}. Correct it, or check --as-of."
        )
    else:  # a log of failures alone: each system's clock starts at its first entry
        systems = cells.labels(layout.system)
        first = np.full(systems.max() + 1, np.inf)
        np.minimum.at(first, systems, ends)
        starts = first[systems]
        earliest = np.lexsort((ends, systems))[np.r_[0, np.cumsum(np.bincount(systems))[:-1]]]
        failed[earliest] = False
        account.append("time counts from each system's first entry, which is not counted as a failure")
    lives, unit = np.round(ends - starts, 9), "years" if years else "days"
    warnings = _removals(layout) if layout.start else []
    return Ages(lives, lives, failed, unit, account, warnings, None if today is None else today - starts)
