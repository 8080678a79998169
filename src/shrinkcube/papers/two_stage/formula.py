"""The paper's own formula for the efficiency, (3.24), as far as our copy is legible, and repairs of it.

Nothing here gives a correct value: those come from the cubes. With every repair, the formula equals them.
"""

import itertools
import math
from collections.abc import Collection

import numpy as np
from scipy.special import factorial

from shrinkcube.audit.printed import CellLevels

REPAIRS = {
    "guess": "The exponent has (1 − k)λ for (1 − k); our copy may have lost the λ",
    "factorial": "The sums (3.19)–(3.23) divide by r!, not by Γ(r)",
    "lower_end": "The region includes its lower end, which G(b) − G(a) leaves out",
    "scale": "The terms are scaled as in (3.15) and (3.17)",
    "factor": "The denominator's third term loses its factor 2",
    "weights": "The two stages are pooled with the weights n₁/n and n₂/n",
}
EVERY_READING = [
    chosen for count in range(len(REPAIRS) + 1) for chosen in itertools.combinations(REPAIRS, count)
]

_COUNTS = np.arange(60)  # the paper's stages expect at most 2 failures


def efficiency(at: CellLevels, repairs: Collection[str] = ()) -> float:
    """(3.24) in region R2. The print mixes up q1 and q2 in places, so `at` has one q for both stages."""
    q, t, k, ratio = at["q"], at["t_theta"], at["k"], at["guess_ratio"]
    masses = math.exp(-q) * q**_COUNTS / factorial(_COUNTS) * (1 if "factorial" in repairs else _COUNTS)
    first = at["n1"] / (at["n1"] + at["n2"])
    w1, w2 = (first, 1 - first) if "weights" in repairs else (1, 1)
    reach = math.sqrt(ratio * q)
    low, high = round(max(ratio * q - reach, 0), 12), round(ratio * q + reach, 12)
    inside = (low <= _COUNTS if "lower_end" in repairs else low < _COUNTS) & (high >= _COUNTS)

    def g(power: float, counted: np.ndarray | bool = True) -> float:
        """The paper's G*: the part of E[exp(−power·tθ̂)] that comes from these counts."""
        return float((masses * np.exp(-power * t * _COUNTS / q) * counted).sum())

    pull = (1 - k) * (ratio if "guess" in repairs else 1)
    if "scale" in repairs:
        stopped = math.exp(-2 * t * (pull - 1)), math.exp(-t * (pull - 1))
        pooled = math.exp(2 * t), math.exp(t)
    else:
        stopped, pooled = (math.exp(-2 * t * pull),) * 2, (1, math.exp(-t))
    square, cross = pooled[0] * g(2 * w2), 2 * pooled[1] * g(w2)
    return (square * g(2 * w1) - cross * g(w1) + 1) / (
        stopped[0] * g(2 * k, inside)
        - 2 * stopped[1] * g(k, inside)
        + (1 if "factor" in repairs else 2) * square * g(2 * w1, ~inside)
        - cross * g(w1, ~inside)
        + 1
    )
