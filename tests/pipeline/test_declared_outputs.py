"""The files that the workflow declares before any cube exists are those that its jobs then write."""

import random

import pytest

from shrinkcube.config.document import as_document
from shrinkcube.papers.contents import contents_of
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.papers.draw import draw_paper
from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request
from shrinkcube.report.study_figures import draw_study
from shrinkcube.studies import PAPER_STUDIES
from shrinkcube.sweep.build import build_cube

TWO_STAGE = {"n2": "2(2)12", "q1": 0.5, "q2": 0.5, "guess_ratio": "0.1(0.1)10", "region": "R2"}
# For each study, grids around the edge of what its paper's tables and figures need.
CHOICES = {
    "two_stage": {"n1": [[4], [4, 8, 12]], "t_theta": [1, 3], "k": [0.1, 0.3]}
    | {k: [v] for k, v in TWO_STAGE.items()},
    "pretest": {"r": [[4, 10], [4, 10], 4], "estimators": [["oracle"], ["oracle", "mle", "location_free"]]},
    "weibull_shape": {
        "m": [6, "6(2)12"],
        "delta1": [[1, 2], [0.1, 0.2, 0.4], 3],
        "delta2": [1, [1, 2]],
        "estimators": [["shrunken"], ["clipped", "mmse"]],
    },
    "bayes_rate": {"r": ["2(2)8", 4], "estimators": [["bayes", "thompson"], ["bayes"]]},
}


def built(out, studies, **config):
    plan = RunPlan(Request(as_document("config", {"studies": studies, **config}), out))
    for cube in plan.cubes.values():
        build_cube(cube, plan.location(cube))
    return plan


def relative(paths, out):
    assert all(path.is_file() for path in paths)
    return sorted(path.relative_to(out).as_posix() for path in paths)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("study", CHOICES)
def test_a_paper_declares_just_the_tables_and_figures_that_can_be_made(tmp_path, study, seed):
    draw = random.Random(f"{study} {seed}")
    grid = {name: draw.choice(options) for name, options in CHOICES[study].items()}
    asked = {"methods": "exact", "estimators": grid.pop("estimators", None), "grid": grid}
    plan = built(tmp_path, {study: asked})
    [paper] = plan.papers
    written = relative(tabulate_paper(plan.run, paper, tmp_path), tmp_path)
    assert written == sorted([*plan.paper_tables[paper], f"audit/{paper}.json"])
    assert relative(draw_paper(plan.run, paper, tmp_path), tmp_path) == sorted(
        plan.paper_figures.get(paper, [])
    )
    # What was not declared truly cannot be made.
    for label, table in contents_of(paper).tables.items():
        if not any(label.lower().replace(" ", "_").replace(".", "_") in name for name in written):
            with pytest.raises(LeftOut):
                table.make(Cubes(plan.run))


def test_the_default_grids_declare_every_table_and_figure(tmp_path):
    plan = RunPlan(Request(as_document("config", {"seed": 1}), tmp_path))
    assert list(plan.paper_tables) == list(PAPER_STUDIES)
    assert {paper: len(files) for paper, files in plan.paper_figures.items()} == {
        "two_stage": 18,
        "bayes": 2,
        "weibull": 2,
    }


@pytest.mark.slow
def test_a_study_declares_a_page_of_figures_for_each_four_estimators_and_each_loss(tmp_path):
    names = [f"own_{number}" for number in range(5)]
    source = "".join(
        f"@estimator('bayes_rate')\ndef {name}(s):\n    return {i + 3} / s\n" for i, name in enumerate(names)
    )
    (tmp_path / "own.py").write_text("from shrinkcube import estimator\n" + source)
    asked = {"methods": "exact", "estimators": names, "losses": "entropy", "grid": {"r": [6, 8]}}
    plan = built(tmp_path, {"bayes_rate": asked}, plugins=str(tmp_path / "own.py"))
    draw_study(plan.run, "bayes_rate", tmp_path)
    declared = plan.study_files["bayes_rate"]
    assert "figures/studies/bayes_rate/efficiency_entropy_plugins_2.pdf" in declared
    found = relative(list(tmp_path.glob("*/studies/*/*")), tmp_path)
    assert found == sorted([*declared, "figures/studies/bayes_rate/index.json"])
