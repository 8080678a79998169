"""A column of numbers, read under one decimal mark and in one unit."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.sample import Flags, Reals
from shrinkcube.text.numbers import EITHER, GAPS, TO_PLAIN, decimal_mark, is_number, number_parts
from shrinkcube.text.terminal import quoted

_NOT_PLAIN = re.compile(r"[^0-9.,eE+\-\n]")
# Maps a number to its form, such as 1.111,11: a long column has few forms, and each is checked once.
_TO_FORM = str.maketrans("23456789", "11111111")


@dataclass(frozen=True)
class Numbers:
    values: Reals
    open_ended: Flags
    """True for `120+` and `>120`."""
    at_most: Flags
    """True for `<120`."""
    unit: str = ""


def parse_numbers(
    cells: Sequence[str], what: str, delimiter: str, decimal: str | None, where: Callable[[int], str]
) -> Numbers:
    """Read a whole column under one convention. `where(i)` names the place of cell i."""

    def refuse(row: int, hint: str = "Correct or remove that row.") -> NoReturn:
        problem = f"{quoted(cells[row])} is not a finite number" if cells[row] else "is missing"
        raise UsageError(f"{where(row)}: the {what} {problem}. {hint}")

    joined = "\n".join(cells)
    decimal = decimal or _column_decimal_mark(cells, joined, delimiter, where)
    to_plain, grouping = TO_PLAIN[decimal], "." if decimal == "comma" else ","
    if not _NOT_PLAIN.search(joined) and (
        grouping not in joined
        or all(is_number(form, decimal) for form in set(joined.translate(_TO_FORM).split("\n")))
    ):
        plain = joined.translate(to_plain).split("\n")
        try:
            values = np.array([cell.removesuffix("+") for cell in plain] if "+" in joined else plain, float)
        except ValueError:
            pass  # the loop below names the row
        else:
            if len(values) == len(cells):
                ends = [cell[-1] == "+" for cell in cells] if "+" in joined else np.zeros(len(cells))
                return Numbers(values, np.array(ends, bool), np.zeros(len(cells), bool))

    numbers, marks, unit = [], [], ""
    for row, cell in enumerate(cells):
        if not (parts := number_parts(cell, decimal)):
            if is_number(cell):
                refuse(
                    row, f"The column is read with a decimal {decimal}: correct the row, or set --decimal."
                )
            refuse(row)
        sign, number, plus, named, late_plus = parts.groups()
        if named and unit and named.lower().rstrip("s") != unit.lower().rstrip("s"):
            raise UsageError(f"{where(row)}: {quoted(cell)} is not in {unit} like the rest. Use one unit.")
        unit = unit or named
        numbers.append(float(number.translate(to_plain)))
        marks.append(">" if plus or late_plus else sign)
    return Numbers(np.array(numbers), np.array(marks) == ">", np.array(marks) == "<", unit)


def _column_decimal_mark(
    cells: Sequence[str], joined: str, delimiter: str, where: Callable[[int], str]
) -> str:
    """The mark of the first cell that shows one. If none does, the delimiter and the other cells may settle it."""
    if "." not in joined and "," not in joined:
        return "point"
    doubtful = None
    for row, cell in enumerate(cells):
        if (mark := decimal_mark(cell)) and mark != EITHER:
            return mark
        if mark and doubtful is None:
            doubtful = row
    if doubtful is None:
        return "point"

    if ("." in joined) != ("," in joined) and re.search(rf"\d[{GAPS}]\d", joined):
        return "comma" if "," in joined else "point"  # thousands have a mark of their own

    # Every mark has exactly three digits after it. Fixed decimals would mark every number, and free
    # decimals would not end in zero, so unmarked numbers beside those are a sign of thousands.
    unmarked = [len(cell.rstrip("+")) for cell in cells if cell.rstrip("+").isdigit()]
    grouped = (
        bool(unmarked)
        and max(unmarked) <= 3
        and (max(unmarked) == 3 or bool(re.search(r"[.,]\d\d0", joined)))
    )
    if "," not in joined and (delimiter == "," or (delimiter != ";" and not grouped)):
        return "point"
    if "." not in joined and delimiter == "," and grouped:
        return "point"
    if "." not in joined and delimiter == ";" and not grouped:
        return "comma"
    raise UsageError(
        f"{where(doubtful)}: the mark in {quoted(cells[doubtful])} could set off decimals or thousands. "
        "Name the decimal mark with --decimal point or --decimal comma."
    )
