"""Worker processes on this machine, as a Dask LocalCluster."""

import multiprocessing
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask.config
from distributed import Client, LocalCluster

from shrinkcube.cluster.network import LOOPBACK, SCHEDULER_SETTINGS, no_tls
from shrinkcube.processes import exit_with

_SETTINGS = {
    # A forked worker has the job's modules already, which saves each a second and a half of imports.
    "distributed.worker.multiprocessing-method": "fork",
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # A run may be suspended for any length of time.
    "distributed.scheduler.worker-ttl": None,
}


def dask_setup(worker: object) -> None:
    """Make a new worker exit with its job. Dask calls this; its own watch can fail when workers are forked."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if parent := multiprocessing.parent_process():
        exit_with(parent.pid or 0)


@contextmanager
def local_client(workers: int, scratch: Path) -> Iterator[Client]:
    """A client of new single-threaded workers, each of which is restarted if it dies."""
    with (
        dask.config.set({**SCHEDULER_SETTINGS, **_SETTINGS, "temporary-directory": str(scratch)}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            security=no_tls(),
            preload=[__name__],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
