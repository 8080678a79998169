"""A finished cube, read through its checksums: no byte is returned unchecked."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.cube import validity
from shrinkcube.cube.consolidated import agrees, copied_members, without_copy
from shrinkcube.cube.fetching import Changed
from shrinkcube.cube.format import (
    CHECKSUMS,
    CONSOLIDATED,
    FITS,
    FORMAT_VERSION,
    METADATA,
    chunk_key,
    decode,
    digest,
    digest_of,
    group_document,
    plain_group,
)
from shrinkcube.cube.kinds import kinds_by_name
from shrinkcube.cube.store import Store
from shrinkcube.errors import RunError, UsageError
from shrinkcube.modelling.variant import Variant

# Left by file managers; they harm nothing.
FILE_MANAGER_FILES = (".DS_Store", "Thumbs.db", "desktop.ini")
MISSING, ALTERED = "is missing", "does not match its checksum"
# The most nodes of a user's own in a cube that are looked for one by one.
_MOST_ADDED = 100
WRONG_COPY = "has consolidated metadata that does not match the arrays"


class Damaged(RunError):
    """A file of a cube or an archive is missing, or is not the one that was written."""

    def __init__(self, cube: object, key: str = "", fault: str = "") -> None:
        cure = getattr(cube, "cure", "`shrinkcube verify --repair` recomputes it")
        super().__init__(f"{cube}/{key} {fault}; {cure}" if key else str(cube))
        self.key, self.fault = key, fault


class NoCube(UsageError):
    """There is no finished cube here."""


class StoredCube:
    def __init__(self, folder: Store) -> None:
        self.folder = folder
        root = folder.get(METADATA, expected=True)
        if root is None:
            raise NoCube(f"{folder} is not a finished cube; `shrinkcube run` makes or finishes one")
        try:
            document = json.loads(root)
            self.attrs: dict[str, Any] = dict(document["attributes"])
            actual = digest_of({key: value for key, value in self.attrs.items() if key != "digest"})
        except (ValueError, KeyError, TypeError, RecursionError):
            raise Damaged(folder, METADATA, "is not readable") from None
        version = self.attrs.get("format_version")
        if "contents" not in self.attrs and version is None:
            raise NoCube(f"{folder} is not a shrinkcube cube, such as results/cubes/STUDY/exact.zarr")
        if isinstance(version, int) and version > FORMAT_VERSION:
            hint = f". If no newer one wrote it, {METADATA} is damaged: delete it, then `verify --repair`"
            raise UsageError(
                f"{folder} has cube format {version}, and this shrinkcube reads up to {FORMAT_VERSION}; "
                f"upgrade it{'' if self.attrs.get('digest') == actual else hint}"
            )
        if self.attrs.get("digest") != actual or without_copy(document) != plain_group(self.attrs):
            raise Damaged(folder, METADATA, ALTERED)
        with self._invalid_as_damaged(METADATA):
            validity.check_root(self.attrs)
        self._root_digest = digest(root)
        self.contents: dict[str, str] = self.attrs["contents"]
        # The cube's own part of its resolved config.
        self.asked: dict[str, Any] = self.attrs["config"]["studies"][self.attrs["study"]]
        self._checksums: dict[str, dict[str, list[Any]]] = {}
        self._documents: dict[str, dict[str, Any]] = {}

    @property
    def address(self) -> tuple[Store, str]:
        """What `cached_cube` needs to find this very cube, in any process."""
        return self.folder, self.attrs["digest"]

    def __reduce__(self) -> tuple[Any, ...]:
        """A cube pickles as its address, and not with the checksums that it has read."""
        return cached_cube, self.address

    @contextmanager
    def _invalid_as_damaged(self, key: str) -> Iterator[None]:
        try:
            yield
        except (json.JSONDecodeError, UnicodeError, RecursionError):
            raise Damaged(self.folder, key, "is not readable") from None
        except UsageError:
            raise
        except ValueError as error:
            raise Damaged(self.folder, key, str(error)) from None

    @property
    def estimators(self) -> list[str]:
        return [key.split("/")[0] for key in self.contents if key.count("/") == 1]

    @property
    def arrays(self) -> list[str]:
        """The paths of the cube's arrays, such as shrunken/rel_mse, coordinates included."""
        return [key.rpartition("/")[0] for key in self.contents if key.count("/") == 2]

    def measures(self, estimator: str) -> list[str]:
        """The estimator's arrays that are not coordinates, by name."""
        names = [path.split("/")[1] for path in self.arrays if path.startswith(f"{estimator}/")]
        return [name for name in names if name not in self.asked["grid"]]

    def attributes(self, estimator: str) -> dict[str, Any]:
        """The attributes of an estimator's group, with `kinds` even if the cube records none."""
        return {"kinds": kinds_by_name(self.measures(estimator)), **self.document(estimator)["attributes"]}

    def levels(self, array: str) -> dict[str, list[Any]]:
        """The levels along each dimension of an array, as the cube's config has them."""
        return {dim: self.asked["grid"][dim] for dim in self.document(array)["dimension_names"]}

    def checksums(self, array: str) -> dict[str, list[Any]]:
        """[SHA-256, size] of each file of an array, by name."""
        if array not in self._checksums:
            key = f"{array}/{CHECKSUMS}"
            with self._invalid_as_damaged(key):
                listed = json.loads(self.read(key))
                validity.check_listing(listed)
            self._checksums[array] = listed
        return self._checksums[array]

    def expected(self, key: str) -> str | None:
        """The checksum of a file, or None if the cube has no such file."""
        if key in self.contents:
            return self.contents[key]
        array, _, name = key.rpartition("/")
        listed = self.checksums(array) if f"{array}/{CHECKSUMS}" in self.contents else {}
        return listed[name][0] if name in listed else None

    def files(self) -> dict[str, str]:
        """The checksum of every file, by key."""
        found = {METADATA: digest(self.read(METADATA)), **self.contents}
        for array in self.arrays:
            found |= {f"{array}/{name}": sha for name, (sha, _) in self.checksums(array).items()}
        return found

    def members(self, group: str) -> dict[str, dict[str, Any]]:
        """The documents below an estimator's group, or below the root for "", by their paths from there."""
        prefix = f"{group}/" if group else ""
        paths = [path for path in (*self.estimators, *self.arrays) if path.startswith(prefix)]
        return dict(
            zip((x[len(prefix) :] for x in paths), self.folder.each(self.document, paths), strict=True)
        )

    def _as_written(self, group: str, attributes: dict[str, Any]) -> bytes:
        return group_document(attributes, self.members(group) if self.attrs["format_version"] > 1 else None)

    def _read_verified(self, key: str) -> bytes:
        data, is_sound = self.folder.get_listed(key, self.expected(key))
        if data is not None and not is_sound and key.count("/") == 1:
            # Zarr rewrites a group's document when a user consolidates it.
            with suppress(ValueError, LookupError, TypeError, RecursionError):
                document = without_copy(json.loads(data))
                if document == plain_group(document["attributes"]):
                    data = self._as_written(key.partition("/")[0], document["attributes"])
                    is_sound = digest(data) == self.expected(key)
        if data is None or not is_sound:
            self._check_not_replaced()
            raise Damaged(self.folder, key, MISSING if data is None else ALTERED)
        return data

    def _check_not_replaced(self) -> None:
        """A faulty file is no damage if another cube has taken this one's place."""
        if (
            self.folder.is_remote
            and digest(self.folder.get(METADATA, expected=True) or b"") != self._root_digest
        ):
            raise Changed(self.folder)

    def read(self, key: str) -> bytes:
        """A file as it was written, whatever consolidated metadata a user has put in it since."""
        if key == METADATA:
            return self._as_written("", self.attrs)
        data = self._read_verified(key)
        path, _, name = key.rpartition("/")
        with self._invalid_as_damaged(key):
            if name == METADATA:
                self._documents[path] = self._checked_document(path, data)
            elif name != CHECKSUMS:
                validity.check_chunk(data, self.document(path))
                if path.partition("/")[2] in self.asked["grid"]:
                    self._check_coordinate(path, data)
        return data

    def _checked_document(self, path: str, data: bytes) -> dict[str, Any]:
        document: dict[str, Any] = json.loads(data)
        group, _, name = path.partition("/")
        if not name:
            document = without_copy(document)
            validity.check_group(document, group, self.attrs)
            return document
        grid = self.asked["grid"]
        validity.check_array(document, name, grid, set(self.checksums(path)), self.attrs)
        if any(
            f"{group}/{dim}/{CHECKSUMS}" not in self.contents
            for dim in document["dimension_names"]
            if dim in grid
        ):
            raise ValueError("has a dimension without a coordinate")
        return document

    def _check_coordinate(self, path: str, data: bytes) -> None:
        try:
            levels = decode(data, [-1], self.document(path)["data_type"])
        except (RuntimeError, ValueError):
            raise ValueError("is not readable") from None
        if levels.tolist() != self.asked["grid"][path.partition("/")[2]]:
            raise ValueError("has other levels than the cube's config")

    def document(self, path: str) -> dict[str, Any]:
        """The Zarr metadata of a group or an array."""
        if path not in self._documents:
            self.read(f"{path}/{METADATA}")
        return self._documents[path]

    def chunk(self, array: str, index: Sequence[int]) -> np.ndarray:
        """One whole chunk of a measure, with its padding."""
        key = f"{array}/{chunk_key(index)}"
        data = self.read(key)
        try:
            return decode(data, self.chunk_shape(array), self.document(array)["data_type"])
        except (RuntimeError, ValueError):
            raise Damaged(self.folder, key, "is not readable") from None

    def chunk_shape(self, array: str) -> tuple[int, ...]:
        return tuple(self.document(array)["chunk_grid"]["configuration"]["chunk_shape"])

    def take(self, array: str, indices: Sequence[Sequence[int]]) -> np.ndarray:
        """The values of a measure at the product of one list of indices for each dimension."""
        chunks = self.chunk_shape(array)
        wanted = [np.asarray(along, dtype=np.intp) for along in indices]
        values = np.empty([len(along) for along in wanted])
        owners = [along // size for along, size in zip(wanted, chunks, strict=True)]
        for index in product(*map(np.unique, owners)):
            chunk = self.chunk(array, index)
            places = [np.flatnonzero(owner == i) for owner, i in zip(owners, index, strict=True)]
            inside = [along[at] % size for along, at, size in zip(wanted, places, chunks, strict=True)]
            values[_selector(places)] = chunk[_selector(inside)]
        return values

    def faults(self, *, thorough: bool = True) -> list[Damaged]:
        """Every missing or altered file. Unless `thorough`, chunks are judged by their sizes, if listed."""
        present = self.folder.sizes()
        self._checksums, self._documents = {}, {}
        chunks: dict[str, Callable[[str], bytes]] = {}

        def caught(read: Callable[[str], object], key: str) -> list[Damaged]:
            try:
                read(key)
            except Damaged as fault:
                return [fault.with_traceback(None)]  # its frames hold the file's bytes
            return []

        def listed_faults(key: str) -> list[Damaged]:
            path, _, last = key.rpartition("/")
            if last == METADATA:
                return caught(self.read, key)
            if found := caught(self.checksums, path):
                return found
            found = caught(self.document, path) if thorough else []
            # Without its array's document, a chunk can still be held to its checksum.
            read = self._read_verified if found else self.read
            for name, (_, size) in self.checksums(path).items():
                file = f"{path}/{name}"
                if thorough and name == METADATA:
                    continue
                if self.folder.lists and file not in present:
                    found.append(Damaged(self.folder, file, MISSING))
                elif present.get(file, size) != size:
                    sizes = f"{present[file]:,} bytes in place of {size:,}"
                    found.append(Damaged(self.folder, file, f"{ALTERED} ({sizes})"))
                elif thorough:
                    chunks[file] = read
            return found

        # In the order of a zip, where neighbours come in one request.
        found = self.folder.each(listed_faults, sorted(self.contents))
        found += self.folder.each(lambda key: caught(chunks[key], key), sorted(chunks))
        if thorough and not any(fault.key.endswith(".json") for faults in found for fault in faults):
            found += self.folder.each(lambda group: self._copy_faults(group, present), ["", *self.estimators])
        if any(found):
            self._check_not_replaced()
        return [fault for faults in found for fault in faults]

    def _copy_faults(self, group: str, files: Collection[str]) -> list[Damaged]:
        """A fault if the group's consolidated metadata, which plain Zarr would go by, is wrong or lost."""
        key, copied = f"{group}/{METADATA}".lstrip("/"), None
        data = self.folder.get(key, expected=True)
        with suppress(ValueError, AttributeError, RecursionError):
            document = json.loads(data or b"")
            if document.get(CONSOLIDATED) is None and self.attrs["format_version"] == 1:
                return []
            copied = copied_members(document)
        inside = {file.removeprefix(f"{group}/") for file in files if file.endswith(METADATA)}
        if not self.folder.lists:
            added = [f"{path}/{METADATA}" for path in sorted(set(copied or ()) - set(self.members(group)))]
            inside = {x for x in added[:_MOST_ADDED] if self.folder.get(f"{group}/{x}".lstrip("/"))}
        is_right = copied is not None and agrees(copied, self.members(group), inside)
        return [] if is_right else [Damaged(self.folder, key, WRONG_COPY)]

    def cells(self) -> int:
        """The cells of each estimator's efficiency, summed; or the samples of each fit."""
        if self.attrs["method"] == FITS:
            return sum(self.document(name)["attributes"]["samples"] for name in self.estimators)
        grids = (self.levels(f"{name}/efficiency") for name in self.estimators)
        return sum(Variant.of(self.asked).count({dim: tuple(x) for dim, x in grid.items()}) for grid in grids)


def _selector(indices: list[np.ndarray]) -> tuple[Any, ...]:
    """A NumPy index for the product of these indices: slices where they are runs, which copy far faster."""
    if all((np.diff(along) == 1).all() for along in indices):
        return tuple(slice(along[0], along[-1] + 1) for along in indices)
    return np.ix_(*indices)


@lru_cache(maxsize=4)
def cached_cube(folder: Store, root_digest: str) -> StoredCube:
    """The cube at an `address`, whose checksums are read once a process."""
    cube = StoredCube(folder)
    if cube.attrs["digest"] != root_digest:
        raise Damaged(folder, "zarr.json", "was replaced during the run")
    return cube
