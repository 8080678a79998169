"""Split the lines of a table into fields, at a delimiter that is known."""

import csv
import re
from collections.abc import Iterator
from operator import methodcaller

from shrinkcube.errors import UsageError
from shrinkcube.text.numbers import is_number

SPACES = " "
TABS = "\t\t"
"""The delimiter that stands for one tab or more."""
ONE_COLUMN = ""
TIME_OF_DAY = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[aApP][mM])?(?:Z| UTC|[-+]\d\d:?\d\d)?"
_TOKEN = re.compile(
    rf'"([^"]*)"|((?:\d+[-/.]\d+[-/.]\d+|\d+ days?,?) {TIME_OF_DAY}|[^ \t]+(?: \+(?![^ \t]))?)'
)


def fields(line: str, delimiter: str) -> list[str]:
    if delimiter == ONE_COLUMN:
        return [line.strip().strip('"').strip()]
    if delimiter == TABS:
        return [field for field in fields(line, "\t") if field]
    if delimiter == SPACES:
        if line.isascii() and '"' not in line and " +" not in line and ":" not in line:
            return line.split()
        return [quoted or unquoted for quoted, unquoted in _TOKEN.findall(line)]
    if '"' in line:
        try:
            return [
                field.strip()
                for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error:
            pass  # reported with its line when the whole file is split
    return [field.strip() for field in line.split(delimiter)]


def split_lines(lines: list[str], delimiter: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each record with the number of its first line."""
    text = "\n".join(lines)
    if '"' not in text and delimiter != TABS:  # the common case, split without a Python call for each line
        if delimiter == ONE_COLUMN:
            return enumerate(zip(lines), 1)
        if delimiter != SPACES:
            return enumerate(map(tuple, map(methodcaller("split", delimiter), lines)), 1)
        if text.isascii() and " +" not in text and not re.search(r":\d", text):
            return enumerate(map(tuple, map(str.split, lines)), 1)
    if delimiter in (SPACES, TABS, ONE_COLUMN):
        return enumerate((tuple(fields(line, delimiter)) for line in lines), 1)
    return _quoted_records(lines, delimiter)


def _quoted_records(lines: list[str], delimiter: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number:
                _refuse_open_quote(lines[number - 1 : reader.line_num], number, delimiter, len(row))
            yield number, tuple(row)
            number = reader.line_num + 1
    except csv.Error as error:
        raise UsageError(f"line {number}: {error}. Look there for a quotation mark left open.") from None


def _refuse_open_quote(spanned: list[str], number: int, delimiter: str, width: int) -> None:
    """Refuse a stray quotation mark that hides rows in one field. A note may run over several lines."""
    unclosed = sum(line.count('"') for line in spanned) % 2
    rest = [line.split(delimiter) for line in spanned[1:]]
    whole = [sum(is_number(cell.strip()) for cell in row) > 0 and len(row) >= width for row in rest]
    if unclosed or any(whole[:-1]) or (whole[-1] and is_number(rest[-1][0].strip())):
        raise UsageError(f"line {number}: a quotation mark is opened and not closed. Close or remove it.")
