"""One writer for each output folder."""

import fcntl
import os
import time
from pathlib import Path

from shrinkcube.errors import UsageError

# The processes of a killed run hold its lock until they have all gone, which takes a moment.
PATIENCE = 10.0


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def acquire(out: Path) -> int:
    """Lock `out` until the returned descriptor is closed in every process that has it. A kill frees it too."""
    try:
        (out / ".state").mkdir(parents=True, exist_ok=True)
        descriptor = os.open(out / ".state" / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        if not os.access(out, os.W_OK):
            raise PermissionError(13, "Permission denied")
        deadline = time.monotonic() + PATIENCE
        while not _try_lock(descriptor):
            if time.monotonic() > deadline:
                os.close(descriptor)
                raise UsageError(
                    f"another run is writing to {out}; wait for it to end, or choose another --out"
                )
            time.sleep(0.1)
    except OSError as error:
        raise UsageError(
            f"cannot write to {out}: {error.strerror}; choose another folder with --out"
        ) from None
    return descriptor


def is_held(out: Path) -> bool:
    try:
        with open(out / ".state" / "lock", "rb") as file:
            return not _try_lock(file.fileno())
    except OSError:
        return False
