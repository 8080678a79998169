"""The cross-check judges a true-or-false measure by its binomial law, however rare its event."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube import Factor, Gamma, Study, estimator, measure
from shrinkcube.api import bind
from shrinkcube.risk.groups import variable_groups
from shrinkcube.risk.simulation.agreement import compare
from shrinkcube.sweep.check import cross_check

WITHIN = """from shrinkcube import Factor, measure
@measure("bayes_rate", factors=[Factor("tol", [0.1, 0.25, 0.5])])
def within(estimate, truth, tol):
    return abs(estimate / truth - 1) <= tol
"""


def test_an_event_that_is_never_drawn_passes(plan, build, tmp_path):
    (tmp_path / "rare.py").write_text(WITHIN)
    grid = {"r": [4, 8], "truth_ratio": [0.25, 0.5, 4], "k": 0.25, "c": 3}
    settings = {"plugins": [tmp_path / "rare.py"], "estimators": "thompson", "grid": grid}
    plans = [plan("bayes_rate", method, **settings) for method in ("exact", "simulated")]
    assert cross_check(plans[1], *(build(each)[1] for each in plans))["passed"]


@pytest.fixture(scope="module")
def passes():
    """Whether so many hits of an event with this chance pass, at a level of one in a million."""
    study = Study("event", law={"x": lambda: Gamma(1)}, truth=lambda: 1.0, baseline="usual")

    @estimator(study)
    def usual(x):
        return x

    @measure(study, factors=[Factor("p", 0.5), Factor("start", 0.0)])
    def hit(x, p, start):
        return (start < -np.expm1(-x)) & (-np.expm1(-x) < start + p)

    study = bind(study, usual, ())[0]
    [group] = [x for x in variable_groups(study, "usual", "simulated", ()) if x.mean == "hit"]

    def judge(hits, count, chance, start):
        share = hits / count
        drawn = {"hit": share, "hit_mcse": (share * (1 - share) / (count - 1)) ** 0.5}
        drawn = {name: np.full((1, 1), np.float32(x), float) for name, x in drawn.items()}
        cell, exact = {"p": (chance,), "start": (start,)}, {"hit": np.full((1, 1), chance)}
        return not compare(study, group, cell, exact, drawn, count, 5e-7).failures

    return judge


@pytest.mark.parametrize("seed", range(8))
def test_the_counts_that_fail_have_a_chance_below_one_in_a_million(passes, seed):
    """No simulation could show so small a rate, so the counts at both ends of the binomial law are tried instead."""
    rng = np.random.default_rng(seed)
    for _ in range(10):
        count, chance = int(10 ** rng.uniform(0.5, 7)), 10 ** rng.uniform(-11, -0.3)
        chance = 1 - chance if rng.random() < 0.3 else chance
        law, event = stats.binom(count, chance), (count, chance, rng.uniform(0, 1 - chance))
        low, high = int(law.ppf(5e-7)), int(law.isf(5e-7))
        assert law.cdf(low - 1) + law.sf(high) <= 1e-6
        assert all(passes(hits, *event) for hits in {low, high, *rng.integers(low, high + 1, 3).tolist()}), (
            event
        )
        if (far := 2 * high + 60) < count:
            assert not passes(far, *event), event
        if low > 60:
            assert not passes(0, *event), event
