"""The cells on which a claim is judged: first those that its paper states or tabulates, then others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.catalog import builtin
from shrinkcube.cube.slicing import position
from shrinkcube.papers.cubes import Cubes, LeftOut

Selection = Mapping[str, Any]


@dataclass(frozen=True)
class Range:
    """Cells at the paper's own levels, which are the study's defaults, or at `any_level` that the run has.

    `within` is a selection, as in `Cubes`. `only` keeps just the cells in one of its blocks, each of which
    gives some factors a level or a list. `afresh` gives levels at which to compute, instead of reading cubes.
    """

    words: str
    within: Selection = field(default_factory=dict)
    only: Sequence[Selection] = ()
    afresh: Selection = field(default_factory=dict)
    any_level: bool = False

    def select(self, cubes: Cubes, study: str, variable: str, within: Selection) -> tuple[xr.DataArray, bool]:
        """The variable's values in this range and `within`, not yet read, and whether the run has them all."""
        selection = {**within, **self.within}
        array = (cubes.afresh(self.afresh) if self.afresh else cubes).select(study, variable, **selection)
        complete = True
        for factor in () if self.any_level else map(str, array.dims):
            limits = selection.get(factor, slice(None))
            if not isinstance(limits, slice) or factor in self.afresh:
                continue
            levels = builtin().study(study).factors[factor].levels
            wanted = xr.DataArray(list(levels), {factor: list(levels)}).sel({factor: limits}).values
            if self.only and all(factor in block for block in self.only):
                wanted = np.intersect1d(wanted, np.hstack([block[factor] for block in self.only]))
            found = np.flatnonzero(_among(array[factor], wanted))
            if not found.size:
                raise LeftOut(f"the grid has none of the paper's levels of {factor}")
            complete &= found.size == wanted.size
            if found.size < array.sizes[factor]:
                array = array.isel({factor: found})
        return array, complete

    def masked(self, values: xr.DataArray) -> xr.DataArray:
        """The values, with NaN outside `only`. A variable that lacks one of its factors is left as it is."""
        if not self.only or any(factor not in values.coords for block in self.only for factor in block):
            return values
        kept = xr.DataArray(False)
        for block in self.only:
            inside = xr.DataArray(True)
            for factor, levels in block.items():
                inside = inside & _among(values[factor], np.atleast_1d(levels))
            kept = kept | inside
        return values.where(kept)


GRID = Range("this run's whole grid", any_level=True)


def _among(levels: xr.DataArray, wanted: np.ndarray) -> xr.DataArray:
    found = [
        wanted.size > 0 and position(wanted, level) is not None for level in levels.values.ravel().tolist()
    ]
    return xr.DataArray(np.reshape(found, levels.shape), dims=levels.dims)
