"""The words for levels, measures and estimators, shared by figures and tables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from shrinkcube.levels import NOT_IN_ROWS, in_rows, levels_text

ORACLE_NOTE = "An oracle uses the unknown truth, so its gains cannot be had from data."
NO_ROW = "none of the config's rows has these levels; choose those of a row"

_MEASURES = {
    "rel_bias": "relative bias",
    "rel_mse": "relative MSE",
    "linex_risk": "LINEX risk",
    "linex_efficiency": "LINEX efficiency",
    "entropy_risk": "entropy risk",
    "mse": "MSE",
    "rmse": "RMSE",
    "emp_se": "empirical SE",
    "median_bias": "median bias",
    "median_abs_error": "median absolute error",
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
    prose = text.startswith(
        ("relative ", "efficiency", "entropy ", "winning ", "bias", "median ", "empirical ")
    )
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


def listed(data: xr.Dataset) -> xr.DataArray:
    """Which cells are among the config's rows. It has only the dimensions that those tell apart."""
    rows = data.attrs.get("rows") or [{}]
    names = [name for name in rows[0] if name in data.coords]
    if not names:
        return xr.DataArray(True)
    return xr.apply_ufunc(
        lambda *x: in_rows(rows, names)(dict(zip(names, x, strict=True))), *(data[x] for x in names)
    )


def nan_reasons(datasets: Iterable[xr.Dataset]) -> list[str]:
    """Why some of these values, in cells that the config asks for, are NaN."""
    lacking = [x for data in datasets for x in data.values() if (x.isnull() & listed(data)).any()]
    return sorted({reason for x in lacking for reason in x.attrs.get("nan_reasons", ())} - {NOT_IN_ROWS})


def why_undefined(array: xr.DataArray) -> str:
    """The reasons that the cube gives for a variable's NaN values, other than the config's rows. It may be empty."""
    return "; or ".join(str(x) for x in array.attrs.get("nan_reasons", ()) if x != NOT_IN_ROWS)


def warnings_of(variables: Iterable[Any]) -> list[str]:
    """How these variables were reduced, what they are conditional on, and their warnings, each once."""
    attributes = [variable.attrs for variable in variables]
    texts = {text for attrs in attributes for text in attrs.get("warnings", ())}
    events = {text for attrs in attributes for text in attrs.get("given", ())}
    if len(fits := sorted(text for text in events if text.startswith("the success of "))) > 2:
        events = events - set(fits) | {"the success of each estimator or interval that they take"}
    given = [f"Means are conditional on {' and '.join(sorted(events))}."] if events else []
    reduction = dict.fromkeys(text for attrs in attributes for text in attrs.get("reduction", ()))
    return [*reduction, *given] + [f"Warning: {text}." for text in sorted(texts)]


def number_text(value: float, digits: int | None) -> str:
    """A value as a table shows it. With no `digits` it has every digit, and is empty if undefined."""
    if digits is None:
        return "" if math.isnan(value) else str(value)
    return value_text(float(value), digits)
