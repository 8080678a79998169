"""From a table whose columns have their roles to the units' ages, outcomes and numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.ages import Ages, read_ages
from shrinkcube.lifedata.reading.cells import CellReader, common_unit
from shrinkcube.lifedata.reading.columns import Column, code, join_quoted
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, Layout
from shrinkcube.lifedata.reading.options import EXPOSURES, INSPECTIONS, INTERVALS, SIDE_BY_SIDE
from shrinkcube.lifedata.reading.states import StateCodes, read_states, rows_with
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.reading.terms import BOUND, MISSING, SURVIVED
from shrinkcube.lifedata.sample import Flags, Reals, Records
from shrinkcube.text.terminal import quoted


@dataclass
class TableRecords:
    """The records of a table, with what the user should be told of them."""

    records: Records
    ages: Ages
    all_failed: Flags
    """Which records are failures of any mode."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_records(layout: Layout, cells: CellReader) -> TableRecords:
    rows, options = cells.rows, cells.options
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
    if layout.kind in COUNT_LAYOUTS:
        return _from_counts(layout, cells, ages)

    counts = cells.counts(layout.count) if layout.count else np.ones(len(rows.rows))
    records = cells.records(ages.times, ages.after, ages.failed, counts)
    parsed = TableRecords(records, ages, ages.failed, [*ages.notes], [*ages.warnings])
    if options.failure_mode:
        _censor_other_modes(parsed, layout, cells)
    elif layout.state and meaning:
        _note_modes(parsed, layout, cells, meaning)
    return parsed


def _named_modes(column: Column, rows: SourceTable, names: Sequence[str], bounded: bool) -> StateCodes:
    try:
        return read_states(column, rows, (), bounded)
    except UsageError:
        chosen = set(map(code, names))
        return StateCodes(chosen, set(map(code, set(column.cells))) - chosen)


def _censor_other_modes(parsed: TableRecords, layout: Layout, cells: CellReader) -> None:
    """Count the failures of the other modes as survivors."""
    assert layout.mode
    names, modes, records = cells.options.failure_mode, cells.of(layout.mode), parsed.records
    chosen = rows_with(modes, map(code, names))
    if (chosen & ~records.failed).any() and set(map(code, names)) & SURVIVED:
        raise UsageError(f"--failure-mode {join_quoted(names)} names survivors, not a way of failing.")
    others = records.failed & ~chosen
    parsed.records = records.failing_only(chosen)
    parsed.notes.append(f"only mode {join_quoted(names)} of {layout.mode} counts as a failure")
    if (parsed.records.times < records.times).any():
        parsed.warnings.append(
            "Units that failed of other modes are taken as survivors at the last inspection that they passed, "
            "which understates their time on test."
        )
    if (unknown := others & rows_with(modes, MISSING)).any():
        parsed.warnings.append(
            f"{unknown.sum():,} of the failures have no mode in {layout.mode}, and count as survivors."
        )


def _note_modes(parsed: TableRecords, layout: Layout, cells: CellReader, meaning: StateCodes) -> None:
    column = layout.state if meaning.of_modes or cells.options.failed else layout.mode
    if column is None:
        return
    failed, entries = parsed.records.failed, np.array(cells.of(column), object)
    modes, survivors = (set(entries[rows]) - {""} for rows in (failed, ~failed))
    if cells.options.failed and len(survivors) > 1:
        parsed.notes.append(f"{join_quoted(survivors)} count as survivors")
    elif not cells.options.failed and (meaning.of_modes or len(modes) > 1):
        text = f"failures are the rows with {join_quoted(modes)} in {column}"
        if meaning.of_modes and survivors:
            text += f", and survivors those with {join_quoted(survivors)}"
        if modes:
            parsed.notes.append(f"{text} (--failure-mode fits one)" if len(modes) > 1 else text)
    if meaning.of_modes and not meaning.survived:
        parsed.warnings.append(
            f"Nothing in {column} names a survivor, so every unit counts as failed. If some did not fail, "
            "give --failed VALUE once for each entry that means a failure."
        )


def _side_by_side(layout: Layout, cells: CellReader) -> TableRecords:
    assert layout.survivors
    if layout.start or layout.count:
        raise UsageError(f"--layout {SIDE_BY_SIDE} takes one unit for each time, with no start and no count.")
    failures = cells.amounts(layout.time, "time", layout.unit, blanks=True)
    survivors = cells.amounts(layout.survivors, "time", layout.unit, blanks=True)
    unit = common_unit({layout.time: failures, layout.survivors: survivors})
    times = np.r_[failures.values, survivors.values]
    failed = np.r_[~failures.open_ended, np.zeros(len(survivors.values), bool)]
    records = cells.records(times, times, failed, np.ones(len(times))).only(~np.isnan(times))
    ages = Ages(records.times, records.times, records.failed, unit)
    parsed = TableRecords(records, ages, records.failed)
    blanks = np.isnan(times).reshape(2, -1)
    if (~blanks).all(0).any():  # two lists, and not one unit a row
        for column, blank in zip((layout.time, layout.survivors), blanks, strict=True):
            if (gaps := blank[:-1] & ~blank[1:]).any():
                place = cells.rows.where(int(gaps.argmax()))
                parsed.warnings.append(f"{column} has no time in {place}. No unit is counted there.")
    return parsed


def _from_counts(layout: Layout, cells: CellReader, ages: Ages) -> TableRecords:
    """A record for each row's failures, and one for its survivors."""
    assert layout.count
    failures = cells.counts(layout.count, blanks=True)
    times, after, notes = ages.times, ages.after, [*ages.notes]
    if (endless := ~ages.failed & (failures > 0)).any():
        raise UsageError(
            f"{cells.rows.where(int(endless.argmax()))} counts failures, but its time has no end. Give the "
            "time by which they had failed, or count them as survivors."
        )
    if layout.kind == EXPOSURES:
        # Only the sums matter, so a system's failures are spread evenly over its time.
        times = times / np.maximum(failures, 1)
        records = cells.records(times, times, failures > 0, np.maximum(failures, 1))
        records = replace(records, systems=np.arange(len(times)), exposure_only=True)
        return TableRecords(records, ages, records.failed, notes)

    if layout.survivors:
        survivors = cells.counts(layout.survivors, blanks=True)
    else:
        assert layout.total
        survivors = _survivors_from_totals(layout, cells, times, failures)
    if layout.kind == INSPECTIONS:
        after = np.zeros(len(times))
        notes.append("failures taken to come at any time before the inspection")
    elif layout.start is None:
        notes.append("failures and survivors taken at the time of their row")
    else:
        notes.append("survivors taken at the end of their interval")
    failed = np.repeat([True, False], len(times))
    records = cells.records(np.r_[times, times], np.r_[after, times], failed, np.r_[failures, survivors])
    # Several failures in the last period show that it was not a failure that ended the test.
    records = replace(records, stopped_by_clock=bool(failures[times.argmax()] > 1))
    return TableRecords(records, ages, failed, notes, [*ages.warnings])


def _survivors_from_totals(layout: Layout, cells: CellReader, times: Reals, failures: Reals) -> Reals:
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
        place = (
            f"{cells.rows.where(row)}: of the {quoted(cells.of(layout.total)[row])} units in {layout.total}"
        )
        if not totals[row] >= failures[row]:
            raise UsageError(f"{place}, {failures[row]:g} cannot have failed. Correct it.")
        raise UsageError(
            f"{place}, more units go on than are left after its failures. If each row is another set of units, "
            f"inspected once, give --layout {INSPECTIONS}. If the rows are of several groups, give --by COLUMN. "
            "Units that enter late are not supported."
        )
    return survivors
