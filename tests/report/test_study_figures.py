import re

import numpy as np
import pytest
from scipy.optimize import brentq

from shrinkcube import Binomial, Factor, Gamma, RunError, Study, estimator, risk_grid
from shrinkcube.catalog import default_view
from shrinkcube.report import profiles
from shrinkcube.report.panels import curves_figure
from shrinkcube.report.profiles import ShownEstimator, groups_of
from shrinkcube.report.study_figures import draw_study


def rows(index, table=0):
    [panel] = index["tables"][table]["panels"]
    names = [cell["text"] for cell in panel["header"][0]]
    return [dict(zip(names, (cell["text"] for cell in row), strict=True)) for row in panel["rows"]]


def captions(index):
    return {figure["id"]: figure["caption"] for figure in index["figures"]}


def demonstration(**options):
    study = Study(
        "demo",
        factors=[Factor("n", [10, 20], "[1, 99]", integer=True), Factor("ratio", "0.2(0.1)1.9")],
        law={"x": lambda n: Binomial(n, 0.5)},
        truth=lambda: 0.5,
        baseline="share",
        **options,
    )

    @estimator(study)
    def share(x, n):
        return x / n

    @estimator(study)
    def halfway(share, ratio):
        return (share + 0.5 * ratio) / 2

    return study, ["share", "halfway"]


def test_the_oracle_stands_beside_the_plug_in(run_of, drawn):
    index = drawn(run_of("pretest", ["oracle", "plugin"], r=4, alpha=0.25))
    text = captions(index)["side_by_side"]
    assert "47.6 for oracle (needs the truth) against 1.90 for plugin" in text
    assert all("finer axis" in each and "unknown truth" in each for each in captions(index).values())


def test_the_advice_has_the_range_and_gains_of_the_cube(run_of, drawn):
    run = run_of("bayes_rate", ["mle", "bayes"], ["exact"], r=6, c=3, truth_ratio="0.2(0.1)4")
    cube = run.cubes["exact", "bayes"]

    def excess(ratio):
        return risk_grid("bayes_rate", "bayes", r=6, c=3, truth_ratio=ratio).efficiency.item() - 1

    [line] = drawn(run)["advice"]["lines"]
    low, high, best, _, worst, _ = map(float, re.findall(r"\d+(?:\.\d+)?", line["text"]))
    assert "4 or more" in line["text"]
    expected = [brentq(excess, 0.3, 1), 4, cube.efficiency.values.max(), cube.efficiency.values.min()]
    assert [low, high, best, worst] == pytest.approx(expected, rel=0.01)

    cube["efficiency"] = cube.efficiency / 10
    [line] = drawn(run)["advice"]["lines"]
    assert line["text"] == f"never wins at ratios from 0.2 to 4; its efficiency is {best / 10:.3f} at best."


def test_real_samples_stand_beside_the_approximation(run_of, drawn):
    index = drawn(run_of("weibull_sampled", ["mmse", "unbiased"], ["simulated"], m=6))
    excess, error = captions(index)["approximation"].split(" by ")[1].split(" %")[0].split(" ± ")
    assert float(error) < float(excess) < 9


def test_curves_and_points_are_the_cubes_values_where_the_grid_is_fine(run_of):
    run = run_of("bayes_rate", ["bayes"], r=6, c=3, truth_ratio="0.5(0.1)4")
    subject = ShownEstimator(
        groups_of(run, "bayes_rate")["bayes"], "efficiency", default_view("bayes_rate", plugin=False), ["r"]
    )
    figure, caption = curves_figure([subject])
    line, points = [each for each in figure.axes[0].lines if len(each.get_xdata()) > 2]
    np.testing.assert_array_equal(line.get_ydata(), run.cubes["exact", "bayes"].efficiency.squeeze())
    simulated = run.cubes["simulated", "bayes"].efficiency.sel(truth_ratio=points.get_xdata())
    np.testing.assert_array_equal(points.get_ydata(), simulated.squeeze())
    assert "read from the cubes" in caption


def test_the_finer_weibull_range_is_the_papers_formula(run_of, drawn):
    [row] = rows(drawn(run_of("weibull_shape", ["shrunken"], ["exact"], m=8, p=2, q=0.5)))
    formula = risk_grid("weibull_shape", "shrunken", m=8, p=2, q=0.5)
    ends = [formula.mse_range_low.item(), formula.mse_range_high.item()]
    assert [float(row["wins from"]), float(row["wins to"])] == pytest.approx(ends, abs=0.01)


