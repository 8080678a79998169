"""A study whose fits are looked up, by cell and by the replicate's number, in place of being computed."""

import copy
from collections.abc import Mapping, Sequence
from functools import wraps
from typing import Any, Protocol

import numpy as np

from shrinkcube.cube.rows import Cell, Rows, blank
from shrinkcube.laws.base import Replicates
from shrinkcube.modelling.declared import Formula
from shrinkcube.modelling.failures import fallible
from shrinkcube.modelling.scope import arguments, with_signature
from shrinkcube.modelling.study import REPLICATE, Study
from shrinkcube.modelling.vectors import packed
from shrinkcube.risk.streams import BLOCK


class Results(Protocol):
    """The results of one fit, stored or in memory."""

    @property
    def dims(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> tuple[str, ...]: ...

    def rows(self, cell: Cell, block: int) -> Rows: ...


def reading_fits(study: Study, fits: Mapping[str, Results], seed: int, replicates: int) -> Study:
    """A copy of the study in which each of these fits depends on its factors and a new statistic, `replicate`.

    So a sample is drawn only for a measure that still takes it.
    """
    if not fits:
        return study
    reader = copy.copy(study)
    reader.law = {REPLICATE: lambda: Replicates(seed, replicates), **study.law}
    reader.formulas, reader.without_stored_fits = dict(study.formulas), study
    for name, fit in fits.items():
        for output in fit.outputs:
            formula = study.formulas[output]
            # A vectorised function may be NaN where what it is built on has failed, so that stays in view.
            behind = () if name in study.fits else fallible(study, arguments(formula))
            lookup = wraps(formula)(_lookup(fits, name, output))
            reader.formulas[output] = with_signature([REPLICATE, *fit.dims, *behind], lookup)
    return reader


def _lookup(fits: Mapping[str, Results], name: str, output: str) -> Formula:
    # The results are reached through `fits`, so that emptying it frees them although formulas are cached.
    def lookup(**given: Any) -> Any:
        fit = fits[name]
        if all(np.size(given[dim]) == 1 for dim in fit.dims):
            cell = {dim: given[dim].item() for dim in fit.dims}
            rank = max(np.ndim(given[name]) for name in (REPLICATE, *fit.dims))
            numbers = np.array(given[REPLICATE], ndmin=rank, copy=None)
            columns = _taken(fit, cell, numbers, output)
        else:
            numbers = np.broadcast_arrays(*(given[name] for name in (REPLICATE, *fit.dims)))[0]
            columns = _of_cells(fit, np.broadcast_arrays(*(given[dim] for dim in fit.dims)), numbers, output)
        found = {name: packed(x) if x.ndim > numbers.ndim else x for name, x in columns.items()}
        if output in found or not found:
            return found[output] if found else blank(numbers.shape, float)
        return tuple(found[f"{output}_{i}"] for i in range(len(found)))

    return lookup


def _of_cells(
    fit: Results, levels: Sequence[np.ndarray], numbers: np.ndarray, output: str
) -> dict[str, np.ndarray]:
    """What is `_taken` for several cells, whose levels broadcast against the numbers."""
    found: dict[str, np.ndarray] = {}
    for index in np.ndindex(cells := levels[0].shape):
        cell = {dim: x[index].item() for dim, x in zip(fit.dims, levels, strict=True)}
        where = (
            *[slice(None)] * (numbers.ndim - len(cells)),
            *(i if size > 1 else slice(None) for i, size in zip(index, cells, strict=True)),
        )
        for name, x in _taken(fit, cell, own := np.asarray(numbers[where]), output).items():
            if name not in found:
                found[name] = np.empty((*numbers.shape, *x.shape[own.ndim :]), x.dtype)
            found[name] = found[name].astype(np.result_type(found[name], x), copy=False)
            found[name][where] = x
    return found


def _taken(fit: Results, cell: Cell, numbers: np.ndarray, output: str) -> dict[str, np.ndarray]:
    """A result, or each part of a tuple, for the replicates of one cell that have these numbers."""

    def columns(block: int) -> dict[str, np.ndarray]:
        values = fit.rows(cell, block).values
        return values if len(fit.outputs) == 1 else {output: values[output]}

    first, last = int(numbers.min()) // BLOCK, int(numbers.max()) // BLOCK
    if first == last:
        return {
            name: np.asarray(x.take(numbers - first * BLOCK, axis=0)) for name, x in columns(first).items()
        }
    found: dict[str, np.ndarray] = {}
    for block in np.unique(numbers // BLOCK).tolist():
        inside = numbers // BLOCK == block
        for name, x in columns(block).items():
            if name not in found:
                found[name] = np.empty((*numbers.shape, *x.shape[1:]), x.dtype)
            found[name][inside] = x[numbers[inside] % BLOCK]
    return found
