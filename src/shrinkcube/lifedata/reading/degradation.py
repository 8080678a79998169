"""Detect degradation data: readings of wear or drift, whose times are those of measurements, not of failures."""

import math

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.cells import CellReader
from shrinkcube.lifedata.reading.columns import Column
from shrinkcube.lifedata.reading.dates import NUMBER
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import LIVES
from shrinkcube.lifedata.sample import Reals


def refuse_degradation(layout: Layout, cells: CellReader, times: Reals) -> None:
    """Refuse a table without states if one of its columns holds measurements over time."""
    units = layout.among(lambda unit: unit.role in ("label", None) and unit.repeats and unit.distinct > 1)
    numbers = layout.among(lambda column: column.kind == NUMBER and not column.numbers_the_rows)
    for column in [column for column in numbers if column.role in (None, "measurement", "group")]:
        try:
            values = cells.amounts(column, "reading", blanks=True).values
        except UsageError:
            continue
        others = [unit for unit in units[:5] if unit is not column]
        repeated = column.role != "group" and any(
            _is_repeated_measure(column, values, cells, unit, times) for unit in [None, *others]
        )
        if repeated or _is_destructive_test(column, values, times):
            raise UsageError(
                f"{column} holds readings over time. These are degradation data, not lives: no row says that a "
                "unit failed. Give the time at which each unit crossed its limit, or was last seen within it. "
                f"If each row is a life of its own, give --layout {LIVES}."
            )


def _is_repeated_measure(
    column: Column, values: Reals, cells: CellReader, unit: Column | None, times: Reals
) -> bool:
    """Whether units are measured again and again. Two signs suffice: a schedule, a drift, a fitting heading."""
    units, schedule = cells.labels(unit), np.unique(times)
    order = np.lexsort((times, units))
    same = np.diff(units[order]) == 0
    changes = np.nan_to_num(np.sign(np.diff(values[order])[same]))
    if len(changes) < 2 or not changes.any() or not np.diff(times[order])[same].all():
        return False
    even = len(schedule) > 3 and np.allclose(np.diff(schedule), schedule[1] - schedule[0])
    shared = len(times) >= 1.5 * len(schedule)
    drifts, headed = abs(changes.mean()) >= 0.6, column.role == "measurement"
    return sum([even or shared, drifts, headed, shared and not column.is_whole]) >= 2


def _is_destructive_test(column: Column, values: Reals, times: Reals) -> bool:
    """Whether several specimens are measured at every one of a few ages, or at most with readings that trend."""
    (ages, specimens), known = np.unique(times, return_counts=True), ~np.isnan(values)
    if len(ages) < 2 or len(np.unique(values)) < 2 * len(ages) or not np.ptp(times[known]):
        return False
    trend = abs(np.corrcoef(times[known], values[known])[0, 1]) * math.sqrt(known.sum()) > 3
    return bool(specimens.min() > 1 or (trend and 3 * len(ages) <= known.sum() and not column.is_whole))
