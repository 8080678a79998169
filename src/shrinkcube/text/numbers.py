"""Numbers as they are typed: with a decimal point or comma, grouped digits, `120+`, `<120` or a unit."""

import re

from shrinkcube.text.units import UNITS

EITHER = "either"
GAPS = " \u00a0\u202f\u2009'’"
"""What may set off thousands under both decimal marks."""
TO_PLAIN = {"point": str.maketrans("−", "-", GAPS + ","), "comma": str.maketrans("−,", "-.", GAPS + ".")}
"""For each decimal mark, the translation of a number to the form that Python reads."""
_LONGEST = 400


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{GAPS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+"
    unit = "|".join(sorted(UNITS))
    return re.compile(rf"'?([<>]?)\s*([-+−]?(?:{digits})(?:e[-+]?\d+)?)\s*(\+?)\s*({unit}|)\s*(\+?)", re.I)


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def number_parts(text: str, decimal: str) -> re.Match[str] | None:
    """A number in five groups: < or >, the digits, a plus sign, the unit, and a plus sign after the unit."""
    return _PATTERNS[decimal].fullmatch(text) if len(text) < _LONGEST else None


def is_number(text: str, decimal: str | None = None) -> bool:
    return any(number_parts(text, mark) for mark in ([decimal] if decimal else _PATTERNS))


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number shows: "point", "comma", or EITHER for `1,150`. None if it has no mark."""
    marks = [mark for mark in _PATTERNS if number_parts(text, mark)] if "." in text or "," in text else []
    return EITHER if len(marks) > 1 else next(iter(marks), None)
