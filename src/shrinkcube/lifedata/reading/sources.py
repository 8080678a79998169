"""A file's content as lines of text, whatever its encoding, or as the rows of a worksheet."""

import codecs
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from shrinkcube.errors import UsageError, unknown_name

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
TOO_LARGE = (
    f"past the limit of {MAX_BYTES // 10**6} MB and {MAX_LINES:,} lines. "
    "Drop the columns that are not needed, or group equal times with a count column."
)

# The UTF-32 marks come first: the little-endian one begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = ["\ufeff", "\u200b", "\u200e", "\u200f", "\u2060", "\x1a", "\x0c"]


_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise UsageError(f"the file is {TOO_LARGE}")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}. Give the path of a data file.") from None
    if len(content) > MAX_BYTES:  # a pipe has no size beforehand
        raise UsageError(f"the file is {TOO_LARGE}")
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def text_lines(content: bytes) -> list[str]:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError("this is an old or a password-protected Excel file. Save it as .xlsx or CSV.")
    text = _decoded(content).rstrip("\0")
    if "\0" in text or content.startswith((b"\x1f\x8b", b"%PDF")):
        raise UsageError("this is neither text nor an .xlsx workbook. Unpack it, or export it as CSV.")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if not text.isascii() and re.search("[\uff01-\uff5e]", text):
        text = text.translate(_FULL_WIDTH)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise UsageError(f"the file is {TOO_LARGE}")
    return text.split("\n")


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if encoding is None and max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise UsageError(f"the file is marked {encoding} but is damaged. Save it again.") from None
    # Code pages agree on digits and separators, so the wrong one can garble only labels.
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def worksheet_rows(content: bytes, sheet: str | None) -> list[tuple[str, ...]]:
    """The cells, as text, of the sheet named or else of the only one that holds data."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise UsageError(f"unpacked, the workbook is {TOO_LARGE}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
            sheets = _sheets(content, sheet, results=False)
            name = _only_data_sheet(sheets)
            rows = sheets[name]
            if any(_is_formula(cell) for row in rows for cell in row):
                # A formula that was never calculated keeps its text, and is then named as a bad cell.
                results = _sheets(content, name, results=True)[name]
                rows = [
                    tuple(cell if result is None else result for cell, result in zip(*pair, strict=True))
                    for pair in zip(rows, results, strict=True)
                ]
    except UsageError:
        raise
    except Exception as error:  # openpyxl lets every kind of error through from a damaged file
        raise UsageError(f"not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    return [tuple("" if cell is None else str(cell) for cell in row) for row in rows]


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _sheets(content: bytes, wanted: str | None, results: bool) -> dict[str, list[tuple[Any, ...]]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    if wanted is None:
        chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
    else:
        chosen = [each for each in book.worksheets if each.title.casefold() == wanted.casefold()]
        if not chosen:
            raise UsageError(unknown_name("--sheet", wanted, book.sheetnames))
    for each in chosen:
        each.reset_dimensions()  # some writers record a wrong extent, which would cut rows off
    return {each.title: list(each.iter_rows(values_only=True)) for each in chosen}


def _only_data_sheet(sheets: dict[str, list[tuple[Any, ...]]]) -> str:
    def holds_numbers(rows: list[tuple[Any, ...]]) -> bool:
        return any(str(cell)[:1].isdigit() for row in rows for cell in row)

    names = [name for name, rows in sheets.items() if holds_numbers(rows)]
    if len(names) > 1:
        raise UsageError(f"several sheets hold numbers: {', '.join(names)}. Choose one with --sheet NAME.")
    return (names or list(sheets))[0]
