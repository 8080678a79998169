"""The exponential mean life from a test that is stopped by the clock: type-I and hybrid censoring.

n units of mean life 1 are not replaced. The test ends at the r-th failure or at the time `stop`, whichever is
first, so r ≥ n is type-I censoring. It yields d failures and the total time on test s. No estimate exists without
a failure, so risks are conditional on d ≥ 1. With data, `guess` is the guessed mean life.
"""

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.time_on_test import Failures, TimeOnTest
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study


def _has_failure(d: Array) -> np.ndarray:
    """At least one failure."""
    return d >= 1


STUDY = Study(
    "time_censored",
    title="Mean life from a test stopped by the clock",
    factors=[
        Factor("n", [10, 20], "[1, 1000000]", "units on test", integer=True),
        Factor(
            "r", [5, 10, 20], "[1, 1000000]", "failures that end the test; n or more for type I", integer=True
        ),
        Factor("stop", [0.3, 1, 2], "[1e-9, 1e6]", "stopping time ÷ mean life"),
        Factor("guess_ratio", "0.25(0.25)3", "[0, 1e9]", "guessed ÷ true mean life"),
        Factor("k", "0.25(0.25)0.75", "[0, 1]", "weight of the data"),
        Factor("c", [1.5, 3, 6], "(1, 1e9]", "shape of the inverse gamma prior, whose mean is the guess"),
    ],
    law={
        "d": lambda n, r, stop: Failures(int(n), int(min(r, n)), float(stop)),
        "s": lambda n, r, stop, d: TimeOnTest(int(n), int(min(r, n)), float(stop), int(d)),
    },
    given=_has_failure,
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess_ratio",
    bounded=True,
)


@STUDY.derived
def guess(guess_ratio: Array) -> Array:
    """The guessed mean life."""
    return guess_ratio


@estimator(STUDY)
def mle(s: Array, d: Array) -> Array:
    """Total time on test ÷ failures."""
    return s / d


@estimator(STUDY)
def thompson(mle: Array, k: Array, guess: Array) -> Array:
    """A fixed mixture of the maximum likelihood estimate and the guess."""
    return k * mle + (1 - k) * guess


@estimator(STUDY)
def bayes(s: Array, d: Array, c: Array, guess: Array) -> Array:
    """The posterior mean, in which the guess weighs as much as c - 1 failures."""
    return (s + (c - 1) * guess) / (d + c - 1)


VIEW = DefaultView(
    "guessed ÷ true mean life",
    at={"n": 10, "r": 10, "stop": 1, "k": 0.5, "c": 3},
    curves={"k": (0.25, 0.5, 0.75), "c": (1.5, 3, 6)},
    rows="stop",
    span=(0.2, 5),
    points=41,
    log=True,
)
