"""Several targets from one fit, and guesses that are scaled by the truth."""

import numpy as np
import pytest
from scipy import stats

from shrinkcube import Factor, Gamma, Lifetimes, Study, UsageError, estimator, measure, replay, risk_grid

TARGETS = ["mean", "rate", "half"]


def of_mean(mean):
    return mean, 1 / mean, mean / 2


def study_of(**more):
    parts = {
        "factors": [Factor("n", 6, integer=True), Factor("guess_ratio", [1, 2])],
        "law": {"x": lambda n: Lifetimes(Gamma(1, 3), n)},
        "targets": TARGETS,
        "truth": lambda: of_mean(3),
        "baseline": "mle",
        "guess_axis": "guess_ratio",
    }
    study = Study("several", **parts | more)

    @study.derived
    def guess(guess_ratio, truth):
        return guess_ratio * truth

    return study


def with_mle(study, entries=of_mean):
    calls = []

    @study.fit
    def ml(x):
        calls.append(1)
        return entries(x.mean())

    @estimator(study)
    def mle(ml):
        return ml

    return calls


def lives(study, count, **cell):
    return replay(
        study, replicates=count, replicate=range(count), guess_ratio=1, target="mean", **cell
    ).x.values


@pytest.mark.parametrize(
    "form", [tuple, list, np.array, lambda entries: dict(reversed([*zip(TARGETS, entries, strict=True)]))]
)
def test_each_target_gets_its_entry_from_one_call(form):
    study = study_of(truth=lambda: form(of_mean(3)))
    calls = with_mle(study, lambda mean: form(of_mean(mean)))

    @estimator(study)
    def pulled(mle, guess):
        return (mle + guess) / 2

    found = risk_grid(study, pulled, replicates=200)
    assert 200 <= len(calls) <= 220 and found.target.values.tolist() == TARGETS and not found.attrs["oracle"]
    errors = np.array(of_mean(lives(study, 200).mean(axis=1))) / np.array(of_mean(3))[:, None]
    expected = [(((errors + ratio) / 2 - 1) ** 2).mean(axis=1) for ratio in (1, 2)]
    assert found.rel_mse.sel(n=6).values == pytest.approx(np.array(expected))
    assert risk_grid(study, pulled, replicates=200, target="rate").rel_mse.values.ravel() == pytest.approx(
        [row[1] for row in expected]
    )


@pytest.mark.parametrize("form", [lambda *x: x, lambda *x: np.stack(np.broadcast_arrays(*x), axis=-1)])
def test_exact_risks_of_several_targets_with_a_truth_that_varies(form):
    study = Study(
        "pair",
        factors=[Factor("r", [5, 8]), Factor("unit", [1, 10])],
        law={"s": lambda r: Gamma(r)},
        targets=["mean", "rate"],
        truth=lambda unit: np.array([unit, 1 / unit]),
        baseline="mle",
    )

    @estimator(study)
    def mle(s, r, unit):
        return form(unit * s / r, r / s / unit)

    found, r = risk_grid(study, mle, summaries="bias"), np.array([5, 8])
    assert (
        pytest.approx(np.array([1 / r, (r + 2) / (r - 1) / (r - 2)])) == found.rel_mse.sel(unit=10).values.T
    )
    assert found.bias.sel(r=5, target="rate").values == pytest.approx([0.25, 0.025])


def test_a_law_and_a_fit_get_the_entries_of_all_targets():
    study = study_of(law={"x": lambda n, truth: Lifetimes(Gamma(1, truth[0]), n)})
    with_mle(study)
    seen = []

    @study.fit
    def posterior(x, guess, mle):
        seen.append((guess.tolist(), mle[0] == x.mean()))
        return of_mean((x.sum() + guess[0]) / (len(x) + 1))

    @estimator(study)
    def bayes(posterior):
        return posterior

    found = risk_grid(study, bayes, replicates=100)
    assert 200 <= len(seen) <= 240 and all(same for _, same in seen) and not found.attrs["oracle"]
    assert {tuple(guess) for guess, _ in seen} == {of_mean(3), (6, 2 / 3, 3)}
    rates = 7 / (lives(study, 100).sum(axis=1) + 6)
    assert found.rel_bias.sel(guess_ratio=2, target="rate").item() == pytest.approx(3 * rates.mean() - 1)


