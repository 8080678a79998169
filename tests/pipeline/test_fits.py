"""Real runs of a study with fits: on local workers, and on a scheduler with a bucket."""

import json
import os
import re
import shlex
import shutil
import signal
from pathlib import Path

import pytest

from shrinkcube.cube.address import store_at
from shrinkcube.pipeline.status import status

PLUGIN = Path(__file__).parents[1] / "support/fitted.py"


@pytest.mark.slow
def test_a_whole_run_and_then_another_estimator(cli, tmp_path, jobs_run):
    shutil.copy(PLUGIN, tmp_path)
    (tmp_path / "life.yaml").write_text("{seed: 4, plugins: fitted.py, studies: {life: {replicates: 200}}}")
    env = os.environ | {"CALLS": str(tmp_path / "calls")}

    def run(*flags):
        (tmp_path / "calls").write_text("")
        done = cli("run", "--config", "life.yaml", *flags, cwd=tmp_path, env=env)
        return done.stdout, (tmp_path / "calls").read_text().count("describe")

    said, calls = run()
    assert re.search(r"life +fits +describe: 400 samples fitted", said) and 400 <= calls <= 440
    assert re.search(r"describe failed in \d+ of 400 samples: ValueError: a life of .* replicate \d+", said)
    assert "describe warned in" in said and (tmp_path / "results/report.html").exists()
    words = shlex.split(re.search("with any traceback: (.*)", said)[1])
    replayed = cli(*words[words.index("replay") :], cwd=tmp_path).stdout
    assert 'raise ValueError(f"a life of' in replayed

    with (tmp_path / "fitted.py").open("a") as plugin:
        plugin.write("\n@estimator(life)\ndef middle(mle, ends):\n    return (mle + ends.mean(-1)) / 2\n")
    jobs, (said, calls) = jobs_run(tmp_path / "results", lambda: run("--cubes-only"))
    assert (
        "fit/life" not in jobs and calls <= 20 and re.search(r"life +simulated .* 2 computed, 6 reused", said)
    )


def test_the_dry_run_gives_their_size_and_refuses_one_past_the_disk(cli, tmp_path):
    study = {"replicates": 10**9, "estimators": "mle", "grid": {"n": "1(1)1000"}}
    (tmp_path / "huge.json").write_text(json.dumps({"plugins": str(PLUGIN), "studies": {"life": study}}))
    done = cli("run", "--config", "huge.json", "--dry-run", cwd=tmp_path, check=False)
    assert re.search(r"life +fits +1,000,000,000,000 .* 4\d\.\d TB", done.stdout)
    assert done.returncode == 2 and "the cubes and fits need about" in done.stderr
    assert os.listdir(tmp_path) == ["huge.json"]


@pytest.mark.slow
@pytest.mark.parametrize("place", ["local", "scheduler and bucket"])
def test_a_killed_study_carries_on_to_the_same_bytes(trial, until, contents, undisturbed, place, request):
    trial.config.write_text(json.dumps({"plugins": str(PLUGIN), "studies": {"life": {"replicates": 300}}}))
    calls, flags, cubes = trial.folder / "calls", ["--workers", 2], trial.out / "cubes"
    env = {"CALLS": str(calls)}
    if place != "local":
        cubes = request.getfixturevalue("s3")
        flags = ["--scheduler", "scheduler.json", "--store", cubes]
        trial.start_scheduler()
        workers = [trial.start_worker(env=env) for _ in range(2)]

    trial.allow(400)
    process = trial.run(*flags, env=env)
    until(lambda: len(trial.stalled()) == 2 or process.poll() is not None)
    assert process.poll() is None, trial.output(process)
    trial.seen |= set(process.children(recursive=True))
    assert re.search(r"life +fits .* describe .*of 600 samples", status(str(trial.out)))
    os.kill(process.pid, signal.SIGKILL)
    trial.finish(process, -signal.SIGKILL)
    until(lambda: not trial.survivors())

    trial.allow(900)
    process = trial.run(*flags, env=env, forked=True)
    until(lambda: calls.read_text().count("\n") > 900 or process.poll() is not None)
    if place != "local":
        workers[0].kill()
    for child in trial.stalled():
        child.kill()
    trial.allow(10**6)
    assert re.search(r"fits +describe: \d+ samples fitted, \d+ samples reused", trial.finish(process))
    assert contents(store_at(cubes)) == undisturbed(trial.config)
