"""Exponential reliability from a type-II censored test, with a beta prior whose mode is the guess.

With rate 1, the total time on test s is Gamma(r) and the mission time t is -log(reliability).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.interpolation import PiecewisePolynomial, by_level, concave_rule
from shrinkcube.modelling.study import Study

STUDY = Study(
    "bayes_reliability",
    title="Exponential reliability with a guessed value",
    citation="G. P. Singh, S. K. Singh, U. Singh and S. K. Upadhyay. "
    "Bayes estimators of exponential parameters from a censored sample using a guessed estimate.",
    factors=[
        Factor("r", "2(2)8", "[1, 100000]", "failures observed", integer=True),
        Factor("guess", 0.18, "(0, 1)", "guessed reliability"),
        Factor("truth_ratio", "0.5(0.5)3", "(0, inf)", "true ÷ guessed reliability"),
        Factor("k", "0.25(0.25)0.75", "[0, 1]", "weight of the data"),
        Factor("beta0", "3(3)12", "(1, 1e6]", "second parameter of the beta prior"),
    ],
    law={"s": lambda r: Gamma(r)},
    log_truth=lambda t: -t,
    baseline="mle",
    guess_axis="truth_ratio",
    undefined={
        "the true reliability, guess × truth_ratio, is 1 or more": lambda t: t < 3e-16,
        "the true reliability is below 1e-150, where a relative MSE overflows": lambda t: t > 345.4,
    },
    bounded=True,
)


@STUDY.derived
def t(guess: Array, truth_ratio: Array) -> Array:
    """The mission time."""
    return -np.log(guess * truth_ratio)


@estimator(STUDY, log=True)
def mle(r: Array, s: Array, t: Array) -> Array:
    """The reliability at the estimated rate, failures ÷ total time on test."""
    return -r * t / s


@estimator(STUDY, log=True)
def thompson(log_mle: Array, k: Array, guess: Array) -> Array:
    """A fixed mixture of the maximum likelihood estimate and the guess."""
    # Near 1 the digits are in the chance of failure; near 0, in the reliability itself.
    shortfall = k * np.expm1(log_mle) + (1 - k) * (guess - 1)
    direct = np.log(k * np.exp(log_mle) + (1 - k) * guess)
    return np.where(k == 1, log_mle, np.where((shortfall > -0.5) & (k > 0), np.log1p(shortfall), direct))


def posterior_hazard(r: Array | float, beta0: Array | float, a: Array) -> Array:
    """-log of the posterior mean of exp(-x), where x has density ∝ x^r exp(-a x)(1 - exp(-x))^(beta0 - 1).

    The paper expands the last factor into an alternating sum, which cancels in doubles; this integrates.
    """

    def rule(r: Array, beta0: Array, a: Array) -> tuple[Array, Array, Array]:
        def log_f(y: Array) -> Array:
            x = np.exp(y)
            log_failing = np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))
            return (r + 1) * y - a * x + (beta0 - 1) * log_failing

        return concave_rule(log_f, np.log((r + 1) / a), np.log((r + beta0) / a))

    given = np.array(np.broadcast_arrays(r, beta0, a), float)
    r, beta0, a = given.reshape(3, -1, 1)
    nodes, weights, log_total = rule(r, beta0, a)
    failing = np.vecdot(weights, -np.expm1(-np.exp(nodes)))
    hazard = -np.log1p(-np.minimum(failing, 0.5))
    # A small mean comes from the posterior's far tail, which needs a rule of its own.
    if (small := failing > 0.5).any():
        hazard[small] = log_total[small] - rule(r[small], beta0[small], a[small] + 1)[2]
    return hazard.reshape(given.shape[1:])


@lru_cache(maxsize=512)
def _tabulated_hazard(r: float, beta0: float) -> Callable[[Array], Array]:
    """`posterior_hazard` as a quick function of a."""

    def direct(log_a: Array) -> Array:
        return posterior_hazard(r, beta0, np.exp(log_a)) * np.exp(log_a)

    # a × hazard tends to r + beta0. Far out, where it is nearly constant, wide panels do.
    bend = math.log(r + beta0) + 7
    near = PiecewisePolynomial(direct, 0, bend, 16 * math.ceil(math.log(beta0 + 1) / 3))
    limit = r + beta0
    far = np.polynomial.Polynomial.fit(
        (x := np.exp(-bend) * np.array([0.05, 0.3, 0.7, 1])), (direct(-np.log(x)) - limit) / x, 3
    )

    def hazard(a: Array) -> Array:
        log_a = np.log(a)
        scaled = np.asarray(near(log_a))
        beyond = log_a > bend
        if beyond.any():
            inverse = 1 / np.asarray(a)[beyond]
            scaled[beyond] = limit + inverse * far(inverse)
        return scaled / a

    return hazard


@estimator(STUDY, log=True)
def bayes(r: Array, s: Array, t: Array, guess: Array, beta0: Array) -> Array:
    """The posterior mean (15)."""
    alpha0 = guess * (beta0 - 1) / (1 - guess) + 1
    return -by_level(_tabulated_hazard, (r, beta0), s / np.abs(t) + alpha0)


VIEW = DefaultView(
    "true ÷ guessed reliability",
    at={"r": 4, "guess": 0.18, "k": 0.5, "beta0": 6},
    curves={"k": (0.25, 0.5, 0.75), "beta0": (3, 6, 12)},
    rows="r",
    span=(0.25, 4),
    points=41,
    log=True,
    proposed=("bayes",),
)
