"""Which units failed. A code is interpreted only where it has one meaning."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.reading.numbers import quoted
from shrinkcube.lifedata.reading.vocabulary import (
    FAILED,
    FALSE,
    MISSING,
    SURVIVED,
    TRUE,
    one_means_failed,
    words,
    yes_means_survived,
)

CODES = {"0", "1", "2", "-1"} | TRUE | FALSE
_LEGEND = re.compile(r"(?<![\w.])(-?\d)\s*(?:=>|->|=|:|means|for|if|is)?\s*([a-z][a-z -]*)", re.I)


def code(cell: str) -> str:
    """One spelling for `1`, `1.0` and `1,00`, and for `Right-Censored` and `right censored`."""
    text = cell.strip().strip("'").casefold()
    whole = re.fullmatch(r"\+?(-?)0*(\d+)(?:[.,]0*)?(?:e[+-]?0+)?", text)
    return whole[1] + whole[2] if whole else " ".join(re.sub(r"(?<=\w)[-_](?=\w)", " ", text).split())


def are_state_words(codes: set[str]) -> bool:
    return codes <= FAILED | SURVIVED


def parse_states(
    cells: Sequence[str],
    name: str,
    label: str,
    failed: Sequence[str],
    titles: Sequence[str],
    where: Callable[[int], str],
) -> NDArray[np.bool_]:
    """True for each failure in the column headed `name`. `failed` holds the user's codes for one."""
    spellings = Counter(cells)
    codes = {cell: code(cell) for cell in spellings}
    tally: Counter[str] = Counter()
    for cell, count in spellings.items():
        tally[codes[cell]] += count

    def refuse_any(strays: Iterable[str], advice: str) -> None:
        strays = set(strays)
        if strays:
            row = next(i for i, cell in enumerate(cells) if codes[cell] in strays)
            problem = f"{quoted(cells[row])} in {label} is not understood" if cells[row] else "is missing"
            raise UsageError(f"{where(row)}: the state {problem}. {advice}")

    present = set(tally)
    chosen = {code(each) for each in failed}
    refuse_any((present & MISSING) - chosen, "Say there whether the unit failed, or remove the row.")
    advice = "Correct it, or give --failed VALUE once for each state that means a failure."
    if chosen:
        if not chosen & present and (len(present) > 1 or present <= FAILED - {"f"}):
            raise UsageError(
                f"--failed {quoted(failed[0])} is not in {label}, which holds {listed(present)}."
            )
        others = [each for each, _ in tally.most_common() if each not in chosen]
        known = [each for each in others if each in SURVIVED]
        refuse_any(set(others) - set(known or others[:1]), advice)
        refuse_any(set(others) & FAILED - {"f"} if chosen <= FAILED else (), advice)
    else:
        meaning = _meaning(tally, name, titles)
        if meaning is None:
            legend = next((line for line in [name, *titles] if len(_legend(line)) > 0), None)
            hint = f" The file says: {' '.join(legend.split())[:120]!r}." if legend else ""
            raise UsageError(
                f"{label} holds {listed(present)}, and files differ on which of such states is a failure."
                f"{hint} Say which with --failed VALUE.{_other_readings(name, present)}"
            )
        chosen, survived = meaning
        refuse_any(present - chosen - survived, advice)
    is_failure = {cell: each in chosen for cell, each in codes.items()}
    return np.fromiter(map(is_failure.__getitem__, cells), bool, len(cells))


def _other_readings(name: str, present: set[str]) -> str:
    if not all(map(str.isdecimal, present)):
        return " If it holds no states, name the column that does with --status-column, or none."
    counting = {"failures", "events", "number", "no", "n"} & set(words(name)) and "no-" not in name.lower()
    return " If it counts failed units, name it with --count-column." if counting else ""


def _meaning(tally: Counter[str], name: str, titles: Sequence[str]) -> tuple[set[str], set[str]] | None:
    """The codes for failures and for survivors, judged by most of the rows so that a stray is named."""
    present = set(tally)

    def mostly(codes: Iterable[str]) -> bool:
        return 2 * sum(tally[each] for each in codes) >= tally.total()

    # Beside T, F is false and not failed.
    if present & (TRUE | FALSE) - {"f"} and mostly(TRUE | FALSE) and not present & SURVIVED:
        if yes_means_survived(name):
            return set(FALSE), set(TRUE)
        vague = name.casefold() == "status" and not present <= {"true", "false", "t", "f"}
        return (set(TRUE), set(FALSE)) if one_means_failed(name) and not vague else None
    if mostly(FAILED | SURVIVED):
        return set(FAILED), set(SURVIVED)
    stated = {pair for line in [name, *titles] for pair in _legend(line)}
    if not one_means_failed(name) or stated & {("1", False), ("0", True)}:
        return None
    return ({"1"}, {"0"}) if mostly("01") and ("0" in present or "2" not in present) else None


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


def listed(codes: set[str]) -> str:
    return ", ".join(quoted(each) for each in sorted(codes)[:6]) + (", ..." if len(codes) > 6 else "")
