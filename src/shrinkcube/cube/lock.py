"""Locks that allow one writer for each output folder, and one for each store."""

import errno
import fcntl
import math
import os
import secrets
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from shrinkcube.cube import lease
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.format import digest_of
from shrinkcube.cube.lease import KEY, Lease, busy, claim_key
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import RunError, UsageError

# The processes of a killed run hold its lock until they have all gone, which takes a moment.
PATIENCE = 10.0
RUN_LOCK = ".state/lock"
BATCH_LOCK = ".state/locks/batch"
_STORE_QUEUE = ".state/locks/store"
_LEASE_LOST = ".state/lease-lost"
# What NFS without its lock service, Lustre without `flock`, and some FUSE and SMB mounts answer.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was taken, or None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return None
        raise
    return True


@contextmanager
def file_lock(
    folder: Path, key: str, flag: str = "--out", *, patience: float | None = None, lost: Path | None = None
) -> Iterator[int]:
    """Lock the file `key` in `folder`, until each process that has the descriptor closes it or is killed.

    An error tells the user to choose another folder with `flag`. On a file system without locks, a lease stands in
    if `lost` is given, as for `Lease`. Otherwise nothing is locked there.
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
            while (taken := _try_lock(descriptor, fcntl.LOCK_EX)) is False:
                if time.monotonic() > deadline:
                    raise busy(folder, flag)
                time.sleep(0.1)
            if lost and not taken:
                refusal = None if patience == math.inf else busy(folder, flag)
                stack.callback(Lease(LocalStore((folder / key).parent), new_owner(), lost, refusal).release)
        except OSError as error:
            raise UsageError(
                f"cannot {failed} {folder}: {error.strerror}; choose another folder with {flag}"
            ) from None
        yield descriptor


def is_held(folder: Path, key: str = RUN_LOCK) -> bool:
    """Whether a run has locked this output folder, or with another `key` this store."""
    try:
        with open(folder / key, "rb") as file:
            if (free := _try_lock(file.fileno(), fcntl.LOCK_SH)) is not None:
                return not free
        return time.time() - (folder / key).with_name(KEY).stat().st_mtime < lease.LAPSE_SECONDS
    except OSError:
        return False


def new_owner() -> str:
    return secrets.token_hex(32)


@dataclass(frozen=True)
class Access:
    """The right of the run in `out` to write to its store. Only a lease can be lost."""

    out: Path
    cubes: Store
    # The name under which the run holds a bucket, if that is known.
    owner: str | None = None

    def guarded(self, folder: Store) -> Store:
        """A folder of the store, which in any process refuses changes once the right to a bucket is lost."""
        if isinstance(folder, BucketStore) and isinstance(self.cubes, BucketStore):
            return replace(folder, claim=f"{self.cubes}/{claim_key(self.owner or _identity(self.out))}")
        return folder

    def confirm(self) -> None:
        """Raise if the right is lost."""
        store = self.guarded(self.cubes)
        if (self.owner or isinstance(store, BucketStore)) and (
            reason := LocalStore(self.out).get(_LEASE_LOST)
        ):
            raise RunError(reason.decode())
        if isinstance(store, BucketStore):
            store.confirm()


class RunLock(ExitStack):
    """The right to write to an output folder and to its cubes, wherever those are. Constructing it takes it.

    With no `owner`, it takes a bucket at once from a killed run of the same folder.
    """

    def __init__(self, out: Path, cubes: Store, owner: str | None = None) -> None:
        super().__init__()
        with ExitStack() as stack:
            stack.enter_context(file_lock(out, RUN_LOCK, lost=out / _LEASE_LOST))
            (out / _LEASE_LOST).unlink(missing_ok=True)
            self.access = Access(out, cubes, owner or _identity(out))
            _lock_store(stack, self.access, busy(cubes, "--store"))
            self.push(stack.pop_all())


@contextmanager
def store_access(
    out: Path, cubes: Store, owner: str | None = None, *, apart: bool = False
) -> Iterator[Access]:
    """A job's right to use the run's store. `owner` is that of the run's lock, which covers the job.

    A run without Snakemake's hooks, such as a module's, takes no lock. There the jobs take turns at locking a store
    that is outside the output folder. Jobs that are `apart`, each with an output folder of its own, cannot tell
    each other from another run, and so wait for any.
    """
    with ExitStack() as stack:
        is_covered = (owner and (apart or isinstance(cubes, BucketStore))) or is_held(out)
        if not is_covered and cubes != LocalStore(out / "cubes"):
            stack.enter_context(file_lock(out, _STORE_QUEUE, patience=math.inf, lost=out / _LEASE_LOST))
            owner = new_owner() if apart else None
            _lock_store(stack, Access(out, cubes, owner), None if apart else busy(cubes, "--store"))
        yield Access(out, cubes, owner if is_covered or apart else None)


def _lock_store(stack: ExitStack, access: Access, refusal: UsageError | None) -> None:
    out, cubes, lost = access.out, access.cubes, access.out / _LEASE_LOST
    if isinstance(cubes, BucketStore):
        stack.callback(Lease(cubes, access.owner or _identity(out), lost, refusal).release)
    elif isinstance(cubes, LocalStore):
        store, patience = cubes.path.resolve(), None if refusal else math.inf
        # A run's own cubes/ is covered by its lock, unless another run has named that folder as its store.
        own = store == out.resolve() / "cubes"
        if not own or (store / KEY).exists():
            stack.enter_context(
                file_lock(store, KEY, "--out" if own else "--store", patience=patience, lost=lost)
            )
        if not own and store.name == "cubes" and (store.parent / RUN_LOCK).exists():
            stack.enter_context(file_lock(store.parent, RUN_LOCK, "--store", lost=lost))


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
