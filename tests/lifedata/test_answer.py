import inspect
import json
import math
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from typer.testing import CliRunner

from shrinkcube import risk_grid
from shrinkcube.catalog import builtin
from shrinkcube.cli import app
from shrinkcube.cli.estimate_command import command
from shrinkcube.errors import UsageError
from shrinkcube.lifedata.advice.problems import weibull_problem
from shrinkcube.lifedata.answer import estimate
from shrinkcube.lifedata.guess import checked_guess
from shrinkcube.lifedata.reading.load import load_sequences
from shrinkcube.lifedata.sample import with_unlisted_units

DOCS = Path(__file__).resolve().parents[2] / "docs"
PUMPS = DOCS / "examples" / "pumps.csv"
TIMES, UNITS, TOTAL = (30, 110, 260, 300, 520, 700), 10, 4720


@cache
def answered(**options):
    return estimate(TIMES, units=UNITS, **options)


def rows(answer):
    return {each.name: each for each in answer.estimates}


@pytest.mark.parametrize(
    ("name", "options", "plan", "n", "failures", "shape", "scale"),
    [
        ("nelson_fluid_34kv.csv", {}, "complete", 19, 19, "0.77082", "12.22222"),
        ("lieblein_zelen_bearings.csv", {}, "complete", 23, 23, "2.102", "81.88"),
        ("nelson_fans.csv", {}, "multiply-censored", 70, 12, "1.0584", "26296.8"),
        ("NELS28.DAT", {"failed": 1}, "multiply-censored", 70, 12, "1.0584", "26296.8"),
        ("nist_apr413.csv", {}, "type-I", 20, 10, "1.7208", "606.528"),
    ],
)
def test_published_weibull_fits_to_every_digit(shared, name, options, plan, n, failures, shape, scale):
    answer = estimate(shared / "data" / name, model="weibull", **options)
    assert (answer.data.plan, answer.data.n, answer.data.failures) == (plan, n, failures)
    for found, published in [(answer.mle.shape, shape), (answer.mle.scale, scale)]:
        assert f"{found:.{len(published.partition('.')[2])}f}" == published


def test_burys_failure_stopped_mean(shared):
    answer = estimate(shared / "data" / "bury_12_4_type2.csv")
    assert (answer.data.plan, round(answer.mle.mean, 3)) == ("type-II", 155.917)


def rel_mse(estimator, r):
    """An independent risk: integrate over the total time on test, when the true mean and rate are 1."""
    return integrate.quad(lambda s: (estimator(s) - 1) ** 2 * stats.gamma.pdf(s, r), 0, 80, points=[r])[0]


@pytest.mark.parametrize(("quantity", "power"), [("rate", 1), ("mean", -1)])
def test_the_bayes_row_is_right_in_every_column(quantity, power):
    guess = 0.001**power
    bayes = rows(answered(**{f"guess_{quantity}": guess}, within=1.5))["bayes"]
    c = bayes.constants["c"]

    def risk(truth, c=c):
        guessed_rate = (guess / truth) ** power
        return rel_mse(lambda s: ((6 + c) / (s + (c - 1) / guessed_rate)) ** power, 6)

    def worst(c):
        return max(risk(truth, c) for truth in (guess / 1.5, guess, guess * 1.5))

    baseline = {"rate": 8 / 20, "mean": 1 / 6}[quantity]
    assert bayes.value == pytest.approx(((6 + c) / (TOTAL + (c - 1) * 1000)) ** power)
    assert bayes.risk.efficiency == pytest.approx(baseline / risk(guess))
    assert bayes.risk.worst_rel_mse == pytest.approx(worst(c))
    assert bayes.risk.worst_efficiency == pytest.approx(baseline / worst(c))
    assert [risk(end) for end in bayes.risk.wins] == pytest.approx([baseline] * 2, rel=1e-3)
    assert worst(c) < min(worst(c * 1.15), worst(c / 1.15))


def test_the_reliability_rows_are_right():
    found = rows(answered(guess_reliability=0.8, at=200, within=1.1))
    k, beta0 = found["thompson"].constants["k"], found["bayes"].constants["beta0"]
    assert found["thompson"].value == pytest.approx(k * math.exp(-6 * 200 / TOTAL) + (1 - k) * 0.8)

    def moment(order):
        power = TOTAL / 200 + 4 * (beta0 - 1) + order
        return integrate.quad(
            lambda x: math.log(x) ** 6 * x**power * (1 - x) ** (beta0 - 1), 0, 1, epsabs=0, points=[0.8]
        )[0]

    assert found["bayes"].value == pytest.approx(moment(1) / moment(0))
    worst = max(rel_mse(lambda s, x=x: (k * x ** (6 / s) + (1 - k) * 0.8) / x, 6) for x in (0.8 / 1.1, 0.88))
    assert found["thompson"].risk.worst_rel_mse == pytest.approx(worst)


