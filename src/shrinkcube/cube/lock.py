"""Locks that allow one writer for each output folder, and one for each store."""

import errno
import fcntl
import math
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.format import digest_of
from shrinkcube.cube.lease import KEY, Lease, claim_url
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import RunError, UsageError

# The processes of a killed run hold its lock until they have all gone, which takes a moment.
PATIENCE = 10.0
RUN_LOCK = ".state/lock"
BATCH_LOCK = ".state/locks/batch"
_STORE_QUEUE = ".state/locks/store"
_LEASE_LOST = ".state/lease-lost"


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def file_lock(folder: Path, key: str, flag: str = "--out", *, patience: float | None = None) -> Iterator[int]:
    """Lock the file `key` in `folder`, until each process that has the descriptor closes it or is killed.

    An error tells the user to choose another folder with `flag`.
    """
    with ExitStack() as stack:
        failed = "write to"
        try:
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(errno.EACCES, "Permission denied")
            descriptor = os.open(folder / key, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            failed, deadline = "lock", time.monotonic() + (PATIENCE if patience is None else patience)
            while not _try_lock(descriptor, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise UsageError(
                        f"another run is writing to {folder}; wait for it to end, or choose another {flag}"
                    )
                time.sleep(0.1)
        except OSError as error:
            raise UsageError(
                f"cannot {failed} {folder}: {error.strerror}; choose another folder with {flag}"
            ) from None
        yield descriptor


def is_held(out: Path) -> bool:
    """Whether a run has locked this output folder."""
    try:
        with open(out / RUN_LOCK, "rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


@dataclass(frozen=True)
class Access:
    """The right of the run in `out` to write to its store. Only a right to a bucket can be lost."""

    out: Path
    cubes: Store

    def guarded(self, folder: Store) -> Store:
        """A folder of the store, which in any process refuses changes once the right is lost."""
        if isinstance(folder, BucketStore) and isinstance(self.cubes, BucketStore):
            return replace(folder, claim=claim_url(self.cubes, _identity(self.out)))
        return folder

    def confirm(self) -> None:
        """Raise if the right is lost."""
        if isinstance(store := self.guarded(self.cubes), BucketStore):
            if reason := LocalStore(self.out).get(_LEASE_LOST):
                raise RunError(reason.decode())
            store.confirm()


class RunLock(ExitStack):
    """The right to write to an output folder and to its cubes, wherever those are. Constructing it takes it."""

    def __init__(self, out: Path, cubes: Store) -> None:
        super().__init__()
        with ExitStack() as stack:
            stack.enter_context(file_lock(out, RUN_LOCK))
            _lock_store(stack, out, cubes)
            self.push(stack.pop_all())


@contextmanager
def store_access(out: Path, cubes: Store) -> Iterator[Access]:
    """A job's right to use the run's store.

    The run's lock covers the job. A workflow that imports ours as a module takes none, so there the jobs take
    turns at locking a store that is outside the output folder.
    """
    with ExitStack() as stack:
        if cubes != LocalStore(out / "cubes") and not is_held(out):
            stack.enter_context(file_lock(out, _STORE_QUEUE, patience=math.inf))
            _lock_store(stack, out, cubes)
        yield Access(out, cubes)


def _lock_store(stack: ExitStack, out: Path, cubes: Store) -> None:
    if isinstance(cubes, BucketStore):
        stack.callback(Lease(cubes, _identity(out), out / _LEASE_LOST).release)
    elif isinstance(cubes, LocalStore):
        store = cubes.path.resolve()
        # A run's own cubes/ is covered by its lock, unless another run has named that folder as its store.
        own = store == out.resolve() / "cubes"
        if not own or (store / KEY).exists():
            stack.enter_context(file_lock(store, KEY, "--out" if own else "--store"))
        if not own and store.name == "cubes" and (store.parent / RUN_LOCK).exists():
            stack.enter_context(file_lock(store.parent, RUN_LOCK, "--store"))


def _identity(out: Path) -> str:
    """A hash that is the same for every run from this output folder, and different for a copy of it."""
    file = out / RUN_LOCK
    try:
        # In place, since this is the file that is locked.
        with file.open("a+b") as stream:
            if not stream.tell():
                stream.write(uuid.uuid4().hex.encode())
        return digest_of([file.read_bytes()[:32].hex(), file.stat().st_ino, str(out.resolve())])
    except OSError as error:
        raise RunError(f"cannot write to {out}: {error.strerror}") from None
