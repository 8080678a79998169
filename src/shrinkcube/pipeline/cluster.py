"""Start the run's one Dask cluster, keep it until the run ends, and connect jobs to it."""

import json
import logging
import multiprocessing
import os
import time
from pathlib import Path

from distributed import Client, LocalCluster

from shrinkcube.cube.folder import Folder, LocalFolder
from shrinkcube.cube.staging import read_json
from shrinkcube.errors import RunError
from shrinkcube.pipeline.machines import Machines

# A scheduler runs any code it is sent. Its dashboard ignores `host`, so each listener gets its own address.
LOOPBACK = "127.0.0.1"
START_SECONDS = 120


def keep_cluster(machines: Machines, scratch: Path) -> int:
    """Announce the scheduler in `scratch`, then wait for standard input to close."""
    announce = LocalFolder(scratch)
    try:
        address = machines.scheduler
        if address is None:
            cluster = LocalCluster(
                n_workers=machines.workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                dashboard=False,
                local_directory=str(scratch),
                memory_limit=0,
                silence_logs=logging.WARNING,
                preload=["shrinkcube.sweep.task"],
            )
            address = cluster.scheduler_address
        announce.write("cluster", json.dumps({"address": address}).encode())
    except Exception as error:
        announce.write("cluster", json.dumps({"error": f"the cluster did not start: {error!r}"}).encode())
    os.read(0, 1)
    # Workers write atomically, so there is nothing to wait for.
    for worker in multiprocessing.active_children():
        worker.kill()
    return 0


def connect(scratch: Path, cubes: Folder) -> Client:
    deadline = time.monotonic() + START_SECONDS
    while not (found := read_json(LocalFolder(scratch), "cluster")):
        if time.monotonic() > deadline:
            raise RunError(f"the cluster did not start within {START_SECONDS} s; see logs/cluster.log")
        time.sleep(0.02)
    if "error" in found:
        raise RunError(found["error"])
    return Client(found["address"], set_as_default=False)
