"""Which units failed. A code is interpreted only where it has one meaning."""

import difflib
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading import terms
from shrinkcube.lifedata.reading.columns import Column, code, join_quoted
from shrinkcube.lifedata.reading.options import NONE, Options
from shrinkcube.lifedata.reading.table import SourceTable
from shrinkcube.lifedata.reading.terms import FAILED, FALSE, MISSING, STATE_WORDS, SURVIVED, TRUE
from shrinkcube.lifedata.sample import Flags
from shrinkcube.text.terminal import quoted

_LEGEND = re.compile(r"(?<![\w.])(-?\d)\s*(?:=>|->|=|:|means|for|if|is)?\s*([a-z][a-z -]*)", re.I)
_FIX = "Correct it, or give --failed VALUE once for each state that means a failure."


@dataclass(frozen=True)
class StateCodes:
    """A column's codes by meaning. `left` and `between` are the left- and interval-censored kinds of `failed`."""

    failed: set[str]
    survived: set[str]
    left: frozenset[str] = frozenset()
    between: frozenset[str] = frozenset()
    of_modes: bool = False
    """Whether the failures are named by their modes."""


def rows_with(cells: Sequence[str], codes: Iterable[str]) -> Flags:
    wanted = set(codes)
    matches = {cell: code(cell) in wanted for cell in set(cells)}
    return np.fromiter(map(matches.__getitem__, cells), bool, len(cells))


def read_states(column: Column, rows: SourceTable, options: Options, inspected: bool) -> StateCodes:
    """What the codes mean, judged by the whole column. One among `rows` that means nothing is refused.

    `inspected` says that the table is known to hold bounds.
    """
    counts: Counter[str] = Counter()
    for cell, count in Counter(column.cells).items():
        counts[code(cell)] += count
    present, given = set(counts), set(map(code, options.failed_by)) - {NONE}
    if given - present:
        raise UsageError(f"--failed-by {join_quoted(given - present)} is not in {column}.")
    failed = options.failed or ([*given] if len(present) < 3 else [])
    left, between = terms.FOUND_FAILED | given, terms.FAILED_BETWEEN
    if not given and present <= set("lriefsc") and (inspected or {"l", "r"} <= present):
        meaning = StateCodes(set("lief"), set("rsc"), frozenset("l"), frozenset("i"))
    else:
        # Alone, "left" may say that a unit left the test.
        of_censoring = present & (between | {"right", "right censored"}) or "censor" in column.name.lower()
        if not (inspected or of_censoring):
            left -= {"left"} - given
        found = present & (left | between)
        plain = _as_given(column, counts, failed, found) if failed else _inferred(column, counts, found)
        meaning = StateCodes(plain.failed | found, plain.survived, left, between, plain.of_modes)

    cells = rows.column(column.index)
    unknown = present - meaning.failed - meaning.survived
    if unknown and (bad := rows_with(cells, unknown)).any():
        row = int(bad.argmax())
        problem = f"{quoted(cells[row])} in {column} is not understood" if cells[row] else "is missing"
        state = code(cells[row])
        fix = "Say there whether the unit failed, or remove the row." if state in MISSING else _FIX
        if state == "left":
            fix = f"If the unit had failed by then, give --layout intervals. If not: {_FIX.lower()}"
        raise UsageError(f"{rows.where(row)}: the state {problem}. {fix}")
    return meaning


def _resembles(word: str, others: Iterable[str]) -> bool:
    """Whether a word looks like a misspelling of one of the others. Mode1 is not one of Mode2."""
    return not re.search(r"\d", word) and bool(difflib.get_close_matches(word, list(others), 1, 0.82))


def _as_given(column: Column, counts: Counter[str], failed: Sequence[str], found: set[str]) -> StateCodes:
    """The user's codes for a failure, with the rest as survivors unless they look misspelt."""
    present, chosen = set(counts), set(map(code, failed))
    if not chosen & present and (len(present) > 1 or present <= FAILED - {"f"}):
        raise UsageError(
            f"--failed {quoted(failed[0])} is not in {column}, which holds {join_quoted(present)}."
        )
    others = [state for state, _ in counts.most_common() if state not in chosen | found]
    if column.role == "mode" or set(others) <= MISSING:
        return StateCodes(chosen, set(others))
    others = [state for state in others if state not in MISSING]
    survived = set(SURVIVED.intersection(others) or others[:1])
    survived |= {state for state in others if re.search("[a-z]{3}", state) and not _resembles(state, chosen)}
    return StateCodes(chosen, survived - (FAILED - {"f"} if chosen <= FAILED else set()))


