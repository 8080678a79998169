"""A job's connection to the run's cluster, with a time limit on every wait."""

import json
import math
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue

from distributed import Client, Security

from shrinkcube.cluster.dashboard import link_of, published
from shrinkcube.cluster.dispatch import Mapper, on_cluster
from shrinkcube.cluster.keeper import LOG, Keeper
from shrinkcube.cluster.local import local_client
from shrinkcube.config.profile import ClusterClassConfig, ClusterConfig
from shrinkcube.cube.lock import BATCH_LOCK, file_lock
from shrinkcube.errors import RunError, UsageError

# A busy scheduler, or a busy machine, can be slow to reply.
REPLY_SECONDS = 60
# Enough waiting chunks for an adaptive cluster to see that it should grow.
_LEAST_WINDOW = 64
# Seconds without workers before the user is told.
_QUIET_SECONDS = 3
_BATCH_START_SECONDS = 120


@dataclass(frozen=True)
class Observer:
    """What a job does while its tasks are on a cluster."""

    # Called every second or so; it raises if the work should stop.
    check: Callable[[], None]
    # Given the client, some new workers and a time limit: why each that replied cannot be used, or None.
    examine: Callable[[Client, list[str], float], dict[str, str | None]]
    # Told when the cluster has been without workers for a while, and when it has some again.
    waiting: Callable[[bool], None]


@contextmanager
def connect(
    cluster: ClusterConfig,
    local_workers: int,
    out: Path,
    scratch: Path,
    observer: Observer,
    owner: int | None = None,
) -> Iterator[Mapper]:
    """A mapper over the cluster's workers. `out` is the results folder.

    The cluster of a class is shared, and lasts until `end_cluster` or the end of the process `owner`. Without an
    owner it lasts for this block, as local workers and a batch system's always do.
    """
    with ExitStack() as stack:
        checks = [observer.check]
        if cluster.cluster == "local":
            client = stack.enter_context(local_client(local_workers, scratch, cluster.dashboard))
            if cluster.dashboard:
                stack.enter_context(published(out, link_of(client.cluster.scheduler, cluster.dashboard)))
        elif cluster.cluster == "dask":
            stack.callback(_close, client := _existing_scheduler(cluster))
            if cluster.dashboard:
                stack.enter_context(published(out, client.dashboard_link))
        else:
            keeper = _started_keeper(cluster, out, owner, stack)
            stack.callback(_close, client := _kept_scheduler(cluster, keeper, observer, stack))
            checks.append(keeper.check)
        workers = local_workers if cluster.cluster == "local" else cluster.workers
        yield on_cluster(client, _Monitor(client, cluster, workers, checks, observer).window)


def _started_keeper(cluster: ClusterConfig, out: Path, owner: int | None, stack: ExitStack) -> Keeper:
    locks: tuple[int, ...] = ()
    if isinstance(cluster, ClusterClassConfig):
        keeper = Keeper(out, cluster.run_id)
    else:
        # One pool at a time, so that `workers` limits the whole run.
        locks = (stack.enter_context(file_lock(out, BATCH_LOCK, patience=math.inf)),)
        keeper, owner = Keeper(out, uuid.uuid4().hex), None
    if owner is None:
        stack.callback(keeper.stop)
    keeper.start(cluster, owner or os.getpid(), locks)
    return keeper


def _kept_scheduler(cluster: ClusterConfig, keeper: Keeper, observer: Observer, stack: ExitStack) -> Client:
    def starting(seconds: float) -> None:
        observer.check()
        if seconds > _QUIET_SECONDS:
            observer.waiting(True)

    if cluster.is_batch:
        limit = max(cluster.connect_timeout, _BATCH_START_SECONDS)
    else:
        limit = cluster.connect_timeout
        import_module(cluster.cluster.rpartition(".")[0])  # it may add a protocol to Dask's, as gateway:// is
    contact = stack.enter_context(keeper.used(limit, starting))
    return _connected(contact.address, contact.security, REPLY_SECONDS, f"see {keeper.out / LOG}")


def _close(client: Client) -> None:
    with suppress(Exception):
        client.close(timeout=2)


def _address_in(file: Path, seconds: float) -> str:
    deadline = time.monotonic() + seconds
    while True:
        # Dask's client would wait for the file for ever.
        with suppress(OSError, ValueError, KeyError, TypeError), file.open("rb") as stream:
            return str(json.loads(stream.read(10_000_000))["address"])
        if time.monotonic() > deadline:
            fault = (
                "is not a Dask scheduler file" if file.exists() else f"did not appear within {seconds:g} s"
            )
            raise RunError(f"{file} {fault}; `dask scheduler --scheduler-file FILE` writes one")
        time.sleep(0.1)


