"""A simulated table is judged against the spread of its own experiment, repeated many times."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shrinkcube.audit.printed import Printed
from shrinkcube.audit.verdicts import Rule, within_spread

# The seed is not the run's: a verdict on the print should not change with a user's config.
SEED = 2011
REPEATS = 1000

Spread = tuple[float, float]


def central_99(repeats: np.ndarray, digits: int = 4) -> Spread:
    """The range of the central 99 % of repeats, to a few digits, which hides last-bit differences of machines."""
    ordered = np.sort(repeats)
    tail = len(ordered) // 200
    return float(f"{ordered[tail]:.{digits}g}"), float(f"{ordered[-1 - tail]:.{digits}g}")


def row_is_typical(row: Sequence[Printed], repeats: np.ndarray) -> bool:
    """Whether the row, taken together, is no farther from the centre of its reruns than 99 % of them are.

    `repeats` is by number and repeat. The distance is Mahalanobis's, between logarithms for numbers that are
    not negative. Each rerun is blurred by up to a printed unit, so that rounding alone rejects no row.
    """
    units = np.array([[number.unit] for number in row])
    blur = np.random.default_rng(SEED).uniform(-1, 1, repeats.shape)
    logs = np.column_stack([[number.value for number in row], repeats + units * blur])
    positive = (logs[:, 0] >= 0) & (repeats >= 0).all(axis=1)
    logs[positive] = np.log(np.maximum(logs, units / 2)[positive])
    centred = logs - logs[:, 1:].mean(axis=1, keepdims=True)
    distances = (centred * (np.linalg.pinv(np.atleast_2d(np.cov(centred[:, 1:]))) @ centred)).sum(axis=0)
    return bool(distances[0] <= np.quantile(distances[1:], 0.99))


@dataclass(frozen=True)
class RerunCheck:
    """How a printed number sits among the reruns of an experiment: alone, and with the rest of its row."""

    spread: Spread
    inside: bool
    typical_row: bool
    digits: int = 4

    @property
    def holds(self) -> bool:
        return self.inside and self.typical_row

    @property
    def words(self) -> str:
        ends = f"the central 99 % of reruns, {self.spread[0]:.{self.digits}g} to {self.spread[1]:.{self.digits}g}"
        if not self.inside:
            return f"Outside {ends}."
        row = "fits too" if self.typical_row else "does not fit"
        return f"Inside {ends}, to its last digit. Its row as a whole {row}."


def fit_row(row: Sequence[Printed], repeats: np.ndarray, digits: int = 4) -> list[RerunCheck]:
    """The fit of each number of a row whose numbers come from the same samples."""
    typical = row_is_typical(row, repeats)
    spreads = [central_99(reruns, digits) for reruns in repeats]
    return [
        RerunCheck(ends, within_spread(number, ends), typical, digits)
        for number, ends in zip(row, spreads, strict=True)
    ]


def simulated_rules(fit: RerunCheck, proof: str) -> list[Rule]:
    """The rules for any simulated number. `proof` says why no sample can give it, or is empty."""
    return [(bool(proof), "impossible", proof), (fit.holds, "consistent", fit.words)]
