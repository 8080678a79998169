"""Which units failed. A code is interpreted only where it has one meaning."""

import difflib
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.columns import Column, code, listed
from shrinkcube.lifedata.reading.numbers import quoted
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.reading.vocabulary import (
    CODES,
    CUMULATIVE,
    FAILED,
    FAILED_BETWEEN,
    FALSE,
    FOUND_FAILED,
    HINTS_AT_SURVIVAL,
    MISSING,
    STATE_WORDS,
    SURVIVED,
    TRUE,
    one_means_failed,
    yes_means_survived,
)

_LEGEND = re.compile(r"(?<![\w.])(-?\d)\s*(?:=>|->|=|:|means|for|if|is)?\s*([a-z][a-z -]*)", re.I)
_CURE = "Correct it, or give --failed VALUE once for each state that means a failure."


@dataclass(frozen=True)
class Meaning:
    """The codes of a column by what they say. `left` and `between` are kinds of `failed`."""

    failed: set[str]
    survived: set[str]
    left: frozenset[str] = frozenset()
    between: frozenset[str] = frozenset()
    of_modes: bool = False
    """Whether the failures are named by their modes."""


def rows_with(cells: Sequence[str], codes: Iterable[str]) -> NDArray[np.bool_]:
    wanted = set(codes)
    matches = {cell: code(cell) in wanted for cell in set(cells)}
    return np.fromiter(map(matches.__getitem__, cells), bool, len(cells))


def read_states(column: Column, rows: SourceTable, failed: Sequence[str], inspected: bool) -> Meaning:
    """What the codes mean, judged by the whole column. One among `rows` that means nothing is refused.

    `failed` holds the user's codes for a failure. `inspected` says that the table is known to hold bounds.
    """
    tally: Counter[str] = Counter()
    for cell, count in Counter(column.cells).items():
        tally[code(cell)] += count
    present = set(tally)
    left, between = FOUND_FAILED, FAILED_BETWEEN
    if present <= set("lriefsc") and (inspected or {"l", "r"} <= present):
        meaning = Meaning(set("lief"), set("rsc"), frozenset("l"), frozenset("i"))
    else:
        # Alone, "left" may say that a unit left the test.
        if not (
            inspected or present & (between | {"right", "right censored"}) or "censor" in column.name.lower()
        ):
            left -= {"left"}
        found = present & (left | between)
        plain = _chosen(column, tally, failed, found) if failed else _meaning(column, tally, found)
        meaning = Meaning(plain.failed | found, plain.survived, left, between, plain.of_modes)

    cells = rows.column(column.index)
    strays = present - meaning.failed - meaning.survived
    if strays and (bad := rows_with(cells, strays)).any():
        row = int(bad.argmax())
        problem = f"{quoted(cells[row])} in {column} is not understood" if cells[row] else "is missing"
        cure = (
            "Say there whether the unit failed, or remove the row." if code(cells[row]) in MISSING else _CURE
        )
        if code(cells[row]) == "left":
            cure = f"If the unit had failed by then, give --layout intervals. If not: {_CURE.lower()}"
        raise UsageError(f"{rows.where(row)}: the state {problem}. {cure}")
    return meaning


def _resembles(word: str, others: Iterable[str]) -> bool:
    """Whether a word looks like a slip for one of the others. Mode1 is no slip for Mode2."""
    return not re.search(r"\d", word) and bool(difflib.get_close_matches(word, list(others), 1, 0.82))


def _chosen(column: Column, tally: Counter[str], failed: Sequence[str], found: set[str]) -> Meaning:
    """With the user's codes for a failure, the rest are survivors unless they look like slips."""
    present, chosen = set(tally), set(map(code, failed))
    if not chosen & present and (len(present) > 1 or present <= FAILED - {"f"}):
        raise UsageError(f"--failed {quoted(failed[0])} is not in {column}, which holds {listed(present)}.")
    others = [each for each, _ in tally.most_common() if each not in chosen | found]
    if column.role == "mode" or set(others) <= MISSING:
        return Meaning(chosen, set(others))
    others = [each for each in others if each not in MISSING]
    survived = set(SURVIVED.intersection(others) or others[:1])
    survived |= {each for each in others if re.search("[a-z]{3}", each) and not _resembles(each, chosen)}
    return Meaning(chosen, survived - (FAILED - {"f"} if chosen <= FAILED else set()))


