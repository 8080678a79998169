"""The Weibull shape, shrunk toward a guessed interval (Singh and others, 2002).

From the first m of n failures comes a statistic t, and shape × t is taken to be χ²(h). With shape 1 the
guessed interval is (delta1, delta2); with data, those are the guessed shapes themselves.
"""

import numpy as np
from scipy.special import poch

from shrinkcube.laws.base import Array
from shrinkcube.laws.standard import Gamma
from shrinkcube.laws.weibull_constants import constants
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.study import Study, Undefined

STUDY = Study(
    "weibull_shape",
    title="Weibull shape with a guessed interval, under the chi-square approximation",
    citation=(
        "Singh, Saxena, Khoshnevisan, Singh and Smarandache (2002). Estimation of Weibull shape parameter by "
        "shrinkage towards an interval under failure censored sampling. In Randomness and Optimal Estimation "
        "in Data Sampling, American Research Press, 5-25."
    ),
    factors=[
        Factor("n", 20, "[2, 1000]", "units on test", integer=True),
        Factor("m", "6(2)12", "[2, 1000]", "failures observed", integer=True),
        Factor("p", [-2, -1, 1, 2], "[-100, 100]", "power that sets the weight w(p) of the data"),
        Factor("q", "0.25(0.25)0.75", "(0, 1e6]", "multiplier of the interval's midpoint"),
        Factor(
            "delta1",
            [0.1, 0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.5, 1.6, 2, 2.5, 3.5, 3.8],
            "(0, 1e6]",
            "lower guess ÷ true shape",
        ),
        Factor(
            "delta2",
            [0.2, 0.3, 0.6, 0.9, 1.2, 1.5, 1.6, 1.8, 2, 2.4, 3, 3.5, 4.2],
            "(0, 1e6]",
            "upper guess ÷ true shape",
        ),
    ],
    law={"t": lambda h: Gamma(h / 2, 2)},
    truth=lambda: 1.0,
    baseline="mmse",
    guess_axis=("delta1", "delta2"),
    undefined=[
        Undefined("more failures than units (m > n)", lambda n, m: m > n),
        Undefined("too few failures: h ≤ 4", lambda h: h <= 4, spares=("h", "unbiasing_constant")),
        Undefined("the interval is reversed (delta1 > delta2)", lambda delta1, delta2: delta1 > delta2),
        Undefined("p ≤ −h/4, where w(p) does not exist", lambda p, h: p <= -h / 4),
        Undefined("w(p) is outside (0, 1]", lambda w: (w <= 0) | (w > 1)),
    ],
)


@STUDY.derived
def h(n: float, m: float) -> Array:
    """Degrees of freedom of the chi-square law."""
    if np.ndim(n) == np.ndim(m) == 0:
        return np.asarray(constants(int(n), int(m)).h)[()]
    return np.vectorize(lambda n, m: constants(int(n), int(m)).h, otypes=[float])(n, m)


@STUDY.derived
def w(h: Array, p: Array) -> Array:
    """The weight of the data, ((h - 2)/2)^p Γ(h/2 + p)/Γ(h/2 + 2p)."""
    # Two halves, so that neither the power nor the rising factorial overflows.
    half = ((h - 2) / 2) ** (p / 2)
    return half / poch(h / 2 + p, p / 2) * (half / poch(h / 2 + 1.5 * p, p / 2))


@STUDY.derived
def guess(delta1: Array, delta2: Array) -> Array:
    """The midpoint of the guessed interval."""
    return (delta1 + delta2) / 2


@estimator(STUDY)
def unbiased(t: Array, h: Array) -> Array:
    """The unbiased multiple of 1/t."""
    return (h - 2) / t


@estimator(STUDY)
def mmse(t: Array, h: Array) -> Array:
    """The multiple of 1/t with least mean squared error."""
    return (h - 4) / t


@estimator(STUDY)
def shrunken(unbiased: Array, w: Array, q: Array, delta1: Array, delta2: Array) -> Array:
    """A mixture of the unbiased estimate and q × the interval's midpoint (2.5)."""
    return w * unbiased + (1 - w) * q * (delta1 + delta2) / 2


