"""What follows from a recommendation: a Weibull life model, its reliability and B life, and their bounds."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from shrinkcube import estimate

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
BEARINGS, PUMPS = EXAMPLES / "bearings.csv", EXAMPLES / "pumps.csv"


def text_of(answer):
    return " ".join(str(answer).split())


def test_one_guessed_shape_leaves_wear_out_as_wear_out():
    answer = estimate(BEARINGS, guess_shape=(2, 2))
    chosen = answer.recommended
    assert (chosen.name, chosen.value, chosen.scale) == ("mle", answer.mle.shape, answer.mle.scale)
    assert chosen.value == pytest.approx(3.187, abs=1e-3)
    assert all(row.shape_only for row in answer.estimates) and "for the shape alone" in str(answer)
    assert "--guess-shape 1 4" in chosen.reason


def test_a_range_gives_the_fit_held_to_it_with_its_own_reliability():
    answer = estimate(BEARINGS, guess_shape=(1.5, 2.5), at=300, b_life=10)
    chosen, interval = answer.recommended, answer.recommended.intervals["b_life"]
    assert (chosen.b_life, interval.low, interval.high) == pytest.approx((555.2, 260.9, 886.4), abs=0.05)
    assert chosen.reliability == pytest.approx(stats.weibull_min.sf(300, 2.5, scale=chosen.scale))
    assert f"That gives the reliability at 300 hours as {chosen.reliability:.4f}" in text_of(answer)
    assert (
        estimate(Path(__file__).parent / "cases/weibull_type1.csv", guess_shape=(1.5, 2.5)).recommended.value
        == 2.5
    )
    assert estimate(BEARINGS, guess_shape=(0.1, 20)).recommended.verdict == "do not shrink"


def test_a_range_gives_a_fit_where_a_free_shape_has_none():
    answer = estimate([400], units=10, guess_shape=(1.5, 2.5))
    assert (answer.mle.shape, answer.recommended.value) == (None, 2.5)
    assert answer.recommended.scale == pytest.approx(400 * 10**0.4)


def test_the_reliability_and_b_life_follow_from_the_recommended_mean():
    chosen = estimate(PUMPS, guess_mean=1000, within=1.5, at=100, b_life=10).recommended
    expected = stats.expon.sf(100, scale=chosen.value), stats.expon.ppf(0.1, scale=chosen.value)
    assert (chosen.name, chosen.reliability, chosen.b_life) == pytest.approx(("minimax", *expected))


def test_what_the_recommended_estimate_would_make_worse_is_left_to_maximum_likelihood():
    # The least-error mean is total ÷ 9, so its rate is 9 ÷ total, which overshoots more than 8 ÷ total does.
    answer = estimate(PUMPS, guess_mean=1000, within=1e4, at=10, b_life=10)
    chosen = answer.recommended
    assert (chosen.name, chosen.from_mle) == ("mmse", ["reliability"])
    assert chosen.reliability == answer.mle.reliability
    assert chosen.b_life == pytest.approx(-chosen.value * math.log(0.9))


@pytest.mark.parametrize("flags", [{}, {"model": "weibull"}, {"model": "two-parameter"}, {"shape": 2}])
def test_a_b_life_is_the_age_whose_reliability_it_names_and_a_bound_is_an_end_of_a_narrower_interval(flags):
    fit = estimate(PUMPS, b_life=30, confidence=0.8, **flags).mle
    ages = fit.intervals["b_life"]
    assert estimate(PUMPS, at=fit.b_life, **flags).mle.reliability == pytest.approx(0.7)
    assert estimate(PUMPS, at=ages.low, confidence=0.8, **flags).mle.intervals[
        "reliability"
    ].low == pytest.approx(0.7)
    bounds = estimate(PUMPS, b_life=30, confidence=0.9, one_sided=True, **flags).mle.intervals
    assert (bounds["b_life"].low, bounds["b_life"].high) == (pytest.approx(ages.low), math.inf)


def test_without_a_failure_the_bound_is_one_sided_already():
    plain, asked = (estimate(["100+"] * 10, b_life=10, one_sided=x).mle.intervals for x in (False, True))
    assert plain == asked and asked["b_life"].low == pytest.approx(1000 * math.log(0.9) / math.log(0.05))


def test_a_test_too_small_for_any_row_yields_to_the_range():
    answer = estimate([5, 9], model="two-parameter", guess_reliability=0.5, at=8, within=1.1)
    assert (answer.recommended.name, answer.recommended.value) == (
        "range_only",
        pytest.approx(1 / (1.1 + 1 / 1.1)),
    )
    assert min(row.risk.worst_rel_mse for row in answer.estimates) > (0.21 / 2.21) ** 2


@pytest.mark.parametrize(
    "flags",
    [
        {"data": [5, 9, 20], "model": "two-parameter", "guess_reliability": 0.5, "at": 8},
        {"first_stage": (10, 500, 4), "guess_mean": 1000, "at": 100},
    ],
)
def test_no_model_or_plan_relies_on_a_range_that_was_not_given(flags):
    chosen = estimate(**flags).recommended
    assert not chosen.shrink and "--within" in chosen.reason


def test_a_fit_far_beyond_the_data_is_warned_of():
    early = 1370 * np.linspace(0.03, 1, 28) ** 5
    assert "Far beyond" in estimate(early, units=4156, stopped_at=1370, model="weibull").warnings[0]
    assert "--at" in estimate(PUMPS, at=1e4).warnings[0]
    assert estimate(PUMPS, model="weibull", at=1000, b_life=50).warnings == []
