"""A cluster of batch jobs: as many as the waiting chunks can use, with lost ones replaced.

dask-jobqueue writes, submits and cancels the jobs. Its own scaling notices a lost job late or never.
"""

import asyncio
import ipaddress
import math
import os
import shlex
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import dask.config
from distributed import Scheduler, Security
from distributed.utils import get_ip_interface

from shrinkcube.errors import RunError
from shrinkcube.pipeline.cluster import LOOPBACK, announce, security_of
from shrinkcube.pipeline.machines import ClusterConfig
from shrinkcube.pipeline.submission import job_class

KEYS = Path(".state/tls")
LOGS = "logs/workers"
# Seconds before a job that the work does not need is given back. Getting one again may mean a long queue.
IDLE_SECONDS = 30
# Seconds for a job's killed worker to be restarted inside it.
RESTART_SECONDS = 30
# Rounds of jobs that are refused, or that end without bringing a worker, before the run gives up.
ATTEMPTS = 3


@dataclass
class _Held:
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


def _interface(machines: ClusterConfig) -> str:
    configured = dask.config.get(f"jobqueue.{machines.cluster}.interface", None)
    return "" if machines.host else machines.interface or configured or ""


def listening_host(machines: ClusterConfig) -> str:
    """Loopback when Slurm has no node but this machine; otherwise an address that the nodes can reach."""
    if interface := _interface(machines):
        return get_ip_interface(interface)
    if machines.host:
        return machines.host
    name = socket.gethostname()
    if machines.cluster == "slurm":
        nodes = _output("sinfo", "--noheader", "--Node", "--format=%o")
        if nodes is None:
            raise RunError("Slurm does not answer; check that `sinfo` works on this machine")
        if all(_is_loopback(node) or node in (name, name.split(".")[0]) for node in nodes.split()):
            return LOOPBACK
    if _is_loopback(socket.gethostbyname(name)):
        raise RunError(f"{name} is a loopback address, which nodes cannot reach; give the profile a `host`")
    return name


class JobPool:
    def __init__(self, machines: ClusterConfig, scheduler: Any, host: str) -> None:
        self.machines, self.scheduler = machines, scheduler
        self.kind = job_class(machines.cluster)
        self.held: dict[str, _Held] = {}
        self.names = (f"job{number}" for number in count(1))
        self.failures, self.submit_at, self.ask_at, self.ask_every = 0, 0.0, 0.0, 2.0
        flags = ["--protocol", "tls", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        flags += ["--nthreads", "1", "--memory-limit", "0"]
        for flag, name in (("--tls-ca-file", "cert"), ("--tls-cert", "cert"), ("--tls-key", "key")):
            flags += [flag, shlex.quote(str(KEYS.absolute() / name))]
        # Otherwise a worker listens on the address by which it reaches the scheduler.
        flags += ["--host", host] if _is_loopback(host) and not _interface(machines) else []
        own = machines.job.get("worker_extra_args") or dask.config.get(
            f"jobqueue.{self.kind.config_name}.worker-extra-args", []
        )
        # Slurm starts a job where it was submitted, and its directives cannot hold a path with a space.
        logs = LOGS if machines.cluster == "slurm" else os.path.abspath(LOGS)
        self.options = {"log_directory": logs, "interface": _interface(machines), **machines.job}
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
        size = self.machines.job["processes"]
        # Two chunks a worker: one in hand and one waiting.
        wanted = min(self.machines.workers // size, math.ceil(tasks / (2 * size)))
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
        elif self.machines.cluster == "slurm" and now >= self.ask_at:
            # Only the batch system knows of a job that ended before its worker came. A long wait asks it less.
            self.ask_at, self.ask_every = now + self.ask_every, min(1.2 * self.ask_every, 60)
            command = ("squeue", "--noheader", f"--user={os.getuid()}", "--all", "--format=%i %t")
            if (listed := await asyncio.to_thread(_output, *command)) is not None:
                alive = {line.split()[0] for line in listed.splitlines() if not line.endswith(" CG")}
                lost |= {name for name in absent if self.held[name].job.job_id not in alive}
        barren = [name for name in lost if self.held[name].seen is None]
        for name in lost:
            print(f"job {self.held[name].job.job_id} was lost", flush=True)
        await self.cancel(list(lost))
        if barren:
            where = os.path.abspath(self.options["log_directory"])
            self._failed(f"jobs keep ending before their workers connect; see {where}", now)

    def _failed(self, cause: str, now: float) -> None:
        print(cause, flush=True)
        self.failures += 1
        self.submit_at = now + (30 if self.scheduler.workers else self.failures)
        if self.failures >= ATTEMPTS and not self.scheduler.workers and not self.held:
            raise RunError(f"{self.machines.cluster}: {cause}")

    async def _submit(self, now: float) -> None:
        name = next(self.names)
        job = self.kind(self.scheduler.address, name=name, **self.options)
        try:
            await job.start()
        except (RuntimeError, ValueError) as error:
            said = " ".join(str(error).rpartition("stderr:")[2].split())
            self._failed(f"the job was refused ({said}); correct `job` in the profile", now)
        else:
            print(f"job {job.job_id} was submitted as {name}", flush=True)
            self.held[name] = _Held(job, used=now)

    async def cancel(self, names: list[str]) -> None:
        for start in range(0, len(names), 16):
            await asyncio.gather(*(self.held.pop(name).job.close() for name in names[start : start + 16]))


def _write_keys() -> None:
    """A certificate for this run alone: a scheduler runs any code it is sent, and a cluster has other users."""
    made = Security.temporary()
    shutil.rmtree(KEYS, ignore_errors=True)
    KEYS.mkdir(mode=0o700)
    for name, text in (("cert", made.tls_client_cert), ("key", made.tls_client_key)):
        with open(KEYS / name, "w", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            file.write(text)


async def _keep(machines: ClusterConfig, scratch: Path) -> None:
    ended, loop = asyncio.Event(), asyncio.get_running_loop()

    def end() -> None:
        loop.remove_reader(0)
        ended.set()

    loop.add_reader(0, end)
    loop.add_signal_handler(signal.SIGTERM, end)
    host = listening_host(machines)
    _write_keys()
    scheduler = await Scheduler(
        host=host,
        port=0,
        protocol="tls",
        security=security_of(machines, KEYS),
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
    )
    fleet = JobPool(machines, scheduler, host)
    announce(scratch, address=scheduler.address, keys=str(KEYS.absolute()))
    try:
        while not ended.is_set():
            await fleet.adjust()
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), 0.1)
    finally:
        await fleet.cancel(list(fleet.held))


def keep_fleet(machines: ClusterConfig, scratch: Path) -> int:
    """Run a scheduler and its jobs until standard input closes, then cancel the jobs."""
    try:
        # Not asyncio.run, which would wait for the scheduler's tasks.
        asyncio.new_event_loop().run_until_complete(_keep(machines, scratch))
    except RunError as error:
        announce(scratch, error=str(error))
    except (OSError, ValueError, RuntimeError) as error:
        announce(scratch, error=f"cannot start a scheduler for {machines.cluster} jobs: {error}")
    finally:
        shutil.rmtree(KEYS, ignore_errors=True)
    return 0
