"""A mean life, a rate or a Weibull scale of known shape, from a test that stops at a set number of failures.

Lives raised to the power `shape` are exponential. With rate 1, their total time on test s is Gamma(r). What is
estimated is a power of their mean. With data, s is in guessed mean lives and `guessed_rate` is 1.
"""

from contextlib import suppress

import numpy as np
from scipy.special import poch

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.interpolation import by_level
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.family import Function, Unsolved
from shrinkcube.optimal.life_tests import Power, minimax_for, safe_for
from shrinkcube.optimal.rules import LEAST_MIN_GAIN

STUDY = Study(
    "failure_stopped",
    title="Mean life, rate or Weibull scale from a test stopped at a failure",
    factors=[
        Factor("quantity", "mean", ["mean", "rate"], "the mean life or scale, or its reciprocal"),
        Factor("shape", 1, "[0.1, 50]", "known Weibull shape"),
        Factor("r", [4, 10], "[1, 100000]", "failures observed"),
        Factor("truth_ratio", [0.5, 0.7, 1, 1.4, 2], "[1e-90, 1e90]", "true ÷ guessed quantity"),
        Factor("k", 0.5, "[0, 1]", "weight of the data"),
        Factor("c", 3, "(1, 1e9]", "shape of the gamma prior, whose mode is the guessed rate"),
        Factor("within", 2, "[1, 1e12]", "factor within which minimax takes the truth to be"),
        Factor("min_gain", 1, f"[{LEAST_MIN_GAIN}, 1e6]", "least efficiency that safe keeps"),
    ],
    law={"s": lambda r: Gamma(r)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="truth_ratio",
    undefined={
        "the guessed rate is wrong by a factor above 1e40": lambda guessed_rate: (
            abs(np.log10(guessed_rate)) > 40
        )
    },
)


@STUDY.derived
def power(quantity: Array, shape: Array) -> Array:
    """The power of the exponential mean that is estimated."""
    return np.where(quantity == "rate", -1, 1) / shape


@STUDY.derived
def guessed_rate(truth_ratio: Array, power: Array) -> Array:
    """The exponential failure rate that the guess implies."""
    return truth_ratio ** (1 / power)


@estimator(STUDY)
def mle(r: Array, s: Array, power: Array) -> Array:
    """Maximum likelihood, from total time on test ÷ failures."""
    return (s / r) ** power


@estimator(STUDY)
def mmse(r: Array, s: Array, power: Array) -> Array:
    """The multiple of maximum likelihood with least mean squared error."""
    return np.where(r + 2 * power > 0, s**power / poch(r + power, power), 0.0)


@estimator(STUDY)
def thompson(r: Array, s: Array, power: Array, k: Array, guessed_rate: Array) -> Array:
    """From a fixed mixture of the estimated and guessed rates."""
    return (k * r / s + (1 - k) * guessed_rate) ** -power


@estimator(STUDY)
def bayes(r: Array, s: Array, power: Array, c: Array, guessed_rate: Array) -> Array:
    """From the posterior mean of the rate."""
    return ((r + c) / (s + (c - 1) / guessed_rate)) ** -power


def _rule(is_safe: bool, r: float, power: float, constant: float) -> Function:
    target = Power(r, power)
    with suppress(Unsolved):
        return (
            safe_for(target, constant) if is_safe else minimax_for(target, *target.span(constant))
        ).estimate
    return lambda s: s * np.nan


@estimator(STUDY, log=True, may_fail=True)
def minimax(r: Array, s: Array, power: Array, within: Array, guessed_rate: Array) -> Array:
    """The least worst relative MSE over truths within a factor of the guess. It fails if it cannot be solved for."""
    return by_level(_rule, (False, r, power, within), s * guessed_rate) - power * np.log(guessed_rate)


@estimator(STUDY, log=True, may_fail=True)
def safe(r: Array, s: Array, power: Array, min_gain: Array, guessed_rate: Array) -> Array:
    """The greatest efficiency at the guess that is nowhere below min_gain. It fails if it cannot be solved for."""
    return by_level(_rule, (True, r, power, min_gain), s * guessed_rate) - power * np.log(guessed_rate)


minimax.solver_error = safe.solver_error = 1e-4

VIEW = DefaultView("true ÷ guessed quantity", at={"r": 10}, rows="r", span=(0.2, 5), points=41, log=True)
