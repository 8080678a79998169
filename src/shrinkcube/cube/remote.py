"""What a reader finds at a URL, on a web server or in a bucket: a folder of files by key, or one file by ranges."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from urllib.parse import quote, urlsplit

from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.fetching import Changed, FetchError, Reply, Withheld, fetch, without_secrets
from shrinkcube.cube.meter import METER
from shrinkcube.cube.store import Item, Result, Store, is_plain
from shrinkcube.errors import RunError, UsageError

# Requests at once: enough to hide a server's latency, and about as many as a browser makes.
THREADS = 8
PUBLISHED_CURE = "get another copy, or download this one and try `shrinkcube verify --repair`"


@dataclass(frozen=True, repr=False)
class WebStore(Store):
    """A folder on a web server. The query of its URL goes with every request, and into no message."""

    url: str
    prefix: str = ""

    cure = PUBLISHED_CURE
    is_remote = True
    lists = False

    def __str__(self) -> str:
        return f"{without_secrets(self.url).rstrip('/')}/{self.prefix}".removesuffix("/")

    def _at(self, path: Callable[[str], str]) -> str:
        parts = urlsplit(self.url)
        return parts._replace(path=path(parts.path.rstrip("/"))).geturl()

    def child(self, key: str) -> "WebStore":
        return WebStore(self.url, f"{self.prefix}{key}/")

    def sibling(self, name: str) -> "WebStore":
        if self.prefix:
            return WebStore(self.url, re.sub("[^/]*/$", "", self.prefix)).child(name)
        return WebStore(self._at(lambda path: path.rpartition("/")[0])).child(name)

    def read(self, key: str) -> bytes:
        # A name in a stranger's records must not lead out of the folder.
        if not is_plain(name := self.prefix + key):
            raise FileNotFoundError(name)
        return fetch(self._at(lambda path: f"{path}/{quote(name)}"), root=self.url).data

    def get(self, key: str, *, expected: bool = False) -> bytes | None:
        with suppress(*[] if expected else [Withheld]):
            return super().get(key)
        return None

    def sizes(self) -> dict[str, int]:
        return {}

    def names(self) -> list[str]:
        return []

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        if len(listed := list(items)) < 2:
            return super().each(action, listed)
        # The first fault ends the pool. Its threads are daemons, so Ctrl-C does not wait for a request.
        with METER.reading(self), ThreadPool(min(THREADS, len(listed))) as pool:
            return list(pool.imap(action, listed))

    def part(self, span: range) -> Reply:
        """Some bytes of the file at the URL itself."""
        return fetch(self.url, span)


class MeteredBucket(BucketStore):
    """A bucket as a reader opens it, whose long reads show progress."""

    is_remote = True

    def read(self, key: str) -> bytes:
        with METER.reading(self):
            data = super().read(key)
            METER.received(len(data))
        return data

    def describe(self) -> tuple[int, str] | None:
        """The size and version of the file at the URL itself, if there is one."""
        with suppress(FileNotFoundError):
            found = self.request("read", lambda files: files.info(self.url.partition("://")[2]))
            if found["type"] == "file" and found["size"]:
                return found["size"], str(found.get("ETag") or found.get("etag"))
        return None

    def part(self, span: range) -> Reply:
        """Some bytes of the file at the URL itself."""
        path = self.url.partition("://")[2]
        try:
            with METER.reading(self):
                data = self.request(
                    "read", lambda files: files.cat_file(path, start=span.start, end=span.stop)
                )
                METER.received(len(data))
        except (UsageError, RunError) as error:
            raise (
                Changed(self) if re.search(r"\((InvalidRange|416)\)", str(error)) else FetchError(error)
            ) from None
        return Reply(data, None, "", is_range=True)
