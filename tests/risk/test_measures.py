"""A user's measures and failed fits get the verdicts, accuracy and checks that a risk does."""

import json

import numpy as np
import pytest
from own_study import new_study
from scipy import integrate, stats

from shrinkcube import Factor, Gamma, Normal, Study, UsageError, estimator, measure, replay, risk_grid
from shrinkcube.api import bind
from shrinkcube.risk.grid import resolve_levels
from shrinkcube.risk.simulation.agreement import compare
from shrinkcube.sweep.in_memory import compute_groups

BOTH = pytest.mark.parametrize("replicates", [None, 20_000])


def measured(function, name="mle", declared=None, **levels):
    made = measure("bayes_rate", **(declared or {}))(function)
    return risk_grid("bayes_rate", name, measures=[made], **levels)


@BOTH
def test_linex_written_as_a_measure_is_the_built_in_one(replicates):
    def own(estimate, truth, a):
        return np.expm1(a * (estimate / truth - 1)) - a * (estimate / truth - 1)

    declared = {"loss": True, "factors": [Factor("a", [-1, -0.2])]}
    found = measured(own, "bayes", declared, r=5, c=3, linex_a=[-1, -0.2], replicates=replicates)
    for ours, theirs in (("own", "linex_risk"), ("own_efficiency", "linex_efficiency")):
        for suffix in ("", "_mcse") if replicates else ("",):
            np.testing.assert_allclose(found[ours + suffix], found[theirs + suffix], rtol=1e-8)


@BOTH
def test_a_measure_without_a_mean_or_a_variance_says_so(replicates):
    def shortfall(estimate, truth):
        return truth - estimate

    found = measured(shortfall, r=[1, 2, 3], replicates=replicates)
    assert found.shortfall.values == pytest.approx([-np.inf, -1, -0.5], rel=0.2 if replicates else 1e-8)
    if replicates:
        assert np.isnan(found.shortfall_mcse.values).tolist() == [True, True, False]


@BOTH
def test_a_pole_in_a_measure_is_found(replicates):
    def ratio(estimate, truth):
        return 1 / abs(estimate - truth)

    with pytest.warns(UserWarning, match="ratio of mle has a pole at s=6"):
        assert measured(ratio, r=6, replicates=replicates).ratio.item() == np.inf


@BOTH
def test_nan_is_an_error_in_a_loss_and_has_a_reason_in_another_measure(replicates):
    def root(estimate):
        return np.sqrt(estimate - 1)

    found = measured(root, r=6, replicates=replicates).root
    assert np.isnan(found.item())
    assert "no mean" in found.attrs["nan_reasons"][0]
    with pytest.raises(UsageError, match=r"(?s)measure root of mle in bayes_rate is NaN.*np.sqrt"):
        measured(root, declared={"loss": True}, r=6, replicates=replicates)


@pytest.mark.parametrize(
    ("name", "function", "words"),
    [
        ("rel_mse", lambda estimate: estimate, "name is taken"),
        ("k", lambda estimate: estimate, "name is taken"),
        ("own", lambda estimat: estimat, "argument 'estimat'"),
        ("own", lambda estimate: estimate - estimate.mean(), "measure own of mle.*alone and in an array"),
        ("own", lambda estimate: 1 if estimate > 1 else 0, "(?s)measure own of mle.*np.where"),
    ],
)
def test_faults_in_a_measure(name, function, words):
    function.__name__ = name
    with pytest.raises(UsageError, match=words):
        measured(function, r=6)


def test_declared_jumps_let_a_narrow_window_be_found():
    def hit(s):
        return abs(s - 5.123) < 1e-4

    found = measured(hit, declared={"jumps": lambda: [5.123 - 1e-4, 5.123 + 1e-4]}, r=6)
    assert found.hit.item() == pytest.approx(np.diff(stats.gamma(6).cdf([5.1229, 5.1231]))[0], rel=1e-7)


