import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.load import load_file, load_sequences

FAILURES, SURVIVORS = [12.5, 450, 450, 1150], [460, 2000, 2000]
CLEAN = "time,event\n12.5,1\n450,1\n450,1\n460,0\n1150,1\n2000,0\n2000,0\n"
ROWS = [line.split(",") for line in CLEAN.split()[1:]]


def laid_out(heading, pattern, states=("1", "0")):
    rows = [pattern.format(t=t, s=states[e == "0"], i=i) for i, (t, e) in enumerate(ROWS, 1)]
    return "\n".join([heading, *rows]) + "\n"


def units(sample):
    times = np.repeat(sample.times, sample.counts.astype(int))
    failed = np.repeat(sample.failed, sample.counts.astype(int))
    return times[failed].tolist(), times[~failed].tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return units(load_file(path, **options).sample)

    return read


LAYOUTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", " , "),
    "spaces": laid_out("Time (h) Status", "  {t:>6} {s}"),
    "wide headings": laid_out(
        "Hours to failure   Unit state\n-----   ----", "{t}  {s}", ("failed", "not failed")
    ),
    "tabs that align": CLEAN.replace(",", "\t").replace("450\t", "450\t\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": laid_out("time,event", '"{t}",{s}').replace(".", ","),
    "thousands": CLEAN.replace("1150", '"1,150"').replace("2000", '"2,000"'),
    "european thousands": CLEAN.replace(",", ";").replace(".", ",").replace("2000", "2.000"),
    "spaced thousands": CLEAN.replace("2000", "2\u202f000").replace("1150", "1'150"),
    "titles": "Pump test, 2024\nUnits on test,7\n\n" + CLEAN.replace("460", "\n,\n460") + ",\n",
    "comments": "# a note\n# time,event\n" + CLEAN.split("\n", 1)[1] + "# checked\n",
    "row of units": CLEAN.replace("event\n", "event\n(h),\n"),
    "units in cells": laid_out("time,event", "{t} h,{s}"),
    "extra columns": laid_out("Serial,Lot,TIME,Volts,FAILED,Notes", '#{i},A,{t},34,{s},"x, y; 5"'),
    "note over two lines": laid_out("time,event,note", '{t},{s},"seen\nagain"'),
    "failure mode beside the state": laid_out("Hours,Status,Failure mode", "{t},{s},wear", "FS"),
    "words": laid_out("Life,Remark", "{t},{s}", ("Failed", "SUSPENDED")),
    "true and false": laid_out("time,event", "{t},{s}", "TF"),
    "yes under censored": laid_out("time,Censored?", "{t},{s}", ("no", "yes")),
    "T under censored": laid_out("time,censored", "{t},{s}", "FT"),
    "decimal codes": laid_out("time,status", "{t},{s}", ("1.0", "0.0")),
    "plus": laid_out("", "{t}{s}", ("", "+")),
    "greater than": laid_out("Failure times of the seven pumps\n\nhours", "{s}{t}", ("", ">")),
    "one line": "12.5, 450, 450, 460+, 1150, 2000+, 2000+\n",
    "no headings": laid_out("", "{t},{s}", "FS"),
    "weibull++": "Number in State\tState F or S\tState End Time (hr)\tSubset ID\n"
    "2\tS\t2000\t\n1\tF\t12.5\t\n2\tF\t450\t\n1\tS\t460\t\n1\tF\t1150\t\n",
    "weibull++ with spaces": "Number in State State F or S State End Time\n"
    "2 S 2000\n1 F 12.5\n2 F 450\n1 S 460\n1 F 1150\n",
    "minitab": laid_out("C1\tC2-T\tC3\nMonths\tCensor\tFreq", "{t}\t{s}\t1", "FC"),
    "minitab start and end": "Start,End,Frequency\n12.5,12.5,1\n450,450,2\n460,*,1\n1150,1150,1\n2000,*,2\n",
    "write.csv": laid_out('"","time","status"', '"{i}",{t},{s}'),
    "write.table": laid_out('"time" "status"', '"{i}" {t} {s}'),
    "printed data frame": laid_out("   time status", "{i} {t} {s}"),
    "printed Surv": "[1]   12.5   450.0   450.0   460.0+\n[5] 1150.0  2000.0+ 2000.0+\n",
    "title like headings": laid_out("Failure times, censored sample\nPump,Hours", "P{i},{t}{s}", ("", "+")),
    "covariates": laid_out("inst,time,status,age,sex", "3,{t},{s},6{i},1"),
    "row names last": laid_out('"status","time",""', '{s},{t},"{i}"'),
    "dash in the row of units": CLEAN.replace("event\n", "event\nh,-\n"),
    "full-width": CLEAN.replace("12.5", "１２．５"),
    "markdown": laid_out("```\n| time | event |\n|:---|---:|", "| {t} | {s} |") + "```",
    "counting process": laid_out("start,stop,event", "0,{t},{s}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_clean_files_units(read, layout):
    assert read(LAYOUTS[layout]) == (FAILURES, SURVIVORS)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
def test_encodings_and_line_endings(read, encoding, ending):
    text = ("Prüfung à chaud\n" + CLEAN).replace("\n", ending)
    assert read(text.encode(encoding)) == (FAILURES, SURVIVORS)


AMBIGUOUS = [
    (laid_out("time,Censored", "{t},{s}"), "--failed", {"failed": ["1"]}),
    (laid_out("time,Censored", "{t},{s}", "01"), "--failed", {"failed": ["0"]}),
    (laid_out("time,censoring status", "{t},{s}", "01"), "--failed", {"failed": ["0"]}),
    (laid_out("time,status", "{t},{s}", "21"), "--failed", {"failed": ["2"]}),
    (laid_out("time,status", "{t},{s}", "12"), "--failed", {"failed": ["1"]}),
    (laid_out("time,status (1=censored)", "{t},{s}", "01"), "--failed", {"failed": ["0"]}),
    (laid_out("Key: 0 = failed\ntime,status", "{t},{s}", "01"), "Key: 0 = failed", {"failed": ["0"]}),
    (laid_out("time,delta", "{t},{s}"), "--failed", {"failed": ["1"]}),
    (laid_out("time,state", "{t},{s}", ("kaputt", "heil")), "--failed", {"failed": ["KAPUTT"]}),
    (laid_out("", "{t},{s}"), "--failed", {"failed": ["1"]}),
    (laid_out("time,cycles,event", "{t},3,{s}"), "--time-column", {"time_column": "TIME"}),
    (laid_out("x,y,event", "{i}0,{t},{s}"), "--time-column", {"time_column": "2"}),
    (laid_out("time,event,status", "{t},{s},1"), "--status-column", {"status_column": "event"}),
    (laid_out("time,event,weight", "{t},{s},1{i}"), "--count-column", {"count_column": "none"}),
    ("2 S 2000\n1 F 12.5\n2 F 450\n1 S 460\n1 F 1150", "--count-column", {"count_column": "1"}),
    ("12,5\n450\n450\n460+\n1150\n2000+\n2000+", "--decimal", {"decimal": "comma"}),
]


@pytest.mark.parametrize(("text", "named", "cure"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, text, named, cure):
    with pytest.raises(UsageError, match=named):
        read(text)
    assert read(text, **cure) == (FAILURES, SURVIVORS)


@pytest.mark.parametrize(
    ("cell", "delimiter"), [("1.150", ";"), ("1,150", ";"), ("1.150", "\t"), ("1,150", "\t")]
)
def test_three_digits_after_a_mark_are_not_guessed(read, cell, delimiter):
    text = f"time{delimiter}event\n450{delimiter}1\n{cell}{delimiter}1\n"
    with pytest.raises(UsageError, match=r"line 3.*--decimal"):
        read(text)
    assert {read(text, decimal=mark)[0][0] for mark in ("point", "comma")} == {1.15, 450}


@pytest.mark.parametrize("line", [2, 5, 8])
@pytest.mark.parametrize(
    "row",
    ["abc,1", "12O,1", ",1", "-5,1", "nan,1", "inf,0", "1e999,1", "#N/A,1", "1_0,1", "5,", "5", "5,7", "5,x",
     "5+,1", "1,150,1", '"5,1', "Total,4", "-,-,7", ",S", "1:30,1"],
)  # fmt: skip
def test_a_bad_row_is_named_by_its_line(read, row, line):
    lines = CLEAN.split()
    lines[line - 1] = row
    with pytest.raises(UsageError, match=rf"line {line}\b"):
        read("\n".join(lines))


@pytest.mark.parametrize("text", ["12O\n5\n6\n", "NA\n5\n6\n", "x,F\n5,F\n6,S\n", "-1\n5\n", "inf\n4\n5"])
def test_a_bad_first_row_is_not_taken_for_a_heading(read, text):
    with pytest.raises(UsageError, match=r"line 1\b"):
        read(text)


def test_early_rows_that_lack_an_optional_number_are_kept(read):
    rows = [f"{i},hours," for i in range(1, 41)] + [f"{i},hours,20" for i in range(41, 101)]
    assert read("\n".join(["life,in,temperature", *rows])) == (list(range(1, 101)), [])


def test_a_text_file_pasted_into_a_workbook_is_split(tmp_path):
    book = Workbook()
    for line in CLEAN.split():
        book.active.append([line])
    book.save(tmp_path / "pasted.xlsx")
    assert units(load_file(tmp_path / "pasted.xlsx").sample) == (FAILURES, SURVIVORS)


def test_numbers_in_a_workbook_are_never_in_doubt(tmp_path):
    book = Workbook()
    for cell in ["Pumps, lot A", "Hours", 1.234, 450, "120+"]:
        book.active.append([cell])
    book.save(tmp_path / "column.xlsx")
    assert units(load_file(tmp_path / "column.xlsx").sample) == ([1.234, 450], [120])


def test_spaces_between_thousands_make_the_other_mark_decimal(read):
    assert read('time,event\n"1,234",1\n450,1\n1 200,1\n') == ([1.234, 450, 1200], [])


def test_a_total_row_is_not_counted_as_a_unit(read):
    with pytest.raises(UsageError, match="line 4 is a summary"):
        read("unit,hours\nA,5\nB,6\nTotal:,11\n")
    assert read("unit,hours\nA,5\nB,6\n# Total:,11\n") == ([5, 6], [])


@pytest.mark.parametrize("cell", ["1,50", "0,150", "1150,000", "1.5,000"])
def test_a_group_mark_must_set_off_thousands(read, cell):
    with pytest.raises(UsageError, match="line 3"):
        read(f"time;event\n2,000.5;1\n{cell};1\n")


def test_a_stray_state_does_not_become_a_survivor_under_failed(read):
    text = laid_out("time,tag", "{t},{s}", "12") + "7,11\n"
    with pytest.raises(UsageError, match="line 9"):
        read(text, failed=["1"])
    assert read(text, failed=["1", "11"]) == ([7, *FAILURES], SURVIVORS)
    with pytest.raises(UsageError, match="'3' is not in column 'tag'"):
        read(text, failed=["3"])


@pytest.mark.parametrize("count", ["1.5", "-1", "", "2+", "1e30"])
def test_a_bad_count_is_named(read, count):
    with pytest.raises(UsageError, match="line 3"):
        read(f"time,count\n4,2\n5,{count}\n6,1\n")


def test_late_entry_is_not_read_as_a_life(read):
    with pytest.raises(UsageError, match=r"line 3 spans 2 to 5.*--entry-column start"):
        read("start,stop,event\n0,4,1\n2,5,1\n")


@pytest.mark.parametrize(
    "content", [b"", b"time,event\n", b"\x1f\x8b\x08\0", b"\xd0\xcf\x11\xe0", b"PK\x03\x04x"]
)
def test_a_file_without_data_is_refused(read, content):
    with pytest.raises(UsageError):
        read(content)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 20), ("MAX_LINES", 3)])
