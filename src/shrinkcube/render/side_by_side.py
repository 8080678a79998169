"""The table that a simulation paper prints: estimators side by side, with a row for each design."""

import math
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np
import xarray as xr

from shrinkcube.cube.kinds import BIAS, EFFICIENCY, kind_of, risk_behind
from shrinkcube.levels import levels_text
from shrinkcube.modelling.factor import TARGET
from shrinkcube.render.best import SCORES, usable_cells
from shrinkcube.render.comparison import with_errors
from shrinkcube.render.curves import Z95
from shrinkcube.render.dominance import TIE
from shrinkcube.render.labels import estimator_text, measure_text, number_text, sentence_start
from shrinkcube.render.listing import LeadColumns, spread_over, value_notes
from shrinkcube.render.tables import Cell, Panel, Row, Table
from shrinkcube.risk.groups import MEDIANS, MOMENTS

# The measures that order estimators as an efficiency does.
_RISKS = ("rel_mse", "mse", "rmse", "risk")
# An exact bias below this is rounding.
_NO_BIAS = 1e-12


def usual_measures(data: xr.Dataset) -> list[str]:
    """The config's summaries if it has any, and else the study's own risk; and the efficiency."""
    summaries = [
        name for name in (*MOMENTS, *MEDIANS) if name in data and kind_of(data.attrs, name) in SCORES
    ]
    return [*(summaries or (["rel_bias", "rel_mse"] if "rel_mse" in data else ["risk"])), "efficiency"]


def estimator_table(datasets: Sequence[xr.Dataset], measures: Sequence[str], digits: int | None = 4) -> Table:
    """A column for each measure of each estimator. With no `digits` it is for CSV, and marks no best."""
    wholes = [data for data in datasets if any(name in data for name in measures)]
    parts = [with_errors(data, measures) for data in wholes]
    widest_first = sorted(parts, key=lambda part: -len(part.dims))
    coords = {str(dim): part[dim] for part in widest_first for dim in part.dims}
    grid = xr.Dataset(
        coords=dict(sorted(coords.items(), key=lambda item: item[0] != TARGET)), attrs=parts[0].attrs
    )
    frame = LeadColumns([grid], digits, [], sizes_of_schemes=True)
    frame.named, sizes = False, {str(dim): size for dim, size in grid.sizes.items()}
    parts = [part.compute() for part in parts]
    arrays = [{str(name): spread_over(values, sizes) for name, values in part.items()} for part in parts]
    best = {name: _clear_best(wholes, name, sizes) for name in measures if digits}
    shown = [_columns(part, measures, digits) for part in parts]
    rows: list[Row] = []
    breaks, earlier = [], None
    for at, index in frame.cells(grid, list(sizes)):
        if rows and at.get(TARGET) != earlier:
            breaks.append(len(rows))
        earlier = at.get(TARGET)
        values = [
            _cell(own, name, index, digits, bold=bool(name in best and best[name][index] == place))
            for place, (own, names) in enumerate(zip(arrays, shown, strict=True))
            for name in names
        ]
        rows.append([*frame.levels(at), *values])
    lead = [name for name in frame.columns if name != "oracle" or name in frame.factors]
    labels = [estimator_text(part.attrs, frame.held) for part in parts]
    frame.oracles = any(label.endswith(")") for label in labels)
    header: list[Row] = [
        [*lead, *(f"{x} of {label}" for label, own in zip(labels, shown, strict=True) for x in own)]
    ]
    if digits:
        above = [Cell(label, len(own)) for label, own in zip(labels, shown, strict=True)]
        header = [[*[""] * len(lead), *above], [*lead, *(_heading(x) for own in shown for x in own)]]
    held = f", at {levels_text(frame.held)}" if frame.held else ""
    what = ", ".join(map(_heading, measures)) if len(measures) <= 4 else "Measures"
    title = f"{sentence_start(what)} by estimator in {grid.attrs['study']}{held}"
    notes = [*frame.notes(), *value_notes(parts)]
    if frame.schemes:
        notes.insert(
            1, "A scheme has n units and m failures; 0*9 stands for nine failures at which none is withdrawn."
        )
    if any((places >= 0).any() for places in best.values()):
        clear = (
            ", where it leads each other estimator by over 1.96 standard errors"
            if "replicates" in grid.attrs
            else ""
        )
        notes.insert(1, f"Bold marks a row's best value of a measure{clear}.")
    return Table(title, [Panel(header, rows, breaks=breaks)], notes)


