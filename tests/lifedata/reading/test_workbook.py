"""A large workbook has a quicker reader, which must give what the general one gives."""

import io
import re
import zipfile

import numpy as np
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import workbook
from shrinkcube.lifedata.reading.load import load_file

THIRD_ROW = b'<c r="A3" t="n"><v>6</v></c>'


@pytest.fixture(params=["general", "quick"])
def reader(request, monkeypatch):
    monkeypatch.setattr(workbook, "LARGE_BYTES", 0 if request.param == "quick" else 10**9)
    return request.param


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.fixture
def edited(tmp_path):
    """The times 5, 6 and 7, read after one edit to the sheet's XML."""

    def read(edit):
        book, path = Workbook(), tmp_path / "book.xlsx"
        for cell in ["time", 5, 6, 7]:
            book.active.append([cell])
        with zipfile.ZipFile(io.BytesIO(saved(book))) as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                xml = old.read(name)
                if name.endswith("sheet1.xml"):
                    assert THIRD_ROW in xml
                    xml = edit(xml)
                new.writestr(name, xml)
        return load_file(path).sample.times.tolist()

    return read


@pytest.mark.parametrize("seed", range(5))
def test_both_readers_give_the_same_cells_in_the_same_places(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    book = Workbook()
    book.active.append(["Notes"])
    hidden = book.create_sheet("Old")
    hidden.append([1])
    hidden.sheet_state = "hidden"
    sheet = book.create_sheet("Data")
    for _ in range(200):
        number = float(rng.random() * 10.0 ** rng.integers(-12, 18))
        kinds = [number, int(rng.integers(1000)), True, False, "120+", " F ", "1.0", "Stück & <Maß>"]
        sheet.cell(int(rng.integers(3, 60)), int(rng.integers(2, 9)), kinds[rng.integers(len(kinds))])

    def cells(name):
        rows = workbook.worksheet_rows(saved(book), name)
        return {(i, j): cell for i, row in enumerate(rows) for j, cell in enumerate(row) if cell}

    expected = cells(None)
    assert len(expected) > 100
    monkeypatch.setattr(workbook, "LARGE_BYTES", 0)
    monkeypatch.delattr(workbook, "_any_rows")
    assert cells(None) == cells("data") == expected
    assert cells("Old") == {(0, 0): "1"}


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        (b'<c r="A3" t="e"><v>#N/A</v></c>', "#N/A"),
        (b"<c r=\"A3\" t='e'><v>#REF!</v></c>", "#REF!"),
        (b'<c r="A3" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
        (b'<c r="A3"><f>2*3</f></c>', "=2*3"),
        (b'<c r="A3"><f>2*3</f><v></v></c>', "=2*3"),
        (b'<c r="A3"><f t="shared" si="0"/><v/></c>', "="),
    ],
)
def test_a_cell_without_a_value_is_named_not_dropped(reader, edited, cell, shown):
    with pytest.raises(UsageError, match=f"row 3.*{re.escape(shown)}"):
        edited(lambda xml: xml.replace(THIRD_ROW, cell))


def test_a_calculated_formula_gives_its_result(reader, edited):
    assert edited(lambda xml: xml.replace(THIRD_ROW, b'<c r="A3"><f>2*3</f><v>6</v></c>')) == [5, 6, 7]


@pytest.mark.parametrize("year", [1900, 1904])
def test_days_in_a_cell_formatted_as_hours_are_a_duration(reader, tmp_path, year):
    book, days = Workbook(), [0.5, 1.25, 59.5, 60.25, 61.5, 300]
    book.epoch = CALENDAR_MAC_1904 if year == 1904 else book.epoch
    book.active.append(["Hours"])
    for row, value in enumerate(days, 2):
        book.active.cell(row, 1, value).number_format = "h:mm"
    book.save(tmp_path / "book.xlsx")
    assert load_file(tmp_path / "book.xlsx").sample.times / 24 == pytest.approx(days)


def test_a_wrong_extent_cuts_nothing_off(reader, edited):
    assert edited(lambda xml: xml.replace(b'ref="A1:A4"', b'ref="A1:A2"')) == [5, 6, 7]


@pytest.mark.parametrize(
    "damage",
    [
        lambda xml: xml[: xml.index(b'<row r="4"')],
        lambda xml: xml.replace(THIRD_ROW, b'<c r="A3" t="s"><v>99</v></c>'),
    ],
    ids=["cut short", "missing string"],
)
def test_a_damaged_sheet_is_refused(reader, edited, damage):
    with pytest.raises(UsageError, match="not a readable"):
        edited(damage)


def test_a_cell_in_the_far_corner_does_not_exhaust_memory(reader):
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = 5, 6
    rows = workbook.worksheet_rows(saved(book), None)
    assert (rows[0], rows[-1][-1]) == (("5",), "6")


def test_blanks_count_toward_the_limit(reader, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 100)
    book = Workbook()
    for row in range(1, 5):
        book.active.cell(row, 26, row)
    with pytest.raises(UsageError, match="limit of 100 cells"):
        workbook.worksheet_rows(saved(book), None)
