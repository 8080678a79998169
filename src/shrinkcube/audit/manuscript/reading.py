"""Read a table of printed numbers: factors as columns, then estimator, measure, and the number as it is printed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.modelling.factor import Factor, Level
from shrinkcube.modelling.study import Study
from shrinkcube.risk.grid import factors_of
from shrinkcube.risk.groups import VariableGroup, variable_groups
from shrinkcube.risk.measures import EXTRA_LOSSES
from shrinkcube.text.fields import fields, split_lines
from shrinkcube.text.lines import is_workbook, read_bytes, text_lines
from shrinkcube.text.numbers import EITHER, decimal_mark
from shrinkcube.text.terminal import quoted

MAX_ROWS = 20_000
_NO_NUMBER = {"", "-", "--", "–", "—", "−", "n/a", "na", "nan"}
_NUMBER = re.compile(r"([+-]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40}))(?:e([+-]?\d{1,2}))?(%?)", re.ASCII)


@dataclass(frozen=True)
class Entry:
    line: int
    estimator: str
    measure: str
    group: VariableGroup
    at: dict[str, Level]
    shown: str  # as it stands in the file
    text: str  # the same digits as Python reads them


@dataclass(frozen=True)
class Manuscript:
    entries: list[Entry]
    # The factors that have no column and took their one default level.
    assumed: dict[str, Level]
    blank: int  # rows without a number


def read_manuscript(path: Path, study: Study) -> Manuscript:
    try:
        return _entries(study, *_rows(path))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _rows(path: Path) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """The headings, the numbered rows below them, and the delimiter."""
    content = read_bytes(path)
    if is_workbook(content):
        raise UsageError("a workbook does not keep a number's digits as they are printed. Save it as CSV.")
    lines = text_lines(content)
    for start, line in enumerate(lines[:100]):
        for delimiter in ",;\t|":
            names = fields(line, delimiter)
            if {"estimator", "measure"} <= {name.lower() for name in names}:
                below = [
                    "" if i <= start or text.lstrip().startswith("#") else text
                    for i, text in enumerate(lines)
                ]
                rows = [(n, [cell.strip() for cell in row]) for n, row in split_lines(below, delimiter)]
                rows = [(n, row) for n, row in rows if "".join(row).strip("-: ") and row != names]
                if not 1 <= len(rows) <= MAX_ROWS:
                    raise UsageError(
                        f"it has {len(rows):,} rows under its headings; give from 1 to {MAX_ROWS:,}."
                    )
                return names, rows, delimiter
    raise UsageError(
        "no line has the headings. Give a column for each factor, then estimator, measure and printed."
    )


def _named(kind: str, text: str, known: Iterable[str]) -> str:
    """The known name that `text` spells, in any case if that leaves no doubt."""
    known = list(known)
    alike = [text] if text in known else [name for name in known if name.lower() == text.lower()]
    if len(alike) != 1:
        raise UsageError(unknown_name(kind, text, known))
    return alike[0]


def _columns(names: list[str], factors: Iterable[str]) -> dict[str, int]:
    """The place of each column. Whatever heading follows `measure` is that of the printed numbers."""
    lower = [name.lower() for name in names]
    printed = lower.index("printed") if "printed" in lower else lower.index("measure") + 1
    if printed == len(names) or names[printed] in (*factors, "estimator"):
        raise UsageError("no column holds the printed numbers. Give it the heading printed.")
    columns: dict[str, int] = {}
    known = [*factors, "estimator", "measure"]
    for place, name in enumerate(names):
        if name or place == printed:
            name = "printed" if place == printed else _named("column", name, known)
            if columns.setdefault(name, place) != place:
                raise UsageError(f"two columns have the heading {name}.")
    return columns


def _may_have_thousands(cell: str) -> bool:
    """Whether a printed number's commas could set off thousands. Beside an exponent or a space they cannot."""
    digits = re.fullmatch(r"([-+−\d,.]+) ?%?", cell)
    return bool(digits and decimal_mark(digits[1]) in ("point", EITHER))


