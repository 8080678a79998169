"""One known sample in every layout, among decoy columns: the same fit or a question, never another fit."""

import contextlib
import csv
import re
import shlex
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from shrinkcube import UsageError, estimate
from shrinkcube.lifedata.reading.load import load_file, load_frame

# Age, failures and survivors. Ties and early survivors make every mistake change the fit.
TABLE = [(37, 1, 0), (95, 2, 0), (120, 0, 1), (210, 1, 0), (333, 3, 2), (410, 1, 0), (500, 0, 4)]
GROUPED = [(t, failed, n) for t, *both in TABLE for failed, n in zip((True, False), both, strict=True) if n]
UNITS = [(t, failed) for t, failed, n in GROUPED for _ in range(n)]
UNITS = [UNITS[i] for i in np.random.default_rng(0).permutation(len(UNITS))]
TODAY = date(2025, 6, 30)
# A failure came one to nine days ago; a survivor is still running today.
ENDS = [TODAY - timedelta(failed * (1 + i % 9)) for i, (_, failed) in enumerate(UNITS)]
STARTS = [end - timedelta(t) for end, (t, _) in zip(ENDS, UNITS, strict=True)]
METERS = [1000 + 731 * i for i in range(len(UNITS))]
AS_OF = {"as_of": str(TODAY)}


def each(make):
    return [make(t, failed, i) for i, (t, failed) in enumerate(UNITS)]


AGES, STATES = each(lambda t, f, i: t), each(lambda t, f, i: "F" if f else "S")


def modes(survivor, names=("Seal", "Bearing", "Shaft")):
    return each(lambda t, f, i: names[i % len(names)] if f else survivor)


def dated(form, blank=""):
    ends = each(lambda t, f, i: ENDS[i].strftime(form) if f else blank)
    return {"Install date": [start.strftime(form) for start in STARTS], "Failure date": ends}


def grouped(count, time="Hours"):
    times, failed, counts = zip(*GROUPED, strict=True)
    return {time: times, "State": ["Failed" if f else "Censored" for f in failed], count: counts}


def tallied(*names):
    return dict(zip(names, zip(*TABLE, strict=True), strict=True))


def side_by_side(failures, survivors):
    lists = [[t for t, f in UNITS if f == wanted] for wanted in (True, False)]
    return {failures: lists[0], survivors: lists[1] + [""] * (len(lists[0]) - len(lists[1]))}


AT_RISK = np.cumsum([f + s for _, f, s in TABLE][::-1])[::-1].tolist()

