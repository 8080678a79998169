"""Checks of the single arguments of `estimate` and `plan`. An error names the flag."""

import os
from numbers import Real
from pathlib import Path

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.sample import LARGEST_TIME, SMALLEST_TIME

IMAGE_FORMATS = (".png", ".pdf", ".svg")


def number(value: object, flag: str, low: float, high: float, meaning: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise UsageError(f"{flag} must be {meaning}, not {value!r}.")
    return float(value)


def positive(value: object, flag: str) -> float:
    return number(value, flag, SMALLEST_TIME, LARGEST_TIME, "a positive number, from 1e-100 to 1e100")


def whole(value: object, flag: str, low: int, high: float) -> int:
    meaning = f"a whole number from {low} to {high:g}"
    if not number(value, flag, low, high, meaning).is_integer():
        raise UsageError(f"{flag} must be {meaning}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def checked_image(image: str | os.PathLike[str] | None, flag: str) -> Path | None:
    if image is None:
        return None
    if not isinstance(image, str | os.PathLike) or Path(image).suffix.lower() not in IMAGE_FORMATS:
        raise UsageError(
            f"{flag} takes the name of a {', '.join(IMAGE_FORMATS)} file to write, not {str(image)!r}."
        )
    return Path(image)
