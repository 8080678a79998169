"""The bytes of a cube: Zarr 3 documents, chunk encoding and checksums.

The documents are written here, not by the zarr library, so that they do not change with its version.
"""

import json
import re
from collections.abc import Mapping, Sequence
from hashlib import sha256
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8, blosc

FORMAT_VERSION = 2
METADATA = "zarr.json"
CONSOLIDATED = "consolidated_metadata"
CHECKSUMS = "checksums.json"
# A study's fits are stored like a cube of this method.
FITS = "fits"
# Every file that a cube can hold.
CUBE_FILE = re.compile(r"(\w+/){0,2}zarr\.json|\w+/\w+/(checksums\.json|c(\.\d+)*)", re.ASCII)

_BLOSC = {"typesize": 8, "cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


def digest(data: bytes) -> str:
    return sha256(data).hexdigest()


def to_json(document: Any) -> bytes:
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def digest_of(document: Any) -> str:
    return digest(json.dumps(document, separators=(",", ":"), sort_keys=True).encode())


def chunk_key(index: Sequence[int]) -> str:
    return ".".join(["c", *map(str, index)])


def encode(values: np.ndarray, chunk_shape: Sequence[int]) -> bytes:
    """The bytes of one chunk. A chunk at the edge of its array is padded, as Zarr requires."""
    if values.shape != tuple(chunk_shape):
        padding = [(0, full - size) for size, full in zip(values.shape, chunk_shape, strict=True)]
        values = np.pad(values, padding, constant_values=np.nan)
    if values.dtype == object:
        return bytes(CRC32C(location="end").encode(VLenUTF8().encode(values)))
    # With threads, Blosc writes its blocks in the order in which they finish.
    blosc.use_threads = False
    little = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<"))
    return bytes(CRC32C(location="end").encode(Blosc("lz4", 5, Blosc.SHUFFLE).encode(little)))


def decode(data: bytes, chunk_shape: Sequence[int], kind: str = "float64") -> np.ndarray:
    """The values of one whole chunk, whose checksum has been checked."""
    if kind == "string":
        return np.asarray(VLenUTF8().decode(data[:-4])).reshape(chunk_shape)
    return np.frombuffer(Blosc().decode(data[:-4]), np.dtype(kind).newbyteorder("<")).reshape(chunk_shape)


def to_single_precision(values: np.ndarray) -> np.ndarray:
    """Round to float32's 24 bits, which compress as well, and keep float64's range, which risks need."""
    bits = np.asarray(values, dtype=np.float64).view(np.uint64)
    return np.asarray((bits + np.uint64(1 << 28)) & ~np.uint64((1 << 29) - 1)).view(np.float64)


def plain_group(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def group_document(attributes: dict[str, Any], members: Mapping[str, Any] | None = None) -> bytes:
    """The zarr.json of a group, with a copy of the documents of these `members` below it, by their paths."""
    if members is None:
        return to_json(plain_group(attributes))
    # Zarr expects the nodes of one group side by side.
    ordered = dict(sorted(members.items(), key=lambda item: (item[0].count("/"), item[0].split("/"))))
    copy = {"kind": "inline", "must_understand": False, "metadata": ordered}
    return to_json(plain_group(attributes) | {CONSOLIDATED: copy})


def array_document(
    dims: Sequence[str], shape: Sequence[int], chunks: Sequence[int], kind: str, attributes: dict[str, Any]
) -> bytes:
    """The zarr.json of an array. `kind` is float64, int64 or string."""
    numeric = [_BYTES, {"name": "blosc", "configuration": _BLOSC}]
    codecs = [{"name": "vlen-utf8", "configuration": {}}] if kind == "string" else numeric
    return to_json(
        {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(shape),
            "data_type": kind,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": {"float64": "NaN", "int64": 0, "string": ""}[kind],
            "codecs": [*codecs, {"name": "crc32c"}],
            "dimension_names": list(dims),
            "attributes": attributes,
        }
    )
