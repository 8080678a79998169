"""The words for levels, measures and estimators, shared by figures and tables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from shrinkcube.levels import levels_text

ORACLE_NOTE = "An oracle uses the unknown truth, so its gains cannot be had from data."

_MEASURES = {
    "rel_bias": "relative bias",
    "rel_mse": "relative MSE",
    "linex_risk": "LINEX risk",
    "linex_efficiency": "LINEX efficiency",
    "entropy_risk": "entropy risk",
}


def value_text(value: float, digits: int = 4) -> str:
    """A value to `digits` significant digits, with trailing zeros kept so that a column reads evenly."""
    if math.isnan(value):
        return "n/a"
    if value == 0 or math.isinf(value):
        return f"{value:zg}"
    if 10**digits <= abs(float(f"{value:.{digits}g}")) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def measure_text(measure: str) -> str:
    return _MEASURES.get(measure, measure.replace("_efficiency", " efficiency"))


def sentence_start(text: str) -> str:
    """The text with a capital letter, unless it begins with the name of a variable."""
    prose = text.startswith(("relative ", "efficiency", "entropy ", "winning "))
    return text[0].upper() + text[1:] if prose else text


def axis_text(coordinate: xr.DataArray) -> str:
    meaning = coordinate.attrs.get("long_name", "")
    informative = 0 < len(meaning) <= 60 and meaning != coordinate.name
    return f"{coordinate.name} ({meaning})" if informative else str(coordinate.name)


def is_oracle(attrs: Mapping[str, Any], levels: Mapping[str, Any]) -> bool:
    """Whether the estimator with these attributes needs the truth at these levels."""
    at = attrs.get("oracle_levels") or {}
    return bool(attrs.get("oracle")) or any(levels.get(name) == level for name, level in at.items())


def estimator_text(attrs: Mapping[str, Any], levels: Mapping[str, Any]) -> str:
    """The estimator's name, marked if it is an oracle at `levels` or at a level of a factor left free."""
    name = str(attrs.get("estimator", "estimator"))
    if is_oracle(attrs, levels):
        return f"{name} (needs the truth)" if name == "oracle" else f"{name} (oracle)"
    free = {key: level for key, level in (attrs.get("oracle_levels") or {}).items() if key not in levels}
    return f"{name} (oracle at {levels_text(free)})" if free else name


def single_levels(data: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The factors that have one level only."""
    return {str(name): coord.values.item() for name, coord in data.coords.items() if coord.size == 1}


def warnings_of(variables: Iterable[Any]) -> list[str]:
    """What these variables of a cube are conditional on, and their warnings, each once, as sentences."""
    attributes = [variable.attrs for variable in variables]
    texts = {text for attrs in attributes for text in attrs.get("warnings", ())}
    events = {text for attrs in attributes for text in attrs.get("given", ())}
    given = [f"Means are conditional on {' and '.join(sorted(events))}."] if events else []
    return given + [f"Warning: {text}." for text in sorted(texts)]


def number_text(value: float, digits: int | None) -> str:
    """A value as a table shows it. With no `digits` it has every digit, and is empty if undefined."""
    if digits is None:
        return "" if math.isnan(value) else str(value)
    return value_text(float(value), digits)