def test_the_size_limit_is_enforced(read, monkeypatch, limit, value):
    monkeypatch.setattr(f"shrinkcube.text.lines.{limit}", value)
    with pytest.raises(UsageError, match="past the limit"):
        read(CLEAN)


def test_a_workbook_needs_sheet_only_when_several_hold_numbers(tmp_path):
    book, path = Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("Pumps")
    for row in [["Pumps"], [], [None, "Time", "Failed"], *([None, float(t), e == "1"] for t, e in ROWS)]:
        sheet.append(row)
    book.save(path)
    assert units(load_file(path).sample) == (FAILURES, SURVIVORS)

    other = book.create_sheet("Fans")
    for row in [["time"], [4], ["=2*3"]]:
        other.append(row)
    book.save(path)
    with pytest.raises(UsageError, match=r"Pumps, Fans.*--sheet"):
        load_file(path)
    assert units(load_file(path, sheet="pumps").sample) == (FAILURES, SURVIVORS)
    with pytest.raises(UsageError, match=re.escape("row 3: the time '=2*3'")):
        load_file(path, sheet="Fans")


def test_sequences_follow_the_rules_of_files():
    assert units(load_sequences(np.array([3.0, 1, 2]), [True, False, True], [1, 2, 1]).sample) == (
        [2, 3],
        [1, 1],
    )
    assert units(load_sequences([3, "4+"], None, None).sample) == ([3], [4])
    with pytest.raises(UsageError, match="--failed"):
        load_sequences([1, 2], [1, 2], None)
    with pytest.raises(UsageError, match="item 2"):
        load_sequences([1, float("nan")], None, None)
    with pytest.raises(UsageError, match="equally long"):
        load_sequences([1, 2], [1], None)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(st.tuples(st.floats(1e-12, 1e15), st.booleans()), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t| "),
    states=st.sampled_from(["10", "FS", "FC"]),
)
def test_written_rows_are_read_back_or_asked_about(tmp_path_factory, rows, delimiter, states):
    path = tmp_path_factory.getbasetemp() / "written.txt"
    path.write_text(
        "\n".join([f"time{delimiter}status", *(f"{t!r}{delimiter}{states[not f]}" for t, f in rows)])
    )
    expected = tuple(sorted(t for t, f in rows if f == wanted) for wanted in (True, False))
    assert units(load_file(path, decimal="point").sample) == expected


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    st.lists(
        st.sampled_from([*'0125,,;\t \n\n\n."+#-FSe', "time", "event", "count", "start", "[1] "]), max_size=25
    )
)
def test_any_text_is_read_or_refused_without_a_crash(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(pieces))
    try:
        assert load_file(path).sample.n > 0
    except UsageError as error:
        assert str(path) in str(error)
