"""The risks and advice for exposures, tests stopped by the clock, and survivors at many ages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkcube import estimate, risk_grid
from shrinkcube.lifedata.advice.problems import study_named
from shrinkcube.optimal.field_plans import TimeLimits

TIMES = [41.0, 95, 180, 260, 310, 470]
CASES, SUPPLIER = Path(__file__).parent / "cases", Path(__file__).parents[3] / "docs/examples/supplier.csv"
TEST = {"units": 15, "stopped_at": 500}


@pytest.mark.parametrize(
    ("n", "stop"), [(1, 0.5), (3, 60), (5, 1e-3), (12, 2), (40, 9), (400, 0.7), (30_000, 0.01)]
)
def test_the_fixed_rule_agrees_with_the_general_route(n, stop):
    general = risk_grid("time_censored", "mle", n=n, r=n, stop=stop).rel_mse.item()
    outcomes = np.array(TimeLimits((stop,), (n,)).outcomes(1))
    d, s, chances = outcomes[:, outcomes[0] > 0]
    assert chances @ (s / d - 1) ** 2 / chances.sum() == pytest.approx(general, rel=1e-6)


def test_a_mean_lifes_rows_are_those_of_the_study():
    answer = estimate(TIMES, guess_mean=1200, within=1.5, **TEST)
    assert [(row.name, row.study) for row in answer.estimates[:3]] == [
        (x, "time_censored") for x in ("mle", "bayes", "thompson")
    ]
    assert (answer.withheld, answer.recommended.name) == ([], "minimax")
    c = answer.estimates[1].constants["c"]
    assert answer.estimates[1].value == pytest.approx((sum(TIMES) + 9 * 500 + (c - 1) * 1200) / (5 + c))
    for row in answer.estimates[:3]:
        risks = [
            risk_grid(
                "time_censored",
                row.name,
                n=15,
                r=15,
                stop=500 / mean,
                guess_ratio=1200 / mean,
                **row.constants,
            )
            for mean in (1200, 800, 1000, 1500, 1650, 1700, 1750, 1800)
        ]
        assert row.risk.efficiency == pytest.approx(risks[0].efficiency.item(), rel=1e-6)
        assert row.risk.worst_rel_mse == pytest.approx(max(each.rel_mse.item() for each in risks), rel=1e-3)


def drawn(mean, shape=1):
    lives = mean * np.random.default_rng(5).weibull(shape, (60_000, 15))
    failures, total = (lives < 500).sum(axis=1), (np.minimum(lives, 500) ** shape).sum(axis=1)
    return failures[failures > 0], total[failures > 0]


def assert_risk(stated, estimates, truth):
    losses = (estimates / truth - 1) ** 2
    assert abs(stated - losses.mean()) < 4 * stats.sem(losses)


def test_a_rates_risks_hold_in_simulated_tests():
    mle, bayes, thompson, _ = estimate(TIMES, guess_rate=0.001, within=1.5, **TEST).estimates
    c, k = bayes.constants["c"], thompson.constants["k"]
    d, total = drawn(1000)
    assert_risk(mle.risk.rel_mse, d / total, 0.001)
    assert_risk(bayes.risk.rel_mse, (d + c) / (total + (c - 1) * 1000), 0.001)
    d, total = drawn(1500)
    assert_risk(thompson.risk.worst_rel_mse, k * d / total + (1 - k) * 0.001, 1 / 1500)


def test_a_reliabilitys_risks_hold_in_simulated_tests():
    mle, bayes, *_ = estimate(TIMES, guess_reliability=0.8, at=200, **TEST).estimates
    d, total = drawn(-200 / np.log(0.8))
    assert_risk(mle.risk.rel_mse, np.exp(-200 * d / total), 0.8)
    estimates = study_named("bayes_reliability").evaluate(
        "bayes", r=d, s=total, t=200, guess=0.8, **bayes.constants
    )
    assert_risk(bayes.risk.rel_mse, estimates, 0.8)
    d, total = drawn(-200 / np.log(0.8 / 1.25))
    assert_risk(mle.risk.worst_rel_mse, np.exp(-200 * d / total), 0.8 / 1.25)


def test_a_weibull_scales_risks_hold_in_simulated_tests():
    mle = estimate(TIMES, shape=2, guess_scale=700, **TEST).estimates[0]
    d, total = drawn(700, 2)
    assert mle.value == pytest.approx(np.sqrt((np.square(TIMES).sum() + 9 * 500**2) / 6))
    assert_risk(mle.risk.rel_mse, np.sqrt(total / d), 700)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"units": 2, "guess_rate": 0.001}, "no finite mean"),
        ({"units": 9, "guess_mean": 1e20}, "past what the engine computes"),
        ({"units": 9, "guess_mean": 900, "model": "two-parameter"}, "set number of failures."),
    ],
)
def test_risks_are_withheld_with_the_reason(flags, words):
    answer = estimate(TIMES[: flags["units"] - 1], stopped_at=500, **flags)
    assert words in answer.withheld[0]
    assert answer.recommended.verdict == "cannot compute"
    assert "cannot compute" in str(answer) and "do not shrink" not in str(answer)


def exposure(hours, failures):
    return pd.DataFrame({"Hours": [hours], "Failures": [failures]})


def worst_error(answer):
    [row] = [row for row in answer.estimates if row.name == answer.recommended.name]
    return row.risk.worst_rel_mse**0.5


@pytest.mark.parametrize(
    ("hours", "flags", "least"),
    [
        (20_000, {"guess_mean": 1e4, "within": 2}, 0.46138),
        (20_000, {"guess_rate": 1e-4, "within": 2}, 0.41998),
        (50_000, {"guess_mean": 1e4, "within": 1.5}, 0.28709),
        (50_000, {"guess_rate": 1e-4, "within": 3}, 0.36722),
        (1, {"guess_mean": 1e4, "within": 2}, 0.6),
    ],
)
def test_an_exposure_gets_the_least_worst_error_with_no_failure_too(hours, flags, least):
    answer = estimate(exposure(hours, 0), layout="exposures", **flags)
    assert (answer.recommended.name, worst_error(answer)) == ("minimax", pytest.approx(least, rel=1e-3))
    assert answer.guess.truth_range[0] < answer.recommended.value < answer.guess.truth_range[1]


def test_moving_one_survivor_a_little_moves_the_advice_a_little():
    flags = {"guess_mean": 10_000, "within": 2}
    alike = [SUPPLIER, CASES / "one_early_suspension.csv"]
    stopped, moved = (estimate(path, **flags) for path in alike)
    assert worst_error(stopped) == pytest.approx(0.464, abs=1e-3) == worst_error(moved)
    assert moved.recommended.value == pytest.approx(stopped.recommended.value, rel=1e-3)
    assert (stopped.estimates[-1].risk.exact, moved.estimates[-1].risk.exact) == (True, False)
    assert "approximate" in " ".join(moved.notes)
    times = [30, 110, 260, 700, 700, 700]
    for flags in ({}, {"within": 2}):
        stopped, *moved = (
            estimate([*times, x], [1] * 4 + [0] * 3, guess_mean=900, **flags).recommended.value
            for x in (700, 699, 701)
        )
        assert moved == pytest.approx([stopped] * 2, rel=1e-3)


@pytest.mark.parametrize("quoted", [25_000, 50_000])
def test_without_a_range_a_suppliers_word_moves_nothing(quoted):
    answer = estimate(SUPPLIER, guess_mean=quoted)
    assert (answer.recommended.name, answer.recommended.value) == ("mle", pytest.approx(18_620 / 3))
    assert (
        f"--within 2 the worst error would be {answer.estimates[-1].risk.worst_rel_mse ** 0.5:.1%}"
        in answer.recommended.reason
    )


def test_a_quoted_mean_life_is_judged_beside_the_handbooks_bound():
    verdicts = {2500: "demonstrated", 10_000: "cannot tell", 50_000: "contradicted"}
    for quoted, verdict in verdicts.items():
        found = estimate(SUPPLIER, guess_mean=quoted).demonstration
        assert found.verdict == verdict
    assert found.handbook_bound == pytest.approx(2 * 18_620 / stats.chi2.ppf(0.95, 8))
    lives = np.random.default_rng(0).exponential(found.lower_bound, (200_000, 20))
    as_good = np.minimum(lives, 1000).sum(axis=1) >= 18_620 / 3 * (lives < 1000).sum(axis=1)
    assert as_good.mean() == pytest.approx(0.05, abs=0.002)


def test_groups_are_judged_against_a_quoted_life_side_by_side():
    frame = pd.DataFrame({"Lot": ["A", "B", "C"], "Hours": [9000, 900, 900], "Failures": [0, 1, 9]})
    lines = str(estimate(frame, layout="exposures", by="Lot", guess_mean=1000)).split("quoted mean life")[1]
    verdicts = [line.split(maxsplit=2)[2] for line in lines.splitlines()[1:4]]
    assert verdicts == ["demonstrated", "cannot tell", "contradicted"]


PLANS = [{"units": 10}, TEST, {"layout": "repairs", "stopped_at": 900}]
GUESSES = [
    {"guess_mean": 900},
    {"guess_rate": 0.002},
    {"guess_reliability": 0.6, "at": 200},
    {"guess_scale": 500, "shape": 2},
    {"guess_shape": (1, 2), "min_gain": 0.8},
    {"guess_mean": 900, "model": "two-parameter"},
]
PAIRS = [(plan, guess) for plan, count in zip(PLANS, (6, 4, 3), strict=True) for guess in GUESSES[:count]]


@pytest.mark.parametrize(
    ("plan", "guess"), [PAIRS[0], *(pytest.param(*pair, marks=pytest.mark.slow) for pair in PAIRS[1:])]
)
def test_every_row_is_reproduced_by_the_study_that_it_cites(plan, guess):
    rows = estimate(TIMES, within=1.4, **plan, **guess).estimates
    for row in rows:
        cell = risk_grid(row.study, row.name, **row.levels)
        assert cell.rel_mse.item() == pytest.approx(row.risk.rel_mse, rel=1e-4)
        if rows[0].name == "mle":
            assert cell.efficiency.item() == pytest.approx(row.risk.efficiency, rel=1e-4)
