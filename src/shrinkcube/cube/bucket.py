"""A folder in a bucket of S3, Google Cloud Storage or Azure Blob Storage."""

import base64
import hashlib
import random
import re
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from multiprocessing.pool import ThreadPool
from typing import Any

from shrinkcube.cube.services import (
    ONE_REQUEST_BYTES,
    READING,
    SERVICES,
    THREADS,
    AccessError,
    Client,
    TransientError,
    client_of,
    no_credentials,
    translated_error,
)
from shrinkcube.cube.store import Item, Result, Store
from shrinkcube.errors import RunError, UsageError

# Seconds of retries. An endpoint that has never answered is probably wrong; one that has is probably coming back.
FIRST_PATIENCE = 15.0
PATIENCE = 120.0
# A change begins within this many seconds of seeing that the run's claim is still in the store.
FRESH_SECONDS = 1.0
_seen: dict[str, float] = {}


def content_md5(data: bytes) -> str:
    return base64.b64encode(hashlib.md5(data, usedforsecurity=False).digest()).decode()


@dataclass(frozen=True)
class BucketStore(Store):
    url: str
    # The URL of the file that shows the writer's right to the store. Without that file, nothing is changed.
    claim: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        # The URL is not repeated in the message, in case it holds a secret.
        if not re.fullmatch(r"\w+://[\w.-]{1,255}(/[^?\n]*)?", self.url, re.ASCII) or re.match(
            r"\w+://.*:.*@", self.url
        ):
            raise UsageError(
                f"write the location as {self.scheme}://BUCKET/PATH; credentials go in the environment, "
                "never in the URL"
            )

    def __str__(self) -> str:
        return self.url

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0]

    def _path(self, key: str = "") -> str:
        return f"{self.url}/{key}".partition("://")[2]

    def _call(self, action: str, method: str, *arguments: Any, **options: Any) -> Any:
        """Call a method of the file system."""
        if action not in READING:
            options["timeout"] = SERVICES[self.scheme].change_seconds
        return self.request(action, lambda files: getattr(files, method)(*arguments, **options))

    def request(self, action: str, send: Callable[[Any], Any], patience: float | None = None) -> Any:
        """Call `send` with the file system, to `action` a file. A reader that is refused tries anonymously."""
        own, bucket = client_of(self.scheme), self.url.split("/")[2]
        if action not in READING:
            if own.anonymous:
                raise no_credentials(self.url, action)
            # Anonymous reads may be answered from a cache, and a writer must see what it wrote.
            own.public.discard(bucket)
        if action not in READING or own.anonymous:
            return self._with_retries(own, action, send, patience)
        if bucket in own.public:
            with suppress(AccessError):
                return self._with_retries(client_of(self.scheme, anonymous=True), action, send, patience)
        try:
            return self._with_retries(own, action, send, patience)
        except AccessError:
            with suppress(AccessError):
                reply = self._with_retries(client_of(self.scheme, anonymous=True), action, send, patience)
                own.public.add(bucket)
                return reply
            raise

    def _with_retries(
        self, client: Client, action: str, send: Callable[[Any], Any], patience: float | None
    ) -> Any:
        """Call `send` again and again while its faults may pass, for `patience` seconds or the usual time."""
        if patience is None:
            patience = PATIENCE if client.answered else FIRST_PATIENCE
        started, pause = time.monotonic(), 0.05
        while True:
            # Before every try, since another run may have taken the store over during an outage.
            if action not in READING:
                self.confirm()
            try:
                reply = send(client.files)
            except Exception as error:
                fault = translated_error(error, client, self.url, action)
            else:
                client.answered = True
                return reply
            if not isinstance(fault, TransientError):
                client.answered |= isinstance(fault, FileNotFoundError)
                raise fault
            if (waited := time.monotonic() - started) >= patience:
                client.answered = False
                raise RunError(
                    f"cannot reach {self.url} at {client.endpoint}: {fault} for {waited:.0f} s. Check the network "
                    f"and {SERVICES[self.scheme].endpoint}, then run the same command"
                    + (": finished chunks are kept" if self.claim else "")
                )
            time.sleep(min(random.SystemRandom().uniform(pause / 2, pause), patience - waited))
            pause = min(2 * pause, 4)

    def confirm(self) -> None:
        """Raise if the claim has gone."""
        # The time of day, because the monotonic clock stands still while a machine sleeps.
        now = time.time()
        if self.claim and abs(now - _seen.get(self.claim, 0)) >= FRESH_SECONDS:
            root, _, key = self.claim.rpartition("/")
            if BucketStore(root).get(key) is None:
                raise RunError(
                    f"this run no longer holds the lock of {root}: it stalled and another took over, or the "
                    "lock was deleted. Finished chunks are kept"
                )
            _seen[self.claim] = now

    def child(self, key: str) -> "BucketStore":
        return replace(self, url=f"{self.url}/{key}")

    def sibling(self, name: str) -> "BucketStore":
        above = self.url.rpartition("/")[0]
        return replace(self, url=f"{self.url if above.endswith('/') else above}/{name}")

    def read(self, key: str) -> bytes:
        return self._call("read", "cat_file", self._path(key))

    def sizes(self) -> dict[str, int]:
        start = self._path()
        bucket, _, prefix = start.partition("/")
        found = {}
        with suppress(FileNotFoundError):
            found = self._call("list", "find", bucket, prefix=prefix, detail=True)
        # Consoles make empty objects that end in a slash to stand for folders.
        return {
            path[len(start) :]: item["size"]
            for path, item in found.items()
            if path.startswith(start) and item["type"] == "file" and not path.endswith("/")
        }

    def names(self) -> list[str]:
        start, found = self._path(), []
        with suppress(FileNotFoundError):
            found = self._call("list", "ls", start, detail=False)
        return sorted({path[len(start) :].rstrip("/") for path in found if path.startswith(start)} - {""})

    def write(self, key: str, data: bytes) -> None:
        options: dict[str, Any] = {} if self.scheme == "az" else {"chunksize": ONE_REQUEST_BYTES}
        if self.scheme == "s3":
            options["ContentMD5"] = content_md5(data)
        self._call("write", "pipe_file", self._path(key), data, **options)

    def delete(self, keys: list[str]) -> None:
        # One by one: servers disagree on the checksum that a request to delete many must carry.
        def one(key: str) -> None:
            with suppress(FileNotFoundError):
                self._call("delete", "rm_file", self._path(key))

        self.each(one, keys)

    def adopt(self, key: str, source: Store, source_key: str, data: bytes | None = None) -> None:
        same = isinstance(source, BucketStore) and source.scheme == self.scheme
        if not (same and SERVICES[self.scheme].copies_at_once):
            return super().adopt(key, source, source_key, data)
        origin = f"{source}/{source_key}".partition("://")[2]
        if self.scheme == "s3":
            # s3fs' own copy first asks for the file's size, and so would come late after the check of the claim.
            bucket, _, name = self._path(key).partition("/")
            self._call("copy", "call_s3", "copy_object", Bucket=bucket, Key=name, CopySource=origin)
        else:
            self._call("copy", "cp_file", origin, self._path(key))

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        if len(listed := list(items)) < 2:
            return super().each(action, listed)
        failed = threading.Event()

        def unless_failed(item: Item) -> Any:
            # Otherwise each of thousands of items would wait out an outage in turn.
            try:
                return None if failed.is_set() else action(item)
            except BaseException:
                failed.set()
                raise

        client_of(self.scheme)  # so that the threads share one
        # Its threads are daemons, so Ctrl-C does not wait for a request that hangs.
        with ThreadPool(min(THREADS, len(listed))) as pool:
            try:
                return pool.map(unless_failed, listed, chunksize=1)
            finally:
                failed.set()
