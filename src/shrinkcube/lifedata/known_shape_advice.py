"""Shrinking the scale of a Weibull law of known shape B.

Each row is an estimator of the exponential mean, scale^B, raised to the power 1/B. Its constants are tuned, and
its risks computed, for the scale itself. The mean life is a fixed multiple of the scale, so it has the same risks.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import poch

from shrinkcube.lifedata import shrinkage
from shrinkcube.lifedata.advice import Advice
from shrinkcube.lifedata.best import Posed
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.known_shape import powered
from shrinkcube.lifedata.problems import PRIOR_STRENGTHS, WEIGHTS, Candidate, Ladder, Problem
from shrinkcube.lifedata.result import Fit
from shrinkcube.lifedata.sample import Sample
from shrinkcube.models.catalog import Catalog
from shrinkcube.models.laws import Array
from shrinkcube.models.solver.life_tests import Power
from shrinkcube.models.spec import Study, estimator

_LARGEST_LOG = 200.0


@dataclass(frozen=True)
class _PoweredGuess(Guess):
    """A guess whose positions are those of the exponential mean."""

    shape: float = 1.0

    def position(self, truth: float) -> float:
        return self.shape * math.log(truth / self.value)

    def truth(self, position: float) -> float:
        return self.value * math.exp(position / self.shape)


@dataclass(frozen=True)
class _InGuesses(Candidate):
    """A candidate whose data and estimate are in units of the guess, so that no power of them overflows."""

    unit: float = 1.0

    def value(self, tuning: dict[str, float]) -> float | None:
        found = super().value(tuning)
        return None if found is None else found * self.unit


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


def advise(sample: Sample, shape: float, guess: Guess, at: float | None, fit: Fit) -> Advice:
    exponential, last = powered(sample, shape)
    if guess.quantity == "reliability":
        assert at is not None
        log_unit = math.log(at)
    else:
        log_unit = math.log(guess.value) - (math.lgamma(1 + 1 / shape) if guess.quantity == "mean" else 0)
    log_factor = shape * (math.log(last) - log_unit)
    if abs(log_factor) > _LARGEST_LOG:
        why = f"The shrinkage estimates, because with shape {shape:g} the data are too far from the guess or --at."
        return replace(shrinkage.classical(fit, guess.quantity, shrinkage.NO_RISK), withheld=[why])
    exponential = replace(exponential, times=exponential.times * np.exp(log_factor))
    if guess.quantity == "reliability":
        return shrinkage.advise(exponential, "exponential", guess, 1.0, fit, guess.quantity)
    believed = _PoweredGuess(**vars(guess), shape=shape)
    return shrinkage.advise(exponential, "exponential", believed, at, fit, guess.quantity, _scale_problem)


def _scale_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    assert isinstance(guess, _PoweredGuess)
    study, r = _study(guess.shape), sample.failures
    data = {"r": r, "s": sample.total_time, "guess": 1.0}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "truth_ratio": guess.rate_ratio(position)}

    def offer(name: str, label: str, **tuning: Ladder) -> Candidate:
        return _InGuesses(
            name, label, study, f"scale_{name}", data, levels, tuning, bool(tuning), guess.value
        )

    candidates = [
        offer("mle", "maximum likelihood"),
        offer("mmse", "least-error"),
        offer("thompson", "Thompson", k=WEIGHTS),
        offer("bayes", "Bayes", c=PRIOR_STRENGTHS),
    ]
    reach = 0.999 * math.log(study.factors["truth_ratio"].high)
    posed = Posed(Power(r, 1 / guess.shape), sample.total_time)
    return Problem(guess.quantity, guess, candidates, r, (-reach, reach), posed=posed)
