"""Reliability of the two-parameter exponential from a type-II censored test (Qabaha, 2013).

With location 0 and scale 1, the first failure x1 is Exp(1)/n and s, the total time on test after it, is
Gamma(r - 1). With data, tau is the mission time.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.interpolation import PiecewisePolynomial, by_level, concave_rule
from shrinkcube.modelling.study import Study

STUDY = Study(
    "two_parameter",
    title="Reliability of the two-parameter exponential",
    citation=(
        "Qabaha (2013). Shrinkage estimators for reliability function. "
        "An-Najah University Journal for Research (Natural Sciences) 27."
    ),
    factors=[
        Factor("n", 30, "[2, 100000]", "units on test", integer=True),
        Factor("r", [10, 20, 30], "[2, 100000]", "failures observed", integer=True),
        Factor("tau", "5/7", "(0, 100]", "(mission time − location) ÷ scale"),
        Factor("guess_ratio", 1, "[0, 1e50]", "guessed ÷ true reliability"),
        Factor("k", [0.2, 0.5], "[0, 1]", "weight constant"),
        Factor("b", [20, 50], "[0, 1e6]", "how fast mehta_srinivasan lets go of the guess"),
    ],
    law={"x1": lambda n: Gamma(1, 1 / n), "s": lambda r: Gamma(r - 1)},
    log_truth=lambda tau: -tau,
    baseline="mvue",
    guess_axis="guess_ratio",
    undefined={
        "more failures than units (r > n)": lambda n, r: r > n,
        "the guessed reliability is above 1": lambda guess: guess > 1 + 1e-15,
    },
    bounded=True,
)

# The variance is tabulated for log(tau) between these; it is linear in tau below and underflows above.
_LOW, _HIGH = -28.0, 6.4


@lru_cache(maxsize=256)
def _log_second_moment(r: float) -> PiecewisePolynomial:
    """log(E[Y²]/E[Y]²) against log u, for Y = (1 - u/s)₊^(r - 2), whose mean is exp(-u)."""

    def direct(log_u: Array) -> Array:
        u = np.exp(log_u)[:, None]

        def log_f(y: Array) -> Array:
            return (r - 1) * y - np.exp(y) - (r - 2) * np.log1p(u * np.exp(-y))

        ends = np.full(u.shape, np.log(r - 1)), np.full(u.shape, np.log(2 * r - 3))
        return u[:, 0] + concave_rule(log_f, *ends)[2] - gammaln(r - 1)

    return PiecewisePolynomial(direct, _LOW, _HIGH + 0.2, 8)


@lru_cache(maxsize=256)
def _variance(n: float, r: float) -> Callable[[Array], Array]:
    """The variance of mvue as a function of tau: condition on x1, then integrate over it."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    keep = (n - 1) / n

    def direct(log_tau: Array) -> Array:
        tau = np.exp(log_tau)
        span = np.minimum(tau, 45 / max(n - 2, 1))
        x = span[:, None] * (nodes + 1) / 2
        spread = np.maximum(_log_second_moment(r)(np.log(tau[:, None] - x)), 0)
        density = n * np.exp(-(n - 2) * x)
        inside = density * ((np.expm1(-x) + 1 / n) ** 2 + keep**2 * np.expm1(spread)) @ weights * span / 2
        return np.log(inside + np.exp(-(n - 2) * tau) * np.expm1(-tau) ** 2) - 2 * tau

    table = PiecewisePolynomial(direct, _LOW, _HIGH, 8)

    def variance(tau: Array) -> Array:
        log_tau = np.log(np.maximum(tau, 1e-300))
        value = np.exp(table(log_tau) + np.minimum(log_tau - _LOW, 0))
        return np.where((tau > 0) & (log_tau < _HIGH), value, 0.0)

    return variance


@STUDY.derived
def guess(guess_ratio: Array, tau: Array) -> Array:
    """The guessed reliability."""
    return guess_ratio * np.exp(-tau)


@estimator(STUDY, jumps={"x1": lambda tau: tau, "s": lambda x1, tau: tau - x1})
def mvue(x1: Array, s: Array, n: Array, r: Array, tau: Array) -> Array:
    """The unbiased estimate of least variance."""
    used = np.maximum(tau - x1, 0) / s
    survives = np.where(used < 1, np.exp((r - 2) * np.log1p(-np.minimum(used, 1 - 1e-16))), 0.0)
    return np.where(tau < x1, 1.0, (n - 1) / n * survives)


@STUDY.derived
def variance(x1: Array, s: Array, n: Array, r: Array, tau: Array) -> Array:
    """The variance of mvue at the unbiased estimates of location and scale."""
    return by_level(_variance, (n, r), (r - 1) * (tau - x1) / s + 1 / n)


def _plug_in_kinks(x1: Array, n: Array, r: Array, tau: Array, guess: Array) -> list[Array]:
    """Where the estimated variance reaches 0, and where mvue crosses the guess."""
    return [n * (r - 1) * (x1 - tau), (x1 - tau) / np.expm1(np.log(guess * n / (n - 1)) / (r - 2))]


def _share(part: Array, rest: Array) -> Array:
    """part/(part + rest), and 1 where both are 0."""
    return np.where(rest > 0, part / (part + rest), 1.0)


@estimator(STUDY, jumps={"s": _plug_in_kinks})
def thompson(mvue: Array, variance: Array, guess: Array) -> Array:
    """Shrinks toward the guess the more, the closer mvue is to it in standard errors."""
    return guess + (mvue - guess) * _share((mvue - guess) ** 2, variance)


@estimator(STUDY)
def lemmer(mvue: Array, k: Array, guess: Array) -> Array:
    """A fixed mixture of mvue and the guess."""
    return k * mvue + (1 - k) * guess


@estimator(STUDY, jumps={"s": _plug_in_kinks})
def pandey(mvue: Array, lemmer: Array, variance: Array, k: Array) -> Array:
    """mvue scaled down by a factor that is estimated through lemmer."""
    return mvue * _share(lemmer**2, k**2 * variance)


@estimator(STUDY, jumps={"s": _plug_in_kinks})
def mehta_srinivasan(mvue: Array, variance: Array, guess: Array, k: Array, b: Array) -> Array:
    """A pull toward the guess that fades with the squared distance from it."""
    distance = mvue - guess
    return mvue - k * distance * np.exp(-b * np.minimum(distance**2 / np.maximum(variance, 1e-300), 1e300))


for _each in (thompson, pandey, mehta_srinivasan):
    _each.tolerance = 1e-6
del _each


VIEW = DefaultView(
    "guessed ÷ true reliability",
    at={"n": 30, "r": 10, "tau": 5 / 7, "k": 0.5, "b": 20},
    curves={"r": (10, 20, 30)},
    rows="r",
    span=(0.5, 1.5),
    points=21,
    proposed=("thompson", "lemmer", "pandey", "mehta_srinivasan"),
)
