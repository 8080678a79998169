"""A lease that allows one writer in a bucket, or in a folder without file locks. No kill frees it, so it lapses.

A run writes a claim, `.lock.OWNER`, and holds the store if a listing then shows no other. While it lives it rewrites
`.lock`. Where that file stands still, a waiting run deletes the claim, and without its claim a stalled run changes
nothing in a bucket: see `BucketStore.claim`. No conditional write is used, because servers differ most in those.
"""

import random
import sys
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.store import Store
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


def claim_key(owner: str) -> str:
    return f"{KEY}.{owner}"


def claims(store: Store) -> set[str]:
    return {name for name in store.names() if name.startswith(claim_key(""))}


def busy(place: object, flag: str) -> UsageError:
    return UsageError(f"another run is writing to {place}; wait for it to end, or choose another {flag}")


class Lease:
    """A store's lease, taken on construction and then renewed.

    A run with the same `owner` as an earlier one knows that one to be dead. If a renewal fails, the reason is left
    in the file `lost`. A live rival is waited for if `refusal` is None, and otherwise that error is raised.
    """

    def __init__(self, store: Store, owner: str, lost: Path, refusal: UsageError | None) -> None:
        self.store, self.owner, self.lost, self._refusal = store, owner, lost, refusal
        self._claim, self._guarded = claim_key(owner), store
        if isinstance(store, BucketStore):
            self._guarded = replace(store, claim=f"{store}/{self._claim}")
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

    def _take(self) -> None:
        for attempt in count(1):
            self._wait_for_other_runs()
            self.store.write(self._claim, b"")
            if (found := claims(self.store)) == {self._claim}:
                return
            # Two runs that came at the same moment both step back, each for a time of its own.
            self.store.delete([self._claim])
            time.sleep(random.SystemRandom().uniform(0, RENEW_SECONDS / 5))
            if attempt >= _ATTEMPTS and (self._refusal or not found):
                break
        if found and self._refusal:
            raise self._refusal
        raise UsageError(
            f"{self.store} does not list a file that was just written, and a run relies on that; choose another store"
        )

    def _wait_for_other_runs(self) -> None:
        """Return once other runs have left or lapsed, or raise if one shows that it is alive."""
        first = heartbeat = self.store.get(KEY)
        started, told = time.monotonic(), False
        while (rivals := claims(self.store) - {self._claim}) or (
            heartbeat and not heartbeat.startswith(self.owner.encode())
        ):
            if heartbeat and heartbeat != first:
                if self._refusal:
                    raise self._refusal
                first, started = heartbeat, time.monotonic()
            if (waited := time.monotonic() - started) > LAPSE_SECONDS:
                self.store.delete(list(rivals))
                time.sleep(GRACE_SECONDS)
                return
            if waited > 2 * RENEW_SECONDS and not told:
                told, left = True, LAPSE_SECONDS - waited + GRACE_SECONDS
                print(
                    f"A silent run holds the lock of {self.store}; taking over in {left:.0f} s.",
                    file=sys.stderr,
                )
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

    def _confirmed(self) -> Store:
        """The store, or an error if the claim has gone. A bucket checks that itself, before each change."""
        if self._guarded is self.store and self.store.get(self._claim) is None:
            raise RunError("it stalled and another took over")
        return self._guarded

    def _write_heartbeat(self) -> None:
        self._confirmed().write(KEY, f"{self.owner} {uuid.uuid4().hex}".encode())

    def _renew_until_released(self) -> None:
        try:
            while not self._stop.wait(RENEW_SECONDS):
                self._write_heartbeat()
        except (RunError, UsageError, OSError) as error:
            with suppress(OSError):
                self.lost.write_text(f"the run stopped because it could not renew its lock: {error}")
        with suppress(RunError, UsageError, OSError):
            try:
                self._confirmed().delete([KEY])
            finally:
                self.store.delete([self._claim])

    def release(self) -> None:
        self._stop.set()
        # If the store is down the lease is left to lapse.
        self._renewer.join(_RELEASE_SECONDS)
