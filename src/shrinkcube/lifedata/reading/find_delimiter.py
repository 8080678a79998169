"""Which delimiter divides the lines of a text file."""

import re
from itertools import islice

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.dates import kind_of
from shrinkcube.lifedata.reading.terms import role, words
from shrinkcube.text.fields import ONE_COLUMN, SPACES, TABS, fields
from shrinkcube.text.numbers import is_number
from shrinkcube.text.terminal import quoted

_SAMPLED_LINES = 200


def find_delimiter(lines: list[str], decimal: str | None, columns_named: bool) -> str:
    """The delimiter, judged by the last lines since titles come first. `columns_named`: a flag names a column."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0].strip(" "), re.I)
    if declared and declared[1] != '"':
        return declared[1]
    tail = list(islice((line for line in reversed(lines) if re.search(r"\d", line)), _SAMPLED_LINES))
    tail = [line[:10_000].rstrip() for line in tail if not line.lstrip().startswith("# ")]

    def divided(delimiter: str) -> list[list[str]]:
        rows = [fields(line, delimiter) for line in tail]
        if delimiter in "\t ":  # spaces after commas are padding
            rows = [row for row in rows if not any(re.fullmatch(r"[,;|].*|\S*[,;|]", cell) for cell in row)]
        return [row for row in rows if len(row) > 1 and any(map(kind_of, row))]

    rows = {delimiter: divided(delimiter) for delimiter in ["\t", ";", "|", ",", SPACES]}
    whole = [line for line in (fields(line, ONE_COLUMN)[0] for line in tail) if kind_of(line)]
    most = max(len(whole), *map(len, rows.values()))
    for delimiter in "\t;|":
        if 2 * len(rows[delimiter]) > most or (rows[delimiter] and _delimiter_of_heading(lines) == delimiter):
            return TABS if delimiter == "\t" and _has_stray_tabs(lines, rows[delimiter]) else delimiter

    decimal_commas = [row for row in rows[SPACES] if all(is_number(c) for c in row if "," in c)]
    delimiter = "," if len(rows[","]) > len(decimal_commas) else SPACES
    if not rows[delimiter] or not any(kind_of(cell) for cell in fields(tail[0], delimiter) + whole[:1]):
        return delimiter if rows[delimiter] and not whole else _delimiter_of_heading(lines)
    if len(whole) < len(rows[delimiter]):
        return delimiter
    return _one_column_or(delimiter, lines, whole, decimal, columns_named)


def _has_stray_tabs(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether the heading and the rows all have equally many entries, in different numbers of fields."""
    top = [
        fields(line[:10_000].rstrip(), "\t" if "\t" in line.strip() else SPACES)
        for line in lines[:_SAMPLED_LINES]
    ]
    headings = [row for row in top if not any(map(kind_of, row)) and any(map(role, row))]
    rows = headings[-1:] + rows
    spaced = not headings and any(" " in cell for row in rows for cell in row)
    # Under an index without a heading, as pandas writes it, an empty last column would pass for a stray tab.
    indexed = headings and not rows[0][0] and all(row[0] for row in rows[1:]) and all(rows[0][1:])
    return len(set(map(len, rows))) > 1 == len({sum(map(bool, row)) for row in rows}) and not (
        spaced or indexed
    )


def _delimiter_of_heading(lines: list[str]) -> str:
    """The delimiter of a heading whose rows do not divide, which shows that those rows lack a field."""
    for line in lines[:_SAMPLED_LINES]:
        for delimiter in "\t;|,":
            roles = [role(name) for name in fields(line[:1000], delimiter)]
            side_by_side = delimiter == "\t" and roles.count("time") + roles.count("state") > 1
            if side_by_side or {"time", "state"} <= set(roles):
                return delimiter
    return ONE_COLUMN


def _one_column_or(
    delimiter: str, lines: list[str], whole: list[str], decimal: str | None, columns_named: bool
) -> str:
    """Settle whether `12,5` and `1 150` are one number or two."""
    filled = (line for line in lines if line.strip(" \t-=_,"))
    heading = ""
    for line in filled:
        if is_number(fields(line, ONE_COLUMN)[0]):
            break
        cells = fields(line[:1000], delimiter)
        if not any(map(is_number, cells)) and (any(map(role, cells)) or not role(heading)):
            heading = line[:1000]
    names = [name for name in fields(heading, delimiter) if name]
    divided = [line for line in whole if delimiter in line]
    if delimiter == SPACES:
        return SPACES if len(divided) == len(whole) and len(names) != 1 else ONE_COLUMN
    roles = [role(name) for name in names]
    if len(names) > 1 and ("state" in roles[1:] or "count" in roles or roles[0] in ("label", "state")):
        return ","
    if not divided or (len(names) == 1 and roles == ["time"] and len(words(heading)) <= 3):
        return ONE_COLUMN
    if decimal and all(is_number(line, decimal) for line in whole):
        return ONE_COLUMN
    if decimal or columns_named or (len(names) == 2 and len(divided) == len(whole)):
        return ","
    after = {line.partition(",")[2] for line in divided}
    if len(after) > 2 and any(re.match(r"0\d", digits) for digits in after):
        return ONE_COLUMN
    raise UsageError(
        f"without a heading, {quoted(divided[-1])} could be one number or two columns. For one number, name "
        "the decimal mark with --decimal comma or --decimal point. For columns, give --failed VALUE, the "
        "state of a failed unit, or --time-column NUMBER."
    )
