"""Reliability from a two-stage test in which failures are replaced (Al-Hemyari and Jehel, 2011).

Stage j puts n_j units on test and counts r_j failures, Poisson with mean q_j when the failure rate is 1.
If r1 agrees with the guessed rate, the test stops and shrinks toward it; otherwise both stages are pooled.
With data, q_j is the stage's unit-time on test, t_theta the mission time and guess_ratio the guessed rate.
"""

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Poisson
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study

STUDY = Study(
    "two_stage",
    title="Reliability from a two-stage test with replacement",
    citation=(
        "Al-Hemyari and Jehel (2011). Pooling shrinkage estimator of reliability for exponential failure "
        "model using the sampling plan (n, C, T). International Journal of Reliability and Applications "
        "12(1), 61-77."
    ),
    factors=[
        Factor("n1", "4(2)12", "[1, 1e9]", "units in the first stage", integer=True),
        Factor("n2", "2(2)12", "[1, 1e9]", "units in the second stage", integer=True),
        Factor("q1", "0.5(0.5)2", "[1e-9, 1000]", "expected failures in the first stage"),
        Factor("q2", "0.5(0.5)2", "[1e-9, 1000]", "expected failures in the second stage"),
        Factor("t_theta", "0.3(0.1)3", "(0, 150]", "mission time × failure rate"),
        Factor("k", "0.1(0.1)1", "[0, 1]", "weight of the data"),
        Factor("guess_ratio", "0(0.1)10", "[0, 1e9]", "guessed ÷ true failure rate"),
        Factor("region", "R1, R2", ["R1", "R2"], "acceptance region; R1 needs the truth"),
    ],
    law={"r1": lambda q1: Poisson(q1), "r2": lambda q2: Poisson(q2)},
    log_truth=lambda t_theta: -t_theta,
    baseline="pooled",
    guess_axis="guess_ratio",
    bounded=True,
)


@STUDY.derived
def guess(guess_ratio: Array, t_theta: Array) -> Array:
    """The reliability at the guessed rate."""
    return np.exp(-t_theta * guess_ratio)


@STUDY.derived
def accepted(r1: Array, q1: Array, guess_ratio: Array, region: Array) -> Array:
    """Whether r1 lies in the closed region around the count that the guess expects."""
    expected = guess_ratio * q1
    half_width = np.where(region == "R1", r1 / np.sqrt(q1), np.sqrt(expected))
    # An end that lands on a whole number must stay inside, however the product above was rounded.
    slack = 1e-14 * (r1 + expected)
    no_upper_end = (region == "R1") & (q1 <= 1)
    return (expected - r1 <= half_width + slack) & ((r1 - expected <= half_width + slack) | no_upper_end)


@estimator(STUDY, log=True)
def pooled(r1: Array, r2: Array, n1: Array, n2: Array, q1: Array, q2: Array, t_theta: Array) -> Array:
    """Both stages' rates, weighted by their numbers of units."""
    return -t_theta * ((n1 * r1 / q1 + n2 * r2 / q2) / (n1 + n2))


@STUDY.derived
def _log_stopped(r1: Array, q1: Array, k: Array, guess_ratio: Array, t_theta: Array) -> Array:
    return -t_theta * (k * r1 / q1 + (1 - k) * guess_ratio)


@estimator(STUDY, log=True)
def shrunken(accepted: Array, _log_stopped: Array, log_pooled: Array) -> Array:
    """The first stage's rate shrunk toward the guess if it agrees with it, else the pooled estimate (3.1)."""
    return np.where(accepted, _log_stopped, log_pooled)


shrunken.oracle_levels = {"region": "R1"}
shrunken.selects_branch = True


@shrunken.measure
def accept_prob(accepted: Array) -> Array:
    """Chance that the test stops after the first stage."""
    return accepted


@shrunken.measure
def expected_n(accepted: Array, n1: Array, n2: Array) -> Array:
    """Expected number of units tested."""
    return np.where(accepted, n1, n1 + n2)


@shrunken.measure
def saved_pct(accepted: Array, n1: Array, n2: Array) -> Array:
    """Expected percentage of the units that are never tested."""
    return accepted * (100 * n2 / (n1 + n2))


def _lognormal_like(log_mean: Array, spread: Array) -> tuple[Array, Array]:
    """Bias and MSE of a ratio X to the truth from log E[X] and log(E[X²]/E[X]²), without cancellation."""
    bias = np.expm1(log_mean)
    return bias, bias**2 - np.exp(2 * log_mean + spread) * np.expm1(-spread)


@pooled.closed_form
def _pooled_risk(n1: Array, n2: Array, q1: Array, q2: Array, t_theta: Array) -> tuple[Array, Array]:
    # The Poisson generating function: log E[exp(-a r)] = q (exp(-a) - 1).
    first = np.expm1(-t_theta * n1 / ((n1 + n2) * q1))
    second = np.expm1(-t_theta * n2 / ((n1 + n2) * q2))
    return _lognormal_like(t_theta + q1 * first + q2 * second, q1 * first**2 + q2 * second**2)


@shrunken.closed_form
def _shrunken_risk(
    n1: Array, n2: Array, q1: float, q2: float, t_theta: Array, k: Array, guess_ratio: Array, region: Array
) -> tuple[Array, Array]:
    # The stopped branch has no n1 or n2 and the pooled branch no k, so each sum over r1 is far smaller than
    # the grid. The sum over r2 is a generating function.
    n1, n2, t, k, ratio, region = (np.expand_dims(x, -1) for x in (n1, n2, t_theta, k, guess_ratio, region))
    counts, masses = Poisson(q1).support()
    # The estimate falls as r1 grows, so only the lower tail can magnify a tiny mass.
    kept = (counts <= q1 + 2) | (masses > 1e-26)
    counts, masses = counts[kept], masses[kept]
    second = np.expm1(-t * n2 / ((n1 + n2) * q2))
    sums = [0.0] * 4
    for start in range(0, len(counts), 16):
        r1, mass = counts[start : start + 16], masses[start : start + 16]
        stops = accepted(r1, np.asarray(q1), ratio, region)
        error = np.expm1(t * (1 - k * r1 / q1 - (1 - k) * ratio))
        bias, mse = _lognormal_like(t - t * n1 / (n1 + n2) * r1 / q1 + q2 * second, q2 * second**2)
        stopped, continued = mass * stops, mass * (1 - stops)
        terms = [(stopped, error), (continued, bias), (stopped, error**2), (continued, mse)]
        sums = [total + np.vecdot(*term) for total, term in zip(sums, terms, strict=True)]
    return np.add(sums[0], sums[1]), np.add(sums[2], sums[3])


VIEW = DefaultView(
    "guessed ÷ true failure rate",
    at={"n1": 8, "n2": 6, "q1": 0.5, "q2": 0.5, "t_theta": 1.5, "k": 0.2},
    curves={"k": (0.1, 0.5, 0.9)},
    rows="t_theta",
    span=(0.1, 10),
    points=201,
    proposed=("shrunken",),
)