# The columns, the flags that the user gives at once, and those with which any question is answered.
LAYOUTS = {
    "states": ({"Hours": AGES, "State": STATES}, {}, {}),
    "zero and one": ({"time": AGES, "event": each(lambda t, f, i: int(f))}, {}, {}),
    "plus": ({"Life": each(lambda t, f, i: f"{t}{'' if f else '+'}")}, {}, {}),
    "both flags": (
        {"Hours": AGES, "Failed": each(lambda t, f, i: int(f)), "Censored": each(lambda t, f, i: int(not f))},
        {},
        {},
    ),
    "modes": ({"Hours": AGES, "Failure mode": modes("Suspended")}, {}, {}),
    "modes under event": ({"Hours": AGES, "Event": modes("Censored")}, {}, {}),
    "modes and none": ({"Hours": AGES, "Cause": modes("None")}, {}, {}),
    "modes beside states": ({"Hours": AGES, "Mode": modes(""), "Status": STATES}, {}, {}),
    "modes and blanks": ({"Hours": AGES, "Mode": modes("")}, {}, {"failed": ["Seal", "Bearing", "Shaft"]}),
    "numbered modes": ({"Hours": AGES, "Cause": modes(0, [1, 2, 3])}, {}, {"failed": ["1", "2", "3"]}),
    "lettered modes": ({"Hours": AGES, "Mode": modes("S", "ABC")}, {}, {"failed": ["A", "B", "C"]}),
    "reasons": ({"Hours": AGES, "Removal reason": modes("Scheduled", ["Failed"])}, {}, {}),
    "reasons in words": (
        {"Hours": AGES, "Reason": modes("Overhaul", ["Leak", "Seizure"])},
        {},
        {"failed": ["Leak", "Seizure"]},
    ),
    "counts": (grouped("Quantity"), {}, {}),
    "counts as N": (grouped("N"), {}, {}),
    "counts as number of": (grouped("No. of bulbs"), {}, {"count_column": "No. of bulbs"}),
    "counts under any heading": (grouped("Stk"), {}, {"count_column": "Stk"}),
    "life table": (tallied("Hours", "Failed", "Suspended"), {}, {}),
    "life table in letters": (tallied("Age", "F", "S"), {}, {}),
    "life table of numbers": (tallied("Cycles", "Number of failures", "Number withdrawn"), {}, {}),
    "life table by survfit": (tallied("time", "n.event", "n.censor") | {"n.risk": AT_RISK}, {}, {}),
    "units at risk": (
        {"Month": [t for t, *_ in TABLE], "Units in service": AT_RISK, "Returns": [f for _, f, _ in TABLE]},
        {},
        {},
    ),
    "side by side": (side_by_side("Time to failure", "Suspensions"), {}, {}),
    "side by side, bare": (side_by_side("Failures", "Suspensions"), {}, {}),
    "a column each": (
        {"Failure time": each(lambda t, f, i: t if f else ""), "Censoring time": each(lambda t, f, i: "" if f else t)},
        {},
        {},
    ),
    "dates": (dated("%Y-%m-%d"), {}, AS_OF),
    "dates, day first": (dated("%d/%m/%Y", "NULL"), AS_OF, {}),
    "dates, month first": (dated("%m/%d/%y", "NA"), AS_OF, {}),
    "dates with named months": (dated("%d-%b-%Y"), AS_OF, {}),
    "dates as digits": (dated("%Y%m%d"), AS_OF, {}),
    "dates and states": ({"Start": STARTS, "End": ENDS, "Status": STATES}, {}, {}),
    "dates last seen": (dated("%Y-%m-%d") | {"Last seen": [TODAY] * len(UNITS)}, {}, {}),
    "dates and hours": (
        {"Start date": STARTS, "Start time": ["06:00"] * len(UNITS), "End date": ENDS}
        | {"End time": ["06:00"] * len(UNITS), "Status": STATES},
        {},
        {},
    ),
    "meter": (
        {"Installed at": METERS, "Hours at removal": np.add(METERS, AGES).tolist(), "State": STATES},
        {},
        {},
    ),
    "meter as start and end": (
        {"Start km": METERS, "End km": np.add(METERS, AGES).tolist(), "State": STATES},
        {},
        {"layout": "meter"},
    ),
    "h:mm": ({"Run time": each(lambda t, f, i: f"{t}:00"), "State": STATES}, {}, {}),
    "h:mm:ss": ({"Run time": each(lambda t, f, i: f"{t}:00:00"), "State": STATES}, {}, {}),
    "units of time": (
        {"Time": each(lambda t, f, i: t / 24 if t % 3 == 0 else t), "State": STATES}
        | {"Unit": each(lambda t, f, i: "days" if t % 3 == 0 else "h")},
        {},
        {},
    ),
    "bounds": ({"Lower": AGES, "Upper": each(lambda t, f, i: t if f else "NA")}, {}, {}),
}  # fmt: skip


def decoys(rng, size):
    def pick(*options):
        return rng.choice(options, size).tolist()

    def whole(low, high):
        return rng.integers(low, high, size).tolist()

    return {
        "Cost": whole(50, 3000),
        "Price (EUR)": np.round(rng.uniform(5, 90, size), 2).tolist(),
        "Serial": (10_000 + rng.permutation(9000)[:size]).tolist(),
        "Equipment": (10_000 + rng.permutation(9000)[:size]).tolist(),
        "Work order": [f"WO-{n}" for n in rng.permutation(900)[:size]],
        "No.": list(range(1, size + 1)),
        "Operator": pick("day crew", "night crew"),
        "Machine": pick("M1", "M2", "M3"),
        "Lot": pick(*"ACFS"),
        "Side": pick("Left", "Right"),
        "Voltage": pick(28, 32, 36),
        "Mass": np.round(rng.normal(40, 3, size), 3).tolist(),
        "Xq": whole(1, 9),
        "Flag": pick(0, 1),
        "Notes": pick("", "noisy", "ok", "see report, page 2"),
        "Repair hours": whole(1, 40),
        "Warranty months": pick(12, 24),
        "Part age": np.round(rng.uniform(0, 9, size), 1).tolist(),
        "Year built": whole(1995, 2020),
        "Report date": [str(date(2025, 7, day)) for day in whole(1, 29)],
        "Spares qty": whole(1, 4),
        "Inspection interval": pick("week", "month"),
    }


def written(path, columns, delimiter=","):
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def tally(sample):
    assert sample.after is None and not sample.systems
    return [(round(t, 6), f, n) for t, f, n in zip(sample.times, sample.failed, sample.counts, strict=True)]


def flags_of(keywords):
    return ["--" + keyword.replace("_", "-") for keyword in keywords]


