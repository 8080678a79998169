"""Finding the table in a file: past its titles, under its headings, with each row's line."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from operator import itemgetter
from pathlib import Path

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import workbook
from shrinkcube.lifedata.reading.dates import kind_of
from shrinkcube.lifedata.reading.find_delimiter import find_delimiter
from shrinkcube.lifedata.reading.terms import FAILED, MISSING, SURVIVED, role
from shrinkcube.text.fields import SPACES, TABS, fields, split_lines
from shrinkcube.text.lines import is_workbook, read_bytes, text_lines
from shrinkcube.text.numbers import is_number
from shrinkcube.text.terminal import quoted
from shrinkcube.text.units import UNITS

Row = tuple[str, ...]

MAX_COLUMNS = 1000
_SAMPLED_ROWS = 200
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_\s+|:]+|```\w*")
_SHORT_STATES = {"f", "s", "c"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "summe", "gesamt"}

_OTHER_UNIT = re.compile(r"|[$€£%]|usd|eur|gbp|°[cf]|kv|mpa|[dmy]{2,4}([-/.][dmy]{2,4}){2}|hh?:mm(:ss)?")
_R_INDEX = re.compile(r"\s*\[\d+\]\s")
_PANDAS_FOOTER = re.compile(r"\[\d+ rows x \d+ columns\]|(Name: .*, |Length: \d+, )*dtype: \S+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+$)")


@dataclass
class SourceTable:
    names: list[str]
    """The heading of each column; empty where it has none."""
    rows: list[Row]
    positions: list[int]
    place: str
    """What a position counts: "line" or "row"."""
    delimiter: str
    titles: list[str] = field(default_factory=list)
    comments: int = 0
    _columns: dict[int, list[str]] = field(default_factory=dict)

    def column(self, index: int) -> list[str]:
        if index not in self._columns:
            try:
                self._columns[index] = list(map(str.strip, map(itemgetter(index), self.rows)))
            except IndexError:
                self._columns[index] = [row[index].strip() if index < len(row) else "" for row in self.rows]
        return self._columns[index]

    def where(self, row: int) -> str:
        return f"{self.place} {self.positions[row]}"

    def only(self, rows: list[int]) -> "SourceTable":
        positions = [self.positions[row] for row in rows]
        return replace(self, rows=[self.rows[row] for row in rows], positions=positions, _columns={})


def read_table(path: Path, sheet: str | None, decimal: str | None, columns_named: bool) -> SourceTable:
    content = read_bytes(path)
    if is_workbook(content):
        rows = workbook.worksheet_rows(content, sheet)
        if not _is_pasted_text(rows):
            # A number in a cell is written with a decimal point, as in a comma-separated file.
            return _table(enumerate(rows, 1), "row", ",", [])
        lines = ["".join(row) for row in rows]
    elif sheet is not None:
        raise UsageError("--sheet is for .xlsx workbooks, and this is a text file. Drop the flag.")
    else:
        lines = text_lines(content)

    if _R_INDEX.match(next((line for line in lines if line.strip() and line[0] != ">"), "")):
        printed = [(n, _R_INDEX.sub("", line, 1)) for n, line in enumerate(lines, 1) if line[:2] != "> "]
        return _table(((n, (cell,)) for n, line in printed for cell in line.split()), "line", SPACES, [])
    lines = _without_pandas_footer(lines)
    delimiter = find_delimiter(lines, decimal, columns_named)
    table = _table(split_lines(lines, delimiter), "line", delimiter, lines)
    if len(table.rows) == 1 and not any(table.names) and not columns_named:
        listed = [cell.strip() for cell in table.rows[0] if cell.strip()]
        if len(listed) > 2 and all(map(is_number, listed)):  # times typed along one line
            return SourceTable(
                [""], [(cell,) for cell in listed], table.positions * len(listed), "line", delimiter
            )
    return table


def _without_pandas_footer(lines: list[str]) -> list[str]:
    """The lines of a printed data frame or series, which must not have been cut short."""
    last = max((n for n in range(max(len(lines) - 5, 0), len(lines)) if lines[n].strip()), default=0)
    if not _PANDAS_FOOTER.fullmatch(lines[last].strip()):
        return lines
    for number, line in enumerate(lines[:last], 1):
        if "..." in line.split():
            raise UsageError(
                f"line {number}: pandas has left rows or columns out here. Write the frame with to_csv."
            )
    return lines[:last]


def _is_pasted_text(rows: list[Row]) -> bool:
    """Whether a worksheet holds the lines of a delimited file, all in its first column."""
    if any(any(row[1:]) for row in rows):
        return False
    numbered = [row[0] for row in rows if row and re.search(r"\d", row[0])]
    return 2 * sum(bool(re.search("[,;\t]", line)) for line in numbered) > len(numbered)


def _table(records: Iterable[tuple[int, Row]], place: str, delimiter: str, lines: list[str]) -> SourceTable:
    rows, positions, comments = [], [], []
    for position, row in records:
        if row and row[0][:1].isdigit():  # nearly every row of a long file
            rows.append(row)
            positions.append(position)
            continue
        text = "".join(row).strip()
        if not text or (text[0] in "-=_+|:`" and _is_rule(row)):
            continue
        if text[0] == "#" and _is_comment(row, delimiter):
            comments.append((position, row))
            continue
        rows.append(row)
        positions.append(position)

    start, width = _first_data_row(rows)
    if width > MAX_COLUMNS:
        raise UsageError(f"the table has more than {MAX_COLUMNS} columns. Put one unit on each line.")
    above = list(zip(positions[:start], rows[:start], strict=True))
    above = sorted(above + [comment for comment in comments if comment[0] < positions[start]])
    heading_at, names = _heading(above, width, delimiter, lines)
    if heading_at:
        start = next(i for i, at in enumerate(positions) if at > heading_at)
        if start + 1 < len(rows) and _is_row_of_units(rows[start]):
            units = [cell.strip("()[] -") for cell in rows[start]] + [""] * len(names)
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
            start += 1
    titles = [" ".join(row) for at, row in above if at < positions[start]]
    skipped = sum(at > positions[start] for at, _ in comments)
    table = SourceTable(names, rows[start:], positions[start:], place, delimiter, titles, skipped)
    _align(table, width, lines)
    _refuse_summaries(table)
    return table


def _is_rule(row: Row) -> bool:
    return any(len(cell.strip()) > 2 for cell in row) and bool(_RULE.fullmatch("".join(row).strip()))


def _is_row_of_units(row: Row) -> bool:
    """Whether a row holds units, such as `(h), -`. A bare S is a survivor without a time, not seconds."""
    is_state = all(cell.strip().lower() in ("", "s") for cell in row)
    cells = [cell.strip("()[] -").lower() for cell in row]
    return not is_state and all(cell in UNITS or _OTHER_UNIT.fullmatch(cell) for cell in cells)


def _refuse_summaries(table: SourceTable) -> None:
    for index in range(max(len(table.rows) - 5, 0), len(table.rows)):
        first = next(cell for cell in table.rows[index] if cell.strip())
        if first.strip(" :").lower() in _SUMMARIES:
            raise UsageError(
                f"{table.where(index)} is a summary, not a unit. Remove it, or begin it with '# '."
            )


def _is_comment(row: Row, delimiter: str) -> bool:
    """Whether a line is a comment. One that begins with # may be data: a unit's number, or an error value."""
    first = next(cell.strip() for cell in row if cell.strip())
    if _SPREADSHEET_ERROR.match(first) and not (first.strip("#") == "" and len(first) < 4):
        return False
    if delimiter == SPACES and first == "#":
        return True
    return first.startswith("# ") or not any(is_number(cell.strip()) for cell in row)


