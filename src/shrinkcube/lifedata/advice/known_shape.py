"""Shrinking the scale of a Weibull law of known shape B.

Each candidate is an estimator of the exponential mean, scale^B, raised to the power 1/B. Its constants are tuned, and
its risks computed, for the scale itself. The mean life is a fixed multiple of the scale, so it has the same risks.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import poch

from shrinkcube.catalog import Catalog
from shrinkcube.laws.base import Array
from shrinkcube.lifedata.advice.best_possible import SolverInput
from shrinkcube.lifedata.advice.problems import RATE_TUNINGS, Problem, candidates_of
from shrinkcube.lifedata.advice.recommendation import Advice
from shrinkcube.lifedata.advice.shrinkage import advise, withheld_advice
from shrinkcube.lifedata.fits.known_shape import powered
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.life_tests import Power

_LARGEST_LOG = 200.0


@dataclass(frozen=True)
class _PoweredGuess(Guess):
    """A guess whose positions are those of the exponential mean."""

    shape: float = 1.0

    def position(self, truth: float) -> float:
        return self.shape * math.log(truth / self.value)

    def truth(self, position: float) -> float:
        return self.value * math.exp(position / self.shape)


@lru_cache(maxsize=8)
def _study(shape: float) -> Study:
    power = 1 / shape

    @estimator("bayes_rate")
    def scale_mle(mle: Array) -> Array:
        return mle**-power

    @estimator("bayes_rate")
    def scale_mmse(r: Array, s: Array) -> Array:
        return s**power / poch(r + power, power)

    @estimator("bayes_rate")
    def scale_thompson(thompson: Array) -> Array:
        return thompson**-power

    @estimator("bayes_rate")
    def scale_bayes(bayes: Array) -> Array:
        return bayes**-power

    return Catalog([scale_mle, scale_mmse, scale_thompson, scale_bayes]).study("bayes_rate")


def advise_known_shape(sample: Sample, shape: float, guess: Guess, at: float | None, fit: Fit) -> Advice:
    exponential, last = powered(sample, shape)
    if guess.quantity == "reliability":
        assert at is not None
        log_unit = math.log(at)
    else:
        log_unit = math.log(guess.value) - (math.lgamma(1 + 1 / shape) if guess.quantity == "mean" else 0)
    log_factor = shape * (math.log(last) - log_unit)
    if abs(log_factor) > _LARGEST_LOG:
        why = f"The shrinkage estimates, because with shape {shape:g} the data are too far from the guess or --at."
        return withheld_advice(fit, guess.quantity, why)
    exponential = replace(exponential, times=exponential.times * np.exp(log_factor))
    if guess.quantity == "reliability":
        return advise(exponential, "exponential", guess, 1.0, fit, guess.quantity)
    powered_guess = _PoweredGuess(**vars(guess), shape=shape)
    return advise(exponential, "exponential", powered_guess, at, fit, guess.quantity, _scale_problem)


def _scale_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    assert isinstance(guess, _PoweredGuess)
    study, r = _study(guess.shape), sample.failures
    data = {"r": r, "s": sample.total_time, "guess": 1.0}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "truth_ratio": guess.rate_ratio(position)}

    mle, thompson, bayes, mmse = candidates_of(study, data, levels, RATE_TUNINGS, "scale_")
    candidates = [replace(candidate, unit=guess.value) for candidate in (mle, mmse, thompson, bayes)]
    limit = 0.999 * math.log(study.factors["truth_ratio"].high)
    solver_input = SolverInput(Power(r, 1 / guess.shape), sample.total_time)
    return Problem(guess.quantity, guess, candidates, r, (-limit, limit), solver_input=solver_input)
