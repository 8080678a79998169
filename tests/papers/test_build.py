import csv
import json
import shutil
import subprocess
from collections import Counter

import pytest

from shrinkcube.audit.verdicts import VERDICTS
from shrinkcube.errors import RunError, UsageError
from shrinkcube.papers.draw import draw_paper
from shrinkcube.papers.merge import merge_audit
from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.studies import PAPER_STUDIES


def audit_of(run, paper, out):
    tabulate_paper(run, paper, out)
    return json.loads((out / "audit" / f"{paper}.json").read_bytes())


def table_rows(built, name):
    return list(csv.reader((built.out / "tables" / name).read_text(encoding="utf-8").splitlines()))


def test_the_audit_has_one_row_for_each_printed_number(built):
    assert list(built.cells[0]) == [
        "paper",
        "table",
        "cell",
        "printed",
        "replayed",
        "correct",
        "verdict",
        "note",
        "relative_error",
        "only_at",
    ]
    assert len(built.cell) == len(built.cells) == 1176 + 368 + 150 + 624 + 24 + 6
    assert {row["verdict"] for row in built.cells} == set(VERDICTS)
    assert all(row["correct"] and (row["note"] or row["verdict"] == "confirmed") for row in built.cells)


@pytest.mark.parametrize(
    ("paper", "table", "cell", "correct", "verdict"),
    [
        (
            "weibull",
            "Table 3.1",
            "efficiency_pct at p=-1, q=0.5, m=8, delta1=0.4, delta2=1.6",
            112.32174804,
            "confirmed",
        ),
        (
            "weibull",
            "Table 5.1",
            "efficiency_pct at p=1, q=0.5, m=8, delta1=0.8, delta2=1.2",
            431.77309532,
            "replayed",
        ),
        ("pretest", "Table 1", "rel_bias at guess_ratio=0.5, r=4, alpha=0.25", -0.3684412008, "replayed"),
        ("pretest", "Table 2", "efficiency_pct at guess_ratio=0.5, r=4, alpha=0.25", 131.1378017, "replayed"),
        ("bayes", "Table 1", "over_mle at c=3, truth_ratio=1, r=6", 1.9918255696, "consistent"),
        (
            "bayes",
            "Table 1",
            "over_thompson at c=3, truth_ratio=1, r=6, k=0.5",
            1.9918255696 / 4,
            "consistent",
        ),
        ("bayes", "Table 1", "over_mle at c=3, truth_ratio=1, r=2", float("inf"), "undefined"),
        ("bayes", "Table 2", "over_mle at beta0=3, truth_ratio=1, r=4", 1.6738939429, "unexplained"),
        ("two_parameter", "Table 1", "lemmer at r=10, k=0.2", 0.04, "impossible"),
    ],
)
def test_audit_rows_hold_independent_values_in_the_papers_conventions(
    built, paper, table, cell, correct, verdict
):
    row = built.cell[paper, table, cell]
    assert (float(row["correct"]), row["verdict"]) == (pytest.approx(correct, rel=1e-8), verdict)


def test_tables_have_the_papers_layouts(built):
    printed_row = "0.25 0.1 0.2 0.15 35.33 0.7941 40.20 0.5804 45.57 0.4457 50.60 0.3556"
    assert " ".join(table_rows(built, "weibull/table_3_1_replayed.csv")[5]) == printed_row
    assert table_rows(built, "pretest/table_2_replayed.csv")[2][-2:] == ["140 (186)", "133 (178)"]
    assert table_rows(built, "pretest/table_2_corrected.csv")[2][-2] == "131 (175)"
    printed, correct, rerun = table_rows(built, "bayes/table_1_compared.csv")[2:5]
    assert printed[:5] == ["1.50", "0.50", "printed", "1.85", "0.82"]
    assert correct[2:4] == ["correct", "inf"]
    assert rerun[2] == "rerun"
    assert float(rerun[6]) == pytest.approx(float(correct[6]), rel=0.1)


def test_every_file_is_returned_and_the_json_points_at_files_and_numbers(built):
    assert sorted(built.files) == sorted(path for path in built.out.rglob("*") if path.is_file())
    assert Counter(path.suffix for path in built.files if "figures" in path.parts) == {".png": 11, ".pdf": 11}
    for table in (table for audit in built.audits.values() for table in audit["tables"]):
        assert all(
            (built.out / path).exists() for files in table["files"].values() for path in files.values()
        )
        cells = [cell for panel in table["panels"] for row in panel["header"] + panel["rows"] for cell in row]
        for cell in (cell for cell in cells if "numbers" in cell):
            texts = (table["numbers"][index]["text"]["correct"] for index in cell["numbers"])
            assert cell["template"].format(*texts) == cell["text"]


@pytest.mark.needs("pdflatex")
def test_every_latex_table_compiles_and_fits_its_page(built, tmp_path):
    sources = [path.read_text(encoding="utf-8") for path in built.files if path.suffix == ".tex"]
    assert not any("U+" in source for source in sources)
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage[a4paper,margin=15mm]{geometry}\usepackage{booktabs,graphicx}"
        + "\\begin{document}\n"
        + "\n".join(sources)
        + r"\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Overfull" not in done.stdout


