"""Decide which moments of a loss exist, by following it far into the tails of the law in logarithms.

A path runs from the bulk of the law (t = 0) to its edge (t = 1). A mean is infinite if loss × density fails to
fall along some path. With two statistics the paths run along each axis and both diagonals.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.models.laws import Array, Continuous, Discrete, Law, Poisson, Sampled
from shrinkcube.risk.block import TILE, DistributionCells
from shrinkcube.risk.diagnostics import evaluated
from shrinkcube.risk.losses import Loss

_PROBES = 2.0 ** np.arange(-6, 1)

# From t to the statistic and the logarithm of its weight.
Ray = Callable[[Array], tuple[Array, Array]]


def _still(x: float, fall: float = 0.0) -> Ray:
    return lambda t: (np.full(t.shape, x), -fall * t)


def _outward(law: Continuous, reach: float) -> Ray:
    # Where the density falls doubly exponentially, stop while differences of its logarithms still hold.
    while -law.log_density(np.array(reach)) > 1e11:
        reach *= 0.8
    return lambda t: (law.value(reach * t), law.log_density(reach * t))


def _upward(law: Poisson) -> Ray:
    def ray(t: Array) -> tuple[Array, Array]:
        counts = (law.mean + 1) * 1e8**t
        # The probes are whole numbers; the search for an overflow needs a smooth path.
        counts = np.where(np.isin(t, _PROBES), np.round(counts), counts)
        return counts, law.log_mass(counts) + np.log(counts)

    return ray


def _rays(law: Law | None) -> list[tuple[bool, Ray]]:
    """The directions in which to follow the law's tails, each with whether it leaves the bulk."""
    if isinstance(law, Continuous):
        edges = [_outward(law, reach) for reach in law.reach]
        spread = 0.03 / np.sqrt(2 * (law.log_density(np.array(0.0)) - law.log_density(np.array(0.03))))
        bulk = law.value(np.array([-2, 0, 1.5]) * spread)
    elif isinstance(law, Discrete):
        # An estimate that is infinite at an end of the support counts, however small the mass there.
        ends = np.unique([0.0, getattr(law, "trials", 0.0)])
        edges = [_still(x, 1.0) for x in ends[law.log_mass(ends) > -np.inf]]
        edges += [_upward(law)] if isinstance(law, Poisson) and law.mean > 0 else []
        x, mass = law.support()
        bulk = np.unique(x[np.searchsorted(np.cumsum(mass), [0.02, 0.5, 0.98])])
    else:
        return []
    return [(True, ray) for ray in edges] + [(False, _still(x)) for x in bulk]


@lru_cache(maxsize=64)
def _paths(laws: tuple[Law | None, ...]) -> list[list[Ray]]:
    return [[ray for _, ray in path] for path in product(*map(_rays, laws)) if any(out for out, _ in path)]


def divergence(point: DistributionCells, powers: tuple[float, ...]) -> Array:
    """For each power of the loss and each defined cell: 0 if its mean is finite, else the error's sign.

    The sign is NaN where the error diverges both ways.
    """
    estimator, loss, count = point.estimator, point.loss, int(point.defined.sum())
    signs = np.zeros((len(powers), count))
    if loss is None or (point.study.bounded and not estimator.plugin and loss.name != "entropy"):
        return signs
    paths = _paths(tuple(law.tails_like if isinstance(law, Sampled) else law for law in point.laws.values()))
    columns = point.columns()
    for start in range(0, count if paths else 0, rows := TILE // (len(paths) * len(_PROBES) or 1)):
        size = min(rows, count - start)
        factors = {
            **point.fixed,
            **{name: x[start : start + size, None, None] for name, x in columns.items()},
        }

        def follow(t: Array, factors: Any = factors, size: int = size) -> tuple[Array, Array]:
            """The loss's argument and the log weight at t, all as [cell, path, step]."""
            found = np.array([[ray(t[:, i]) for ray in path] for i, path in enumerate(paths)])
            x, log_weight = found.transpose(2, 1, 3, 0, 4)
            scope = evaluated(point.study, estimator, {**factors, **dict(zip(point.laws, x, strict=True))})
            return np.broadcast_to(loss.argument(scope, estimator), (size, *t.shape[1:])), log_weight.sum(
                axis=0
            )

        diverges, sign = _judge(follow, loss, np.array(powers)[:, None, None], len(paths))
        up, down = (diverges & ~(sign < 0)).any(axis=-1), (diverges & (sign < 0)).any(axis=-1)
        signs[:, start : start + size] = np.where(up & down, np.nan, up.astype(float) - down)
    return signs


def _judge(
    follow: Callable[[Array], tuple[Array, Array]], loss: Loss, powers: Array, paths: int
) -> tuple[Any, Array]:
    """Whether each power diverges, as [power, cell, path], and the sign of the error on each path."""
    argument, log_weight = follow(np.tile(_PROBES, (1, paths, 1)))
    reached = np.logical_and.accumulate(np.isfinite(argument), axis=-1).sum(axis=-1, keepdims=True)
    last_two = np.maximum(reached - [2, 1], 0)
    ends = np.take_along_axis(argument, last_two, axis=-1)
    fall = -np.diff(np.take_along_axis(np.broadcast_to(log_weight, argument.shape), last_two, axis=-1))[
        ..., 0
    ]
    diverges = (powers * np.diff(loss.log_of(ends))[..., 0] > fall - 1e-7) & (reached[..., 0] > 1)
    beyond = np.take_along_axis(argument, np.minimum(reached, len(_PROBES) - 1), axis=-1)[..., 0]
    if not np.isinf(beyond).any():
        return diverges, np.sign(ends[..., 1])
    # Find where the error becomes infinite. If it merely overflows there, see how it was growing.
    low, high = np.r_[0, _PROBES][reached], np.r_[_PROBES, 1][reached]
    for _ in range(22):
        middle = (low + high) / 2
        finite = np.isfinite(follow(middle)[0])
        low, high = np.where(finite, middle, low), np.where(finite, high, middle)
    argument, log_weight = follow(low * np.array([0.998, 0.999, 1]))
    overflows = np.isfinite(argument[..., 2]) & (np.abs(argument[..., 2]) > 1e100)
    gains, falls = np.diff(loss.log_of(argument)), -np.diff(log_weight)
    quickening, of_density = (np.log(steps[..., 1] / steps[..., 0]) for steps in (gains, falls))
    margin = 0.02 * np.abs(of_density) + 1e-5
    keeps_up = (quickening > of_density - margin) & (powers * gains[..., 1] > falls[..., 1] - 1e-9)
    outgrows = ~overflows | keeps_up | (quickening > of_density + margin)
    infinite = np.isinf(beyond)
    return np.where(infinite, outgrows, diverges), np.sign(np.where(infinite, beyond, ends[..., 1]))
