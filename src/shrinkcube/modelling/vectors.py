"""Values that are vectors: a whole sample, or an estimate of several components.

Inside the engine a vector is one element of a structured array, so that it is indexed and broadcast like a
number. A user's function meets it unpacked, along the last axis, and is called for one cell at a time. A sample
with named columns is a vector of records.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from shrinkcube.laws.base import numbers_of


def packed(values: np.ndarray) -> np.ndarray:
    """The vectors along the last axis, as single elements."""
    values = np.ascontiguousarray(values)
    return values.view([("vector", values.dtype, values.shape[-1:])])[..., 0]


def is_packed(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.void) and value.dtype.names == ("vector",)


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    return tuple(map(function, value)) if isinstance(value, tuple) else function(value)


def unpacked(value: Any) -> Any:
    def plain(part: Any) -> Any:
        return x.view(np.recarray) if (x := part["vector"]).dtype.names else x

    return mapped(lambda part: plain(part) if is_packed(part) else part, value)


def parts(values: Iterable[Any]) -> list[Any]:
    """The values, with the members of any tuple in its place."""
    return [part for value in values for part in (value if isinstance(value, tuple) else [value])]


def components(value: Any) -> np.ndarray:
    """A number, a vector or a tuple of them, as real numbers along a last axis."""
    columns = [numbers_of(unpacked(x)) if is_packed(x) else np.asarray(x)[..., None] for x in parts([value])]
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in columns))
    return np.concatenate([np.broadcast_to(x, shape + x.shape[-1:]) for x in columns], axis=-1, dtype=float)


def has_nan(value: Any) -> np.ndarray:
    """Where any component is NaN."""
    if isinstance(value, tuple) or is_packed(value):
        return np.isnan(components(value)).any(axis=-1)
    return np.isnan(value)


def by_cell(
    formula: Callable[..., Any], given: dict[str, Any], varying: Collection[str], random: Collection[str]
) -> Any:
    """Call the formula once a cell, so that no factor has to broadcast against a vector.

    It gets one level of each `varying` argument, and a row a replicate of each `random` one. The other arguments
    are the same in all cells, and pass as they are.
    """
    full = np.broadcast_shapes(*map(np.shape, parts(given[name] for name in (*varying, *random))))
    shape = full or (1,)
    cells = np.broadcast_shapes((*shape[:-1], 1), *map(np.shape, parts(given[name] for name in varying)))
    replicates = shape[-1] // cells[-1]
    found = []
    for cell in np.ndindex(cells):
        rows = (*cell[:-1], slice(cell[-1], cell[-1] + replicates))
        own = {
            name: mapped(lambda x, at=at: unpacked(np.broadcast_to(x, shape)[at]).copy(), given[name])  # type: ignore[misc]
            for names, at in ((varying, cell), (random, rows))
            for name in names
        }
        found.append(formula(**given | own))

    def joined(results: Sequence[Any]) -> Any:
        if isinstance(results[0], tuple):
            return tuple(map(joined, zip(*results, strict=True)))
        stacked = np.array(results)
        if random and stacked.ndim == 1:
            stacked = stacked.repeat(replicates).reshape(-1, replicates)
        vector = stacked.shape[2 if random else 1 :]
        if stacked.dtype.kind not in "fiub" or len(vector) > 1 or (random and stacked.shape[1] != replicates):
            raise ValueError(
                f"a result of type {stacked.dtype} and shape {stacked.shape[1:]} is not one real number or one "
                f"vector for each of {replicates} replicates; reduce a sample with axis=-1"
            )
        return (packed(stacked) if vector else stacked).reshape(full)

    return joined(found)


def with_vectors_packed(result: Any, rank: int) -> Any:
    """The result of a function whose arguments have `rank` axes. One axis more holds a vector."""
    if isinstance(result, tuple):
        return tuple(with_vectors_packed(part, rank) for part in result)
    return packed(result) if np.ndim(result) == rank + 1 else result
