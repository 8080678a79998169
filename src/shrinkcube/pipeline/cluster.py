"""The scheduler and workers of a local run, each in a process that the job server forks, and how to find them."""

import asyncio
import json
import time
from pathlib import Path
from typing import Any

import dask.config
from distributed import Scheduler, Security, Worker, versions

from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import LocalStore
from shrinkcube.pipeline.machines import ClusterConfig

# A scheduler runs any code it is sent. Its dashboard ignores `host`, so each listener gets its own address.
LOOPBACK = "127.0.0.1"
_TLS_FILES = (
    "tls_ca_file",
    *(f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")),
)
_LISTENERS: dict[str, Any] = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}


def configure(machines: ClusterConfig, scratch: Path) -> None:
    """Dask's settings for this process and those forked from it."""
    settings = {
        "temporary-directory": str(scratch),
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.scheduler.allowed-failures": 5,
        "distributed.scheduler.idle-timeout": None,
    }
    dask.config.set(settings)
    if machines.cluster == "local":
        # Comparing versions would import pandas in every process, and forks of one process cannot differ.
        getattr(versions, "optional_packages", []).clear()


def security_of(machines: ClusterConfig, keys: Path | None = None) -> Security:
    """Dask's own TLS settings for an existing scheduler; the run's `keys` for batch jobs; none on loopback."""
    if keys:
        files = {name: str(keys / ("key" if name.endswith("key") else "cert")) for name in _TLS_FILES}
        return Security(require_encryption=True, **files)
    if machines.cluster == "local":
        return Security(require_encryption=False, **dict.fromkeys(_TLS_FILES))
    security = Security()
    for name in _TLS_FILES:
        if (value := getattr(security, name)) and "\n" not in value:
            setattr(security, name, str(machines.launched_in / value))
    return security


def announce(scratch: Path, **found: str) -> None:
    """Tell the jobs the scheduler's `address` and `keys`, or the `error` that ended the cluster."""
    LocalStore(scratch).write("cluster", json.dumps(found).encode())


def announced(scratch: Path) -> dict[str, str]:
    return read_json(LocalStore(scratch), "cluster") or {}


def run_scheduler(machines: ClusterConfig, scratch: Path) -> int:
    async def serve() -> None:
        async with Scheduler(
            port=0, dashboard=False, security=security_of(machines), **_LISTENERS
        ) as scheduler:
            announce(scratch, address=scheduler.address)
            await scheduler.finished()

    asyncio.run(serve())
    return 1


def run_worker(machines: ClusterConfig, scratch: Path) -> int:
    async def serve(address: str) -> None:
        security = security_of(machines)
        async with Worker(
            address, nthreads=1, memory_limit=0, dashboard=False, security=security, **_LISTENERS
        ) as worker:
            await worker.finished()

    while "address" not in (found := announced(scratch)):
        time.sleep(0.01)
    asyncio.run(serve(found["address"]))
    return 1
