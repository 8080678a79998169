"""What differs between a stored cube and a later config, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from shrinkcube.cube.stored import StoredCube
from shrinkcube.levels import level_list

AFRESH = "it was asked for afresh"
UNSEEN = "no longer gave the stored values, so an environment variable, a package or a file has changed"
_LISTED = 5


def config_changes(cube: StoredCube, config: Mapping[str, Any]) -> Iterator[str]:
    """Each setting of a resolved config that is not the cube's."""
    before, asked = cube.asked, config["studies"][cube.attrs["study"]]
    if "seed" in cube.attrs:
        for key in ("seed", "replicates", "fit_seconds"):
            old, new = (
                {**whole, **own}.get(key) for whole, own in ((cube.attrs["config"], before), (config, asked))
            )
            if old != new and not (key == "replicates" and "precision" in asked):
                yield f"{key} was {old}, and is {new}".replace("None", "not set")
    if "estimators" in before:
        old, new = (own.get("baseline", "the study's own") for own in (before, asked))
        yield from [f"the baseline was {old}, and is {new}"] if old != new else ()
        yield from ["the summaries have changed"] if before.get("summaries") != asked.get("summaries") else ()
    yield from ["the rows have changed"] if before.get("rows") != asked.get("rows") else ()
    lists: dict[str, Any] = {
        key: (before[key], asked[key]) for key in ("estimators", "losses") if key in before and key in asked
    }
    lists |= {
        f"levels of {dim}": (x, asked["grid"][dim])
        for dim, x in before["grid"].items()
        if dim in asked["grid"]
    }
    for what, (old, new) in lists.items():
        if old != new:
            yield f"the {what} were {_listed(old)}, and are {_listed(new)}"


def plugin_changes(cube: StoredCube, sources: Mapping[str, str], records: Mapping[str, Any]) -> Iterator[str]:
    """Each plug-in of the cube that has another text now, and each file or package that it reads which has changed."""
    for name, source in cube.attrs.get("plugins", {}).items():
        if sources.get(name) != source:
            yield f"the plug-in {name} has changed"
        if name in records and name in (earlier := cube.attrs.get("plugin_reads", {})):
            yield from input_changes(*(_inputs(record) for record in (earlier[name], records[name])))


def input_changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    """Each of the `files` and `packages` that both have, and that has changed."""
    for name, old in before.get("files", {}).items():
        if now["files"].get(name, old) != old:
            yield f"the file {name} has changed"
    for name, old in before.get("packages", {}).items():
        if now["packages"].get(name, old) != old:
            yield f"{name} was version {old}, and is {now['packages'][name]}"


def _inputs(record: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "files": {file["name"]: file["meaning"] for file in record["files"]},
        "packages": record["packages"],
    }


def _listed(levels: list[Any]) -> str:
    return level_list(levels, _LISTED) if levels else "none"
