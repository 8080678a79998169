"""Groups that borrow strength."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

from shrinkcube import UsageError, estimate, risk_grid
from shrinkcube.cli import app
from shrinkcube.lifedata.output.pooled_plot import pooled_figure

EXAMPLES = Path(__file__).parents[2] / "docs/examples"


def pool(times, failures, **flags):
    frame = pd.DataFrame({"Site": [f"S{i}" for i in range(len(times))], "Hours": times, "Failures": failures})
    return estimate(frame, layout="exposures", by="Site", pool=True, **flags)


def rates_of(answer):
    return [group.rate for group in answer.pooled.groups.values()]


def test_gaver_and_omuircheartaighs_pumps():
    answer = pool(
        [94.3, 15.7, 62.9, 126, 5.24, 31.4, 1.05, 1.05, 2.1, 10.5], [5, 1, 5, 14, 3, 19, 1, 1, 4, 22]
    )
    fit = answer.pooled
    assert (fit.prior_shape, fit.prior_shape / fit.prior_mean) == pytest.approx(
        (0.822965, 1.261653), abs=1e-6
    )
    assert rates_of(answer)[::3] == pytest.approx([0.06093, 0.11648, 0.78860, 1.94046], abs=1e-5)
    assert fit.test.differ and answer.warnings == []


def test_the_command_gives_a_rate_to_sites_without_a_failure():
    flags = ["--layout", "exposures", "--by", "Site", "--pool", "--json"]
    groups = json.loads(CliRunner().invoke(app, ["estimate", str(EXAMPLES / "sites.csv"), *flags]).stdout)[
        "pooled"
    ]["groups"]
    assert groups["A"]["rate"] == pytest.approx(5.478e-5, rel=1e-4)
    assert groups["B"]["own_rate"] == 0 < groups["B"]["interval"]["low"] < groups["B"]["rate"]


def test_groups_that_differ_no_more_than_chance_get_one_rate():
    answer = pool([10, 20, 30, 40, 50], [11, 19, 30, 42, 48])
    assert rates_of(answer) == pytest.approx([1] * 5)
    assert answer.to_dict()["pooled"]["prior_shape"] == "inf"
    expected = stats.chisquare([11, 19, 30, 42, 48], [10, 20, 30, 40, 50]).pvalue
    assert answer.pooled.test.p_value == pytest.approx(expected)


def test_with_few_failures_the_test_is_the_exact_conditional_one():
    answer = pool([1, 1], [6, 1])
    assert answer.pooled.test.p_value == pytest.approx(stats.binomtest(6, 7).pvalue, abs=0.01)
    assert "too few" in answer.warnings[0]


@pytest.mark.parametrize(("hours", "failures"), [(10, 90), (500, 0)])
def test_a_group_far_from_the_rest_is_named(hours, failures):
    [warning] = pool([10] * 9 + [hours], [9, 12, 8, 11, 10, 7, 13, 10, 9, failures]).warnings
    assert "'S9' is far" in warning


def test_thousands_of_groups_recover_their_law_and_are_covered():
    rng = np.random.default_rng(0)
    rates, times = rng.gamma(2, 0.5, 2000), rng.uniform(0.1, 4, 2000)
    answer = pool(times, rng.poisson(rates * times))
    assert (answer.pooled.prior_shape, answer.pooled.prior_mean) == pytest.approx((2, 1), rel=0.12)
    pairs = zip(answer.pooled.groups.values(), rates, strict=True)
    assert np.mean([not group.interval.excludes(x, x) for group, x in pairs]) == pytest.approx(
        0.95, abs=0.015
    )
    assert answer.warnings == []


def test_many_groups_can_be_shown_to_differ_at_a_strict_level():
    rng = np.random.default_rng(1)
    assert pool(np.ones(500), rng.poisson(rng.gamma(1, 1, 500)), confidence=0.9999).pooled.test.differ


def test_failures_that_count_up_by_one_are_no_row_numbers():
    assert pool([1, 2, 3, 4, 5], [0, 1, 2, 3, 4]).pooled.overall_rate == pytest.approx(10 / 15)


def test_an_interval_ends_near_the_quantiles_of_the_hierarchical_posterior():
    times, d = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5]), np.array([0, 4, 0, 1, 9, 2, 0, 12, 3, 5])
    a, mean = np.meshgrid(np.geomspace(0.02, 1e4, 300), np.geomspace(0.1, 50, 300))
    typical = d.sum() / times.sum() * np.median(times)
    weights = a / (a + typical) ** 2
    for time, count in zip(times, d, strict=True):
        weights = weights * stats.nbinom.pmf(count, a, a / (a + mean * time))
    for group in pool(times, d).pooled.groups.values():
        law = stats.gamma(a + group.failures, scale=1 / (a / mean + group.total_time))
        below = [np.average(law.cdf(x), weights=weights) for x in (group.interval.low, group.interval.high)]
        assert below == pytest.approx([0.025, 0.975], abs=0.005)


def test_the_plot_draws_each_groups_rates():
    answer = pool([5, 9, 4], [3, 0, 8])
    pooled, own, none = (line.get_xdata() for line in pooled_figure(answer.pooled).axes[0].lines[:3])
    assert (list(pooled), list(own), len(none)) == (sorted(rates_of(answer)), [0.6, 2], 1)


@pytest.mark.parametrize(
    ("failures", "flags", "why"),
    [([0, 0], {}, "a failure"), ([1, 2], {"guess_mean": 3}, "--guess-mean"), ([1, 2], {"at": 3}, "--at")],
)
def test_what_cannot_be_pooled_is_refused(failures, flags, why):
    with pytest.raises(UsageError, match=why):
        pool([1, 2], failures, **flags)


@pytest.mark.slow
def test_the_study_shows_a_gain_and_the_stated_coverage():
    study = runpy.run_path(str(EXAMPLES / "pooled_groups.py"))["pooling"]
    found = risk_grid(study, "pooled", groups=10, spread=1, replicates=200)
    assert (found.efficiency > 1.15).all() and (found.coverage > 0.92).all()
