"""A printed number beside the right one, and the rules that give it a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass

from shrinkcube.level_format import levels_text
from shrinkcube.papers.printed import Printed

VERDICTS = {
    "confirmed": "the correct value agrees with the print",
    "replayed": "the correct value does not, but the authors' arithmetic, with a named slip, does",
    "misprint": "a named typing error",
    "undefined": "the print estimates a quantity that is infinite",
    "unexplained": "none of these",
}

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