def _has_decimal_comma(cells: list[str], delimiter: str) -> bool:
    """Whether the whole table has decimal commas. In print, a point never sets off thousands."""
    commas = [cell for cell in cells if "," in cell]
    points = [cell for cell in cells if "." in cell and "," not in cell]
    decimal = [cell for cell in commas if not _may_have_thousands(cell)]
    has_point = any("." in cell for cell in cells)
    if decimal and points:
        raise UsageError(
            f"{quoted(decimal[0])} has a decimal comma and {quoted(points[0])} a point. Use one mark."
        )
    if commas and not (decimal or has_point or delimiter == ";"):
        raise UsageError(
            f"the comma in {quoted(commas[0])} could set off decimals or thousands. Use a decimal point."
        )
    return bool(decimal) or not has_point


def _plain(cell: str, decimal_comma: bool) -> str:
    """A printed number with the signs and the decimal point that Python reads."""
    text = re.sub(r"^'|\s+(?=%|\d{3}\b)", "", cell).replace("−", "-").replace("–", "-")
    return text.replace(",", "." if decimal_comma else "")


def _digits(shown: str, decimal_comma: bool) -> str:
    text = _plain(shown, decimal_comma).lower()
    if re.fullmatch(r"[+-]?(∞|inf|infinity|infinite)", text):
        return "-inf" if text[0] == "-" else "inf"
    if not (number := _NUMBER.fullmatch(text)):
        raise UsageError(
            f"{quoted(shown)} is not a number as it is printed, such as 0.250, -1.2e-3, 125.0% or inf."
        )
    return f"{number[1]}e{int(number[2] or 0) - 2 * len(number[3])}"


def _level(factor: Factor, cell: str, decimal_comma: bool) -> Level:
    try:
        levels = factor.parse(
            cell if factor.is_scheme else [cell if factor.is_text else _plain(cell, decimal_comma)]
        )
    except UsageError as error:
        raise UsageError(f"{factor.name}: {error}") from None
    if len(levels) > 1:
        raise UsageError(f"{factor.name}: give one level in a row, not {quoted(cell)}.")
    return levels[0]


def _entries(study: Study, names: list[str], rows: list[tuple[int, list[str]]], delimiter: str) -> Manuscript:
    factors = factors_of(study)
    columns = _columns(names, factors)
    numeric = {"printed", *(name for name, factor in factors.items() if not factor.is_text)}
    places = [at for name, at in columns.items() if name in numeric]
    numbers = [row[at] for _, row in rows for at in places if at < len(row)]
    decimal_comma = _has_decimal_comma(numbers, delimiter)
    offered = {
        estimator: {
            name: group
            for group in variable_groups(study, estimator, "exact", [*EXTRA_LOSSES])
            for name in group.measures
        }
        for estimator in study.estimators
    }
    entries, assumed = [], {}
    for line, row in rows:
        try:
            if any(cell for at, cell in enumerate(row) if at and at not in columns.values()):
                raise UsageError(
                    "it has a cell under no heading. If a decimal comma split a number, quote the number."
                )
            cells = {name: row[at] if at < len(row) else "" for name, at in columns.items()}
            estimator = _named("estimator", cells["estimator"], offered)
            measure = _named("measure", cells["measure"], offered[estimator])
            group, at = offered[estimator][measure], {}
            for dim in group.dims:
                if cells.get(dim):
                    at[dim] = _level(factors[dim], cells[dim], decimal_comma)
                elif dim not in cells and len(factors[dim].levels) == 1:
                    at[dim] = assumed[dim] = factors[dim].levels[0]
                else:
                    raise UsageError(
                        f"{measure} of {estimator} depends on {dim}. Give its level in a column {dim}."
                    )
            if (shown := cells["printed"]).lower() not in _NO_NUMBER:
                digits = _digits(shown, decimal_comma)
                entries.append(Entry(line, estimator, measure, group, at, shown, digits))
        except UsageError as error:
            raise UsageError(f"line {line}: {error}") from None
    if not entries:
        raise UsageError("no row has a printed number.")
    return Manuscript(entries, assumed, len(rows) - len(entries))
