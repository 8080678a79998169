"""A sample from a file or from sequences, with an account of how it was read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata.reading.columns import Columns, choose_columns
from shrinkcube.lifedata.reading.numbers import Numbers, parse_numbers, quoted
from shrinkcube.lifedata.reading.sources import MAX_LINES
from shrinkcube.lifedata.reading.states import parse_states
from shrinkcube.lifedata.reading.table import SourceTable, read_table
from shrinkcube.lifedata.reading.vocabulary import unit_of
from shrinkcube.lifedata.sample import Sample, checked_sample

_DECIMAL_MARKS = {"point": "point", ".": "point", "comma": "comma", ",": "comma"}


@dataclass(frozen=True)
class Loaded:
    sample: Sample
    unit: str = ""
    account: list[str] = field(default_factory=list)
    """Phrases that say which columns were used, and what was passed over."""


def load_file(
    path: Path,
    *,
    time_column: str | None = None,
    status_column: str | None = None,
    count_column: str | None = None,
    failed: Sequence[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
) -> Loaded:
    decimal = _decimal_mark(decimal)
    try:
        table = read_table(path, sheet, decimal, bool(failed or time_column or status_column or count_column))
        columns = choose_columns(table, time_column, status_column, count_column, failed)
        sample, unit = _sample(table, columns, failed, decimal)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return Loaded(sample, unit or unit_of(table.names[columns.time]), _account(table, columns))


def load_sequences(
    times: Iterable[object],
    states: Iterable[object] | None,
    counts: Iterable[object] | None,
    failed: Sequence[str] = (),
    decimal: str | None = None,
) -> Loaded:
    """A sample from sequences, by the rules of a file whose columns are headed time, failed and count."""
    given = {"time": times, "failed": states, "count": counts}
    cells = {name: _cells(values, name) for name, values in given.items() if values is not None}
    size = len(cells["time"])
    if not 0 < size <= MAX_LINES:
        raise UsageError(f"give from 1 to {MAX_LINES:,} times, not {size:,}.")
    if any(len(column) != size for column in cells.values()):
        raise UsageError("times, states and counts must be equally long.")
    if failed and states is None:
        raise UsageError("failed= says which of the states is a failure, so it needs states.")
    names = list(cells)
    table = SourceTable(names, list(zip(*cells.values(), strict=True)), list(range(1, size + 1)), "item", ",")
    state, count = (names.index(name) if name in names else None for name in ("failed", "count"))
    return Loaded(*_sample(table, Columns(0, state, count, None, []), failed, _decimal_mark(decimal)))


def _cells(values: Iterable[object], name: str) -> list[str]:
    if (
        isinstance(values, str | bytes | dict)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) != 1
    ):
        what = {"time": "the data as a path, or the times", "failed": "states", "count": "counts"}[name]
        raise UsageError(f"give {what} as a flat sequence, not {type(values).__name__}.")
    return [str(value) for value in (values.tolist() if hasattr(values, "tolist") else values)]


def _decimal_mark(decimal: str | None) -> str | None:
    if decimal is not None and decimal.lower() not in _DECIMAL_MARKS:
        raise UsageError(unknown_name("--decimal", decimal, ["point", "comma"]))
    return None if decimal is None else _DECIMAL_MARKS[decimal.lower()]


def _sample(
    table: SourceTable, columns: Columns, failed: Sequence[str], decimal: str | None
) -> tuple[Sample, str]:
    def numbers(cells: list[str], what: str) -> Numbers:
        return parse_numbers(cells, what, table.delimiter, decimal, table.where)

    cells = table.column(columns.time)
    endless = np.zeros(len(cells), bool)
    if columns.start is not None:
        # Minitab's layout: a survivor has a start and no end.
        starts = table.column(columns.start)
        endless = np.array([cell.lower() in ("", "*", "na", "inf") for cell in cells])
        cells = [start if gone else cell for start, cell, gone in zip(starts, cells, endless, strict=True)]
    times = numbers(cells, "time")
    survived = times.open_ended | endless
    is_failure = ~survived
    if columns.state is not None:
        name, label = table.names[columns.state], table.label(columns.state)
        label = "states" if table.place == "item" else label
        is_failure = parse_states(table.column(columns.state), name, label, failed, table.titles, table.where)
        if (clash := is_failure & survived).any():
            row = int(clash.argmax())
            raise UsageError(
                f"{table.where(row)}: the time {quoted(table.column(columns.time)[row])} marks a "
                "survivor, but the state says that it failed. Correct one of them, or check --failed."
            )
    if columns.start is not None:
        starts = [cell if cell not in ("", "*") else "0" for cell in table.column(columns.start)]
        _refuse_intervals(table, columns, numbers(starts, "start").values, times.values, is_failure)

    counts = np.ones(len(cells))
    if columns.count is not None:
        counted = numbers(table.column(columns.count), "count")
        if counted.open_ended.any():
            raise UsageError(f"{table.where(int(counted.open_ended.argmax()))}: a count must be exact.")
        counts = counted.values
    return checked_sample(
        times.values, is_failure, counts, np.array(table.positions), table.place
    ), times.unit


def _refuse_intervals(
    table: SourceTable,
    columns: Columns,
    starts: NDArray[np.float64],
    ends: NDArray[np.float64],
    failed: NDArray[np.bool_],
) -> None:
    assert columns.start is not None
    inspected = "inspect" in table.names[columns.start].lower()
    if inspected:
        apart = (starts != ends) & failed
    elif columns.state is not None:  # R's start, stop and event: a unit must be watched from new
        apart = (starts != 0) & (starts != ends)
    else:
        apart = starts != ends
    if apart.any():
        row = int(apart.argmax())
        raise UsageError(
            f"{table.where(row)} spans {starts[row]:g} to {ends[row]:g}. Interval-censored and "
            "late-entry data are not supported. To take one column as the exact times, name it with "
            "--time-column."
        )


def _account(table: SourceTable, columns: Columns) -> list[str]:
    used = {"times": columns.time, "states": columns.state, "counts": columns.count}
    account = [f"{what} from {table.label(index)}" for what, index in used.items() if index is not None]
    if columns.ignored:
        more = f" and {len(columns.ignored) - 4} more" if len(columns.ignored) > 4 else ""
        account.append("not used: " + ", ".join(map(table.label, columns.ignored[:4])) + more)
    if sum(not title.startswith("#") for title in table.titles) > any(table.names):
        account.append(f"data begin at {table.where(0)}")
    if table.comments:
        account.append(f"comment lines passed over: {table.comments}")
    return account
