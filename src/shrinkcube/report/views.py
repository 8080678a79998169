"""What to show of each built-in study. Any other study gets the plain `View()`, drawn from its cubes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class View:
    """What to show of a study. A factor or level that the run lacks gives way to the nearest that it has."""

    label: str = ""  # of the guess axis
    at: Mapping[str, Any] = field(default_factory=dict)
    curves: Mapping[str, tuple[Any, ...]] = field(
        default_factory=dict
    )  # factors that may get a curve a level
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


_WEIBULL: dict[str, Any] = {
    "label": "guessed midpoint ÷ true shape",
    "at": {"n": 20, "m": 8, "p": 1, "q": 0.75},
    "curves": {"q": (0.25, 0.5, 0.75)},
    "rows": "m",
    "span": (0.2, 8),
    "log": True,
    "ends": {"delta1": 0.8, "delta2": 1.2},
}

VIEWS = {
    "two_stage": View(
        "guessed ÷ true failure rate",
        at={"n1": 8, "n2": 6, "q1": 0.5, "q2": 0.5, "t_theta": 1.5, "k": 0.2},
        curves={"k": (0.1, 0.5, 0.9)},
        rows="t_theta",
        span=(0.1, 10),
        points=201,
        proposed=("shrunken",),
    ),
    "pretest": View(
        "guessed ÷ true mean life",
        at={"r": 4, "alpha": 0.25, "location": 0},
        curves={"r": (4, 10), "weight": (0.25, 0.75)},
        rows="r",
        span=(0.25, 4),
        points=29,
        log=True,
        together=("oracle", "plugin"),
        marked_guess=1.1,
        proposed=("plugin",),
    ),
    "two_parameter": View(
        "guessed ÷ true reliability",
        at={"n": 30, "r": 10, "tau": 5 / 7, "k": 0.5, "b": 20},
        curves={"r": (10, 20, 30)},
        rows="r",
        span=(0.5, 1.5),
        points=21,
        proposed=("thompson", "lemmer", "pandey", "mehta_srinivasan"),
    ),
    "bayes_rate": View(
        "true ÷ guessed failure rate",
        at={"r": 6, "k": 0.5, "c": 3},
        curves={"k": (0.25, 0.5, 0.75), "c": (1.5, 3, 6)},
        rows="r",
        span=(0.2, 8),
        log=True,
        proposed=("bayes",),
    ),
    "bayes_reliability": View(
        "true ÷ guessed reliability",
        at={"r": 4, "guess": 0.18, "k": 0.5, "beta0": 6},
        curves={"k": (0.25, 0.5, 0.75), "beta0": (3, 6, 12)},
        rows="r",
        span=(0.25, 4),
        points=41,
        log=True,
        proposed=("bayes",),
    ),
    "weibull_shape": View(**_WEIBULL, proposed=("shrunken", "clipped")),
    "weibull_sampled": View(
        **_WEIBULL, points=31, approximation=("weibull_shape", "chi-square approximation")
    ),
    "time_censored": View(
        "guessed ÷ true mean life",
        at={"n": 10, "r": 10, "stop": 1, "k": 0.5, "c": 3},
        curves={"k": (0.25, 0.5, 0.75), "c": (1.5, 3, 6)},
        rows="stop",
        span=(0.2, 5),
        points=41,
        log=True,
    ),
    "best_possible": View(
        "true ÷ guessed quantity",
        at={"quantity": "mean", "r": 10, "reliability": 0.5, "within": 2, "min_gain": 1},
        curves={"within": (1.2, 1.5, 2, 3), "min_gain": (0.5, 0.8, 0.9, 1)},
        rows="r",
        span=(0.1, 10),
        log=True,
        frontier="safe",
        rivals=("pretest", "bayes_rate", "bayes_reliability"),
    ),
}
