"""Consolidated metadata: a group's copy of the documents below it, which plain Zarr needs where nothing is listed.

shrinkcube itself never reads values by such a copy. It only writes it, and checks it against the real documents.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from shrinkcube.cube.format import CONSOLIDATED, METADATA
from shrinkcube.cube.store import Store

# The attribute that marks the groups above a run's cubes. It gives each cube's digest, by its path in the group.
INDEX = "shrinkcube_cubes"


def without_copy(document: Any) -> Any:
    return (
        {key: x for key, x in document.items() if key != CONSOLIDATED}
        if isinstance(document, dict)
        else document
    )


def copied_members(document: Any) -> dict[str, Any] | None:
    """The documents in a group's copy by path, or None if it has no proper copy."""
    match document:
        case {
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": dict(members)}
        }:
            return members
    return None


def agrees(copied: Mapping[str, Any], members: Mapping[str, Any], files: Collection[str] = ()) -> bool:
    """Whether a copy says what the real documents do. It may also list a user's own nodes, if they are in `files`."""
    unknown = any(path not in members and f"{path}/{METADATA}" not in files for path in copied)
    return not unknown and all(_meaning(copied.get(path)) == _meaning(x) for path, x in members.items())


def _meaning(document: Any) -> Any:
    """A document without the empty fields that one library writes and another leaves out."""
    if not isinstance(document, dict):
        return document
    kept = without_copy(document) if copied_members(document) == {} else document
    return {key: x for key, x in kept.items() if x not in (None, [], {})}


def read_index(folder: Store, key: str) -> dict[str, Any] | None:
    """The document of a group above the cubes, unless there is none or it is not ours."""
    data = folder.get(key)
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        if isinstance((document := json.loads(data or b""))["attributes"][INDEX], dict):
            return document
    return None


def drop_index(cubes: Store, study: str) -> None:
    """Delete the groups above a cube that is about to change, since their copies would misdescribe it."""
    cubes.delete([key for key in (METADATA, f"{study}/{METADATA}") if read_index(cubes, key)])
