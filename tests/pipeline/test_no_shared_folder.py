"""The workflow as Kubernetes or a Batch service runs it: each job in a new folder, with S3 as Snakemake's storage."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from shrinkcube.cube.address import store_at

CHECKOUT = Path(__file__).parents[2]
# A job gets the workflow and the config file, as Snakemake's archive of sources would give it. It gets no plug-in.
SUBMIT = """#!/bin/sh
job=$(mktemp -d {jobs}/XXXXXX)
echo "$1 $2" >> {jobs}.txt
cp -r Snakefile workflow envs profiles config.json "$job" && cp "$3" "$job.sh" && cd "$job"
(sh "$job.sh" && echo success || echo failed) > "$job.log" 2>&1 &
basename "$job"
"""
STATUS = """#!/bin/sh
tail -n 1 {jobs}/$1.log | grep -x -e success -e failed || echo running
"""


@pytest.fixture
def cloud(trial, s3, forking_python):
    """Start Snakemake with the shipped profile, in a folder that holds the sources."""
    home, jobs = trial.folder, trial.folder / "jobs"
    jobs.mkdir()
    for name in ("workflow", "envs", "profiles"):
        shutil.copytree(CHECKOUT / name, home / name)
    shutil.copy(CHECKOUT / "Snakefile", home)
    for name, text in {"submit": SUBMIT, "status": STATUS}.items():
        (home / name).write_text(text.format(jobs=jobs))
        (home / name).chmod(0o755)

    def start(*words, settings=(f"store={s3}/study",), env=None):
        flags = ["--profile", "workflow/profiles/cloud-executor", "--default-storage-prefix", f"{s3}/files"]
        flags += ["--executor", "cluster-generic", "--jobs", 4, "--seconds-between-status-checks", 1]
        flags += ["--cluster-generic-submit-cmd", "./submit {rule} {resources.mem_mb}"]
        flags += ["--cluster-generic-status-cmd", "./status"]
        flags += ["--storage-s3-endpoint-url", os.environ["AWS_ENDPOINT_URL"], "--configfile", "config.json"]
        path = {"PATH": f"{forking_python.parent}:{os.environ['PATH']}"}
        return trial.spawn(
            "snakemake",
            *words,
            *flags,
            "--config",
            "workers=1",
            *settings,
            env=path | (env or {}),
            forked=True,
        )

    start.submitted = lambda: (home / "jobs.txt").read_text().splitlines()
    return start


def test_without_a_store_the_run_is_refused_at_the_start(cloud, trial, s3):
    assert "the cubes would be lost; add --config store=URL" in trial.finish(cloud(settings=()), 2)
    assert not store_at(s3).sizes()


@pytest.mark.slow
def test_jobs_in_empty_folders_make_the_archive_of_a_local_run_though_one_is_killed(
    cloud, trial, s3, cli, until
):
    config = json.loads(trial.config.read_text())
    config["studies"]["bayes_rate"] |= {"methods": ["exact", "simulated"], "replicates": 500}
    config["studies"]["bayes_rate"]["estimators"] = ["mle", "scaled_1", "scaled_2", "scaled_3"]
    trial.config.write_text(json.dumps(config))
    trial.allow(1)
    driver = cloud("archive")
    until(lambda: len(trial.stalled()) == 2 or driver.poll() is not None)
    assert driver.poll() is None, trial.output(driver)
    # Both sweeps are at work under the one lock.
    assert "A run is in progress" in cli("status", f"{s3}/study").stdout
    trial.stalled()[0].parent().kill()
    trial.allow(99)
    said = trial.finish(driver)
    assert "values agree" in said and "computed" in said and "dummy-secret" not in said
    assert sorted(x for x in cloud.submitted() if "sweep" in x) == [
        "sweep_cube 1600",
        *["sweep_cube 800"] * 2,
    ]
    assert store_at(f"{s3}/study").names() == ["bayes_rate", "last-run", "zarr.json"]

    cli("run", "--config", trial.config, "--out", trial.out)
    cli("archive", trial.out, "--to", trial.folder / "local.zip")
    assert store_at(s3).read("files/results/archive.zip") == (trial.folder / "local.zip").read_bytes()
    assert "OK: all" in cli("verify", f"{s3}/study").stdout

    shutil.rmtree(trial.folder / ".snakemake")
    assert "Nothing to be done" in trial.finish(cloud("archive"))


@pytest.mark.slow
def test_a_job_with_other_code_stops_and_its_driver_says_why(cloud, trial, s3):
    other = shutil.copytree(CHECKOUT / "src", trial.folder / "other/src")
    for name in ("workflow", "config", "envs"):
        (other.parent / name).symlink_to(CHECKOUT / name)
    with (other / "shrinkcube/risk/grid.py").open("a") as file:
        file.write("EDITED = True\n")
    submit = trial.folder / "submit"
    python = f"PYTHONPATH={other} PATH={Path(sys.executable).parent}:$PATH sh "
    submit.write_text(submit.read_text().replace("(sh ", f"({python}"))
    driver = cloud("results/cubes/bayes_rate/exact.json", "--retries", 0)
    assert "error: a job has another shrinkcube" in trial.finish(driver, 1)
    assert store_at(f"{s3}/study").names() == ["last-run"]
