"""A slice of a cube as a tidy table: a row for each estimator and cell, a column for each factor and measure."""

import json
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from shrinkcube.cube.blocks import LevelBlock, chunk_blocks, values_at
from shrinkcube.cube.slicing import Slice
from shrinkcube.errors import UsageError
from shrinkcube.render.tables import escape_csv

MAX_ROWS = 10_000_000_000
SPREADSHEET_ROWS = 1_048_575
_BLOCK_ROWS = 2**20


def count_rows(chosen: Slice) -> int:
    rows = sum(
        math.prod(map(len, chosen.cells(name).values())) for name, own in chosen.by_estimator.items() if own
    )
    if rows > MAX_ROWS:
        raise UsageError(f"{rows:,} rows is past the limit of {MAX_ROWS:,}; choose levels, as in r=4")
    return rows


def _blocks(chosen: Slice, estimator: str) -> Iterator[LevelBlock]:
    """The slice in blocks. A large one comes chunk by chunk, since sorted order would read each chunk many times."""
    cells = chosen.cells(estimator)
    if math.prod(map(len, cells.values())) <= _BLOCK_ROWS:
        return iter([cells])
    paths = [f"{estimator}/{name}" for name in chosen.by_estimator[estimator]]
    return chunk_blocks(chosen.cube, max(paths, key=lambda path: len(chosen.cube.levels(path))), cells)


def _schema(chosen: Slice) -> pa.Schema:
    kinds = {str: pa.string(), int: pa.int64(), float: pa.float64()}
    used = {dim for name in chosen.by_estimator for dim in chosen.cells(name)}
    own = [(dim, kinds[type(levels[0])]) for dim, levels in chosen.levels.items() if dim in used]
    own += [(name, pa.float64()) for name in chosen.variables]
    # A plug-in may have given one of these names to a factor.
    labels = [
        (f"cube.{name}" if name in dict(own) else name, pa.string())
        for name in ("study", "method", "estimator")
    ]
    kept = ("study", "method", "seed", "replicates", "citation", "fingerprint", "versions")
    about = {key: chosen.cube.attrs[key] for key in kept if key in chosen.cube.attrs}
    return pa.schema(labels + own, metadata={"shrinkcube": json.dumps(about)})


def _tables(chosen: Slice, schema: pa.Schema, *, for_csv: bool) -> Iterator[pa.Table]:
    cube = chosen.cube
    for estimator, measures in chosen.by_estimator.items():
        for block in _blocks(chosen, estimator) if measures else ():
            shape = [len(levels) for levels in block.values()]
            count = math.prod(shape)
            arrays: list[Any] = [
                pa.repeat(x, count) for x in (cube.attrs["study"], cube.attrs["method"], estimator)
            ]
            found = {}
            for (dim, levels), index in zip(block.items(), np.indices(shape, sparse=True), strict=True):
                shown = [escape_csv(x) if for_csv and isinstance(x, str) else x for x in levels]
                found[dim] = pa.array(shown).take(np.broadcast_to(index, shape).ravel())
            for name in measures:
                found[name] = pa.array(
                    values_at(cube, f"{estimator}/{name}", block).ravel(), from_pandas=True
                )
            arrays += [found.get(field.name, pa.nulls(count, field.type)) for field in list(schema)[3:]]
            yield pa.table(arrays, schema=schema)


def write_slice(chosen: Slice, kind: str, file: BinaryIO) -> None:
    """Write the slice as csv or parquet. An undefined value is empty or null, and CSV keeps every digit."""
    schema = _schema(chosen)
    opened = csv.CSVWriter(file, schema) if kind == "csv" else parquet.ParquetWriter(file, schema)
    with opened as writer:
        for table in _tables(chosen, schema, for_csv=kind == "csv"):
            writer.write_table(table)
