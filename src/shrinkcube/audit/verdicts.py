"""A printed number beside the right one, and the rules that give it a verdict."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from shrinkcube.audit.printed import Printed
from shrinkcube.levels import levels_text

VERDICTS = {
    "confirmed": "the correct value agrees with the print, to a unit in its last place",
    "consistent": "a simulated number that, alone and with its row, the stated experiment could well give",
    "replayed": "the print departs, but the authors' arithmetic, with a named slip or rounding, gives it",
    "misprint": "a named typing error",
    "impossible": "no sample can give this number, or its row; the note has the proof",
    "undefined": "the print estimates a quantity that is infinite",
    "unexplained": "none of these",
}
# The verdicts that find no fault with the print.
SOUND = ("confirmed", "consistent")

# Whether the verdict applies, the verdict, and the note that goes with it.
Rule = tuple[bool, str, str]


@dataclass(frozen=True)
class Number:
    """A printed number with its verdict. `spec` is the paper's format, and `spread` holds 99 % of its reruns.

    A number whose printed text is empty is shown in tables but not audited; its note says why.
    """

    printed: Printed
    correct: float
    spec: str
    verdict: str
    note: str = ""
    replayed: float | None = None
    rerun: float | None = None
    spread: tuple[float, float] | None = None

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
