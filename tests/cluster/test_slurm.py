"""A real Slurm of one node, with every listener on loopback."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest

from shrinkcube.bundled import bundled
from shrinkcube.cube.store import LocalStore

pytestmark = [pytest.mark.needs("sbatch"), pytest.mark.clusters]
CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


def said(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def queued(*states):
    return said("squeue", "--noheader", "--format=%i", *(f"--states={state}" for state in states))


@pytest.fixture(scope="module")
def slurm(until):
    pytest.importorskip("dask_jobqueue")
    path = f"{os.environ['PATH']}:/usr/sbin"
    if os.geteuid() or not all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "munged")):
        pytest.skip("a test cluster needs root, and the daemons of Slurm and Munge")
    with ExitStack() as stack:
        # Munge refuses a socket below a folder that others cannot enter, as pytest's are.
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True))
        )
        folder.chmod(0o755)
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as two:
            ports = one.getsockname()[1], two.getsockname()[1]
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(CONFIG.format(host=host, ports=ports, folder=folder))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", path)
        log = stack.enter_context((folder / "log").open("wb"))

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(daemon.terminate)

        subprocess.run(["mungekey", "-c", "-k", folder / "key"], check=True)
        files = {"key-file": "key", "socket": "munge.sock", "pid-file": "munge.pid", "seed-file": "seed"}
        start("munged", "-F", *(f"--{flag}={folder / name}" for flag, name in files.items()))
        until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: said("sinfo", "--noheader", "--format=%t") == ["idle"])
        yield
        for job in queued():
            said("scancel", job)
        until(lambda: not queued())


def test_cancelled_jobs_are_replaced_and_a_kill_leaves_none(slurm, trial, until, contents, undisturbed):
    def start():
        # Filters like these, in a user's shell, must not hide the run's jobs from it.
        return trial.run("--profile", "first.yaml", env={"SQUEUE_STATES": "F", "SCANCEL_PARTITION": "other"})

    (trial.folder / "first.yaml").write_text("cluster: slurm\ndashboard: 0")
    process = trial.stall(start, 3)
    link = (trial.out / ".state/progress/dashboard").read_text().strip()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
        assert b"Dask Diagnostic UI" in page.read()
    # Twelve chunks can use six workers, of the 32 allowed. The node has room for two.
    assert 2 < len(queued()) <= 6
    for worker in trial.stalled():
        trial.seen |= {worker, worker.parent()}
    assert trial.listeners() == {"127.0.0.1"}
    assert (trial.out / ".state/tls/key").stat().st_mode & 0o077 == 0
    assert "was lost" not in (trial.out / "logs/cluster.log").read_text()
    first = queued()
    said("scancel", *first)
    until(lambda: queued("R") and not set(queued()) & set(first))
    trial.allow(6)
    until(lambda: len(trial.receipts()) >= 6)
    os.killpg(process.pid, signal.SIGKILL)
    until(lambda: not queued() and not trial.survivors())
    assert not (trial.out / ".state/tls").exists()

    trial.allow(99)
    done = len(trial.receipts())
    (trial.folder / "site.yaml").write_text("cluster: slurm\nworkers: 2\ninterface: lo\njob: {cores: 2}")
    output = trial.finish(trial.run("--profile", "site.yaml"))
    assert (trial.out / "logs/cluster.log").read_text().count("was submitted") == 1
    assert f"{4 * (12 - done)} computed, {4 * done} kept" in output
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)
    assert not queued("PD", "R")


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("queue: nowhere", "the job was refused (sbatch: error: invalid partition"),
        ("job_script_prologue: exit 3", "jobs keep ending before their workers connect; see "),
    ],
)
def test_jobs_that_cannot_run_stop_the_run(slurm, trial, job, message):
    (trial.folder / "site.yaml").write_text(f"cluster: slurm\nworkers: 1\njob:\n  {job}\n")
    assert f"error: slurm: {message}" in trial.finish(trial.run("--profile", "site.yaml"), 1)
    assert not queued("PD", "R")


def test_a_small_cube_waits_in_no_queue(slurm, trial):
    trial.config.write_text("studies: {bayes_rate: {replicates: 500, estimators: mle}}")
    (trial.folder / "site.yaml").write_text("cluster: slurm\njob: {queue: nowhere}")
    assert "values agree" in trial.finish(trial.run("--profile", "site.yaml"))


def test_the_workflow_runs_through_snakemakes_slurm_executor(
    slurm, trial, contents, undisturbed, monkeypatch
):
    trial.config.write_text("studies: {bayes_rate: {replicates: 500, estimators: mle}}")
    # The plug-in drops SLURM_CONF from its jobs, and this cluster's settings are not in /etc.
    shim = trial.folder / "srun"
    shim.write_text(f'#!/bin/sh\nSLURM_CONF={os.environ["SLURM_CONF"]} exec {shutil.which("srun")} "$@"\n')
    shim.chmod(0o755)
    monkeypatch.setenv("PATH", f"{trial.folder}:{os.environ['PATH']}")
    profile = bundled("workflow") / "profiles/slurm-executor"
    output = trial.finish(trial.snakemake("workers=2", "--profile", profile))
    assert len(set(re.findall(r"submitted with SLURM jobid (\d+)", output))) >= 3, output
    assert json.loads((trial.out / "checks/bayes_rate.json").read_text())["passed"]
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)
