"""The kind of a table, and the role of each of its columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.columns import Column, join_columns
from shrinkcube.lifedata.reading.options import EXPOSURES, INSPECTIONS, LIFE_TABLE, flag

FLAGS = {
    "time": "time_column",
    "start": "start_column",
    "entry": "entry_column",
    "state": "status_column",
    "count": "count_column",
    "survivors": "survivor_column",
    "system": "system_column",
    "unit": "time_unit_column",
}
COUNT_LAYOUTS = (LIFE_TABLE, INSPECTIONS, EXPOSURES)
"""The layouts whose column of counts is of failures, and which have no states."""


@dataclass
class Layout:
    kind: str | None
    """One of `LAYOUTS`. None until the values have shown it."""
    unused: list[Column]
    time: Column = field(init=False)
    """The lives or their ends. This role is given first, and no table is read without it."""
    start: Column | None = None
    """A date or meter reading from which `time` counts, or the lower end of an interval."""
    entry: Column | None = None
    """The age, or the date, from which a unit was watched."""
    state: Column | None = None
    mode: Column | None = None
    count: Column | None = None
    survivors: Column | None = None
    """How many survived in a life table; otherwise when each survivor was last seen."""
    total: Column | None = None
    """In a life table without `survivors`: the units at risk, or the units inspected."""
    system: Column | None = None
    unit: Column | None = None
    """Each row's unit of time."""
    hours: dict[Column, Column] = field(default_factory=dict)
    """For a column of dates, the one that adds the time of day."""
    grouped: Column | None = None
    """The column of --by."""

    def among(self, test: Callable[[Column], object]) -> list[Column]:
        """The columns without a role that pass the test."""
        return [column for column in self.unused if test(column)]

    def take(self, role: str, candidates: Sequence[Column], holding: str = "") -> Column | None:
        """Give the role to the one candidate, if there is any."""
        if len(candidates) > 1:
            cure = f"Choose one with {flag(FLAGS[role])}" if role in FLAGS else "Remove all but one"
            raise UsageError(f"{join_columns(candidates)} could each hold {holding}. {cure}.")
        for column in candidates:
            setattr(self, role, column)
            self.unused.remove(column)
        return next(iter(candidates), None)

    def require(self, role: str, candidates: Sequence[Column], holding: str) -> None:
        if not self.take(role, candidates, holding):
            raise UsageError(
                f"--layout {self.kind} needs a column for {holding}. Name it with {flag(FLAGS[role])}."
            )
