"""From a table whose columns have their roles to the units' ages, outcomes and numbers."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.ages import Ages, read_ages
from shrinkcube.lifedata.reading.cells import CellReader, common_unit
from shrinkcube.lifedata.reading.columns import code, join_quoted
from shrinkcube.lifedata.reading.layout import COUNT_LAYOUTS, Layout
from shrinkcube.lifedata.reading.options import EXPOSURES, INSPECTIONS, INTERVALS, SIDE_BY_SIDE
from shrinkcube.lifedata.reading.states import StateCodes, read_states, rows_with
from shrinkcube.lifedata.reading.terms import BOUND, MISSING, SURVIVED
from shrinkcube.lifedata.sample import Flags, Reals, Records


@dataclass
class TableRecords:
    records: Records
    unit: str
    all_failed: Flags
    """Which records are failures of any mode."""


def read_records(layout: Layout, cells: CellReader) -> TableRecords:
    rows, options = cells.rows, cells.options
    if layout.kind == SIDE_BY_SIDE:
        return _side_by_side(layout, cells)
    meaning = None
    if layout.state:
        bounded = layout.kind == INTERVALS or bool(layout.start and layout.start.words & BOUND)
        try:
            meaning = read_states(layout.state, rows, options, bounded)
        except UsageError:
            if layout.mode is not layout.state or options.failed or not options.failure_mode:
                raise
            # Where modes and states share a column, every other entry is a survivor, whatever it may mean.
            chosen = set(map(code, options.failure_mode))
            meaning = StateCodes(chosen, set(map(code, set(layout.state.cells))) - chosen)
    ages = read_ages(layout, cells, meaning)
    if layout.kind in COUNT_LAYOUTS:
        return _from_counts(layout, cells, ages)

    counts = cells.counts(layout.count) if layout.count else np.ones(len(rows.rows))
    records = cells.records(ages.times, ages.after, ages.failed, counts)
    records = replace(records, observed_until=ages.current, entered=ages.entered)
    parsed = TableRecords(records, ages.unit, ages.failed)
    if options.failure_mode:
        _censor_other_modes(parsed, layout, cells)
    elif layout.state and meaning:
        _note_states(ages.failed, layout, cells, meaning)
    return parsed


def _censor_other_modes(parsed: TableRecords, layout: Layout, cells: CellReader) -> None:
    """Count the failures of the other modes as survivors."""
    assert layout.mode
    names, modes, records = cells.options.failure_mode, cells.of(layout.mode), parsed.records
    chosen = rows_with(modes, map(code, names))
    if (chosen & ~records.failed).any() and set(map(code, names)) & SURVIVED:
        raise UsageError(f"--failure-mode {join_quoted(names)} names survivors, not a way of failing.")
    others = records.failed & ~chosen
    parsed.records = records.failing_only(chosen)
    cells.notes.append(f"only mode {join_quoted(names)} of {layout.mode} counts as a failure")
    if (parsed.records.times < records.times).any():
        cells.warnings.append(
            "Units that failed of other modes are taken as survivors at the last inspection that they passed, "
            "which understates their time on test."
        )
    if (unknown := others & rows_with(modes, MISSING)).any():
        cells.warnings.append(
            f"{unknown.sum():,} of the failures have no mode in {layout.mode}, and count as survivors."
        )


def _note_states(failed: Flags, layout: Layout, cells: CellReader, meaning: StateCodes) -> None:
    """Say which entries were taken as failures, and name the modes if there are several."""
    column = layout.state
    assert column
    for what, rows in (("failed", failed), ("survived", ~failed)):
        if found := set(compress(cells.of(column), rows)):
            cells.notes.append(f"{join_quoted(found)} taken as {what}")
    modes = set(compress(cells.of(layout.mode or column), failed)) - {""}
    if len(modes) > 1 and (layout.mode or meaning.of_modes):
        cells.notes.append(f"the modes {join_quoted(modes)} all count (--failure-mode fits one)")
    if meaning.of_modes and not meaning.survived:
        cells.warnings.append(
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
    blanks = np.isnan(times).reshape(2, -1)
    if (~blanks).all(0).any():  # two lists, and not one unit a row
        for column, blank in zip((layout.time, layout.survivors), blanks, strict=True):
            if (gaps := blank[:-1] & ~blank[1:]).any():
                place = cells.rows.where(int(gaps.argmax()))
                cells.warnings.append(f"{column} has no time in {place}. No unit is counted there.")
    return TableRecords(records, unit, records.failed)


def _from_counts(layout: Layout, cells: CellReader, ages: Ages) -> TableRecords:
    """A record for each row's failures, and one for its survivors."""
    assert layout.count
    failures = cells.counts(layout.count, blanks=True)
    times, after = ages.times, ages.after
    endless = "it counts failures, but its time has no end. Give that end, or count them as survivors."
    cells.refuse(~ages.failed & (failures > 0), endless)
    if layout.kind == EXPOSURES:
        # Only the sums matter, so a system's failures are spread evenly over its time.
        times = times / np.maximum(failures, 1)
        records = cells.records(times, times, failures > 0, np.maximum(failures, 1))
        records = replace(records, systems=np.arange(len(times)), exposure_only=True)
        return TableRecords(records, ages.unit, records.failed)

    if layout.survivors:
        survivors = cells.counts(layout.survivors, blanks=True)
    else:
        survivors = _survivors_from_totals(layout, cells, times, failures)
    if layout.kind == INSPECTIONS:
        after = np.zeros(len(times))
        cells.notes.append("failures taken to come at any time before the inspection")
    elif layout.start is None:
        cells.notes.append("failures and survivors taken at the time of their row")
    else:
        cells.notes.append("survivors taken at the end of their interval")
    failed = np.repeat([True, False], len(times))
    records = cells.records(np.r_[times, times], np.r_[after, times], failed, np.r_[failures, survivors])
    # Several failures in the last period show that it was not a failure that ended the test.
    records = replace(records, stopped_by_clock=bool(failures[times.argmax()] > 1))
    return TableRecords(records, ages.unit, failed)


def _survivors_from_totals(layout: Layout, cells: CellReader, times: Reals, failures: Reals) -> Reals:
    assert layout.total
    totals = cells.counts(layout.total)
    survivors = totals - failures
    if layout.kind != INSPECTIONS:  # those who go on to the group's next row have not left
        index = cells.labels(layout.grouped)
        order = np.lexsort((times, index))
        same = np.diff(index[order]) == 0
        survivors[order[:-1]] -= np.where(same, totals[order[1:]], 0)
    cells.refuse(totals < failures, f"more units failed than there are in {layout.total}. Correct it.")
    cells.refuse(
        survivors < 0,
        f"more units go on in {layout.total} than are left after its failures. If each row is another set of units, "
        f"inspected once, give --layout {INSPECTIONS}. If the rows are of several groups, give --by COLUMN. "
        "Units that enter late need rows of their own, with --entry-column.",
    )
    return survivors
