"""Slices of several estimators, set side by side: their common axes, their names, and notes on reading them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.cube.kinds import EFFICIENCY, kind_of
from shrinkcube.errors import UsageError
from shrinkcube.levels import levels_text
from shrinkcube.render.labels import (
    ORACLE_NOTE,
    estimator_text,
    measure_text,
    nan_reasons,
    single_levels,
    warnings_of,
)


def with_errors(dataset: xr.Dataset, measures: Sequence[str]) -> xr.Dataset:
    """Only these measures, and their Monte Carlo standard errors if they are simulated."""
    return dataset[[name for measure in measures for name in (measure, f"{measure}_mcse") if name in dataset]]


def values_and_errors(part: xr.Dataset, measure: str) -> tuple[np.ndarray, np.ndarray | None]:
    """A measure's values as a flat array, and their standard errors if they are simulated."""
    values, errors = part[measure].values.astype(float).ravel(), part.get(f"{measure}_mcse")
    return values, None if errors is None else errors.values.astype(float).ravel()


def default_x(dataset: xr.Dataset, sizes: dict[str, int], taken: Sequence[str | None]) -> str | None:
    guess_axes = dataset.attrs.get("guess_axes", ())
    open_to = [dim for dim in sizes if dim not in taken]
    return max(open_to, key=lambda dim: (sizes[dim] > 1, dim in guess_axes, sizes[dim]), default=None)


def repeated_along(part: xr.Dataset, slices: Sequence[xr.Dataset], *factors: str) -> xr.Dataset:
    """Repeat an estimator's values along the factors that it does not depend on."""
    for name in factors:
        if name not in part.dims:
            if name in part.coords:
                part = part.expand_dims(name)
            else:
                coordinate = next(other[name] for other in slices if name in other.dims)
                part = part.expand_dims({name: coordinate.values})
                part[name].attrs = coordinate.attrs
    return part.transpose(..., *factors)


def shared_levels(slices: Sequence[xr.Dataset], free: Sequence[str | None]) -> dict[str, Any]:
    """The held levels on which no two slices disagree."""
    singles = [single_levels(part) for part in slices]
    merged = {name: level for single in singles for name, level in single.items()}
    varied = {str(name) for part in slices for name, coord in part.coords.items() if coord.size > 1}
    return {
        name: level
        for name, level in merged.items()
        if name not in {*free, *varied} and all(single.get(name, level) == level for single in singles)
    }


def slice_name(part: xr.Dataset, slices: Sequence[xr.Dataset], free: Sequence[str | None]) -> str:
    """The estimator, with the levels that set this slice apart from the others."""
    held, shared = single_levels(part), shared_levels(slices, free)
    own = levels_text({name: level for name, level in held.items() if name not in {*shared, *free}})
    return estimator_text(part.attrs, held) + (f", {own}" if own else "")


def measure_label(part: xr.Dataset, measure: str) -> str:
    if kind_of(part.attrs, measure) == EFFICIENCY and "baseline" in part.attrs:
        return f"{measure_text(measure)} over {part.attrs['baseline']}"
    return measure_text(measure)


def is_log(slices: Sequence[xr.Dataset], measure: str, log: bool | None) -> bool:
    values = np.concatenate([part[measure].values.ravel() for part in slices]).astype(float)
    values = values[np.isfinite(values)]
    if log and (values < 0).any():
        raise UsageError(f"{measure} has negative values here, which a log scale cannot show")
    if log is not None or kind_of(slices[0].attrs, measure) == EFFICIENCY:
        return log is not False
    return bool(values.size and values.min() > 0 and values.max() > 100 * values.min())


def reading_notes(slices: Sequence[xr.Dataset], measure: str, marks: str) -> list[str]:
    """How the values were computed, what `marks` says of the picture, and what a reader must be warned of."""
    notes = [
        f"Simulated from {part.attrs['replicates']:,} replicates." if "replicates" in part.attrs else "Exact."
        for part in slices
        if "method" in part.attrs
    ]
    if len(set(notes)) > 1:
        notes = [note for note in notes if note != "Exact."]
    notes.append(marks)
    if any(estimator_text(part.attrs, single_levels(part)).endswith(")") for part in slices):
        notes.append(ORACLE_NOTE)
    if reasons := nan_reasons(part[[measure]] for part in slices):
        notes.append(f"Values are undefined if: {'; or '.join(reasons)}.")
    notes += warnings_of(part[measure] for part in slices)
    return list(dict.fromkeys(filter(None, notes)))
