"""A job's connection to the run's cluster, with a time limit on every wait."""

import json
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from distributed import Client, Security

from shrinkcube.cluster.dispatch import on_cluster
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError, UsageError
from shrinkcube.pipeline.cluster import announced, security_of
from shrinkcube.pipeline.machines import ClusterConfig
from shrinkcube.pipeline.server import WAITING, Setting
from shrinkcube.sweep.build import Mapper
from shrinkcube.sweep.probe import unfit_workers

START_SECONDS = 120
# A busy scheduler, or a busy machine, can be slow to reply.
REPLY_SECONDS = 60
# Enough waiting chunks for an adaptive cluster to see that it should grow.
_LEAST_WINDOW = 64


@contextmanager
def connect(scratch: Path, location: CubeLocation) -> Iterator[Mapper]:
    """A mapper over the cluster's workers, once each has shown that it can work on `site`."""
    setting = Setting.read(scratch)
    client = _client(setting.machines, scratch)
    try:
        watch = _Watch(client, setting, scratch, location)
        watch.window()
        yield on_cluster(client, watch.window)
    finally:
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


def _own_scheduler(scratch: Path) -> dict[str, str]:
    deadline = time.monotonic() + START_SECONDS
    while not (found := announced(scratch)):
        if time.monotonic() > deadline:
            raise RunError(f"the cluster did not start within {START_SECONDS} s; see logs/cluster.log")
        time.sleep(0.01)
    if "error" in found:
        raise RunError(found["error"])
    return found


def _client(machines: ClusterConfig, scratch: Path) -> Client:
    if machines.scheduler is None:
        found = _own_scheduler(scratch)
        security = security_of(machines, Path(found["keys"]) if "keys" in found else None)
        return _connected(found["address"], security, REPLY_SECONDS, "see logs/cluster.log")
    seconds, address = machines.connect_timeout, machines.scheduler
    if isinstance(address, Path):
        address = _address_in(address, seconds)
    security = security_of(machines)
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


class _Watch:
    """Looks at the cluster while a job runs, and stops the job when waiting would be in vain."""

    def __init__(self, client: Client, setting: Setting, scratch: Path, location: CubeLocation) -> None:
        self.client, self.setting, self.scratch, self.location = client, setting, scratch, location
        self.address = client.scheduler.address
        self.fit: set[str] = set()
        self.empty_since: float | None = None
        self.waiting = False

    def window(self) -> int:
        """How many tasks to keep on the cluster."""
        machines = self.setting.machines
        if error := announced(self.scratch).get("error"):
            raise RunError(error)
        if self.setting.lease:
            self.setting.lease.confirm()
        try:
            threads = self.client.nthreads(callback_timeout=REPLY_SECONDS)
            # Local workers are forks of this very process.
            if (new := set(threads) - self.fit) and machines.cluster != "local":
                self._examine(new)
        except (OSError, AttributeError) as error:
            # A client that has lost its scheduler drops the attribute that holds it.
            if isinstance(error, AttributeError) and self.client.scheduler:
                raise
            raise RunError(
                f"lost the Dask scheduler at {self.address}. Finished chunks are kept: run the same command"
            ) from None
        self._note_staffing(bool(threads if machines.cluster == "local" else self.fit & set(threads)))
        if machines.cluster == "dask":
            return max(2 * sum(threads.values()) + 2, _LEAST_WINDOW)
        return 2 * machines.workers + 2

    def _examine(self, workers: set[str]) -> None:
        # Named like a stage, so that one left by a killed run is cleared with those.
        place = self.location.stage(uuid.uuid4().hex)
        found = unfit_workers(self.client, sorted(workers), place, self.location.cubes, REPLY_SECONDS)
        self.location.drop_empty_work()
        if faults := [f"worker {worker} {fault}" for worker, fault in found.items() if fault]:
            more = [f"and {len(faults) - 10:,} more"] if len(faults) > 10 else []
            raise RunError("\n".join([*faults[:10], *more]))
        self.fit |= set(found)

    def _note_staffing(self, staffed: bool) -> None:
        machines, now = self.setting.machines, time.monotonic()
        # Counted from the first look that found none, since the run may have been suspended before it.
        self.empty_since = None if staffed else self.empty_since or now
        empty_for = now - (self.empty_since or now)
        if empty_for > machines.worker_timeout:
            cure = "start some with `dask worker`" if machines.cluster == "dask" else "see logs/cluster.log"
            raise RunError(
                f"the Dask scheduler at {self.address} has had no workers for {machines.worker_timeout:g} s; "
                f"{cure}, or raise worker_timeout in a profile. Finished chunks are kept"
            )
        if self.waiting != (waiting := empty_for > 3):
            self.waiting, out = waiting, LocalStore(Path.cwd())
            with suppress(OSError):
                out.write(WAITING, b"") if waiting else out.delete([WAITING])
