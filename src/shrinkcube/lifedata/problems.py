"""The estimators that apply to a sample and a guess, and how each reads the data and the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.best import Posed, Solved
from shrinkcube.lifedata.guess import FAR, Guess
from shrinkcube.lifedata.sample import Sample
from shrinkcube.models.catalog import Catalog
from shrinkcube.models.laws import Array
from shrinkcube.models.solver.life_tests import Power, Reliability, target_of
from shrinkcube.models.spec import Study, estimator
from shrinkcube.models.weibull_constants import constants, shape_statistic
from shrinkcube.risk.exact import exact_block
from shrinkcube.risk.groups import risk_group
from shrinkcube.risk.measures import SQUARED

Ladder = Sequence[float]


def _decades(low: int, high: int, per_decade: int = 24) -> list[float]:
    return sorted({float(f"{x:.2g}") for x in np.logspace(low, high, (high - low) * per_decade + 1)})


# Tuning constants are round numbers, so that a result can be quoted and rerun with `shrinkcube risk`.
WEIGHTS = [i / 100 for i in range(100)] + [0.995, 0.998, 0.999]
PRIOR_STRENGTHS = [round(1 + x, 6) if x < 100 else x for x in _decades(-3, 5)]


@dataclass(frozen=True)
class Candidate:
    name: str
    label: str
    study: Study
    estimator: str
    data: dict[str, Any]
    """The estimator's arguments, in the user's units."""
    levels: Callable[[float], dict[str, Any]]
    """The study's factors when the truth is at a position of the guess's scale."""
    tuning: dict[str, Ladder] = field(default_factory=dict)
    uses_guess: bool = True

    @property
    def study_name(self) -> str:
        return self.study.name

    def value(self, tuning: dict[str, float]) -> float | None:
        value = float(self.study.evaluate(self.estimator, **self.data, **tuning))
        return value if math.isfinite(value) else None

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        """rel_mse at one truth, with one axis for each tuning constant. `grid` is in the study's order."""
        levels: dict[str, Any] = {name: (value,) for name, value in self.levels(float(position)).items()}
        levels |= {name: tuple(each) for name, each in grid.items()}
        try:
            cells = exact_block(self.study, risk_group(self.study, self.estimator, SQUARED), levels)
        except UsageError as error:
            raise Withheld(f"the risk of {self.label} cannot be computed to full accuracy here") from error
        return np.reshape(cells.values["rel_mse"], [len(each) for each in grid.values()])


Row = Candidate | Solved


@dataclass(frozen=True)
class Problem:
    """The estimators that apply to a sample. The first is the baseline, against which gains are measured."""

    quantity: str
    guess: Guess
    candidates: list[Candidate]
    information: float
    """About 1 ÷ the variance of the baseline, on the guess's scale."""
    reach: tuple[float, float] = (-math.inf, math.inf)
    """The positions of the truth for which the engine can compute."""
    exact: bool = True
    notes: list[str] = field(default_factory=list)
    posed: Posed | None = None
    """Set where there is one statistic and one unknown, so that the best possible estimators can be found."""


_INFINITE_BASELINE = (
    "From one or two failures a rate's squared error has no finite mean, so even the bare guess wins. "
    "--guess-mean gives a fairer comparison."
)


class Withheld(Exception):
    """Why no risk can be given for this sample."""


# A mean life is the reciprocal of a rate, but its risk is not the rate's. These let the engine integrate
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
            raise Withheld(f"risks are computed for up to {factor.high:,.0f} {factor.doc}")


def exponential_problem(sample: Sample, guess: Guess, at: float | None) -> Problem:
    r, total = sample.failures, sample.total_time
    if guess.quantity == "reliability":
        study = study_named("bayes_reliability")
        data = {"r": r, "s": total, "t": at, "guess": guess.value}

        def reliability_levels(position: float) -> dict[str, Any]:
            return {"r": r, "guess": guess.value, "truth_ratio": guess.truth(position) / guess.value}

        def offer(name: str, label: str, **tuning: Ladder) -> Candidate:
            return Candidate(name, label, study, name, data, reliability_levels, tuning, bool(tuning))

        candidates = [
            offer("mle", "maximum likelihood"),
            offer("thompson", "Thompson", k=WEIGHTS),
            offer("bayes", "Bayes", beta0=PRIOR_STRENGTHS),
        ]
        assert at is not None
        posed = Posed(Reliability(r, guess.value), total / at * -math.log(guess.value))
        return Problem("reliability", guess, candidates, r, _reliability_reach(guess, 100), posed=posed)

    study, of_mean = study_named("bayes_rate"), guess.quantity == "mean"
    rate = 1 / guess.value if of_mean else guess.value
    data = {"r": r, "s": total, "guess": rate}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "truth_ratio": guess.rate_ratio(position)}

    def from_rate(name: str, label: str, **tuning: Ladder) -> Candidate:
        return Candidate(name, label, study, "mean_" * of_mean + name, data, levels, tuning, bool(tuning))

    candidates = [
        from_rate("mle", "maximum likelihood"),
        from_rate("thompson", "Thompson", k=WEIGHTS),
        from_rate("bayes", "Bayes", c=PRIOR_STRENGTHS),
    ]
    if of_mean and r >= 2:
        scaled, plugin = _pretest_candidates(sample, guess, alpha=0)[1:]
        candidates = [candidates[0], scaled, *candidates[1:], plugin]
    elif of_mean or r > 2:
        candidates.append(from_rate("mmse", "least-error"))
    notes = [_INFINITE_BASELINE] if not of_mean and r <= 2 else []
    posed = Posed(target_of(guess.quantity, r, guess.value), total * rate)
    return Problem(guess.quantity, guess, candidates, r, notes=notes, posed=posed)


