"""Which column holds the times, which the states and which the counts."""

from collections.abc import Sequence
from dataclasses import dataclass

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata.reading.numbers import is_number
from shrinkcube.lifedata.reading.states import CODES, are_state_words, code, listed
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.reading.vocabulary import FAILED, MISSING, SURVIVED, role, words

NONE = "none"


@dataclass(frozen=True)
class Columns:
    time: int
    state: int | None
    count: int | None
    start: int | None
    """The beginning of an interval whose end is `time`."""
    ignored: list[int]


def choose_columns(
    table: SourceTable, time: str | None, state: str | None, count: str | None, failed: Sequence[str]
) -> Columns:
    """Give the columns their roles. `time`, `state` and `count` are each a heading, a number from 1, or "none"."""
    time_at = _named(table, time, "--time-column", optional=False)
    state_at = _named(table, state, "--status-column")
    count_at = _named(table, count, "--count-column")
    taken = [index for index in (time_at, state_at, count_at) if index is not None]
    if len(set(taken)) < len(taken):
        raise UsageError("--time-column, --status-column and --count-column must name different columns.")
    filled = [
        i for i in range(len(table.names)) if any(i < len(row) and row[i].strip() for row in table.rows)
    ]
    announced = [i for i, name in enumerate(table.names) if role(name) in ("time", "end", "state")]
    free = {i: role(table.names[i]) for i in sorted({*filled, *announced}) if i not in taken}
    for index in set(announced) - set(filled):
        if len(set(filled) & set(announced)) > 1 and index in free and free[index] != "end":
            del free[index]  # an empty spare column

    start_at = None
    if time_at is None:
        time_at = _time_column(table, free)
        del free[time_at]
        start_at = next((i for i, kind in free.items() if kind == "start" and _numeric(table, i)), None)
        free.pop(-1 if start_at is None else start_at, None)
    if state is None:
        state_at = _state_column(table, free, failed)
        free.pop(-1 if state_at is None else state_at, None)
    if failed and state_at is None:
        raise UsageError("--failed needs a column of states. Name it with --status-column, or drop --failed.")
    if count is None:
        count_at = _count_column(table, free)
        free.pop(-1 if count_at is None else count_at, None)
    return Columns(time_at, state_at, count_at, start_at, [i for i in free if free[i] != "label"])


def _named(table: SourceTable, wanted: str | None, flag: str, optional: bool = True) -> int | None:
    if wanted is None:
        return None
    key = " ".join(wanted.casefold().split())
    matches = [i for i, name in enumerate(table.names) if " ".join(name.casefold().split()) == key]
    if len(matches) > 1:
        raise UsageError(f"several columns are headed {wanted!r}. Give {flag} a number, counted from 1.")
    if matches:
        return matches[0]
    if key == NONE and optional:
        return None
    if key.isdecimal() and len(key) < 9 and 1 <= int(key) <= len(table.names):
        return int(key) - 1
    raise UsageError(unknown_name(flag, wanted, [name or str(i) for i, name in enumerate(table.names, 1)]))


