"""A printed number beside the right one, and the rules that give it a verdict."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from shrinkcube.audit.printed import Printed
from shrinkcube.levels import levels_text

# What each verdict means, as a sentence that can be read alone.
VERDICTS = {
    "confirmed": "The printed number agrees with the correct value, to a unit in its last place.",
    "consistent": "The stated simulation could well give the printed number, alone and with its row.",
    "replayed": "The printed number is not the correct value, but a named slip or rounding reproduces it or, in a "
    "simulation, could well give it.",
    "misprint": "The printed number has a named typing or copying error.",
    "impossible": "No sample can give the printed number, or its row as a whole.",
    "undefined": "The printed number stands for a quantity that is infinite or has no value.",
    "unexplained": "The printed number could not be reproduced, and no cause was found.",
}
# The verdicts that find no fault with the print.
SOUND = ("confirmed", "consistent")
# The mark of a number that is confirmed only at a substituted input.
ONLY_AT_MARK = "‡"

# Whether the verdict applies, the verdict, and the note that goes with it.
Rule = tuple[bool, str, str]


@dataclass(frozen=True)
class Number:
    """A printed number with its verdict. `spec` is the paper's format, and `spread` holds 99 % of its reruns.

    A number whose printed text is empty is shown in tables but not audited; its note says why.
    A number that is confirmed only at a substituted input, such as a borrowed constant, names it in `only_at`.
    """

    printed: Printed
    correct: float
    spec: str
    verdict: str
    note: str = ""
    replayed: float | None = None
    rerun: float | None = None
    spread: tuple[float, float] | None = None
    only_at: str = ""

    @property
    def cell(self) -> str:
        return f"{self.printed.quantity} at {levels_text(self.printed.at, equals='=')}"

    @property
    def departs(self) -> bool:
        return bool(self.printed.text) and self.verdict not in SOUND

    @property
    def relative_error(self) -> float | None:
        """Print ÷ correct − 1, where the correct value is finite and does not round to 0."""
        if self.printed.text and self.printed.unit / 2 < abs(self.correct) < math.inf:
            return self.printed.value / self.correct - 1
        return None

    def text(self, version: str) -> str:
        if version == "printed":
            return self.printed.text
        return formatted(getattr(self, version), self.spec)


def explain_verdict(verdict: str, only_at: str = "") -> str:
    """One sentence that names a number's verdict and says what it means."""
    if only_at:
        return f"Confirmed only at {only_at}: there the formula gives the printed number, to a unit in its last place."
    meaning = VERDICTS[verdict]
    return f"{verdict.capitalize()}: {meaning[0].lower()}{meaning[1:]}"


def tally_of(numbers: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, int]]:
    """How many of an audit's numbers have each verdict, and how many are confirmed only at each substituted input."""
    verdicts = Counter(number["verdict"] for number in numbers)
    return {
        "counts": {verdict: verdicts[verdict] for verdict in VERDICTS},
        "only_at": Counter(number["only_at"] for number in numbers if number["only_at"]),
    }


def formatted(value: float | None, spec: str) -> str:
    if value is None or value != value:
        return "n/a"
    return format(value, f"z{spec}")  # z: no minus sign on a value that rounds to zero


def first_verdict(rules: Iterable[Rule], otherwise: str) -> tuple[str, str]:
    """The verdict and note of the first rule that applies; `unexplained` when none does."""
    return next(((verdict, note) for applies, verdict, note in rules if applies), ("unexplained", otherwise))


def within_spread(printed: Printed, spread: tuple[float, float]) -> bool:
    """Could a value inside the spread have been rounded or truncated to the print?"""
    return spread[0] - printed.unit < printed.value <= spread[1] + printed.unit / 2


def to_three_decimals(value: float) -> dict[str, float]:
    """The two ways to shorten a positive intermediate result, by name."""
    return {"rounded": round(value, 3), "cut": math.floor(round(1000 * value, 6)) / 1000}


def gives_digits(printed: Printed, value: float) -> bool:
    """Whether a positive value, rounded or truncated, is the print. This is stricter than `Printed.agrees`."""
    return within_spread(printed, (value, value))