def _existing_scheduler(cluster: ClusterConfig) -> Client:
    """A client of the scheduler that the user named, with Dask's own TLS settings."""
    seconds, address = cluster.connect_timeout, cluster.scheduler or ""
    if isinstance(address, Path):
        address = _address_in(address, seconds)
    security = Security()
    if "://" not in address and security.require_encryption:
        address = f"tls://{address}"
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise UsageError(
            f"cannot load the certificates in Dask's distributed.comm.tls settings: {error}"
        ) from None
    if address.startswith("tls://") and context is None:
        raise UsageError(
            f"{address} needs Dask's TLS settings: distributed.comm.tls.ca-file, and client.cert and client.key"
        )
    return _connected(
        address, security, seconds, "check its address, that it is running, and the TLS settings"
    )


def _connected(address: str, security: Security, seconds: float, cure: str) -> Client:
    outcome: SimpleQueue[Client | Exception] = SimpleQueue()

    def attempt() -> None:
        try:
            outcome.put(Client(address, security=security, timeout=seconds, set_as_default=False))
        except Exception as error:
            outcome.put(error)

    # The client's own time limit does not cover a port that accepts the connection and then says nothing.
    threading.Thread(target=attempt, daemon=True).start()
    said = ""
    with suppress(Empty):
        if isinstance(found := outcome.get(timeout=seconds + 1), Client):
            return found
        said = str(found.__cause__ or found).rpartition(">: ")[2][:200]
    raise RunError(
        f"cannot reach the Dask scheduler at {address} within {seconds:g} s ({said or 'no reply'}); {cure}"
    )


@dataclass
class _Monitor:
    """Polls the cluster while a job runs. It raises if the scheduler is lost, or workers are unusable or absent."""

    client: Client
    cluster: ClusterConfig
    workers: int
    checks: list[Callable[[], None]]
    observer: Observer

    def __post_init__(self) -> None:
        self.address = self.client.scheduler.address
        self.usable: set[str] = set()
        self.empty_since: float | None = None
        self.waiting: bool | None = None

    def window(self) -> int:
        """How many tasks to keep on the cluster."""
        cluster = self.cluster
        for check in self.checks:
            check()
        try:
            threads = self.client.nthreads(callback_timeout=REPLY_SECONDS)
            # Local workers are children of this very process.
            if (new := set(threads) - self.usable) and cluster.cluster != "local":
                self._examine(new)
        except (OSError, AttributeError) as error:
            self.checks[-1]()  # a keeper that gave up has said why
            # A client that has lost its scheduler drops the attribute that holds it.
            if isinstance(error, AttributeError) and self.client.scheduler:
                raise
            raise RunError(
                f"lost the Dask scheduler at {self.address}. Finished chunks are kept: run the same command"
            ) from None
        self._check_absence(bool(threads if cluster.cluster == "local" else self.usable & set(threads)))
        if cluster.is_named:
            return max(2 * sum(threads.values()) + 2, _LEAST_WINDOW)
        return 2 * self.workers + 2

    def _examine(self, workers: set[str]) -> None:
        found = self.observer.examine(self.client, sorted(workers), REPLY_SECONDS)
        if faults := [f"worker {worker} {fault}" for worker, fault in found.items() if fault]:
            more = [f"and {len(faults) - 10:,} more"] if len(faults) > 10 else []
            raise RunError("\n".join([*faults[:10], *more]))
        self.usable |= set(found)

    def _check_absence(self, has_workers: bool) -> None:
        cluster, now = self.cluster, time.monotonic()
        # Counted from the first poll that found none, since the run may have been suspended before it.
        self.empty_since = None if has_workers else self.empty_since or now
        empty_for = now - (self.empty_since or now)
        if empty_for > cluster.worker_timeout:
            cure = "start some with `dask worker`" if cluster.cluster == "dask" else "see the logs"
            raise RunError(
                f"the Dask scheduler at {self.address} has had no workers for {cluster.worker_timeout:g} s; "
                f"{cure}, or raise worker_timeout in a profile. Finished chunks are kept"
            )
        waiting = empty_for > _QUIET_SECONDS
        # A wait that began while the cluster was starting goes on until a worker comes.
        if self.waiting != waiting and (waiting or has_workers):
            self.waiting = waiting
            self.observer.waiting(waiting)
