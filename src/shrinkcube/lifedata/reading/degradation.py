"""Readings of wear or drift, whose times are those of measurements and not of failures."""

import contextlib
import math

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.cells import Cells
from shrinkcube.lifedata.reading.clock import NUMBER
from shrinkcube.lifedata.reading.columns import Column
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import LIVES
from shrinkcube.lifedata.sample import Reals


def refuse_degradation(layout: Layout, cells: Cells, times: Reals) -> None:
    """For a table in which no row says whether anything failed."""
    units = layout.among(lambda each: each.role in ("label", None) and each.repeats and each.distinct > 1)
    for column in layout.among(lambda each: each.kind == NUMBER and not each.numbers_the_rows):
        values = None
        if column.role in (None, "measurement", "group"):
            with contextlib.suppress(UsageError):
                values = cells.amounts(column, "reading", blanks=True).values
        if values is None:
            continue
        others = [each for each in units[:5] if each is not column]
        followed = column.role != "group" and any(
            _is_followed(column, values, cells, each, times) for each in [None, *others]
        )
        if followed or _is_sampled(column, values, times):
            raise UsageError(
                f"{column} holds readings over time. These are degradation data, not lives: no row says that a "
                "unit failed. Give the time at which each unit crossed its limit, or was last seen within it. "
                f"If each row is a life of its own, give --layout {LIVES}."
            )


def _is_followed(column: Column, values: Reals, cells: Cells, unit: Column | None, times: Reals) -> bool:
    """Whether units are measured again and again. Two signs suffice: a schedule, a drift, a telling heading."""
    units, schedule = cells.labels(unit), np.unique(times)
    order = np.lexsort((times, units))
    same = np.diff(units[order]) == 0
    changes = np.nan_to_num(np.sign(np.diff(values[order])[same]))
    if len(changes) < 2 or not changes.any() or not np.diff(times[order])[same].all():
        return False
    even = len(schedule) > 3 and np.allclose(np.diff(schedule), schedule[1] - schedule[0])
    shared = len(times) >= 1.5 * len(schedule)
    signs = [
        even or shared,
        abs(changes.mean()) >= 0.6,
        column.role == "measurement",
        shared and not column.is_whole,
    ]
    return sum(signs) >= 2


def _is_sampled(column: Column, values: Reals, times: Reals) -> bool:
    """Whether many specimens are measured at each of a few ages, as in a destructive test, and the readings trend."""
    ages, known = len(np.unique(times)), ~np.isnan(values)
    if (
        column.is_whole
        or not 3 < 3 * ages <= known.sum()
        or len(np.unique(values)) < 2 * ages
        or not np.ptp(times[known])
    ):
        return False
    return bool(abs(np.corrcoef(times[known], values[known])[0, 1]) * math.sqrt(known.sum()) > 3)
