"""A column of a table: what its heading says, and what kind of values it holds."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.dates import DATE, DURATION, NUMBER, is_date_as_number, kind_of
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.text.terminal import quoted

YEAR, TEXT, EMPTY = "year", "text", "empty"
_SAMPLED_ROWS = 1000
_MOST_CODES = 200


def code(cell: str) -> str:
    """One spelling for `1`, `1.0` and `1,00`, and for `Right-Censored` and `right censored`."""
    text = cell.strip().strip("'").casefold()
    whole = re.fullmatch(r"\+?(-?)0*(\d+)(?:[.,]0*)?(?:e[+-]?0+)?", text)
    return whole[1] + whole[2] if whole else " ".join(re.sub(r"(?<=\w)[-_](?=\w)", " ", text).split())


class Column:
    def __init__(self, table: SourceTable, index: int) -> None:
        self.table, self.index = table, index
        self.name = table.names[index]
        self.role = terms.role(self.name)
        self.words, self.stride = set(terms.words(self.name)), max(1, len(table.rows) // _SAMPLED_ROWS)

    def __str__(self) -> str:
        if self.table.place == "item":
            return "states"
        return f"column {quoted(self.name)}" if self.name else f"column {self.index + 1}"

    @property
    def argument(self) -> str:
        """How to name the column after a flag."""
        alone = [name.casefold() for name in self.table.names].count(self.name.casefold()) == 1
        plain = alone and 0 < len(self.name) <= 40 and self.name.isprintable()
        return shlex.quote(self.name) if plain and self.name[0] != "-" else str(self.index + 1)

    @property
    def cells(self) -> list[str]:
        return self.table.column(self.index)

    @cached_property
    def sampled(self) -> list[str]:
        rows = self.table.rows[:: self.stride]
        return [row[self.index].strip() if self.index < len(row) else "" for row in rows]

    @cached_property
    def filled(self) -> list[str]:
        """A sample of the cells that hold something."""
        some = [cell for cell in self.sampled if cell.lower() not in terms.MISSING]
        return some or [cell for cell in self.cells if cell.lower() not in terms.MISSING][:_SAMPLED_ROWS]

    @cached_property
    def kind(self) -> str:
        """The kind of at least half of the filled cells: number, duration, date, year, text or empty."""
        if not self.filled:
            return EMPTY
        kinds = Counter(filter(None, map(kind_of, self.filled)))
        if 2 * kinds.total() < len(self.filled):
            return TEXT
        kind = kinds.most_common(1)[0][0]
        if kind == NUMBER and self.words & {"date", "datum"} and all(map(is_date_as_number, self.filled)):
            return DATE
        of_fitting = self.words and self.words <= terms.FITTED | {"built", "in"}
        of_calendar = self.words & terms.CALENDAR or of_fitting
        years = of_calendar and all(re.fullmatch(r"(19|20)\d\d(\.\d*)?", cell) for cell in self.filled)
        return YEAR if years else kind

    @property
    def is_amount(self) -> bool:
        return self.kind in (NUMBER, DURATION)

    @cached_property
    def codes(self) -> set[str]:
        """The column's distinct codes, or enough of them to show that it holds no states."""
        some = set(self.sampled)
        if len(some) <= 20:
            some |= set(list(dict.fromkeys(self.cells))[:_MOST_CODES])
        return set(map(code, some))

    @property
    def values(self) -> set[str]:
        """The codes that are not blanks."""
        return self.codes - terms.MISSING

    @cached_property
    def distinct(self) -> int:
        return len(set(self.cells))

    @property
    def repeats(self) -> bool:
        return self.distinct < len(self.table.rows)

    @property
    def is_whole(self) -> bool:
        """Whether nearly all the values could be counts, so that a mistyped one is named."""
        wholes = sum(bool(re.fullmatch(r"\d+|\d{1,3}([, ']\d{3})+", code(cell))) for cell in self.filled)
        return self.kind == NUMBER and wholes >= 0.8 * len(self.filled)

    @property
    def is_coded(self) -> bool:
        """Whether the values are such as files use for states."""
        return self.values <= terms.CODES

    @property
    def has_state_words(self) -> bool:
        """Whether the values are states, whatever the heading."""
        values = self.values
        lettered = self.role == "group" and all(len(value) == 1 for value in values)
        if values <= {"left", "right"} or (
            lettered and not ("type" in self.words and values in terms.LETTERED)
        ):
            return False  # the sides of a machine, or lots named by letters
        survivors = values & (terms.SURVIVED - {"c", "right", "start", "end"})
        failures = values & (terms.STATE_WORDS - terms.SURVIVED)
        return bool(failures and (survivors or values <= terms.STATE_WORDS))

    @cached_property
    def numbers_the_rows(self) -> bool:
        """Whether the values count up by one. A few that do so could still be anything."""
        first = self.sampled[0]
        long = len(self.table.rows) > 4 or (len(self.table.rows) > 2 and self.index == 0 and not self.name)
        if not long or not (
            first in ("0", "1") or (re.fullmatch(r"[0-9]{3,15}", first) and self.role is None)
        ):
            return False
        return all(cell == str(number) for number, cell in enumerate(self.cells, int(first)))

    @property
    def is_time_of_day(self) -> bool:
        return self.kind == DURATION and all(re.match(r"([01]?\d|2[0-3]):", cell) for cell in self.filled)

    @property
    def of_failures(self) -> bool:
        """Whether the heading refers to the failed units alone."""
        named = self.words & terms.FAILURES or self.words in ({"f"}, {"n", "event"}, {"n", "events"})
        return (
            bool(named) and not self.words & (terms.SURVIVORS | {"not", "non", "or"}) and self.role != "mode"
        )

    @property
    def of_survivors(self) -> bool:
        if self.words & terms.FAILURES:
            return bool(self.words & {"not", "non", "without"}) and "or" not in self.words
        rest = self.words - {"number", "no", "n", "of", "units", "count", "qty", "still"}
        alone = len(rest) == 1 and rest <= terms.SURVIVORS_ALONE
        return bool(self.words & terms.SURVIVORS) or (alone and not re.search(r"\d", self.name))

    @property
    def of_units_at_risk(self) -> bool:
        return self.role != "time" and bool(terms.AT_RISK.search(" ".join(terms.words(self.name))))

    @property
    def of_units_inspected(self) -> bool:
        return bool(self.words & terms.INSPECTED) or {"sample", "size"} <= self.words

    @property
    def of_entry(self) -> bool:
        headed = self.words & terms.LATE_ENTRY and not self.words & {"code", "type", "id", "no", "number"}
        return bool(headed) and self.is_amount and not self.numbers_the_rows

    def within(self, rows: SourceTable) -> "Column":
        return self if rows is self.table else Column(rows, self.index)

    def varies_within(self, other: "Column") -> bool:
        """Whether rows that agree in the other column differ in this one."""
        others = self.table.column(other.index)
        return len(set(zip(self.cells, others, strict=True))) > len(set(others))


def named_column(columns: Sequence[Column], wanted: str, flag: str) -> Column:
    """The column with this heading, or this number from 1."""
    key = " ".join(wanted.casefold().split())
    matches = [column for column in columns if " ".join(column.name.casefold().split()) == key]
    if len(matches) > 1:
        raise UsageError(f"several columns are headed {wanted!r}. Give {flag} a number, counted from 1.")
    if matches:
        return matches[0]
    if key.isdecimal() and len(key) < 9 and 1 <= int(key) <= len(columns):
        return columns[int(key) - 1]
    raise UsageError(unknown_name(flag, wanted, [column.name or str(column.index + 1) for column in columns]))


def join_columns(columns: Sequence[Column]) -> str:
    return " and ".join(map(str, columns[:6]))


def join_quoted(cells: Iterable[str]) -> str:
    cells = sorted(cells)
    return ", ".join(map(quoted, cells[:6])) + (", ..." if len(cells) > 6 else "")