def test_the_two_parameter_rows_are_right():
    answer = answered(guess_reliability=0.7, at=300, within=1.1, model="two-parameter")
    found, spread = rows(answer), TOTAL - UNITS * 30
    assert set(found) == set(builtin().study("two_parameter").estimators)
    assert (answer.mle.location, answer.mle.scale) == (30, pytest.approx(spread / 6))
    unbiased, k = 0.9 * (1 - 270 / spread) ** 4, found["lemmer"].constants["k"]
    assert found["lemmer"].value == pytest.approx(k * unbiased + (1 - k) * 0.7)
    assert found["lemmer"].risk.efficiency == pytest.approx(1 / k**2)

    scales = rows(answered(guess_mean=700, model="two-parameter"))
    assert scales["mmse"].value == pytest.approx(spread / 6)
    assert scales["mmse"].risk.efficiency == pytest.approx(6 / 5)


@pytest.mark.parametrize(("low", "high", "within"), [(1, 2, 1), (1.5, 1.5, 1.2), (0.9, 1.1, 2)])
def test_the_search_of_two_constants_is_as_good_as_trying_them_all(low, high, within):
    sample = with_unlisted_units(load_sequences(TIMES, None, None).sample, UNITS, None)
    ladders = (
        weibull_problem(sample, checked_guess(None, None, None, (low, high), None, within))
        .candidates[2]
        .tuning
    )
    study = builtin().study("weibull_shape")
    risks = [
        risk_grid(study, "shrunken", **{"n": UNITS, "m": 6, "delta1": low / x, "delta2": high / x, **ladders})
        for x in (low / within, high * within)
    ]
    least = np.max([each["rel_mse"] for each in risks], axis=0).min()
    found = rows(answered(guess_shape=(low, high), within=within))["shrunken"]
    assert found.risk.worst_rel_mse == pytest.approx(least, rel=0.01)
    assert not found.risk.exact


def test_the_recommended_shape_comes_with_its_scale():
    chosen = answered(guess_shape=(1, 2), within=1).recommended
    times = np.array([*TIMES, *[700] * 4], float)
    assert np.sum((times / chosen.scale) ** chosen.value) == pytest.approx(6)


GUESSES = [
    {"guess_mean": 800},
    {"guess_rate": 0.002},
    {"guess_reliability": 0.5, "at": 500},
    {"guess_shape": (1, 1.2)},
]


@pytest.mark.parametrize("guess", GUESSES[:3])
def test_a_close_guess_is_used_and_a_vague_one_is_not(guess):
    close, vague = (answered(**guess, within=within) for within in (1.2, 1e5))
    # Maximum likelihood overshoots a tiny reliability so wildly that any bound on it helps.
    assert (close.recommended.shrink, vague.recommended.shrink) == (True, "at" in guess)
    assert ("do not shrink" in str(vague)) != vague.recommended.shrink
    best = min(close.estimates, key=lambda each: each.risk.worst_rel_mse)
    assert (close.recommended.name, close.recommended.value) == (best.name, best.value)
    oracles = {"oracle", "mixed"}
    assert not oracles & set(rows(close))


@pytest.mark.parametrize("guess", GUESSES)
def test_constants_and_risks_never_depend_on_the_times(guess):
    one, other = (
        answered(**guess, within=1.2),
        estimate([1, 2, 2.1, 2.2, 2.3, 2.4], units=UNITS, **guess, within=1.2),
    )
    assert [(each.constants, each.risk) for each in one.estimates] == [
        (e.constants, e.risk) for e in other.estimates
    ]
    assert one.recommended.name == other.recommended.name
    assert (one.guess.contradicted, other.guess.contradicted) == (False, True)
    assert "contradict the guess" in other.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_results_scale_with_the_unit_of_time(factor):
    times = np.array(TIMES) * factor
    for guess, scaled, power in [
        ({"guess_mean": 800}, {"guess_mean": 800 * factor}, 1),
        ({"guess_rate": 0.002}, {"guess_rate": 0.002 / factor}, -1),
        ({"guess_reliability": 0.5, "at": 500}, {"guess_reliability": 0.5, "at": 500 * factor}, 0),
        ({"guess_shape": (1, 1.2)}, {"guess_shape": (1, 1.2)}, 0),
    ]:
        plain, other = answered(**guess, within=1.2), estimate(times, units=UNITS, **scaled, within=1.2)
        expected = [each.value for each in plain.estimates]
        assert [each.value / factor**power for each in other.estimates] == pytest.approx(expected, rel=1e-9)
    assert other.mle.intervals["scale"].high / factor == pytest.approx(plain.mle.intervals["scale"].high)


