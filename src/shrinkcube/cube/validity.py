"""Checks on a cube's structure and size. Its checksums prove neither, since its maker wrote those too.

Each check raises ValueError, with words that follow the file's name.
"""

import json
import math
import re
import struct
from itertools import product
from typing import Any

from numcodecs import CRC32C

from shrinkcube.cube.format import CHECKSUMS, FITS, METADATA, array_document, chunk_key, plain_group
from shrinkcube.modelling.study import REPLICATE
from shrinkcube.modelling.variant import Variant

MAX_CHUNK_CELLS = 2**22
MAX_CELLS = 100_000_000_000
MAX_LEVELS = 100_000
MAX_DIMENSIONS = 32
MAX_FILE_BYTES = 256_000_000
METHODS = ("exact", "simulated")

NAME = re.compile(r"\w{1,200}", re.ASCII)
_LISTED = re.compile(rf"{NAME.pattern}/(zarr\.json|{NAME.pattern}/checksums\.json)", re.ASCII)
_SHA256 = re.compile("[0-9a-f]{64}")
_ROOT = {"title": str | None, "citation": str | None, "fingerprint": str, "plugins": dict, "versions": dict}
_GROUP = {"description": str, "baseline": str, "oracle_levels": dict, "guess_axes": list}
_FIT = {
    "dims": list,
    "outputs": list,
    "layouts": list,
    "vectorised": bool,
    "recipe": str,
    "samples": int,
    "messages": list,
}
_LAYOUT = re.compile(r'\{("\w+": \["(bool|u?int(8|16|32|64)|float(16|32|64))"(, [1-9]\d{0,3})?\](, )?)*\}')
_KINDS = {"string": str, "int64": int, "float64": float}


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _require_types(attributes: dict[str, Any], types: dict[str, Any]) -> None:
    for key, kind in types.items():
        _require(key in attributes and isinstance(attributes[key], kind), f"lacks a proper attribute {key}")


def is_name(value: object) -> bool:
    return isinstance(value, str) and bool(NAME.fullmatch(value))


def _are_names(values: object) -> bool:
    return isinstance(values, list) and all(map(is_name, values)) and len(set(values)) == len(values)


def _are_rows(rows: object) -> bool:
    def is_row(row: Any, first: Any) -> bool:
        return (
            isinstance(row, dict)
            and list(row) == list(first)
            and {*map(type, row.values())} <= {str, int, float}
        )

    return isinstance(rows, list) and bool(rows) and all(is_row(row, rows[0]) for row in rows)


def check_config(config: Any) -> None:
    """Check the shape of a resolved config. Its names become paths, so they must be plain."""
    studies = config.get("studies") if isinstance(config, dict) else None
    _require(isinstance(studies, dict) and _are_names(list(studies)) and studies, "names no proper study")
    for name, asked in config["studies"].items():
        fault = f"has a malformed entry for {name}"
        _require(isinstance(asked, dict) and isinstance(asked.get("grid"), dict), fault)
        _require(all(_are_names(asked.get(key)) for key in ("methods", "estimators", "losses")), fault)
        _require(asked["estimators"] and asked["methods"] and set(asked["methods"]) <= set(METHODS), fault)
        if "simulated" in asked["methods"]:
            _require(type(asked.get("replicates")) is type(config.get("seed")) is int, fault)
            _require(asked["replicates"] > 1 and config["seed"] >= 0, fault)
        _require(is_name(asked.get("baseline", "any")) and _are_names(asked.get("summaries", [])), fault)
        _require(_are_rows(asked.get("rows", [{}])), fault)
        for factor, levels in asked["grid"].items():
            _require(is_name(factor) and isinstance(levels, list) and 0 < len(levels) <= MAX_LEVELS, fault)
            _require(set(map(type, levels)) in ({str}, {int}, {float}), fault)
            _require(len(set(levels)) == len(levels), fault)


def check_root(attrs: dict[str, Any]) -> None:
    _require(attrs.get("format_version") in (1, 2), "has no proper format_version")
    if is_fits := attrs.get("method") == FITS:
        attrs = _as_cube(attrs)
    _require_types(attrs, {**_ROOT, "contents": dict})
    _require(
        all(isinstance(attrs.get(key, {}), dict) for key in ("plugin_reads", "plugin_files")),
        "has malformed attributes",
    )
    _require(all(map(_LISTED.fullmatch, attrs["contents"])), "lists files that no cube holds")
    texts = [*attrs["plugins"].values(), *attrs["versions"].values(), *attrs["contents"].values()]
    _require(all(isinstance(text, str) for text in texts), "has malformed attributes")
    check_config(attrs.get("config"))
    studies = attrs["config"]["studies"]
    _require([attrs.get("study")] == list(studies), "has the config of another study")
    asked = studies[attrs["study"]]
    _require([attrs.get("method")] == asked["methods"], "has the config of another method")
    draws = attrs["config"].get("seed"), asked.get("replicates")
    _require((attrs.get("seed"), attrs.get("replicates")) == draws, "contradicts its own config")
    if is_fits:
        groups = {key.partition("/")[0] for key in attrs["contents"]}
        needed = {f"{name}/{key}" for name in groups for key in (METADATA, f"{name}_inputs/{CHECKSUMS}")}
        return _require(needed <= set(attrs["contents"]), "lists a fit without its arrays")
    needed = {
        f"{name}/{key}" for name in asked["estimators"] for key in (METADATA, f"efficiency/{CHECKSUMS}")
    }
    groups = {key.partition("/")[0] for key in attrs["contents"]}
    _require(
        needed <= set(attrs["contents"]) and groups == set(asked["estimators"]), "lists other estimators"
    )


