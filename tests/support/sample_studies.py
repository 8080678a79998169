"""Seeded studies of whole samples with a known finite or infinite risk, to count false and missed warnings."""

import warnings

import numpy as np
from scipy import stats

from shrinkcube import Gamma, Lifetimes, Study, estimator, risk_grid


def _finite(rng, n):
    """The law of one life, and a usual estimator of a parameter that is 1."""
    shape, sigma = rng.uniform(0.8, 4), rng.uniform(0.2, 0.8)
    return [
        (Gamma(1), lambda x: x.mean(-1)),
        (Gamma(1), lambda x: 1 / x.mean(-1)),
        (Gamma(1), lambda x: np.median(x, axis=-1) / np.log(2)),
        (Gamma(1), lambda x: np.exp(1 - 1 / x.mean(-1))),
        (stats.uniform(0, 2), lambda x: x.mean(-1)),
        (stats.uniform(0, 1), lambda x: x[:, -1] * (n + 1) / n),
        (stats.weibull_min(shape), lambda x: np.pi / 6**0.5 / np.log(x).std(-1, ddof=1) / shape),
        (stats.lognorm(sigma), lambda x: np.exp(np.log(x).mean(-1))),
        (stats.norm(1, 1), lambda x: x.var(-1, ddof=1)),
    ][rng.integers(9)]


def _infinite(rng, n):
    """Likewise, where the squared error has a tail index from 0.25 to 1."""
    order = rng.choice([0.5, 1, 1.5, 2])
    return [
        (Gamma(order / n), lambda x: order / x.sum(-1)),
        (stats.pareto(order), lambda x: x.mean(-1) / 3),
        (stats.t(order, loc=1), lambda x: x.mean(-1)),
        (stats.norm(1, n**0.5), lambda x: 1 / x.mean(-1)),
    ][rng.integers(4)]


def is_warned_of(seed, finite):
    """Whether the study of this seed gets a warning of its tail. Half of them are pretests, and a quarter shrink."""
    rng = np.random.default_rng([seed, finite])
    n = int(rng.integers(6, 31))
    life, usual = (_finite if finite else _infinite)(rng, n)
    guess, weight, kind = rng.uniform(0.7, 1.4), rng.uniform(0.2, 0.9), rng.integers(4)
    trial = usual(np.sort(Lifetimes(life, n).draw(rng, 2000)))
    width = np.quantile(abs(trial - guess), rng.choice([0.5, 0.8, 0.9, 0.95, 0.99]))
    study = Study("drawn", law={"x": lambda: Lifetimes(life, n)}, truth=lambda: 1.0, baseline="own")

    @estimator(study)
    def own(x):
        plain = usual(x)
        pulled = weight * plain + (1 - weight) * guess
        return [plain, pulled, *(np.where(abs(plain - guess) < width, y, plain) for y in (guess, pulled))][
            kind
        ]

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        risk_grid(study, own, replicates=int(rng.choice([1000, 4000, 20_000])), seed=seed)
    return any("heavy tail" in str(x.message) for x in said)
