"""Worker processes on this machine, as a Dask LocalCluster."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask.config
from distributed import Client, LocalCluster

from shrinkcube import processes
from shrinkcube.cluster.dashboard import page_settings, scheduler_options
from shrinkcube.cluster.network import SCHEDULER_SETTINGS, no_tls
from shrinkcube.config.profile import LOOPBACK

_SETTINGS = {
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # A run may be suspended for any length of time.
    "distributed.scheduler.worker-ttl": None,
}


def dask_setup(worker: object) -> None:
    """Make a new worker exit with its job. Dask calls this; its own watch can fail when workers are forked."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if parent := multiprocessing.parent_process():
        processes.exit_with(parent.pid or 0)


@contextmanager
def _start_method() -> Iterator[None]:
    """Fork where that is safe, which saves each worker a second and a half of imports. Elsewhere, spawn."""
    with ExitStack() as stack:
        method = "fork" if processes.FORKS_WORKERS else "spawn"
        stack.enter_context(dask.config.set({"distributed.worker.multiprocessing-method": method}))
        if method == "spawn":
            # A spawned process first runs the script or module that these name, and a job's has no __main__ guard.
            main = vars(sys.modules["__main__"])
            stack.callback(main.update, {name: main.get(name) for name in ("__file__", "__spec__")})
            main.update(__file__=None, __spec__=None)
        yield


@contextmanager
def local_client(workers: int, scratch: Path, dashboard: str | None = None) -> Iterator[Client]:
    """A client of new single-threaded workers, each of which is restarted if it dies."""
    settings = (
        SCHEDULER_SETTINGS | _SETTINGS | page_settings(dashboard) | {"temporary-directory": str(scratch)}
    )
    with (
        dask.config.set(settings),
        _start_method(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host=LOOPBACK,
            scheduler_kwargs=scheduler_options(dashboard),
            security=no_tls(),
            preload=[__name__],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
