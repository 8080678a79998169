import numpy as np
import pandas as pd
import pytest

from shrinkcube import Factor, Poisson, Sampled, Study, estimator, risk_grid
from shrinkcube.risk.streams import BLOCK


def study_of(law, truth=1.0):
    study = Study(
        "own", factors=[Factor("r", 1)], law={"x": lambda: law}, truth=lambda: truth, baseline="usual"
    )

    @estimator(study)
    def usual(x):
        return x

    return study


@pytest.mark.parametrize("method", ["CC", "MI_LOGT", "MI_T"])
def test_standard_errors_match_statas_simsum(shared, method):
    data = pd.read_csv(shared / "data" / "misim.csv")
    estimates = data.b[data.method == method].to_numpy()
    stata = pd.read_csv(shared / "data" / "misim_stata.csv")
    found = risk_grid(
        study_of(Sampled(lambda rng, size: rng.permutation(estimates)[:size]), 0.5),
        "usual",
        replicates=len(estimates),
    )
    for code, name, scale in (("bias", "rel_bias", 0.5), ("mse", "rel_mse", 0.25)):
        row = stata[(stata.stat == code) & (stata.method == method)]
        assert scale * found[name].item() == pytest.approx(row.est.item(), rel=2e-6)
        assert scale * found[f"{name}_mcse"].item() == pytest.approx(row.mcse.item(), rel=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "name", "cell"),
    [
        ("weibull_shape", "clipped", {"m": 12, "p": 1, "q": 0.5, "delta1": 0.8, "delta2": 1.5}),
        (
            "two_stage",
            "shrunken",
            {"n1": 8, "n2": 6, "q1": 2, "q2": 1, "t_theta": 1.5, "k": 0.3, "guess_ratio": 2, "region": "R2"},
        ),
    ],
)
def test_standard_errors_match_the_spread_over_seeds(study, name, cell):
    runs = [risk_grid(study, name, replicates=4000, seed=seed, **cell) for seed in range(200)]
    for measure in ("rel_bias", "rel_mse", "efficiency"):
        spread = np.std([run[measure].item() for run in runs], ddof=1)
        stated = np.sqrt(np.mean([run[f"{measure}_mcse"].item() ** 2 for run in runs]))
        assert spread / stated == pytest.approx(1, abs=0.17)


def test_estimators_and_tuning_constants_share_their_draws():
    found = risk_grid("two_parameter", "lemmer", replicates=500)
    np.testing.assert_allclose(found.efficiency * found.k**2, 1, rtol=1e-12)
    assert (found.efficiency_mcse == 0).all()


def test_other_seeds_and_other_laws_get_other_draws():
    first, again, other = (risk_grid("bayes_rate", "mle", r=[6, 7], replicates=50, seed=s) for s in (1, 1, 2))
    assert first.identical(again)
    assert (first.rel_bias != other.rel_bias).all()


def test_a_discrete_statistic_is_evaluated_once_for_each_value_drawn():
    study, sizes = study_of(Poisson(2), 2.0), []

    @estimator(study)
    def counting(x):
        sizes.append(np.size(x))
        return x

    found = risk_grid(study, counting, replicates=50 * BLOCK + 7)
    assert sum(sizes) < 200
    assert abs(found.rel_mse - 0.5) < 4 * found.rel_mse_mcse


def test_a_figure_without_a_variance_says_so():
    found = risk_grid("bayes_rate", "mle", r=[1, 2, 3, 4, 5], replicates=1000)
    assert np.isinf(found.rel_bias).values.tolist() == [True, False, False, False, False]
    assert np.isinf(found.rel_mse).values.tolist() == [True, True, False, False, False]
    assert np.isnan(found.rel_bias_mcse).values.tolist() == [True, True, False, False, False]
    assert np.isnan(found.rel_mse_mcse).values.tolist() == [True, True, True, True, False]
    assert "infinite variance" in found.rel_mse_mcse.attrs["nan_reasons"][0]
    bounded = risk_grid("bayes_rate", "bayes", r=[2, 4, 5], truth_ratio=1, c=3, replicates=1000).squeeze()
    assert np.isfinite(bounded.rel_mse_mcse).all()
    assert np.isnan(bounded.efficiency_mcse).values.tolist() == [True, True, False]


def test_real_weibull_samples_vary_more_than_the_chi_square_law_says():
    sampled = risk_grid("weibull_sampled", "unbiased", m=6, replicates=1_000_000)
    assert (sampled.rel_mse / risk_grid("weibull_shape", "unbiased", m=6).rel_mse).item() == pytest.approx(
        1.06, abs=0.04
    )


def test_undefined_cells_are_nan_with_their_reason():
    for replicates in (None, 100):
        found = risk_grid(
            "weibull_shape",
            "shrunken",
            n=10,
            m=[2, 6, 11],
            p=[-9, -0.1, 1],
            q=0.5,
            delta1=[1, 3],
            delta2=2,
            replicates=replicates,
        )
        assert np.isfinite(found.efficiency).sum() == 1
        assert len(found.efficiency.attrs["nan_reasons"]) == 5
