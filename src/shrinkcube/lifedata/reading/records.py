"""From a table whose columns have their roles to the units' ages, outcomes and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.ages import Ages, read_ages
from shrinkcube.lifedata.reading.cells import Cells, common_unit
from shrinkcube.lifedata.reading.columns import Column, code, listed
from shrinkcube.lifedata.reading.layout import TALLIES, Layout
from shrinkcube.lifedata.reading.numbers import quoted
from shrinkcube.lifedata.reading.options import EXPOSURES, INSPECTIONS, INTERVALS, SIDE_BY_SIDE, Options
from shrinkcube.lifedata.reading.states import Meaning, read_states, rows_with
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.reading.vocabulary import BOUND, MISSING, SURVIVED
from shrinkcube.lifedata.sample import Flags, Reals, Records


@dataclass
class Reading:
    """The records of a table, with what the user should be told of them."""

    records: Records
    ages: Ages
    all_failed: Flags
    """Which records are failures of any mode."""
    account: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_records(layout: Layout, rows: SourceTable, options: Options) -> Reading:
    cells = Cells(rows, options)
    if layout.kind == SIDE_BY_SIDE:
        return _side_by_side(layout, cells)
    meaning = None
    if layout.state:
        bounded = layout.kind == INTERVALS or bool(layout.start and layout.start.words & BOUND)
        # Where modes and states share a column, every other entry is a survivor, whatever it may mean.
        named = options.failure_mode if layout.mode is layout.state and not options.failed else ()
        meaning = _named_modes(layout.state, rows, named, bounded) if named else None
        meaning = meaning or read_states(layout.state, rows, options.failed, bounded)
    ages = read_ages(layout, cells, meaning)
    if layout.kind in TALLIES:
        return _tallied(layout, cells, ages)

    counts = cells.counts(layout.count) if layout.count else np.ones(len(rows.rows))
    records = cells.records(ages.times, ages.after, ages.failed, counts)
    reading = Reading(records, ages, ages.failed, [*ages.account], [*ages.warnings])
    if options.failure_mode:
        _keep_modes(reading, layout, cells)
    elif layout.state and meaning:
        _tell_modes(reading, layout, cells, meaning)
    return reading


def _named_modes(column: Column, rows: SourceTable, names: Sequence[str], bounded: bool) -> Meaning:
    try:
        return read_states(column, rows, (), bounded)
    except UsageError:
        chosen = set(map(code, names))
        return Meaning(chosen, set(map(code, set(column.cells))) - chosen)


def _keep_modes(reading: Reading, layout: Layout, cells: Cells) -> None:
    """Count the failures of the other modes as survivors."""
    assert layout.mode
    names, modes, records = cells.options.failure_mode, cells.of(layout.mode), reading.records
    chosen = rows_with(modes, map(code, names))
    if (chosen & ~records.failed).any() and set(map(code, names)) & SURVIVED:
        raise UsageError(f"--failure-mode {listed(names)} names survivors, not a way of failing.")
    others = records.failed & ~chosen
    reading.records = records.failing_only(chosen)
    reading.account.append(f"only mode {listed(names)} of {layout.mode} counts as a failure")
    if (reading.records.times < records.times).any():
        reading.warnings.append(
            "Units that failed of other modes are taken as survivors at the last inspection that they passed, "
            "which understates their time on test."
        )
    if (unknown := others & rows_with(modes, MISSING)).any():
        reading.warnings.append(
            f"{unknown.sum():,} of the failures have no mode in {layout.mode}, and count as survivors."
        )


def _tell_modes(reading: Reading, layout: Layout, cells: Cells, meaning: Meaning) -> None:
    column = layout.state if meaning.of_modes or cells.options.failed else layout.mode
    if column is None:
        return
    failed, entries = reading.records.failed, np.array(cells.of(column), object)
    modes, survivors = (set(entries[each]) - {""} for each in (failed, ~failed))
    if cells.options.failed and len(survivors) > 1:
        reading.account.append(f"{listed(survivors)} count as survivors")
    elif not cells.options.failed and (meaning.of_modes or len(modes) > 1):
        text = f"failures are the rows with {listed(modes)} in {column}"
        if meaning.of_modes and survivors:
            text += f", and survivors those with {listed(survivors)}"
        if modes:
            reading.account.append(f"{text} (--failure-mode fits one)" if len(modes) > 1 else text)
    if meaning.of_modes and not meaning.survived:
        reading.warnings.append(
            f"Nothing in {column} names a survivor, so every unit counts as failed. If some did not fail, "
            "give --failed VALUE once for each entry that means a failure."
        )


def _side_by_side(layout: Layout, cells: Cells) -> Reading:
    assert layout.time and layout.survivors
    if layout.start or layout.count:
        raise UsageError(f"--layout {SIDE_BY_SIDE} takes one unit for each time, with no start and no count.")
    parts = [
        cells.amounts(column, "time", layout.unit, blanks=True) for column in (layout.time, layout.survivors)
    ]
    unit = common_unit({layout.time: parts[0], layout.survivors: parts[1]})
    times = np.r_[parts[0].values, parts[1].values]
    failed = np.r_[~parts[0].open_ended, np.zeros(len(parts[1].values), bool)]
    records = cells.records(times, times, failed, np.ones(len(times))).only(~np.isnan(times))
    ages = Ages(records.times, records.times, records.failed, unit)
    reading = Reading(records, ages, records.failed)
    blanks = np.isnan(times).reshape(2, -1)
    if (~blanks).all(0).any():  # two lists, and not one unit a row
        for column, blank in zip((layout.time, layout.survivors), blanks, strict=True):
            if (gaps := blank[:-1] & ~blank[1:]).any():
                place = cells.rows.where(int(gaps.argmax()))
                reading.warnings.append(f"{column} has no time in {place}. No unit is counted there.")
    return reading


def _tallied(layout: Layout, cells: Cells, ages: Ages) -> Reading:
    """A record for each row's failures, and one for its survivors."""
    assert layout.count
    failures = cells.counts(layout.count, blanks=True)
    times, after, account = ages.times, ages.after, [*ages.account]
    if (endless := ~ages.failed & (failures > 0)).any():
        raise UsageError(
            f"{cells.rows.where(int(endless.argmax()))} counts failures, but its time has no end. Give the "
            "time by which they had failed, or count them as survivors."
        )
    if layout.kind == EXPOSURES:
        # Only the sums matter, so a system's failures are spread evenly over its time.
        times = times / np.maximum(failures, 1)
        records = cells.records(times, times, failures > 0, np.maximum(failures, 1))
        return Reading(
            replace(records, systems=np.arange(len(times)), timeless=True), ages, records.failed, account
        )

    if layout.survivors:
        survivors = cells.counts(layout.survivors, blanks=True)
    else:
        assert layout.total
        survivors = _survivors_from_totals(layout, cells, times, failures)
    if layout.kind == INSPECTIONS:
        after = np.zeros(len(times))
        account.append("failures taken to come at any time before the inspection")
    elif layout.start is None:
        account.append("failures and survivors taken at the time of their row")
    else:
        account.append("survivors taken at the end of their interval")
    failed = np.repeat([True, False], len(times))
    records = cells.records(np.r_[times, times], np.r_[after, times], failed, np.r_[failures, survivors])
    # Several failures in the last period show that it was not a failure that ended the test.
    records = replace(records, stopped_by_clock=bool(failures[times.argmax()] > 1))
    return Reading(records, ages, failed, account, [*ages.warnings])


def _survivors_from_totals(layout: Layout, cells: Cells, times: Reals, failures: Reals) -> Reals:
    assert layout.total
    totals = cells.counts(layout.total)
    survivors = totals - failures
    if layout.kind != INSPECTIONS:  # those who go on to the group's next row have not left
        index = cells.labels(layout.grouped)
        order = np.lexsort((times, index))
        same = np.diff(index[order]) == 0
        survivors[order[:-1]] -= np.where(same, totals[order[1:]], 0)
    if (survivors < 0).any():
        row = int((survivors < 0).argmax())
        cure = f"If each row is another set of units, inspected once, give --layout {INSPECTIONS}."
        cure += (
            " If the rows are of several groups, give --by COLUMN. Units that enter late are not supported."
        )
        problem = "more units go on than are left after its failures" if totals[row] >= failures[row] else ""
        raise UsageError(
            f"{cells.rows.where(row)}: of the {quoted(cells.of(layout.total)[row])} units in {layout.total}, "
            + (f"{problem}. {cure}" if problem else f"{failures[row]:g} cannot have failed. Correct it.")
        )
    return survivors