def _filled_width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _cell_kinds(row: Row) -> tuple[tuple[int, str], ...]:
    """Where a row has numbers, dates and durations."""
    return tuple((i, kind) for i, cell in enumerate(row[:MAX_COLUMNS]) if (kind := kind_of(cell.strip())))


def _first_data_row(rows: list[Row]) -> tuple[int, int]:
    """Where the rows begin to look like the last ones, and how many fields those have."""
    shaped = [(row, _cell_kinds(row)) for row in reversed(rows[-_SAMPLED_ROWS:])]
    tail = [(row, shape) for row, shape in shaped if shape]
    if not tail:
        found = f"; it begins {quoted(' '.join(rows[0]))}" if rows else ""
        raise UsageError(f"no times were found{found}. Give one number a row, under a heading such as time.")
    usual = Counter(shape for _, shape in tail).most_common(1)[0][0]
    width = Counter(_filled_width(row) for row, shape in tail if shape == usual).most_common(1)[0][0]

    def numbers(row: Row) -> list[bool]:
        return [i < len(row) and kind_of(row[i].strip()) == kind for i, kind in usual]

    def damaged(row: Row) -> bool:
        """Whether a row is bad data, which must be named and not passed over as a title."""
        cells = [cell.strip() for cell in row]
        if any(numbers(row)) or (width > 1 and all(map(is_number, filter(None, cells)))):
            return True
        if any(role(cell) == "time" and not re.match(r"[-+.]?\d", cell) for cell in cells):
            return False
        typed = [cells[i] for i, _ in usual if i < len(cells) and cells[i]]
        if any(c.lower() in MISSING or re.fullmatch(r"[-+.]?\d\S*|\S\d\S*\d|#\S+", c) for c in typed):
            return _filled_width(row) <= width + 1
        states = [cell for cell in cells if cell.lower() in FAILED | SURVIVED]
        states = [cell for cell in states if role(cell) not in ("state", "start", "end")]
        return width > 1 and _filled_width(row) == width and bool(states)

    start = next(i for i, row in enumerate(rows) if all(numbers(row)))
    # Settings above the headings, such as "Voltage,34", can look like data; full headings end them.
    for i, row in enumerate(rows[: min(start + 30, len(rows) - 1)]):
        if _is_full_heading(row, width):
            if i > start:
                return i + 1, width
            break
        if i >= start and _filled_width(row) == width and kind_of(row[0].strip()):
            break
    while start and damaged(rows[start - 1]):
        start -= 1
    return start, width


