"""Real runs on local workers, stopped in each way and carried on with the same command."""

import os
import re
import resource
import shutil
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from shrinkcube.cube.lock import RunLock
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError
from shrinkcube.pipeline.status import status

STOPS = [
    (os.killpg, signal.SIGINT),
    (os.kill, signal.SIGTERM),
    (os.kill, signal.SIGKILL),
    (os.killpg, signal.SIGKILL),
]


def assert_carried_on(trial, output, kept, contents, undisturbed):
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)
    cube = trial.out / "cubes/bayes_rate/exact.zarr"
    assert kept and {key: trial.stamp(cube / key) for key in kept} == kept
    chunks = len({key.split("/")[0] for key in kept})
    assert f"{4 * (12 - chunks)} computed, {4 * chunks} kept from the interrupted run" in output


@pytest.mark.slow
@pytest.mark.parametrize("way", ["run", "snakemake"])
def test_each_kind_of_stop_leaves_nothing_and_loses_nothing(trial, until, contents, undisturbed, way):
    start, kept = getattr(trial, way), {}
    for step, (send, number) in enumerate(STOPS, start=1):
        process = trial.stall(start, 2 * step)
        assert trial.listeners() == {"127.0.0.1"}
        assert kept.items() < trial.finished_files().items()
        kept = trial.finished_files()
        send(process.pid, number)
        # The workers are held for ever, so a run that waited for its jobs would never end.
        output = trial.finish(process, -number if number == signal.SIGKILL else 1)
        assert number == signal.SIGKILL or "interrupted. Finished chunks are kept" in output
        assert "Traceback" not in output
        until(lambda: not trial.survivors())
        # A killed Snakemake that was not started by `shrinkcube run` leaves a temporary folder of its own.
        left = [name for name in os.listdir(trial.temporary) if way == "run" or "snakemake" not in name]
        assert left == []
        assert not (trial.out / "cubes/bayes_rate/exact.zarr").exists()
    assert re.search(r"48 .* [89] of 12 chunks .*\n\nNo run is in progress", status(str(trial.out)))
    trial.allow(99)
    assert_carried_on(trial, trial.finish(start(forked=True)), kept, contents, undisturbed)


@pytest.mark.slow
def test_killed_workers_are_replaced_and_a_second_run_is_refused(
    trial, contents, undisturbed, monkeypatch, until
):
    process = trial.stall(lambda: trial.run("--workers", 1), 4)
    assert re.search(r"4 of 12 chunks \(33%\)\n\nA run is in progress", status(str(trial.out)))
    monkeypatch.setattr("shrinkcube.cube.lock.PATIENCE", 0.1)
    for out in (trial.out, trial.folder / "another"):
        with pytest.raises(UsageError, match="another run is writing to"):
            RunLock(out, LocalStore(trial.out / "cubes"))
    for _ in range(2):
        (worker,) = until(trial.stalled)
        worker.kill()
        until(lambda worker=worker: not worker.is_running())
    trial.allow(99)
    assert "48 computed" in trial.finish(process)
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)
    assert not trial.survivors() and not os.listdir(trial.temporary)


def test_the_summary_tells_of_reuse_and_a_deleted_cube_is_rebuilt(trial, contents):
    def run(estimators, levels):
        study = f"{{methods: exact, estimators: {estimators}, grid: {{r: {levels}, truth_ratio: 1, k: 0.5}}}}"
        trial.config.write_text(f"studies: {{bayes_rate: {study}, bayes_reliability: {{methods: exact}}}}")
        return trial.finish(trial.run("--workers", 1, forked=True))

    run("[mle]", "[4, 6]")
    whole = contents(LocalStore(trial.out / "cubes/bayes_reliability"))
    shutil.rmtree(trial.out / "cubes/bayes_reliability/exact.zarr")
    assert re.search(r"bayes_reliability .* not started", status(str(trial.out)))
    assert re.search(r"bayes_rate .* 4 computed, 2 reused\n", run("[mle, thompson]", "[4, 6, 8]"))
    assert contents(LocalStore(trial.out / "cubes/bayes_reliability")) == whole


@pytest.fixture
def fill(trial):
    """Fills the output's disk: a small file system where one can be mounted, else a limit on the run's files."""
    trial.out.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "none", trial.out]
    mounted = os.geteuid() == 0 and subprocess.run(mount, capture_output=True).returncode == 0

    def filler(process):
        if mounted:
            with suppress(OSError), open(trial.out / "ballast", "wb", buffering=0) as ballast:
                while True:
                    ballast.write(bytes(4096))
        else:
            for each in [process, *process.children(recursive=True)]:
                each.rlimit(psutil.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    yield filler
    if mounted:
        subprocess.run(["umount", "--lazy", trial.out], check=True)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_carries_on_once_there_is_room(trial, fill, contents, undisturbed):
    process = trial.stall(trial.run, 5)
    kept = trial.finished_files()
    fill(process)
    trial.allow(99)
    output = trial.finish(process, 1)
    assert "error: no room to write" in output and "Traceback" not in output
    assert not trial.survivors()
    (trial.out / "ballast").unlink(missing_ok=True)
    assert_carried_on(trial, trial.finish(trial.run(forked=True)), kept, contents, undisturbed)