def _meaning(column: Column, tally: Counter[str], found: set[str]) -> Meaning:
    """The codes for failures and for survivors, judged by most of the rows so that a stray is named."""
    present, name = set(tally), column.name

    def mostly(codes: Iterable[str]) -> bool:
        return 2 * sum(tally[each] for each in codes) >= tally.total()

    # Beside T, F is false and not failed.
    if present & (TRUE | FALSE) - {"f"} and mostly(TRUE | FALSE) and not present & SURVIVED:
        vague = name.casefold() == "status" and not present <= {"true", "false", "t", "f"}
        if yes_means_survived(name):
            return Meaning(set(FALSE), set(TRUE))
        if one_means_failed(name) and not vague:
            return Meaning(set(TRUE), set(FALSE))
    elif modes := _modes(column, present - found):
        return Meaning(modes, present - modes, of_modes=True)
    elif mostly(FAILED | SURVIVED | found | MISSING) and (column.role != "mode" or present <= STATE_WORDS):
        return Meaning(set(FAILED), set(SURVIVED))
    elif one_means_failed(name) and mostly({"0", "1"}) and ("0" in present or "2" not in present):
        stated = {pair for line in [name, *column.table.titles] for pair in _legend(line)}
        if not stated & {("1", False), ("0", True)}:
            return Meaning({"1"}, {"0"})
    raise UsageError(_question(column, present))


def _modes(column: Column, present: set[str]) -> set[str]:
    """The codes that name ways of failing, if every other code plainly names a survivor."""
    headed = (column.role == "mode" and "reason" not in column.words) or {"failure", "reason"} <= column.words
    survivors = present & (SURVIVED | {"none"} if headed else SURVIVED)
    modes = present - survivors
    if not headed:
        of_events = column.words & {"event", "failure"} or any(
            each[:4] in ("cens", "susp") for each in survivors
        )
        if not (survivors and of_events) or modes & FAILED or "reason" in column.words:
            return set()
    lettered = any(len(each) == 1 for each in survivors) and any(len(each) == 1 for each in modes - {"f"})
    doubtful = any(
        each in MISSING | {"0", "-1", "left", "pm"}
        or not (headed or any(map(str.isalpha, each)))
        or HINTS_AT_SURVIVAL.search(each)
        or _resembles(each, SURVIVED)
        for each in sorted(modes)[:1000]
    )
    return set() if lettered or doubtful or modes <= FAILED else modes


def _question(column: Column, present: set[str]) -> str:
    legend = next((line for line in [column.name, *column.table.titles] if _legend(line)), None)
    text = f"{column} holds {listed(present)}, and files differ on which of such states is a failure."
    text += f" The file says: {' '.join(legend.split())[:120]!r}." if legend else ""
    text += " Say which with --failed VALUE, once for each."
    modes = sorted(present - MISSING - {"0"})
    if column.role == "mode" and len(modes) < min(len(present), 7):
        flags = " ".join(f"--failed {shlex.quote(each)}" for each in modes if each not in SURVIVED)
        return f"{text} If {listed(present - set(modes))} marks the survivors, that is {flags}."
    if column.of_failures and column.words & CUMULATIVE:
        return (
            f"{column} holds running totals. Give the numbers of units that failed and survived at each time."
        )
    if column.of_failures and all(map(str.isdecimal, present)) and column.words - {"failure", "fail"}:
        return f"{text} If it counts failed units, give --count-column {column.argument}."
    if present & (CODES | STATE_WORDS):
        return text
    return f"{text} If it holds no states, name the column that does with --status-column, or none."


def _legend(line: str) -> set[tuple[str, bool]]:
    """What a line such as `1 = failed, 2 = suspended` says of each code."""
    pairs = _LEGEND.findall(line[:500])
    if len(pairs) < 2 and not re.search("[=:]", line):
        return set()
    said = set()
    for digit, text in pairs:
        spoken = code(text).split()
        phrases = {" ".join(spoken[:2]), spoken[0]} & (FAILED | SURVIVED) - {"f", "s", "c"}
        said |= {(digit, phrase in FAILED) for phrase in phrases}
    return said