def test_the_cube_serves_where_the_engine_refuses_a_finer_axis(run_of, drawn, monkeypatch):
    def refuse(*args, **levels):
        raise RunError("not integrable here")

    monkeypatch.setattr(profiles, "risk_dataset", refuse)
    index = drawn(run_of("bayes_rate", ["bayes"], r=6, c=3))
    assert "read from the cubes" in captions(index)["efficiency"] and rows(index)[0]["wins to"] == "≥ 4"


def test_a_new_study_is_drawn_from_its_cubes_alone(run_of, drawn, monkeypatch):
    run = run_of(*demonstration(guess_axis="ratio"))
    monkeypatch.setattr(profiles, "risk_dataset", None)
    index = drawn(run)
    assert list(captions(index)) == ["efficiency_plugins", "map_plugins"]
    # It wins while (ratio - 1)² < 3/n.
    for row, n in zip(rows(index), (10, 20), strict=True):
        assert row["setting"] == f"n = {n}"
        assert float(row["wins to"]) == pytest.approx(1 + np.sqrt(3 / n), abs=0.01)
        assert float(row["worst efficiency"]) == pytest.approx(4 / (1 + n * 0.81), abs=0.001)


def test_a_study_without_a_guess_axis_runs_along_another_factor(run_of, drawn):
    index = drawn(run_of(*demonstration(), ["simulated"], n=10))
    assert index["tables"][0]["title"].startswith("Winning range in ratio")
    assert not any("guess" in text for text in captions(index).values())


def test_a_study_without_factors(run_of, drawn):
    study = Study("bare", factors=[], law={"s": lambda: Gamma(4)}, truth=lambda: 1.0, baseline="mean")

    @estimator(study)
    def mean(s):
        return s / 4

    @estimator(study)
    def scaled(s):
        return s / 5

    [row] = rows(drawn(run_of(study, ["mean", "scaled"])))
    assert row["best efficiency"] == "1.25"


def test_a_plug_in_with_a_guessed_interval_and_another_loss(run_of, drawn):
    @estimator("weibull_shape", oracle=True)
    def middle(mmse, delta1, delta2):
        return (2 * mmse + delta1 + delta2) / 4

    index = drawn(run_of("weibull_shape", [middle], m=8, entropy_q=1))
    assert list(captions(index)) == ["efficiency_plugins", "map_plugins", "efficiency_entropy_plugins"]
    assert "mean of delta1 and delta2" in captions(index)["map_plugins"]
    [row] = rows(index)
    assert row["estimator"] == "middle (oracle)" and float(row["wins from"]) < 1 < float(row["wins to"])


@pytest.mark.parametrize(("name", "note"), [("mle", "undefined"), ("guess", "wins at every level")])
def test_one_guess_and_no_finite_value(run_of, drawn, name, note):
    @estimator("bayes_rate")
    def mine(mle, guess):
        return guess if name == "guess" else mle + guess

    [row] = rows(drawn(run_of("bayes_rate", [mine], r=2, truth_ratio=3)))
    assert row["note"] == note


def test_same_bytes_again_and_no_stale_files(run_of, drawn, tmp_path):
    run = run_of("bayes_rate", ["mle", "bayes"], r=6, c=3)
    first, second = (draw_study(run, "bayes_rate", tmp_path / name) for name in ("", "again"))
    assert [path.read_bytes() for path in first] == [path.read_bytes() for path in second]
    mine = first[0].with_name("mine.png")
    mine.write_text("kept")
    assert list(captions(drawn(run_of("bayes_rate", ["mle"])))) == ["risk"]
    assert mine.exists() and [path.name for path in first if path.exists()] == ["index.json"]


@pytest.mark.slow
def test_the_frontier_shows_what_the_papers_leave(run_of, drawn):
    grid = {"r": 10, "quantity": ["mean", "rate"], "truth_ratio": [0.5, 1, 2], "min_gain": 1}
    text = captions(drawn(run_of("best_possible", ["mle", "safe"], ["exact"], **grid)))["frontier"]
    possible = re.search(r"plugin gains 2\.30 and can fall to 0\.77; at that price ([\d.]+)", text)[1]
    assert 3.15 < float(possible) < 3.6  # 3.15 is the most at a least gain of 0.8
    # When the guess is far too low the Bayes estimate is 100 % wrong, against a relative MSE of 1/6.
    best = risk_grid("bayes_rate", "bayes", r=10, truth_ratio=1).efficiency.max().item()
    assert f"Bayes gains {best:.2f} and can fall to 0.17" in text
