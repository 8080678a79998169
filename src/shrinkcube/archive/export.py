"""A slice of a cube, or of stored fits, as a tidy table with a column for each factor and variable."""

import json
import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from shrinkcube.cube.blocks import LevelBlock, chunk_blocks, count_cells, listed_cells, values_at
from shrinkcube.cube.fits import StoredFit, note_array
from shrinkcube.cube.rows import INPUTS
from shrinkcube.cube.slicing import Slice, chosen_levels
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import in_rows
from shrinkcube.modelling.study import REPLICATE
from shrinkcube.render.tables import escape_csv

MAX_ROWS = 10_000_000_000
SPREADSHEET_ROWS = 1_048_575
_BLOCK_ROWS = 2**20
_KINDS = {str: pa.string(), int: pa.int64(), float: pa.float64()}


def count_rows(chosen: Slice) -> int:
    rows = sum(
        count_cells(chosen.cells(name), chosen.cube) for name, own in chosen.by_estimator.items() if own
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
    used = {dim for name in chosen.by_estimator for dim in chosen.cells(name)}
    own = [(dim, _KINDS[type(levels[0])]) for dim, levels in chosen.levels.items() if dim in used]
    own += [(name, pa.float64()) for name in chosen.variables]
    # A plug-in may have given one of these names to a factor.
    labels = [
        (f"cube.{name}" if name in dict(own) else name, pa.string())
        for name in ("study", "method", "estimator")
    ]
    return pa.schema(labels + own, metadata=_metadata(chosen.cube))


def _metadata(cube: StoredCube) -> dict[str, str]:
    kept = ("study", "method", "seed", "replicates", "citation", "fingerprint", "versions")
    return {"shrinkcube": json.dumps({key: cube.attrs[key] for key in kept if key in cube.attrs})}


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
            table = pa.table(arrays, schema=schema)
            wanted = listed_cells(block, cube)
            yield table if wanted.all() else table.filter(np.broadcast_to(wanted, shape).ravel())


def write_slice(chosen: Slice, kind: str, file: BinaryIO) -> None:
    """Write the slice as csv or parquet. An undefined value is empty or null, and CSV keeps every digit."""
    schema = _schema(chosen)
    _write(schema, _tables(chosen, schema, for_csv=kind == "csv"), kind, file)


def _write(schema: pa.Schema, tables: Iterator[pa.Table], kind: str, file: BinaryIO) -> None:
    opened = csv.CSVWriter(file, schema) if kind == "csv" else parquet.ParquetWriter(file, schema)
    with opened as writer:
        for table in tables:
            writer.write_table(table)


class FitTable:
    """Stored fits as a table: a row for each cell and replicate, and a column for each number that a fit returns."""

    def __init__(self, cube: StoredCube, words: list[str], names: list[str], results: list[str]) -> None:
        self.cube, self.levels = cube, chosen_levels(cube, words)
        self.arrays = {
            array: fit
            for fit in cube.estimators
            for array in cube.measures(fit)
            if array != note_array(fit, INPUTS)
        }
        for kind, asked, known in (("fit", names, cube.estimators), ("result", results, self.arrays)):
            for name in (name for name in asked if name not in known):
                raise UsageError(unknown_name(kind, name, known))
        self.arrays = {
            x: fit for x, fit in self.arrays.items() if x in (results or [x]) and fit in (names or [fit])
        }
        self.fits = [StoredFit(cube, name) for name in dict.fromkeys(self.arrays.values())]
        self.levels = {dim: x for dim, x in self.levels.items() if any(dim in fit.dims for fit in self.fits)}
        self.rows = count_cells(self.levels, cube) * cube.attrs["replicates"] * bool(self.fits)
        if self.rows > MAX_ROWS:
            raise UsageError(
                f"{self.rows:,} rows is past the limit of {MAX_ROWS:,}; choose levels, as in r=4"
            )

    def _columns(self, array: str) -> list[pa.Field]:
        document = self.cube.document(f"{self.arrays[array]}/{array}")
        if document["dimension_names"][-1] != REPLICATE:
            return [pa.field(f"{array}.{i}", pa.float64()) for i in range(document["shape"][-1])]
        return [pa.field(array, pa.string() if document["data_type"] == "string" else pa.float64())]

    def write(self, kind: str, file: BinaryIO) -> None:
        fields = [(dim, _KINDS[type(levels[0])]) for dim, levels in self.levels.items()]
        fields += [
            (REPLICATE, pa.int64()),
            *(field for array in self.arrays for field in self._columns(array)),
        ]
        schema = pa.schema(fields, metadata=_metadata(self.cube))
        _write(schema, self._tables(schema, escape_csv if kind == "csv" else str), kind, file)

    def _tables(self, schema: pa.Schema, text: Callable[[str], str]) -> Iterator[pa.Table]:
        wanted = in_rows(self.cube.asked.get("rows", ()), self.levels)
        for *levels, block in product(*self.levels.values(), self.fits[0].blocks if self.fits else ()):
            cell, columns = dict(zip(self.levels, levels, strict=True)), []
            if not wanted(cell):
                continue
            for fit in self.fits:
                rows = fit.rows(cell, block, notes=True)
                found = rows.values | {note_array(fit.name, note): x for note, x in rows.notes.items()}
                for array in (array for array, name in self.arrays.items() if name == fit.name):
                    values = found.get(array, np.full(rows.stop - rows.start, np.nan))
                    if values.dtype == object:
                        columns.append(pa.array([text(x) if x else None for x in values], pa.string()))
                        continue
                    table = np.full((len(self._columns(array)), len(values)), np.nan)
                    table[: values[:1].size] = values.reshape(len(values), -1).T
                    columns += [pa.array(column, from_pandas=True) for column in table]
            factors = [
                pa.repeat(text(x) if isinstance(x, str) else x, rows.stop - rows.start) for x in levels
            ]
            yield pa.table([*factors, np.arange(rows.start, rows.stop), *columns], schema=schema)
