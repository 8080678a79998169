"""The shapes that claims take: beats the baseline, rises with a factor, is best at one level."""

import numpy as np
import xarray as xr

from shrinkcube.papers.claims import Comparison
from shrinkcube.papers.cubes import LeftOut, positions

# Ends for a range of levels that must leave out its limit, as in "above 1".
JUST = 1e-9


def wins(efficiency: xr.DataArray, where: xr.DataArray | None = None) -> Comparison:
    return Comparison(efficiency, 1.0, "the efficiency is {high}", strict=True, where=where)


def beats(mse: xr.DataArray, rival_mse: xr.DataArray) -> Comparison:
    return Comparison(rival_mse, mse, "its relative MSE is {low}, against {high}", strict=True)


def steps(values: xr.DataArray, factor: str) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """By the level before each step along a factor: the values before and after, and the level after."""
    before = values.isel({factor: slice(None, -1)})
    after = before.copy(deep=False, data=values.variable.isel({factor: slice(1, None)}).values)
    return before, after, before[factor].copy(data=values[factor].values[1:])


def trend(
    values: xr.DataArray,
    factor: str,
    *,
    rises: bool | xr.DataArray,
    what: str = "the efficiency",
    ratio: bool = True,
    where: xr.DataArray | None = None,
) -> Comparison:
    """The comparison for "rises" or "falls": each step to a factor's next level is a cell. A flat step passes."""
    before, after, level = steps(values, factor)
    if isinstance(rises, bool):
        high, low = (after, before) if rises else (before, after)
    else:
        high, low = xr.where(rises, after, before), xr.where(rises, before, after)
    wording = f"{what} goes from {{before:.5g}} to {{after:.5g}} as {factor} steps to {{level:g}}"
    extra = {"before": before, "after": after, "level": level}
    return Comparison(high, low, wording, ratio=ratio, where=where, extra=extra)


def at_level(values: xr.DataArray, factor: str, level: float) -> xr.DataArray:
    found = positions(values[factor].values, level)
    if not found.size:
        raise LeftOut(f"the grid lacks {factor} = {level:g}")
    return values.isel({factor: found[0]}, drop=True)


def greatest(values: xr.DataArray, factor: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The greatest value along a factor, and its level. NaN where every value is NaN."""
    index = values.fillna(-np.inf).argmax(factor)
    assert isinstance(index, xr.DataArray)
    return values.max(factor), index.copy(data=values[factor].values[index.values])
