"""The answer to `estimate`, as typed records. `Analysis.to_dict()` is the command's JSON."""

from dataclasses import asdict, dataclass, field
from typing import Any

from shrinkcube.lifedata.intervals import Interval
from shrinkcube.risk.certificate import Certificate
from shrinkcube.text.json_values import json_values

SHRINK, DO_NOT_SHRINK, CANNOT_COMPUTE, NO_GUESS = "shrink", "do not shrink", "cannot compute", "no guess"


@dataclass(frozen=True)
class Data:
    n: int
    failures: int
    plan: str
    """complete, type-II, type-I, multiply-censored, interval-censored, late-entry, with-replacement or two-stage."""
    description: str
    total_time: float
    unit: str = ""
    read: list[str] = field(default_factory=list)
    """Which columns were used, and what was passed over or assumed."""


@dataclass(frozen=True)
class Fit:
    """Maximum-likelihood estimates. `intervals` has an entry for each quantity that the model has."""

    confidence: float
    intervals: dict[str, Interval]
    mean: float | None = None
    rate: float | None = None
    location: float | None = None
    shape: float | None = None
    scale: float | None = None
    reliability: float | None = None
    b_life: float | None = None


@dataclass(frozen=True)
class Demonstration:
    """Whether the data show that the mean life is at least the one that was quoted."""

    verdict: str
    """demonstrated, contradicted or cannot tell."""
    lower_bound: float
    handbook_bound: float | None
    """For a test stopped by the clock: the chi-square bound with 2 × failures + 2 degrees of freedom."""
    reason: str


@dataclass(frozen=True)
class GuessUsed:
    quantity: str
    value: float
    interval: tuple[float, float]
    within: float
    within_assumed: bool
    truth_range: tuple[float, float]
    contradicted: bool


@dataclass(frozen=True)
class Risk:
    """An estimator's errors. An efficiency is the baseline's mean squared error ÷ its own; above 1 is a gain."""

    efficiency: float
    """The efficiency if the guess is right, as is `rel_mse`."""
    rel_mse: float
    wins: tuple[float | None, float | None] | None
    """The truths between which the efficiency exceeds 1; an end is None where none was found."""
    worst_rel_mse: float
    worst_efficiency: float
    exact: bool


@dataclass(frozen=True)
class Estimate:
    name: str
    label: str
    study: str | None
    """The study that reproduces the row's risks. None if no study has the sample's plan."""
    quantity: str
    value: float | None
    constants: dict[str, float]
    uses_guess: bool
    baseline: bool
    risk: Risk | None
    certificate: Certificate | None = None
    """For `minimax` and `safe`: how near each is to the best possible."""
    levels: dict[str, Any] = field(default_factory=dict)
    """The levels of the study's factors at which it gives `risk.rel_mse`."""
    shape_only: bool = False
    """Whether it is tuned for a Weibull shape alone, and so is no basis for a life model."""


def estimate_named(estimates: list[Estimate], name: str) -> Estimate | None:
    return next((estimate for estimate in estimates if estimate.name == name), None)


@dataclass(frozen=True)
class Recommendation:
    name: str
    quantity: str
    value: float | None
    constants: dict[str, float]
    shrink: bool
    """Whether the estimate is moved toward the guess."""
    reason: str
    verdict: str
    """shrink, do not shrink, cannot compute or no guess."""
    scale: float | None = None
    """With a Weibull shape: the scale of greatest likelihood for that shape."""
    reliability: float | None = None
    b_life: float | None = None
    intervals: dict[str, Interval] = field(default_factory=dict)
    """The recommended fit's own intervals, where it has them."""
    from_mle: list[str] = field(default_factory=list)
    """Which of `reliability` and `b_life` are maximum likelihood's, since the recommended estimate would do worse."""


@dataclass(frozen=True)
class SecondStage:
    needed: bool
    """Whether the first stage's failures fall outside `stop_counts`, so that the plan goes on."""
    expected_failures: float
    stop_counts: tuple[int, int]
    reason: str


@dataclass(frozen=True)
class Analysis:
    """What was read, the estimates and the advice."""

    data: Data
    model: str
    at: float | None
    mle: Fit
    weibull_check: Fit | None
    """The Weibull fit by which the exponential model was judged."""
    guess: GuessUsed | None
    estimates: list[Estimate]
    recommended: Recommendation
    second_stage: SecondStage | None
    warnings: list[str]
    withheld: list[str]
    notes: list[str]
    b_percent: float | None = None
    """The percentage failed at `b_life`."""
    demonstration: Demonstration | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with "inf" for infinite and None for undefined."""
        whole = json_values(asdict(self))
        for name in ("mle", "weibull_check"):
            if fit := whole[name]:
                quantities = {key: fit[key] for key in fit["intervals"]}
                whole[name] = {**quantities, "confidence": fit["confidence"], "intervals": fit["intervals"]}
        return whole
