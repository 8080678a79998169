"""The workflow as a Snakemake user meets it: targets, dry runs, reasons, executors and modules."""

import json
import os
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# The cells of the Bayes paper's Table 1, and a second study that the table does not need.
CONFIG = """
seed: {seed}
studies:
  bayes_rate: {{replicates: 500}}
  pretest: {{methods: exact, estimators: mle}}
"""
TINY = "studies: {bayes_rate: {methods: exact, estimators: mle, grid: {r: %d}}}"
EXACT, SIMULATED = "sweep/bayes_rate.exact", "sweep/bayes_rate.simulated"
TABLE = "results/tables/bayes/table_1_corrected.csv"


@pytest.fixture(scope="module")
def finished(made_once, snakemake):
    """A folder in which a table was the first target, and the report the second."""

    def make(folder):
        (folder / "my.yaml").write_text(CONFIG.format(seed=1))
        snakemake(TABLE, "--configfile", "my.yaml", cwd=folder)
        shutil.copytree(folder / "results", folder / "after the table")
        snakemake("results/report.html", "--configfile", "my.yaml", cwd=folder)

    return made_once("targets", make)


@pytest.fixture
def home(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "home"))


@pytest.fixture
def here(snakemake, home):
    return lambda *words, **options: snakemake(*words, "--configfile", "my.yaml", cwd=home, **options)


def test_a_table_as_target_builds_only_what_it_needs(finished, cli):
    out = finished / "after the table"
    assert [path.name for path in out.glob("cubes/*/*.zarr")] == ["exact.zarr"]
    assert {path.name for path in out.iterdir()} == {
        ".state",
        "audit",
        "cubes",
        "logs",
        "provenance",
        "tables",
    }
    assert os.listdir(out / "tables") == ["bayes"]
    assert re.search(r"bayes_rate +exact .* finished\n.*simulated +not started", cli("status", out).stdout)


def test_the_report_as_target_is_a_whole_run(finished, cli):
    assert "OK: all" in cli("verify", finished / "results").stdout
    manifest = json.loads((finished / "results/cubes/bayes_rate/exact.json").read_text())
    root = json.loads((finished / "results/cubes/bayes_rate" / manifest["cube"] / "zarr.json").read_text())
    assert manifest["digest"] == root["attributes"]["digest"]
    assert "max_rss" in (finished / f"results/logs/benchmarks/{EXACT}.tsv").read_text()


def test_a_figure_as_target_needs_only_its_papers_exact_cube(snakemake, planned, tmp_path):
    done = snakemake("results/figures/weibull/figure_3_1.pdf", "-n", cwd=tmp_path)
    assert set(planned(done)) == {"sweep/weibull_shape.exact", "figures/weibull"}
    assert os.listdir(tmp_path) == [".snakemake"]
    assert (
        planned(snakemake("results/figures/weibull/figure_3_1.pdf", "-n", "-d", tmp_path)).keys()
        == planned(done).keys()
    )


@pytest.mark.slow
def test_looking_with_another_config_changes_nothing(here, home, cli, snapshot, planned):
    (home / "my.yaml").write_text(CONFIG.format(seed=2))
    before = snapshot(home / "results")
    reasons = planned(here("-n"))
    assert reasons[SIMULATED].startswith("Params have changed")
    assert reasons["check/bayes_rate"].startswith("Input files updated by another job")
    assert set(reasons) == {SIMULATED, "check/bayes_rate", "pictures/bayes_rate", "report", "record"}
    assert set(planned(here("-n", "--rerun-triggers", "mtime"))) == set(reasons)
    here("--lint")
    assert "tabulate_paper_bayes" in here("--dag").stdout
    assert re.search(rf"{TABLE}\t.*\ttabulate_paper_bayes\t.*\tok\tno update", here("--summary").stdout)
    assert snapshot(home / "results") == before
    assert "OK: all" in cli("verify", home / "results").stdout


