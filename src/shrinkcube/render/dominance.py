"""How wrong the guess may be before an estimator stops beating the baseline, and what it then costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.cube.blocks import index_blocks
from shrinkcube.cube.kinds import EFFICIENCY, kind_of
from shrinkcube.errors import UsageError, unknown_name

MIDPOINT = "midpoint"
# Exact values hold to about this, so an estimator that equals the baseline does not win by rounding.
TIE = 1e-8
_CELLS_A_BLOCK = 2_000_000

_VARIABLES = {
    "low": (float, "lower end of the winning range; NaN if it never wins"),
    "high": (float, "upper end of the winning range; NaN if it never wins"),
    "low_open": (bool, "still winning at the lowest level with a value, so the range may go further"),
    "high_open": (bool, "still winning at the highest level with a value, so the range may go further"),
    "ranges": (int, "number of separate winning ranges"),
    "best_efficiency": (float, "greatest efficiency at any level; NaN if every level is undefined"),
    "best_at": (float, "level of the greatest efficiency"),
    "worst_efficiency": (float, "least efficiency outside the range; NaN if it wins at every level"),
    "worst_at": (float, "level of the least efficiency"),
}


def dominance(dataset: xr.Dataset, *, along: str | None = None, measure: str = "efficiency") -> xr.Dataset:
    """Find how wrong the guess may be before an estimator stops beating the baseline, and its worst loss beyond.

    The *winning range* is the unbroken stretch of the guess axis (the factor that is 1 when the guess is right)
    in which the efficiency is above 1. Each end is interpolated, linearly in the logarithm of the efficiency,
    between the last level that wins and the first that does not. So the answer is only as fine as the grid, and
    a loss beyond the grid's ends is not seen.

    Parameters
    ----------
    dataset : xarray.Dataset
        One estimator's variables, from ``risk_grid`` or ``open_cube``.
    along : str, optional
        The numeric factor that the range runs along. The default is the study's guess axis. Where the guess is an
        interval, the range runs along its midpoint, and the least efficient interval with each midpoint counts.
    measure : str, default "efficiency"
        The efficiency to judge by, such as ``"linex_efficiency"``.

    Returns
    -------
    xarray.Dataset
        These variables, for every combination of levels of the other factors:

        ``low``, ``high``
            The ends of the winning range. They are NaN if the estimator never wins, and infinite if it wins and
            ignores the guess.
        ``low_open``, ``high_open``
            Whether it still wins at the last level that has a value, so that the range may go further.
        ``ranges``
            How many separate ranges win. The one nearest a right guess is given; along a factor other than the
            guess axis, the one with the greatest efficiency.
        ``best_efficiency``, ``best_at``
            The greatest efficiency, and its level.
        ``worst_efficiency``, ``worst_at``
            The least efficiency, and its level. They are NaN if every level wins.

    Raises
    ------
    UsageError
        If ``measure`` is not an efficiency of the dataset, or ``along`` is not a numeric factor of it, or is left
        out for a study that has no guess axis.

    Examples
    --------
    From 8 failures, Thompson's estimator with a quarter of its weight on the data beats maximum likelihood while
    the true failure rate is from 0.63 to 3.12 times the guess:

    >>> from shrinkcube import dominance, risk_grid
    >>> risk = risk_grid("bayes_rate", "thompson", r=8, k=0.25, truth_ratio="0.2(0.01)5")
    >>> wins = dominance(risk)
    >>> round(wins.low.item(), 2), round(wins.high.item(), 2)
    (0.63, 3.12)
    """
    efficiency = _efficiency(dataset, measure)
    guess_axes = list(dataset.attrs.get("guess_axes", ()))
    axes = _axes(efficiency, along, guess_axes)
    if selected := [axis for axis in axes if axis not in efficiency.dims]:
        efficiency = efficiency.expand_dims(selected)  # this reads the values, so only where needed
    others = [str(dim) for dim in efficiency.dims if dim not in axes]
    shape = [efficiency.sizes[dim] for dim in others]
    found: dict[str, np.ndarray] = {name: np.empty(shape, kind) for name, (kind, _) in _VARIABLES.items()}
    levels = midpoints(efficiency, axes).ravel()
    chunks = dataset[measure].encoding.get("preferred_chunks", {})
    for cuts in index_blocks(efficiency.sizes, chunks, axes, _CELLS_A_BLOCK):
        block = efficiency.isel(cuts).compute().transpose(*others, *axes)
        rows = block.values.astype(float).reshape(-1, levels.size)
        ranges = _ranges(*_in_order(levels, rows, merge=len(axes) > 1), set(axes) <= set(guess_axes))
        for name, values in ranges.items():
            found[name][tuple(cuts.values())] = values.reshape(block.shape[: len(others)])
    if not axes:
        found |= _without_axis(found["ranges"] > 0)
    return xr.Dataset(
        {name: (others, found[name], {"long_name": text}) for name, (_, text) in _VARIABLES.items()},
        {name: coord for name, coord in efficiency.coords.items() if not {name, *coord.dims} & set(axes)},
        {**dataset.attrs, "along": axes, "measure": measure},
    )


def _without_axis(wins: np.ndarray) -> dict[str, np.ndarray]:
    """The ends and places for an estimator that ignores the guess: it wins for every guess, or for none."""
    found = {"low": np.where(wins, -np.inf, np.nan), "high": np.where(wins, np.inf, np.nan)}
    found |= {name: np.zeros(wins.shape, bool) for name in ("low_open", "high_open")}
    return found | {name: np.full(wins.shape, np.nan) for name in ("best_at", "worst_at")}


def curve_dominance(
    x: np.ndarray | None, efficiency: np.ndarray, *, along_guess: bool = True
) -> dict[str, Any]:
    """The variables of `dominance` for one curve, or without `x` for one value that ignores the guess."""
    levels = np.ones(1) if x is None else x.astype(float)
    found = _ranges(*_in_order(levels, np.reshape(efficiency, (1, -1)), merge=False), along_guess)
    found |= _without_axis(found["ranges"] > 0) if x is None else {}
    return {name: values.item() for name, values in found.items()}


def _efficiency(dataset: xr.Dataset, measure: str) -> xr.DataArray:
    if not isinstance(dataset, xr.Dataset):
        raise UsageError("give the whole Dataset of an estimator, from risk_grid or a cube, not one variable")
    offered = [name for name in map(str, dataset.data_vars) if kind_of(dataset.attrs, name) == EFFICIENCY]
    if measure not in offered:
        alone = measure in dataset.data_vars and not offered
        cause = f"{measure} is not one" if alone else unknown_name("measure", measure, offered)
        raise UsageError(f"a winning range needs an efficiency: {cause}")
    if not dataset[measure].size:
        raise UsageError("the selection is empty; keep at least one level of every factor")
    return dataset[measure]


def _axes(efficiency: xr.DataArray, along: str | None, guess_axes: list[str]) -> list[str]:
    """The factors that the range runs along. None, for an estimator that ignores the guess."""
    numeric = [str(name) for name, coord in efficiency.coords.items() if coord.dtype.kind in "iuf"]
    if along is None and not guess_axes:
        raise UsageError(
            "this study declares no guess axis; name the factor that the range runs along, "
            f"one of: {', '.join(numeric) or '(none)'}"
        )
    if along is not None and along not in numeric:
        raise UsageError(unknown_name("numeric factor", along, numeric))
    return [along] if along else [axis for axis in guess_axes if axis in numeric]


def midpoints(array: xr.DataArray | xr.Dataset, axes: Sequence[str]) -> np.ndarray:
    """The mean of the levels of `axes` in each of their cells. Means that differ by rounding are equal."""
    if len(axes) < 2:
        return array[axes[0]].values.astype(float) if axes else np.ones(1)
    means = sum(np.ix_(*(array[axis].values.astype(float) for axis in axes))) / len(axes)
    mantissa, exponent = np.frexp(means)
    distinct, where = np.unique(np.ldexp(np.round(mantissa, 13), exponent), return_inverse=True)
    return np.array([float(f"{mean:.11g}") for mean in distinct])[where].reshape(np.shape(means))


def _in_order(levels: np.ndarray, rows: np.ndarray, *, merge: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rising levels for each row, and the efficiencies there."""
    order = np.argsort(levels, kind="stable")
    levels, rows = levels[order], rows[:, order]
    if not merge:
        return np.broadcast_to(levels, rows.shape), rows
    levels, starts = np.unique(levels, return_index=True)
    rows = np.fmin.reduceat(rows, starts, axis=1)
    # A midpoint that only reversed intervals have is no gap in the range.
    order = np.argsort(np.isnan(rows), axis=1, kind="stable")
    return levels[order], np.take_along_axis(rows, order, axis=1)