def _sampled(table: SourceTable, index: int) -> list[str]:
    step = max(1, len(table.rows) // 1000)
    return [row[index].strip() if index < len(row) else "" for row in table.rows[::step]]


def _numeric(table: SourceTable, index: int) -> bool:
    cells = [cell for cell in _sampled(table, index) if cell.lower() not in MISSING]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _codes(table: SourceTable, index: int) -> set[str]:
    """The column's distinct codes, or enough of them to show that it holds no states."""
    some = set(_sampled(table, index))
    return {code(cell) for cell in (some if len(some) > 20 else set(table.column(index)))}


def _labels(table: SourceTable, indices: Sequence[int]) -> str:
    return " and ".join(table.label(index) for index in indices[:6])


def _time_column(table: SourceTable, free: dict[int, str | None]) -> int:
    headed = [i for i, kind in free.items() if kind == "time"]
    if "start" in free.values():
        headed = headed or [i for i, kind in free.items() if kind == "end"]
    numeric = [i for i in free if _numeric(table, i)]
    if len(headed) > 1:
        headed = [i for i in headed if i in numeric] or headed
        # Beside a column headed time, these describe the unit and not its life.
        rivals = [i for i in headed if table.names[i].lower() not in ("age", "year", "month", "week", "day")]
        headed = rivals if len(rivals) == 1 and "time" in words(table.names[rivals[0]]) else headed
    candidates = headed or [i for i in numeric if free[i] not in ("count", "label", "start")]
    if not headed and len(candidates) > 1:
        candidates = [i for i in candidates if not _codes(table, i) <= CODES] or candidates
        if any(table.names):  # the unheaded first column of R and pandas numbers the rows
            candidates = [i for i in candidates if table.names[i]] or candidates
    if len(free) == 1:
        candidates = list(free)
    if len(candidates) == 1:
        return candidates[0]
    cause = (
        f"{_labels(table, candidates)} could each hold the times" if candidates else "no column holds times"
    )
    raise UsageError(f"{cause}. Choose one with --time-column, by its heading or its number from 1.")


def _state_column(table: SourceTable, free: dict[int, str | None], failed: Sequence[str]) -> int | None:
    codes = {i: _codes(table, i) for i, kind in free.items() if kind not in ("count", "time")}
    headed = [i for i in codes if free[i] == "state"]
    spoken = [i for i in codes if are_state_words(codes[i] - MISSING) and codes[i] & FAILED]
    spoken += [i for i in codes if i not in spoken and codes[i] & FAILED and codes[i] & SURVIVED - {"c"}]
    # "Failure mode" describes failures; it says which units failed only as a last resort.
    plain = [i for i in headed if not set(words(table.names[i])) & {"mode", "cause", "code", "description"}]
    plain = [i for i in plain if codes[i] & (CODES | FAILED | SURVIVED)] or plain
    candidates = plain or spoken or headed
    if len(candidates) > 1 and failed:
        candidates = [i for i in candidates if codes[i] & set(map(code, failed))] or candidates
    if len(candidates) > 1:
        raise UsageError(
            f"{_labels(table, candidates)} could each hold the states. Choose one with --status-column."
        )
    if candidates:
        return candidates[0]

    if failed:
        holding = [i for i in codes if codes[i] & set(map(code, failed)) and len(codes[i]) <= len(failed) + 1]
        holding = holding or [i for i in codes if len(codes) == 1]
        return holding[0] if len(holding) == 1 else None
    for index, present in codes.items():
        coded = present - MISSING <= CODES | SURVIVED and len(present - MISSING) in (1, 2)
        unheaded = not any(table.names) and not _numeric(table, index) and len(present) == 2
        if (coded or unheaded) and free[index] is None and not (present == {"1"} and table.names[index]):
            raise UsageError(
                f"{table.label(index)} may say which units failed: it holds {listed(present)}. "
                "Give the state of a failed unit with --failed VALUE, or --status-column none if all failed."
            )
    return None


def _count_column(table: SourceTable, free: dict[int, str | None]) -> int | None:
    headed = [i for i, kind in free.items() if kind == "count"]
    if len(headed) == 1:
        return headed[0]
    doubtful = headed
    for index, kind in free.items():
        if headed or not (kind == "maybe count" or not any(table.names)):
            continue
        cells = [code(cell) for cell in _sampled(table, index)]
        if 2 * sum(map(str.isdecimal, cells)) <= len(cells) or set(table.column(index)) == {"1"}:
            continue
        if len(cells) >= 5 and table.column(index) == [str(i + 1) for i in range(len(table.rows))]:
            continue  # the rows' numbers
        if kind and "1" in cells and len(set(cells)) < len(cells):
            return index
        doubtful = [*doubtful, index]
    if doubtful:
        raise UsageError(
            f"{_labels(table, doubtful)} may count the units in each row. "
            "Name the column that does with --count-column, or give --count-column none."
        )
    return None
