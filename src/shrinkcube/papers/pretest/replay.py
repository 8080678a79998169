"""The paper's own formulas, with θ = 1 and no guarantee time. `ratio` is θ0/θ.

Nothing here gives a correct value: those come from the cubes. The theorems are checked by setting these
formulas against the cubes.
"""

import math
from typing import Any

import numpy as np
from scipy.special import fdtri


def shrinkage(ratio: Any, df: Any) -> tuple[Any, Any]:
    """The estimator of one model is a·(its unbiased estimate) + b: a = KC and b = (1 − K)θ0."""
    c = df / (df + 1)
    k = np.clip((ratio - 1) * (ratio - c) / ((ratio - c) ** 2 + c**2 / df), 0, 1)
    return k * c, (1 - k) * ratio


def one_model(ratio: Any, df: Any) -> tuple[Any, Any]:
    """Bias and MSE with no test: (2.2) and (2.3) for df = r; (2.5) and (2.6) for df = r − 1."""
    a, b = shrinkage(ratio, df)
    return a + b - 1, a**2 / df + (a + b - 1) ** 2


def after_test(ratio: Any, r: Any, critical: Any) -> tuple[Any, Any]:
    """Bias (3.5) and MSE (3.6) when the test rejects above this critical value."""
    (a1, b1), (a2, b2) = shrinkage(ratio, r), shrinkage(ratio, r - 1)
    u = 1 / (1 + critical / (r - 1))
    level = u ** (r - 1)
    mean = (1 - level) * (a1 + b1) + level * (a2 * u + b2)
    square = (1 - level) * (a1**2 / r + (a1 + b1) ** 2) + level * (
        (a2 * u) ** 2 / (r - 1) + (a2 * u + b2) ** 2
    )
    return mean - 1, square - 2 * mean + 1


def swapped_critical(r: float, alpha: float) -> float:
    """F(α; 2r − 2, 2), where the test needs F(α; 2, 2r − 2)."""
    return math.inf if alpha == 0 else float(fdtri(2 * r - 2, 2, 1 - alpha))


def least_bias_critical(ratio: Any, r: Any) -> Any:
    """The critical value of Theorem 4.1."""
    (a1, b1), (a2, b2) = shrinkage(ratio, r), shrinkage(ratio, r - 1)
    return r * a2 / (a1 + b1 - b2) - (r - 1)
