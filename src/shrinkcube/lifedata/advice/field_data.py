"""The estimators for exposures, tests stopped by the clock, and survivors at many ages.

The search for the best constants asks for hundreds of risks, so they are sums over the plan's weighted outcomes.
The tests compare them with the studies'. Times are in guessed mean lives.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import betainc, gammainc

from shrinkcube.laws.base import Array
from shrinkcube.lifedata.advice import problems
from shrinkcube.lifedata.advice.best_possible import SolverInput
from shrinkcube.lifedata.advice.problems import PRIOR_STRENGTHS, Candidate, NoRiskError, Problem, study_named
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.sample import Sample
from shrinkcube.optimal.field_plans import Exposure, TimeLimits
from shrinkcube.optimal.life_tests import Power, target_of

PRIOR_MASS = 0.95
GIVEN_A_FAILURE = "Gains and errors are for tests with a failure, but minimax's error counts every test."
# The hazards, summed over all the units, between which the outcomes' chances keep their digits.
_LEAST_HAZARD, _GREATEST_HAZARD = 1e-9, 1e11
_MOST_LIMITS = 48


@dataclass(frozen=True)
class _FieldCandidate(Candidate):
    """An estimator of the failures `d` and the total time on test, whose risks are given at least one failure."""

    plan: Exposure | TimeLimits = field(kw_only=True)
    guess: Guess = field(kw_only=True)

    @property
    def study_name(self) -> str | None:
        return self.study.name if self.levels(0.0) else None

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        outcomes = np.array(self.plan.outcomes(self.guess.rate_ratio(position)))
        d, total, chances = outcomes[:, outcomes[0] > 0]
        values = self.data | {"d": d, "s": total, "total": total}
        values |= {name: np.array(levels)[:, None] for name, levels in grid.items()}
        log_truth = math.log(self.guess.truth(position) / self.unit)
        with np.errstate(all="ignore"):
            errors = np.expm1(self.study.evaluate(f"log_{self.estimator}", **values) - log_truth)
            return errors**2 @ chances / chances.sum()


def time_limits(sample: Sample) -> TimeLimits:
    """For how long each unit could have been watched.

    A survivor's limit is its own time. A failed unit's is unknown, so the failures are shared among the survivors
    that outlasted them, or else the greatest time (the reverse Kaplan-Meier estimate). Close limits are merged.
    """
    order = np.lexsort((~sample.failed, sample.time_watched))
    times, counts, failed = sample.time_watched[order], sample.counts[order], sample.failed[order]
    at_risk = np.cumsum(counts[::-1])[::-1]
    ended = sample.n * (1 - np.cumprod(1 - counts * ~failed / at_risk))
    units = np.r_[0, ended[:-1], sample.n]
    time = np.r_[0, np.cumsum(np.diff(units) * times)]
    steps = np.searchsorted(times, np.geomspace(times[times > 0][0], times[-1], _MOST_LIMITS), side="left")
    edges = np.unique(np.r_[units[steps].round(), sample.n])
    limits = np.diff(np.interp(edges, units, time)) / np.diff(edges)
    if len(limits) == 1 and (times[~failed] == times[-1]).all():
        limits = times[-1:]  # free of rounding
    return TimeLimits(tuple(limits.tolist()), tuple(np.diff(edges).astype(int).tolist()))


def prior_on_range(guess: Guess) -> tuple[float, str]:
    """The strength of the weakest prior that has most of its weight on the allowed truths, and a note of it."""
    low, high = guess.truth_range

    def mass(strength: float) -> float:
        if guess.quantity == "reliability":
            first = guess.value * (strength - 1) / (1 - guess.value) + 1
            return betainc(first, strength, high) - betainc(first, strength, low)
        factor = math.exp(min(guess.position(high), 700))  # by which the rate may differ from the guess
        return gammainc(strength, (strength - 1) * factor) - gammainc(strength, (strength - 1) / factor)

    enough = (strength for strength in PRIOR_STRENGTHS if mass(strength) >= PRIOR_MASS)
    strength = next(enough, PRIOR_STRENGTHS[-1])
    return float(strength), f"The Bayes prior has {mass(strength):.0%} of its weight in that range."


def field_candidates(sample: Sample, guess: Guess) -> list[Candidate]:
    """Maximum likelihood, Bayes with its prior on the range, and Thompson. They hold however the test stopped."""
    data = problems.quantity_levels(guess) | {"d": sample.failures, "total": sample.total_time}
    data |= {"guessed_rate": 1.0, "given_a_failure": 1.0, "c": math.nan, "beta0": math.nan}
    of_reliability = guess.quantity == "reliability"
    data |= {"reliability": guess.value, "t": -math.log(guess.value)}
    prior = {"beta0" if of_reliability else "c": [prior_on_range(guess)[0]]}
    tunings: problems.Tunings = {"mle": {}, "bayes": dict(prior), "thompson": {"k": problems.WEIGHTS}}
    unit = 1.0 if of_reliability else guess.value
    return problems.candidates_of(study_named("clock_stopped"), data, lambda _: {}, tunings, unit)


def field_problem(sample: Sample, guess: Guess) -> Problem:
    plan = Exposure(sample.total_time) if sample.systems else time_limits(sample)
    levels = problems.quantity_levels(guess) | {"truth_ratio": 1}
    target = target_of(str(levels["quantity"]), sample.n, guess.value, guess.shape)
    if isinstance(plan, Exposure):
        hazard, levels = plan.time, levels | {"plan": "exposure", "n": 1, "stop": plan.time}
    else:
        if isinstance(target, Power) and not target.has_moments:
            raise NoRiskError("with one or two units a rate's squared error has no finite mean")
        hazard = float(np.dot(plan.limits, plan.units))
        levels = {} if plan.limits[1:] else levels | {"plan": "type-I", "n": sample.n, "stop": plan.limits[0]}
    least, most = sorted(guess.sign * math.log(hazard / end) for end in (_LEAST_HAZARD, _GREATEST_HAZARD))
    if guess.quantity == "reliability":
        low, high = problems.reliability_domain(guess, 100)
        least, most = max(least, low), min(most, high)
        levels = levels and levels | {"reliability": guess.value}

    rows = [replace(row, levels=lambda _: levels) for row in field_candidates(sample, guess)]
    notes = [GIVEN_A_FAILURE]
    if levels.get("plan") == "type-I" and guess.quantity != "reliability":
        rows[1] = replace(rows[1], tuning={"c": PRIOR_STRENGTHS})
        if (guess.quantity, guess.shape) == ("mean", 1):
            data = {"d": sample.failures, "s": sample.total_time, "guess": 1.0}
            cell = {"n": sample.n, "r": sample.n, "stop": levels["stop"], "guess_ratio": 1}
            rows = [
                replace(row, study=study_named("time_censored"), data=data, levels=lambda _: cell)
                for row in rows
            ]
    else:
        notes.append(prior_on_range(guess)[1])
    exact = plan.is_exact(max(guess.rate_ratio(guess.position(truth)) for truth in guess.truth_range))
    if not exact:
        unknown = ": how long a failed unit would have been watched is inferred from the survivors"
        notes.append(f"These risks are approximate{'' if levels else unknown}.")
    study = "clock_stopped" if levels else None
    solver_input = SolverInput(target, (sample.failures, sample.total_time), study, levels.__or__, plan, True)
    candidates: list[Candidate] = [_FieldCandidate(**vars(row), plan=plan, guess=guess) for row in rows]
    information = max(plan.expected_failures(1), 1)
    return Problem(guess.quantity, guess, candidates, information, (least, most), exact, notes, solver_input)
