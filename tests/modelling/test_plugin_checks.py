"""A plug-in is fed what it names, and its sampler is checked before its draws are used."""

import numpy as np
import pytest
from own_study import new_study, risk
from scipy import stats

from shrinkcube import Factor, Gamma, Sampled, Study, UsageError, estimator, risk_grid


def test_a_factor_wins_over_an_arguments_default():
    def unbiased(s, r=6):
        return (r - 1) / s

    def mix(mle, guess=7.0, *, k=0.3, offset=0.0):
        return k * mle + (1 - k) * guess + offset

    assert risk(unbiased, r=12, truth_ratio=1)["rel_bias"] == pytest.approx(0, abs=1e-12)
    assert risk(mix, r=6, truth_ratio=1, k=0.9)["rel_mse"] == pytest.approx(0.324)


def test_defaults_of_a_law_a_truth_a_derived_value_and_a_rule_give_way_too():
    study = Study(
        "own",
        factors=[Factor("r", [1, 4, 9]), Factor("mean", 2)],
        law={"s": lambda r=3, mean=1: Gamma(r, mean)},
        truth=lambda mean=5: mean,
        baseline="usual",
        undefined={"too few": lambda r=3: r < 2},
    )

    @study.derived
    def average(s, r=3):
        return s / r

    @estimator(study)
    def usual(average=0.0, usual=1.0):
        return average * usual

    np.testing.assert_allclose(risk_grid(study, usual).rel_mse.values.ravel(), [np.nan, 1 / 4, 1 / 9])


def sampled(sampler):
    study = new_study({"x": lambda: Sampled(sampler)}, lambda x: np.where(abs(x - 1) > 0.5, x, 1.0))
    return risk_grid(study, "usual", replicates=20_000)


OWN_GENERATOR = np.random.default_rng(5)


@pytest.mark.parametrize(
    ("sampler", "fault"),
    [
        (lambda rng, size: stats.gamma.rvs(5, size=size, random_state=123), "has a seed of its own"),
        (lambda rng, size: stats.gamma.rvs(5, size=size), "ignores `rng`"),
        (lambda rng, size: OWN_GENERATOR.normal(size=size), "ignores `rng`"),
        (lambda rng, size: rng.normal(size=(size, 1)), r"returned the shape \(\d+, 1\)"),
        (lambda rng, size: np.where(rng.random(size) < 0.05, np.nan, 1.0), "returned NaN in"),
        (lambda rng, size: np.where(rng.random(size) < 3e-4, np.nan, 1.0), "returned NaN in"),
    ],
)
def test_a_faulty_sampler_is_named(sampler, fault):
    with pytest.raises(UsageError, match=f"the sampler of x in own {fault}.*\n  in test_plugin_checks.py"):
        sampled(sampler)


def test_a_sampler_of_one_value_is_not_taken_for_one_with_its_own_seed():
    assert sampled(lambda rng, size: np.full(size, 3.0)).rel_mse.item() == 4
