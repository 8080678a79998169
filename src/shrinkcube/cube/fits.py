"""A study's stored fits: a cube with a group for each fit, and the further dimension `replicate`."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.cube.format import METADATA, digest_of
from shrinkcube.cube.rows import FAILURE, INPUTS, WARNING, Cell, Layout, Rows, blank
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.levels import in_rows
from shrinkcube.modelling.study import REPLICATE

NOTES = (INPUTS, FAILURE, WARNING)


def note_array(fit: str, note: str) -> str:
    return f"{fit}_{note}"


def index_dimension(result: str) -> str:
    return f"{result}_index"


def values_digest(cube: StoredCube, names: Container[str] | None = None) -> str:
    """A hash of these fits of a store, or of all. It leaves out the versions that wrote them."""
    return digest_of(
        {k: sha for k, sha in cube.contents.items() if names is None or k.split("/")[0] in names}
    )


@dataclass(frozen=True)
class StoredFit:
    """One group of a store of fits."""

    cube: StoredCube
    name: str
    # The chunk that was read last, since each of its results is asked for in turn.
    _last: dict[Any, Rows] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return self.cube.document(self.name)["attributes"]

    @cached_property
    def positions(self) -> dict[str, dict[Any, int]]:
        grid = self.cube.asked["grid"]
        return {dim: {level: i for i, level in enumerate(grid[dim])} for dim in self.dims}

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.attrs["dims"])

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(self.attrs["outputs"])

    @property
    def notes(self) -> tuple[str, ...]:
        return (INPUTS,) if self.attrs["vectorised"] else NOTES

    @property
    def chunk_rows(self) -> int:
        return self.cube.chunk_shape(f"{self.name}/{note_array(self.name, INPUTS)}")[-1]

    @property
    def blocks(self) -> range:
        return range(-(-self.cube.attrs["replicates"] // self.chunk_rows))

    @cached_property
    def is_stored(self) -> Callable[[Cell], Any]:
        """A test of whether a cell has chunks. Those outside the config's rows have none."""
        return in_rows(self.cube.asked.get("rows", ()), self.dims)

    def cells(self, levels: Mapping[str, Any] | None = None) -> Iterator[Cell]:
        """Every stored cell, or those at these levels."""
        along = [(levels or self.positions)[dim] for dim in self.dims]
        return filter(self.is_stored, (dict(zip(self.dims, cell, strict=True)) for cell in product(*along)))

    def index(self, cell: Cell) -> list[int]:
        return [position[cell[dim]] for dim, position in self.positions.items()]

    def layout(self, cell: Cell) -> Layout:
        number = 0
        for dim, position in self.positions.items():
            number = number * len(position) + position[cell[dim]]
        return self.attrs["layouts"][
            self.attrs["cell_layouts"][number] if "cell_layouts" in self.attrs else 0
        ]

    def rows(self, cell: Cell, block: int, *, notes: bool = False) -> Rows:
        """The results of one chunk of replicates, and if asked for, what was noted of them."""
        if not notes and (last := self._last.get(key := (*cell.items(), block))):
            return last
        start = block * self.chunk_rows
        stop = min(start + self.chunk_rows, self.cube.attrs["replicates"])
        index, is_stored = [*self.index(cell), block], self.is_stored(cell)

        def column(array: str, *length: int) -> np.ndarray:
            path = f"{self.name}/{array}"
            shape = self.cube.chunk_shape(path)
            kind = object if self.cube.document(path)["data_type"] == "string" else float
            chunk = self.cube.chunk(path, [*index, 0][: len(shape)]) if is_stored else blank(shape, kind)
            return chunk.reshape(self.chunk_rows, -1)[: stop - start, slice(*length) if length else 0]

        try:
            values = {name: _as_type(column(name, *x[1:]), x[0]) for name, x in self.layout(cell).items()}
        except (KeyError, IndexError, TypeError, ValueError):
            raise Damaged(
                self.cube.folder, f"{self.name}/{METADATA}", "does not describe its arrays"
            ) from None
        rows = Rows(start, stop, values, {x: column(note_array(self.name, x)) for x in self.notes if notes})
        if not notes:
            self._last.clear()
            self._last[key] = rows
        return rows


def _as_type(values: np.ndarray, kind: str) -> np.ndarray:
    return (values if kind.startswith("float") else np.nan_to_num(values)).astype(kind, copy=False)


@dataclass(frozen=True)
class StoredRows:
    """One chunk of a stored fit, as a `Piece`."""

    cube: StoredCube
    name: str
    cell: Cell
    block: int
    start: int
    stop: int

    def load(self) -> Rows:
        return StoredFit(self.cube, self.name).rows(self.cell, self.block, notes=True)


def stored_pieces(fit: StoredFit) -> Iterator[StoredRows]:
    size, replicates = fit.chunk_rows, fit.cube.attrs["replicates"]
    for cell, block in product(fit.cells(), fit.blocks):
        yield StoredRows(fit.cube, fit.name, cell, block, block * size, min(block * size + size, replicates))


def chunk_arrays(fit: str, rows: Rows, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
    """Each array's chunk, of the given shape, that holds these rows."""
    columns = rows.values | {note_array(fit, note): x for note, x in rows.notes.items()}
    texts = [note_array(fit, note) for note in (FAILURE, WARNING)]
    chunks = {name: blank(shape, object if name in texts else float) for name, shape in shapes.items()}
    for name, x in columns.items():
        table = chunks[name].reshape(max(shapes[note_array(fit, INPUTS)]), -1)
        table[: len(x), : x[:1].size] = x.reshape(len(x), -1)
    return chunks


def array_dims(dims: tuple[str, ...], name: str, shape: tuple[int, ...]) -> list[str]:
    return [*dims, REPLICATE, index_dimension(name)][: len(shape)]