def test_an_infinite_baseline_is_reported_as_such():
    answer = estimate([5, 9], guess_rate=0.1, within=3)
    assert answer.recommended.name == "minimax"
    assert "baseline is the best estimate that ignores the guess" in answer.withheld[0]
    plain = {each["name"]: each["risk"] for each in answer.to_dict()["estimates"]}
    assert (plain["mle"]["worst_rel_mse"], plain["bayes"]["efficiency"]) == ("inf", "inf")


@pytest.mark.parametrize("states", [[1, 0, 0, 0], [0, 1, 1, 1], [0, 0, 0, 0]])
def test_under_other_censoring_the_bayes_prior_is_the_weakest_on_the_range(states):
    answer = estimate([1, 2, 4, 4], states, guess_rate=0.5)
    assert [each.name for each in answer.estimates][:2] == ["mle", "bayes"]
    c = answer.estimates[1].constants["c"]
    assert answer.estimates[1].value == pytest.approx((sum(states) + c) / (11 + 2 * (c - 1)))
    less, held = (np.ptp(stats.gamma.cdf([0.25, 1], x, scale=0.5 / (x - 1))) for x in (c / 1.11, c))
    assert less < 0.95 <= held
    assert not answer.recommended.shrink


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"counts": [50_000] * 3, "guess_mean": 2}, "up to 100,000 failures"),
        ({"units": 1001, "guess_shape": (1, 2)}, "up to 1,000 units"),
        ({"counts": [1, 1, 0], "units": 9, "guess_shape": (1, 2)}, "infinite"),
    ],
)
def test_past_the_engines_limits_the_classical_answer_remains(options, why):
    answer = estimate([1, 2, 3], **options)
    assert why in answer.withheld[0]
    expected = (
        ("cannot compute", answer.mle.mean) if answer.mle.mean else ("shrink", min(answer.mle.shape, 2))
    )
    assert (answer.recommended.verdict, answer.recommended.value) == pytest.approx(expected)
    assert "do not shrink" not in str(answer)


def test_no_failure_gives_a_bound_and_no_estimate():
    answer = estimate(["100+"] * 10)
    assert answer.to_dict()["mle"]["mean"] is None
    assert "at least 333.8" in str(answer)
    with pytest.raises(UsageError, match=r"no unit failed.*333\.8"):
        estimate(["100+"] * 10, model="weibull")


@pytest.mark.parametrize(
    ("times", "warning"),
    [
        (stats.weibull_min.ppf(np.arange(0.5, 20) / 20, 3), "rises with age"),
        (stats.weibull_min.ppf(np.arange(0.5, 20) / 20, 0.4), "falls with age"),
        (stats.expon.ppf(np.arange(0.5, 20) / 20) ** 1.3 + 0.45, "two-parameter"),
        ([5, 5, 5], "same time"),
        ([0, 1, 3], "time zero (item 1)"),
    ],
)
def test_doubts_about_the_exponential_model_are_raised(times, warning):
    assert warning in " ".join(estimate(times).warnings)


def test_exponential_data_seldom_raise_a_warning():
    samples = np.random.default_rng(5).exponential(size=(100, 8))
    assert sum(bool(estimate(times).warnings) for times in samples) <= 12


@pytest.mark.parametrize(("failures", "needed"), [(1, True), (2, False), (6, False), (7, True)])
def test_the_second_stage_is_needed_outside_the_closed_region(failures, needed):
    answer = estimate(first_stage=(10, 400, failures), guess_rate=0.001)
    assert (answer.second_stage.needed, answer.second_stage.stop_counts) == (needed, (2, 6))
    assert "--at" in answer.withheld[0]


