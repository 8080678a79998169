"""Simulate tests under random plans, guesses and truths, and follow the advice: its stated errors must hold."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkcube import UsageError, estimate
from shrinkcube.lifedata.advice import field_data
from shrinkcube.lifedata.advice.best_possible import solve
from shrinkcube.lifedata.advice.problems import failure_stopped_problem
from shrinkcube.lifedata.fits.exponential import Exponential
from shrinkcube.lifedata.fits.model import Asked
from shrinkcube.lifedata.guess import Guess
from shrinkcube.lifedata.reading.load import load_frame

pytestmark = pytest.mark.slow
QUANTITIES = {
    "mean": lambda life: life,
    "rate": lambda life: 1 / life,
    "reliability": lambda life: math.exp(-0.4 / life),
}
LIVES = QUANTITIES | {"reliability": lambda chance: -0.4 / math.log(chance)}


def random_guess(rng, quantity):
    """A guess of a mean life of 1, as flags and as a record."""
    value, within = (
        QUANTITIES[quantity](1),
        rng.uniform(1.1, 1.3) if quantity == "reliability" else rng.uniform(1.3, 3),
    )
    return {f"guess_{quantity}": value, "within": within, "at": 0.4}, Guess(
        quantity, value, value, within, False
    )


def stated_worst(answer):
    [row] = [row for row in answer.estimates if row.name == answer.recommended.name]
    return row.risk.worst_rel_mse


def ignoring_the_data(truths):
    return ((max(truths) - min(truths)) / (max(truths) + min(truths))) ** 2


class LifeTest:
    """Units of a random plan. `run` gives each one's time watched, and whether it failed."""

    def __init__(self, rng, plan):
        self.rng, self.plan, self.n = rng, plan, int(rng.integers(6, 40))
        self.failures = int(rng.integers(3, self.n))
        self.limits = rng.uniform(0.1, 1.2) * rng.lognormal(
            0, 0.7 * (plan in ("many ages", "late entry")), self.n
        )
        self.entries = rng.uniform(0, 1, self.n) * (plan == "late entry")

    def run(self, size, scale, shape=1):
        hazards = (self.entries / scale) ** shape + self.rng.exponential(size=(size, self.n))
        lives = scale * hazards ** (1 / shape) - self.entries
        limits = np.sort(lives)[:, [self.failures - 1]] if self.plan == "type-II" else self.limits
        return np.minimum(lives, limits), lives <= limits

    def table(self, times, failed):
        states = np.where(failed, "F", "S")
        if self.plan != "inspections":
            return pd.DataFrame({"Entry": self.entries, "Hours": self.entries + times, "State": states})
        step = self.limits[0] / 4
        lower = np.where(failed, times // step * step, times)
        return pd.DataFrame({"Lower": lower, "Upper": np.where(failed, lower + step, np.nan)})


def assert_covers(intervals, truth, least):
    covered = [not interval.excludes(truth, truth) for interval in intervals]
    assert np.mean(covered) > least - 3 * math.sqrt(least * (1 - least) / len(covered))


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_an_exposure(quantity):
    rng = np.random.default_rng([0, len(quantity)])
    (flags, guess), hours = random_guess(rng, quantity), rng.uniform(0.3, 4)
    frames = [pd.DataFrame({"Hours": [hours], "Failures": [d]}) for d in range(40)]
    answers = [estimate(frame, layout="exposures", **flags) for frame in frames]
    values, risks = np.array([answer.recommended.value for answer in answers]), []
    for truth in np.geomspace(*guess.truth_range, 200):
        chances = stats.poisson.pmf(range(40), hours / LIVES[quantity](truth))
        risks.append(chances @ (values / truth - 1) ** 2)
        missed = chances * [answer.mle.intervals[quantity].excludes(truth, truth) for answer in answers]
        assert max(missed[0], missed[1:].sum()) < 0.05  # the one-sided bound of no failure, and the intervals
    assert max(risks) == pytest.approx(stated_worst(answers[0]), rel=1e-3)
    assert max(risks) < ignoring_the_data(guess.truth_range)


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("plan", ["type-II", "type-I"])
def test_a_planned_test(plan, quantity):
    rng = np.random.default_rng([0, len(quantity), len(plan)])
    (flags, guess), test = random_guess(rng, quantity), LifeTest(rng, plan)
    tables = [test.table(*one) for one in zip(*test.run(400, 1), strict=True)]
    sample = load_frame(tables[0]).sample
    problem = (
        failure_stopped_problem(sample, guess, False)
        if plan == "type-II"
        else field_data.field_problem(sample, guess)
    )
    rule = solve("minimax", problem.solver_input, guess).rule

    def advice(times, failed):
        total = times.sum(axis=-1)
        statistic = total if plan == "type-II" else np.array([failed.sum(axis=-1), total])
        return np.exp(rule.estimate(statistic)) * problem.solver_input.unit(guess)

    # The rule is the same for every outcome of the plan, so it stands in for the command.
    for times, failed in zip(*test.run(2, 1), strict=True):
        answer = estimate(test.table(times, failed), **flags)
        assert answer.recommended.value == pytest.approx(advice(times, failed))
    truths = np.geomspace(*guess.truth_range, 7)
    losses = [(advice(*test.run(30_000, LIVES[quantity](truth))) / truth - 1) ** 2 for truth in truths]
    worst = max(losses, key=np.mean)
    assert abs(worst.mean() - stated_worst(answer)) < 4 * stats.sem(worst)
    assert stated_worst(answer) < ignoring_the_data(truths)
    assert_covers(
        [Exponential(load_frame(x).sample, 0.95).interval("mean", Asked()) for x in tables], 1, 0.95
    )


@pytest.mark.parametrize(
    ("plan", "quantity"), [("many ages", "mean"), ("many ages", "rate"), ("late entry", "reliability")]
)
def test_field_data_whose_plan_is_inferred_from_each_sample(plan, quantity):
    rng = np.random.default_rng([len(quantity), len(plan)])
    (flags, guess), test = random_guess(rng, quantity), LifeTest(rng, plan)
    truth = rng.choice(guess.truth_range)
    answers = [
        estimate(test.table(*one), **flags)
        for one in zip(*test.run(100, LIVES[quantity](truth)), strict=True)
    ]
    losses = [(answer.recommended.value / truth - 1) ** 2 for answer in answers]
    assert np.mean(losses) < np.mean([stated_worst(answer) for answer in answers]) + 3 * stats.sem(losses)
    assert max(map(stated_worst, answers)) < ignoring_the_data(guess.truth_range)
    assert_covers([answer.mle.intervals[quantity] for answer in answers], truth, 0.95)


def test_the_two_stage_plan():
    flags, counts = {"second_stage": (4, 0.5), "guess_mean": 1, "within": 1.5, "at": 0.4}, np.arange(17)
    values = np.zeros((17, 17))
    for first in counts.tolist():
        for second in counts.tolist()[: 17 - first]:
            answer = estimate(first_stage=(4, 0.5, first), second_failures=second, **flags)
            values[first, second] = answer.recommended.value
    risks, lives = [], np.geomspace(1 / 1.5, 1.5, 100)
    for life in lives:
        chances = stats.poisson.pmf(counts, 2 / life)
        risks.append(chances @ (values * math.exp(0.4 / life) - 1) ** 2 @ chances)
    assert max(risks) == pytest.approx(stated_worst(answer), rel=0.01)
    assert max(risks) < ignoring_the_data(np.exp(-0.4 / lives))


def test_the_two_parameter_scale():
    flags = {"units": 9, "model": "two-parameter", "guess_mean": 1, "within": 1.8}
    # The estimate depends on the time on test after the first failure alone, which is gamma.
    totals = np.geomspace(0.02, 50, 40)
    answers = [estimate(5 + total * np.array([0, 1, 2, 3, 4]) / 26, **flags) for total in totals]
    values = np.array([answer.recommended.value for answer in answers])
    risks = [
        np.trapezoid(
            (values / truth - 1) ** 2 * stats.gamma.pdf(totals, 4, scale=truth) * totals, np.log(totals)
        )
        for truth in np.geomspace(1 / 1.8, 1.8, 50)
    ]
    assert max(risks) == pytest.approx(stated_worst(answers[0]), rel=0.01)


@pytest.mark.parametrize("plan", ["type-II", "type-I", "many ages", "late entry", "inspections"])
def test_a_weibull_life_model_is_no_worse_than_maximum_likelihood_when_the_guess_is_right(plan, monkeypatch):
    # The rows for the shape alone take most of the time, and play no part in the recommendation.
    monkeypatch.setattr("shrinkcube.lifedata.advice.shrinkage._with_fixed_failures", no_rows)
    rng = np.random.default_rng(len(plan))
    test, shape, width = LifeTest(rng, plan), rng.uniform(0.7, 3.5), rng.uniform(1.1, 1.5)
    test.limits = test.limits + 0.5
    truths = {"b_life": stats.weibull_min.ppf(0.1, shape), "reliability": stats.weibull_min.sf(0.3, shape)}
    answers = []
    for one in zip(*test.run(200, 1, shape), strict=True):
        try:
            answer = estimate(test.table(*one), guess_shape=(shape / width, shape * width), at=0.3, b_life=10)
        except UsageError as error:
            assert not one[1].any(), error
        else:
            answers += [answer] if answer.mle.shape else []
    for name, truth in truths.items():
        advised, usual = (
            np.array([getattr(getattr(x, fit), name) for x in answers]) for fit in ("recommended", "mle")
        )
        assert np.mean((advised / truth - 1) ** 2) < np.mean((usual / truth - 1) ** 2)
        assert_covers([(x.recommended.intervals or x.mle.intervals)[name] for x in answers], truth, 0.95)


def no_rows(sample):
    raise field_data.NoRiskError("they are left out")