def test_machines_cause_no_rerun_and_a_lost_or_forced_file_only_its_own(here, home, planned):
    assert "Nothing to be done" in here("-n", "--config", "scheduler=127.0.0.1:1", "workers=1").stdout
    assert set(planned(here("-n", "--forcerun", "cross_check"))) == {"check/bayes_rate", "report"}
    (home / TABLE).unlink()
    reasons = planned(here("-n"))
    assert set(reasons) == {"paper/bayes", "audit", "report"}
    assert reasons["paper/bayes"] == f"Missing output files: {TABLE}"


def test_deleting_all_output_leaves_the_cubes_which_are_then_reused(here, home, finished):
    here("--delete-all-output")
    left = {path.relative_to(home / "results") for path in (home / "results").rglob("*") if path.is_file()}
    left = {path for path in left if path.name != "zarr.json" and path.suffix != ".whl"}
    assert {path.parts[0] for path in left} == {".state", "logs", "cubes"}
    assert all(path.parts[2].endswith(".zarr") for path in left if path.parts[0] == "cubes")
    said = here("results/checks/bayes_rate.json").stdout
    assert said.count("124 reused") == 2 and "computed" not in said
    name = "results/checks/bayes_rate.json"
    assert (home / name).read_bytes() == (finished / name).read_bytes()


def test_snakemakes_report_holds_the_tables_and_figures(here, home):
    assert "WARNING" not in here("--report", "report.zip").stderr
    with zipfile.ZipFile(home / "report.zip") as report:
        names = {name.rpartition("/")[2] for name in report.namelist()}
    assert {"table_1_corrected.csv", "table_1_compared.tex", "efficiency.png", "cells.csv"} <= names


def test_results_that_snakemakes_metadata_does_not_describe_are_not_trusted(here, home, planned):
    shutil.rmtree(home / ".snakemake")
    assert "Nothing to be done" in here("-n").stdout
    (home / "my.yaml").write_text(CONFIG.format(seed=1).replace("500", "500, grid: {r: [2, 4, 6, 8, 9]}"))
    assert set(planned(here(TABLE, "-n"))) == {EXACT, "paper/bayes"}


def test_a_cube_deleted_behind_its_manifest_is_missed(here, home, planned):
    shutil.rmtree(home / "results/cubes/pretest/exact.zarr")
    done = here("-n")
    assert "sweep pretest exact, because its cube is missing" in done.stdout
    assert set(planned(done)) == {
        "sweep/pretest.exact",
        "paper/pretest",
        "pictures/pretest",
        "audit",
        "report",
    }


@pytest.mark.slow
def test_a_run_from_another_directory_in_between_is_noticed(snakemake, cli, tmp_path):
    def levels():
        root = json.loads((tmp_path / "results/cubes/bayes_rate/exact.zarr/zarr.json").read_text())
        return root["attributes"]["config"]["studies"]["bayes_rate"]["grid"]["r"]

    for r in (4, 5):
        (tmp_path / f"{r}.yaml").write_text(TINY % r)
    words = ["--configfile", "4.yaml", "--config", "cubes_only=true"]
    snakemake(*words, cwd=tmp_path)
    cli("run", "--config", tmp_path / "5.yaml", "--out", tmp_path / "results", "--cubes-only")
    assert levels() == [5]
    snakemake(*words, cwd=tmp_path)
    assert levels() == [4] and "OK: all" in cli("verify", tmp_path / "results").stdout


@pytest.mark.slow
def test_an_executor_whose_jobs_start_in_an_empty_environment(snakemake, cli, tmp_path):
    (tmp_path / "submit").write_text(
        '#!/bin/sh\necho "$1 $2 $3" >> submitted\nenv -i /bin/sh "$4" >> output 2>&1 &\necho $!\n'
    )
    (tmp_path / "submit").chmod(0o755)
    cli("new", "mine", "--study", "bayes_rate", cwd=tmp_path)
    (tmp_path / "my.yaml").write_text(
        "plugins: mine.py\nstudies: {bayes_rate: {methods: exact, estimators: mine}}"
    )
    (tmp_path / "out").mkdir()
    words = ["--executor", "cluster-generic", "--jobs", 4, "--seconds-between-status-checks", 1]
    words += ["--cluster-generic-submit-cmd", f"{tmp_path}/submit {{rule}} {{threads}} {{resources.mem_mb}}"]
    words += ["--directory", "out", "--configfile", "my.yaml", "--config", "workers=2"]
    said = snakemake(*words, cwd=tmp_path)
    submitted = set((tmp_path / "out/submitted").read_text().splitlines())
    assert {"sweep_cube 2 1200", "draw_study_bayes_rate 1 1000", "write_report 1 500"} <= submitted
    assert "computed" in said.stdout
    assert "mine" in (tmp_path / "out/report.html").read_text()
    assert "OK: all" in cli("verify", tmp_path / "out").stdout


