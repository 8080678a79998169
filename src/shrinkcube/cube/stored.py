"""A finished cube, read through its checksums: no byte is returned unchecked."""

import json
import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.cube.folder import Folder
from shrinkcube.cube.format import (
    CHECKSUMS,
    CUBE_FILE,
    FORMAT_VERSION,
    METADATA,
    chunk_key,
    decode,
    digest,
    digest_of,
)
from shrinkcube.errors import RunError, UsageError

# Left by file managers; they harm nothing.
LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


class Damaged(RunError):
    """A file of a cube is missing, or is not the one that was written."""

    def __init__(self, cube: object, key: str = "", fault: str = "") -> None:
        cure = "`shrinkcube verify --repair` recomputes it"
        super().__init__(f"{cube}/{key} {fault}; {cure}" if key else str(cube))
        self.key, self.fault = key, fault


class NoCube(UsageError):
    """There is no finished cube here."""


class StoredCube:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        root = folder.get(METADATA)
        if root is None:
            raise NoCube(f"{folder} is not a finished cube; `shrinkcube run` makes or finishes one")
        self._root = root
        try:
            document = json.loads(root)
            self.attrs: dict[str, Any] = dict(document["attributes"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise Damaged(folder, METADATA, "is not readable") from None
        version = self.attrs.get("format_version")
        if "contents" not in self.attrs and version is None:
            raise NoCube(f"{folder} is not a shrinkcube cube, such as results/cubes/STUDY/exact.zarr")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise UsageError(
                f"{folder} has cube format {version}, and this shrinkcube reads up to {FORMAT_VERSION}; upgrade it"
            )
        sealed = {key: value for key, value in self.attrs.items() if key != "digest"}
        whole = {"zarr_format": 3, "node_type": "group", "attributes": self.attrs}
        if self.attrs.get("digest") != digest_of(sealed) or document != whole:
            raise Damaged(folder, METADATA, "does not match its checksum")
        self.contents: dict[str, str] = self.attrs["contents"]
        if not isinstance(self.contents, dict) or not all(map(CUBE_FILE.fullmatch, self.contents)):
            raise Damaged(folder, METADATA, "lists files that no cube holds")
        self._checksums: dict[str, dict[str, list[Any]]] = {}
        self._documents: dict[str, dict[str, Any]] = {}

    @property
    def estimators(self) -> list[str]:
        return [key.split("/")[0] for key in self.contents if key.count("/") == 1]

    @property
    def arrays(self) -> list[str]:
        """Paths such as shrunken/rel_mse, coordinates included."""
        return [key.rpartition("/")[0] for key in self.contents if key.count("/") == 2]

    def checksums(self, array: str) -> dict[str, list[Any]]:
        """[SHA-256, size] of each file of an array, by name."""
        if array not in self._checksums:
            key = f"{array}/{CHECKSUMS}"
            listed = json.loads(self.read(key))
            if not all(CUBE_FILE.fullmatch(f"{array}/{name}") for name in listed):
                raise Damaged(self.folder, key, "lists files that no cube holds")
            self._checksums[array] = listed
        return self._checksums[array]

    def expected(self, key: str) -> str | None:
        """The checksum of a file, or None if the cube has no such file."""
        if key in self.contents:
            return self.contents[key]
        array, _, name = key.rpartition("/")
        listed = self.checksums(array) if f"{array}/{CHECKSUMS}" in self.contents else {}
        return listed[name][0] if name in listed else None

    def read(self, key: str) -> bytes:
        if key == METADATA:
            return self._root
        data = self.folder.get(key)
        if data is None:
            raise Damaged(self.folder, key, "is missing")
        if digest(data) != self.expected(key):
            raise Damaged(self.folder, key, "does not match its checksum")
        return data

    def document(self, path: str) -> dict[str, Any]:
        """The Zarr metadata of a group or an array."""
        if path not in self._documents:
            self._documents[path] = json.loads(self.read(f"{path}/{METADATA}"))
        return self._documents[path]

    def chunk_shape(self, array: str) -> tuple[int, ...]:
        return tuple(self.document(array)["chunk_grid"]["configuration"]["chunk_shape"])

    def take(self, array: str, indices: Sequence[Sequence[int]]) -> np.ndarray:
        """The values of a measure at the product of one list of indices for each dimension."""
        chunks = self.chunk_shape(array)
        wanted = [np.asarray(each, dtype=np.intp) for each in indices]
        values = np.empty([len(each) for each in wanted])
        owners = [each // size for each, size in zip(wanted, chunks, strict=True)]
        for index in product(*map(np.unique, owners)):
            chunk = decode(self.read(f"{array}/{chunk_key(index)}"), chunks)
            places = [np.flatnonzero(owner == i) for owner, i in zip(owners, index, strict=True)]
            inside = [each[at] % size for each, at, size in zip(wanted, places, chunks, strict=True)]
            values[_selector(places)] = chunk[_selector(inside)]
        return values

    def faults(self, *, thorough: bool = True) -> list[Damaged]:
        """Every missing or altered file. Unless `thorough`, chunks are judged by their sizes alone."""
        present = self.folder.sizes()
        found = []

        def sound(key: str) -> bool:
            try:
                self.read(key)
            except Damaged as fault:
                found.append(fault)
                return False
            return True

        for key in self.contents:
            if sound(key) and key.endswith(CHECKSUMS):
                array = key.rpartition("/")[0]
                for name, (_, size) in self.checksums(array).items():
                    if thorough or present.get(f"{array}/{name}") != size:
                        sound(f"{array}/{name}")
        return found

    def cells(self) -> int:
        """The cells of each estimator's efficiency, summed."""
        return sum(math.prod(self.document(f"{name}/efficiency")["shape"]) for name in self.estimators)


def _selector(indices: list[np.ndarray]) -> tuple[Any, ...]:
    """Slices where the indices are runs, which copy far faster than an open mesh."""
    if all((np.diff(each) == 1).all() for each in indices):
        return tuple(slice(each[0], each[-1] + 1) for each in indices)
    return np.ix_(*indices)
