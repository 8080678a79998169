"""A Weibull of known shape: its fit, and the shrinkage rows for its scale."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

from shrinkcube import UsageError, estimate

LIVES = np.array([310.0, 480, 620, 700, 905, 1130])


def rows(answer):
    return {each.name: each for each in answer.estimates}


def test_no_failure_still_gives_a_bound():
    fit = estimate(
        Path(__file__).parents[1] / "reading/logs" / "known_shape_no_failure.csv", shape=2, at=100
    ).mle
    low = fit.intervals["scale"].low
    assert (fit.scale, low) == (None, pytest.approx(500.4, abs=0.05))
    assert stats.weibull_min.sf(500, 2, scale=low) ** 3 == pytest.approx(0.05)
    assert fit.intervals["reliability"].low == pytest.approx(stats.weibull_min.sf(100, 2, scale=low))


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_the_fit_agrees_with_scipy(shape):
    data = stats.CensoredData(uncensored=LIVES, right=[LIVES[-1]] * 4)
    scale = stats.weibull_min.fit(data, fc=shape, floc=0, scale=1000)[2]
    fit = estimate(LIVES, units=10, shape=shape).mle
    assert (fit.scale, fit.mean) == pytest.approx(
        (scale, stats.weibull_min.mean(shape, scale=scale)), rel=1e-4
    )


def test_shape_one_gives_the_exponential_rows():
    plain, known = (
        rows(estimate(LIVES, guess_mean=800, within=1.5, **flags)) for flags in ({}, {"shape": 1})
    )
    assert {"mle", "mmse", "thompson", "bayes", "minimax", "safe"} == known.keys()
    for name, row in known.items():
        expected = plain[name].value, plain[name].risk.worst_rel_mse
        assert (row.value, row.risk.worst_rel_mse) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("shape", [0.6, 3])
def test_the_stated_risks_are_those_of_the_scale(shape):
    """Integrate each formula over the gamma law of the powered lives, with the truth at the guess."""
    found = rows(estimate(LIVES, shape=shape, guess_scale=800, within=1.4))
    k, c, r = found["thompson"].constants["k"], found["bayes"].constants["c"], len(LIVES)
    rates = {
        "mle": lambda s: r / s,
        "thompson": lambda s: k * r / s + 1 - k,
        "bayes": lambda s: (r + c) / (s + c - 1),
    }
    for name, rate in rates.items():
        assert found[name].value == pytest.approx(800 * rate(((LIVES / 800) ** shape).sum()) ** (-1 / shape))
        risk = integrate.quad(
            lambda s, f=rate: (f(s) ** (-1 / shape) - 1) ** 2 * stats.gamma.pdf(s, r), 0, 99
        )
        assert found[name].risk.rel_mse == pytest.approx(risk[0], rel=1e-6)
    multiple = found["mmse"].value / found["mle"].value
    moments = [stats.gamma(r).expect(lambda s, p=p: (s / r) ** (p / shape)) for p in (1, 2)]
    assert multiple == pytest.approx(moments[0] / moments[1])
    assert min(found.values(), key=lambda each: each.risk.worst_rel_mse).name == "minimax"


def test_a_guessed_mean_is_the_mean_life_and_a_reliability_maps_to_the_exponential():
    per_scale = math.gamma(1.5)
    scales = rows(estimate(LIVES, shape=2, guess_scale=800, within=1.5))
    for name, row in rows(estimate(LIVES, shape=2, guess_mean=800 * per_scale, within=1.5)).items():
        assert (row.quantity, row.value) == ("mean", pytest.approx(scales[name].value * per_scale))
    known = estimate(LIVES, shape=2, guess_reliability=0.8, at=400)
    plain = estimate(LIVES**2, guess_reliability=0.8, at=400**2)
    assert [each.value for each in known.estimates] == pytest.approx([each.value for each in plain.estimates])


def test_a_multiply_censored_test_gets_the_bayes_row_with_its_prior_on_the_range():
    answer = estimate([100, *LIVES], [0] + [1] * len(LIVES), shape=2, guess_scale=1000, within=1.5)
    c = rows(answer)["bayes"].constants["c"]
    assert answer.recommended.name == "minimax"
    assert 0.95 <= np.diff(stats.gamma.cdf([1.5**-2, 1.5**2], c, scale=1 / (c - 1)))[0] < 0.97


def test_a_shape_that_the_data_contradict_is_warned_of():
    assert "contradict --shape" in estimate(LIVES, shape=0.5).warnings[0]
    assert estimate(LIVES, shape=3).warnings == []


def test_extremes_are_withheld_or_refused_with_the_reason():
    assert "too far" in estimate(LIVES, shape=50, guess_scale=1e-3).withheld[0]
    assert "narrow it" in estimate(LIVES, shape=50, guess_scale=1000, within=3).withheld[0]
    for flags in ({"guess_scale": 9}, {"shape": 2, "guess_rate": 9}):
        with pytest.raises(UsageError, match="--guess-scale"):
            estimate(LIVES, **flags)
