"""The risks and advice for a test that was stopped by the clock."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube import estimate, risk_grid
from shrinkcube.lifedata.advice.problems import study_named
from shrinkcube.lifedata.advice.time_stopped import outcomes

TIMES = [41.0, 95, 180, 260, 310, 470]
TEST = {"units": 15, "stopped_at": 500}


@pytest.mark.parametrize(
    ("n", "stop"), [(1, 0.5), (3, 60), (5, 1e-3), (12, 2), (40, 9), (400, 0.7), (30_000, 0.01)]
)
def test_the_fixed_rule_agrees_with_the_general_route(n, stop):
    general = risk_grid("time_censored", "mle", n=n, r=n, stop=stop).rel_mse.item()
    assert sum(chances @ (s / d - 1) ** 2 for d, s, chances in outcomes(n, stop)) == pytest.approx(
        general, rel=1e-6
    )


def test_a_mean_lifes_rows_are_those_of_the_study():
    answer = estimate(TIMES, guess_mean=1200, within=1.5, **TEST)
    assert [(row.name, row.study) for row in answer.estimates] == [
        (x, "time_censored") for x in ("mle", "bayes", "thompson")
    ]
    assert (answer.withheld, answer.recommended.name) == ([], "bayes")
    c = answer.recommended.constants["c"]
    assert answer.recommended.value == pytest.approx((sum(TIMES) + 9 * 500 + (c - 1) * 1200) / (5 + c))
    for row in answer.estimates:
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
    mle, bayes, thompson = estimate(TIMES, guess_rate=0.001, within=1.5, **TEST).estimates
    c, k = bayes.constants["c"], thompson.constants["k"]
    d, total = drawn(1000)
    assert_risk(mle.risk.rel_mse, d / total, 0.001)
    assert_risk(bayes.risk.rel_mse, (d + c) / (total + (c - 1) * 1000), 0.001)
    d, total = drawn(1500)
    assert_risk(thompson.risk.worst_rel_mse, k * d / total + (1 - k) * 0.001, 1 / 1500)


def test_a_reliabilitys_risks_hold_in_simulated_tests():
    mle, bayes, _ = estimate(TIMES, guess_reliability=0.8, at=200, **TEST).estimates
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
        ({"units": 5000, "guess_mean": 1000}, "700 expected failures"),
        ({"units": 10**7, "guess_mean": 1e9}, "1,000,000 units"),
        ({"units": 9, "guess_shape": (1, 2), "model": "weibull"}, "set number of failures."),
    ],
)
def test_risks_are_withheld_with_the_reason(flags, words):
    answer = estimate(TIMES[: flags["units"] - 1], stopped_at=500, **flags)
    assert words in answer.withheld[0]
    assert not answer.recommended.shrink
