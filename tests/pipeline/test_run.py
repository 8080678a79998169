"""The real workflow: Snakemake, Dask worker processes and Zarr."""

import csv
import json
import os
import re
from pathlib import Path

import pytest
import xarray as xr

CHECKOUT = Path(__file__).parents[2]
CONFIG = """
seed: {seed}
studies:
  bayes_rate: {{replicates: 1000, grid: {{r: {r}}}}}
  two_parameter: {{methods: exact, estimators: lemmer}}
"""


def test_the_quick_preset_makes_everything(quick_run):
    cube = xr.open_zarr(quick_run / "cubes/bayes_rate/exact.zarr", group="bayes", consolidated=False)
    assert float(cube.efficiency.sel(r=6, truth_ratio=1, c=3)) == pytest.approx(1.9918255696, rel=1e-9)
    with open(quick_run / "audit/cells.csv", encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) > 1990
    assert len(list((quick_run / "figures/two_stage").glob("*.pdf"))) == 9
    assert [json.loads(path.read_text())["passed"] for path in (quick_run / "checks").iterdir()] == [True] * 6
    assert len(list((quick_run / "cubes").glob("*/*.zarr"))) == 13
    assert not list((quick_run / "cubes").glob("*/.*"))


def test_only_what_depends_on_a_change_reruns(cli, jobs_run, tmp_path):
    out = tmp_path / "odd {name} $HOME 'é'"

    def run(**settings):
        (tmp_path / "my.yaml").write_text(CONFIG.format(**settings))
        flags = ["--config", "my.yaml", "--out", out, "--cubes-only"]
        return jobs_run(out, lambda: cli("run", *flags, cwd=tmp_path))

    exact, simulated, check = "sweep/bayes_rate.exact", "sweep/bayes_rate.simulated", "check/bayes_rate"
    jobs, done = run(seed=1, r=[5, 6])
    assert jobs == {exact, simulated, check, "sweep/two_parameter.exact"}
    assert "100%" in done.stderr and " left)\n" in done.stderr
    assert str(out / "cubes") in done.stdout
    jobs, done = run(seed=1, r="[6, 5.0]")
    assert jobs == set()
    assert "Nothing to do" in done.stdout
    assert run(seed=2, r=[5, 6])[0] == {simulated, check}
    jobs, done = run(seed=2, r=[5, 6, 7])
    assert jobs == {exact, simulated, check}
    assert "31 computed, 62 reused" in done.stdout
    assert sorted(os.listdir(tmp_path)) == ["my.yaml", out.name]


@pytest.mark.slow
def test_plain_snakemake_and_the_command_share_their_work(cli, snakemake, jobs_run, tmp_path):
    (tmp_path / "my.yaml").write_text(CONFIG.format(seed=1, r=6))
    words, out = ["--configfile", "my.yaml", "--config", "study=two_parameter"], tmp_path / "results"
    assert "report.html" in snakemake(*words, cwd=tmp_path).stdout
    flags = ["--config", "my.yaml", "--study", "two_parameter"]
    assert "Nothing to do" in cli("run", *flags, cwd=tmp_path).stdout
    (out / "report.html").unlink()
    assert "1 of 6 jobs would run" in cli("run", *flags, "--dry-run", cwd=tmp_path).stdout
    assert jobs_run(out, lambda: cli("run", *flags, cwd=tmp_path))[0] == {"report"}
    assert "Nothing to be done" in snakemake("-n", *words, cwd=tmp_path).stdout


def test_a_failure_before_any_job_shows_its_cause(cli, tmp_path):
    (tmp_path / "file").touch()
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file")}
    done = cli("run", "--preset", "quick", cwd=tmp_path, env=environment, check=False)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"Not a directory: '{tmp_path}/file/snakemake" in done.stderr


def test_a_results_folder_behind_a_link_is_verified_whole(cli, tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "results").symlink_to("disk")
    (tmp_path / "my.yaml").write_text("studies: {bayes_rate: {estimators: mle, replicates: 200}}")
    cli("run", "--config", "my.yaml", "--cubes-only", cwd=tmp_path)
    (tmp_path / "results/checks/bayes_rate.json").write_text("{}")
    assert "checks/bayes_rate.json does not match" in cli("verify", cwd=tmp_path, check=False).stdout


def test_cubes_that_disagree_fail_the_run(cli, tmp_path):
    (tmp_path / "wrong {one}.py").write_text(
        "from shrinkcube import estimator\n"
        "@estimator('bayes_rate')\n"
        "def scaled(s, r):\n"
        "    return s / r\n"
        "@scaled.closed_form\n"
        "def two_percent_off(r):\n"
        "    return 0 * r, 1.02 / r\n"
    )
    (tmp_path / "my.yaml").write_text("plugins: wrong {one}.py\nstudies: {bayes_rate: {estimators: scaled}}")
    flags = ["--workers", 1, "--cubes-only", "--store", "store"]
    done = cli("run", "--config", "my.yaml", *flags, cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert "disagree" in done.stderr
    assert "Traceback" not in done.stderr
    for place in ("results", "store/last-run"):
        assert "rel_mse of scaled at r=" in (tmp_path / place / "checks/bayes_rate.json").read_text()


def test_a_dry_run_shows_the_size_and_writes_nothing(cli, tmp_path):
    lines = cli("run", "--dry-run", cwd=tmp_path).stdout.splitlines()
    assert lines[0].split() == ["study", "method", "grid", "cells", "chunks", "disk", "state"]
    assert lines[1].split()[:3] == ["two_stage", "exact", "27,148,800"]
    assert any(re.fullmatch(r"in all +[\d.]+ core-(seconds|minutes) +\d+ MB", line) for line in lines)
    assert os.listdir(tmp_path) == []


HUGE = "studies: {two_stage: {grid: {k: 0(0.001)1, t_theta: 0.01(0.01)10}}}"


@pytest.mark.parametrize(
    ("config", "flags", "words"),
    [
        (None, ["--preset", "quik"], "Did you mean 'quick'"),
        (None, ["--study", "weibul_shape"], "Did you mean 'weibull_shape'"),
        (None, ["--workers", "0"], "workers"),
        (None, ["--config", "nothing.yaml"], "nothing.yaml"),
        ("seed: 1", ["--preset", "quick"], "not both"),
        ("seed: 1", ["--out", "my.yaml/inside"], "cannot write"),
        ("studies: {pretest: {grid: {alpha: 2}}}", [], "studies.pretest.grid.alpha"),
        (HUGE, [], "free"),
    ],
)
def test_a_mistake_is_refused_before_any_job(cli, tmp_path, config, flags, words):
    if config:
        (tmp_path / "my.yaml").write_text(config)
    done = cli("run", *(["--config", "my.yaml"] if config else []), *flags, cwd=tmp_path, check=False)
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "results").exists()