@estimator(STUDY, jumps=lambda h, delta1, delta2: [(h - 2) / delta1, (h - 2) / delta2])
def clipped(unbiased: Array, shrunken: Array, delta1: Array, delta2: Array) -> Array:
    """shrunken while the unbiased estimate is inside the interval, else the nearer end (4.1)."""
    return np.where(unbiased < delta1, delta1, np.where(unbiased > delta2, delta2, shrunken))


@STUDY.derived
def departure_estimate(t: Array, h: Array, delta1: Array, delta2: Array) -> Array:
    """The unbiased estimate of Δ, the interval's midpoint ÷ the true shape (2.12)."""
    return t * (delta1 + delta2) / (2 * h)


@STUDY.derived
def suggested_q(departure_estimate: Array) -> Array:
    """The q that would cancel the estimated departure (2.13)."""
    return 1 / departure_estimate


@unbiased.closed_form
def _unbiased_risk(h: Array) -> tuple[Array, Array]:
    return np.zeros_like(h), 2 / (h - 4)


@mmse.closed_form
def _mmse_risk(h: Array) -> tuple[Array, Array]:
    return -2 / (h - 2), 2 / (h - 2)


@shrunken.closed_form
def _shrunken_risk(h: Array, w: Array, q: Array, delta1: Array, delta2: Array) -> tuple[Array, Array]:
    bias = (q * (delta1 + delta2) / 2 - 1) * (1 - w)
    return bias, bias**2 + 2 * w**2 / (h - 4)


unbiased.measure(h)
shrunken.measure(w)


@unbiased.measure
def unbiasing_constant(n: float, m: float) -> float:
    """K, which makes the sum of absolute deviations ÷ (n K) unbiased for 1/shape."""
    return constants(int(n), int(m)).unbiasing


# The ranges of dominance: values of Δ, the midpoint ÷ the true shape, in which shrunken beats mmse. Each is
# (1 ± a half-width)/q. Where w(p) is so near 1 that shrunken never has the smaller MSE, the range is NaN.


def _mse_half_width(h: Array, w: Array) -> Array:
    return np.sqrt(2 * (1 / (h - 2) - w**2 / (h - 4))) / (1 - w)


def _bias_half_width(h: Array, w: Array) -> Array:
    return 2 / ((h - 2) * (1 - w))


@shrunken.measure
def mse_range_low(h: Array, w: Array, q: Array) -> Array:
    """Least Δ with a smaller MSE than mmse (3.1); NaN where there is none."""
    return (1 - _mse_half_width(h, w)) / q


@shrunken.measure
def mse_range_high(h: Array, w: Array, q: Array) -> Array:
    """Greatest Δ with a smaller MSE than mmse (3.1); NaN where there is none."""
    return (1 + _mse_half_width(h, w)) / q


@shrunken.measure
def bias_range_low(h: Array, w: Array, q: Array) -> Array:
    """Least Δ with a smaller absolute bias than mmse (3.2)."""
    return (1 - _bias_half_width(h, w)) / q


@shrunken.measure
def bias_range_high(h: Array, w: Array, q: Array) -> Array:
    """Greatest Δ with a smaller absolute bias than mmse (3.2)."""
    return (1 + _bias_half_width(h, w)) / q


@shrunken.measure
def best_range_low(h: Array, w: Array, q: Array) -> Array:
    """Least Δ with both a smaller MSE and a smaller absolute bias; NaN where there is none."""
    return np.maximum(mse_range_low(h, w, q), bias_range_low(h, w, q))


@shrunken.measure
def best_range_high(h: Array, w: Array, q: Array) -> Array:
    """Greatest Δ with both a smaller MSE and a smaller absolute bias; NaN where there is none."""
    return np.minimum(mse_range_high(h, w, q), bias_range_high(h, w, q))


VIEW = DefaultView(
    "guessed midpoint ÷ true shape",
    at={"n": 20, "m": 8, "p": 1, "q": 0.75},
    curves={"q": (0.25, 0.5, 0.75)},
    rows="m",
    span=(0.2, 8),
    log=True,
    ends={"delta1": 0.8, "delta2": 1.2},
    proposed=("shrunken", "clipped"),
)
