"""A pool of batch jobs: as many as the waiting chunks can use, with lost ones replaced.

dask-jobqueue writes, submits and cancels the jobs. Its adaptive scaling learns of a lost job only from a worker that
leaves, so it waits for ever on jobs that were cancelled in the queue or that ended before their workers came.
"""

import asyncio
import ipaddress
import math
import os
import shlex
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from distributed.utils import get_ip_interface

from shrinkcube.cluster.submission import configured, job_class
from shrinkcube.config.profile import LOOPBACK, ClusterConfig
from shrinkcube.errors import RunError

KEYS = Path(".state/tls")
LOGS = "logs/workers"
# Seconds before a job that the work does not need is given back. Getting one again may mean a long queue.
IDLE_SECONDS = 30
# Seconds for a job's killed worker to be restarted inside it.
RESTART_SECONDS = 30
# Rounds of jobs that are refused, or that end without bringing a worker, before the run gives up.
ATTEMPTS = 3


@dataclass
class _Submitted:
    job: Any
    # When it last had a worker, and when it last had work.
    seen: float | None = None
    used: float = 0.0


def _output(*command: str) -> str | None:
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout
    return None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _interface(cluster: ClusterConfig) -> str:
    return "" if cluster.host else cluster.interface or configured(cluster.cluster, "interface") or ""


def listening_host(cluster: ClusterConfig) -> str:
    """Where the scheduler listens: an address that the nodes reach, or loopback if this is Slurm's only node."""
    if interface := _interface(cluster):
        return get_ip_interface(interface)
    if cluster.host:
        return cluster.host
    name = socket.gethostname()
    if cluster.cluster == "slurm":
        nodes = _output("sinfo", "--noheader", "--Node", "--format=%o")
        if nodes is None:
            raise RunError("Slurm does not answer; check that `sinfo` works on this machine")
        if all(_is_loopback(node) or node in (name, name.split(".")[0]) for node in nodes.split()):
            return LOOPBACK
    if _is_loopback(socket.gethostbyname(name)):
        raise RunError(f"{name} is a loopback address, which nodes cannot reach; give the profile a `host`")
    return name


class JobPool:
    def __init__(self, cluster: ClusterConfig, scheduler: Any, host: str) -> None:
        self.cluster, self.scheduler = cluster, scheduler
        self.kind = job_class(cluster.cluster)
        self.held: dict[str, _Submitted] = {}
        self.names = (f"job{number}" for number in count(1))
        self.failures, self.submit_at, self.ask_at, self.ask_every = 0, 0.0, 0.0, 2.0
        flags = ["--protocol", "tls", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        flags += ["--nthreads", "1", "--memory-limit", "0"]
        for flag, name in (("--tls-ca-file", "cert"), ("--tls-cert", "cert"), ("--tls-key", "key")):
            flags += [flag, shlex.quote(str(KEYS.absolute() / name))]
        # Otherwise a worker listens on the address by which it reaches the scheduler.
        flags += ["--host", host] if _is_loopback(host) and not _interface(cluster) else []
        own = cluster.job.get("worker_extra_args") or configured(cluster.cluster, "worker_extra_args") or []
        # Slurm starts a job where it was submitted, and its directives cannot hold a path with a space.
        logs = LOGS if cluster.cluster == "slurm" else os.path.abspath(LOGS)
        self.options = {"log_directory": logs, "interface": _interface(cluster), **cluster.job}
        self.options["worker_extra_args"] = [*flags, *own]

    async def adjust(self) -> None:
        now, tasks = time.monotonic(), len(self.scheduler.tasks)
        attached = set()
        for worker in self.scheduler.workers.values():
            name = str(worker.name).partition("-")[0]
            if held := self.held.get(name):
                attached.add(name)
                held.seen, self.failures = now, 0
                held.used = now if worker.processing or worker.has_what else held.used
        await self._drop_lost([name for name in self.held if name not in attached], now)
        size = self.cluster.job["processes"]
        # Two chunks a worker: one in hand and one waiting.
        wanted = min(self.cluster.workers // size, math.ceil(tasks / (2 * size)))
        by_use = sorted(self.held, key=lambda name: (name not in attached, -self.held[name].used))
        for name in by_use[:wanted]:
            self.held[name].used = now
        await self.cancel([name for name in by_use[wanted:] if now - self.held[name].used > IDLE_SECONDS])
        if len(self.held) < wanted and now >= self.submit_at:
            await self._submit(now)

    async def _drop_lost(self, absent: list[str], now: float) -> None:
        lost = {name for name in absent if now - (self.held[name].seen or now) > RESTART_SECONDS}
        if not absent:
            self.ask_every = 2.0
        elif self.cluster.cluster == "slurm" and now >= self.ask_at:
            # Only the batch system knows of a job that ended before its worker came. A long wait asks it less.
            self.ask_at, self.ask_every = now + self.ask_every, min(1.2 * self.ask_every, 60)
            jobs = {name: self.held[name].job for name in absent}
            for flags in {job.cluster_flags for job in jobs.values()}:
                command = ("squeue", *flags, "--noheader", f"--user={os.getuid()}", "--all", "--format=%i %t")
                if (listed := await asyncio.to_thread(_output, *command)) is not None:
                    alive = {
                        line.partition(" ")[0] for line in listed.splitlines() if not line.endswith(" CG")
                    }
                    lost |= {
                        x for x, job in jobs.items() if job.cluster_flags == flags and job.job_id not in alive
                    }
        never_connected = [name for name in lost if self.held[name].seen is None]
        for name in lost:
            print(f"job {self.held[name].job.job_id} was lost", flush=True)
        await self.cancel(list(lost))
        if never_connected:
            where = os.path.abspath(self.options["log_directory"])
            self._failed(f"jobs keep ending before their workers connect; see {where}", now)

    def _failed(self, cause: str, now: float) -> None:
        print(cause, flush=True)
        self.failures += 1
        self.submit_at = now + (30 if self.scheduler.workers else self.failures)
        if self.failures >= ATTEMPTS and not self.scheduler.workers and not self.held:
            raise RunError(f"{self.cluster.cluster}: {cause}")

    async def _submit(self, now: float) -> None:
        name = next(self.names)
        job = self.kind(self.scheduler.address, name=name, **self.options)
        try:
            await job.start()
        except (RuntimeError, ValueError) as error:
            printed, _, complaint = str(error).rpartition("stderr:")
            said = (
                " ".join((complaint.strip() or printed.rpartition("stdout:")[2]).split()) or "no reason given"
            )
            self._failed(f"the job was refused ({said}); correct `job` in the profile", now)
        else:
            print(f"job {job.job_id} was submitted as {name}", flush=True)
            self.held[name] = _Submitted(job, used=now)

    async def cancel(self, names: list[str]) -> None:
        for start in range(0, len(names), 16):
            await asyncio.gather(*(self.held.pop(name).job.close() for name in names[start : start + 16]))