def _as_cube(attrs: dict[str, Any]) -> dict[str, Any]:
    """The root attributes of a store of fits, with what only a cube has filled in."""
    lacking = {"methods": ["simulated"], "estimators": ["any"], "losses": []}
    try:
        config = attrs["config"] | {
            "studies": {k: x | lacking for k, x in attrs["config"]["studies"].items()}
        }
    except (KeyError, TypeError, AttributeError):
        raise ValueError("has a malformed config") from None
    return attrs | {"method": "simulated", "plugins": {}, "config": config}


def check_listing(listed: Any) -> None:
    _require(isinstance(listed, dict) and METADATA in listed, "is not a list of checksums")
    for name, entry in listed.items():
        _require(name == METADATA or re.fullmatch(r"c(\.[0-9]+)*", name), "lists files that no cube holds")
        proper = isinstance(entry, list) and list(map(type, entry)) == [str, int]
        _require(proper and _SHA256.fullmatch(entry[0]), "is not a list of checksums")
        _require(0 <= entry[1] <= MAX_FILE_BYTES, f"lists a file past the limit of {MAX_FILE_BYTES:,} bytes")


def check_group(document: Any, name: str, root: dict[str, Any]) -> None:
    attributes: Any = document.get("attributes") if isinstance(document, dict) else None
    _require(
        isinstance(attributes, dict) and document == plain_group(attributes), "is not a group of the format"
    )
    if root["method"] == FITS:
        _require_types(attributes, _FIT)
        grid = root["config"]["studies"][root["study"]]["grid"]
        named = _are_names(attributes["outputs"]) and _are_names(attributes["dims"])
        named = named and all(_LAYOUT.fullmatch(json.dumps(layout)) for layout in attributes["layouts"])
        return _require(named and set(attributes["dims"]) <= set(grid), "has malformed attributes")
    _require_types(attributes, {**_GROUP, "oracle": object, "plugin": object})
    own = [attributes.get(key) for key in ("study", "method", "estimator")]
    _require(own == [root["study"], root["method"], name], "belongs to another estimator")
    _require(_are_names(attributes["guess_axes"]), "lacks a proper attribute guess_axes")
    _require(_are_rows(attributes.get("rows", [{}])), "lacks a proper attribute rows")


def check_array(
    document: Any, name: str, grid: dict[str, list[Any]], files: set[str], root: dict[str, Any]
) -> None:
    """Check an array's zarr.json. Only the format's codecs pass: Zarr would load any other, and some run code."""
    try:
        dims, attributes = document["dimension_names"], dict(document["attributes"])
        shape, chunks = document["shape"], document["chunk_grid"]["configuration"]["chunk_shape"]
        kind = document["data_type"]
        proper = _are_names(dims) and len(dims) == len(shape) == len(chunks) <= MAX_DIMENSIONS
        proper = proper and all(type(size) is int and size > 0 for size in [*shape, *chunks])
        proper = proper and document == json.loads(array_document(dims, shape, chunks, kind, attributes))
    except (KeyError, TypeError, ValueError):
        proper = False
    _require(proper, "is not an array of the format")
    _require(math.prod(shape) <= MAX_CELLS, f"is past the limit of {MAX_CELLS:,} cells")
    _require(math.prod(chunks) <= MAX_CHUNK_CELLS, f"is past the limit of {MAX_CHUNK_CELLS:,} cells a chunk")
    sizes, kinds = {dim: len(levels) for dim, levels in grid.items()}, ["float64"]
    if root["method"] == FITS:
        sizes |= {REPLICATE: root["replicates"], f"{name}_index": shape[-1:] and chunks[-1]}
        kinds.append("string")
    _require(shape == [sizes.get(dim) for dim in dims], "has another shape than the cube's grid")
    if name in grid:
        whole = dims == [name] and chunks == shape and _KINDS[kind] is type(grid[name][0])
        _require(whole, "is not a coordinate of the format")
    else:
        _require(kind in kinds, "is not a measure of the format")
        if root["method"] != FITS:
            _require_types({"warnings": [], **attributes}, {"nan_reasons": list, "warnings": list})
    counts = [-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True)]
    along: dict[str, Any] = {dim: range(count) for dim, count in zip(dims, counts, strict=True)}
    parts = [along]
    if root["method"] == FITS and name not in grid:
        # A chunk of fits is one cell, and only the cells of the config's rows have any.
        rows = Variant.of(root["config"]["studies"][root["study"]]).rows_in(
            {x: tuple(grid[x]) for x in dims if x in grid}
        )
        parts = [along | {dim: [grid[dim].index(level)] for dim, level in row.items()} for row in rows]
    listed = sum(math.prod(map(len, part.values())) for part in parts) == len(files) - 1
    listed = listed and all(chunk_key(index) in files for part in parts for index in product(*part.values()))
    _require(listed, "has other chunks than its checksums list")


def check_chunk(data: bytes, document: dict[str, Any]) -> None:
    """Check a chunk's CRC, and that its header asks a decoder for just the size that the array declares."""
    cells = math.prod(document["chunk_grid"]["configuration"]["chunk_shape"])
    if document["data_type"] == "string":
        proper = data[:4] == struct.pack("<I", cells)
    else:
        proper = len(data) >= 20 and struct.unpack_from("<4xI4xI", data) == (8 * cells, len(data) - 4)
    _require(proper, "does not unpack to the size of its array's chunks")
    try:
        CRC32C(location="end").decode(data)
    except RuntimeError:
        raise ValueError("does not match its checksum") from None
