"""The exponential failure rate from a type-II censored test, with a prior built on a guess.

With rate 1, the total time on test s is Gamma(r). With data, `guess` is the guessed rate.
"""

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study

STUDY = Study(
    "bayes_rate",
    title="Exponential failure rate with a guessed value",
    citation="G. P. Singh, S. K. Singh, U. Singh and S. K. Upadhyay. "
    "Bayes estimators of exponential parameters from a censored sample using a guessed estimate.",
    factors=[
        Factor("r", "2(2)8", "[1, 100000]", "failures observed", integer=True),
        Factor("truth_ratio", [0.5, 1, 1.5, 3, 4], "[1e-9, 1e9]", "true ÷ guessed failure rate"),
        Factor("k", "0.25(0.25)0.75", "[0, 1]", "weight of the data"),
        Factor("c", [1.5, 3, 6], "(1, 1e9]", "shape of the gamma prior, whose mode is the guess"),
    ],
    law={"s": lambda r: Gamma(r)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="truth_ratio",
)


@STUDY.derived
def guess(truth_ratio: Array) -> Array:
    """The guessed failure rate."""
    return 1 / truth_ratio


@estimator(STUDY)
def mle(r: Array, s: Array) -> Array:
    """Failures ÷ total time on test."""
    return r / s


@estimator(STUDY)
def thompson(mle: Array, k: Array, guess: Array) -> Array:
    """A fixed mixture of the maximum likelihood estimate and the guess."""
    return k * mle + (1 - k) * guess


@estimator(STUDY)
def bayes(r: Array, s: Array, c: Array, guess: Array) -> Array:
    """The posterior mean (9)."""
    return (r + c) / (s + (c - 1) / guess)


@thompson.closed_form
def _thompson_risk(r: Array, k: Array, guess: Array) -> tuple[Array, Array]:
    # 1/s has a mean only for r > 1 and a variance only for r > 2; with k = 0 the data are not used.
    bias = np.where(k > 0, k / (r - 1), 0) + (1 - k) * (guess - 1)
    variance = np.where(k > 0, (k * r / (r - 1)) ** 2 / np.maximum(r - 2, 0), 0)
    return bias, bias**2 + variance


@mle.closed_form
def _mle_risk(r: Array) -> tuple[Array, Array]:
    return _thompson_risk(r, np.ones(()), np.ones(()))


VIEW = DefaultView(
    "true ÷ guessed failure rate",
    at={"r": 6, "k": 0.5, "c": 3},
    curves={"k": (0.25, 0.5, 0.75), "c": (1.5, 3, 6)},
    rows="r",
    span=(0.2, 8),
    log=True,
    proposed=("bayes",),
)
