"""A study whose fits are looked up, by cell and by the replicate's number, in place of being computed."""

import copy
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Protocol

import numpy as np

from shrinkcube.cube.rows import Cell, Rows, blank
from shrinkcube.laws.base import Replicates
from shrinkcube.modelling.binding import fallible
from shrinkcube.modelling.declared import Formula
from shrinkcube.modelling.scope import arguments
from shrinkcube.modelling.study import REPLICATE, Study
from shrinkcube.modelling.vectors import packed
from shrinkcube.modelling.wrappers import with_signature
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
        levels = np.broadcast_arrays(*(given[dim] for dim in fit.dims), np.zeros(()))[:-1]
        shape = np.broadcast_shapes(np.shape(given[REPLICATE]), *map(np.shape, levels))
        numbers = np.broadcast_to(given[REPLICATE], shape)
        cells = np.shape(levels[0]) if levels else ()
        found = []
        for index in np.ndindex(cells):
            cell = {dim: x[index].item() for dim, x in zip(fit.dims, levels, strict=True)}
            where = (..., *(i if size > 1 else slice(None) for i, size in zip(index, cells, strict=True)))
            found.append((where, _taken(lambda block: fit.rows(cell, block), numbers[where])))  # noqa: B023

        def whole(column: str) -> np.ndarray:
            parts = [(where, values[column]) for where, values in found]
            length = parts[0][1].shape[numbers[parts[0][0]].ndim :]
            values = np.empty((*shape, *length), np.result_type(*{x.dtype for _, x in parts}))
            for where, x in parts:
                values[*where, *[slice(None)] * len(length)] = x
            return packed(values) if length else values

        if output in (columns := found[0][1]):
            return whole(output)
        if parts := [f"{output}_{i}" for i in range(len(columns)) if f"{output}_{i}" in columns]:
            return tuple(map(whole, parts))
        return blank(shape, float)

    return lookup


def _taken(rows_of: Callable[[int], Rows], numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Each result for the replicates with these numbers."""
    first, last = int(numbers.min()) // BLOCK, int(numbers.max()) // BLOCK
    if first == last:
        return {name: x[numbers - first * BLOCK] for name, x in rows_of(first).values.items()}
    found: dict[str, np.ndarray] = {}
    for block in np.unique(numbers // BLOCK).tolist():
        inside = numbers // BLOCK == block
        for name, x in rows_of(block).values.items():
            if name not in found:
                found[name] = np.empty((*numbers.shape, *x.shape[1:]), x.dtype)
            found[name][inside] = x[numbers[inside] % BLOCK]
    return found
