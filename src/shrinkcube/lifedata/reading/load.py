"""Life data from a file, a data frame or sequences, with notes on how they were read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.cells import CellReader, common_unit
from shrinkcube.lifedata.reading.columns import Column, code, join_quoted, named_column
from shrinkcube.lifedata.reading.find_layout import find_layout
from shrinkcube.lifedata.reading.histories import find_histories
from shrinkcube.lifedata.reading.layout import Layout
from shrinkcube.lifedata.reading.options import EXPOSURES, LIFE_TABLE, Options
from shrinkcube.lifedata.reading.records import read_records
from shrinkcube.lifedata.reading.states import rows_with
from shrinkcube.lifedata.reading.table import SourceTable, read_table
from shrinkcube.lifedata.reading.unused_columns import check_unused_columns
from shrinkcube.lifedata.reading.workbook import cell_text
from shrinkcube.lifedata.sample import Records, Sample, checked_sample
from shrinkcube.text.lines import MAX_LINES

Picks = dict[Column, list[str]]


@dataclass(frozen=True)
class LoadedData:
    records: Records
    unit: str = ""
    notes: list[str] = field(default_factory=list)
    """Phrases that say which columns were used, and what was passed over."""
    warnings: list[str] = field(default_factory=list)
    by: str = ""
    labels: Sequence[str] = ()
    """With --by: each row's cell in that column."""
    by_mode: bool = False

    @property
    def sample(self) -> Sample:
        return checked_sample(self.records)


