"""The estimators that apply to a sample and a guess, with the arguments for their values and their risks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shrinkcube.catalog import builtin
from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.laws.weibull_constants import constants, shape_statistic
from shrinkcube.lifedata.advice.best_possible import SolvedEstimator, SolverInput
from shrinkcube.lifedata.formatting import LABELS
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.sample import Sample
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.life_tests import FARTHEST_RATIO, Power, target_of
from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.groups import risk_group
from shrinkcube.risk.measures import SQUARED

TuningValues = dict[str, Sequence[float]]
"""The values that each tuning constant may take, in increasing order."""
Tunings = dict[str, TuningValues]
LevelsAt = Callable[[float], dict[str, Any]]


def _decades(low: int, high: int, per_decade: int = 24) -> list[float]:
    return sorted({float(f"{x:.2g}") for x in np.logspace(low, high, (high - low) * per_decade + 1)})


# Tuning constants are round numbers, so that a result can be quoted and rerun with `shrinkcube risk`.
WEIGHTS = [i / 100 for i in range(100)] + [0.995, 0.998, 0.999]
PRIOR_STRENGTHS = [round(1 + x, 6) if x < 100 else x for x in _decades(-3, 5)]
_FARTHEST = 0.999 * math.log(1e9)  # the position to which the studies reach
_GUESS_FREE = ("mle", "mmse", "mvue", "location_free", "unbiased")


@dataclass(frozen=True)
class Candidate:
    """An estimator of a study, applied to the user's sample."""

    name: str
    label: str
    study: Study
    estimator: str
    data: dict[str, Any]
    """The estimator's arguments."""
    levels: LevelsAt
    """The study's factors when the truth is at a position of the guess's scale."""
    tuning: TuningValues = field(default_factory=dict)
    uses_guess: bool = True
    unit: float = 1.0
    """The unit of the estimate, where the data are in units of the guess."""

    @property
    def study_name(self) -> str | None:
        return self.study.name

    def cell(self, tuning: dict[str, float]) -> dict[str, Any]:
        """The levels at which the study has this estimator, if the guess is right."""
        return self.levels(0.0) | tuning

    def value(self, tuning: dict[str, float]) -> float | None:
        value = float(self.study.evaluate(self.estimator, **self.data | tuning))
        return value * self.unit if math.isfinite(value) else None

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        """rel_mse at one truth, with one axis for each tuning constant. `grid` is in the study's order."""
        levels: dict[str, Any] = {name: (value,) for name, value in self.levels(float(position)).items()}
        levels |= {name: tuple(values) for name, values in grid.items()}
        try:
            cells = exact_block(self.study, risk_group(self.study, self.estimator, SQUARED), levels)
        except UsageError as error:
            raise NoRiskError(f"the risk of {self.label} cannot be computed to full accuracy here") from error
        return np.reshape(cells.values["rel_mse"], [len(values) for values in grid.values()])


AnyCandidate = Candidate | SolvedEstimator


def candidates_of(
    study: Study, data: dict[str, Any], levels: LevelsAt, tunings: Tunings, unit: float = 1.0
) -> list[Candidate]:
    """A candidate for each name in `tunings`, which is the name of an estimator of the study."""
    return [
        Candidate(
            name, LABELS.get(name, name), study, name, data, levels, tuning, name not in _GUESS_FREE, unit
        )
        for name, tuning in tunings.items()
    ]


@dataclass(frozen=True)
class Problem:
    """The estimators that apply to a sample. The first is the baseline, against which gains are measured."""

    quantity: str
    guess: Guess
    candidates: list[Candidate]
    information: float
    """About 1 ÷ the variance of the baseline, on the guess's scale."""
    domain: tuple[float, float] = (-math.inf, math.inf)
    """The least and greatest position of the truth at which risks can be computed."""
    exact: bool = True
    notes: list[str] = field(default_factory=list)
    solver_input: SolverInput | None = None
    """The input for `minimax` and `safe`, which exist where there is one unknown."""


_INFINITE_BASELINE = (
    "From one or two failures a rate's squared error has no finite mean, so even the bare guess wins. "
    "--guess-mean gives a fairer comparison."
)


