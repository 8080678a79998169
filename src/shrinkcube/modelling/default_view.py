"""What a study's figures and the explorer show by default. A built-in study's file gives its own, as `VIEW`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class DefaultView:
    """What to show of a study. A factor or level that the run lacks gives way to the nearest that it has."""

    label: str = ""  # of the guess axis
    # The level at which to hold each factor.
    at: Mapping[str, Any] = field(default_factory=dict)
    # Factors that may get a curve for each of these levels.
    curves: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    rows: str = ""  # the factor up the side of the map
    # Where the grid has few guesses, built-in estimators are computed afresh at `points` over this span.
    span: tuple[float, float] | None = None
    points: int = 61
    log: bool = False
    # For a guessed interval: each end as a multiple of the midpoint.
    ends: Mapping[str, float] = field(default_factory=dict)
    # The study whose exact values approximate this one's, and the name of that approximation.
    approximation: tuple[str, str] | None = None
    # Estimators to draw on the same axes, and the guess at which to label their values.
    together: tuple[str, ...] = ()
    marked_guess: float = 1.0
    # The estimators that the paper proposes for use, whose ranges and gains the report's summary gives.
    proposed: tuple[str, ...] = ()
    # The estimator that traces the frontier of gain against least gain, and the studies to set against it.
    frontier: str = ""
    rivals: tuple[str, ...] = ()

    @property
    def other_studies(self) -> tuple[str, ...]:
        """The studies that its figures compute, beside its own."""
        return (*(self.approximation or ())[:1], *self.rivals)
