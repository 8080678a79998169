"""A slice of a cube as a tidy table: a row for each estimator and cell, a column for each factor and measure."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import xarray as xr
from pyarrow import csv, parquet

from shrinkcube.archive.compare_values import SharedLevels, chunk_blocks, values_at
from shrinkcube.cube.runs import current_cube, locate_cube
from shrinkcube.cube.slicing import select
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.render.tables import escape_csv

MAX_ROWS = 10_000_000_000
SPREADSHEET_ROWS = 1_048_575
_BLOCK_ROWS = 2**20


@dataclass(frozen=True)
class Slice:
    cube: StoredCube
    levels: SharedLevels
    # The measures of each estimator that has any of those asked for.
    measures: dict[str, list[str]]
    columns: list[str]

    def cells(self, estimator: str) -> SharedLevels:
        """The levels of the factors that an estimator's measures depend on. The others are empty in its rows."""
        dims = {dim for name in self.measures[estimator] for dim in self.cube.levels(f"{estimator}/{name}")}
        return {dim: levels for dim, levels in self.levels.items() if dim in dims}

    @property
    def rows(self) -> int:
        return sum(math.prod(map(len, self.cells(name).values())) for name in self.measures)


def choose(
    location: str,
    words: Sequence[str],
    estimators: Sequence[str],
    measures: Sequence[str],
    study: str | None,
    method: str | None,
) -> Slice:
    """The slice of a cube that the arguments of `export` name. A simulated measure brings its standard error."""
    cube = current_cube(*locate_cube(location, study, method))
    for name in estimators:
        if name not in cube.estimators:
            raise UsageError(unknown_name("estimator", name, cube.estimators))
    held = {name: cube.measures(name) for name in estimators or cube.estimators}
    offered = list(dict.fromkeys(name for names in held.values() for name in names))
    for name in measures:
        if name not in offered:
            raise UsageError(unknown_name("measure", name, offered))
    asked = (each for name in measures or offered for each in (name, f"{name}_mcse") if each in offered)
    columns = list(dict.fromkeys(asked))
    chosen = {name: own for name, names in held.items() if (own := [x for x in columns if x in names])}
    grid = cube.asked["grid"]
    coordinates = {dim: np.array(x, object if isinstance(x[0], str) else None) for dim, x in grid.items()}
    narrowed = select(xr.Dataset(coords=coordinates), words)
    used = {dim for name, own in chosen.items() for each in own for dim in cube.levels(f"{name}/{each}")}
    found = Slice(cube, {dim: narrowed[dim].values.tolist() for dim in grid if dim in used}, chosen, columns)
    if found.rows > MAX_ROWS:
        raise UsageError(f"{found.rows:,} rows is past the limit of {MAX_ROWS:,}; choose levels, as in r=4")
    return found


def _blocks(chosen: Slice, estimator: str) -> Iterator[SharedLevels]:
    """The slice in blocks. A large one comes chunk by chunk, since sorted order would read each chunk many times."""
    cells = chosen.cells(estimator)
    if math.prod(map(len, cells.values())) <= _BLOCK_ROWS:
        return iter([cells])
    paths = [f"{estimator}/{name}" for name in chosen.measures[estimator]]
    return chunk_blocks(chosen.cube, max(paths, key=lambda path: len(chosen.cube.levels(path))), cells)


def _schema(chosen: Slice) -> pa.Schema:
    kinds = {str: pa.string(), int: pa.int64(), float: pa.float64()}
    own = [(dim, kinds[type(levels[0])]) for dim, levels in chosen.levels.items()]
    own += [(name, pa.float64()) for name in chosen.columns]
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
    for estimator, measures in chosen.measures.items():
        for block in _blocks(chosen, estimator):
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
