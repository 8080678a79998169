"""The shapes that claims take: beats the baseline, rises with a factor, is best at one level."""

import numpy as np
import xarray as xr

from shrinkcube.cube.slicing import position
from shrinkcube.papers.claims import Inequality
from shrinkcube.papers.cubes import LeftOut

# Ends for a range of levels that must leave out its limit, as in "above 1".
JUST = 1e-9


def wins(efficiency: xr.DataArray, where: xr.DataArray | None = None) -> Inequality:
    return Inequality(efficiency, 1.0, "the efficiency is {high}", strict=True, where=where)


def beats(mse: xr.DataArray, rival_mse: xr.DataArray) -> Inequality:
    return Inequality(rival_mse, mse, "its relative MSE is {low}, against {high}", strict=True)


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
) -> Inequality:
    """The comparison for "rises" or "falls": each step to a factor's next level is a cell. A flat step ties."""
    before, after, level = steps(values, factor)
    if isinstance(rises, bool):
        high, low = (after, before) if rises else (before, after)
    else:
        high, low = xr.where(rises, after, before), xr.where(rises, before, after)
    wording = f"{what} goes from {{before:.5g}} to {{after:.5g}} as {factor} steps to {{level:g}}"
    extra = {"before": before, "after": after, "level": level}
    return Inequality(high, low, wording, strict=True, ratio=ratio, where=where, extra=extra)


def rises_then_falls(efficiency: xr.DataArray, factor: str) -> Inequality:
    """Each curve along the factor is a cell. It must rise to one peak, which is at neither end, and then fall."""
    levels = efficiency[factor].values
    if len(levels) < 3:
        raise LeftOut(f"a rise and a fall need three levels of {factor}")
    before, after, _ = steps(efficiency, factor)
    peak = greatest(efficiency, factor)[1]
    rises = before[factor] < peak.clip(levels[1], levels[-2])
    least = xr.where(rises, after / before, before / after).min(factor, skipna=False)
    wording = f"the peak is at {factor} = {{peak:g}}, and a step goes the wrong way, by a factor of {{high}}"
    return Inequality(least, 1.0, wording, strict=True, extra={"peak": peak})


def winning_length(efficiency: xr.DataArray, factor: str) -> xr.DataArray:
    """The length of the factor's span over which the efficiency is above 1, log-linear between levels."""
    before, after, level = steps(xr.apply_ufunc(np.log, efficiency), factor)
    share = (before.clip(min=0) + after.clip(min=0)) / (abs(before) + abs(after))
    return (share * (level - before[factor])).sum(factor, skipna=False)


def at_level(values: xr.DataArray, factor: str, level: float) -> xr.DataArray:
    if (at := position(values[factor].values, level)) is None:
        raise LeftOut(f"the grid lacks {factor} = {level:g}")
    return values.isel({factor: at}, drop=True)


def greatest(values: xr.DataArray, factor: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The greatest value along a factor, and its level. NaN where every value is NaN."""
    index = values.fillna(-np.inf).argmax(factor)
    assert isinstance(index, xr.DataArray)
    return values.max(factor), index.copy(data=values[factor].values[index.values])
