"""The comparison of simulated with exact cubes passes sound ones and fails a planted error."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.simulation.agreement import compare, log_tail_bound
from shrinkcube.risk.simulation.compute import simulated_block
from shrinkcube.sweep import task
from shrinkcube.sweep.check import cross_check

GRIDS = {
    "two_stage": {"n1": 4, "n2": [2, 12], "q1": [0.5, 2], "q2": 0.5, "t_theta": [0.3, 3], "k": [0.1, 1]},
    "weibull_shape": {
        "m": [6, 12],
        "p": [-2, 1],
        "q": 0.25,
        "delta1": [0.1, 0.8, 3.8],
        "delta2": [0.3, 1.2, 4.2],
    },
    "bayes_reliability": {"r": 8, "truth_ratio": 2, "k": 0.5, "beta0": 3},
}
SHRINKERS = {"two_stage": "shrunken", "weibull_shape": "clipped", "bayes_reliability": "bayes"}


def checked(plan, build, study, **settings):
    plans = [
        plan(study, method, grid=GRIDS[study], estimators=SHRINKERS[study], **settings)
        for method in ("exact", "simulated")
    ]
    return cross_check(plans[1], *(build(each)[1] for each in plans))


@pytest.mark.parametrize("study", GRIDS)
def test_sound_cubes_pass(plan, build, study):
    found = checked(plan, build, study)
    assert found["passed"]
    assert found["values"] >= 3 * found["cells"] // 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "method", "measure"),
    [
        *((study, "exact", measure) for study in GRIDS for measure in ("rel_mse", "efficiency")),
        ("two_stage", "exact", "accept_prob"),
        ("two_stage", "simulated", "rel_bias"),
        ("two_stage", "simulated", "efficiency"),
        ("weibull_shape", "simulated", "rel_mse"),
    ],
)
def test_a_planted_two_percent_error_fails(plan, build, monkeypatch, study, method, measure):
    compute = task.CellBlock.compute

    def faulty(cells, levels=None):
        result = compute(cells, levels)
        if cells.method == method and measure in result.values:
            result.values[measure] = result.values[measure] * 1.02
        return result

    monkeypatch.setattr(task.CellBlock, "compute", faulty)
    found = checked(plan, build, study)
    assert not found["passed"]
    assert found["failures"][0].startswith(f"{measure} of {SHRINKERS[study]} at ")
    assert "The likely causes are" in found["summary"]


@pytest.mark.parametrize("study", ["two_stage", "weibull_shape"])
@pytest.mark.parametrize("replicates", [2, 30, 3000])
def test_rare_events_and_few_replicates_raise_no_alarm(plan, study, replicates):
    made = plan(study, "simulated", grid=GRIDS[study])
    suspects = 0
    for chunk_plan in made.chunk_plans:
        block = made.study, chunk_plan.group, chunk_plan.levels
        exact = exact_block(*block).values
        for seed in range(4):
            found = compare(*block, exact, simulated_block(*block, seed, replicates).values, replicates, 1e-9)
            assert found.failures == []
            suspects += found.suspects
    assert suspects > 0


def test_a_risk_that_comes_from_one_draw_in_1e43_raises_no_alarm(plan):
    made = plan("two_parameter", "simulated", estimators="lemmer", grid={"r": 2, "tau": 100})
    block = made.study, made.chunk_plans[0].group, made.chunk_plans[0].levels
    exact, simulated = exact_block(*block).values, simulated_block(*block, 1, 1000).values
    assert (exact["rel_mse"] > 1e40 * simulated["rel_mse"]).all()
    assert compare(*block, exact, simulated, 1000, 1e-9).failures == []


@pytest.mark.parametrize("wrong", [np.nan, np.inf, 1.0])
def test_one_wrong_cell_among_the_rare_events_is_found(plan, wrong):
    made = plan("weibull_shape", "simulated", grid=GRIDS["weibull_shape"], estimators="clipped")
    block = made.study, made.chunk_plans[0].group, made.chunk_plans[0].levels
    exact, simulated = exact_block(*block).values, simulated_block(*block, 1, 10_000).values
    exact["rel_mse"][0, 1, 1, 0, 1, 1] = wrong
    [failure] = compare(*block, exact, simulated, 10_000, 1e-12).failures
    assert "m=12, p=1, q=0.25, delta1=0.8, delta2=1.2" in failure


@pytest.mark.parametrize(("chance", "count", "seen"), [(1e-4, 1000, 4), (0.3, 200, 90), (0.01, 1000, 1)])
def test_the_bound_lies_just_above_a_binomial_tail(chance, count, seen):
    tail = min(stats.binom.sf(seen - 1, count, chance), stats.binom.cdf(seen, count, chance))
    bound = log_tail_bound(
        np.array([0.0, 1]), np.array([1 - chance, chance]), seen / count - chance, count, 1e-30
    )
    assert tail < np.exp(bound) < 15 * tail
