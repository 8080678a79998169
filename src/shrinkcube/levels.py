"""The levels of a factor, read as people write them (4, "5/7", "0.5(0.1)4", a list or a span), and as text."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name

MAX_LEVELS = 100_000
NOT_IN_ROWS = "the cell is not among the config's rows"

# The exponent is bounded because Fraction would spell out every digit of 1e999999999.
_NUMBER = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][+-]?\d{1,3})?(/\d{1,40})?", re.ASCII)
_STEPPED = re.compile(r"([^()]+)\(([^()]+)\)([^()]+)")
_SCHEME = re.compile(r"\d{1,9}(\*\d{1,9})?( \d{1,9}(\*\d{1,9})?)*", re.ASCII)
_SPAN_KEYS = ("from", "to", "num", "step", "log")


def number(value: Any) -> Fraction:
    """The decimal that was typed, exactly: stepping from it never drifts."""
    text = str(value).strip().replace("−", "-")
    if isinstance(value, bool) or not _NUMBER.fullmatch(text):
        raise UsageError(
            f"{str(value)[:60]!r} is not a finite number. Write levels like 4, 0.25, 5/7, [4, 6] or 0.5(0.1)4"
        )
    top, _, bottom = text.partition("/")
    if bottom and not int(bottom):
        raise UsageError(f"{text} divides by zero")
    exact = Fraction(top) / int(bottom or 1)
    if abs(exact) > 1e300:
        raise UsageError(f"{text} is too large; the limit is 1e300")
    return exact


def whole_number(value: Any) -> int:
    """The integer written as 100000, 1e5, 100_000 or 100,000."""
    text = str(value).strip()
    if re.fullmatch(r"\d{1,3}([,_ ]\d{3})+", text):
        text = re.sub(r"\D", "", text)
    if not _NUMBER.fullmatch(text) or number(text).denominator != 1:
        raise UsageError(f"{text[:60]!r} is not a whole number")
    return int(number(text))


def numeric_levels(spec: Any) -> list[float]:
    """Every level that `spec` names, in the order written."""
    levels: list[float] = []
    for item in items(spec):
        if isinstance(item, Mapping):
            levels += _span(item)
        elif isinstance(item, str) and (stepped := _STEPPED.fullmatch(item.strip())):
            start, step, stop = map(number, stepped.groups())
            levels += _stepped(start, step, stop)
        else:
            levels.append(float(number(item)))
        _check_count(len(levels))
    return levels


def items(spec: Any) -> list[Any]:
    """A lone value, a comma-separated text or a sequence, as a list."""
    if hasattr(spec, "tolist"):
        spec = spec.tolist()
    if isinstance(spec, str):
        return _split(spec)
    if isinstance(spec, Mapping) or not isinstance(spec, Iterable):
        return [spec]
    if isinstance(spec, range):
        _check_count(len(spec))
    found = list(spec)
    if any(isinstance(item, list | tuple) for item in found):
        raise UsageError("levels cannot be nested lists; write one flat list")
    return found


def removal_scheme(spec: Any) -> np.ndarray:
    """The survivors withdrawn at each failure, from a list or from text such as "0 0 0 5" or "(0*3, 5)"."""
    words = (
        spec.strip(" ()[]").replace(",", " ") if isinstance(spec, str) else " ".join(map(str, items(spec)))
    )
    runs = [
        re.fullmatch(r"(\d{1,9})(?:\.0)?(?:\*(\d{1,9}))?", word, re.ASCII)
        for word in re.sub(r"\s*\*\s*", "*", words).split()
    ]
    counts, repeats = np.array([(int(run[1]), int(run[2] or 1)) for run in runs if run]).reshape(-1, 2).T
    if not all(runs) or not 1 <= repeats.sum() <= MAX_LEVELS:
        raise UsageError(
            f"{str(spec)[:60]!r} is no removal scheme. Give the units withdrawn at each of 1 to {MAX_LEVELS:,} "
            "failures, as in 0 0 0 5, or 0*3 5 for short"
        )
    return counts.repeat(repeats).astype(float)


def scheme_levels(spec: Any) -> list[str]:
    """Every removal scheme that `spec` names, each in its one short spelling. In a text, brackets part several."""
    if isinstance(spec, str):
        bracketed = r"[(\[]([^()\[\]]*)[)\]]"
        several = re.findall(bracketed, spec)
        schemes = several if several and not re.sub(bracketed, "", spec).strip(" ,[]()") else [spec]
    else:
        schemes = list(spec) if isinstance(spec, Iterable) else [spec]
        schemes = [schemes] if schemes and all(isinstance(x, Real) for x in schemes) else schemes
    runs = [[(int(x), len(list(run))) for x, run in groupby(removal_scheme(scheme))] for scheme in schemes]
    return [" ".join(f"{x}*{times}" if times > 1 else str(x) for x, times in scheme) for scheme in runs]


def scheme_sizes(levels: Sequence[Any]) -> list[tuple[int, int]]:
    """The units n and the failures m of each level, if these are removal schemes in their short spelling."""
    spelled = all(isinstance(x, str) and _SCHEME.fullmatch(x) for x in levels)
    if not spelled or all(x.isdigit() for x in levels):
        return []
    runs = [[(*map(int, run.split("*")), 1)[:2] for run in scheme.split()] for scheme in levels]
    return [(sum((x + 1) * times for x, times in own), sum(times for _, times in own)) for own in runs]


def in_rows(rows: Sequence[Mapping[str, Any]], factors: Iterable[Any]) -> Callable[[Mapping[Any, Any]], Any]:
    """A test of whether cells are among a config's rows, as far as these factors tell. Their levels may be arrays."""
    shared = [name for name in factors if rows and name in rows[0]]
    return partial(_is_among, shared, {tuple(row[name] for name in shared) for row in rows})


