"""Repair histories: rows that are events in the life of one system, and not lives of their own."""

from dataclasses import replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.cells import CellReader, Labels
from shrinkcube.lifedata.reading.columns import Column
from shrinkcube.lifedata.reading.degradation import refuse_degradation
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import LIVES, NONE, REPAIRS
from shrinkcube.lifedata.reading.records import TableRecords
from shrinkcube.lifedata.reading.states import rows_with
from shrinkcube.lifedata.sample import Flags, Reals

_IF_REPAIRS = f"If the times are the ages at which a system failed and was repaired, give --layout {REPAIRS}"
_IF_LIVES = f"If each row is a life of its own, give --layout {LIVES}."


def find_histories(layout: Layout, parsed: TableRecords, cells: CellReader) -> None:
    """Decide whether the rows are events in the lives of systems, and if so mark each with its system."""
    records = parsed.records
    if layout.state and "start" in layout.state.codes:
        opens = rows_with(cells.of(layout.state), ["start"])
        records = parsed.records = replace(records, opens_watch=opens if records.times[opens].any() else None)
    if layout.kind is None and not layout.entry and (records.after == records.times).all():
        if not (layout.state or layout.start or layout.system) and parsed.all_failed.all():
            refuse_degradation(layout, cells, records.times)
        if not layout.system and cells.options.system_column != NONE:
            layout.take("system", _systems(layout, parsed, cells))
        if layout.system:
            layout.kind = REPAIRS
        else:
            _ask_if_one_system(layout, parsed, cells)
    if layout.kind != REPAIRS:
        if layout.system:
            raise UsageError(f"--system-column is for repair histories. Drop it, or give --layout {REPAIRS}.")
        return
    if layout.system:
        blank = rows_with(cells.of(layout.system), terms.MISSING)
        cells.refuse(blank, f"the system in {layout.system} is missing. Name it on every row.")
    cells.refuse(records.after < records.times, "a repair needs its own time, not an interval.")
    if layout.start and layout.system and layout.start.varies_within(layout.system):
        raise UsageError(f"a system has several starts in {layout.start}. {_IF_LIVES}")
    parsed.records = replace(records, systems=cells.labels(layout.system))


def _systems(layout: Layout, parsed: TableRecords, cells: CellReader) -> list[Column]:
    """The column under which each system has its failures and then one closing row. A near miss raises a question."""
    times, failed = parsed.records.times, parsed.all_failed
    if layout.time.words & (terms.LIFE | {"between"}) and not _has_repair_states(layout):
        return []
    for column in layout.among(lambda column: column.role in ("label", None) and column.repeats):
        units = cells.labels(column)
        # Rows with starts of their own are lives, one after another, even if they name one machine.
        lone = units.max() == 0 and not _has_repair_states(layout)
        if lone or units.max() + 1 == len(units) or (layout.start and layout.start.varies_within(column)):
            continue
        last = np.zeros(units.max() + 1)
        np.maximum.at(last, units, times)
        seen = ~failed & (times > 0)  # a row at age zero opens a history
        early = seen & (times < last[units])
        closed = (np.bincount(units, seen) == 1).all() and not early.any() and failed.any()
        closed = closed and (parsed.records.counts[seen] <= 1).all()
        named = bool(column.words & terms.SYSTEM)
        if (closed and _has_repair_states(layout)) or (
            named and (closed or parsed.records.opens_watch is not None)
        ):
            return [column]
        # In a list sorted by time, units that go on after failing, and also after surviving, are separate lives.
        interleaved = early.any() and (failed & (times < last[units])).any() and (np.diff(times) >= 0).all()
        plausible = closed or (named and _in_order(units, times, failed))
        if column.codes & terms.MISSING or interleaved or not plausible:
            continue
        cause = f"{column} repeats."
        if early.any():
            cause = (
                f"{column} names a unit several times before its end. If this is a log of inspections, keep one "
                "row for each unit: its failure, or its last reading."
            )
        raise UsageError(f"{cause} {_IF_REPAIRS} --system-column {column.argument}. {_IF_LIVES}")
    return []


def _has_repair_states(layout: Layout) -> bool:
    return bool(layout.state and layout.state.codes & {"end", "repair", "repaired"})


def _in_order(units: Labels, times: Reals, failed: Flags) -> bool:
    """Whether each unit's times run one way through the file, as its ages would, and none ends twice."""
    order = np.argsort(units, kind="stable")
    same = np.diff(units[order]) == 0
    steps, survived = np.diff(times[order])[same], ~failed[order]
    twice = (survived[1:] & survived[:-1])[same] & (steps == 0)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and not twice.any())


def _ask_if_one_system(layout: Layout, parsed: TableRecords, cells: CellReader) -> None:
    """Ask whether the rows are one system's history, if the times rise and only the last may be a survivor's."""
    times, failed = parsed.records.times, parsed.all_failed
    if len(times) < 2 or (np.diff(times) < 0).any() or not (failed | (times == 0))[:-1].all():
        return
    labels = layout.among(lambda column: column.role == "label" and column.words & terms.SYSTEM)
    named = {column: set(cells.of(column)) for column in labels}
    if any(len(names) > 1 for names in named.values()):
        return
    if layout.time.words & terms.CUMULATIVE:
        raise UsageError(f"{layout.time} is cumulative. {_IF_REPAIRS}. {_IF_LIVES}")
    if _has_repair_states(layout):
        raise UsageError(f"{layout.state} reads like the history of one system. {_IF_REPAIRS}. {_IF_LIVES}")
    for column, (name,) in named.items():
        doubt = f"{column} names one unit throughout. {_IF_REPAIRS}."
        if any(map(str.isdigit, name)) or column.distinct > 1:  # a number, and so not a kind of unit
            raise UsageError(f"{doubt} {_IF_LIVES}")
        cells.warnings.append(doubt)
