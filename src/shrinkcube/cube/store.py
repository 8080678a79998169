"""Files by key under one root. Everything that touches a cube goes through this, whatever holds it."""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import TypeVar

from shrinkcube.errors import UsageError
from shrinkcube.files import replacing, write_file

Item = TypeVar("Item")
Result = TypeVar("Result")


def is_plain(name: str) -> bool:
    """Whether unpacking puts this file inside the target folder, on any system."""
    steps = name.split("/")
    odd = "\\" in name or ":" in steps[0] or not name.isprintable()
    return not odd and len(name) <= 1024 and all(step not in ("", ".", "..") for step in steps)


class Store(ABC):
    """Files by key, on a disk, in a bucket, in a zip or on a web server.

    It pickles as its address, so no credential of a bucket is in a task.
    """

    # Whether a reader gets each file by a request of its own, while somebody else may be replacing them.
    is_remote = False
    # False where `sizes` and `names` show nothing, whatever is there.
    lists = True

    @abstractmethod
    def child(self, key: str) -> "Store": ...

    @abstractmethod
    def sibling(self, name: str) -> "Store":
        """Another folder in the one that holds this."""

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

    def adopt(self, key: str, source: "Store", source_key: str, data: bytes | None = None) -> None:
        """Store a file that `source` holds, in the cheapest way. `data` is its content, if already read."""
        self.write(key, source.read(source_key) if data is None else data)

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply an action on this folder's files to each item; several at once where each waits on a network."""
        return [action(item) for item in items]

    def get(self, key: str, *, expected: bool = False) -> bytes | None:
        """The file, or None. If it is `expected`, a server's refusal is an error, and not taken for its absence."""
        try:
            return self.read(key)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def get_listed(self, key: str, sha: str | None) -> tuple[bytes | None, bool]:
        """A file that a list of checksums names, and whether it has this checksum."""
        # A reply that gives no length may be cut short unnoticed, so a second one is asked for.
        for _ in range(2 if self.is_remote else 1):
            if (data := self.get(key, expected=True)) is None or sha256(data).hexdigest() == sha:
                return data, data is not None
        return data, False


@dataclass(frozen=True)
class LocalStore(Store):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def child(self, key: str) -> "LocalStore":
        return LocalStore(self.path / key)

    def sibling(self, name: str) -> "LocalStore":
        return LocalStore(self.path.parent / name)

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

    def write(self, key: str, data: bytes) -> None:
        # The temporary file is at the root, so that a killed writer leaves nothing among a cube's files.
        write_file(self.path / key, data, scratch=self.path)

    def adopt(self, key: str, source: Store, source_key: str, data: bytes | None = None) -> None:
        if isinstance(source, LocalStore):
            # Some file systems have no hard links.
            with suppress(OSError):
                with replacing(self.path / key, scratch=self.path) as partial:
                    os.link(source.path / source_key, partial)
                return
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