def load_file(path: Path, **flags: Any) -> LoadedData:
    """Life data from a file. The keywords are the fields of `Options`."""
    options = Options(**flags)
    try:
        return _load(read_table(path, options.sheet, options.decimal, options.imply_columns), options)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def load_frame(frame: Any, **flags: Any) -> LoadedData:
    """Life data from a pandas DataFrame, by the rules of a file. A named index counts as a column."""
    if not 0 < len(frame) <= MAX_LINES:
        raise UsageError(f"give a data frame of 1 to {MAX_LINES:,} rows, not {len(frame):,}.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    cells = frame.astype(object).where(frame.notna(), None)
    rows = [tuple(map(cell_text, row)) for row in cells.itertuples(index=False)]
    names = [name.strip() if isinstance(name, str) else "" for name in frame.columns]
    return _load(SourceTable(names, rows, list(range(1, len(rows) + 1)), "row", ","), Options(**flags))


def load_sequences(
    times: Iterable[object], states: Iterable[object] | None, counts: Iterable[object] | None, **flags: Any
) -> LoadedData:
    """Life data from sequences, by the rules of a file whose columns are headed time, failed and count."""
    options = Options(**flags)
    given = {"time": times, "failed": states, "count": counts}
    cells = {name: _cells(values, name) for name, values in given.items() if values is not None}
    size = len(cells["time"])
    if not 0 < size <= MAX_LINES:
        raise UsageError(f"give from 1 to {MAX_LINES:,} times, not {size:,}.")
    if any(len(column) != size for column in cells.values()):
        raise UsageError("times, states and counts must be equally long.")
    if options.failed and states is None:
        raise UsageError("failed= says which of the states is a failure, so it needs states.")
    rows = list(zip(*cells.values(), strict=True))
    table = SourceTable(list(cells), rows, list(range(1, size + 1)), "item", ",")
    options.time_column = "time"
    options.status_column = None if states is None else "failed"
    options.count_column = None if counts is None else "count"
    return replace(_load(table, options), notes=[])


def _cells(values: Iterable[object], name: str) -> list[str]:
    is_flat = isinstance(values, Iterable) and getattr(values, "ndim", 1) == 1
    if not is_flat or isinstance(values, str | bytes | dict):
        what = {"time": "the data as a path, or the times", "failed": "states", "count": "counts"}[name]
        raise UsageError(f"give {what} as a flat sequence, not {type(values).__name__}.")
    return [str(value) for value in (values.tolist() if hasattr(values, "tolist") else values)]


def _load(table: SourceTable, options: Options) -> LoadedData:
    columns = [Column(table, index) for index in range(len(table.names))]
    picks = _picks(columns, options.where)
    by = named_column(columns, options.by, "--by") if options.by is not None else None
    layout = find_layout(columns, options, [*picks, *([by] if by else [])])
    layout.grouped = by
    cells = CellReader(_picked_rows(table, picks), options)
    parsed = read_records(layout, cells)
    if layout.entry and parsed.records.entered is None:
        read = cells.amounts(layout.entry, "age at entry", layout.unit, blanks=True)
        common_unit({layout.time: replace(read, unit=parsed.unit), layout.entry: read})
        parsed.records = replace(parsed.records, entered=read.values[parsed.records.rows])
    find_histories(layout, parsed, cells)
    layout.unused = layout.among(lambda column: column is not by and column not in picks)
    warnings = [*cells.warnings, *check_unused_columns(layout, parsed, cells)]
    warnings = [warning[0].upper() + warning[1:] for warning in warnings]
    warnings += [
        f"--where picks rows by their outcome, in {column}, so the fit is biased. --failure-mode NAME keeps the "
        "other units as survivors."
        for column in picks
        if column in (layout.state, layout.mode)
    ]
    parsed.records.check()
    loaded = LoadedData(parsed.records, parsed.unit, _notes(layout, table, picks, cells.notes), warnings)
    of_modes = by in (layout.state, layout.mode)
    return replace(loaded, by=by.name or str(by), labels=cells.of(by), by_mode=of_modes) if by else loaded


def _picks(columns: list[Column], conditions: Sequence[str]) -> Picks:
    """The values that --where allows in each column."""
    picks: Picks = {}
    for condition in conditions:
        headed = [c.name for c in columns if condition.casefold().startswith(c.name.casefold() + "=")]
        cut = max(map(len, headed), default=0) or condition.find("=")  # a heading may itself hold "="
        if cut < 1:
            raise UsageError(f"--where takes COLUMN=VALUE, not {condition!r}.")
        column, value = named_column(columns, condition[:cut], "--where"), condition[cut + 1 :].strip()
        if not rows_with(column.cells, [code(value)]).any():
            held = join_quoted(set(column.cells))
            raise UsageError(f"--where: {value!r} is not in {column}, which holds {held}.")
        picks.setdefault(column, []).append(value)
    return picks


def _picked_rows(table: SourceTable, picks: Picks) -> SourceTable:
    if not picks:
        return table
    kept = np.all([rows_with(column.cells, map(code, values)) for column, values in picks.items()], axis=0)
    if not kept.any():
        raise UsageError("no row meets every --where.")
    return table.only(np.flatnonzero(kept).tolist())


def _notes(layout: Layout, table: SourceTable, picks: Picks, remarks: list[str]) -> list[str]:
    counts_failures = layout.kind in (LIFE_TABLE, EXPOSURES) or layout.total
    used = {
        "states": layout.state,
        "numbers failed" if counts_failures else "counts": layout.count,
        "survivors": layout.survivors,
        "numbers of units": layout.total,
        "ages at entry": layout.entry,
        "systems": layout.system,
        "units of time": layout.unit,
    }
    notes = [f"times from {layout.start} to {layout.time}" if layout.start else f"times from {layout.time}"]
    notes += [f"{what} from {column}" for what, column in used.items() if column]
    notes += [f"only rows with {join_quoted(values)} in {column}" for column, values in picks.items()]
    notes += remarks
    if unused := [column for column in layout.unused if column.name or not column.numbers_the_rows]:
        more = f" and {len(unused) - 4} more" if len(unused) > 4 else ""
        notes.append("not used: " + ", ".join(map(str, unused[:4])) + more)
    if sum(not title.startswith("#") for title in table.titles) > any(table.names):
        notes.append(f"data begin at {table.where(0)}")
    if table.comments:
        notes.append(f"comment lines passed over: {table.comments}")
    return notes
