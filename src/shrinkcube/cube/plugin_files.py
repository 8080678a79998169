"""Plug-ins, with the files that they carry, as a cube's attributes and a run's provenance hold them."""

import base64
import json
from collections.abc import Sequence
from typing import Any

from shrinkcube.cube.archived import READS
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import StoredCube
from shrinkcube.modelling.plugins import Plugin

FOLDER = "provenance/plugins"
PLUGINS_HINT = "Read its source, and add --allow-plugins if you trust it: it can do whatever you can"


def plugin_attributes(plugins: Sequence[Plugin]) -> dict[str, Any]:
    files = {name: base64.b64encode(x).decode() for plugin in plugins for name, x in plugin.carried.items()}
    records = {plugin.name: plugin.record() for plugin in plugins}
    return {key: x for key, x in (("plugin_reads", records), ("plugin_files", files)) if x}


def plugins_of_cube(cube: StoredCube) -> tuple[Plugin, ...]:
    records, files = (cube.attrs.get(key, {}) for key in ("plugin_reads", "plugin_files"))
    return tuple(
        Plugin.restored(name, source, records.get(name, {}), lambda file: base64.b64decode(files[file]))
        for name, source in cube.attrs["plugins"].items()
    )


def provenance_files(plugins: Sequence[Plugin]) -> dict[str, bytes]:
    files = {f"{FOLDER}/{name}": x for plugin in plugins for name, x in plugin.carried.items()}
    files |= {f"{FOLDER}/{plugin.name}": plugin.source.encode() for plugin in plugins}
    records = json.dumps({plugin.name: plugin.record() for plugin in plugins}, indent=1) + "\n"
    return files | ({READS: records.encode()} if plugins else {})


def plugins_of_run(files: Store, config: dict[str, Any]) -> tuple[Plugin, ...]:
    records = found if isinstance(found := read_json(files, READS), dict) else {}
    return tuple(
        Plugin.restored(
            name,
            (files.get(f"{FOLDER}/{name}") or b"").decode(errors="replace"),
            records.get(name, {}),
            lambda file: files.read(f"{FOLDER}/{file}"),
        )
        for name in (str(path).rpartition("/")[2] for path in config.get("plugins", ()))
    )
