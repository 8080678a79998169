"""The paper's formulas, evaluated with a choice of gamma functions.

The print is matched by two six-point Gauss rules, which are too short for the larger h: Γ(17.2) needs a
polynomial of degree 16, and the rule is exact to degree 11. Nothing here gives a correct value: those
come from the cubes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from shrinkcube.audit.printed import CellLevels

# The print's last digits need the constants to ten decimals. That leaves the least Laguerre weight,
# 0.0000008985, four significant digits, and its node dominates Γ at the larger h.
_LAGUERRE = np.round(np.polynomial.laguerre.laggauss(6), 10)
_LEGENDRE = np.round(np.polynomial.legendre.leggauss(6), 10)


def _six_point_gamma(a: float) -> float:
    nodes, weights = _LAGUERRE
    return float(weights @ nodes ** (a - 1))


def _six_point_incomplete(a: float, eta: float) -> float:
    nodes, weights = _LEGENDRE
    u = eta * (nodes + 1) / 2
    return float(eta / 2 * weights @ (np.exp(-u) * u ** (a - 1))) / _six_point_gamma(a)


@dataclass(frozen=True)
class Arithmetic:
    """A choice of gamma functions for the paper's formulas. `incomplete(a, eta)` is the paper's I(η, a)."""

    gamma: Callable[[float], float]
    incomplete: Callable[[float, float], float]

    def w(self, h: float, p: float) -> float:
        """The weight w(p) of equation (2.4)."""
        return ((h - 2) / 2) ** p * self.gamma(h / 2 + p) / self.gamma(h / 2 + 2 * p)

    def shrunken(self, h: float, at: CellLevels) -> dict[str, float]:
        """The quantities of Table 3.1 that these levels settle."""
        w = self.w(h, at["p"])
        values = {"w": w, "mmse_abs_bias": 2 / (h - 2)}
        if "q" in at:
            mse = math.sqrt(2 / (h - 2) - 2 * w**2 / (h - 4)) / (1 - w)  # (3.1)
            bias = 2 / ((h - 2) * (1 - w))  # (3.2)
            for name, reach in (("mse", mse), ("bias", bias), ("best", min(mse, bias))):
                values[f"{name}_range_low"] = (1 - reach) / at["q"]
                values[f"{name}_range_high"] = (1 + reach) / at["q"]
        if "delta1" in at:
            bias = (at["q"] * (at["delta1"] + at["delta2"]) / 2 - 1) * (1 - w)
            values["abs_bias"] = abs(bias)  # (2.7)
            values["efficiency_pct"] = 200 / (h - 2) / (bias**2 + 2 * w**2 / (h - 4))  # (3.5)
        return values

    def clipped(self, h: float, at: CellLevels) -> dict[str, float]:
        """The quantities of Table 5.1 that these levels settle, by (4.3) and (5.1)."""
        w = self.w(h, at["p"])
        if "delta1" not in at:
            return {"w": w}
        d1, d2 = at["delta1"], at["delta2"]
        i1, i2 = ([self.incomplete(h / 2 - j, (h / 2 - 1) / d) for j in range(3)] for d in (d1, d2))
        pull = at["q"] * (d1 + d2) / 2 * (1 - w)
        mse = (
            (d1 - 1) ** 2
            - d1 * (d1 - 2) * i1[0]
            + d2 * (d2 - 2) * i2[0]
            + w**2 * (h - 2) / (h - 4) * (i1[2] - i2[2])
            + pull * (pull - 2) * (i1[0] - i2[0])
            + 2 * w * (pull - 1) * (i1[1] - i2[1])
        )
        return {"w": w, "efficiency_pct": 200 / (h - 2) / mse}


SIX_POINT = Arithmetic(_six_point_gamma, _six_point_incomplete)
ACCURATE = Arithmetic(math.gamma, gammainc)
