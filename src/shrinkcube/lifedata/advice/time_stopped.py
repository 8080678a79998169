"""The estimators for a test that was stopped by the clock (type I), with their risks given at least one failure.

The search for the best constants asks for hundreds of risks. The estimators are smooth, so one fixed quadrature
rule over the failures and the total time on test serves them all. The tests compare it with `risk_grid`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.laws.time_on_test import MOST_FAILURES, NODES, WEIGHTS, Failures, TimeOnTest
from shrinkcube.lifedata.advice.problems import Candidate, NoRiskError, Problem, study_named
from shrinkcube.lifedata.advice.recommendation import prior_on_range
from shrinkcube.lifedata.sample import Sample
from shrinkcube.modelling.scope import Scope
from shrinkcube.risk.measures import relative_error

GIVEN_A_FAILURE = (
    "These risks are for a test of these units, stopped at this time, that has at least one failure."
)
# With this many failures expected, more than MOST_FAILURES is out of the question.
_MOST_EXPECTED = 700
_NAMES = ("mle", "bayes", "thompson")


@lru_cache(maxsize=128)
def outcomes(n: int, stop: float) -> list[tuple[int, Array, Array]]:
    """For each likely number of failures from 1: some total times on test, and their chances."""
    # Where the count varies widely the terms are smooth in it, and every fourth or eighth gives the same sum.
    deviation = math.sqrt(-n * math.expm1(-stop) * math.exp(-stop))
    step = 2 ** int(math.log2(deviation / 1.5)) if deviation >= 6 else 1
    counts = np.arange(step, min(n, MOST_FAILURES) + 1, step, dtype=float)
    log_masses = Failures(n, n, stop).log_mass(counts)
    masses = np.exp(log_masses - log_masses.max())
    found = []
    for d, mass in zip(counts.astype(int).tolist(), masses / masses.sum(), strict=True):
        if mass > 1e-14:
            law = TimeOnTest(n, n, stop, d)
            spread = math.sqrt(d) * min(1 / stop, 0.3)
            edges = [*law.centre + spread * np.array([-9, 0, 9, 40]), *range(d if d < 8 else 0)]
            # Only if every unit fails can the total be near 0, where an estimated rate is not smooth.
            if d == n < 20:
                edges += [law.centre * 0.1**power for power in range(1, 5)]
            ends = np.unique(np.clip(edges, 0, d))
            half = np.diff(ends)[:, None] / 2
            x = (ends[:-1, None] + half * (NODES + 1)).ravel()
            weights = (half * WEIGHTS).ravel() * np.exp(law.log_pdf(x))
            found.append((d, law.shift + stop * x, mass * weights / weights.sum()))
    return found


@dataclass(frozen=True)
class _TimeStoppedCandidate(Candidate):
    """An estimator that takes the failures seen, as `d` or `r`, and the total time `s`, in true mean lives."""

    units: int = 0
    stop: Callable[[float], float] = float
    """The stopping time ÷ the true mean life, at a position of the truth."""

    def risks(self, grid: dict[str, list[float]], position: float) -> Array:
        values: dict[str, Any] = {name: np.float64(level) for name, level in self.levels(position).items()}
        values |= {name: np.array(levels)[:, None] for name, levels in grid.items()}
        estimator, total = self.study.estimators[self.estimator], np.zeros([*map(len, grid.values())])
        with np.errstate(all="ignore"):
            for d, times, chances in outcomes(self.units, self.stop(position)):
                values |= {"d": np.float64(d), "r": np.float64(d), "s": times}
                scope = Scope(self.study.formulas, dict(values))
                total += (relative_error(scope, estimator) ** 2 * chances).sum(axis=-1)
        return total


def time_stopped_problem(sample: Sample, type_ii: Problem) -> Problem:
    """The problem of a type-I sample, from the one that it would have had if its last failure had ended it."""
    n, end, guess = sample.n, float(sample.times[-1]), type_ii.guess
    by_name = {candidate.name: candidate for candidate in type_ii.candidates}
    data = by_name["mle"].data
    if n > 1_000_000:
        raise NoRiskError("risks of a test stopped by the clock are computed for up to 1,000,000 units")
    if guess.quantity == "rate" and n <= 2:
        raise NoRiskError("with one or two units a rate's squared error has no finite mean")
    # The stopping time in guessed mean lives. A longer life, as for all but a rate, lies at a higher position.
    guessed = end * (-math.log(guess.value) / data["t"] if guess.quantity == "reliability" else data["guess"])
    sign = 1 if guess.quantity == "rate" else -1
    greatest = -math.log1p(-_MOST_EXPECTED / n) if n > MOST_FAILURES else 1e100
    limits = sorted(sign * math.log(time / guessed) for time in (1e-100, greatest))
    if not all(limits[0] <= guess.position(truth) <= limits[1] for truth in guess.truth_range):
        raise NoRiskError(
            f"risks of a test stopped by the clock are computed for up to {_MOST_EXPECTED} expected failures, at "
            "any truth that --within allows"
        )

    def stop(position: float) -> float:
        return guessed * math.exp(sign * position)

    if guess.quantity == "reliability":
        # This estimate is tabulated anew for each count and prior, so a search over priors would take minutes.
        by_name["bayes"] = replace(by_name["bayes"], tuning={"beta0": [prior_on_range(guess)[0]]})
    candidates: list[Candidate] = [
        _TimeStoppedCandidate(**vars(by_name[name]), units=n, stop=stop) for name in _NAMES
    ]
    if type_ii.time_stopped_study:
        own: dict[str, Any] = {
            "study": study_named(type_ii.time_stopped_study),
            "data": {"d": sample.failures, "s": sample.total_time, "guess": guess.value},
            "levels": lambda position: {"guess_ratio": math.exp(-position)},
        }
        candidates = [replace(candidate, estimator=candidate.name, **own) for candidate in candidates]
    domain = max(type_ii.domain[0], limits[0]), min(type_ii.domain[1], limits[1])
    expected = max(-n * math.expm1(-guessed), 1)
    return Problem(type_ii.quantity, guess, candidates, expected, domain, notes=[GIVEN_A_FAILURE])
