"""Dates and durations as they are typed. pandas, which is slow to import, is loaded only to parse them."""

import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.terms import MISSING
from shrinkcube.lifedata.sample import Flags, Reals
from shrinkcube.text.fields import TIME_OF_DAY
from shrinkcube.text.numbers import is_number
from shrinkcube.text.terminal import quoted

NUMBER, DATE, DURATION = "number", "date", "duration"
DATE_ORDERS = {"dmy": (3, 2, 1), "mdy": (3, 1, 2), "ymd": (1, 2, 3)}
"""For each order, which of a date's three fields are its year, month and day."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_ANY_ORDER = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_NAMED_MONTH = rf"\d\d?[- /]?{_MONTH}[- /,]{{0,2}}(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
_DATE = re.compile(
    rf"(?:{_YEAR_FIRST.pattern}|{_ANY_ORDER.pattern}|{_NAMED_MONTH})(?:(?:T|,? ){TIME_OF_DAY})?", re.I
)
_SHORT_YEAR = re.compile(rf"^(\d\d?[- /]?{_MONTH}[- /,]{{0,2}})(\d\d)(?!\d)", re.I)
_DURATION = re.compile(r"(\d{1,5} days?,? )?(\d{1,7}:[0-5]\d)(:[0-5]\d(?:\.\d+)?)?(\+?)")
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DAYS_ZERO = (-25569, -25568, -25567)  # round 1 January 1900, which programs write for a blank
_SPREADSHEET_DAY = re.compile(r"[2-6]\d{4}(\.\d+)?")
_SPREADSHEET_DAY_OF_1970 = 25_569


def kind_of(cell: str) -> str | None:
    """The kind of a cell: number, date, duration, or None."""
    if is_number(cell):
        return NUMBER
    return DATE if _DATE.fullmatch(cell) else DURATION if _DURATION.fullmatch(cell) else None


def is_date_as_number(cell: str) -> bool:
    """Whether a number, under a heading for dates, is one: 20240131, or a spreadsheet's count of days."""
    return bool(_COMPACT_DATE.fullmatch(cell) or _SPREADSHEET_DAY.fullmatch(cell))


def parse_durations(cells: Sequence[str], what: str, where: Callable[[int], str]) -> tuple[Reals, Flags]:
    """Durations in hours, and which of them end in the plus sign of a survivor."""
    import pandas as pd

    parts = [_DURATION.fullmatch(cell) for cell in cells]
    full = [match and f"{match[1] or ''}{match[2]}{match[3] or ':00'}" for match in parts]
    hours = np.array(pd.to_timedelta(full, errors="coerce") / pd.Timedelta(hours=1), float)
    if np.isnan(hours).any():
        row = int(np.isnan(hours).argmax())
        problem = f"{quoted(cells[row])} is not h:mm or h:mm:ss like the rest" if cells[row] else "is missing"
        raise UsageError(f"{where(row)}: the {what} {problem}. Correct or remove that row.")
    return hours, np.array([cell.endswith("+") for cell in cells])


def date_order(cells: Sequence[str], headings: str) -> str | None:
    """The only order of day, month and year that fits all the cells; None if it makes no difference."""
    ambiguous = [match for cell in dict.fromkeys(cells) if (match := _ANY_ORDER.match(cell))]
    if not ambiguous:
        return None
    stated = re.search(r"\b(d+\W?m+\W?y+|m+\W?d+\W?y+|y+\W?m+\W?d+)\b", headings.lower())
    if stated:
        return "".join(dict.fromkeys(filter(str.isalpha, stated[0])))
    # Only 24-01-31 is commonly written with a short year first.
    orders = ["dmy", "mdy"]
    if all(len(match[3]) == 2 and "-" in match[0] for match in ambiguous):
        orders.append("ymd")
    readings = {order: [_year_first(match, order) for match in ambiguous] for order in orders}
    possible = [order for order in orders if all(int(day[5:7]) <= 12 for day in readings[order])]
    if not possible:
        clash = [next(match[0] for match in ambiguous if int(match[field]) > 12) for field in (1, 2)]
        raise UsageError(f"the dates {' and '.join(map(quoted, clash))} are not in one order. Correct them.")
    for row, match in enumerate(ambiguous):
        if len({readings[order][row] for order in possible}) > 1:
            choices = " or ".join(f"--date-order {order} ({readings[order][row]})" for order in possible)
            raise UsageError(f"day and month could be swapped in {quoted(match[0])}. Give {choices}.")
    return possible[0]


def _year_first(match: re.Match[str], order: str) -> str:
    year, month, day = (int(match[field]) for field in DATE_ORDERS[order])
    return f"{_full_year(year):04}-{month:02}-{day:02}"


def _full_year(year: int) -> int:
    """A year of two digits is the latest that is no further off than next year."""
    return year if year > 99 else (next_year := date.today().year + 1) - (next_year - year) % 100


def parse_dates(cells: Sequence[str], order: str | None, where: Callable[[int], str], ahead: bool) -> Reals:
    """Days since 1970. A blank is NaN, as is a date in the year 9999, which databases write for one."""
    import pandas as pd

    def standard(cell: str) -> str | None:
        if compact := _COMPACT_DATE.fullmatch(cell):
            cell = "-".join(compact.groups())
        elif ambiguous := _ANY_ORDER.match(cell):
            cell = _year_first(ambiguous, order or "dmy") + cell[ambiguous.end() :]
        cell = _SHORT_YEAR.sub(lambda match: f"{match[1]}{_full_year(int(match[2]))}", cell)
        # Given a thirteenth month, the lenient parser would swap it with the day.
        swapped = (first := _YEAR_FIRST.match(cell)) and int(first[2]) > 12
        return cell if _DATE.fullmatch(cell) and not swapped else None

    index, distinct = pd.factorize(np.array(cells, object))
    dates = pd.to_datetime([standard(cell) for cell in distinct], format="mixed", errors="coerce", utc=True)
    days = np.array((dates - pd.Timestamp("1970-01-01", tz="UTC")) / pd.Timedelta(days=1), float)
    earliest, today = ((day - date(1970, 1, 1)).days for day in (date(1850, 1, 1), date.today()))
    for at, cell in enumerate(distinct):
        if _SPREADSHEET_DAY.fullmatch(cell):
            days[at] = float(cell) - _SPREADSHEET_DAY_OF_1970
        if cell.lower() in MISSING or ("9999" in cell[:10] and _DATE.fullmatch(cell)):
            days[at] = np.nan
        elif not earliest <= days[at] <= today + 366 * (30 if ahead else 1) or days[at] // 1 in _DAYS_ZERO:
            doubt = "is not a plausible date. Correct it, or for a running unit blank it and give --as-of"
            problem = "is not a date. Write it like 2024-01-31" if np.isnan(days[at]) else doubt
            raise UsageError(f"{where(int((index == at).argmax()))}: {quoted(cell)} {problem}.")
    return days[index]
