"""A file at a URL that zipfile can seek in. It fetches little for one member, and large blocks for a run of them.

fsspec's buffered files have one block size, and one curve wants a small one where `verify` wants a large one.
"""

import os
import tempfile
from dataclasses import dataclass, field
from functools import lru_cache
from io import RawIOBase
from typing import IO

from shrinkcube.cube.fetching import Changed, FetchError, fetch
from shrinkcube.cube.meter import METER
from shrinkcube.cube.remote import MeteredBucket, WebStore

# Of a server that sends no ranges.
MAX_DOWNLOAD_BYTES = 2_000_000_000
# The least that is fetched, the most that is fetched unasked, and the most that is kept.
_LEAST, _MOST, _KEPT = 2**15, 2**24, 2**27


@dataclass(frozen=True)
class RemoteVersion:
    """One version of the file at a URL."""

    place: WebStore | MeteredBucket
    size: int | None
    tag: str
    # An archive begins with the CRC of its manifest, so this tells versions apart where the server does not.
    head: bytes = field(repr=False)
    has_ranges: bool = field(default=True, compare=False)

    def __str__(self) -> str:
        return str(self.place)

    @classmethod
    def at(cls, place: WebStore | MeteredBucket) -> "RemoteVersion":
        if isinstance(place, WebStore):
            reply = place.part(range(_LEAST))
            return cls(place, reply.size, reply.version, reply.data, reply.is_range)
        if not (found := place.describe()):
            raise FileNotFoundError(f"{place} does not exist or is empty")
        return cls(place, *found, place.part(range(min(_LEAST, found[0]))).data)


@lru_cache(maxsize=2)
def _downloaded(version: RemoteVersion) -> IO[bytes]:
    """The whole file, in a temporary one without a name. Forked workers share it."""
    try:
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        with METER.reading(f"{version}, whose server sends only whole files", version.size or 0):
            fetch(version.place.url, into=file, limit=MAX_DOWNLOAD_BYTES)
    except FetchError as error:
        file.close()
        raise FetchError(
            f"{error}. The server sends no ranges, so download the file yourself and name the copy"
        ) from None
    except OSError as error:
        cause = f"cannot download {version} to {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
        raise FetchError(cause if error.errno else error) from None
    if os.pread(file.fileno(), len(version.head), 0) != version.head:
        raise Changed(version)
    return file


@dataclass(frozen=True, eq=False)
class _Block:
    start: int
    data: bytes
    # The bytes fetched in a row, up to its end.
    run: int

    @property
    def stop(self) -> int:
        return self.start + len(self.data)


class RemoteFile(RawIOBase):
    """Not for several threads at once."""

    def __init__(self, version: RemoteVersion) -> None:
        self.version, self._position = version, 0
        self._blocks = [_Block(0, version.head, 0)]  # the last used is last
        self._copy = None if version.has_ranges else _downloaded(version)
        self.size = os.fstat(self._copy.fileno()).st_size if self._copy else version.size or 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        if (position := offset + (0, self._position, self.size)[whence]) < 0:
            raise OSError("a position before the start of the file")
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self.bytes_at(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def bytes_at(self, start: int, count: int) -> bytes | memoryview:
        """Up to `count` bytes, and at least one unless the file has ended."""
        if start >= self.size:
            return b""
        block = next((x for x in reversed(self._blocks) if x.start <= start < x.stop), None)
        if self._copy:
            return os.pread(self._copy.fileno(), count, start)
        if not block:
            self._fetch(start, count)
            return self.bytes_at(start, count)
        self._blocks.remove(block)
        self._blocks.append(block)
        return memoryview(block.data)[start - block.start :][:count]

    def prefetch(self, start: int, count: int) -> None:
        """Get in one request what is about to be read in pieces."""
        while count > 0 and not self._copy and (held := len(self.bytes_at(start, count))):
            start, count = start + held, count - held

    def _fetch(self, start: int, count: int) -> None:
        # Read ahead by half of what has been read in a row, so that at most a third is fetched in vain.
        run = max((x.run for x in self._blocks if 0 <= start - x.stop <= 2 * _LEAST), default=0)
        stop = min(start + max(count, _LEAST) + min(run // 2, _MOST), self.size)
        # zipfile reads the end of a file backwards.
        needed, start = start, max(min(start, stop - _LEAST), 0)
        try:
            reply = self.version.place.part(range(start, stop))
        except FileNotFoundError:
            raise FetchError(f"{self.version} was removed while it was being read (404 Not Found)") from None
        if reply.size not in (None, self.size) or (reply.is_range and start + len(reply.data) <= needed):
            raise Changed(self.version)
        if not reply.is_range:
            self._copy = _downloaded(self.version)
            return
        while sum(len(x.data) for x in self._blocks) > _KEPT:
            del self._blocks[0]
        self._blocks.append(_Block(start, reply.data, run + len(reply.data)))

    def check_unchanged(self) -> None:
        """Raise if the file at the URL is another by now, so that what looks like damage may be none."""
        try:
            if RemoteVersion.at(self.version.place) == self.version:
                return
        except FileNotFoundError:
            pass
        raise Changed(self.version)
