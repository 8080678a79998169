"""A Bayes rule, known at some values of the statistic, as a function of every value."""

import math

import numpy as np
from scipy.optimize import brentq

from shrinkcube.laws.base import Array, Continuous
from shrinkcube.optimal.family import Family, Function

_WIDEST_SHIFT = 10.0


def extended_rule(
    family: Family, positions: Array, values: Array, estimates: Array, trusted: tuple[float, float]
) -> Function:
    """Interpolate the `estimates` of a prior on `positions`, and go on past those that are `trusted`.

    Near an artificial end of its prior a Bayes rule flattens, and is of no use for truths past that end. So beyond
    the likeliest data of each finite `trusted` position, the baseline takes over, shifted to meet the rule there.
    """
    from scipy.interpolate import PPoly, make_interp_spline  # slow to import, and of no use without a guess

    law = family.law(positions[0])
    if isinstance(law, Continuous):
        u = law.coordinate(values)
        # Minus the logarithm of a chance is a hazard, which spans many powers of ten.
        hazards = family.relative and estimates.max() < 0
        spline = PPoly.from_spline(make_interp_spline(u, np.log(-estimates) if hazards else estimates, k=5))

        def inside(s: Array) -> Array:
            found = spline(np.clip(law.coordinate(s), u[0], u[-1]))
            return -np.exp(found) if hazards else found

        def outside(s: Array, shift: float) -> Array:
            return family.baseline(law.value(law.coordinate(s) + shift))

    else:

        def inside(s: Array) -> Array:
            return np.interp(s, values, estimates)

        def outside(s: Array, shift: float) -> Array:
            return family.baseline(s)

    def shift_at(edge: Array) -> float:
        def mismatch(shift: float) -> float:
            return float(np.arctan(outside(edge, shift) - inside(edge)))

        meets = mismatch(-_WIDEST_SHIFT) * mismatch(_WIDEST_SHIFT) < 0
        return brentq(mismatch, -_WIDEST_SHIFT, _WIDEST_SHIFT, xtol=1e-14) if meets else 0.0

    direction = np.sign(family.likeliest(positions[-1]) - family.likeliest(positions[0]))
    edges = {side: family.likeliest(x) for side, x in zip((-1, 1), trusted, strict=True) if math.isfinite(x)}
    tails = [(side * direction, edge, shift_at(np.array(edge))) for side, edge in edges.items()]

    def estimate(s: Array) -> Array:
        s = np.asarray(s)
        found = np.array(inside(s))
        for side, edge, shift in tails:
            past = side * (s - edge) > 0
            found[past] = outside(s[past], shift)
        return found

    return estimate
