"""The rows `minimax` and `safe` of `estimate`, and `plan`."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from shrinkcube import UsageError, estimate, plan
from shrinkcube.cli import app
from shrinkcube.laws.weibull_constants import constants
from shrinkcube.lifedata.advice.best_possible import solve
from shrinkcube.lifedata.advice.problems import failure_stopped_problem, weibull_problem
from shrinkcube.lifedata.guess import checked_guess
from shrinkcube.lifedata.output import plan_plot
from shrinkcube.lifedata.reading.load import load_sequences
from shrinkcube.lifedata.sample import with_unlisted_units

TIMES, UNITS = np.array([30, 110, 260, 300, 520, 700, 810]), 10


def answered(times=TIMES, **options):
    answer = estimate(times, units=UNITS, **options)
    return answer, {each.name: each for each in answer.estimates}


def sample_of(times):
    return with_unlisted_units(load_sequences(times, None, None).sample, UNITS, None)


def test_a_rate_from_seven_failures():
    answer, rows = answered(guess_rate=0.001, within=2)
    errors = {name: round(100 * math.sqrt(row.risk.worst_rel_mse)) for name, row in rows.items()}
    assert list(rows) == ["mle", "thompson", "bayes", "mmse", "minimax", "safe"]
    assert (errors["minimax"], errors["mmse"], min(errors["bayes"], errors["thompson"])) == (31, 41, 53)
    assert rows["mmse"].value == pytest.approx(5 / (TIMES.sum() + 3 * 810))
    assert answer.recommended.name == "minimax"
    assert "never leaves that range" in answer.recommended.reason
    certificate = answer.to_dict()["estimates"][4]["certificate"]
    assert 0 <= certificate["gap"] == pytest.approx(certificate["risk"] / certificate["lower_bound"] - 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["minimax", "safe"])
@pytest.mark.parametrize(
    ("quantity", "guessed", "mean_life"),
    [
        ("mean", 900, lambda truth: truth),
        ("rate", 0.002, lambda truth: 1 / truth),
        ("reliability", 0.6, lambda truth: -200 / math.log(truth)),
    ],
)
def test_simulated_life_tests_confirm_the_stated_risks(name, quantity, guessed, mean_life):
    options = {f"guess_{quantity}": guessed, "within": 1.4, "min_gain": 0.8, "at": 200}
    stated = answered(**options)[1][name].risk
    guess = checked_guess(
        *(options.get(f"guess_{x}") for x in ("mean", "rate", "reliability", "shape")), 200, 1.4, 0.8
    )

    # An estimate depends on the data through the total time alone, so one rule serves every simulated test.
    guessed_life = mean_life(guessed)
    given = failure_stopped_problem(sample_of(TIMES / guessed_life), guess, False).solver_input
    row = solve(name, given, guess)
    assert row.estimate == pytest.approx(answered(**options)[1][name].value)
    lives = np.sort(np.random.default_rng(3).exponential(size=(200_000, UNITS)))
    drawn = lives[:, :7].sum(axis=1) + 3 * lives[:, 6]

    def risk(truth):
        losses = (
            np.exp(row.rule.estimate(drawn * mean_life(truth) / guessed_life)) * given.unit(guess) / truth - 1
        ) ** 2
        return losses.mean(), stats.sem(losses)

    worst = max(map(risk, np.geomspace(*guess.truth_range, 9)))
    for (simulated, error), exact in [(risk(guessed), stated.rel_mse), (worst, stated.worst_rel_mse)]:
        assert abs(simulated - exact) < 4 * error < 0.1 * exact


def test_the_shapes_rows_have_their_stated_risks_under_the_chi_square_law():
    rows = answered(guess_shape=(1, 2), min_gain=0.8)[1]
    guess, h = checked_guess(None, None, None, (1, 2), None, None, 0.8), constants(UNITS, 7).h
    # A power of the times multiplies the statistic t, which `unbiased` = (h - 2) / t reveals.
    powers = np.geomspace(0.02, 9, 200)
    t = powers * (h - 2) / rows["unbiased"].value
    problems = [weibull_problem(sample_of((TIMES / 300) ** power), guess) for power in powers]
    for name in ("minimax", "safe"):
        values = np.array([solve(name, each.solver_input, guess).estimate for each in problems])
        risk = np.trapezoid((values / 1.5 - 1) ** 2 * stats.chi2.pdf(t, h, scale=1 / 1.5) * t, np.log(t))
        assert risk == pytest.approx(rows[name].risk.rel_mse, rel=1e-3)
    assert rows["minimax"].risk.worst_rel_mse < rows["clipped"].risk.worst_rel_mse


@pytest.mark.parametrize(
    "guess", [{"guess_mean": 900}, {"guess_rate": 0.002}, {"guess_reliability": 0.6, "at": 200}]
)
def test_without_a_range_safe_is_recommended(guess):
    answer, rows = answered(**guess)
    assert (answer.recommended.name, answer.recommended.value) == ("safe", rows["safe"].value)
    assert rows["safe"].risk.efficiency > 1
    assert rows["safe"].certificate.least_gain >= 0.999


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_data_far_from_the_range_leave_minimax_at_its_end_and_point_to_safe(factor):
    answer, rows = answered(TIMES * factor, guess_mean=900, within=1.5)
    assert rows["minimax"].value == pytest.approx(600 if factor < 1 else 1350, rel=0.01)
    assert 600 <= rows["minimax"].value <= 1350
    assert rows["safe"].value == pytest.approx(rows["mle"].value, rel=0.3)
    assert "The safe estimate" in answer.warnings[0]


def test_an_estimate_below_both_the_guess_and_the_data_is_explained():
    low, rows = answered(guess_mean=740, within=1.5)
    assert rows["minimax"].value < rows["mle"].value < 740
    assert "below both" in " ".join(low.notes)
    assert "below both" not in " ".join(answered(guess_mean=100, within=1.5)[0].notes)


def test_a_floor_that_nothing_keeps_withholds_the_row():
    answer, rows = answered(guess_mean=900, min_gain=1.2)
    assert "safe" not in rows
    assert "the most is 1.1428" in answer.withheld[0]  # 8/7, the gain of least-error
    assert not answer.recommended.shrink


def test_seven_failures_against_sixteen():
    arguments = [
        "plan",
        "--guess-mean",
        "1000",
        "--within",
        "1.5",
        "--error",
        "25%",
        "--units",
        "20",
        "--json",
    ]
    found = json.loads(CliRunner().invoke(app, arguments).stdout)
    options = [found[key] for key in ("with_guess", "without_guess", "best_without_guess")]
    assert [each["failures"] for each in options] == [7, 16, 15]
    lives = np.sort(np.random.default_rng(1).exponential(1000, (100_000, 20)))
    simulated = lives[:, [6, 15, 14]].mean(axis=0)
    assert [each["expected_length"] for each in options] == pytest.approx(simulated, rel=0.005)
    assert options[0]["expected_length_range"] == pytest.approx(
        simulated[0] * np.array([1 / 1.5, 1.5]), rel=0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guess", "error"),
    [
        ({"guess_rate": 0.01, "within": 2}, 0.3),
        ({"guess_reliability": 0.9, "at": 100, "within": 1.05}, 0.03),
        ({"guess_shape": (1, 2)}, 0.17),
    ],
)
def test_a_planned_test_is_the_shortest_whose_estimate_reaches_the_error(guess, error):
    found = plan(**guess, error=error, units=40)

    def reached(name, failures):
        rows = estimate(np.arange(1.0, failures + 1), units=40, **guess).estimates
        return next(math.sqrt(each.risk.worst_rel_mse) for each in rows if each.name == name)

    for option in found.options:
        assert reached(option.estimator, option.failures) == pytest.approx(option.worst_error, rel=1e-6)
        assert option.worst_error <= error < reached(option.estimator, option.failures - 1)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({"within": 1.1, "error": 0.25}, "No test is needed"),
        ({"within": 2, "error": 0.001}, "No test of up to 100,000 failures"),
        ({"within": 1.5, "error": 0.25, "units": 5}, "5 units cannot give 7 failures"),
        ({"within": 1e6, "error": 0.25}, "saves none: least-error"),
    ],
)
def test_plans_at_the_edges(options, verdict):
    assert verdict in " ".join(str(plan("mean", **options)).split())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantity": None}, "name the quantity"),
        ({"quantity": "maen"}, "Did you mean 'mean'"),
        ({"quantity": "reliability"}, "--guess-reliability"),
        ({"guess_rate": 1}, "does not go with"),
        ({"within": None}, "--within"),
        ({"error": None}, "--error"),
        ({"error": 25}, "such as 0.25 or 25%"),
        ({"error": "much"}, "--error"),
        ({"at": 5}, "needs --guess-reliability"),
        ({"quantity": "shape", "guess_shape": (1, 2)}, "Give --units"),
        ({"plot": "plan.txt"}, "^--plot takes"),
    ],
)
def test_a_mistaken_plan_names_its_cause(options, cause):
    with pytest.raises(UsageError, match=cause):
        plan(**{"quantity": "mean", "within": 1.5, "error": 0.25} | options)


def test_the_plans_plot_draws_its_numbers(tmp_path, monkeypatch):
    figures, build = [], plan_plot.plan_figure
    monkeypatch.setattr(plan_plot, "plan_figure", lambda *given: figures.append(build(*given)) or figures[0])
    found = plan("rate", within=2, error=0.3, plot=tmp_path / "plan.png")
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    curves = figures[0].axes[0].lines[:6:2]
    drawn = [
        np.interp(each.failures, *line.get_data()) for each, line in zip(found.options, curves, strict=True)
    ]
    assert drawn == pytest.approx([100 * each.worst_error for each in found.options])
