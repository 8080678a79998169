"""How far two computations of one value may differ by rounding alone."""

from collections.abc import Iterator

import numpy as np

from shrinkcube.cube.rows import Rows
from shrinkcube.fitting.task import ran_out_of_time
from shrinkcube.laws.base import Array

# Simulated values are stored to 24 bits, so rounding can move one by a step of 2**-23.
SIMULATED_RTOL = 3e-7
# Of an exact value, as a multiple of its tolerance or estimated error.
EXACT_MARGIN = 20
# For a measure that may be near 0, those that show the size of the errors from which it comes.
_SIZES = {
    "rel_bias": ["rel_mse"],
    "bias": ["mse", "rmse", "emp_se", "bias_mcse"],
    "emp_se": ["mse", "rmse", "bias"],
    "median_bias": ["median_abs_error", "median_bias_mcse"],
}


def distance(first: Array, second: Array) -> Array:
    """|first - second|: 0 between equal infinities or two NaNs, and infinite between a NaN and anything else."""
    with np.errstate(all="ignore"):
        gap = np.abs(first - second)
    same = (first == second) | (np.isnan(first) & np.isnan(second))
    return np.where(same, 0.0, np.where(np.isnan(gap), np.inf, gap))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def scale_names(name: str) -> list[str]:
    """The variables whose size also limits the precision of this one."""
    measure = name.removesuffix("_mcse")
    names = [] if measure == name else [measure]
    return names + _SIZES.get(measure, [])


def scale(name: str, first: dict[str, Array], second: Array) -> Array:
    """What a difference in `name` is measured against. `first` also holds its companions, where they exist.

    A bias is a sum of errors of both signs, and a standard error comes from a difference of squares, so either
    can be near 0 with the rounding of something far larger.
    """
    size = np.maximum(_finite(first[name]), _finite(second))
    for other in scale_names(name):
        if other in first:
            values = _finite(first[other])
            size = size + (
                np.sqrt(values) if other in ("rel_mse", "mse") and not name.startswith(other) else values
            )
    return size


def relative(gap: Array, size: Array) -> Array:
    """The difference relative to its scale, where a scale below 1e-14 is taken as the remains of a zero sum."""
    return gap / np.maximum(size, 1e-14)


def fit_differences(first: Rows, second: Rows) -> Iterator[tuple[str, Array, Array, Array]]:
    """For each result of two fits of the same replicates: its name, both values, and their relative differences.

    Each array has a row for each replicate. A fit that ran out of time on either side is left out, as NaN.
    """
    timed_out = ran_out_of_time(first) | ran_out_of_time(second)
    for name in first.values | second.values:
        own = [rows.values.get(name, np.full(len(timed_out), np.nan)) for rows in (first, second)]
        a, b = (np.where(timed_out[:, None], np.nan, x.reshape(len(x), -1)) for x in own)
        if 1 not in (a.shape[1], b.shape[1]) and a.shape != b.shape:
            b = np.full((len(b), 1), np.nan)
        a, b = np.broadcast_arrays(a, b)
        # An estimate near 0 has the rounding of the usual ones.
        size = np.maximum(_finite(a), _finite(b))
        yield name, a, b, relative(distance(a, b), np.maximum(size, np.median(size, axis=0)))