PARENT = """
rule mine:
    input: "theirs/results/report.html", "kept/cubes/pretest/exact.json"

module s:
    snakefile: "{checkout}/workflow/Snakefile"
    config: dict(seed=3, studies=dict(bayes_rate=dict(methods=["exact"], estimators=["mle"], grid=dict(r=(4, 6)))))
    prefix: "theirs"

use rule * from s as s_*

module t:
    snakefile: "{checkout}/Snakefile"
    config: {{"preset": "quick", "study": "pretest", "out": "kept", "store": "store"}}

use rule * from t as t_*
"""


@pytest.mark.slow
def test_two_modules_each_get_just_the_studies_of_their_own_config(cli, forking_python, tmp_path):
    (tmp_path / "Snakefile").write_text(PARENT.format(checkout=CHECKOUT))
    (tmp_path / "parent.yaml").write_text("samples: [a, b]")
    command = [forking_python, "-m", "snakemake", "--cores", "2", "--configfile", "parent.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "s_draw_study_bayes_rate" in done.stderr and "t_sweep_cube" in done.stderr
    config = json.loads((tmp_path / "theirs/results/provenance/config.json").read_text())
    assert (config["seed"], list(config["studies"])) == (3, ["bayes_rate"])
    assert config["studies"]["bayes_rate"]["grid"]["r"] == [4, 6]
    assert "OK: all" in cli("verify", tmp_path / "theirs/results").stdout
    assert [str(path.relative_to(tmp_path)) for path in tmp_path.glob("store/*/*.zarr")] == [
        "store/pretest/exact.zarr"
    ]
    assert not (tmp_path / "results").exists()
    assert re.search(r"pretest +exact .* finished", cli("status", tmp_path / "store").stdout)


@pytest.mark.parametrize(
    ("setting", "words"),
    [("presett=quick", "Did you mean 'preset'"), ("out=a{b}", "as a pattern; name it with --directory")],
)
def test_a_mistake_is_named_as_the_snakefile_loads(snakemake, tmp_path, setting, words):
    done = snakemake("-n", "--config", setting, cwd=tmp_path, check=False)
    assert done.returncode == 2 and words in done.stderr and "Traceback" not in done.stderr


def test_this_machines_limit_of_workers_holds_only_for_jobs_that_run_here(snakemake, tmp_path):
    words = ["--config", "preset=quick", "study=pretest", "workers=9999"]
    done = snakemake(*words, cwd=tmp_path, check=False)
    assert done.returncode == 2 and "past this machine's limit" in done.stderr
    submit = ["--cluster-generic-submit-cmd", "echo {threads} >> asked; false", "--cores", 9999, "--jobs", 1]
    target = "results/cubes/pretest/exact.json"
    snakemake(target, "--executor", "cluster-generic", *submit, *words, cwd=tmp_path, check=False)
    assert (tmp_path / "asked").exists()


def test_each_rule_has_a_script_of_its_name():
    text = "".join(path.read_text() for path in (CHECKOUT / "workflow/rules").glob("*.smk"))
    rules = re.findall(
        r'(?s)(?:\nrule |name:\s+f")(\w+?)(?:_\{|:).*?script:\s+"../scripts/(\w+).py"', "\n" + text
    )
    assert {rule for rule, script in rules if rule == script} == {
        path.stem for path in (CHECKOUT / "workflow/scripts").glob("*.py")
    }
