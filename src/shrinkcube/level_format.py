"""The levels of factors as text: one level, the levels of a cell, and all the levels of a factor."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any


def level_text(level: Any, digits: int = 6) -> str:
    """A word or a whole number in full; any other number to `digits` significant digits."""
    return str(level) if isinstance(level, str | Integral) else f"{level:.{digits}g}"


def levels_text(cell: Mapping[str, Any], digits: int = 6, equals: str = " = ") -> str:
    """One level of each factor, as in "r = 4, k = 0.5"."""
    return ", ".join(f"{name}{equals}{level_text(level, digits)}" for name, level in cell.items())


def level_list(levels: Sequence[Any], most: float = math.inf) -> str:
    """A factor's levels: evenly spaced ones as 0.5(0.1)4, and more than `most` others by their count and ends."""
    texts = [level_text(level, 10) for level in levels]
    if len(levels) > 3 and not isinstance(levels[0], str):
        step = (levels[-1] - levels[0]) / (len(levels) - 1)
        if all(abs(level - levels[0] - i * step) < 1e-9 * step for i, level in enumerate(levels)):
            return f"{texts[0]}({step:.10g}){texts[-1]}"
    if len(levels) > most:
        return f"{len(levels):,} levels from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)