def _pretest_candidates(sample: Sample, guess: Guess, alpha: float) -> list[Candidate]:
    """The pretest paper's estimators. The chosen model settles the test: level 0 for no guarantee time, else 1."""
    study, r = study_named("pretest"), sample.failures
    spread = sample.time_after_first_failure
    data = {"r": r, "w": sample.n * sample.first_failure, "v": spread, "guess": guess.value}

    def levels(position: float) -> dict[str, Any]:
        return {"r": r, "location": 0, "guess_ratio": math.exp(-position)}

    return [
        Candidate("location_free", "unbiased", study, "location_free", data, levels, {}, False),
        Candidate("mmse", "least-error", study, "mmse", data, levels, {"alpha": [alpha]}, False),
        Candidate("plugin", "adaptive", study, "plugin", data, levels, {"alpha": [alpha]}),
    ]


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

    def offer(name: str, label: str, uses_guess: bool = True, **tuning: Ladder) -> Candidate:
        return Candidate(name, label, study, name, data, levels, tuning, uses_guess)

    coarse = [i / 10 for i in range(1, 11)]
    candidates = [
        offer("mvue", "unbiased", uses_guess=False),
        offer("thompson", "Thompson"),
        offer("lemmer", "Lemmer", k=WEIGHTS),
        offer("pandey", "Pandey", k=coarse),
        offer("mehta_srinivasan", "Mehta-Srinivasan", k=coarse, b=[0.01, 0.1, 1, 20]),
    ]
    return Problem("reliability", guess, candidates, r, _reliability_reach(guess, 99))


def _reliability_reach(guess: Guess, greatest_hazard: float) -> tuple[float, float]:
    return guess.position(math.exp(-greatest_hazard)), math.log(FAR)


def shape_target(h: float) -> Power:
    """Under the chi-square law a shape is estimated as a rate is, from h/2 failures."""
    return Power(h / 2, -1, against_best_multiple=True)


def weibull_problem(sample: Sample, guess: Guess) -> Problem:
    study, n, m = study_named("weibull_shape"), sample.n, sample.failures
    require_within_limits(study, n=n)
    h = constants(n, m).h
    if not h > 4:
        raise Withheld(
            f"with {m} failures their errors are infinite (the shape's chi-square has 4 degrees or fewer)"
        )
    times = np.repeat(sample.times[sample.failed], sample.counts[sample.failed].astype(int))
    t = shape_statistic(np.log(times / times[-1]), n)
    data = {"n": n, "m": m, "t": t, "delta1": guess.low, "delta2": guess.high}

    def levels(position: float) -> dict[str, Any]:
        shape = guess.truth(position)
        return {"n": n, "m": m, "delta1": guess.low / shape, "delta2": guess.high / shape}

    def offer(name: str, label: str, **tuning: Ladder) -> Candidate:
        return Candidate(name, label, study, name, data, levels, tuning, bool(tuning))

    # p acts only through the weight w(p), and positive powers give every weight in (0, 1).
    powers = [p for p in _decades(-2, 2) if 1e-4 < study.evaluate("w", h=h, p=p) < 0.9999]
    multipliers = [0.01, 0.02, *(i / 20 for i in range(1, 14)), *(i / 100 for i in range(66, 121))]
    candidates = [
        offer("mmse", "least-error"),
        offer("unbiased", "unbiased"),
        offer("shrunken", "shrunken", p=powers, q=multipliers),
        offer("clipped", "clipped", p=powers, q=multipliers),
    ]
    note = "These risks rest on a chi-square approximation, which is roughest with few failures."
    reach = math.log(guess.high / guess.value / 999_999), math.inf
    posed = Posed(shape_target(h), float(t) * guess.value / 2)
    return Problem("shape", guess, candidates, h / 2, reach, exact=False, notes=[note], posed=posed)
