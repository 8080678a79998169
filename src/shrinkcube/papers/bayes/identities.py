"""Identities that a row of either table obeys in every set of samples, whatever the Bayes estimator is.

A row is the four ratios of one prior, truth and r: over the MLE, and over Thompson's estimator at three k.
The MLE is Thompson's estimator at k = 1. The proofs assume only that the four come from the same samples.
"""

import itertools
import string
from collections.abc import Iterator, Sequence
from dataclasses import replace

from shrinkcube.audit.printed import Printed

# The third difference of a quadratic is zero.
_THIRD_DIFFERENCE = {1: 1, 0.75: -3, 0.5: 3, 0.25: -1}


def _k(number: Printed) -> float:
    return number.at.get("k", 1)


def _slack(number: Printed) -> float:
    """A unit in the last place. From 10 up, Table 1 has three significant digits and pads them with a 0."""
    return max(number.unit, 0.1) if number.value >= 10 and number.text.endswith("0") else number.unit


def _gap(terms: Sequence[tuple[float, Printed]]) -> float:
    """A weighted sum of printed numbers, or 0 if their rounding can account for it."""
    total = sum(weight * number.value for weight, number in terms)
    allowed = sum(abs(weight) * _slack(number) for weight, number in terms)
    return total if abs(total) > allowed * (1 + 1e-9) else 0.0


def broken_identity(row: Sequence[Printed]) -> str:
    """The proof that no sample can give this row, or an empty string."""
    if gap := _gap([(_THIRD_DIFFERENCE[_k(number)], number) for number in row]):
        return (
            "No sample can give this row: Thompson's MSE is quadratic in k, so ratios from the same samples "
            f"have RE(MLE) − 3 RE(0.75) + 3 RE(0.5) − RE(0.25) = 0, and the print has {gap:.2f}."
        )
    if row[0].at["truth_ratio"] == 1:
        for one, other in itertools.combinations(row, 2):
            if _gap([(_k(one) ** -2, one), (-(_k(other) ** -2), other)]):
                return (
                    "No sample can give this row: at a right guess Thompson's error is k times the MLE's, so "
                    f"ratios from the same samples are proportional to k², and {one.text} at k = "
                    f"{_k(one):g} and {other.text} at k = {_k(other):g} are not."
                )
    return ""


def _one_digit_changes(number: Printed) -> Iterator[Printed]:
    for place, old in enumerate(number.text):
        if old.isdigit():
            for digit in string.digits.replace(old, ""):
                yield replace(number, text=number.text[:place] + digit + number.text[place + 1 :])


def misprinted_digit(row: Sequence[Printed], expected: Sequence[float]) -> str:
    """A sentence that names the digit, if just one change of one digit restores a broken row.

    Two errors can mimic one. So a change is not named if it moves its number away from the `expected` value.
    """
    repairs = [
        (number, changed, value)
        for number, value in zip(row, expected, strict=True)
        for changed in _one_digit_changes(number)
        if not broken_identity([changed if other is number else other for other in row])
    ]
    if len(repairs) != 1:
        return ""
    [(number, changed, value)] = repairs
    if abs(changed.value - value) > abs(number.value - value):
        return ""
    return f"Just one change of one digit restores it: {number.text} seems a misprint for {changed.text}."
