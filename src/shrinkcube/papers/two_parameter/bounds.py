"""Bounds that a printed ratio of MSEs obeys in every set of samples.

With a right guess, let d be the MVUE's error in a sample, and v its estimated variance. Two bounds also use
the row's printed mean: the mean of d² is at least the square of that mean's error.
"""

from functools import cache

import numpy as np

from shrinkcube.audit.printed import Printed
from shrinkcube.catalog import builtin
from shrinkcube.papers.two_parameter.experiment import RELIABILITY, STUDY, UNITS

_FROM_THE_MEAN = (
    "that the row's printed mean is from the same samples, and that v is the MVUE's variance at some τ"
)


@cache
def largest_variance(r: float) -> float:
    """The greatest value that v can take: the MVUE's variance, at the worst τ."""
    tau = np.linspace(0, 5, 5001)  # the peak is near 1
    return float(builtin().study(STUDY).evaluate("variance", x1=0.0, s=r - 1, n=UNITS, r=r, tau=tau).max())


def _bound(ratio: Printed, mean: Printed) -> tuple[float, float, str, str]:
    """The least and greatest possible ratio, their proof, and what it assumes besides a right guess."""
    k, variance = ratio.at.get("k", 0), largest_variance(ratio.at["r"])
    error = max(abs(mean.value - RELIABILITY) - mean.unit, 0)
    if ratio.quantity == "lemmer":
        return k**2, k**2, f"Lemmer's error is k times the MVUE's, so the ratio is k² = {k**2:g}", ""
    if ratio.quantity == "mehta_srinivasan":
        least = (1 - k) ** 2
        proof = f"the error is between 1 − k and 1 times the MVUE's, so the ratio is from {least:g} to 1"
        return least, 1, proof, "that the exponent has the square which the print lacks"
    if ratio.quantity == "thompson":
        # The squared error is at least u³/(u + V)², with u = d² and V the largest v. That is convex in u.
        least = (error**2 / (error**2 + variance)) ** 2
        proof = (
            f"the MVUE's mean is off by at least {error:.4f} and v is at most {variance:.4f}, so by Jensen's "
            f"inequality the ratio is from {least:.2g} to 1"
        )
        return least, 1, proof, _FROM_THE_MEAN
    mvue = np.linspace(0, 1, 1001)
    pandey = builtin().study(STUDY).evaluate("pandey", mvue=mvue, variance=variance, guess=RELIABILITY, k=k)
    shift = float((mvue - pandey).max())
    most = (1 + shift / error) ** 2 if error else np.inf
    proof = (
        f"Pandey's estimate is within {shift:.2g} of the MVUE, whose mean is off by at least {error:.4f}, so "
        f"by Minkowski's inequality the ratio is at most {most:.3g}"
    )
    return 0, most, proof, f"our reading of Pandey's garbled formula, {_FROM_THE_MEAN}"


def broken_bound(ratio: Printed, mean: Printed) -> str:
    """The proof that no sample can give this ratio, in a row with this mean of the MVUE; or an empty string."""
    least, most, proof, assumption = _bound(ratio, mean)
    if ratio.agrees(min(max(ratio.value, least), most)):
        return ""
    further = f" It also assumes {assumption}." if assumption else ""
    return (
        f"No sample can give this: {proof}. This assumes R₀ = R, as the table states, and our naming of its "
        f"columns.{further}"
    )
