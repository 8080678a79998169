"""The index: Zarr groups above a run's cubes, by which one call of `xarray.open_datatree` opens them all."""

from collections.abc import Iterable, Mapping
from typing import Any

from shrinkcube.cube.consolidated import INDEX, agrees, copied_members, read_index
from shrinkcube.cube.format import METADATA, group_document, plain_group
from shrinkcube.cube.runs import Run
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import WRONG_COPY, Damaged, StoredCube

Cubes = Mapping[str, StoredCube]  # by STUDY/METHOD.zarr


def _groups(cubes: Cubes) -> dict[str, Cubes]:
    """The cubes below each group of the index, by the prefix of its keys. The top group comes last."""
    prefixes = [*dict.fromkeys(path.partition("/")[0] + "/" for path in cubes), ""]
    return {
        at: {path.removeprefix(at): x for path, x in cubes.items() if path.startswith(at)} for at in prefixes
    }


def _attributes(cubes: Cubes) -> dict[str, Any]:
    return {INDEX: {path: cube.attrs["digest"] for path, cube in cubes.items()}}


def _members(cubes: Cubes) -> dict[str, Any]:
    members = {}
    for path, cube in cubes.items():
        members[path] = plain_group(cube.attrs)
        members |= {f"{path}/{inner}": document for inner, document in cube.members("").items()}
    return members


def index_files(cubes: Cubes) -> dict[str, bytes]:
    groups = _groups(cubes)
    studies = {at[:-1]: plain_group(_attributes(own)) for at, own in groups.items() if at}
    return {
        f"{at}{METADATA}": group_document(_attributes(own), _members(own) | ({} if at else studies))
        for at, own in groups.items()
    }


def write_index(run: Run, store: Store, *, again: Iterable[str] = ()) -> None:
    """Bring the index up to date, if all the run's cubes are in place. `again` names files to write in any case."""
    found = store.each(lambda key: run.location(*key).finished(), run.store_keys)
    cubes = {}
    for (study, method), cube in zip(run.store_keys, found, strict=True):
        if not cube or cube.attrs["fingerprint"] != run.fingerprint(study, method):
            return
        cubes[f"{study}/{method}.zarr"] = cube
    stale = set(again)
    for at, own in _groups(cubes).items():
        document = read_index(store, key := f"{at}{METADATA}")
        # A store may be inside a Zarr group of the user's own, which is left alone.
        if document["attributes"] != _attributes(own) if document else store.get(key) is None:
            stale.add(key)
    for key, data in index_files(cubes).items() if stale else ():
        if key in stale:
            store.write(key, data)


def index_faults(store: Store, cubes: Cubes) -> list[Damaged]:
    """The files of the index that misdescribe one of these sound cubes. In a shared store they may list others."""
    faults = []
    for at, own in _groups(cubes).items():
        if document := read_index(store, key := f"{at}{METADATA}"):
            listed = {path: cube for path, cube in own.items() if path in document["attributes"][INDEX]}
            copied = copied_members(document) or {}
            below = {x: copied[x] for x in copied if any(f"{x}/".startswith(f"{path}/") for path in listed)}
            if not agrees(below, _members(listed)):
                faults.append(Damaged(store, key, WRONG_COPY))
    return faults