@pytest.mark.parametrize(
    "joined", [lambda x, y: (x, y), lambda x, y: np.stack(np.broadcast_arrays(x, y), axis=-1)]
)
def test_a_loss_over_two_components_is_exact(joined):
    def loss(estimate, truth):
        first, second = estimate if isinstance(estimate, tuple) else estimate.T
        return (first - truth[0]) ** 2 + (second - truth[1]) ** 2

    law = {"x": lambda mu: Normal(mu), "y": lambda: Gamma(3)}
    study = Study(
        "own", factors=[Factor("mu", [0, 2])], law=law, truth=lambda mu: (mu, 3), loss=loss, baseline="usual"
    )

    @estimator(study)
    def usual(x, y):
        return joined(x, y)

    @estimator(study, factors=[Factor("k", [0.5, 0.9])])
    def pulled(x, y, k):
        return joined(k * x, k * y)

    k, mu = np.array([0.5, 0.9]), np.array([[0], [2]])
    found = risk_grid(study, pulled)
    np.testing.assert_allclose(found.efficiency, 4 / (4 * k**2 + (1 - k) ** 2 * (mu**2 + 9)), rtol=1e-8)


@BOTH
def test_a_loss_cannot_hide_an_undeclared_nan(replicates):
    study = new_study({"x": lambda: Normal(1)}, lambda x: np.sqrt(x), loss=lambda estimate: estimate > 2)
    with pytest.raises(UsageError, match=r"(?s)estimator usual of own is NaN.*may_fail"):
        risk_grid(study, "usual", replicates=replicates)


def failing():
    """The baseline fails below 1, and `capped` above a level."""
    study = Study("own", law={"s": lambda: Gamma(3)}, truth=lambda: 3.0, baseline="usual")

    @estimator(study, may_fail=True)
    def usual(s):
        return np.where(s > 1, s, np.nan)

    @estimator(study, may_fail=True, factors=[Factor("cap", [3, 6])])
    def capped(s, cap):
        return np.where(s < cap, 0.8 * s, np.nan)

    @estimator(study)
    def built_on(usual):
        return 0.8 * usual

    @estimator(study)
    def rescued(usual):
        return np.where(np.isnan(usual), 1, usual)

    @estimator(study)
    def careless(usual):
        return np.sqrt(usual - 2)

    @measure(study)
    def high(estimate):
        return estimate > 2

    return study


def squared_error(weight, low, high):
    return integrate.quad(
        lambda s: (weight * s / 3 - 1) ** 2 * stats.gamma.pdf(s, 3), low, high, epsabs=1e-13
    )[0]


@BOTH
def test_risks_are_given_success_and_efficiency_is_where_both_succeed(replicates):
    cdf = stats.gamma(3).cdf
    expected = {
        "capped": {
            "failure_share": 1 - cdf([3, 6]),
            "rel_mse": [squared_error(0.8, 0, cap) / cdf(cap) for cap in (3, 6)],
            "efficiency": [squared_error(1, 1, cap) / squared_error(0.8, 1, cap) for cap in (3, 6)],
            "high": 1 - cdf(2.5) / cdf([3, 6]),
        },
        "built_on": {"failure_share": cdf(1), "rel_mse": squared_error(0.8, 1, np.inf) / (1 - cdf(1))},
        "rescued": {
            "failure_share": 0,
            "rel_mse": squared_error(1, 1, np.inf) + cdf(1) * 4 / 9,
            "efficiency": 1,
        },
    }
    for name, values in expected.items():
        found = risk_grid(failing(), name, replicates=replicates)
        for variable, value in values.items():
            allowed = 4 * found[f"{variable}_mcse"].values + 1e-12 if replicates else 1e-9
            assert np.all(abs(found[variable].values - value) <= allowed), (name, variable)
    with pytest.raises(UsageError, match="careless of own is NaN"):
        risk_grid(failing(), "careless", replicates=replicates)


