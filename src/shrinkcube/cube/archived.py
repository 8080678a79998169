"""Open an archive in place. Nothing in it is run, and no path or URL in it is followed outside it."""

import json
import os
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from shrinkcube.cube.container import CURE, Zip
from shrinkcube.cube.fetching import Changed
from shrinkcube.cube.format import digest
from shrinkcube.cube.remote import PUBLISHED_CURE
from shrinkcube.cube.remote_file import RemoteVersion
from shrinkcube.cube.store import Store, is_plain
from shrinkcube.cube.stored import ALTERED, MISSING, Damaged
from shrinkcube.errors import RunError, UsageError

ARCHIVE_VERSION = 2
STAMP = "archive.json"  # marks a folder as an archive, and gives its format's version
FORMAT_NAME = "shrinkcube archive"
MANIFEST = "SHA256SUMS"
CONFIG = "provenance/config.json"
# What each plug-in reads.
READS = "provenance/reads.json"
# {"cubes": {study: {method: fingerprint}}, "store": the cubes' URL, or null for the folder cubes/}, and if there are
# any, "fits": {study: fingerprint}
RECORD = "provenance/run.json"
# In a store that a run was given, the copy of its results folder. No study can have this name.
LAST_RUN = "last-run"
_CHUNK = re.compile(r"cubes/.*/c(\.[0-9]+)*")


def read_manifest(folder: Store | Zip) -> dict[str, str]:
    """The checksum of each file, by name."""

    def damaged(fault: str) -> RunError:
        return RunError(f"{folder}/{MANIFEST} {fault}, so the archive is damaged; get another copy")

    try:
        lines = folder.read(MANIFEST).decode().splitlines()
    except FileNotFoundError:
        raise damaged(MISSING) from None
    except (Damaged, UnicodeError):
        raise damaged("is not readable") from None
    found = {}
    for number, line in enumerate(lines, start=1):
        entry = re.fullmatch(r"([0-9a-f]{64}) [ *](.+)", line)
        if not entry or not is_plain(entry[2]) or entry[2] in found:
            raise damaged(f"has a malformed line {number}")
        found[entry[2]] = entry[1]
    return found


def check_stamp(folder: Store | Zip) -> None:
    """Check an archive's format version. This comes first, since a later format may keep its checksums otherwise."""
    try:
        stamp = json.loads(folder.read(STAMP))
        name, version = stamp["format"], stamp["format_version"]
    except FileNotFoundError:
        raise Damaged(folder, STAMP, MISSING) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        name = version = None
    if name != FORMAT_NAME or type(version) is not int or version < 1:
        raise Damaged(folder, STAMP, "is not readable")
    if version > ARCHIVE_VERSION:
        raise UsageError(
            f"{folder} has archive format {version}, newer than the {ARCHIVE_VERSION} that this shrinkcube "
            "reads; upgrade shrinkcube"
        )


@lru_cache(maxsize=4)
def _opened(
    path: Path | RemoteVersion, identity: tuple[int, ...], process: int
) -> tuple[Zip, dict[str, str]]:
    """An archive's zip and manifest, opened once a process, since a forked one would share the file's position."""
    archive = Zip(path)
    if not {STAMP, RECORD} & set(archive.sizes):
        inner = next((name for name in archive.sizes if name.endswith(f"/{STAMP}")), None)
        cure = (
            f"unpack it, and name the folder {inner.rpartition('/')[0]}"
            if inner
            else "`shrinkcube archive` writes one"
        )
        raise UsageError(f"{path} is not a shrinkcube archive, having no {STAMP} at its top; {cure}")
    if STAMP not in archive.sizes and MANIFEST not in archive.sizes:
        raise UsageError(f"{path} was not written by `shrinkcube archive`; unpack it, and name the folder")
    check_stamp(archive)
    return archive, read_manifest(archive)


@dataclass(frozen=True)
class ZipStore(Store):
    """A folder inside an archive, read through the manifest."""

    path: Path | RemoteVersion
    # Of a local file when it was opened, so that one written later under its name is read afresh.
    identity: tuple[int, ...] = ()
    prefix: str = ""

    @property
    def cure(self) -> str:
        return CURE if isinstance(self.path, Path) else PUBLISHED_CURE

    @classmethod
    def at(cls, path: Path) -> "ZipStore":
        found = path.stat()
        return cls(path, (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns))

    def __str__(self) -> str:
        return f"{self.path}/{self.prefix}".removesuffix("/")

    @property
    def zip(self) -> Zip:
        return _opened(self.path, self.identity, os.getpid())[0]

    @property
    def manifest(self) -> dict[str, str]:
        return _opened(self.path, self.identity, os.getpid())[1]

    def child(self, key: str) -> "ZipStore":
        return ZipStore(self.path, self.identity, f"{self.prefix}{key}/")

    def sibling(self, name: str) -> "ZipStore":
        return ZipStore(self.path, self.identity, re.sub("[^/]*/?$", "", self.prefix, count=1)).child(name)

    def read(self, key: str) -> bytes:
        name, archive = self.prefix + key, self.zip
        try:
            data = archive.read(name)
        except Damaged:
            raise Damaged(self, key, ALTERED) from None
        except FileNotFoundError:
            if name in self.manifest:
                raise Damaged(self, key, MISSING) from None
            raise
        # A cube checks each chunk against its own checksums, and the manifest covers the files that list those.
        if name != MANIFEST and not _CHUNK.fullmatch(name) and digest(data) != self.manifest.get(name):
            raise Damaged(self, key, ALTERED if name in self.manifest else f"is not listed in {MANIFEST}")
        return data

    def sizes(self) -> dict[str, int]:
        start = len(self.prefix)
        return {name[start:]: size for name, size in self.zip.sizes.items() if name.startswith(self.prefix)}

    def names(self) -> list[str]:
        return sorted({key.partition("/")[0] for key in self.sizes()})


@dataclass(frozen=True)
class UnpackedStore(Store):
    """An unpacked archive at a URL, read through the manifest. A `child`, such as a cube, is read directly."""

    folder: Store
    manifest: dict[str, str] = field(compare=False, repr=False)

    cure = "get another copy"

    def __str__(self) -> str:
        return str(self.folder)

    def child(self, key: str) -> Store:
        return self.folder.child(key)

    def sibling(self, name: str) -> Store:
        return self.folder.sibling(name)

    def read(self, key: str) -> bytes:
        if key not in self.manifest:
            raise FileNotFoundError(key)
        data, is_sound = self.folder.get_listed(key, self.manifest[key])
        if data is not None and is_sound:
            return data
        if read_manifest(self.folder) != self.manifest:
            raise Changed(self)
        raise Damaged(self, key, MISSING if data is None else ALTERED)

    def sizes(self) -> dict[str, int]:
        return self.folder.sizes()

    def names(self) -> list[str]:
        return self.folder.names()
