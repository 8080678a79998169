import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from shrinkcube import UsageError, risk_grid
from shrinkcube.render import dominance as module
from shrinkcube.render.dominance import dominance

NAN, INF = np.nan, np.inf


def line(levels, efficiency):
    data = xr.Dataset(
        {"efficiency": ("g", np.array(efficiency, float))}, {"g": levels}, {"guess_axes": ["g"]}
    )
    return {name: value.item() for name, value in dominance(data).items()}


def test_ends_are_the_roots_of_the_risk_difference():
    # Thompson's MSE is quadratic in the guess g: (k/(r-1) + (1-k)(g-1))² + k² var(mle).
    r, k = 8, 0.25
    variance = r**2 / ((r - 1) ** 2 * (r - 2))
    room = np.sqrt((r + 2) / ((r - 1) * (r - 2)) - k**2 * variance)
    low, high = (1 / (1 + (sign * room - k / (r - 1)) / (1 - k)) for sign in (1, -1))
    found = dominance(risk_grid("bayes_rate", "thompson", r=r, k=k, truth_ratio="0.25(0.01)5")).squeeze()
    assert [found.low, found.high] == pytest.approx([low, high], rel=1e-4)
    assert not found.low_open and not found.high_open and found.ranges == 1
    worst = (k / (r - 1) + (1 - k) * 3) ** 2 + k**2 * variance
    assert found.worst_at == 0.25
    assert found.worst_efficiency == pytest.approx((r + 2) / ((r - 1) * (r - 2)) / worst)


def test_an_interval_is_measured_by_its_midpoint_as_in_the_papers_formula():
    risk = risk_grid(
        "weibull_shape", "shrunken", m=[8, 12], p=[-2, 2], delta1="0.05(0.05)8", delta2="0.1(0.1)9"
    )
    found = dominance(risk)
    assert found.low.dims == ("n", "m", "p", "q") and (found.ranges == 1).all()
    assert abs(found.high - risk.mse_range_high).max() < 2e-3
    assert abs(found.low - risk.mse_range_low.clip(min=0.075)).max() < 2e-3


def test_a_midpoint_is_judged_by_its_worst_interval():
    values = [[3, 3, 0.5], [NAN, 3, 3], [NAN, NAN, 3]]
    coords = {"a": [0.5, 1, 1.5], "b": [0.5, 1, 1.5]}
    data = xr.Dataset({"efficiency": (("a", "b"), values)}, coords, {"guess_axes": ["a", "b"]})
    found = dominance(data)
    assert (found.ranges, found.worst_at, found.worst_efficiency) == (2, 1, 0.5)
    assert dominance(data, along="b").ranges.dims == ("a",)


@pytest.mark.parametrize(
    ("efficiency", "expected"),
    [
        ([0.5, 2, 2, 0.25], {"low": 0.75, "high": 2 + 1 / 3, "ranges": 1, "worst_at": 3}),
        ([2, 2, 2, 2], {"low": 0.5, "high": 3, "low_open": True, "high_open": True, "worst_efficiency": NAN}),
        ([0.5, 0.9, 0.2, 0.4], {"low": NAN, "high": NAN, "low_open": False, "ranges": 0, "worst_at": 2}),
        ([1, 1 + 1e-12, 1, 1], {"ranges": 0, "worst_efficiency": 1}),
        ([NAN] * 4, {"low": NAN, "ranges": 0, "best_efficiency": NAN, "worst_efficiency": NAN}),
        ([0.5, 2, NAN, NAN], {"high": 1, "high_open": True, "low_open": False}),
        ([0.5, INF, 0.5, 0], {"low": 0.75, "high": 1.5, "best_efficiency": INF, "worst_efficiency": 0}),
        ([0, 2, 0, 0], {"low": 0.75, "high": 1.5}),
        ([0.5, 2, 0.5, 9], {"low": 0.75, "high": 1.5, "ranges": 2, "best_at": 3}),
    ],
)
def test_edges_ties_gaps_and_infinities(efficiency, expected):
    found = line([0.5, 1, 2, 3], efficiency)
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([NAN, INF, 0, 0.3, 0.99, 1, 1.01, 7]), min_size=1, max_size=9), st.randoms())
def test_it_wins_at_every_level_inside_the_range_in_any_order_of_levels(efficiency, random):
    levels, efficiency = 0.3 * np.arange(1, len(efficiency) + 1), np.array(efficiency)
    order = random.sample(range(len(levels)), len(levels))
    found = line(levels[order], efficiency[order])
    assert found == pytest.approx(line(levels, efficiency), nan_ok=True)
    assert (efficiency[(levels > found["low"] + 1e-9) & (levels < found["high"] - 1e-9)] > 1).all()
    assert (found["ranges"] > 0) == (efficiency > 1).any() == (found["low"] <= found["high"])
    assert found["worst_efficiency"] == pytest.approx(
        min(efficiency[efficiency <= 1], default=NAN), nan_ok=True
    )


def test_reading_in_blocks_changes_nothing(monkeypatch):
    risk = risk_grid("bayes_rate", "thompson")
    whole = dominance(risk)
    monkeypatch.setattr(module, "_CELLS_A_BLOCK", 7)
    xr.testing.assert_identical(dominance(risk), whole)
    xr.testing.assert_identical(dominance(risk.chunk(r=1)), whole)
    risk.efficiency.encoding["preferred_chunks"] = {"r": 3, "k": 2}
    xr.testing.assert_identical(dominance(risk), whole)


def test_one_selected_guess_is_an_open_range_of_one_point():
    found = dominance(risk_grid("bayes_rate", "bayes").sel(truth_ratio=1, r=6, c=3))
    assert (found.low, found.high, found.low_open, found.high_open, found.r) == (1, 1, True, True, 6)


def test_an_estimator_that_ignores_the_guess_wins_for_any_guess_or_for_none():
    found = dominance(risk_grid("pretest", "mmse", r=4, alpha=[0, 1])).squeeze()
    np.testing.assert_array_equal(found.high, [INF, NAN])


def test_other_losses_have_their_own_range():
    risk = risk_grid("bayes_rate", "bayes", r=6, c=3, truth_ratio="0.2(0.1)3", entropy_q=1)
    found = dominance(risk, measure="entropy_efficiency")
    at_end = risk_grid("bayes_rate", "bayes", r=6, c=3, truth_ratio=found.low.item(), entropy_q=1)
    assert at_end.entropy_efficiency.item() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda risk: dominance(risk, along="truth"), "Did you mean 'truth_ratio'"),
        (lambda risk: dominance(risk, measure="rel_mse"), "Choose from: efficiency"),
        (lambda risk: dominance(risk.efficiency), "whole Dataset"),
        (lambda risk: dominance(risk.drop_attrs()), "no guess axis.*r, truth_ratio, k"),
        (lambda risk: dominance(risk.sel(r=[])), "empty"),
    ],
)
def test_mistakes_name_the_cure(call, message):
    with pytest.raises(UsageError, match=message):
        call(risk_grid("bayes_rate", "thompson"))
