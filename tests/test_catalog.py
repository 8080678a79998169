"""A user's study may bear the name of a built-in one that the first release lacked."""

import json

import pytest

from shrinkcube import Gamma, Study, UsageError, estimator, open_cube, risk_grid
from shrinkcube.catalog import Catalog
from shrinkcube.cube.runs import open_run
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.papers import papers_of
from shrinkcube.studies import BUILTIN

FIRST_RELEASE = "two_stage pretest two_parameter bayes_rate bayes_reliability weibull_shape weibull_sampled"
LATER = [name for name in BUILTIN if name not in FIRST_RELEASE.split()]

PLUGIN = """
from shrinkcube import Factor, Gamma, Study, estimator, measure

own = Study(
    "time_censored",
    factors=[Factor("r", [4, 8], integer=True), Factor("guess", [0.5, 1, 2], "(0, inf)", "my own guess")],
    law={"total": lambda r: Gamma(r)},
    truth=lambda: 1,
    baseline="mle",
    guess_axis="guess",
)

@estimator(own)
def mle(total, r):
    return total / r

@estimator(own)
def thompson(mle, guess):
    return (mle + guess) / 2

@measure(own)
def inefficiency(estimate):
    return abs(estimate - 1)
"""


def study_named(name):
    study = Study(name, law={"total": lambda: Gamma(4)}, truth=lambda: 1, baseline="mle")

    @estimator(study)
    def mle(total):
        return total / 4

    return study


@pytest.mark.parametrize("name", [*LATER, "Best_Possible"])
def test_the_users_study_wins_and_leaves_the_built_in_one_unharmed(name):
    study = study_named(name)
    assert risk_grid(study, "mle").rel_mse.item() == pytest.approx(1 / 4)
    assert risk_grid(Study("heir", like=study), "mle").rel_mse.item() == pytest.approx(1 / 4)
    names = Catalog([study, *study.declared.values()]).names
    assert [found for found in names if found.lower() == name.lower()] == [name]
    assert not Catalog().study(name.lower()).plugin


@pytest.mark.parametrize("names", [[name] for name in FIRST_RELEASE.split()] + [["Pretest"], ["own", "OWN"]])
def test_a_name_of_the_first_release_or_one_used_twice_is_refused(names):
    with pytest.raises(UsageError, match=f"already a study named {names[-1]}"):
        Catalog(map(study_named, names))


def test_a_paper_is_not_audited_against_a_users_study_of_the_same_name():
    assert papers_of(["bayes_rate", "pretest"]) == ["pretest", "bayes"]
    assert papers_of(["bayes_rate", "bayes_reliability", "pretest"], ["bayes_reliability"]) == ["pretest"]


def test_a_run_shows_the_users_study_with_nothing_of_the_built_in_one(cli, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    (tmp_path / "c.yaml").write_text("plugins: [own.py]\nstudies: {time_censored: {methods: [exact]}}")
    cli("run", "--config", "c.yaml", "--workers", 1, cwd=tmp_path)
    out = tmp_path / "results"
    assert open_cube(out, "thompson").efficiency.sel(r=4).values == pytest.approx([2, 4, 0.8])
    index = json.loads((out / "figures/studies/time_censored/index.json").read_text(encoding="utf-8"))
    [table] = index["tables"]
    assert table["title"].startswith("Winning range in guess (my own guess)")
    cubes = StudyCubes(open_run(out), "time_censored")
    assert (cubes.default_view, cubes.kind("inefficiency")) == (DefaultView(), "other")