def test_standard_errors_under_failure_are_those_of_repeated_runs():
    runs = [risk_grid(failing(), "capped", cap=3, replicates=500, seed=seed) for seed in range(60)]
    for name in ("rel_mse", "efficiency"):
        spread = np.std([run[name].item() for run in runs])
        assert np.mean([run[f"{name}_mcse"].item() for run in runs]) == pytest.approx(spread, rel=0.3)


@pytest.mark.parametrize(
    ("study", "name", "cell"),
    [
        (failing(), "capped", {}),
        ("time_censored", "bayes", {"n": 5, "r": 3, "stop": 0.2, "guess_ratio": 2, "c": 3}),
    ],
)
def test_the_cross_check_sees_a_planted_error_in_a_conditional_mean(study, name, cell):
    bound = bind(study, name)[0]
    levels = resolve_levels(bound, cell)
    drawn = dict(compute_groups(bound, name, levels, replicates=400_000))
    for group, exact in compute_groups(bound, name, levels):
        sound = drawn[group].values
        assert not compare(bound, group, levels, exact.values, sound, 400_000, 1e-9).failures
        for variable in group.measures:
            planted = sound | {variable: sound[variable] * 1.06}
            [failure] = compare(bound, group, levels, exact.values, planted, 400_000, 1e-9).failures
            assert failure.startswith(variable)


@pytest.mark.filterwarnings("ignore:.*is left out")
@pytest.mark.parametrize(
    ("study", "name", "cell"),
    [
        (failing(), "capped", {"cap": 3}),
        ("time_censored", "mle", {"n": 5, "r": 3, "stop": 0.2}),
        ("weibull_sampled", "mmse", {"m": 8}),
        ("two_parameter", "mvue", {"n": 30, "r": 10}),
    ],
)
def test_replayed_replicates_are_those_of_the_simulation(study, name, cell):
    every = replay(study, replicates=5000, replicate=range(5000), seed=7, **cell)
    losses = (every[name] / every.truth - 1) ** 2
    assert losses.mean().item() == pytest.approx(
        risk_grid(study, name, replicates=5000, seed=7, **cell).rel_mse.item()
    )
    worst = replay(study, replicates=5000, worst=name, top=4, seed=7, **cell)
    assert worst.replicate.values.tolist() == np.argsort(-losses.values, kind="stable")[:4].tolist()
    np.testing.assert_allclose(worst.loss, losses.sel(replicate=worst.replicate))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("bayes_rate r=4 --replicate 100", "numbered from 0 to 99"),
        ("bayes_rate r=4", "give either"),
        ("bayes_rate --replicate 1", "Give r=VALUE"),
        ("bayes_rate r=4 --worst bayes", "Give truth_ratio=VALUE"),
        ("bayes_rate r=4 --worst mle --measure rel", "measure 'rel'"),
        ("weibull_shape n=5 m=6 --replicate 1", "undefined: more failures than units"),
    ],
)
def test_replay_refuses(cli, words, said):
    done = cli("replay", *words.split(), "--simulate", 100, check=False)
    assert done.returncode == 2
    assert said in done.stderr


def test_replay_as_json(cli):
    done = cli(
        "replay",
        "bayes_rate",
        "r=4",
        "linex_a=-1",
        "--simulate=1e3",
        "--worst=mle",
        "--measure=linex_risk",
        "--json",
    )
    rows = json.loads(done.stdout)
    error = rows[0]["values"]["mle"] - 1
    assert (len(rows), rows[0]["loss"]) == (5, pytest.approx(np.expm1(-error) + error))
    assert "thompson is left out" in done.stderr


@pytest.mark.parametrize("given", [4, [4], "4", np.array([4])])
def test_a_factor_named_measures_still_takes_its_levels(given):
    @estimator("bayes_rate", factors=[Factor("measures", 1)])
    def scaled(s, measures):
        return measures / s

    assert risk_grid("bayes_rate", scaled, r=6, measures=given).rel_bias.item() == pytest.approx(4 / 5 - 1)
    with pytest.raises(UsageError, match="marked with @measure"):
        risk_grid("bayes_rate", "mle", r=6, measures=given)
