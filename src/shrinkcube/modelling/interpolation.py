"""Numerical tools for estimators that are themselves integrals: integrate once, then interpolate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array

_DEGREE = 5
_NODES = (1 - np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))) / 2


class PiecewisePolynomial:
    """A smooth function on [low, high] as quintics on equal panels. Arguments outside are clipped."""

    def __init__(self, function: Callable[[Array], Array], low: float, high: float, per_unit: int) -> None:
        self.low, self.high, self.per_unit = low, high, per_unit
        panels = np.arange(int((high - low) * per_unit) + 1)
        values = function((low + (panels + _NODES[:, None]) / per_unit).ravel()).reshape(len(_NODES), -1)
        self._coefficients = np.linalg.solve(np.vander(_NODES), values - values[0])
        self._coefficients[-1] += values[0]

    def __call__(self, x: Any) -> Array:
        position = (np.clip(x, self.low, self.high) - self.low) * self.per_unit
        whole = np.floor(position)
        position -= whole
        panel = whole.astype(np.intp)
        value = self._coefficients[0].take(panel, mode="clip")
        for row in self._coefficients[1:]:
            value *= position
            value += row.take(panel, mode="clip")
        return value


def by_level(table: Callable[..., Callable[[Any], Array]], keys: tuple[Any, ...], x: Any) -> Array:
    """`table(*key)(x)` where the keys are arrays that broadcast with `x` and have few distinct values."""
    if all(np.size(key) == 1 for key in keys):
        shape = np.broadcast_shapes(np.shape(x), *map(np.shape, keys))
        return np.reshape(table(*(np.asarray(key).item() for key in keys))(x), shape)
    columns = np.broadcast_arrays(*keys)
    shape = np.broadcast_shapes(np.shape(x), columns[0].shape)
    padded = (1,) * (len(shape) - columns[0].ndim) + columns[0].shape
    # Keys vary along a few axes only. Moving those first lets whole rows be picked at once.
    axes = [axis for axis, size in enumerate(padded) if size > 1]
    moved = np.moveaxis(np.broadcast_to(x, shape), axes, range(len(axes)))
    rows = moved.reshape(columns[0].size, -1)
    result = np.empty(rows.shape)
    members: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(zip(*(column.ravel().tolist() for column in columns), strict=True)):
        members.setdefault(key, []).append(row)
    for key, chosen in members.items():
        result[chosen] = table(*key)(rows[chosen])
    return np.moveaxis(result.reshape(moved.shape), range(len(axes)), axes)


def concave_rule(log_f: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Trapezoid rules for exp(log_f), one a row, where log_f is concave with its peak in [low, high].

    Returns the nodes, weights that sum to 1, and the logarithm of each integral. The rule spans a fall of
    40 on both sides of the peak, where it converges geometrically.
    """
    for _ in range(32):
        left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
        rising = log_f(left) < log_f(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    peak = (low + high) / 2
    top = log_f(peak)
    side = np.array([-1.0, 1.0])
    near, far = np.full((len(peak), 2), -12.0), np.full((len(peak), 2), 4.5)
    for _ in range(9):
        middle = (near + far) / 2
        inside = log_f(peak + side * np.exp(middle)) > top - 40
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    ends = peak + side * np.exp(far)
    step = (ends[:, 1:] - ends[:, :1]) / 159
    nodes = ends[:, :1] + step * np.arange(160)
    weights = np.exp(log_f(nodes) - top)
    total = weights.sum(axis=1, keepdims=True)
    return nodes, weights / total, (top + np.log(total * step))[:, 0]
