"""Slices of a cube, and winning ranges, as tables."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import level_text, levels_text
from shrinkcube.render.dominance import MIDPOINT, dominance
from shrinkcube.render.labels import (
    ORACLE_NOTE,
    estimator_text,
    is_oracle,
    measure_text,
    number_text,
    sentence_start,
    single_levels,
    warnings_of,
)
from shrinkcube.render.range_table import RANGE_NOTE, SIMULATED_NOTE, RangeRow, interval_note, range_table
from shrinkcube.render.tables import Cell, Panel, Row, Table

MAX_ROWS = 100_000
MAX_COLUMNS = 40


def _cells(data: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[dict[str, Any], tuple[int, ...]]]:
    levels = [data[dim].values.tolist() for dim in dims]
    for index in itertools.product(*(range(len(along)) for along in levels)):
        yield {dim: along[i] for dim, along, i in zip(dims, levels, index, strict=True)}, index


class _LeadColumns:
    """The columns that say which cell a row is. For reading, a factor with one level goes in the title."""

    def __init__(self, datasets: Sequence[xr.Dataset], digits: int | None, skip: Sequence[str]) -> None:
        self.datasets, self.digits, self.attrs = datasets, digits, datasets[0].attrs
        sizes = {str(dim): size for data in datasets for dim, size in data.sizes.items() if dim not in skip}
        self.factors = [dim for dim, size in sizes.items() if size > 1 or digits is None]
        self.named = len(datasets) > 1 or digits is None
        self.methods = len({data.attrs["method"] for data in datasets}) > 1
        self.oracles = False
        rows = sum(math.prod(n for dim, n in data.sizes.items() if dim not in skip) for data in datasets)
        if rows > MAX_ROWS:
            widest = sorted(sizes, key=lambda dim: -sizes[dim])[:3]
            raise UsageError(
                f"{rows:,} rows is past the limit of {MAX_ROWS:,}. Pick levels with NAME=VALUE, such as of "
                f"{', '.join(widest)}, or write the whole cube with `shrinkcube export`"
            )
        self.held = {
            name: level
            for data in datasets
            for name, level in single_levels(data).items()
            if name in sizes and name not in self.factors
        }

    @property
    def columns(self) -> list[str]:
        shown = {"estimator": self.named, "oracle": self.digits is None, "method": self.methods}
        return [*(name for name in shown if shown[name]), *self.factors]

    def lead(self, attrs: Mapping[str, Any], at: Mapping[str, Any]) -> list[str]:
        self.oracles |= "oracle" in estimator_text({**attrs, "estimator": ""}, at)
        levels = [
            level_text(at[dim], 15 if self.digits is None else 6) if dim in at else "" for dim in self.factors
        ]
        levels = [attrs["method"], *levels] if self.methods else levels
        if self.digits is None:
            return [attrs["estimator"], str(is_oracle(attrs, at)).lower(), *levels]
        return [estimator_text(attrs, at), *levels] if self.named else levels

    def title(self, what: str) -> str:
        who = "" if len(self.datasets) > 1 else f" of {estimator_text(self.attrs, self.held)}"
        held = f", at {levels_text(self.held)}" if self.held else ""
        return f"{sentence_start(what)}{who} in {self.attrs['study']}{held}"

    def notes(self) -> list[str]:
        attrs = self.attrs
        how = "Exact values."
        if attrs["method"] == "simulated":
            how = f"Simulated with {attrs['replicates']:,} replicates and seed {attrs['seed']}."
        return [f"{how} The baseline is {attrs['baseline']}.", *([ORACLE_NOTE] if self.oracles else [])]


def slice_table(
    datasets: Sequence[xr.Dataset], measures: Sequence[str], *, by: str | None = None, digits: int | None = 4
) -> Table:
    """A slice as a table: a row a cell and a column a measure, or a column for each level of `by`."""
    names = [variable for name in measures for variable in (name, f"{name}_mcse")]
    names = list(dict.fromkeys(name for name in names if any(name in data for data in datasets)))
    datasets = [data[[name for name in names if name in data]] for data in datasets]
    across = _levels_across(datasets, by)
    frame = _LeadColumns(datasets, digits, [by] if by else [])
    # For reading, a standard error stands in brackets after its value.
    shown = names if digits is None else [name for name in names if name in measures]
    rows: list[Row] = []
    breaks, reasons = [], set()
    for data in datasets:
        breaks.append(len(rows))
        dims = [str(dim) for dim in data.dims if dim != by]
        full = data.compute() if by is None or by in data.dims else data.compute().expand_dims({by: across})
        arrays = {
            str(name): np.broadcast_to(*_aligned(full, str(name), [*dims, *([by] if by else [])]))
            for name in full.data_vars
        }
        for name, array in arrays.items():
            reasons |= set(data[name].attrs.get("nan_reasons", ())) if np.isnan(array).any() else set()
        for at, index in _cells(data, dims):
            places = [(*index, i) for i in range(len(across))] if by else [index]
            values = [_value(arrays, name, place, digits) for name in shown for place in places]
            rows.append([*frame.lead(data.attrs, at), *values])
    notes = frame.notes()
    if len(shown) < len(names):
        notes.append("Monte Carlo standard errors are in brackets.")
    if reasons:
        notes.append(f"n/a, for one of these reasons: {'; '.join(sorted(reasons))}.")
    notes += warnings_of(data[name] for data in datasets for name in data.data_vars)
    header = _header(frame.columns, shown, by, across, digits)
    title = frame.title(", ".join(map(measure_text, measures)))
    return Table(title, [Panel(header, rows, breaks=breaks[1:])], notes)


def _aligned(data: xr.Dataset, name: str, dims: list[str]) -> tuple[np.ndarray, list[int]]:
    variable = data[name].variable
    return variable.set_dims(dims).transpose(*dims).values, [data.sizes[dim] for dim in dims]


def _levels_across(datasets: Sequence[xr.Dataset], by: str | None) -> list[Any]:
    if by is None:
        return []
    factors = {str(dim): data[dim] for data in datasets for dim in data.dims}
    if by not in factors:
        raise UsageError(unknown_name("factor", by, factors))
    if factors[by].size > MAX_COLUMNS:
        raise UsageError(
            f"{by} has {factors[by].size:,} levels, past the limit of {MAX_COLUMNS} columns; "
            f"pick some with {by}=A,B,C"
        )
    return list(factors[by].values.tolist())


def _header(
    lead: list[str], measures: list[str], by: str | None, across: list[Any], digits: int | None
) -> list[Row]:
    if digits is None:
        labels = [f" at {by}={level_text(level, 15)}" for level in across] or [""]
        return [[*lead, *(name + label for name in measures for label in labels)]]
    if by is None:
        return [[*lead, *map(measure_text, measures)]]
    levels = [levels_text({by: level}) for level in across] * len(measures)
    above: list[Cell | str] = [
        *[""] * len(lead),
        *(Cell(measure_text(name), len(across)) for name in measures),
    ]
    return [*([above] if len(measures) > 1 else []), [*lead, *levels]]


def _value(arrays: Mapping[str, np.ndarray], name: str, index: tuple[int, ...], digits: int | None) -> str:
    if name not in arrays:
        return ""
    value, errors = arrays[name][index], arrays.get(f"{name}_mcse")
    text = number_text(value, digits)
    if digits is None or errors is None or not math.isfinite(value):
        return text
    return f"{text} ({number_text(errors[index], 2)})"


def dominance_table(
    datasets: Sequence[xr.Dataset], measure: str, *, along: str | None = None, digits: int | None = 4
) -> Table:
    """The winning range and the worst loss, a row for every level of the other factors."""
    datasets = [data[[measure]] for data in datasets if measure in data]
    datasets = [data for data in datasets if along in data.dims] or datasets
    axes = [along] if along else list(datasets[0].attrs["guess_axes"])
    frame = _LeadColumns(datasets, digits, axes)
    blocks = []
    for data in datasets:
        found = dominance(data, along=along, measure=measure)
        arrays = {str(name): array.values for name, array in found.items()}
        rows = []
        for at, index in _cells(found, [str(dim) for dim in found["low"].dims]):
            cell = {name: array[index] for name, array in arrays.items()}
            rows.append(RangeRow(frame.lead(data.attrs, at), cell, bool(found.along)))
        blocks.append(rows)
    notes = [*frame.notes(), RANGE_NOTE, *([SIMULATED_NOTE] if frame.attrs["method"] == "simulated" else [])]
    if len(axes) > 1:
        notes.append(interval_note(axes))
    loss = "" if measure == "efficiency" else f" ({measure_text(measure)})"
    title = frame.title(
        f"winning range in {axes[0] if len(axes) == 1 else 'the ' + MIDPOINT} and worst loss{loss}"
    )
    return range_table(title, frame.columns, blocks, notes, digits)
