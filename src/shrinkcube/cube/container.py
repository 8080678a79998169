"""The zip file itself: written the same every time and all at once; read with limits."""

import os
import stat
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from io import BufferedReader, BytesIO, FileIO
from pathlib import Path

from shrinkcube.cube.remote_file import RemoteFile, RemoteVersion
from shrinkcube.cube.store import is_plain
from shrinkcube.cube.stored import ALTERED, Damaged
from shrinkcube.cube.validity import MAX_FILE_BYTES
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import streaming
from shrinkcube.text.terminal import size_text

MAX_FILES = 2_000_000
# shrinkcube stores files as they are. Packed again with deflate, they shrink a few times at most.
MAX_EXPANSION = 50
_ALLOWANCE = 64_000_000
# Room for the header before a member.
_HEADER_BYTES = 2048
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OverflowError)

CURE = "get another copy, or try `shrinkcube verify --repair`"


class _Tail(BytesIO):
    """The end of a file whose start has been passed on.

    zipfile goes back to complete each member's header, and writes other bytes to a file that cannot seek.
    """

    def __init__(self) -> None:
        super().__init__()
        self.passed, self.checksum = 0, sha256()

    def tell(self) -> int:
        return self.passed + super().tell()

    def seek(self, position: int, whence: int = os.SEEK_SET, /) -> int:
        return self.passed + super().seek(
            position - self.passed if whence == os.SEEK_SET else position, whence
        )

    def pass_on(self, write: Callable[[bytes], object]) -> None:
        data = self.getvalue()
        self.passed += len(data)
        self.checksum.update(data)
        super().seek(0)
        self.truncate()
        write(data)


def stream_zip(write: Callable[[bytes], object], files: Iterable[tuple[str, bytes]]) -> tuple[int, str]:
    """Give `write` a zip of these files, piece by piece, and return its size and SHA-256.

    It has no dates. Nothing is compressed, since deflate's bytes vary by library.
    """
    tail = _Tail()
    with zipfile.ZipFile(tail, "w") as archive:
        for name, data in files:
            if len(data) > MAX_FILE_BYTES or not is_plain(name):
                raise RunError(
                    f"{name!r} is too large or too oddly named for an archive; nothing was written"
                )
            entry = zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0))
            entry.create_system, entry.external_attr = 3, (stat.S_IFREG | 0o644) << 16
            archive.writestr(entry, data)
            tail.pass_on(write)
    tail.pass_on(write)
    return tail.passed, tail.checksum.hexdigest()


def write_zip(target: Path, files: Iterable[tuple[str, bytes]]) -> tuple[int, str]:
    """Replace `target` with a zip of these files, and return its size and SHA-256."""
    try:
        with streaming(target) as file:
            return stream_zip(file.write, files)
    except OSError as error:
        raise RunError(
            f"could not write {target} ({error.strerror or error}); no part of it is left, "
            "and any earlier file of that name is as it was"
        ) from None


class _SizeLimitedReader(BufferedReader):
    """A file that refuses huge reads: zipfile reads the directory in one piece, of whatever size is declared."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > MAX_FILE_BYTES:
            raise zipfile.BadZipFile
        return super().read(size)


class Zip:
    """A zip file whose directory has passed the limits. No member is ever unpacked to disk."""

    cure = CURE

    def __init__(self, path: Path | RemoteVersion) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._remote = None if isinstance(path, Path) else RemoteFile(path)
        try:
            self._file = _SizeLimitedReader(self._remote or FileIO(str(path)))
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        try:
            self._zip = zipfile.ZipFile(self._file)
            # Of a zip that is cut short, zipfile may find the directory of one inside it, such as the wheel.
            start = min((entry.header_offset for entry in self._zip.infolist()), default=0)
            if start > 0 and self._file.seek(0) == 0 and self._file.read(4) == b"PK\x03\x04":
                raise zipfile.BadZipFile
        except (*_ZIP_FAULTS, OSError):
            self._check_unchanged()
            self._file.seek(0)
            if self._file.read(2) != b"PK":
                raise UsageError(
                    f"{path} is not a zip file; name a results folder, a cube, or what `shrinkcube archive` wrote"
                ) from None
            raise RunError(
                f"{path} is damaged or cut short: its list of files is unreadable; get another copy"
            ) from None
        entries = [entry for entry in self._zip.infolist() if not entry.orig_filename.endswith("/")]
        self._check(entries)
        self.sizes = {entry.filename: entry.file_size for entry in entries}

    def __str__(self) -> str:
        return str(self.path)

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()

    def _check_unchanged(self) -> None:
        if self._remote:
            self._remote.check_unchanged()

    def _check(self, entries: list[zipfile.ZipInfo]) -> None:
        def refusal(reason: str) -> RunError:
            return RunError(f"{self.path} is damaged or unsafe: {reason}. Do not unpack it; get another copy")

        if len(entries) > MAX_FILES:
            raise refusal(f"it has {len(entries):,} files, past the limit of {MAX_FILES:,}")
        seen = set()
        for entry in [*entries, *(item for item in self._zip.infolist() if item.orig_filename.endswith("/"))]:
            name = entry.orig_filename
            shown = repr(name[:200])
            if not is_plain(name.removesuffix("/")):
                raise refusal(f"the name {shown} is not a plain path inside the archive")
            if name in seen:
                raise refusal(f"it holds {shown} twice")
            seen.add(name)
            if stat.S_IFMT(entry.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
                raise refusal(f"{shown} is a link or a device")
            if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise refusal(f"{shown} is encrypted, or packed by another method than deflate")
            if entry.file_size > MAX_FILE_BYTES:
                limit = size_text(MAX_FILE_BYTES)
                raise refusal(
                    f"{shown} unpacks to {size_text(entry.file_size)}, past the limit of {limit} a file"
                )
        size, total = self._file.seek(0, os.SEEK_END), sum(entry.file_size for entry in entries)
        packed = [entry.compress_size for entry in entries]
        if sum(packed) > size or max(packed, default=0) > 2 * MAX_FILE_BYTES:
            raise refusal("its files claim more bytes than it has")
        if total > MAX_EXPANSION * size + _ALLOWANCE:
            raise refusal(
                f"it unpacks to {size_text(total)}, past the limit of {MAX_EXPANSION} times its size"
            )

    def read(self, name: str) -> bytes:
        if name not in self.sizes:
            raise FileNotFoundError(name)
        try:
            with self._lock:
                entry = self._zip.getinfo(name)
                if self._remote and entry.header_offset >= 0:
                    self._remote.prefetch(entry.header_offset, _HEADER_BYTES + entry.compress_size)
                with self._zip.open(entry) as member:
                    # With a size given, no more than that is ever inflated.
                    return member.read(self.sizes[name] + 1)
        except (*_ZIP_FAULTS, OSError):
            self._check_unchanged()
            raise Damaged(self, name, ALTERED) from None