def _inferred(column: Column, counts: Counter[str], found: set[str]) -> StateCodes:
    """The codes for failures and for survivors, judged by most of the rows so that an odd one gets its own error."""
    present, name = set(counts), column.name

    def mostly(codes: Iterable[str]) -> bool:
        return 2 * sum(counts[state] for state in codes) >= counts.total()

    # Beside T, F is false and not failed.
    if present & (TRUE | FALSE) - {"f"} and mostly(TRUE | FALSE) and not present & SURVIVED:
        vague = name.casefold() == "status" and not present <= {"true", "false", "t", "f"}
        if terms.yes_means_survived(name):
            return StateCodes(set(FALSE), set(TRUE))
        if terms.one_means_failed(name) and not vague:
            return StateCodes(set(TRUE), set(FALSE))
    elif modes := _modes(column, present - found):
        return StateCodes(modes, present - modes, of_modes=True)
    elif mostly(FAILED | SURVIVED | found | MISSING) and (column.role != "mode" or present <= STATE_WORDS):
        return StateCodes(set(FAILED), set(SURVIVED))
    elif terms.one_means_failed(name) and mostly({"0", "1"}) and ("0" in present or "2" not in present):
        stated = {pair for line in [name, *column.table.titles] for pair in _legend(line)}
        if not stated & {("1", False), ("0", True)}:
            return StateCodes({"1"}, {"0"})
    raise UsageError(_question(column, present))


def _modes(column: Column, present: set[str]) -> set[str]:
    """The codes that name ways of failing, if every other code plainly names a survivor."""
    headed = (column.role == "mode" and "reason" not in column.words) or {"failure", "reason"} <= column.words
    survivors = present & (SURVIVED | {"none"} if headed else SURVIVED)
    modes = present - survivors
    if not headed:
        censored = any(state.startswith(("cens", "susp")) for state in survivors)
        of_events = censored or column.words & {"event", "failure"}
        if not (survivors and of_events) or modes & FAILED or "reason" in column.words:
            return set()
    lettered = any(len(state) == 1 for state in survivors) and any(len(state) == 1 for state in modes - {"f"})
    doubtful = any(
        state in MISSING | {"0", "-1", "left", "pm"}
        or not (headed or any(map(str.isalpha, state)))
        or terms.HINTS_AT_SURVIVAL.search(state)
        or _resembles(state, SURVIVED)
        for state in sorted(modes)[:1000]
    )
    return set() if lettered or doubtful or modes <= FAILED else modes


def _question(column: Column, present: set[str]) -> str:
    legend = next((line for line in [column.name, *column.table.titles] if _legend(line)), None)
    text = f"{column} holds {join_quoted(present)}, and files differ on which of such states is a failure."
    text += f" The file says: {' '.join(legend.split())[:120]!r}." if legend else ""
    text += " Say which with --failed VALUE, once for each, or --failed-by VALUE if it means failed by then."
    modes = sorted(present - MISSING - {"0"})
    if column.role == "mode" and len(modes) < min(len(present), 7):
        flags = " ".join(f"--failed {shlex.quote(state)}" for state in modes if state not in SURVIVED)
        return f"{text} If {join_quoted(present - set(modes))} marks the survivors, that is {flags}."
    if column.of_failures and column.words & terms.CUMULATIVE:
        return (
            f"{column} holds running totals. Give the numbers of units that failed and survived at each time."
        )
    if column.of_failures and all(map(str.isdecimal, present)) and column.words - {"failure", "fail"}:
        return f"{text} If it counts failed units, give --count-column {column.argument}."
    if present & (terms.CODES | STATE_WORDS):
        return text
    return f"{text} If it holds no states, name the column that does with --status-column, or none."


def _legend(line: str) -> set[tuple[str, bool]]:
    """What a line such as `1 = failed, 2 = suspended` says of each code."""
    pairs = _LEGEND.findall(line[:500])
    if len(pairs) < 2 and not re.search("[=:]", line):
        return set()
    stated = set()
    for digit, text in pairs:
        words = code(text).split()
        phrases = {" ".join(words[:2]), words[0]} & (FAILED | SURVIVED) - {"f", "s", "c"}
        stated |= {(digit, phrase in FAILED) for phrase in phrases}
    return stated
