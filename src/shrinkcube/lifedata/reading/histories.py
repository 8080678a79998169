"""Rows that belong to one unit: the repairs of a system, or repeated readings, which are not lives."""

from dataclasses import replace

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import vocabulary as say
from shrinkcube.lifedata.reading.cells import Cells, Labels
from shrinkcube.lifedata.reading.clock import NUMBER
from shrinkcube.lifedata.reading.columns import NONE, Column
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import LIVES, REPAIRS
from shrinkcube.lifedata.reading.records import Reading
from shrinkcube.lifedata.reading.states import rows_with
from shrinkcube.lifedata.sample import Reals

_IF_REPAIRS = f"If the times are the ages at which a system failed and was repaired, give --layout {REPAIRS}"
_IF_LIVES = f"If each row is a life of its own, give --layout {LIVES}."


def find_histories(layout: Layout, reading: Reading, cells: Cells) -> None:
    """Decide whether the rows are events in the lives of systems, and if so mark each with its system."""
    records = reading.records
    if layout.kind is None and (records.after == records.times).all():
        if not layout.system and cells.options.system_column != NONE:
            layout.take("system", _systems(layout, reading, cells))
        if layout.system:
            layout.kind = REPAIRS
        else:
            _ask_if_one_system(layout, reading, cells)
    if layout.kind != REPAIRS:
        if layout.system:
            raise UsageError(f"--system-column is for repair histories. Drop it, or give --layout {REPAIRS}.")
        return
    if layout.system:
        blank = rows_with(cells.of(layout.system), say.MISSING)
        cells.refuse(blank, f"the system in {layout.system} is missing. Name it on every row.")
    if layout.state:
        late = rows_with(cells.of(layout.state), {"start", "begin"}) & (records.times > 0)
        cells.refuse(late, "the system is watched only from a later age. Late entry is not supported.")
    cells.refuse(records.after < records.times, "a repair needs its own time, not an interval.")
    if layout.start and layout.system and layout.start.varies_within(layout.system):
        raise UsageError(f"a system has several starts in {layout.start}. {_IF_LIVES}")
    reading.records = replace(records, systems=cells.labels(layout.system), watched_until=reading.ages.today)


def _systems(layout: Layout, reading: Reading, cells: Cells) -> list[Column]:
    """The column under which each system has its failures and then one closing row. Asks if one comes near."""
    times, failed = reading.records.times, reading.all_failed
    for column in layout.among(lambda each: each.role in ("label", None) and each.repeats):
        units = cells.labels(column)
        # Rows with starts of their own are lives, one after another, even if they name one machine.
        if units.max() + 1 in (1, len(units)) or (layout.start and layout.start.varies_within(column)):
            continue
        if not layout.state and failed.all():
            _refuse_readings(layout, cells, column, units, times)
        last = np.zeros(units.max() + 1)
        np.maximum.at(last, units, times)
        early = ~failed & (times < last[units])
        closed = (np.bincount(units, ~failed) == 1).all() and not early.any() and failed.any()
        closed = closed and (reading.records.counts[~failed] <= 1).all()
        named = bool(column.words & say.SYSTEM)
        if closed and (named or _speaks_of_repairs(layout)):
            return [column]
        if column.codes & say.MISSING or not (closed or (named and _in_order(units, times, failed))):
            continue
        cause = f"{column} repeats."
        if early.any():
            cause = (
                f"{column} names a unit several times before its end. If this is a log of inspections, keep one "
                "row for each unit: its failure, or its last reading."
            )
        raise UsageError(f"{cause} {_IF_REPAIRS} --system-column {column.argument}. {_IF_LIVES}")
    return []


def _speaks_of_repairs(layout: Layout) -> bool:
    return bool(layout.state and layout.state.codes & {"end", "repair", "repaired"})


def _in_order(units: Labels, times: Reals, failed: np.ndarray) -> bool:
    """Whether each unit's times run one way through the file, as its ages would, and none ends twice."""
    order = np.argsort(units, kind="stable")
    same = np.diff(units[order]) == 0
    steps, survived = np.diff(times[order])[same], ~failed[order]
    twice = (survived[1:] & survived[:-1])[same] & (steps == 0)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and not twice.any())


def _ask_if_one_system(layout: Layout, reading: Reading, cells: Cells) -> None:
    """Rising times of which only the last may be a survivor's could be one system's history."""
    assert layout.time
    times, failed = reading.records.times, reading.all_failed
    if len(times) < 2 or (np.diff(times) < 0).any() or not failed[:-1].all():
        return
    if not layout.state and failed.all():
        _refuse_readings(layout, cells, None, cells.labels(None), times)
    named = {
        each: set(cells.of(each))
        for each in layout.unused
        if each.role == "label" and each.words & say.SYSTEM
    }
    if any(len(names) > 1 for names in named.values()):
        return
    if layout.time.words & say.CUMULATIVE:
        raise UsageError(f"{layout.time} is cumulative. {_IF_REPAIRS}. {_IF_LIVES}")
    if _speaks_of_repairs(layout):
        raise UsageError(f"{layout.state} reads like the history of one system. {_IF_REPAIRS}. {_IF_LIVES}")
    for column, (name,) in named.items():
        doubt = f"{column} names one unit throughout. {_IF_REPAIRS}."
        if any(map(str.isdigit, name)) or column.distinct > 1:  # a number, and so not a kind of unit
            raise UsageError(f"{doubt} {_IF_LIVES}")
        reading.warnings.append(doubt)


def _refuse_readings(layout: Layout, cells: Cells, unit: Column | None, units: Labels, times: Reals) -> None:
    """Refuse a quantity that is measured on a schedule and drifts, where no row says that anything failed."""
    columns = layout.among(lambda each: each.kind == NUMBER and each.role in (None, "measurement"))
    columns = [each for each in columns if each is not unit and not each.numbers_the_rows]
    if not columns:
        return
    schedule, order = np.unique(times), np.lexsort((times, units))
    same = np.diff(units[order]) == 0
    if unit:  # the units share their times, and none has a time twice
        scheduled = len(times) >= 1.5 * len(schedule) > 2 and np.diff(times[order])[same].all()
    else:
        scheduled = len(schedule) == len(times) > 3 and np.allclose(
            np.diff(schedule), schedule[1] - schedule[0]
        )
    for column in columns:
        try:
            values = cells.amounts(column, "reading", blanks=True).values
        except UsageError:
            continue
        changes = np.nan_to_num(np.sign(np.diff(values[order])[same]))
        drifts = len(changes) > 1 and abs(changes.mean()) >= 0.6
        signs = [
            scheduled,
            drifts,
            column.role == "measurement",
            bool(unit and scheduled and not column.is_whole),
        ]
        if changes.any() and sum(signs) >= 2:
            of = f" of the units in {unit}" if unit else ""
            raise UsageError(
                f"{column} holds readings{of} over time. These are degradation data, not lives: no row says "
                "that a unit failed. Give the time at which each unit crossed its limit, or was last seen "
                f"within it. {_IF_LIVES}"
            )