def _ranges(levels: np.ndarray, efficiency: np.ndarray, right_at_one: bool) -> dict[str, np.ndarray]:
    rows, last = np.arange(len(efficiency)), efficiency.shape[1] - 1
    wins, loses = efficiency > 1 + TIE, efficiency <= 1 + TIE
    stretch = np.cumsum(wins & ~np.pad(wins, ((0, 0), (1, 0)))[:, :-1], axis=1)
    best = np.argmax(np.where(wins | loses, efficiency, -np.inf), axis=1)
    worst = np.argmin(np.where(loses, efficiency, np.inf), axis=1)
    anchor = np.argmin(np.where(wins, np.abs(levels - 1), np.inf), axis=1) if right_at_one else best
    inside = wins & (stretch == stretch[rows, anchor][:, None])
    ever = wins.any(axis=1)
    found = {"ranges": stretch[:, -1]}
    ends = ("low", inside.argmax(axis=1), -1), ("high", last - inside[:, ::-1].argmax(axis=1), 1)
    for name, end, step in ends:
        beyond = np.clip(end + step, 0, last)
        closed = loses[rows, beyond]
        share = np.where(closed, _crossing(efficiency[rows, end], efficiency[rows, beyond]), 0)
        start = levels[rows, end]
        found[name] = np.where(ever, start + share * (levels[rows, beyond] - start), np.nan)
        found[f"{name}_open"] = ever & ~closed
    for name, where, exists in (
        ("best", best, (wins | loses).any(axis=1)),
        ("worst", worst, loses.any(axis=1)),
    ):
        found[f"{name}_efficiency"] = np.where(exists, efficiency[rows, where], np.nan)
        found[f"{name}_at"] = np.where(exists, levels[rows, where], np.nan)
    return found


def _crossing(winning: np.ndarray, losing: np.ndarray) -> np.ndarray:
    """How far from a winning level toward a losing one the efficiency is 1: linear in its logarithm."""
    with np.errstate(all="ignore"):
        share = np.log(winning) / (np.log(winning) - np.log(losing))
        # Infinity and 0 have no logarithm: there the ratio of risks, or the efficiency itself, is linear.
        share = np.where(np.isinf(winning), np.where(losing > 0, losing, 0.5), share)
        share = np.where((losing <= 0) & np.isfinite(winning), 1 - 1 / winning, share)
    return np.clip(share, 0, 1)
