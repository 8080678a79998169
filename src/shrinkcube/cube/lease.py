"""A lease that allows one writer for a store in a bucket, where no lock is freed when its holder is killed.

A run writes a claim, `.lock.OWNER`, and holds the store if a listing then shows no other. While it lives it rewrites
`.lock`. Where that file stands still, a waiting run deletes the claim, and without its claim a stalled run changes
nothing: see `BucketStore.claim`. No conditional write is used, because servers differ most in those.
"""

import random
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from shrinkcube.cube.bucket import BucketStore
from shrinkcube.errors import RunError, UsageError

KEY = ".lock"
RENEW_SECONDS = 5.0
# Measured on the waiting run's own clock, so machines need not agree on the time.
LAPSE_SECONDS = 60.0
# For a change that a stalled run began just before its claim was deleted.
GRACE_SECONDS = 5.0
_RELEASE_SECONDS = 5.0
_ATTEMPTS = 5
_TRIAL = f"{KEY}-trial"


def claim_url(store: BucketStore, owner: str) -> str:
    return f"{store}/{KEY}.{owner}"


class Lease:
    """A store's lease, taken on construction and then renewed.

    `owner` names the output folder of the run. If a renewal fails, the reason is left in the file `lost`.
    """

    def __init__(self, store: BucketStore, owner: str, lost: Path) -> None:
        self.store, self.owner, self.lost = store, owner, lost
        self._guarded, self._claim = replace(store, claim=claim_url(store, owner)), f"{KEY}.{owner}"
        self._stop = threading.Event()
        lost.unlink(missing_ok=True)
        self._take()
        self._renewer = threading.Thread(target=self._renew_until_released, daemon=True)
        self._renewer.start()
        try:
            self._write_heartbeat()
            self._try_store()
        except BaseException:
            self.release()
            raise

    def _claims(self) -> set[str]:
        return {name for name in self.store.names() if name.startswith(f"{KEY}.")}

    def _busy(self) -> UsageError:
        return UsageError(
            f"another run is writing to {self.store}; wait for it to end, or choose another --store"
        )

    def _take(self) -> None:
        for _ in range(_ATTEMPTS):
            self._wait_for_other_runs()
            self.store.write(self._claim, b"")
            if (claims := self._claims()) == {self._claim}:
                return
            # Two runs that came at the same moment both step back, each for a time of its own.
            self.store.delete([self._claim])
            time.sleep(random.SystemRandom().uniform(0, RENEW_SECONDS / 5))
        if claims:
            raise self._busy()
        raise UsageError(
            f"{self.store} does not list a file that was just written, and a run relies on that; choose another store"
        )

    def _wait_for_other_runs(self) -> None:
        """Return once other runs have left or lapsed, or raise if one shows that it is alive."""
        first = heartbeat = self.store.get(KEY)
        started = time.monotonic()
        # An earlier run from the same output folder is dead, or that folder's lock would not be ours.
        while (rivals := self._claims() - {self._claim}) or (
            heartbeat and not heartbeat.startswith(self.owner.encode())
        ):
            if heartbeat and heartbeat != first:
                raise self._busy()
            if time.monotonic() - started > LAPSE_SECONDS:
                self.store.delete(list(rivals))
                time.sleep(GRACE_SECONDS)
                return
            time.sleep(RENEW_SECONDS / 10)
            heartbeat = self.store.get(KEY)

    def _try_store(self) -> None:
        """Before any work, try what publishing a cube needs and taking the lease has not tried."""
        self.store.adopt(_TRIAL, self.store, self._claim)
        copied = self.store.get(_TRIAL) is not None
        self.store.delete([_TRIAL])
        if not copied or self.store.get(_TRIAL) is not None:
            raise UsageError(
                f"{self.store} accepted a request to {'delete' if copied else 'copy'} a file and did not carry it "
                "out; choose another store"
            )

    def _write_heartbeat(self) -> None:
        self._guarded.write(KEY, f"{self.owner} {uuid.uuid4().hex}".encode())

    def _renew_until_released(self) -> None:
        try:
            while not self._stop.wait(RENEW_SECONDS):
                self._write_heartbeat()
        except (RunError, UsageError) as error:
            with suppress(OSError):
                self.lost.write_text(f"the run stopped because it could not renew its lock: {error}")
        with suppress(RunError, UsageError):
            try:
                self._guarded.delete([KEY])
            finally:
                self.store.delete([self._claim])

    def release(self) -> None:
        self._stop.set()
        # If the store is down the lease is left to lapse.
        self._renewer.join(_RELEASE_SECONDS)