def _heading(measure: str) -> str:
    return measure_text(measure).replace("_", " ")


def _columns(part: xr.Dataset, measures: Sequence[str], digits: int | None) -> list[str]:
    """The variables to show of one estimator. For reading, the baseline's efficiency of 1 is left out."""
    if digits is None:
        return list(map(str, part))
    own, is_baseline = [x for x in measures if x in part], part.attrs["estimator"] == part.attrs["baseline"]
    return [x for x in own if not (is_baseline and kind_of(part.attrs, x) == EFFICIENCY)] or own


def _cell(
    arrays: Mapping[str, np.ndarray], name: str, index: tuple[int, ...], digits: int | None, *, bold: bool
) -> Cell:
    value, errors = arrays[name][index], arrays.get(f"{name}_mcse")
    error = number_text(errors[index], 2) if digits and errors is not None and math.isfinite(value) else ""
    return Cell(number_text(value, digits), bold=bold, error=error)


def _clear_best(datasets: Sequence[xr.Dataset], name: str, sizes: dict[str, int]) -> np.ndarray:
    """In each cell, the place of the estimator that is clearly best by a measure, or -1. Oracles do not compete."""
    best = np.full([*sizes.values()], -1)
    rivals = {i: data for i, data in enumerate(datasets) if name in data}
    kinds = {kind_of(data.attrs, name) for data in rivals.values()}
    if len(rivals) < 2 or len(kinds) > 1 or not kinds <= SCORES.keys():
        return best
    # A risk and its efficiency tell the same, and the efficiency's error allows for the draws that estimators share.
    first = next(iter(rivals.values()))
    twin = risk_behind(first, name) or (
        "efficiency" if name in _RISKS else f"{name.removesuffix('_risk')}_efficiency"
    )
    has_twin = all(twin in data and set(data[twin].dims) <= set(sizes) for data in rivals.values())
    has_twin = has_twin and "over" not in first.attrs  # two measures have their extremes in different cells
    usable = {i: spread_over(usable_cells(data, name), sizes) for i, data in rivals.items()}
    with np.errstate(invalid="ignore"):
        own, paired = (_leads(rivals, measure, sizes) for measure in (name, twin if has_twin else name))
    for i in rivals:
        clear = [
            (own[i, j] > 0) | ((own[i, j] == 0) & (paired[i, j] > 0)) | ~usable[j] for j in rivals if j != i
        ]
        best[usable[i] & np.all(clear, axis=0)] = i
    return np.where(sum(usable.values()) > 1, best, -1)


def _leads(
    rivals: Mapping[int, xr.Dataset], name: str, sizes: dict[str, int]
) -> dict[tuple[int, int], np.ndarray]:
    """For each pair and cell: 1 if the first leads beyond doubt, 0 if it only leads, and else -1."""
    kind = kind_of(next(iter(rivals.values())).attrs, name)
    scores = {i: SCORES[kind](spread_over(data[name], sizes)) for i, data in rivals.items()}
    errors = {
        i: spread_over(data.get(f"{name}_mcse", xr.DataArray(0.0)), sizes) for i, data in rivals.items()
    }
    found = {}
    for i, j in permutations(rivals, 2):
        lead = scores[j] - scores[i]
        # Shared draws make risks err together. They also make the sizes of two opposite biases err apart.
        doubt = (
            Z95 * (errors[i] + errors[j]) + _NO_BIAS if kind == BIAS else Z95 * np.hypot(errors[i], errors[j])
        )
        found[i, j] = np.select(
            [(lead > TIE * np.abs(scores[i]) + doubt) | np.isposinf(lead), lead > 0], [1, 0], -1
        )
    return found
