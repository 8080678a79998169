"""The authors' experiment: 1,000 samples of 10 lifetimes, censored at the r-th failure.

Lifetimes have rate 1 and the estimators are the studies' own. A `BayesVariant` is one way in which the authors
might have run it.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shrinkcube.audit.printed import Printed
from shrinkcube.audit.spread import REPEATS, SEED, RerunCheck, fit_row
from shrinkcube.catalog import builtin

UNITS, SAMPLES = 10, 1000

# A million totals are tallied on this grid, 1 % apart, so that each estimator is evaluated once a node.
_LOG_TOTALS = np.linspace(-9, 5, 1401)

# Lifetimes as drawn, the same sorted, and r, to the statistic S.
Total = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def time_on_test(drawn: np.ndarray, ordered: np.ndarray, r: int) -> np.ndarray:
    return ordered[:r].sum(axis=0) + (UNITS - r) * ordered[r - 1]


@dataclass(frozen=True)
class Design:
    """A table's study, the factor of its prior, its fixed levels, and the true rate in the paper's units."""

    study: str
    table: str
    prior: str
    fixed: dict[str, float]
    rate: Callable[[float], float]


RATE = Design("bayes_rate", "table_1", "c", {}, lambda ratio: 2 * ratio)
RELIABILITY = Design(
    "bayes_reliability", "table_2", "beta0", {"guess": 0.18}, lambda ratio: -np.log(0.18 * ratio) / 3
)
# Table 2 with the guess that it fits.
REPLAY = replace(RELIABILITY, fixed={"guess": 0.1}, rate=lambda ratio: -np.log(0.1 * ratio) / 3)


@dataclass(frozen=True)
class BayesVariant:
    words: str
    total: Total = time_on_test
    samples: int = SAMPLES
    inverted_ratio: bool = False
    rate_as_mean: bool = False


STATED = BayesVariant("As stated")
READINGS = [
    STATED,
    BayesVariant(
        "S sums all n lifetimes, as printed", lambda _, x, r: x.sum(axis=0) + (UNITS - r) * x[r - 1]
    ),
    BayesVariant("The sample is not sorted", lambda x, _, r: time_on_test(x, x, r)),
    BayesVariant("S lacks its censored term", lambda _, x, r: x[:r].sum(axis=0)),
    BayesVariant("The ratio is guess over truth", inverted_ratio=True),
    BayesVariant("Lifetimes have mean λ, not rate λ", rate_as_mean=True),
    BayesVariant("Only 100 samples", samples=100),
    BayesVariant("Only 10 samples", samples=10),
]


@lru_cache(maxsize=1)
def _lifetimes() -> tuple[np.ndarray, np.ndarray]:
    """The simulated lifetimes, as drawn and sorted, by unit, repeat and sample."""
    drawn = np.random.default_rng(SEED).standard_exponential((UNITS, REPEATS, SAMPLES), dtype=np.float32)
    return drawn, np.sort(drawn, axis=0)


@lru_cache(maxsize=32)
def _tallies(total: Total, samples: int, r: int) -> np.ndarray:
    """By repeat and node, the number of samples whose total is nearest to the node."""
    drawn, ordered = (lives[..., :samples] for lives in _lifetimes())
    count, step = _LOG_TOTALS.size, _LOG_TOTALS[1] - _LOG_TOTALS[0]
    nodes = np.rint((np.log(total(drawn, ordered, r)) - _LOG_TOTALS[0]) / step).clip(0, count - 1).astype(int)
    nodes += count * np.arange(REPEATS)[:, None]
    return np.bincount(nodes.ravel(), minlength=count * REPEATS).reshape(REPEATS, count).astype(np.uint16)


class _Estimate(NamedTuple):
    estimator: str
    levels: tuple[tuple[str, float], ...]


def _compared(design: Design, number: Printed) -> tuple[_Estimate, _Estimate]:
    """The rival that the number is about, and the Bayes estimator, each with only its own levels."""

    def without(factor: str) -> tuple[tuple[str, float], ...]:
        return tuple(item for item in number.at.items() if item[0] != factor)

    rival = number.quantity.removeprefix("over_")
    return _Estimate(rival, without(design.prior)), _Estimate("bayes", without("k"))


def _squared_error(design: Design, reading: BayesVariant, estimate: _Estimate, s: np.ndarray) -> np.ndarray:
    study = builtin().study(design.study)
    levels = design.fixed | dict(estimate.levels)
    if reading.inverted_ratio:
        levels["truth_ratio"] = 1 / levels["truth_ratio"]
    if reading.rate_as_mean:
        s = s * design.rate(levels["truth_ratio"]) ** 2
    return (study.evaluate(estimate.estimator, s=s, **levels) - study.evaluate("truth", **levels)) ** 2


def rerun(design: Design, number: Printed) -> float:
    """The number in one run of the experiment as stated: the first of the repeats, with no tallying."""
    drawn, ordered = (lives[:, 0].astype(float) for lives in _lifetimes())
    s = time_on_test(drawn, ordered, int(number.at["r"]))
    rival, bayes = (_squared_error(design, STATED, side, s).mean() for side in _compared(design, number))
    return float(rival / bayes)


def repeated(design: Design, reading: BayesVariant, numbers: Sequence[Printed]) -> np.ndarray:
    """By number and repeat, the risk efficiency."""
    pairs = [_compared(design, number) for number in numbers]
    needed = dict.fromkeys(itertools.chain(*pairs))
    sums: dict[_Estimate, np.ndarray] = {}
    for r in {number.at["r"] for number in numbers}:
        tallies = _tallies(reading.total, reading.samples, int(r))
        drawn = tallies.any(axis=0)
        totals = np.exp(_LOG_TOTALS[drawn])
        estimates = [estimate for estimate in needed if ("r", r) in estimate.levels]
        errors = np.array([_squared_error(design, reading, estimate, totals) for estimate in estimates])
        sums.update(zip(estimates, errors @ tallies[:, drawn].T.astype(float), strict=True))
    return np.array([sums[rival] / sums[bayes] for rival, bayes in pairs])


def rows_of(numbers: Sequence[Printed]) -> list[list[int]]:
    """The positions of the numbers that share their samples: those that differ only in the rival."""
    rows: dict[tuple[float, ...], list[int]] = {}
    for index, number in enumerate(numbers):
        key = tuple(level for factor, level in number.at.items() if factor != "k")
        rows.setdefault(key, []).append(index)
    return list(rows.values())


def fits(design: Design, reading: BayesVariant, numbers: Sequence[Printed]) -> list[RerunCheck]:
    """How each number sits among the reruns."""
    repeats = repeated(design, reading, numbers)
    found: dict[int, RerunCheck] = {}
    for row in rows_of(numbers):
        found |= dict(zip(row, fit_row([numbers[index] for index in row], repeats[row]), strict=True))
    return [found[index] for index in range(len(numbers))]
