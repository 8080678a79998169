"""Tests that a sampler's draws follow its law. A sound sampler fails one with a chance below one in a billion."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array

_FALSE_ALARM = 1e-10


class SamplerError(UsageError):
    """What a user's sampler does wrong, and the remedy."""


def check_against_law(draws: Array, cdf: Callable[[Array], Array], rounding: float) -> None:
    """Refuse draws whose distribution function strays beyond the Dvoretzky-Kiefer-Wolfowitz bound."""
    ordered = np.sort(draws)
    points = ordered[np.linspace(0, len(ordered) - 1, 21).astype(int)[1:-1]]
    # A continuous law may put draws on one value by rounding, so only a gap on both sides of it counts.
    below, upto = (np.searchsorted(ordered, points, side) / len(ordered) for side in ("left", "right"))
    step = 4 * np.spacing(np.abs(points)) + rounding
    too_many, too_few = upto - cdf(points + step), cdf(points - step) - below
    gaps = np.nan_to_num(np.fmax(too_many, too_few))
    if gaps.max() > math.sqrt(math.log(2 / _FALSE_ALARM) / (2 * len(ordered))):
        at = gaps.argmax()
        raise SamplerError(
            f"does not follow its own distribution: {upto[at]:.0%} of its draws are in the lowest "
            f"{float(cdf(points[at] + step[at])):.0%} of it,",
            "Mend its `_rvs`, or give your own sampler as Sampled(...).",
        )


def check_independence(batches: Array) -> None:
    """Refuse batches [batch, draw, component] that differ by more than their draws do, by Kruskal and Wallis's test."""
    count, size, _ = batches.shape
    level = batches.mean(axis=-1)
    for values in (
        level,
        np.abs(level - np.median(level)),
        batches[..., 0],
        batches[..., -1],
        np.ptp(batches, axis=-1),
    ):
        _, inverse, ties = np.unique(values, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(ties) - (ties - 1) / 2)[inverse].reshape(count, size)
        # Among a few hits of a rare event, the statistic is far from its limit.
        if (
            ties.max() <= ranks.size - 30
            and chdtrc(count - 1, size * count * ranks.mean(axis=1).var() / ranks.var()) < _FALSE_ALARM / 100
        ):
            raise SamplerError(
                "gives draws that share a random number, so they are not independent and their errors are false,",
                "Pass `size` to every call of `rng`, in each stage of the sampler.",
            )
