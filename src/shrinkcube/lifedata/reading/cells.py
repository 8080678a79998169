"""Columns read as numbers, in the rows that the user picked."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import dates, terms
from shrinkcube.lifedata.reading.columns import Column, join_quoted
from shrinkcube.lifedata.reading.numbers import Numbers, parse_numbers
from shrinkcube.lifedata.reading.options import Options
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.sample import Flags, Reals, Records
from shrinkcube.text.units import SECONDS_IN

Labels = NDArray[np.intp]
_MINUTES_FIRST = re.compile(r"(?<!:)\bm+:ss", re.I)


@dataclass(frozen=True)
class CellReader:
    """Reads columns of the picked rows, and gathers what the user is to be told. An error names its row."""

    rows: SourceTable
    options: Options
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def of(self, column: Column) -> list[str]:
        return self.rows.column(column.index)

    def amounts(
        self, column: Column, what: str, units: Column | None = None, blanks: bool = False
    ) -> Numbers:
        """A column's numbers, in one unit. With `blanks`, an empty cell, NA or the like is NaN."""
        cells, where = self.of(column), self.rows.where
        blank = np.array([cell.lower() in terms.MISSING for cell in cells]) if blanks else False
        if np.any(blank):
            filler = next((cell for cell in cells if cell.lower() not in terms.MISSING), "0")
            cells = [filler if cell.lower() in terms.MISSING else cell for cell in cells]
        unit = terms.unit_of(column.name)
        if column.kind == dates.DURATION:
            hours, open_ended = dates.parse_durations(cells, what, where)
            # Under a heading of minutes, 12:30 is m:ss, and so the same number in that unit.
            minutes = column.words & {"min", "mins", "minutes"} or _MINUTES_FIRST.search(column.name)
            short = minutes and all(cell.count(":") == 1 for cell in cells)
            read = Numbers(hours, open_ended, np.zeros(len(cells), bool), "minutes" if short else "hours")
        else:
            read = parse_numbers(cells, what, self.rows.delimiter, self.options.decimal, where)
        read = replace(read, values=np.where(blank, np.nan, read.values), unit=read.unit or unit)
        return self._in_one_unit(read, units) if units else read

    def _in_one_unit(self, read: Numbers, column: Column) -> Numbers:
        """Convert to the shortest of the units that the rows name."""
        names = [cell.lower() for cell in self.of(column)]
        spellings = set(names)
        if blank := spellings & terms.MISSING:
            self.refuse(np.isin(names, [*blank]), f"the unit in {column} is missing. Give it.")
        if len({name.rstrip("s") for name in spellings}) == 1:
            return replace(read, unit=max(spellings, key=len))
        if not spellings <= SECONDS_IN.keys():
            raise UsageError(
                f"{column} holds {join_quoted(spellings)}, which cannot be converted to one unit. Correct any slip, "
                f"or pick the rows in one of them with --where {column.argument}=VALUE."
            )
        shortest, unit = min(SECONDS_IN[name] for name in spellings)
        factors = np.array([SECONDS_IN[name][0] for name in names]) / shortest
        return replace(read, values=read.values * factors, unit=unit)

    def counts(self, column: Column, blanks: bool = False) -> Reals:
        """A column's numbers of units. With `blanks`, an empty cell or a dash is 0."""
        cells = self.of(column)
        cells = ["0" if cell in ("", "-") else cell for cell in cells] if blanks else cells
        read = parse_numbers(cells, "count", self.rows.delimiter, self.options.decimal, self.rows.where)
        self.refuse(read.open_ended | read.at_most, "a count must be exact.")
        return read.values

    def labels(self, column: Column | None) -> Labels:
        """A number from 0 for each distinct cell; 0 throughout if there is no column."""
        cells = self.of(column) if column else [""] * len(self.rows.rows)
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        return np.fromiter(map(numbers.__getitem__, cells), np.intp, len(cells))

    def records(self, times: Reals, after: Reals, failed: Flags, counts: Reals) -> Records:
        """The arrays as records that know their rows. The arrays may run through the rows more than once."""
        rows, positions = np.arange(len(times)) % len(self.rows.rows), np.array(self.rows.positions)
        return Records(times, after, failed, counts, positions[rows], self.rows.place, rows)

    def refuse(self, bad: Flags, problem: str) -> None:
        if bad.any():
            raise UsageError(f"{self.rows.where(int(bad.argmax()))}: {problem}")


def common_unit(read: dict[Column, Numbers]) -> str:
    """The unit of columns whose numbers are to be combined, as the first to name one spells it."""
    units = {column: numbers.unit for column, numbers in read.items() if numbers.unit}
    usual = {SECONDS_IN.get(name.lower(), (0, name.lower()))[1].rstrip("s") for name in units.values()}
    if len(usual) > 1:
        stated = " and ".join(f"{column} is in {unit}" for column, unit in units.items())
        raise UsageError(f"{stated}. Use one unit.")
    return next(iter(units.values()), "")
