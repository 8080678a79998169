"""Time shrinkcube's sweeps and commands, and watch their memory."""

import compileall
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

from shrinkcube.cluster.dispatch import on_cluster
from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.sweep.build import build_cube, chunk_tasks
from shrinkcube.sweep.plan import plan_cube


@dataclass
class Cost:
    seconds: float = 0.0
    megabytes: float = 0.0  # the peak resident size of the largest process
    # The processor seconds and the peak megabytes of each process, with the log to which it prints.
    processes: dict[int, tuple[str, float, float]] = field(default_factory=dict)

    @property
    def core_seconds(self):
        return sum(seconds for _, seconds, _ in self.processes.values())

    @property
    def worker_megabytes(self):
        return max(size for log, _, size in self.processes.values() if re.search("/logs/(sweep|fit)/", log))

    def note(self, process):
        """The system's own totals would leave out a fit's process, which no parent waits for."""
        log, _, peak = self.processes.get(process.pid, ("", 0, 0))
        size = process.memory_info().rss / 1e6
        with suppress(OSError):
            log = os.readlink(f"/proc/{process.pid}/fd/1")
        self.processes[process.pid] = log, sum(process.cpu_times()[:2]), max(peak, size)
        self.megabytes = max(self.megabytes, size)


@contextmanager
def measured(processes):
    cost, stop = Cost(), threading.Event()

    def watch():
        while not stop.wait(0.1):
            with suppress(psutil.Error):
                for process in processes():
                    cost.note(process)

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        yield cost
    finally:
        cost.seconds = time.perf_counter() - start
        stop.set()
        watcher.join()


@contextmanager
def cluster(workers):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options = {
        "threads_per_worker": 1,
        "memory_limit": 0,
        "preload": ["shrinkcube.sweep.build", "scipy.stats"],
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=workers, **options, **loopback) as local, Client(local) as client:
        yield client


def config_file(scratch, study, method, plugins=(), **settings):
    path = scratch / "config.yaml"
    path.write_text(json.dumps({"plugins": plugins, "studies": {study: {"methods": method, **settings}}}))
    return path


def sweep(scratch, study, method, workers=2, **settings):
    """One cube on workers that have already started, from the first task to the published cube."""
    found = load(config_file(scratch, study, method, **settings))
    plan = plan_cube(found.config, found.plugins, study, method)
    shutil.rmtree(scratch / "cubes", ignore_errors=True)
    with cluster(workers) as client:
        processes = [psutil.Process(pid) for pid in client.run(_pid).values()]
        with measured(lambda: processes) as cost:
            build_cube(
                plan,
                CubeLocation(LocalStore(scratch / "cubes"), study, method),
                on_cluster(client, lambda: 2 * workers + 2),
            )
    return cost


def chunks_a_second(scratch):
    """How fast the driver hands out a large cube's real chunk tasks, to workers that do nothing with them."""
    found = load(config_file(scratch, "two_stage", "exact", grid={"t_theta": "0.001(0.001)8"}))
    plan, location = (
        plan_cube(found.config, (), "two_stage", "exact"),
        CubeLocation(LocalStore(scratch), "none", "exact"),
    )
    with cluster(2) as client:
        tasks = chunk_tasks(plan, plan.chunk_plans, location, location.stage(plan.fingerprint))
        start = time.perf_counter()
        count = sum(1 for _ in on_cluster(client, lambda: 6)(bool, tasks))
        return count, count / (time.perf_counter() - start)


def _pid():
    return psutil.Process().pid


def release(scratch, commit="7cf505d"):
    """The environment in which `command` runs a release, taken from git, on today's libraries."""
    (scratch := scratch / commit).mkdir()
    tar = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x"], input=tar, cwd=scratch, check=True)
    compileall.compile_dir(scratch / "src", quiet=1)
    return os.environ | {"PYTHONPATH": str(scratch / "src")}


def command(
    *arguments,
    env=None,
    program=("-m", "shrinkcube"),
    watched=lambda top: [top, *top.children(recursive=True)],
):
    with subprocess.Popen(
        [sys.executable, *program, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=env,
    ) as process:
        top = psutil.Process(process.pid)
        with measured(lambda: watched(top)) as cost:
            errors = process.communicate()[1]
    assert process.returncode == 0, errors.decode()
    return cost


def drivers(scratch, t_theta):
    """The cost of each step on a `two_stage` grid, with the memory of the process that hands out its tasks."""
    out, config = (
        scratch / "out",
        config_file(scratch, "two_stage", ["exact", "simulated"], grid={"t_theta": t_theta}),
    )
    shutil.rmtree(out, ignore_errors=True)
    make = [
        "snakemake",
        "--snakefile",
        Path(__file__).parents[2] / "Snakefile",
        "--directory",
        out,
        "--cores",
        2,
    ]
    # Two cores still mean two workers. Asking for more gives them to every step, at either size.
    make += ["--configfile", config, "--config", "workers=16", "--"]
    steps = {
        "the sweeps": [*make, "cubes/two_stage/exact.json", "cubes/two_stage/simulated.json"],
        "the cross-check": [*make, "checks/two_stage.json"],
        "the claims": [*make, "audit/two_stage.json"],
    }
    costs = {step: command(*words, program=["-m"], watched=_jobs) for step, words in steps.items()}
    cube = out / "cubes/two_stage/exact.zarr"
    verify = command("verify", cube, "--recompute", 10**6, "--workers", 2, watched=lambda top: [top])
    return costs | {"`verify --recompute`": verify}


def _jobs(top):
    """Snakemake's scripts, without the workers that are forked from them."""
    scripts = [
        each for each in top.children(recursive=True) if ".snakemake/scripts/" in "".join(each.cmdline())
    ]
    return [each for each in scripts if each.cmdline() != each.parent().cmdline()]


def estimate(scratch, *arguments):
    """The core-seconds and a worker's megabytes that a dry run foresees, and the core-seconds that it takes."""
    words = [sys.executable, "-m", "shrinkcube", "run", *arguments, "--workers", 2, "--out", scratch / "none"]
    before = sum(os.times()[2:4])
    said = subprocess.check_output([*map(str, words), "--dry-run"], text=True)
    number, unit, megabytes = re.search(r"in all .*?([\d.,]+) core-(\w+) +(\d+) MB", said).groups()
    seconds = float(number.replace(",", "")) * {"seconds": 1, "minutes": 60, "hours": 3600}[unit]
    return seconds, float(megabytes), sum(os.times()[2:4]) - before


def fresh_run(scratch, *arguments, env=None):
    shutil.rmtree(scratch / "out", ignore_errors=True)
    return command("run", *arguments, "--workers", 2, "--out", scratch / "out", env=env)
