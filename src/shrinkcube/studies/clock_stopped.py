"""A mean life, a rate or a reliability from a type-I test, or from a fixed exposure in which failures are replaced.

The true rate is 1, and lives raised to the power `shape` are exponential. There are d failures in a total time on
test `total`. Only minimax is judged on every outcome: the others count as failed where d is 0.
"""

from contextlib import suppress

import numpy as np

from shrinkcube.laws.base import Array, Law
from shrinkcube.laws.standard import Gamma, Poisson
from shrinkcube.laws.time_on_test import Failures, TimeOnTest
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.family import Function, Unsolved
from shrinkcube.optimal.field_plans import Exposure, TimeLimits
from shrinkcube.optimal.field_rules import field_minimax
from shrinkcube.optimal.life_tests import target_of
from shrinkcube.studies import bayes_reliability, failure_stopped


def _failures(plan: str, n: float, true_stop: float) -> Law:
    return Poisson(n * true_stop) if plan == "exposure" else Failures(int(n), int(n), float(true_stop))


def _random_total(plan: str, n: float, true_stop: float, d: float) -> Law:
    """The law of the total time on test. Where that time is fixed, any law will do."""
    return Gamma(1) if plan == "exposure" or not d else TimeOnTest(int(n), int(n), float(true_stop), int(d))


STUDY = Study(
    "clock_stopped",
    title="Mean life, rate or reliability from a type-I test or a fixed exposure",
    factors=[
        Factor("plan", "exposure", ["type-I", "exposure"], "whether failed units leave, or are replaced"),
        Factor("quantity", "mean", ["mean", "rate", "reliability"], "what is estimated"),
        Factor("shape", 1, "[0.1, 50]", "known Weibull shape"),
        Factor("n", 4, "[1, 1e15]", "units on test", integer=True),
        Factor("stop", 0.5, "(0, 1e12]", "guessed cumulative hazard at the end of the test"),
        Factor("reliability", 0.5, "[1e-9, 0.999999999]", "guessed reliability"),
        Factor("truth_ratio", [0.5, 1, 1.5], "[1e-9, 1e9]", "true ÷ guessed quantity"),
        Factor("k", 0.5, "[0, 1]", "weight of the data"),
        Factor("c", 3, "(1, 1e9]", "shape of the gamma prior of a rate"),
        Factor("beta0", 3, "(1, 1e6]", "second parameter of the beta prior of a reliability"),
        Factor("within", 2, "[1, 1e6]", "factor within which minimax takes the truth to be"),
    ],
    law={"d": _failures, "s": _random_total},
    log_truth=lambda quantity, t: -t if quantity == "reliability" else 0 * t,
    baseline="mle",
    guess_axis="truth_ratio",
    undefined={
        "the true reliability is 1 or more": lambda quantity, t: (quantity == "reliability") & (t < 3e-16)
    },
)
STUDY.derived(failure_stopped.power)


@STUDY.derived
def t(reliability: Array, truth_ratio: Array) -> Array:
    """The mission time of a reliability."""
    return -np.log(reliability * truth_ratio)


@STUDY.derived
def guessed_rate(quantity: str, reliability: Array, truth_ratio: Array, power: Array, t: Array) -> Array:
    """The failure rate that the guess implies."""
    return -np.log(reliability) / t if quantity == "reliability" else truth_ratio ** (1 / power)


@STUDY.derived
def true_stop(stop: Array, guessed_rate: Array) -> Array:
    """The stopping time ÷ the true mean life."""
    return stop / guessed_rate


@STUDY.derived
def total(plan: str, n: Array, true_stop: Array, d: Array, s: Array) -> Array:
    """The total time on test."""
    return np.where((plan == "exposure") | (d == 0), n * true_stop, s)


@STUDY.derived
def given_a_failure(d: Array) -> Array:
    """1, or NaN without a failure."""
    return np.where(d > 0, 1.0, np.nan)


@estimator(STUDY, log=True, may_fail=True)
def mle(quantity: str, d: Array, total: Array, power: Array, t: Array) -> Array:
    """Maximum likelihood, from failures ÷ total time on test."""
    rate = np.where(d > 0, d / total, np.nan)
    return -rate * t if quantity == "reliability" else -power * np.log(rate)


@estimator(STUDY, log=True, handles_failures=False)
def thompson(
    quantity: str, log_mle: Array, power: Array, k: Array, guessed_rate: Array, reliability: Array
) -> Array:
    """From a fixed mixture of the estimated and guessed rates, or reliabilities."""
    if quantity == "reliability":
        return bayes_reliability.thompson.function(log_mle, k, reliability)
    return -power * np.log(k * np.exp(-log_mle / power) + (1 - k) * guessed_rate)


@estimator(STUDY, log=True, may_fail=True)
def bayes(
    quantity: str, d: Array, total: Array, power: Array, c: Array, guessed_rate: Array,
    reliability: Array, beta0: Array, t: Array, given_a_failure: Array,
) -> Array:  # fmt: skip
    """From the posterior mean of the rate, or of the reliability."""
    if quantity != "reliability":
        return np.log(failure_stopped.bayes.function(d, total, power, c, guessed_rate)) * given_a_failure
    alpha0 = reliability * (beta0 - 1) / (1 - reliability) + 1
    return -bayes_reliability.posterior_hazard(d, beta0, total / t + alpha0) * given_a_failure


def _rule(
    plan: str, quantity: str, shape: float, n: float, stop: float, reliability: float, within: float
) -> Function:
    target = target_of(quantity, 1, reliability, shape)
    field = Exposure(n * stop) if plan == "exposure" else TimeLimits((stop,), (int(n),))
    with suppress(Unsolved):
        return field_minimax(field, target, *target.span(within))[0].estimate
    return lambda statistic: statistic[0] * np.nan


@estimator(STUDY, log=True, may_fail=True)
def minimax(
    plan: str, quantity: str, shape: float, n: float, stop: float, reliability: float, within: Array,
    d: Array, total: Array, power: Array, guessed_rate: Array,
) -> Array:  # fmt: skip
    """The least worst relative MSE over truths within a factor of the guess. It fails if it cannot be solved for."""
    statistic = np.array(np.broadcast_arrays(d, total * guessed_rate, within)[:2])
    found = np.zeros(statistic.shape[1:])
    for level in np.unique(within).tolist():
        rule = _rule(plan, quantity, shape, n, stop, reliability, level)
        found = np.where(within == level, rule(statistic), found)
    return found if quantity == "reliability" else found - power * np.log(guessed_rate)


minimax.solver_error = 1e-4

VIEW = DefaultView("true ÷ guessed quantity", rows="stop", span=(0.25, 4), points=21, log=True)
