"""The best possible estimators of an exponential mean, rate or reliability, from a type-II censored test.

With rate 1, the total time on test s is Gamma(r). Each estimator is solved for when a cell first needs it.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.interpolation import by_level
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.family import Function, Unsolved
from shrinkcube.optimal.life_tests import minimax_for, safe_for, target_of
from shrinkcube.optimal.rules import LEAST_MIN_GAIN, SolvedRule

STUDY = Study(
    "best_possible",
    title="The best possible estimators of an exponential mean, rate or reliability",
    factors=[
        Factor(
            "quantity", ["mean", "rate", "reliability"], ["mean", "rate", "reliability"], "what is estimated"
        ),
        Factor("r", [4, 10], "[1, 100000]", "failures observed", integer=True),
        Factor(
            "reliability",
            0.5,
            "[1e-9, 0.999999999]",
            "guessed reliability; a mean or rate does not depend on it",
        ),
        Factor("truth_ratio", [0.25, 0.5, 0.7, 1, 1.4, 2, 4], "[1e-9, 1e9]", "true ÷ guessed quantity"),
        Factor("within", [1.5, 2], "[1, 1e6]", "factor within which minimax takes the truth to be"),
        Factor("min_gain", [0.8, 1], f"[{LEAST_MIN_GAIN}, 1e6]", "least efficiency that safe keeps"),
    ],
    # The law takes the quantity so that it reaches every formula one word at a time.
    law={"s": lambda quantity, r: Gamma(r)},
    log_truth=lambda quantity, t: -t if quantity == "reliability" else 0 * t,
    baseline="mle",
    guess_axis="truth_ratio",
    undefined={
        "the true reliability is 1 or more": lambda quantity, t: (quantity == "reliability") & (t < 3e-16),
        "no minimax estimator could be certified": lambda minimax_bound: np.isnan(minimax_bound),
        "no estimator keeps this least gain, or none could be certified": lambda safe_bound: np.isnan(
            safe_bound
        ),
    },
)


@STUDY.derived
def t(reliability: Array, truth_ratio: Array) -> Array:
    """The mission time of a reliability."""
    return -np.log(reliability * truth_ratio)


@STUDY.derived
def guess(quantity: str, reliability: Array, truth_ratio: Array) -> Array:
    """The guessed value of the quantity."""
    return reliability if quantity == "reliability" else 1 / truth_ratio


@STUDY.derived
def guessed_rate(quantity: str, reliability: Array, truth_ratio: Array, t: Array) -> Array:
    """The failure rate that the guess implies."""
    if quantity == "reliability":
        return -np.log(reliability) / t
    return truth_ratio if quantity == "mean" else 1 / truth_ratio


@lru_cache(maxsize=4096)
def _rule(name: str, quantity: str, r: float, reliability: float, constant: float) -> SolvedRule | None:
    target = target_of(quantity, r, reliability)
    try:
        return safe_for(target, constant) if name == "safe" else minimax_for(target, *target.span(constant))
    except Unsolved:
        return None


def _each_rule(use: Callable[[SolvedRule, Array], Array], keys: tuple[object, ...], x: Array) -> Array:
    def table(*key: object) -> Function:
        rule = _rule(*key)
        return lambda x: use(rule, x) if rule else np.full(np.shape(x), np.nan)

    return by_level(table, keys, x)


def _log_estimate(keys: tuple[object, ...], s: Array, guessed_rate: Array, truth_ratio: Array) -> Array:
    found = _each_rule(lambda rule, x: rule.estimate(x), keys, s * guessed_rate)
    return found if keys[1] == "reliability" else found - np.log(truth_ratio)


def _bound(*keys: object) -> Array:
    return _each_rule(lambda rule, x: x + rule.bound, keys, np.zeros(()))


@estimator(STUDY, log=True)
def mle(quantity: str, r: Array, s: Array, t: Array) -> Array:
    """Maximum likelihood, from failures ÷ total time on test."""
    if quantity == "reliability":
        return -r * t / s
    return np.log(s / r if quantity == "mean" else r / s) + 0 * t


@estimator(STUDY, log=True)
def minimax(
    quantity: str,
    r: Array,
    reliability: Array,
    within: Array,
    s: Array,
    guessed_rate: Array,
    truth_ratio: Array,
) -> Array:
    """The least worst relative MSE over truths within a factor of the guess."""
    return _log_estimate(("minimax", quantity, r, reliability, within), s, guessed_rate, truth_ratio)


@estimator(STUDY, log=True)
def safe(
    quantity: str,
    r: Array,
    reliability: Array,
    min_gain: Array,
    s: Array,
    guessed_rate: Array,
    truth_ratio: Array,
) -> Array:
    """The greatest efficiency at the guess, among estimators whose efficiency is never below min_gain."""
    return _log_estimate(("safe", quantity, r, reliability, min_gain), s, guessed_rate, truth_ratio)


# The solver stops on a flat optimum. On another kind of processor, risks have been seen to differ by 5e-6.
minimax.solver_error = safe.solver_error = 1e-4


@minimax.measure
@STUDY.derived
def minimax_bound(quantity: str, r: Array, reliability: Array, within: Array) -> Array:
    """No estimator has a smaller worst relative MSE over the range."""
    return _bound("minimax", quantity, r, reliability, within)


@safe.measure
@STUDY.derived
def safe_bound(quantity: str, r: Array, reliability: Array, min_gain: Array) -> Array:
    """No estimator that keeps the least gain has a smaller relative MSE at the guess."""
    return _bound("safe", quantity, r, reliability, min_gain)


VIEW = DefaultView(
    "true ÷ guessed quantity",
    at={"quantity": "mean", "r": 10, "reliability": 0.5, "within": 2, "min_gain": 1},
    curves={"within": (1.2, 1.5, 2, 3), "min_gain": (0.5, 0.8, 0.9, 1)},
    rows="r",
    span=(0.1, 10),
    log=True,
    frontier="safe",
    rivals=("pretest", "bayes_rate", "bayes_reliability"),
)
