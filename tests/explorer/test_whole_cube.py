"""The explorer's answers about a whole cube, and about a user's own study."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from explorer_pages import control, downloaded, text, texts, words
from panel import widgets
from panel.pane import PNG, Bokeh
from typer.testing import CliRunner

from shrinkcube import open_cube
from shrinkcube.cli import app
from shrinkcube.cube.stored import StoredCube
from shrinkcube.explorer import whole_cube
from shrinkcube.explorer.page import Page

PLUGIN = '''
import numpy as np
from scipy import stats
from shrinkcube import Factor, Lifetimes, Study, estimator, measure

study = Study(
    "pumps",
    factors=[Factor("n", 10), Factor("r", 4), Factor("guess_ratio", [0.5, 1, 2])],
    law={"x": lambda n, r: Lifetimes(stats.expon(), n, r=r)},
    targets=["mean", "median"],
    truth=lambda: np.array([1, np.log(2)]),
    baseline="mle",
    guess_axis="guess_ratio",
)

@study.fit
def fitted(x, n, r):
    return (x.sum() + (n - r) * x[-1]) / r * np.array([1, np.log(2)])

@study.derived
def guess(guess_ratio, truth):
    return guess_ratio * truth

@estimator(study)
def mle(fitted):
    return fitted

@estimator(study)
def halfway(mle, guess):
    return (mle + guess) / 2

@mle.interval
def wald(mle, r):
    return mle * (1 - 1.96 / r**0.5), mle * (1 + 1.96 / r**0.5)

@measure(study)
def near(estimate, truth):
    """The chance of an error <b>below</b> a fifth."""
    return abs(estimate / truth - 1) < 0.2
'''
CONFIG = """
plugins: pumps.py
studies: {pumps: {replicates: 400, rows: [{n: 10, r: [4, 8]}, {n: 20, r: 15}]}}
"""


@pytest.fixture(scope="module")
def pumps(made_once, cli):
    def make(folder):
        (folder / "pumps.py").write_text(PLUGIN)
        (folder / "my.yaml").write_text(CONFIG)
        cli("run", "--config", "my.yaml", "--cubes-only", cwd=folder)

    return made_once("pumps", make) / "results"


@pytest.fixture(autouse=True)
def _nothing_found_yet(monkeypatch):
    monkeypatch.setattr(whole_cube, "_FOUND", {})


def press(page, label, place=0):
    [each for each in page.layout.select(widgets.Button) if each.label == label][place].clicks += 1


def test_one_button_goes_to_the_worst_cell_of_the_cube_and_rings_it():
    archive = Path(__file__).parents[1] / "archive/format_1.zip"
    page = Page(archive, "study=two_stage&by=&at.region=R1")
    whole = open_cube(archive, "shrunken", study="two_stage").efficiency.compute()
    usable, oracle = (whole.sel(region=region).min().item() for region in ("R2", "R1"))
    assert usable not in page.cells.rows["value"].values
    worst, _, oracles_worst, _ = map(words, texts(page, "extreme"))
    assert worst.startswith(f"{usable:#.3g} for shrunken") and worst.endswith("region = R2")
    assert oracles_worst.startswith(f"{oracle:#.3g}") and "needs the unknown truth" in oracles_worst
    press(page, "Go to the worst")
    assert page.cells.rows["value"].min() == usable
    assert usable in page.layout.select(Bokeh)[0].object.select_one({"name": "rings"}).data["y"]


def test_one_menu_gives_the_worst_case_over_everything_else(quick_run):
    page = Page(quick_run, "study=bayes_rate&estimator=bayes&by=&at.r=8")
    held = page.view.held
    control(page, "All the factors below").value = "worst"
    whole = open_cube(quick_run, "bayes", study="bayes_rate").efficiency.compute()
    np.testing.assert_array_equal(page.cells.rows["value"], whole.min(["r", "c"]))
    assert "the worst over r, c" in text(page, "heading") and "--worst-over r,c" in text(page, "command")
    assert page.cells.printed.empty
    cell = whole.isel(whole.argmin(...))
    assert page.cells.rows["text"][0].endswith(f"at r = {cell.r.item()}, c = {cell.c.item()}")
    assert downloaded(page)[0]["r"] == "worst of 4"
    control(page, "Levels of c").value = "best"
    np.testing.assert_array_equal(page.cells.rows["value"], whole.min("r").max("c"))
    control(page, "All the factors below").value = ""
    assert page.view.held == held and not page.view.over


def test_a_cube_is_searched_once_and_over_a_network_only_when_asked(quick_run, web, monkeypatch):
    keys, read = [], StoredCube.read
    monkeypatch.setattr(StoredCube, "read", lambda cube, key: (keys.append(key), read(cube, key))[1])
    monkeypatch.setattr(whole_cube, "_MOST_UNASKED", 10)
    page = Page(web(quick_run).url, "study=bayes_rate&estimator=bayes&method=exact")
    [button] = [each for each in page.layout.select(widgets.Button) if "Fetch" in each.label]
    assert "60 cells" in button.label and not texts(page, "extreme")
    button.clicks += 1
    assert len(texts(page, "extreme")) == 2
    monkeypatch.setattr(whole_cube, "extremes", None)
    assert texts(Page(quick_run, page.view.query()), "extreme") == texts(page, "extreme")


def test_the_ticked_estimators_come_back_after_the_map_of_the_best(quick_run):
    page = Page(quick_run, "study=bayes_rate&estimator=bayes")
    control(page, "Chart").value = "best"
    assert page.view.estimators == ["thompson", "bayes"]
    control(page, "Chart").value = "heat-map"
    assert page.view.estimators == ["bayes"]


def test_a_users_targets_and_rows(pumps):
    page = Page(pumps, "by=&at.n=10&at.r=4&at.target=median")
    whole = open_cube(pumps, "halfway").efficiency.sel(target="median").compute()
    assert words(texts(page, "extreme")[0]).startswith(f"{whole.min().item():#.3g} ±")
    assert list(control(page, "Row of the config").options) == [
        "n = 10, r = 4",
        "n = 10, r = 8",
        "n = 20, r = 15",
    ]
    control(page, "n").value = 1
    assert page.view.held == {"n": 20, "r": 15, "target": "median"}
    np.testing.assert_array_equal(page.cells.rows["value"], whole.sel(n=20, r=15))
    control(page, "All the factors below").value = "mean"
    np.testing.assert_allclose(page.cells.rows["value"], whole.mean(["n", "r"]))
    assert "Undefined" not in text(page, "notes")


def test_a_measure_has_its_authors_words_and_no_guessed_direction(pumps):
    page = Page(pumps, "measure=near")
    assert "The chance of an error &lt;b&gt;below&lt;/b&gt; a fifth." in text(page, "heading")
    assert "The least and greatest near" in text(page, "whole-cube")
    control(page, "Measure").value = "wald_coverage"
    assert page.view.estimators == ["mle"] and "interval wald holds the truth" in text(page, "heading")


@pytest.mark.parametrize("chart", ["box", "zip"])
def test_a_picture_runs_the_plugin_only_with_leave_and_is_that_of_its_command(pumps, chart, tmp_path):
    page = Page(pumps, f"chart={chart}")
    assert "--allow-plugins" in text(page, "message") and not page.layout.select(PNG)[0].visible
    page = Page(pumps, f"chart={chart}", allow_plugins=True)
    _, *command, _ = shlex.split(page.view.command(page.path, allow_plugins=True))
    assert not CliRunner().invoke(app, [*command, str(tmp_path / "a.png")], catch_exceptions=False).exit_code
    [picture] = page.layout.select(PNG)
    assert picture.visible and picture.object == (tmp_path / "a.png").read_bytes()