def test_the_two_stage_rows_are_right():
    plan = {"second_stage": (6, 250), "guess_mean": 1000, "at": 300, "within": 1.2}
    stopped = estimate(first_stage=(10, 400, 3), **plan)
    row = rows(stopped)["shrunken"]
    k = row.constants["k"]
    assert row.value == pytest.approx(math.exp(-300 * (k * 3 / 4000 + (1 - k) / 1000)))

    r1, r2 = np.arange(60)[:, None], np.arange(60)
    pooled = np.exp(-300 * (r1 / 400 + r2 / 250) / 16)
    shrunk = np.where((r1 >= 2) & (r1 <= 6), np.exp(-300 * (k * r1 / 4000 + (1 - k) / 1000)), pooled)

    def risk(values, mean):
        chance = stats.poisson.pmf(r1, 4000 / mean) * stats.poisson.pmf(r2, 1500 / mean)
        return np.sum(chance * (values * math.exp(300 / mean) - 1) ** 2)

    assert row.risk.efficiency == pytest.approx(risk(pooled, 1000) / risk(shrunk, 1000))
    assert row.risk.worst_rel_mse == pytest.approx(
        max(risk(shrunk, m) for m in np.linspace(1000 / 1.2, 1200, 20))
    )

    waiting = estimate(first_stage=(10, 400, 9), **plan)
    assert waiting.recommended.value is None
    assert "run the second stage" in str(waiting)
    done = estimate(first_stage=(10, 400, 9), second_failures=2, **plan)
    assert rows(done)["shrunken"].value == pytest.approx(pooled[9, 2])


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"guess_mean": 1, "guess_rate": 1}, "one guess"),
        ({"guess_mean": -1}, "--guess-mean"),
        ({"guess_rate": math.nan}, "--guess-rate"),
        ({"guess_mean": "5"}, "--guess-mean"),
        ({"guess_reliability": 95, "at": 1}, "between 0 and 1"),
        ({"guess_reliability": 0.9}, "--at"),
        ({"guess_shape": (2, 1)}, "lower shape first"),
        ({"guess_shape": 2}, "two numbers"),
        ({"guess_mean": 1, "within": 0.2}, "--within"),
        ({"within": 2}, "Give one"),
        ({"guess_mean": 1, "model": "weibull"}, "takes --guess-shape"),
        ({"model": "weibul"}, "Did you mean 'weibull'"),
        ({"units": 2.5}, "--units"),
        ({"confidence": 95}, "--confidence"),
        ({"second_failures": 1}, "needs --first-stage"),
        ({"first_stage": (1, 1, 1), "guess_mean": 1}, "not both"),
        ({"sheet": "a"}, "applies to a file"),
        ({"guess_mean": 1, "plot": "data.csv"}, "--plot"),
        ({"plot": "a.png"}, "Give one"),
        ({"b_life": 100}, "--b-life"),
        ({"pool": True}, "--by"),
    ],
)
def test_a_mistaken_request_names_its_cause(options, named):
    with pytest.raises(UsageError, match=named):
        estimate([1, 2], **options)


def test_the_plot_draws_the_tables_numbers(tmp_path, monkeypatch):
    from shrinkcube.lifedata.output import tradeoff_plot as plot

    figures, build = [], plot.tradeoff_figure
    monkeypatch.setattr(plot, "tradeoff_figure", lambda *given: figures.append(build(*given)) or figures[0])
    data = tmp_path / "data.csv"
    data.write_text("time (µs)\n" + "\n".join(map(str, TIMES)), encoding="utf-8")
    answer = estimate(data, guess_rate=0.002, within=1.5, plot=tmp_path / "new" / "trade.PNG")
    assert (tmp_path / "new" / "trade.PNG").read_bytes().startswith(b"\x89PNG")
    gains = figures[0].axes[1]
    assert gains.get_xlabel() == "true failure rate (1/µs)"
    drawn = [np.interp(0.002, *line.get_data()) for line in gains.lines[:6]]
    assert drawn == pytest.approx([each.risk.efficiency for each in answer.estimates])


def test_the_command_and_the_function_agree():
    result = CliRunner().invoke(app, ["estimate", str(PUMPS), "--guess-rate", "0.001", "--json"])
    assert json.loads(result.stdout) == estimate(PUMPS, guess_rate=0.001).to_dict()
    flags, keywords = (set(inspect.signature(each).parameters) for each in (command, estimate))
    assert flags - {"file", "as_json"} == keywords - {"data", "states", "counts"}


def test_no_estimate_exits_2_without_a_traceback(tmp_path):
    (tmp_path / "equal.txt").write_text("5\n5\n5\n")
    program = [sys.executable, "-c", "from shrinkcube.cli import main; main()"]
    done = subprocess.run(
        [*program, "estimate", tmp_path / "equal.txt", "--model", "weibull"], capture_output=True
    )
    assert (done.returncode, done.stdout) == (2, b"")
    assert done.stderr.startswith(b"error: no Weibull estimate exists")


@pytest.mark.parametrize("page", ["estimate.md", "field_data.md", "best_possible.md"])
def test_the_manuals_transcripts_are_what_the_command_prints(page, monkeypatch):
    monkeypatch.chdir(DOCS.parent)
    blocks = (DOCS / page).read_text(encoding="utf-8").split("```console\n$ shrinkcube ")[1:]
    assert blocks
    for block in blocks:
        typed, printed = block.split("```")[0].split("\n", 1)
        assert CliRunner().invoke(app, typed.split()).stdout == printed
        assert max(map(len, printed.splitlines())) <= 80
        assert len(printed.splitlines()) <= 40
