"""The user's guess of the truth, and how wrong it may be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.arguments import number, positive
from shrinkcube.optimal.life_tests import FARTHEST_RATIO
from shrinkcube.optimal.rules import checked_min_gain

DEFAULT_WITHIN = 2.0
MAX_WITHIN = 1e6


@dataclass(frozen=True)
class Guess:
    quantity: str
    """mean, rate, reliability, shape or scale."""
    low: float
    high: float
    """The upper end of a guessed shape. For any other quantity it equals `low`."""
    within: float
    within_assumed: bool
    min_gain: float | None = None
    """The least gain that the safe estimate must keep, if the user named one."""
    shape: float = 1.0
    """The Weibull shape, if it is known. Positions are those of the mean of the lives raised to this power."""

    @property
    def has_range(self) -> bool:
        """Whether the user gave a range of truths, with `within` or with an interval."""
        return not self.within_assumed or self.low < self.high

    @property
    def value(self) -> float:
        return (self.low + self.high) / 2

    @property
    def truth_range(self) -> tuple[float, float]:
        """The least and greatest truth that `within` allows."""
        most = self.high * self.within
        if self.quantity == "reliability":
            most = min(most, self.value ** (1 / FARTHEST_RATIO))
        return self.low / self.within, most

    def position(self, truth: float) -> float:
        """A truth's place on an increasing scale: 0 at the guess, with a standard error near 1/sqrt(failures)."""
        if self.quantity == "reliability":
            return -math.log(math.log(truth) / math.log(self.value))
        return self.shape * math.log(truth / self.value)

    def truth(self, position: float) -> float:
        if self.quantity == "reliability":
            return self.value ** math.exp(-position)
        return self.value * math.exp(position / self.shape)

    def rate(self, at: float | None) -> float:
        """The guessed exponential failure rate."""
        if self.quantity == "reliability":
            assert at is not None
            return -math.log(self.value) / at
        return self.value if self.quantity == "rate" else 1 / self.value

    @property
    def sign(self) -> int:
        """1 if life grows with the position, and -1 if it falls."""
        return -1 if self.quantity == "rate" else 1

    def rate_ratio(self, position: float) -> float:
        """True ÷ guessed exponential failure rate."""
        return math.exp(-self.sign * position)


def checked_guess(
    mean: float | None,
    rate: float | None,
    reliability: float | None,
    shape: Sequence[float] | None,
    at: float | None,
    within: float | None,
    min_gain: float | None = None,
    scale: float | None = None,
) -> Guess | None:
    offered = {"mean": mean, "rate": rate, "reliability": reliability, "shape": shape, "scale": scale}
    given = [name for name, value in offered.items() if value is not None]
    if len(given) > 1:
        raise UsageError(f"give one guess, not {' and '.join(f'--guess-{name}' for name in given)}.")
    if not given:
        if within is not None:
            raise UsageError("--within says how wrong a guess may be. Give one, such as --guess-mean 1000.")
        if min_gain is not None:
            raise UsageError(
                "--min-gain says what a wrong guess may cost. Give one, such as --guess-mean 1000."
            )
        return None

    min_gain = None if min_gain is None else checked_min_gain(min_gain, "--min-gain")
    quantity = given[0]
    flag = f"--guess-{quantity}"
    if shape is not None:
        if isinstance(shape, str) or not hasattr(shape, "__len__") or len(shape) != 2:
            raise UsageError(f"{flag} takes two numbers, LOW and HIGH, not {shape!r}.")
        low, high = (number(end, flag, 1e-3, 1e6, "two shapes from 0.001 to 1e6") for end in shape)
        if low > high:
            raise UsageError(f"{flag} takes the lower shape first: {flag} {high:g} {low:g}.")
    elif reliability is not None:
        meaning = "a chance between 0 and 1 (from 1e-9 to 1 - 1e-9), such as 0.95"
        low = high = number(reliability, flag, 1e-9, 1 - 1e-9, meaning)
        if at is None:
            raise UsageError(f"{flag} needs --at TIME, the time to which a unit must survive.")
    else:
        low = high = positive(offered[quantity], flag)
    if within is None:
        return Guess(quantity, low, high, _assumed_within(quantity, low, high), True, min_gain)
    meaning = "a factor from 1 to 1e6 (1.2 allows the truth to be 1.2 times above or below the guess)"
    return Guess(quantity, low, high, number(within, "--within", 1, MAX_WITHIN, meaning), False, min_gain)


def _assumed_within(quantity: str, low: float, high: float) -> float:
    if low < high:  # an interval already says how wrong the guess may be
        return 1.0
    if quantity == "reliability":  # half of 0.99 is no guess at all; allow twice the failure rate
        return min(1 + float(f"{1 / low - 1:.2g}"), DEFAULT_WITHIN)
    return DEFAULT_WITHIN