@pytest.mark.parametrize("delimiter", ",\t")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_read_or_asked_about_with_the_flag_that_settles_it(layout, delimiter, tmp_path):
    columns, given, cure = LAYOUTS[layout]
    path = written(tmp_path / "data.csv", columns, delimiter)
    if cure:
        with pytest.raises(UsageError, match=flags_of(cure)[0]):
            load_file(path, **given)
    loaded = load_file(path, **given, **cure)
    assert (tally(loaded.sample), loaded.warnings) == (GROUPED, [])


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_decoy_columns_bring_a_question_and_never_another_fit(layout, tmp_path, rounds=40):
    columns, given, cure = LAYOUTS[layout]
    size, answered = len(next(iter(columns.values()))), 0
    for seed in range(rounds):
        rng = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
        pool = decoys(rng, size)
        added = {str(name): pool[name] for name in rng.choice(list(pool), rng.integers(1, 4), replace=False)}
        names = list(columns)
        for name in added:  # a time of day stays beside its date
            places = [
                i for i in range(len(names) + 1) if names[i : i + 1] not in (["Start time"], ["End time"])
            ]
            names.insert(rng.choice(places), name)
        path = written(tmp_path / "data.csv", {name: (columns | added)[name] for name in names})
        try:
            loaded = load_file(path, **given, **cure)
        except UsageError as question:
            assert any(repr(name) in str(question) for name in added), (names, question)
            assert re.search(r" --[a-z]", str(question)), (names, question)
            continue
        assert tally(loaded.sample) == GROUPED, names
        answered += 1
    assert answered >= rounds / 8


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if LAYOUTS[name][2]])
def test_the_column_of_a_question_is_never_dropped_in_silence_among_decoys(layout, tmp_path):
    columns, given, _ = LAYOUTS[layout]
    pool = decoys(np.random.default_rng(1), len(next(iter(columns.values()))))
    for name, cells in pool.items():
        with contextlib.suppress(UsageError):
            loaded = load_file(written(tmp_path / "data.csv", columns | {name: cells}), **given)
            assert tally(loaded.sample) == GROUPED or repr(list(columns)[-1]) in " ".join(loaded.warnings), (
                name
            )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_data_frame_reads_like_its_file(layout, tmp_path):
    columns, given, cure = LAYOUTS[layout]
    frame = pd.read_csv(written(tmp_path / "data.csv", columns), keep_default_na=False, na_values=[""])
    assert tally(load_frame(frame, **given, **cure).sample) == GROUPED


def test_a_data_frame_may_hold_dates_durations_and_a_named_index():
    frame = pd.DataFrame(dated("%Y-%m-%d")).apply(pd.to_datetime)
    assert estimate(frame, as_of=TODAY).data.total_time == sum(AGES)
    frame = pd.DataFrame({"Run time": pd.to_timedelta(AGES, unit="h"), "failed": [s == "F" for s in STATES]})
    assert tally(load_frame(frame).sample) == tally(load_frame(frame.set_index("Run time")).sample) == GROUPED


@pytest.mark.parametrize("layout", ["states", "counts", "plus", "life table", "dates and states", "h:mm"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_data_frame_as_pandas_prints_it(layout, shuffled, tmp_path):
    frame = pd.DataFrame(LAYOUTS[layout][0])
    frame = frame.sample(frac=1, random_state=1) if shuffled else frame
    path = tmp_path / "printed.txt"
    path.write_text(frame.to_string(show_dimensions=shuffled))
    assert tally(load_file(path).sample) == GROUPED
    path.write_text(frame.to_string(max_rows=4, show_dimensions=True))
    with pytest.raises(UsageError, match="pandas has left rows"):
        load_file(path)


@pytest.mark.parametrize(
    "heading", ["Hours\t\tState\tN units", "\tHours\tState\t\t\tCount", "Hours State Count"]
)
@pytest.mark.parametrize("row", ["{}\t{}\t{}", "\t{}\t{}\t\t{}"])
def test_stray_tabs_do_not_part_a_column_from_its_heading(heading, row, tmp_path):
    path = tmp_path / "tabs.txt"
    path.write_text("\n".join([heading, *(row.format(t, "FS"[not f], n) for t, f, n in GROUPED)]))
    assert tally(load_file(path).sample) == GROUPED


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm:ss", "dates"])
def test_a_workbooks_cells_of_time(form, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Fitted", "Removed", "State"] if form == "dates" else ["Run time", "State"])
    for start, end, (t, _), state in zip(STARTS, ENDS, UNITS, STATES, strict=True):
        if form == "dates":
            book.active.append([datetime.combine(start, datetime.min.time()), end, state])
        else:
            book.active.append([t / 24, state])
            book.active.cell(book.active.max_row, 1).number_format = form
    book.save(tmp_path / "book.xlsx")
    assert tally(load_file(tmp_path / "book.xlsx").sample) == GROUPED


def test_every_suggested_flag_is_written_for_the_shell(tmp_path):
    path = written(tmp_path / "data.csv", grouped("it's $HOME; x"))
    with pytest.raises(UsageError) as question:
        load_file(path)
    (name,) = shlex.split(re.search(r"give --count-column (.*?)\. If", str(question.value))[1])
    assert tally(load_file(path, count_column=name).sample) == GROUPED
