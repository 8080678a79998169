"""Files by key under one root. Everything that touches a cube goes through this, whatever holds it."""

import errno
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from shrinkcube.errors import RunError, UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Folder(ABC):
    """A folder pickles as its address alone, so no credential travels in a task."""

    @abstractmethod
    def child(self, key: str) -> "Folder": ...

    @abstractmethod
    def read(self, key: str) -> bytes:
        """The file's bytes, or FileNotFoundError."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Every file below the root, by key; none if the folder is missing."""

    @abstractmethod
    def names(self) -> list[str]:
        """The files and folders directly inside, sorted; none if the folder is missing."""

    def write(self, key: str, data: bytes) -> None:
        """Replace the file atomically."""
        raise UsageError(f"{self} is read-only")

    def delete(self, keys: list[str]) -> None:
        raise UsageError(f"{self} is read-only")

    def remove(self) -> None:
        """Delete the folder and all in it."""
        self.delete(list(self.sizes()))

    def adopt(self, key: str, source: "Folder", source_key: str, data: bytes | None = None) -> None:
        """Store a file that `source` holds, in the cheapest way. `data` is its content, if already read."""
        self.write(key, source.read(source_key) if data is None else data)

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply an action on this folder's files to each item; several at once where each waits on a network."""
        return [action(item) for item in items]

    def get(self, key: str) -> bytes | None:
        try:
            return self.read(key)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None


@dataclass(frozen=True)
class LocalFolder(Folder):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def child(self, key: str) -> "LocalFolder":
        return LocalFolder(self.path / key)

    def read(self, key: str) -> bytes:
        return (self.path / key).read_bytes()

    def sizes(self) -> dict[str, int]:
        found = {}
        for folder, folders, files in os.walk(self.path):
            prefix = os.path.relpath(folder, self.path)
            for name in files + [name for name in folders if os.path.islink(os.path.join(folder, name))]:
                with suppress(FileNotFoundError):
                    found[name if prefix == "." else f"{prefix}/{name}"] = os.stat(f"{folder}/{name}").st_size
        return found

    def names(self) -> list[str]:
        return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def _spare(self, key: str) -> Path:
        """A temporary name at the root, so that a killed writer leaves nothing among the files."""
        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        return self.path / f".{uuid.uuid4().hex}.partial"

    def write(self, key: str, data: bytes) -> None:
        spare = self._spare(key)
        try:
            spare.write_bytes(data)
            spare.replace(self.path / key)
        finally:
            spare.unlink(missing_ok=True)

    def adopt(self, key: str, source: Folder, source_key: str, data: bytes | None = None) -> None:
        if isinstance(source, LocalFolder):
            spare = self._spare(key)
            try:
                os.link(source.path / source_key, spare)
                spare.replace(self.path / key)
                return
            except OSError:
                pass  # no hard links on this file system
            finally:
                spare.unlink(missing_ok=True)
        super().adopt(key, source, source_key, data)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            (self.path / key).unlink(missing_ok=True)

    def remove(self) -> None:
        if self.path.is_symlink():
            self.path.unlink()
        else:
            # A task that outlived its run may still be writing here; the next run clears what it leaves.
            shutil.rmtree(self.path, ignore_errors=True)


def write_failure(place: object, error: OSError) -> RunError:
    full = error.errno in NO_ROOM
    return RunError(
        f"{'no room to write' if full else 'cannot write'} {place} ({error.strerror}). "
        f"{'Free some space' if full else 'Put that right'} and run the same command: finished chunks are kept"
    )


def folder_at(location: str | Path) -> Folder:
    """A path, or an s3:// URL."""
    text = str(location)
    if text.lower().startswith("s3:/"):
        from shrinkcube.cube.s3 import S3Folder

        return S3Folder("s3://" + "/".join(filter(None, text[3:].split("/"))))
    if "://" in text:
        raise UsageError(f"{text.split('://')[0]}:// is not supported; give a folder or an s3:// URL")
    return LocalFolder(Path(location).expanduser().absolute())
