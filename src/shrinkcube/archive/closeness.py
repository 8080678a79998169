"""How far two computations of one value may differ by rounding alone."""

import numpy as np

from shrinkcube.laws.base import Array

# Simulated values are stored to 24 bits, so rounding can move one by a step of 2**-23.
SIMULATED_RTOL = 3e-7
# Of an exact value, as a multiple of its tolerance or estimated error.
EXACT_MARGIN = 20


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
    return [*names, "rel_mse"] if measure == "rel_bias" else names


def scale(name: str, first: dict[str, Array], second: Array) -> Array:
    """What a difference in `name` is measured against. `first` also holds its companions, where they exist.

    A bias is a sum of errors of both signs, and a standard error comes from a difference of squares, so either
    can be near 0 with the rounding of something far larger.
    """
    size = np.maximum(_finite(first[name]), _finite(second))
    for other in scale_names(name):
        if other in first:
            values = _finite(first[other])
            size = size + (np.sqrt(values) if other == "rel_mse" and name.startswith("rel_bias") else values)
    return size


def relative(gap: Array, size: Array) -> Array:
    """The difference relative to its scale, where a scale below 1e-14 is taken as the remains of a zero sum."""
    return gap / np.maximum(size, 1e-14)
