"""One writer for each output folder, and for each store."""

import errno
import fcntl
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Self

from shrinkcube.cube.format import digest_of
from shrinkcube.cube.lease import KEY, Lease, Renewer
from shrinkcube.cube.s3 import S3Store
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import RunError, UsageError

# The processes of a killed run hold its lock until they have all gone, which takes a moment.
PATIENCE = 10.0
_OUT_LOCK = ".state/lock"


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _acquire(folder: Path, key: str, flag: str) -> int:
    descriptor = None
    try:
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, "Permission denied")
        descriptor = os.open(folder / key, os.O_RDWR | os.O_CREAT, 0o666)
        deadline = time.monotonic() + PATIENCE
        while not _try_lock(descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise UsageError(
                    f"another run is writing to {folder}; wait for it to end, or choose another {flag}"
                )
            time.sleep(0.1)
        return descriptor
    except BaseException as error:
        if descriptor is not None:
            os.close(descriptor)
        if isinstance(error, OSError):
            failed = "write to" if descriptor is None else "lock"
            raise UsageError(
                f"cannot {failed} {folder}: {error.strerror}; choose another folder with {flag}"
            ) from None
        raise


def acquire(out: Path) -> int:
    """Lock `out` until the returned descriptor is closed in every process that has it. A kill frees it too."""
    return _acquire(out, _OUT_LOCK, "--out")


def is_held(out: Path) -> bool:
    try:
        with open(out / _OUT_LOCK, "rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


class RunLock:
    """The right to write to an output folder and to its cubes, wherever those are. A context manager."""

    def __init__(self, out: Path, cubes: Store) -> None:
        self.descriptors = [acquire(out)]
        self._renewer: Renewer | None = None
        try:
            if isinstance(cubes, S3Store):
                self._renewer = Renewer(cubes, self._identity(out))
            elif isinstance(cubes, LocalStore):
                self._lock_store(out.resolve(), cubes.path.resolve())
        except BaseException:
            self.release()
            raise

    def _lock_store(self, out: Path, store: Path) -> None:
        # A run's own cubes/ is covered by its lock, unless another run has named that folder as its store.
        own = store == out / "cubes"
        if not own or (store / KEY).exists():
            self.descriptors.append(_acquire(store, KEY, "--out" if own else "--store"))
        if not own and store.name == "cubes" and (store.parent / _OUT_LOCK).exists():
            self.descriptors.append(_acquire(store.parent, _OUT_LOCK, "--store"))

    def _identity(self, out: Path) -> str:
        """The same for every run from this output folder, and different for a copy of it."""
        descriptor = self.descriptors[0]
        try:
            if not os.pread(descriptor, 32, 0):
                os.pwrite(descriptor, uuid.uuid4().hex.encode(), 0)
        except OSError as error:
            raise RunError(f"cannot write to {out}: {error.strerror}") from None
        return digest_of([os.pread(descriptor, 32, 0).hex(), os.fstat(descriptor).st_ino, str(out.resolve())])

    @property
    def lease(self) -> Lease | None:
        return self._renewer.lease if self._renewer else None

    def release(self) -> None:
        if self._renewer:
            self._renewer.release()
            self._renewer = None
        while self.descriptors:
            with suppress(OSError):
                os.close(self.descriptors.pop())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.release()