class NoRiskError(Exception):
    """No risk can be computed for this sample. The message says why."""


def study_named(name: str) -> Study:
    return builtin().study(name)


def require_within_limits(study: Study, **sizes: float) -> None:
    for name, size in sizes.items():
        factor = study.factors[name]
        if not factor.allows(size):
            raise NoRiskError(f"risks are computed for up to {factor.high:,.0f} {factor.doc}")


def quantity_levels(guess: Guess) -> dict[str, Any]:
    """How the studies name what is guessed. At a known shape, a scale is estimated as a mean life is."""
    quantity = "mean" if guess.quantity == "scale" else guess.quantity
    return {"quantity": quantity, "shape": guess.shape}


def _solver_input(guess: Guess, failures: int, total: float) -> SolverInput:
    levels = quantity_levels(guess) | {"r": failures, "truth_ratio": 1}
    target = target_of(str(levels["quantity"]), failures, guess.value, guess.shape)
    if guess.quantity == "reliability":
        levels["reliability"] = guess.value
    elif guess.shape != 1:
        return SolverInput(target, total, "failure_stopped", levels.__or__)
    del levels["shape"]
    return SolverInput(target, total, "best_possible", levels.__or__)


def failure_stopped_problem(sample: Sample, guess: Guess, adaptive: bool) -> Problem:
    """The problem of exponential lives, in guessed mean lives. With `adaptive`, a mean life gets that row too."""
    r, total = sample.failures, sample.total_time
    require_within_limits(study_named("bayes_rate"), r=r)
    solver_input = _solver_input(guess, r, total)
    tunings: Tunings = {"mle": {}, "thompson": {"k": WEIGHTS}, "bayes": {"c": PRIOR_STRENGTHS}}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "truth_ratio": guess.truth(position) / guess.value}

    if guess.quantity == "reliability":
        data = {"r": r, "s": total, "t": -math.log(guess.value), "guess": guess.value}
        tunings["bayes"] = {"beta0": PRIOR_STRENGTHS}
        study = study_named("bayes_reliability")
        candidates = candidates_of(study, data, lambda x: levels(x) | {"guess": guess.value}, tunings)
        return Problem(
            "reliability", guess, candidates, r, reliability_domain(guess, 100), solver_input=solver_input
        )

    named, data = quantity_levels(guess), {"r": r, "s": total, "guess": 1.0, "guessed_rate": 1.0}
    study, notes = study_named("failure_stopped"), list[str]()
    mmse, *candidates = candidates_of(
        study, data | named, lambda x: named | levels(x), {"mmse": {}} | tunings, guess.value
    )
    if guess.quantity == "rate":  # but for least-error, these are the paper's own estimators
        candidates = candidates_of(study_named("bayes_rate"), data, levels, tunings, guess.value)
        candidates, notes = ([*candidates, mmse], []) if r > 2 else (candidates, [_INFINITE_BASELINE])
    elif adaptive and r >= 2:
        _, mmse, plugin = _pretest_candidates(sample, guess, alpha=0)
        candidates = [candidates[0], mmse, *candidates[1:], plugin]
    else:
        candidates.insert(1, mmse)
    return Problem(guess.quantity, guess, candidates, r, (-_FARTHEST, _FARTHEST), True, notes, solver_input)


def _pretest_candidates(sample: Sample, guess: Guess, alpha: float) -> list[Candidate]:
    """The pretest paper's estimators. The chosen model settles the test: level 0 for no guarantee time, else 1."""
    study, r, spread = study_named("pretest"), sample.failures, sample.time_after_first_failure
    data = {"r": r, "w": sample.total_time - spread, "v": spread, "guess": 1.0}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "location": 0, "guess_ratio": math.exp(-position)}

    tunings: Tunings = {"location_free": {}, "mmse": {"alpha": [alpha]}, "plugin": {"alpha": [alpha]}}
    return candidates_of(study, data, levels, tunings, guess.value)