def _is_full_heading(row: Row, width: int) -> bool:
    cells = [cell.strip() for cell in row[:MAX_COLUMNS]]
    return 1 < width <= len(cells) and not any(map(kind_of, cells)) and "time" in map(role, cells)


def _heading(
    above: list[tuple[int, Row]], width: int, delimiter: str, lines: list[str]
) -> tuple[int, list[str]]:
    """The position and names of the row above the data that is most like headings; the last of equals."""
    best: tuple[int, int, list[str]] = (0, 0, [])
    for position, row in above[-30:]:
        names = [cell.strip() for cell in row[:MAX_COLUMNS]]
        comment = names[0].startswith("#") and role(names[0]) != "count"
        line = lines[position - 1] if lines else ""
        indexed = delimiter == SPACES and line[:1].isspace() and position == above[-1][0]  # as pandas prints
        if line and (
            delimiter == SPACES or (delimiter in ("\t", TABS) and len(names) < width - ("\t" in line))
        ):
            spaced = _spaced_names(line.lstrip("# "), width, indexed)
            names = spaced if delimiter == SPACES or len(spaced) == width else names
        elif comment:
            names[0] = names[0].lstrip("# ")
        unnamed_last = len(names) == width
        names = names[: _filled_width(tuple(names))]
        roles = {role(name) for name in names if len(name.split()) <= 8} - {None}
        known = len(roles & {"time", "state", "mode", "count", "start", "end"})
        fits = len(names) >= width or (
            len(names) == width - 1 and (known > (width == 2) or (indexed and known))
        )
        if unnamed_last and known > 1:
            names, fits = names + [""] * (width - len(names)), True
        if delimiter == SPACES:
            fits = fits and (len(names) <= width or known == len(names))
        if width == 1 and len(" ".join(names).split()) > 4 and position != above[-1][0]:
            known = 0  # a title about times, not their heading
        # Plain headings just above the data outrank a title that happens to hold more of the same words.
        adjacent = position == above[-1][0] and "time" in roles and not comment and width > 1
        adjacent = adjacent and not _is_row_of_units(row)
        adjacent = adjacent and not any(name.lower() in _SHORT_STATES or kind_of(name) for name in names)
        rank = known + 9 if adjacent else known
        if fits and (known or not comment) and rank >= best[0] + bool(best[1] and _is_row_of_units(row)):
            best = (rank, position, names)
    return best[1], best[2]


