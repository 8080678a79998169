"""The exponential mean life after a preliminary test for a guarantee time.

The test ends at the r-th failure. With mean life 1, w = n × the first failure time is location + Exp(1), and
v, the rest of the total time on test, is Gamma(r - 1). An F test picks the one- or two-parameter model.
"""

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study

STUDY = Study(
    "pretest",
    title="Mean life after a preliminary test for a guarantee time",
    citation="Journal of the Indian Society of Agricultural Statistics; title, authors and year unknown.",
    factors=[
        Factor("r", [4, 10], "[2, 100000]", "failures observed", integer=True),
        Factor("alpha", [0, 0.01, 0.05, 0.25, 1], "[0, 1]", "level of the preliminary test"),
        Factor("guess_ratio", [0.5, 0.7, 1.1, 1.3, 1.5], "[0, 1e9]", "guessed ÷ true mean life"),
        Factor("location", 0, "[0, 1e9]", "units × guarantee time ÷ mean life"),
        Factor("weight", "0.25(0.25)0.75", "[0, 1]", "fixed weight of the two-parameter model"),
    ],
    law={"v": lambda r: Gamma(r - 1), "w": lambda location: Gamma(1, shift=location)},
    truth=lambda: 1.0,
    baseline="mle",
    guess_axis="guess_ratio",
)


@STUDY.derived
def guess(guess_ratio: Array) -> Array:
    """The guessed mean life."""
    return guess_ratio


@STUDY.derived
def critical(r: Array, alpha: Array) -> Array:
    """The upper alpha point of F(2, 2r - 2), divided by r - 1."""
    return np.expm1(-np.log(alpha) / (r - 1))


@STUDY.derived
def rejected(w: Array, v: Array, critical: Array) -> np.ndarray:
    """Whether the test finds a guarantee time."""
    return w >= critical * v


@STUDY.derived
def df(rejected: Array, r: Array) -> Array:
    """The failures that inform the chosen model's mean."""
    return r - rejected


@estimator(STUDY)
def mle(w: Array, v: Array, r: Array) -> Array:
    """Total time on test ÷ failures: maximum likelihood without a guarantee time."""
    return (w + v) / r


@estimator(STUDY)
def location_free(v: Array, r: Array) -> Array:
    """The unbiased estimate whatever the guarantee time."""
    return v / (r - 1)


@STUDY.derived
def chosen(rejected: Array, mle: Array, location_free: Array) -> Array:
    """The estimate of the model that the test picks."""
    return np.where(rejected, location_free, mle)


def _toward_guess(estimate: Array, guess: Array, ratio: Array, mean: Array, variance: Array) -> Array:
    """Mix with the weight of least MSE, were guess ÷ truth `ratio` and these the estimate's moments."""
    gap = ratio - mean
    # The guess's weight is 1 - K, written out: a wild guess would magnify the rounding of that difference.
    data, prior, total = (ratio - 1) * gap, (1 - mean) * gap + variance, gap * gap + variance
    return np.where(data > 0, (data * estimate + prior * guess) / total, guess)


@estimator(
    STUDY, jumps={"v": lambda location, critical: location / critical, "w": lambda v, critical: critical * v}
)
def mmse(chosen: Array, df: Array) -> Array:
    """The chosen model's estimate, scaled to least mean squared error."""
    return chosen * (df / (df + 1))


@estimator(STUDY, oracle=True)
def oracle(mmse: Array, df: Array, guess: Array, guess_ratio: Array) -> Array:
    """mmse shrunk toward the guess with the best weight for the true error of the guess."""
    scale = df / (df + 1)
    return _toward_guess(mmse, guess, guess_ratio, scale, scale**2 / df)


def _plugin_kinks_in_v(r: Array, guess: Array, location: Array, critical: Array) -> list[Array]:
    totals = [r * guess, (r + 1) * guess]
    return [
        (r - 1) * guess,
        r * guess,
        *(x - location for x in totals),
        *(x / (1 + critical) for x in totals),
    ]


@estimator(
    STUDY, jumps={"v": _plugin_kinks_in_v, "w": lambda v, r, guess: [r * guess - v, (r + 1) * guess - v]}
)
def plugin(mmse: Array, chosen: Array, df: Array, guess: Array) -> Array:
    """The oracle with the error of the guess estimated from the data."""
    scale = df / (df + 1)
    return _toward_guess(mmse, guess, guess / chosen, scale, scale**2 / df)


@estimator(STUDY, oracle=True)
def mixed(
    mle: Array, location_free: Array, r: Array, weight: Array, guess: Array, guess_ratio: Array
) -> Array:
    """Case III: a fixed mixture of the two models, scaled and shrunk with the true error of the guess."""
    spread = weight**2 / (r - 1) + (1 - weight) ** 2 / r
    scale = 1 / (1 + spread)
    estimate = scale * (weight * location_free + (1 - weight) * mle)
    return _toward_guess(estimate, guess, guess_ratio, scale, scale**2 * spread)


@mle.closed_form
def _mle_risk(r: Array, location: Array) -> tuple[Array, Array]:
    return location / r, (location / r) ** 2 + 1 / r


@location_free.closed_form
def _location_free_risk(r: Array) -> tuple[Array, Array]:
    return np.zeros_like(r), 1 / (r - 1)


VIEW = DefaultView(
    "guessed ÷ true mean life",
    at={"r": 4, "alpha": 0.25, "location": 0},
    curves={"r": (4, 10), "weight": (0.25, 0.75)},
    rows="r",
    span=(0.25, 4),
    points=29,
    log=True,
    together=("oracle", "plugin"),
    marked_guess=1.1,
    proposed=("plugin",),
)
