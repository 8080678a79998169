"""A plug-in of studies that leave a report little to show, or something unusual."""

import numpy as np
from scipy import stats

from shrinkcube import Factor, Gamma, Normal, Poisson, Study, estimator

alone = Study("alone", law={"s": lambda: Gamma(3)}, truth=lambda: 3, baseline="only")
vectors = Study(
    "vectors",
    factors=[Factor("norm", [0, 2])],
    law={"x": lambda truth: stats.norm(truth)},
    truth=lambda norm: norm * np.eye(3)[0],
    loss=lambda estimate, truth: ((estimate - truth) ** 2).sum(axis=-1),
    baseline="observed",
    methods=["simulated"],
)
pairs = Study(
    "pairs",
    factors=[Factor("r", [1, 2, 3]), Factor("side", ["low", "high"], ["low", "high"])],
    law={"s": lambda r: Gamma(r - 2), "d": lambda: Poisson(0.5)},
    given=lambda d: d > 0,
    targets=["mean", "rate"],
    truth=lambda r: {"rate": 1 / (r - 2), "mean": r - 2},
    undefined={"too few": lambda r: r < 3, "no rate": lambda target: target == "rate"},
    baseline="plain",
    guess_axis="side",
)
cousin = Study("cousin", like=pairs, law={"d": lambda: Poisson(1e-9)}, methods=["simulated"])
zero = Study(
    "zero",
    law={"z": lambda: Normal()},
    truth=lambda: 0,
    loss=lambda estimate, truth: abs(estimate - truth),
    baseline="seen",
)


@estimator(alone)
def only(s):
    return s


@estimator(vectors)
def observed(x):
    return x


@estimator(vectors)
def halved(x):
    return x / 2


@estimator(pairs, log=True)
def plain(s):
    return [np.log(s), -np.log(s)]


@estimator(pairs)
def fixed(side):
    return np.where(side == "low", 0.5, 2)


@plain.interval
def wide(s, d):
    return (0, 0), (s * (1 + d), np.inf)


@estimator(zero)
def seen(z):
    return z


@estimator(zero)
def nothing():
    return 0


@nothing.interval
def never(z):
    return np.nan * z, np.nan
