"""One writer for each S3 store. A bucket has no lock that a kill frees, so the writer keeps renewing a file."""

import threading
import time
import uuid
from contextlib import suppress

from shrinkcube.cube.s3 import Changed, S3Store
from shrinkcube.errors import RunError, UsageError

KEY = ".lock"
RENEW_SECONDS = 5.0
# Measured on the waiting run's own clock, so machines need not agree on the time.
LAPSE_SECONDS = 60.0


def confirm(store: S3Store, owner: str) -> None:
    """Raise unless a run from the output folder `owner` still holds the store's lease."""
    if not (store.get(KEY) or b"").startswith(owner.encode()):
        raise RunError(
            f"this run no longer holds the lock of {store}: it stalled and another took over, or the "
            "lock was deleted. Finished chunks are kept"
        )


class Lease:
    """A store's lease, taken on construction and then renewed. `owner` names the output folder of the run."""

    def __init__(self, store: S3Store, owner: str) -> None:
        # The file starts with the output folder's identity, then the run's. A counter follows.
        self.store, self.holder = store, f"{owner} {uuid.uuid4().hex} ".encode()
        self._stop, self._writing = threading.Event(), threading.Lock()
        self._take(owner.encode())
        threading.Thread(target=self._renew, daemon=True).start()

    def _take(self, owner: bytes) -> None:
        store, started = self.store, time.monotonic()
        first = found = store.version(KEY)
        while not (found and found[0].startswith(self.holder)):
            # An earlier run from the same output folder is dead, or that folder's lock would not be ours.
            free = not found or found[0].startswith(owner)
            if not free and found != first:
                raise UsageError(
                    f"another run is writing to {store}; wait for it to end, or choose another --store"
                )
            if free or time.monotonic() - started > LAPSE_SECONDS:
                with suppress(Changed):
                    store.swap(KEY, self.holder + b"0", found[1] if found else None)
            else:
                time.sleep(RENEW_SECONDS / 10)
            found = store.version(KEY)

    def _renew(self) -> None:
        store, count = self.store, 0
        while not self._stop.wait(RENEW_SECONDS):
            count += 1
            # The jobs meet the same outage, and `confirm` tells them of a lost lease.
            with self._writing, suppress(Changed, RunError, UsageError):
                found = store.version(KEY)
                if self._stop.is_set() or not (found and found[0].startswith(self.holder)):
                    return
                store.swap(KEY, self.holder + b"%d" % count, found[1])

    def release(self) -> None:
        self._stop.set()
        # If the store is down the lease is left to lapse.
        if self._writing.acquire(timeout=2):
            self.store.discard(KEY, self.holder)
            self._writing.release()