def two_parameter_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    n, r = sample.n, sample.failures
    require_within_limits(study_named("pretest"), r=r)
    if guess.quantity == "mean":
        note = "The guess is taken as the mean life beyond the guarantee time, which is the scale."
        scaled = sample.powered(1, guess.value)
        # The time on test after the first failure is that of an exponential test with one failure fewer.
        solver_input = _solver_input(guess, r - 1, scaled.time_after_first_failure)
        candidates = _pretest_candidates(scaled, guess, alpha=1)
        return Problem("scale", guess, candidates, r, notes=[note], solver_input=solver_input)

    study = study_named("two_parameter")
    require_within_limits(study, n=n)
    spread = sample.time_after_first_failure
    data = {"n": n, "r": r, "x1": sample.first_failure, "s": spread, "tau": at, "guess": guess.value}

    def levels(position: float) -> dict[str, Any]:
        truth = guess.truth(position)
        return {"n": n, "r": r, "tau": -math.log(truth), "guess_ratio": guess.value / truth}

    coarse = [i / 10 for i in range(1, 11)]
    tunings: Tunings = {"mvue": {}, "thompson": {}, "lemmer": {"k": WEIGHTS}, "pandey": {"k": coarse}}
    tunings["mehta_srinivasan"] = {"k": coarse, "b": [0.01, 0.1, 1, 20]}
    candidates = candidates_of(study, data, levels, tunings)
    return Problem("reliability", guess, candidates, r, reliability_domain(guess, 99))


def reliability_domain(guess: Guess, greatest_hazard: float) -> tuple[float, float]:
    return guess.position(math.exp(-greatest_hazard)), math.log(FARTHEST_RATIO)


def shape_target(h: float) -> Power:
    """Under the chi-square law a shape is estimated as a rate is, from h/2 failures."""
    return Power(h / 2, -1, against_best_multiple=True)


def weibull_problem(sample: Sample, guess: Guess) -> Problem:
    study, n, m = study_named("weibull_shape"), sample.n, sample.failures
    require_within_limits(study, n=n)
    h = constants(n, m).h
    if not h > 4:
        raise NoRiskError(
            f"with {m} failures their errors are infinite (the shape's chi-square has 4 degrees or fewer)"
        )
    times = np.repeat(sample.times[sample.failed], sample.counts[sample.failed].astype(int))
    t = shape_statistic(np.log(times / times[-1]), n)
    data = {"n": n, "m": m, "t": t, "delta1": guess.low, "delta2": guess.high}

    def levels(position: float) -> dict[str, Any]:
        shape = guess.truth(position)
        return {"n": n, "m": m, "delta1": guess.low / shape, "delta2": guess.high / shape}

    # p acts only through the weight w(p), and positive powers give every weight in (0, 1).
    powers = [p for p in _decades(-2, 2) if 1e-4 < study.evaluate("w", h=h, p=p) < 0.9999]
    multipliers = [0.01, 0.02, *(i / 20 for i in range(1, 14)), *(i / 100 for i in range(66, 121))]
    tuning: TuningValues = {"p": powers, "q": multipliers}
    tunings: Tunings = {"mmse": {}, "unbiased": {}, "shrunken": tuning, "clipped": tuning}
    candidates = candidates_of(study, data, levels, tunings)
    note = "These risks rest on a chi-square approximation, which is roughest with few failures."
    domain = math.log(guess.high / guess.value / 999_999), math.inf
    target, (low, high) = shape_target(h), guess.truth_range

    def solved_levels(given: dict[str, float]) -> dict[str, Any]:
        """The study centres a range on its guess, and measures gains against maximum likelihood."""
        if "within" in given:
            own = {"within": math.sqrt(high / low), "truth_ratio": guess.value / math.sqrt(low * high)}
        else:
            own = {"min_gain": given["min_gain"] * Power(h / 2, -1).greatest_floor, "truth_ratio": 1}
        return {"quantity": "rate", "r": h / 2, **own}

    solver_input = SolverInput(target, float(t) * guess.value / 2, "failure_stopped", solved_levels)
    return Problem(
        "shape", guess, candidates, h / 2, domain, exact=False, notes=[note], solver_input=solver_input
    )
