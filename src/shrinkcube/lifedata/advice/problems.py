"""The estimators that apply to a sample and a guess, with the arguments for their values and their risks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from shrinkcube.catalog import Catalog
from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array
from shrinkcube.laws.weibull_constants import constants, shape_statistic
from shrinkcube.lifedata.advice.best_possible import SolvedEstimator, SolverInput
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.sample import Sample
from shrinkcube.modelling.decorators import estimator
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.life_tests import FARTHEST_RATIO, Power, Reliability, target_of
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
RATE_TUNINGS: Tunings = {"mle": {}, "thompson": {"k": WEIGHTS}, "bayes": {"c": PRIOR_STRENGTHS}, "mmse": {}}

LABELS = {
    "mle": "maximum likelihood", "mmse": "least-error", "mvue": "unbiased", "location_free": "unbiased",
    "thompson": "Thompson", "bayes": "Bayes", "plugin": "adaptive", "lemmer": "Lemmer", "pandey": "Pandey",
    "mehta_srinivasan": "Mehta-Srinivasan",
}  # fmt: skip
"""The printed labels that differ from the estimators' names."""
_GUESS_FREE = ("mle", "mmse", "mvue", "location_free", "unbiased")


@dataclass(frozen=True)
class Candidate:
    """An estimator of a study, applied to the user's sample."""

    name: str
    label: str
    study: Study
    estimator: str
    data: dict[str, Any]
    """The estimator's arguments, in the user's units."""
    levels: LevelsAt
    """The study's factors when the truth is at a position of the guess's scale."""
    tuning: TuningValues = field(default_factory=dict)
    uses_guess: bool = True
    unit: float = 1.0
    """The unit of the estimate, where the data were rescaled so that no power of them overflows."""

    @property
    def study_name(self) -> str:
        return self.study.name

    def value(self, tuning: dict[str, float]) -> float | None:
        value = float(self.study.evaluate(self.estimator, **self.data, **tuning))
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
    study: Study, data: dict[str, Any], levels: LevelsAt, tunings: Tunings, prefix: str = ""
) -> list[Candidate]:
    """A candidate for each name in `tunings`, which after `prefix` is the name of an estimator of the study."""
    return [
        Candidate(
            name, LABELS.get(name, name), study, prefix + name, data, levels, tuning, name not in _GUESS_FREE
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
    """The input for `minimax` and `safe`, which exist where there is one statistic and one unknown."""
    time_stopped_study: str | None = None
    """The study, if there is one, that has these estimators for a test stopped at a set time."""


_INFINITE_BASELINE = (
    "From one or two failures a rate's squared error has no finite mean, so even the bare guess wins. "
    "--guess-mean gives a fairer comparison."
)


class NoRiskError(Exception):
    """No risk can be computed for this sample. The message says why."""


# A mean life is the reciprocal of a rate, but its risk is not the rate's. These give the risks of
# the reciprocals of the very same estimators; the study's truth, 1, is its own reciprocal.


@estimator("bayes_rate")
def mean_mle(mle: Array) -> Array:
    return 1 / mle


@estimator("bayes_rate")
def mean_thompson(thompson: Array) -> Array:
    return 1 / thompson


@estimator("bayes_rate")
def mean_bayes(bayes: Array) -> Array:
    return 1 / bayes


@estimator("bayes_rate")
def mmse(r: Array, s: Array) -> Array:
    """The multiple of maximum likelihood with least mean squared error."""
    return (r - 2) / s


@mmse.closed_form
def _mmse_risk(r: Array) -> tuple[Array, Array]:
    return -1 / (r - 1), 1 / (r - 1)


@estimator("bayes_rate")
def mean_mmse(r: Array, s: Array) -> Array:
    return s / (r + 1)


@cache
def _catalog() -> Catalog:
    return Catalog([mean_mle, mean_thompson, mean_bayes, mmse, mean_mmse])


def study_named(name: str) -> Study:
    return _catalog().study(name)


def require_within_limits(study: Study, **sizes: float) -> None:
    for name, size in sizes.items():
        factor = study.factors[name]
        if not factor.allows(size):
            raise NoRiskError(f"risks are computed for up to {factor.high:,.0f} {factor.doc}")


def exponential_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    if guess.quantity == "reliability":
        return _reliability_problem(sample, guess, at)
    r, total = sample.failures, sample.total_time
    study, of_mean = study_named("bayes_rate"), guess.quantity == "mean"
    rate = guess.rate(at)
    data = {"r": r, "s": total, "guess": rate}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "truth_ratio": guess.rate_ratio(position)}

    prefix = "mean_" if of_mean else ""
    mle, thompson, bayes, mmse = candidates_of(study, data, levels, RATE_TUNINGS, prefix)
    solver_input = SolverInput(target_of(guess.quantity, r, guess.value), total * rate)
    problem = Problem(guess.quantity, guess, [mle, thompson, bayes, mmse], r, solver_input=solver_input)
    if not of_mean and r <= 2:
        return replace(problem, candidates=[mle, thompson, bayes], notes=[_INFINITE_BASELINE])
    if of_mean and r >= 2:
        _, mmse, plugin = _pretest_candidates(sample, guess, alpha=0)
        problem = replace(problem, candidates=[mle, mmse, thompson, bayes, plugin])
    return replace(problem, time_stopped_study="time_censored" if of_mean else None)


def _reliability_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    study, r, total = study_named("bayes_reliability"), sample.failures, sample.total_time
    data = {"r": r, "s": total, "t": at, "guess": guess.value}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "guess": guess.value, "truth_ratio": guess.truth(position) / guess.value}

    tunings: Tunings = {"mle": {}, "thompson": {"k": WEIGHTS}, "bayes": {"beta0": PRIOR_STRENGTHS}}
    candidates = candidates_of(study, data, levels, tunings)
    assert at is not None
    solver_input = SolverInput(Reliability(r, guess.value), total / at * -math.log(guess.value))
    domain = _reliability_domain(guess, 100)
    return Problem("reliability", guess, candidates, r, domain, solver_input=solver_input)


def _pretest_candidates(sample: Sample, guess: Guess, alpha: float) -> list[Candidate]:
    """The pretest paper's estimators. The chosen model settles the test: level 0 for no guarantee time, else 1."""
    study, r = study_named("pretest"), sample.failures
    spread = sample.time_after_first_failure
    data = {"r": r, "w": sample.n * sample.first_failure, "v": spread, "guess": guess.value}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "location": 0, "guess_ratio": math.exp(-position)}

    tunings: Tunings = {"location_free": {}, "mmse": {"alpha": [alpha]}, "plugin": {"alpha": [alpha]}}
    return candidates_of(study, data, levels, tunings)


def guarantee_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    n, r = sample.n, sample.failures
    if guess.quantity == "mean":
        note = "The guess is taken as the mean life beyond the guarantee time, which is the scale."
        return Problem("scale", guess, _pretest_candidates(sample, guess, alpha=1), r, notes=[note])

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
    return Problem("reliability", guess, candidates, r, _reliability_domain(guess, 99))


def _reliability_domain(guess: Guess, greatest_hazard: float) -> tuple[float, float]:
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
    solver_input = SolverInput(shape_target(h), float(t) * guess.value / 2)
    return Problem(
        "shape", guess, candidates, h / 2, domain, exact=False, notes=[note], solver_input=solver_input
    )
