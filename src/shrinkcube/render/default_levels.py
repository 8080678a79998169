"""Which level to hold a factor at, and which few levels to show, when the reader has not said."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.cube.slicing import nearest
from shrinkcube.errors import UsageError
from shrinkcube.levels import spread
from shrinkcube.render.labels import NO_ROW, listed

_PROBES = 24


def default_levels(
    dataset: xr.Dataset, measure: str, free: Collection[str], preferred: Mapping[str, Any]
) -> dict[str, Any]:
    """A level for each factor of `measure` that is not `free`.

    It is the nearest to the preferred one, to a right guess, or else the middle one, and never needlessly
    an oracle's. If that slice has no finite value, a few others are tried.
    """
    array = dataset[measure]
    preferred = dict.fromkeys(dataset.attrs.get("guess_axes", ()), 1) | dict(preferred)
    oracle_levels = dataset.attrs.get("oracle_levels") or {}
    first = {}
    for dim in map(str, array.dims):
        if dim not in free:
            levels = array[dim].values
            usable = [i for i, level in enumerate(levels) if level != oracle_levels.get(dim)] or [0]
            wanted = nearest(levels[usable], preferred[dim]) if dim in preferred else (len(usable) - 1) // 2
            first[dim] = usable[wanted]
    in_design = listed(dataset)
    if not in_design.any():
        raise UsageError(NO_ROW)
    # Of the config's rows that leave the most cells to draw, the one that is nearest to those levels.
    in_design = in_design.sum([dim for dim in in_design.dims if dim not in first])
    rows = np.argwhere(in_design.values == in_design.values.max())
    row = rows[np.abs(rows - [first[str(dim)] for dim in in_design.dims]).sum(axis=1).argmin()]
    first |= dict(zip(map(str, in_design.dims), row.tolist(), strict=True))
    sample = {dim: spread(array.sizes[dim], 12 if len(free) < 4 else 2) for dim in free if dim in array.dims}

    def shows_something(at: dict[str, int]) -> bool:
        return bool(np.isfinite(array.isel({**at, **sample}).values).any())

    choices = {dim: array.sizes[dim] for dim in first if array.sizes[dim] > 1}
    chosen = next(
        filter(shows_something, islice(_candidates(first, choices), _PROBES if choices else 0)), first
    )
    return {dim: array[dim].values.tolist()[index] for dim, index in chosen.items()}


def _candidates(first: dict[str, int], sizes: dict[str, int]) -> Iterator[dict[str, int]]:
    yield first
    for dim, size in sizes.items():
        yield from (first | {dim: end} for end in (size - 1, 0) if end != first[dim])
    if len(sizes) > 1 or any(size > 3 for size in sizes.values()):
        rng = np.random.default_rng(0)
        while True:
            yield first | {dim: int(rng.integers(size)) for dim, size in sizes.items()}