def test_a_function_of_all_the_samples_runs_once_for_all_targets():
    study, rows = study_of(methods=["simulated"]), []

    @estimator(study)
    def mle(x):
        rows.append(len(x))
        return np.column_stack(of_mean(x.mean(axis=1)))

    @measure(study)
    def high(estimate, truth):
        return estimate > truth

    found = risk_grid(study, mle, replicates=3000)
    assert 3000 <= sum(rows) < 3200
    above = (lives(study, 3000).mean(axis=1) > 3).mean()
    assert found.high.values.ravel() == pytest.approx([above, 1 - above, above])


def test_a_fit_may_fail_for_one_target_and_give_a_number_for_all():
    study = study_of()

    @study.fit(returns=["ml", "first"])
    def fitted(x):
        return (x.mean(), 1 / x.mean() if x[0] > 0.1 else np.nan, x.mean() / 2), x[0]

    @estimator(study)
    def mle(ml, first, guess):
        return np.where(ml < 100 * first, ml, guess)

    with pytest.warns(UserWarning, match="returned NaN for ml"):
        found = risk_grid(study, mle, replicates=300, guess_ratio=1)
        share = (lives(study, 300)[:, 0] <= 0.1).mean()
    assert found.failure_share.values.ravel() == pytest.approx([0, share, 0]) and share > 0.1


@pytest.mark.parametrize(
    ("entries", "truth", "said"),
    [
        (
            lambda mean: (mean, 1),
            lambda: of_mean(3),
            r"test_targets.py, line \d+ gives 2 entries for the 3 targets",
        ),
        (
            lambda mean: mean,
            lambda: of_mean(3),
            r"the fit at test_targets.py, line \d+ gives one number as ml",
        ),
        (
            lambda mean: {"mean": mean},
            lambda: of_mean(3),
            "fit ml .* entries for mean, not for mean, rate, half",
        ),
        (of_mean, lambda: [1, 2, 3, 4], r"test_targets.py, line \d+ gives 4 entries for the 3 targets"),
    ],
)
def test_a_wrong_number_of_entries_is_named(entries, truth, said):
    study = study_of(truth=truth)
    with_mle(study, entries)
    with pytest.raises(UsageError, match="(?s)" + said):
        risk_grid(study, "mle", replicates=50)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"targets": "mean"}, "a list of names"),
        ({"targets": ["a", "a"]}, "repeated"),
        ({"factors": [Factor("target", 1)]}, "makes the factor target"),
    ],
)
def test_malformed_targets(more, said):
    with pytest.raises(UsageError, match=said):
        study_of(**more)


def scaled(s, guess_ratio, truth):
    return np.where(abs(s / 4 - guess_ratio * truth) < 0.5, guess_ratio * truth, s / 4)


def divided(s, guess_ratio, log_truth):
    return (s / 4 + np.exp(log_truth) / guess_ratio) / 2


def weighted_by_the_error(s, guess_ratio, truth):
    return (s / 4 + guess_ratio * truth / (1 + abs(guess_ratio - 1))) / 2


def sees_the_truth(s, guess, truth):
    return np.where(abs(guess - truth) < abs(s / 4 - truth), guess, s / 4)


def ignores_the_axis(s, guess_ratio, truth):
    return s / 8 + truth / 2 + 0 * guess_ratio


def of_the_data(s):
    return s / 5


@pytest.mark.parametrize(
    ("function", "oracle"),
    [
        (scaled, False),
        (divided, False),
        (of_the_data, False),
        (weighted_by_the_error, True),
        (sees_the_truth, True),
        (ignores_the_axis, True),
    ],
)
def test_only_a_use_of_the_truth_beyond_the_guess_makes_an_oracle(function, oracle):
    law = {"s": lambda truth: stats.gamma(4, scale=truth)}
    study = study_of(law=law, targets=(), truth=lambda: 2.0, baseline=function.__name__)
    assert risk_grid(study, estimator(study)(function), replicates=100).attrs["oracle"] is oracle
