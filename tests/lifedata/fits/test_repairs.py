"""Repair histories: the rate, its interval, and the test for a trend."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from shrinkcube import UsageError, estimate


def fleet(rng, power, systems=5):
    """Each system fails so that its expected count by age t is t ** power, until an end of its own."""
    rows = []
    for system in range(systems):
        end = rng.uniform(2, 4)
        ages = np.sort(rng.uniform(0, end**power, rng.poisson(end**power))) ** (1 / power)
        rows += [(f"P{system}", age, "Repair") for age in ages] + [(f"P{system}", end, "End")]
    return pd.DataFrame(rows, columns=["Pump", "Years", "Event"])


def trends(frame):
    return [each for each in estimate(frame).warnings if "Laplace" in each]


def test_the_mean_is_exposure_over_failures_with_garwoods_interval():
    frame = fleet(np.random.default_rng(0), 1)
    exposure, r = frame.Years[frame.Event == "End"].sum(), (frame.Event == "Repair").sum()
    answer = estimate(frame.sample(frac=1, random_state=0), confidence=0.9)
    interval = answer.mle.intervals["mean"]
    assert (answer.data.plan, answer.data.n, answer.data.failures) == ("with-replacement", 5, r)
    assert answer.mle.mean == pytest.approx(exposure / r)
    expected = 2 * exposure / stats.chi2.ppf([0.95, 0.05], [2 * r + 2, 2 * r])
    assert [interval.low, interval.high] == pytest.approx(expected)


def test_a_trend_is_found_and_a_constant_rate_raises_one_false_alarm_in_twenty():
    rng = np.random.default_rng(1)
    assert "rises" in trends(fleet(rng, 2.5))[0]
    assert "falls" in trends(fleet(rng, 0.4, systems=40))[0]
    assert 6 <= sum(bool(trends(fleet(rng, 1))) for _ in range(300)) <= 26


def test_a_watch_that_ends_at_a_failure_is_a_complete_sample_of_gaps():
    ages = [120, 150, 420, 700, 760]
    history = estimate(ages, layout="repairs", guess_mean=200, within=2)
    gaps = estimate(np.diff(ages, prepend=0), guess_mean=200, within=2)
    assert (history.mle, history.estimates) == (gaps.mle, gaps.estimates)
    assert any("only until the last entry" in each for each in history.warnings)


def test_a_watch_of_set_length_is_an_exposure_and_no_weibull_is_fitted():
    frame = fleet(np.random.default_rng(0), 1)
    answer = estimate(frame, guess_mean=1, within=2)
    totals = pd.DataFrame({"Years": [answer.data.total_time], "Failures": [answer.data.failures]})
    alike = estimate(totals, layout="exposures", guess_mean=1, within=2).recommended
    assert (answer.recommended.name, answer.recommended.value) == ("minimax", pytest.approx(alike.value))
    for flags in ({"model": "weibull"}, {"shape": 2}):
        with pytest.raises(UsageError, match="only the exponential model"):
            estimate(frame, **flags)