def _spaced_names(line: str, width: int, indexed: bool) -> list[str]:
    """Split headings that hold spaces: at wide gaps, or else at single ones with a bracket kept to its word."""
    wide = [name.strip('"') for name in re.split(r"\s{2,}|\t", line.strip())]
    narrow = fields(line, SPACES)
    bracketed = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
    known = re.findall(r"(?i)number in state|state f or s|state end time|subset id|\S+", line)
    if indexed and len(wide) == width - 1:  # the rows begin with an index, which has no heading
        return wide
    return next((names for names in (narrow, wide, bracketed, known) if len(names) == width), narrow)


def _align(table: SourceTable, width: int, lines: list[str]) -> None:
    """Give every column a name, and refuse rows whose fields cannot be matched to the columns."""
    if table.names and len(table.names) == width - 1 and _has_row_names(table, lines):
        table.names.insert(0, "")
    width = len(table.names) or width
    table.names += [""] * (width - len(table.names))
    spaced = table.delimiter == SPACES
    for index in np.flatnonzero(np.fromiter(map(len, table.rows), int) > width).tolist():
        row = table.rows[index]
        if spaced:  # a state or a note of several words
            wide = tuple(re.split(r"\s{2,}|\t", lines[table.positions[index] - 1].strip()))
            if len(wide) == width:
                table.rows[index] = wide
                continue
            if width > 1 and not is_number(row[width - 1]):
                table.rows[index] = (*row[: width - 1], " ".join(row[width - 1 :]))
                continue
        extra = [cell for cell in row[width:] if cell.strip()]
        # Words to the right of the table are remarks; a number there may be half of a split one.
        meant = any(kind_of(cell.strip()) or cell.strip().lower() in FAILED | SURVIVED for cell in extra)
        if meant and table.place == "line":
            raise UsageError(
                f"{table.where(index)} has {_filled_width(row)} fields where the table has {width}. "
                "Give each column a heading, and put quotes round a number that holds the separator."
            )
        if extra:
            table.names += [""] * (_filled_width(row) - len(table.names))


def _has_row_names(table: SourceTable, lines: list[str]) -> bool:
    """Whether each row starts with a name that has no heading, as R writes them."""
    first = [row[0].strip() for row in table.rows]
    if not lines or len(set(first)) < len(first):
        return False
    in_quotes = lines[table.positions[0] - 1].lstrip().startswith('"')
    counted = first[0] in "01" and all(name == str(n) for n, name in enumerate(first, int(first[0] or 2)))
    above = lines[table.positions[0] - 2]
    counted = counted or (
        table.delimiter == SPACES
        and above[: len(first[0])].isspace()
        and not lines[table.positions[0] - 1][0].isspace()
        and all(map(str.isdecimal, first))
    )
    states_last = role(table.names[-1]) == "state" and len({row[-2] for row in table.rows if row[1:]}) > 2
    return counted or (states_last and (in_quotes or table.delimiter != ","))
