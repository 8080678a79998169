"""Samples with named columns, against life tests that are played out unit by unit."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube import Gamma, Lifetimes, Sampled, Study, UsageError, estimator, replay, risk_grid

LIFE = stats.weibull_min(1.5)
PLANS = [
    {"n": 8, "r": 5, "status": True},
    {"n": 9, "r": 4, "removal_chance": 0.3},
    {"n": 9, "r": 4, "removal_chance": 0},
    {"n": 9, "r": 4, "removal_chance": 1, "stop": 1},
    {"removals": [2, 0, 1, 2], "stop": 0.7, "status": True},
    {"removals": [2, 0, 1, 2], "min_time": 0.9},
    {"n": 9, "r": 3, "removal_chance": 0.2, "min_time": 0.5, "stop": 0.8},
    {"n": 7, "censoring": stats.expon(scale=1.5)},
    {"n": 7, "r": 3, "censoring": stats.uniform(0, 1.2), "stop": 1},
]


def played(
    rng, n=None, r=None, removals=None, stop=np.inf, min_time=0, removal_chance=0, censoring=None, **_
):
    """One test's (time, status) for each unit, in order."""
    n, r = (sum(removals) + len(removals), len(removals)) if removals else (n, r or n)
    leaving = censoring.ppf(rng.random(n)) if censoring else [np.inf] * n
    running, seen, failures, end = (
        sorted(zip(rng.weibull(1.5, n), leaving, strict=True), key=min),
        [],
        0,
        stop,
    )
    while running and min(running[0]) <= end:
        life, leaves = running.pop(0)
        seen.append((min(life, leaves), life < leaves))
        failures += life < leaves
        if life < leaves and failures == r:
            end = min(max(life, min_time), stop)
        elif life < leaves and failures < r:
            spare = len(running) - (r - failures)
            for _ in range(
                removals[failures - 1] if removals else rng.binomial(max(spare, 0), removal_chance)
            ):
                running.pop(rng.integers(len(running)))
                seen.append((life, False))
    return seen + [(end, False)] * len(running)


@pytest.mark.parametrize("plan", PLANS)
def test_against_a_test_played_unit_by_unit(plan):
    rng = np.random.default_rng(5)
    by_hand = np.array([played(rng, **plan) for _ in range(2500)])
    drawn = Lifetimes(LIFE, **plan).draw(np.random.default_rng(6), 50_000)
    for ours, theirs in ((drawn["time"], by_hand[..., 0]), (drawn["status"], by_hand[..., 1])):
        for a, b in ((ours, theirs), (ours.sum(1) ** 2, theirs.sum(1) ** 2)):
            assert np.all(
                abs(a.mean(0) - b.mean(0)) <= 4.5 * a.std(0) * (1 / 2500 + 1 / 50_000) ** 0.5 + 1e-12
            )
    # More replicates leave the first ones as they are, so their fits are kept.
    assert np.array_equal(Lifetimes(LIFE, **plan).draw(np.random.default_rng(6), 7), drawn[:7])


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ({"n": 5, "removal_chance": 0.5}, "need r"),
        ({"n": 5, "r": 2, "removal_chance": 1.5}, "from 0 to 1"),
        ({"removals": [1, 1], "censoring": Gamma(1)}, "only one of"),
        ({"n": 5, "censoring": stats.poisson(1)}, "continuous"),
        ({"n": 5, "min_time": 2, "stop": 1}, "up to stop"),
        ({"n": 10**9, "r": 2, "status": True}, "past the limit"),
    ],
)
def test_refusals(plan, said):
    with pytest.raises(UsageError, match=said):
        Lifetimes(LIFE, **plan)


def competing(rng, size):
    lives = rng.exponential([1, 2], (size, 12, 2))
    return {"time": np.minimum(lives.min(-1), 1), "status": lives.min(-1) < 1, "cause": lives.argmin(-1) + 1}


def test_fits_and_functions_of_all_samples_get_columns_by_name():
    study = Study(
        "causes", law={"x": lambda: Sampled(competing, length=12)}, truth=lambda: 0.5, baseline="one"
    )

    @study.fit
    def rate(x):
        return len(x.time[x.status & (x.cause == 2)]) / x["time"].sum()

    @estimator(study)
    def one(rate):
        return rate

    @estimator(study)
    def together(x):
        return (x["status"] & (x["cause"] == 2)).sum(axis=-1) / x.time.sum(axis=-1)

    found, every = (
        risk_grid(study, together, replicates=500),
        replay(study, replicates=500, replicate=range(500)),
    )
    rates = ((every.x_cause.values == 2) * every.x_status.values).sum(1) / every.x_time.values.sum(1)
    assert found.efficiency.item() == pytest.approx(1) and found.rel_bias.item() == pytest.approx(
        2 * rates.mean() - 1
    )


@pytest.mark.parametrize("column", [np.zeros(4), np.full((4, 12), "a"), np.full((4, 12), np.nan)])
def test_a_malformed_column_is_refused(column):
    law = Sampled(lambda rng, size: competing(rng, size) | {"cause": column}, length=12)
    with pytest.raises(UsageError, match=r"the column cause|returned NaN"):
        law.draw(np.random.default_rng(0), 4)
