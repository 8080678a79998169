"""Slices of a cube, and winning ranges, as tables."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import level_text, levels_text, scheme_sizes
from shrinkcube.render.dominance import MIDPOINT, dominance
from shrinkcube.render.labels import (
    NO_ROW,
    ORACLE_NOTE,
    estimator_text,
    is_oracle,
    listed,
    measure_text,
    nan_reasons,
    number_text,
    sentence_start,
    single_levels,
    warnings_of,
)
from shrinkcube.render.range_table import RANGE_NOTE, SIMULATED_NOTE, RangeRow, interval_note, range_table
from shrinkcube.render.tables import Cell, Panel, Row, Table

MAX_ROWS = 100_000
MAX_COLUMNS = 40


class LeadColumns:
    """The columns that say which cell a row is. For reading, a factor with one level goes in the title."""

    def __init__(
        self,
        datasets: Sequence[xr.Dataset],
        digits: int | None,
        skip: Sequence[str],
        *,
        sizes_of_schemes: bool = False,
    ) -> None:
        self.datasets, self.digits, self.attrs = datasets, digits, datasets[0].attrs
        sizes = {str(dim): size for data in datasets for dim, size in data.sizes.items() if dim not in skip}
        self.factors = [dim for dim, size in sizes.items() if size > 1 or digits is None]
        self.named = len(datasets) > 1 or digits is None
        self.methods = len({data.attrs["method"] for data in datasets}) > 1
        self.oracles = False
        levels = {
            dim: data[dim].values.tolist() for data in datasets for dim in self.factors if dim in data.dims
        }
        self.schemes = {
            dim: dict(zip(along, found, strict=True))
            for dim, along in levels.items()
            if (digits or sizes_of_schemes) and (found := scheme_sizes(along))
        }
        if not all(wanted.any() for wanted in map(listed, datasets)):
            raise UsageError(NO_ROW)
        cells = (math.prod(n for dim, n in data.sizes.items() if dim not in skip) for data in datasets)
        rows = round(
            sum(count * float(listed(data).mean()) for count, data in zip(cells, datasets, strict=True))
        )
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
        alone = len(self.schemes) == 1 and not {"n", "m"} & {*self.factors, *self.held}
        sizes = {dim: [x if alone else f"{x} of {dim}" for x in "nm"] for dim in self.schemes}
        return [
            *(name for name in shown if shown[name]),
            *(x for dim in self.factors for x in (*sizes.get(dim, ()), dim)),
        ]

    def cells(
        self, data: xr.Dataset, dims: Sequence[str]
    ) -> Iterator[tuple[dict[str, Any], tuple[int, ...]]]:
        """The levels and the index of each cell that is among the config's rows. Schemes come in order of size."""
        levels = {dim: list(enumerate(data[dim].values.tolist())) for dim in dims}
        for dim in self.schemes.keys() & levels:
            levels[dim].sort(key=lambda pair: self.schemes[dim][pair[1]])
        wanted = listed(data)
        wanted = wanted.any([dim for dim in wanted.dims if dim not in dims])
        shown = spread_over(wanted, {dim: len(along) for dim, along in levels.items()})
        for cell in itertools.product(*levels.values()):
            if shown[index := tuple(i for i, _ in cell)]:
                yield {dim: level for dim, (_, level) in zip(dims, cell, strict=True)}, index

    def levels(self, at: Mapping[str, Any]) -> list[str]:
        texts = []
        for dim in self.factors:
            sizes = self.schemes[dim].get(at.get(dim, ""), ("", "")) if dim in self.schemes else ()
            texts += [*map(str, sizes), level_text(at.get(dim, ""), 15 if self.digits is None else 6)]
        return texts

    def lead(self, attrs: Mapping[str, Any], at: Mapping[str, Any]) -> list[str]:
        self.oracles |= "oracle" in estimator_text({**attrs, "estimator": ""}, at)
        levels = [attrs["method"], *self.levels(at)] if self.methods else self.levels(at)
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
    endings = ["", "_mcse", *([] if by else [" at"])]
    names = [name + ending for name in measures for ending in endings]
    names = list(dict.fromkeys(name for name in names if any(name in data for data in datasets)))
    datasets = [data[[name for name in names if name in data]] for data in datasets]
    across = _levels_across(datasets, by)
    frame = LeadColumns(datasets, digits, [by] if by else [])
    # For reading, a standard error stands in brackets after its value.
    shown = names if digits is None else [name for name in names if name.removesuffix(" at") in measures]
    rows: list[Row] = []
    breaks, computed = [], []
    for data in datasets:
        breaks.append(len(rows))
        dims = [str(dim) for dim in data.dims if dim != by]
        full = data.compute() if by is None or by in data.dims else data.compute().expand_dims({by: across})
        computed.append(full)
        sizes = {dim: full.sizes[dim] for dim in (*dims, *([by] if by else []))}
        arrays = {str(name): spread_over(values, sizes) for name, values in full.items()}
        unlisted = ~spread_over(listed(full), sizes)
        for at, index in frame.cells(data, dims):
            places = [(*index, i) for i in range(len(across))] if by else [index]
            values = [
                "" if unlisted[x] else _value(arrays, name, x, digits) for name in shown for x in places
            ]
            rows.append([*frame.lead(data.attrs, at), *values])
    notes = [*frame.notes(), *value_notes(computed)]
    header = _header(frame.columns, shown, by, across, digits)
    title = frame.title(", ".join(map(measure_text, measures)))
    return Table(title, [Panel(header, rows, breaks=breaks[1:])], notes)


def value_notes(datasets: Sequence[xr.Dataset]) -> list[str]:
    """What a reader must know of the values in a table: their errors, why any are missing, and their warnings."""
    variables = [values for data in datasets for values in data.values()]
    has_errors = any(str(values.name).endswith("_mcse") for values in variables)
    notes = ["Monte Carlo standard errors are in brackets."] if has_errors else []
    if reasons := nan_reasons(datasets):
        notes.append(f"n/a, for one of these reasons: {'; '.join(reasons)}.")
    return notes + warnings_of(variables)


def spread_over(values: xr.DataArray, sizes: Mapping[str, int]) -> np.ndarray:
    """The values with these dimensions, in this order, repeated along those that they lack."""
    return np.broadcast_to(values.variable.set_dims(list(sizes)).transpose(*sizes).values, [*sizes.values()])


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
        return [[*lead, *("at" if name.endswith(" at") else measure_text(name) for name in measures)]]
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
    if isinstance(value, str):
        return value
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
    frame = LeadColumns(datasets, digits, axes)
    blocks = []
    for data in datasets:
        found = dominance(data, along=along, measure=measure)
        arrays = {str(name): array.values for name, array in found.items()}
        rows = []
        for at, index in frame.cells(
            found.assign_attrs(rows=data.attrs.get("rows")), list(map(str, found["low"].dims))
        ):
            cell = {name: array[index] for name, array in arrays.items()}
            rows.append(RangeRow(frame.lead(data.attrs, at), cell, bool(found.along)))
        blocks.append(rows)
    notes = [*frame.notes(), RANGE_NOTE, *([SIMULATED_NOTE] if frame.attrs["method"] == "simulated" else [])]
    notes += warnings_of(data[measure] for data in datasets)
    if len(axes) > 1:
        notes.append(interval_note(axes))
    loss = "" if measure == "efficiency" else f" ({measure_text(measure)})"
    title = frame.title(
        f"winning range in {axes[0] if len(axes) == 1 else 'the ' + MIDPOINT} and worst loss{loss}"
    )
    return range_table(title, frame.columns, blocks, notes, digits)
