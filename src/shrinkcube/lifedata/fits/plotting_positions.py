"""Plotting positions: the share failed by each age, estimated without a model. With late entry, it is the
share of those that lived to the first entry.
"""

import numpy as np

from shrinkcube.lifedata.sample import Reals, Sample

_MOST_ROUNDS = 20_000
_MOST_WORK = 200_000_000


def plotting_positions(sample: Sample) -> tuple[Reals, Reals, str]:
    """Ages, the shares failed by them, and the name of the method. Inspections with late entry get none."""
    if sample.after is None:
        return *_median_ranks(sample), "adjusted median ranks"
    if sample.entered is not None:
        return np.empty(0), np.empty(0), ""
    return *_turnbull(sample), "Turnbull's estimate"


def _median_ranks(sample: Sample) -> tuple[Reals, Reals]:
    """Benard's median ranks, from Johnson's ranks adjusted for survivors. Tied failures take their highest rank."""
    at_risk = np.cumsum(sample.counts[::-1])[::-1]
    if sample.entered is not None:
        order = np.argsort(sample.entered)
        to_come = np.r_[np.cumsum(sample.counts[order][::-1])[::-1], 0]
        at_risk = np.maximum(
            at_risk - to_come[np.searchsorted(sample.entered[order], sample.times)], sample.counts
        )
    shares = (sample.counts / (at_risk + 1))[sample.failed]
    ranks = (sample.n + 1) * -np.expm1(np.cumsum(np.log1p(-shares)))
    return sample.times[sample.failed], (np.minimum(ranks, sample.n) - 0.3) / (sample.n + 0.4)


def _turnbull(sample: Sample) -> tuple[Reals, Reals]:
    """The distribution of greatest likelihood, by the EM algorithm, at the ends of the spans that hold failures."""
    assert sample.after is not None
    upper = np.where(sample.failed, sample.times, np.inf)
    # Only an upper end can carry mass. Row i allows the ends from first[i] up to, but without, last[i].
    ends = np.unique(upper)
    last = np.searchsorted(ends, upper, side="right")
    first = np.minimum(np.searchsorted(ends, sample.after, side="right"), last - 1)
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(min(_MOST_ROUNDS, max(200, _MOST_WORK // len(upper) // 10))):
        below = np.r_[0, np.cumsum(mass)]
        weights = sample.counts / np.maximum(below[last] - below[first], 1e-300)
        change = np.bincount(first, weights, len(ends) + 1) - np.bincount(last, weights, len(ends) + 1)
        growth = np.cumsum(change)[:-1] / sample.n
        mass *= growth
        if growth.max() < 1 + 1e-7:  # the condition for a maximum
            break
    # Where no unit is known to have lived longer, the share is 1, which is off the axis of a probability plot.
    shown = (np.arange(len(ends)) < first.max()) & (mass > 1e-3 / sample.n)
    return ends[shown], np.cumsum(mass)[shown]