def _is_among(names: list[str], wanted: set[tuple[Any, ...]], cell: Mapping[Any, Any]) -> Any:
    test = np.frompyfunc(lambda *levels: levels in wanted, len(names), 1)
    return np.asarray(test(*(cell[name] for name in names)) if names else True, bool)


def refuse_decimal_comma(spec: Any, *, lists_have_brackets: bool = False) -> None:
    """Refuse text that may be one level with a decimal comma. In a command 4,6 is a list; in a file it may be 4.6."""
    pattern = r"-?\d+,\d+" if lists_have_brackets else r"\s*(?!0,1\s*$)-?0,\d+\s*"
    if isinstance(spec, str) and re.fullmatch(pattern, spec):
        raise UsageError(
            f"{spec!r} looks like a decimal comma. Write {spec.replace(',', '.')} for one level, "
            f"or [{spec.replace(',', ', ')}] for two"
        )


def _split(text: str) -> list[str]:
    refuse_decimal_comma(text)
    return [part.strip() for part in text.strip().removeprefix("[").removesuffix("]").split(",")]


def _check_count(count: int) -> None:
    if count > MAX_LEVELS:
        raise UsageError(
            f"{count:.6g} levels is past the limit of {MAX_LEVELS:,} a factor; use a larger step"
        )


def _stepped(start: Fraction, step: Fraction, stop: Fraction) -> list[float]:
    if step == 0:
        raise UsageError("the step is zero; give the distance between two levels, as in 0.5(0.1)4")
    steps = (stop - start) / step
    if steps < 0:
        raise UsageError(f"a step of {float(step):g} leads away from {float(stop):g}; swap the ends")
    _check_count(min(math.floor(steps) + 1, 10**300))
    if steps.denominator != 1:
        last = start + math.floor(steps) * step
        raise UsageError(
            f"steps of {float(step):g} from {float(start):g} do not land on {float(stop):g}; "
            f"end at {float(last):.12g} or {float(last + step):.12g}"
        )
    return [float(start + i * step) for i in range(int(steps) + 1)]


def _span(spec: Mapping[str, Any]) -> list[float]:
    for key in spec:
        if key not in _SPAN_KEYS:
            raise UsageError(unknown_name("key", key, _SPAN_KEYS))
    if "from" not in spec or "to" not in spec or ("num" in spec) == ("step" in spec):
        raise UsageError("a span needs from, to, and either num or step, as in {from: 1, to: 6, num: 11}")
    start, stop, log = number(spec["from"]), number(spec["to"]), spec.get("log", False)
    if not isinstance(log, bool) or (log and "step" in spec):
        raise UsageError("log is true or false, and goes with num")
    if "step" in spec:
        return _stepped(start, number(spec["step"]), stop)
    count = number(spec["num"])
    if count.denominator != 1 or count < 1 or (count == 1 and start != stop):
        raise UsageError(f"num is {spec['num']}; it counts the levels, both ends included, so give 2 or more")
    _check_count(int(count))
    last = max(int(count) - 1, 1)
    if not log:
        return [float(start + (stop - start) * i / last) for i in range(int(count))]
    if float(start) <= 0 or float(stop) <= 0:
        raise UsageError("a span with log: true needs both ends above 0")
    # Twelve digits make the levels the same on every machine, and round numbers round.
    low, high = math.log10(start), math.log10(stop)
    return [float(f"{10 ** (low + (high - low) * i / last):.12g}") for i in range(int(count))]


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


def spread(count: int, most: int) -> list[int]:
    """At most `most` of `count` positions, evenly spaced, with both ends."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int)).tolist()
