"""The two-stage test: failed units are replaced, and stage two runs only if stage one disagrees with the guess."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.standard import Poisson
from shrinkcube.lifedata.advice.best_possible import SolverInput
from shrinkcube.lifedata.advice.problems import WEIGHTS, Candidate, NoRiskError, Problem, study_named
from shrinkcube.lifedata.advice.recommendation import Advice, compare_candidates
from shrinkcube.lifedata.arguments import positive, whole
from shrinkcube.lifedata.formatting import format_number
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.result import Data, SecondStage
from shrinkcube.optimal.field_plans import Outcomes
from shrinkcube.optimal.life_tests import FARTHEST_RATIO, Reliability
from shrinkcube.text.terminal import counted

PLAN = "two-stage"
_MOST = 10**9
_SECOND_ASSUMED = "stage two is taken to be like stage one; set it with --second-stage"


@dataclass(frozen=True)
class Stages:
    n1: int
    time1: float
    r1: int
    n2: int
    time2: float
    r2: int | None
    """The failures in stage two, or None until it has been run."""
    second_assumed: bool

    @property
    def exposures(self) -> tuple[float, float]:
        return self.n1 * self.time1, self.n2 * self.time2

    def data(self) -> Data:
        first = f"{counted(self.n1, 'unit')}, {counted(self.r1, 'failure')} in a time of {format_number(self.time1)}"
        text = f"a two-stage test with replacement. Stage one: {first}. Stage two"
        units, time = counted(self.n2, "unit"), format_number(self.time2)
        read = [_SECOND_ASSUMED] if self.second_assumed else []
        if self.r2 is None:
            text += f", if run: {units} for {time}"
            return Data(self.n1, self.r1, PLAN, text, self.exposures[0], "", read)
        text += f": {units}, {counted(self.r2, 'failure')} in {time}"
        return Data(self.n1 + self.n2, self.r1 + self.r2, PLAN, text, sum(self.exposures), "", read)


@dataclass(frozen=True)
class _StoppingPlan:
    """The plan, for the minimax solver. The stages' exposures are in guessed mean lives."""

    first: float
    second: float
    stop_counts: tuple[int, int]

    def expected_failures(self, rate: float) -> float:
        return rate * (self.first + self.second)

    def is_exact(self, rate: float) -> bool:
        return True

    def outcomes(self, rate: float) -> Outcomes:
        d = np.arange((math.sqrt(self.expected_failures(rate)) + 5) ** 2 // 1)
        first, second = (np.exp(Poisson(rate * time).log_mass(d)) for time in (self.first, self.second))
        stops = (self.stop_counts[0] <= d) & (d <= self.stop_counts[1])
        chances = np.r_[first * stops, np.convolve(first * ~stops, second)[: len(d)]]
        likely = chances > 1e-20
        times = np.repeat([self.first, self.first + self.second], len(d))
        return np.tile(d, 2)[likely], times[likely], chances[likely]


def checked_stages(first: Sequence[float], second: Sequence[float] | None, failures: int | None) -> Stages:
    for flag, given, parts in [
        ("--first-stage", first, "UNITS TIME FAILURES"),
        ("--second-stage", second, "UNITS TIME"),
    ]:
        if given is not None and (not hasattr(given, "__len__") or len(given) != len(parts.split())):
            raise UsageError(f"{flag} takes {parts}, not {given!r}.")
    planned = first if second is None else second
    return Stages(
        whole(first[0], "UNITS of --first-stage", 1, _MOST),
        positive(first[1], "TIME of --first-stage"),
        whole(first[2], "FAILURES of --first-stage", 0, _MOST),
        whole(planned[0], "UNITS of --second-stage", 1, _MOST),
        positive(planned[1], "TIME of --second-stage"),
        None if failures is None else whole(failures, "--second-failures", 0, _MOST),
        second is None,
    )


def decide(stages: Stages, rate: float) -> SecondStage:
    """Whether stage two is needed. By the paper's region R2, not if the count is within one SD of the guess's."""
    expected = rate * stages.exposures[0]
    if expected > 1000 * _MOST:
        raise UsageError(f"the guess expects {expected:.3g} failures in stage one. Check its unit of time.")

    def accepted(counts: Any) -> Any:
        given = {"q1": stages.exposures[0], "guess_ratio": rate, "region": "R2"}
        return study_named("two_stage").evaluate("accepted", r1=counts, **given)

    ends = np.round(expected + np.sqrt(expected) * np.array([[-1], [1]])) + np.arange(-1, 2)
    inside = ends[(ends >= 0) & accepted(ends)]
    least, most = int(inside.min()), int(inside.max())
    needed = not accepted(stages.r1)
    rule = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    reason = (
        f"The guess expects {format_number(expected, 3)} failures in stage one, and the plan stops at {rule}; "
        f"you had {stages.r1:,}."
    )
    return SecondStage(needed, expected, (least, most), reason)


def advise(stages: Stages, guess: Guess, at: float | None, decision: SecondStage) -> Advice:
    if at is None:
        raise NoRiskError("this plan estimates a reliability, so give its mission time with --at TIME")
    study, rate = study_named("two_stage"), guess.rate(at)
    (q1, q2), sizes = stages.exposures, {"n1": stages.n1, "n2": stages.n2, "region": "R2"}
    r2 = math.nan if stages.r2 is None else stages.r2
    data = {**sizes, "r1": stages.r1, "r2": r2, "q1": q1, "q2": q2, "t_theta": at, "guess_ratio": rate}

    def levels(position: float) -> dict[str, Any]:
        ratio = guess.rate_ratio(position)
        truth = rate * ratio
        return {**sizes, "q1": q1 * truth, "q2": q2 * truth, "t_theta": at * truth, "guess_ratio": 1 / ratio}

    # The true ÷ guessed rates between which every factor stays in the study's domain.
    counts, mission = study.factors["q1"], study.factors["t_theta"]
    least = max(counts.low / min(q1, q2) / rate, 1 / study.factors["guess_ratio"].high)
    most = min(counts.high / max(q1, q2), mission.high / at) / rate
    if not least < 1 < most:
        raise NoRiskError(
            f"risks are computed for {counts.low:g} to {counts.high:,.0f} expected failures a stage, "
            f"and a mission of up to {mission.high:g} mean lives"
        )
    low, high = sorted(-guess.sign * math.log(ratio) for ratio in (least, most))
    high = min(high, math.log(FARTHEST_RATIO) + 0.002) if guess.quantity == "reliability" else high
    candidates = [
        Candidate("pooled", "both stages", study, "pooled", data, levels, uses_guess=False),
        Candidate("shrunken", "two-stage", study, "shrunken", data, levels, {"k": [*WEIGHTS, 1]}),
    ]
    plan = _StoppingPlan(rate * q1, rate * q2, decision.stop_counts)
    seen = (stages.r1 + r2, plan.first + plan.second) if decision.needed else (stages.r1, plan.first)
    solver_input = SolverInput(Reliability(1, math.exp(-rate * at)), seen, None, lambda _: {}, plan)
    domain = low + 0.002, high - 0.002
    problem = Problem("reliability", guess, candidates, max(rate * q1, 1), domain, solver_input=solver_input)
    # Any gain is worth having when it also saves a stage.
    advice = compare_candidates(problem, margin=1)
    if decision.needed or advice.recommended.shrink or stages.r2 is not None or not guess.has_range:
        return advice
    reason = advice.recommended.reason + " If the saving matters more, stop and take the minimax row."
    return replace(advice, recommended=replace(advice.recommended, reason=reason))
