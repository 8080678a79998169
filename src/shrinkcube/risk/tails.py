"""Decide which moments of a loss exist, by following it far into the tails of the law in logarithms."""

from itertools import product

import numpy as np

from shrinkcube.models.laws import Array, Continuous, Discrete, Law, Poisson, Sampled
from shrinkcube.risk.block import TILE, Point
from shrinkcube.risk.faults import evaluated

_STEPS = 2.0 ** np.arange(7)


def _rays(law: Law | None) -> list[tuple[bool, Array, Array]]:
    """Paths through a law, as (whether it leaves the bulk, values, log weights)."""
    if isinstance(law, Continuous):
        rays = []
        for reach in law.reach:
            u = reach * _STEPS / _STEPS[-1]
            # Where the density falls doubly exponentially, stop while differences of logarithms still hold.
            while -law.log_density(u[-1:])[0] > 1e11:
                u = u * 0.8
            rays.append((True, law.value(u), law.log_density(u)))
        spread = 0.03 / np.sqrt(-2 * (law.log_density(np.full(1, 0.03)) - law.log_density(np.zeros(1))))
        bulk = law.value(np.array([-2, 0, 1.5]) * spread)
    elif isinstance(law, Discrete):
        bulk = np.unique(law.support(5 + np.log(len(law.support()[0])))[0][[0, -1]])
        # An estimate that is infinite at an end of the support counts, however small the mass there.
        ends = np.array([0.0, getattr(law, "trials", 0.0)])
        ends = np.unique(ends[law.log_mass(ends) > -np.inf])
        rays = [(True, np.full(len(_STEPS), x), -_STEPS) for x in ends]
        if isinstance(law, Poisson) and law.mean > 0:
            counts = np.round((law.mean + 10) * 8 ** np.arange(1.0, 8))
            rays.append((True, counts, law.log_mass(counts) + np.log(counts)))
    else:
        return []
    return rays + [(False, np.full(len(_STEPS), x), np.zeros(len(_STEPS))) for x in bulk]


def divergence(point: Point, powers: tuple[float, ...]) -> Array:
    """For each power of the loss and each defined cell: 0 if its mean is finite, else the error's sign.

    The sign is NaN where the error diverges both ways.
    """
    estimator, loss, count = point.estimator, point.loss, int(point.defined.sum())
    signs = np.zeros((len(powers), count))
    if loss is None or (point.study.bounded and not estimator.plugin and loss.name != "entropy"):
        return signs
    laws = [law.tails_like if isinstance(law, Sampled) else law for law in point.laws.values()]
    paths = [path for path in product(*map(_rays, laws)) if any(ray[0] for ray in path)]
    if not paths:
        return signs
    statistic = {name: np.array([path[i][1] for path in paths])[None] for i, name in enumerate(point.laws)}
    log_weight = np.array([sum(ray[2] for ray in path) for path in paths])
    columns = point.columns()
    for start in range(0, count, rows := TILE // log_weight.size):
        chosen = slice(start, start + rows)
        values = {**point.fixed, **{name: x[chosen, None, None] for name, x in columns.items()}, **statistic}
        argument = loss.argument(evaluated(point.study, estimator, values), estimator)
        argument = np.broadcast_to(argument, (len(signs[0, chosen]), *log_weight.shape))
        log_loss = loss.log_of(argument)
        for row, power in enumerate(powers):
            diverges, last = _diverges(
                power * log_loss, log_weight, np.isfinite(argument), np.isinf(argument)
            )
            # A logarithm does not overflow, and an error that is infinite all along a path is no overflow.
            diverges |= np.isinf(argument).any(-1) if loss.name == "entropy" else np.isinf(argument).all(-1)
            sign = np.sign(np.take_along_axis(argument, last, axis=-1))[..., 0]
            up, down = (diverges & (sign >= 0)).any(axis=1), (diverges & (sign < 0)).any(axis=1)
            signs[row, chosen] = np.where(up & down, np.nan, up.astype(float) - down)
    return signs


def _diverges(
    log_loss: Array, log_weight: Array, finite: np.ndarray, infinite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether loss × weight fails to fall over the last finite step of each path, and where that step ends."""
    if finite.all():
        rise = log_loss[..., -1] - log_loss[..., -2] + (log_weight[..., -1] - log_weight[..., -2])
        return rise > -1e-7, np.full((*rise.shape, 1), len(_STEPS) - 1)
    reached = np.logical_and.accumulate(finite, axis=-1).sum(axis=-1, keepdims=True)
    last = np.maximum(reached - 1, 0)

    def at(values: Array, back: int) -> Array:
        values = np.broadcast_to(values, log_loss.shape)
        return np.take_along_axis(values, np.clip(last - back, 0, len(_STEPS) - 1), axis=-1)[..., 0]

    gain, earlier = at(log_loss, 0) - at(log_loss, 1), at(log_loss, 1) - at(log_loss, 2)
    rises = (gain + at(log_weight, 0) - at(log_weight, 1) > -1e-7) & (last[..., 0] > 0)
    # Steps double, so a power of the statistic doubles its gain. One that gains faster, then overflows,
    # outgrows every power, as exp(1/s) does.
    overflows = (at(infinite, -1) > 0) & (reached[..., 0] < len(_STEPS))
    outgrows = overflows & (gain > 1) & ((gain > 3 * earlier) | (last[..., 0] < 2))
    return rises | (outgrows & (at(log_weight, 0) > -1e6)), last
