"""The rows of an .xlsx worksheet, as text.

openpyxl reads any workbook, slowly. calamine is ten times quicker, but it returns errors and uncalculated
formulas as blanks, and allocates the whole rectangle out to the furthest cell. So it reads only large
workbooks that have none of these.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from itertools import chain
from typing import Any

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.text.lines import MAX_BYTES, MAX_LINES, TOO_LARGE

MAX_CELLS = 30_000_000
LARGE_BYTES = 1_000_000
_EPOCH_1904 = datetime(1904, 1, 1)

Sheets = dict[str, list[Sequence[Any]]]

# Apart, each pattern starts with a literal, which is far quicker to find than their union.
_NOT_PLAIN = [
    rb'<c(?! r="[A-Z](?:\d{1,6}|10\d{5})")[\s>/]',  # a cell past column Z or the last row, or unplaced
    rb'"e"',  # an error
    rb"'e'",
    rb"</f>(?!<v>[^<])",  # a formula without a result
    rb"<f\b[^>]*/>(?!<v>[^<])",
]


def worksheet_rows(content: bytes, sheet: str | None) -> list[tuple[str, ...]]:
    """The cells of the sheet named, or else of the only one that holds data."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MAX_BYTES:
                raise UsageError(f"unpacked, the workbook is {TOO_LARGE}")
            quick = size > LARGE_BYTES and _is_plain(archive)
        rows = _plain_rows(content, sheet) if quick else _any_rows(content, sheet)
        if any(map(_is_day_59_or_60, chain.from_iterable(rows))):
            from_1904 = _any_rows(content, sheet, _EPOCH_1904)
            rows = _merged(_any_rows(content, sheet), from_1904, _is_day_59_or_60)
    except UsageError:
        raise
    except Exception as error:  # the readers let every kind of error through from a damaged file
        raise UsageError(f"not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    return [tuple(map(cell_text, row)) for row in rows]


def cell_text(cell: object) -> str:
    """A value as it would be typed."""
    if isinstance(cell, float):
        return str(cell).removesuffix(".0")
    if isinstance(cell, date) and cell.year in (1900, 1904):  # a day or more, in a cell formatted as h:mm
        epoch = _EPOCH_1904 if cell.year == 1904 else datetime(1899, 12, 31 if cell.month < 3 else 30)
        cell = datetime.fromisoformat(str(cell)) - epoch
    return "" if cell is None else str(cell)


def _is_day_59_or_60(cell: object) -> bool:
    """Excel counts a 29 February 1900, which both readers turn into the 28th. Counted from 1904, the days differ."""
    return isinstance(cell, date) and (cell.year, cell.month, cell.day) == (1900, 2, 28)


def _is_plain(archive: zipfile.ZipFile) -> bool:
    names = [name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)]
    return bool(names) and all(
        b"<sheetData" in xml and not any(re.search(pattern, xml) for pattern in _NOT_PLAIN)
        for xml in map(archive.read, names)
    )


def _plain_rows(content: bytes, wanted: str | None) -> list[Sequence[Any]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    sheets = _within_limits(
        (name, book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        for name in _candidates(visible, wanted)
    )
    return sheets[_only_data_sheet(sheets)]


def _any_rows(content: bytes, wanted: str | None, epoch: datetime | None = None) -> list[Sequence[Any]]:
    sheets = _any_sheets(content, wanted, False, epoch)
    name = _only_data_sheet(sheets)
    if not any(map(_is_formula, chain.from_iterable(rows := sheets[name]))):
        return rows
    # A formula that was never calculated keeps its text, and is then named as a bad cell.
    return _merged(_any_sheets(content, name, True, epoch)[name], rows, lambda result: result is None)


def _merged(rows: list[Any], others: list[Any], is_replaced: Callable[[object], bool]) -> list[Sequence[Any]]:
    pairs = (zip(*pair, strict=True) for pair in zip(rows, others, strict=True))
    return [[other if is_replaced(cell) else cell for cell, other in row] for row in pairs]


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _any_sheets(content: bytes, wanted: str | None, results: bool, epoch: datetime | None) -> Sheets:
    from openpyxl import load_workbook

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        book.epoch = epoch or book.epoch
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        names = _candidates(visible, wanted)
        for name in names:
            book[name].reset_dimensions()  # some writers record a wrong extent, which would cut rows off
        return _within_limits((name, book[name].iter_rows(values_only=True)) for name in names)


def _candidates(visible: dict[str, bool], wanted: str | None) -> list[str]:
    if wanted is None:
        return [name for name, shown in visible.items() if shown]
    names = [name for name in visible if name.casefold() == wanted.casefold()]
    if not names:
        raise UsageError(unknown_name("--sheet", wanted, visible))
    return names


def _within_limits(named_rows: Iterable[tuple[str, Iterable[Sequence[Any]]]]) -> Sheets:
    """The rows, up to the limits on size. Blanks count, since the file's size does not bound them."""
    sheets: Sheets = {}
    cells = 0
    for name, rows in named_rows:
        kept = sheets[name] = []
        for row in rows:
            kept.append(row)
            cells += len(row)
            if cells > MAX_CELLS or len(kept) > MAX_LINES:
                raise UsageError(
                    f"with its blanks, the workbook is past the limit of {MAX_CELLS:,} cells and "
                    f"{MAX_LINES:,} rows. Copy the columns that are needed into a new one."
                )
    return sheets


def _only_data_sheet(sheets: Sheets) -> str:
    names = [name for name, rows in sheets.items() if any(str(x)[:1].isdigit() for row in rows for x in row)]
    if len(names) > 1:
        raise UsageError(f"several sheets hold numbers: {', '.join(names)}. Choose one with --sheet NAME.")
    return (names or list(sheets))[0]