@pytest.mark.parametrize("paper", ["weibull", "two_parameter"])
def test_the_same_cubes_give_the_same_bytes(built, run_in_memory, tmp_path, paper):
    run = run_in_memory({PAPER_STUDIES[paper][0]: {}})
    for path in tabulate_paper(run, paper, tmp_path) + draw_paper(run, paper, tmp_path):
        assert path.read_bytes() == (built.out / path.relative_to(tmp_path)).read_bytes()


@pytest.mark.slow
def test_the_quick_preset_holds_every_table_and_figure_and_gives_the_same_audit(built, quick_run):
    for paper in PAPER_STUDIES:
        audit = json.loads((quick_run / "audit" / f"{paper}.json").read_bytes())
        assert {each["kind"] for each in audit["left_out"]} <= {"claim"}
    with (quick_run / "audit" / "cells.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(built.cells)
    for row in rows:
        expected = built.cell[row["paper"], row["table"], row["cell"]]
        assert row["verdict"] == expected["verdict"]
        assert float(row["correct"]) == pytest.approx(float(expected["correct"]), rel=1e-8, abs=1e-12)


def test_a_wider_grid_gives_the_same_tables(built, run_in_memory, tmp_path):
    grid = {"r": [2, 4, 10], "guess_ratio": [0, 0.5, 0.7, 0.9, 1, 1.1, 1.3, 1.5], "location": [0, 1]}
    audit = audit_of(run_in_memory({"pretest": grid}), "pretest", tmp_path)
    assert audit["tables"] == built.audits["pretest"]["tables"]


def test_a_weibull_table_needs_only_its_own_estimator(built, run_in_memory, tmp_path):
    run = run_in_memory({"weibull_shape": {}}, without=["unbiased", "mmse", "shrunken"])
    (table,) = audit_of(run, "weibull", tmp_path)["tables"]
    everything = built.audits["weibull"]["tables"][1]["numbers"]
    audited = [number for number in table["numbers"] if number["verdict"]]
    assert audited == [number for number in everything if number["cell"].startswith("efficiency")]


def test_verdicts_follow_the_cubes(run_in_memory, tmp_path):
    class Off(run_in_memory):
        def cube(self, *names):
            cube = super().cube(*names)
            return cube.assign(rel_bias=cube.rel_bias + 0.05)

    audit = audit_of(Off({"pretest": {}}), "pretest", tmp_path)
    assert "confirmed" not in {number["verdict"] for number in audit["tables"][0]["numbers"]}
    assert next(claim for claim in audit["claims"] if claim["claim"] == "theorem_4_2")["share"] == 0


@pytest.mark.parametrize(
    ("paper", "grids", "options", "made", "reason"),
    [
        ("pretest", {"pretest": {"r": 4}}, {}, [], "the grid lacks r = 10"),
        ("pretest", {"pretest": {"location": 1}}, {}, [], "the grid lacks location = 0"),
        ("pretest", {"pretest": {}}, {"without": ["location_free"]}, ["Table 1"], "estimator location_free"),
        ("pretest", {"pretest": {}}, {"methods": ["simulated"]}, [], "exact method"),
        ("weibull", {"weibull_shape": {"m": [2, 8]}}, {}, [], "the grid lacks m = 6"),
        ("weibull", {"weibull_shape": {"delta1": 3, "delta2": 1}}, {}, [], "no defined cell"),
        ("two_parameter", {"two_parameter": {"r": 10, "guess_ratio": 9}}, {}, [], "lacks guess_ratio = 1"),
        ("bayes", {"bayes_rate": {}}, {}, ["Table 1"], "does not include the study bayes_reliability"),
        (
            "two_stage",
            {"two_stage": {"n1": 4, "n2": 2, "k": 0, "guess_ratio": 5}},
            {},
            [],
            "lacks guess_ratio = 0.1, 0.2",
        ),
    ],
)
def test_what_a_run_lacks_is_left_out_with_the_reason(
    run_in_memory, tmp_path, paper, grids, options, made, reason
):
    audit = audit_of(run_in_memory(grids, **options), paper, tmp_path)
    assert [table["label"] for table in audit["tables"]] == made
    assert any(reason in each["reason"] for each in audit["left_out"])


@pytest.mark.parametrize("paper", PAPER_STUDIES)
def test_a_later_run_without_the_cells_removes_its_old_files_and_no_others(
    built, run_in_memory, tmp_path, paper
):
    out = shutil.copytree(built.out, tmp_path / "out")
    mine = out / "tables" / paper / "table_1_my_notes.md"
    mine.touch()
    assert tabulate_paper(run_in_memory({}), paper, out) == [out / "audit" / f"{paper}.json"]
    assert list(out.glob(f"*/{paper}/*")) == [mine]
    cells, _ = merge_audit([paper], out)
    assert len(cells.read_text().splitlines()) == 1


def test_an_unknown_paper_and_a_damaged_audit_are_named(run_in_memory, tmp_path):
    with pytest.raises(UsageError, match="Did you mean 'weibull'"):
        tabulate_paper(run_in_memory({}), "weibul", tmp_path)
    with pytest.raises(RunError, match=r"bayes\.json"):
        merge_audit(["bayes"], tmp_path)
