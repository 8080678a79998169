"""The results of one fit for consecutive replicates of one cell, in memory or as a file."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from shrinkcube.cube.format import digest, digest_of, to_json
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import ALTERED, Damaged
from shrinkcube.modelling.factor import Level

# What is noted of each replicate: a checksum of the fit's arguments, why it failed, and what it warned of.
INPUTS, FAILURE, WARNING = "inputs", "failure", "warning"

Cell = dict[str, Level]
# For each result: its NumPy type, and then its length if it is a vector.
Layout = dict[str, list[Any]]


def cell_key(cell: Mapping[str, Any]) -> str:
    return _key(*cell.items())


@lru_cache(maxsize=4096)
def _key(*cell: tuple[str, Level]) -> str:
    return digest_of({dim: x if isinstance(x, str) else float(x) for dim, x in cell})[:16]


class Piece(Protocol):
    """The replicates from `start` up to `stop`, wherever they are kept. They lie in one block of draws."""

    @property
    def start(self) -> int: ...

    @property
    def stop(self) -> int: ...

    def load(self) -> "Rows": ...


@dataclass
class Rows:
    """Arrays with a row for each replicate. A result that no replicate has may be absent."""

    start: int
    stop: int
    values: dict[str, np.ndarray]
    notes: dict[str, np.ndarray] = field(default_factory=dict)

    def load(self) -> "Rows":
        return self

    @property
    def layout(self) -> Layout:
        return {name: [x.dtype.name, *x.shape[1:]] for name, x in self.values.items()}

    @property
    def size(self) -> int:
        return sum(x.nbytes for x in (*self.values.values(), *self.notes.values()))

    def cut(self, start: int, stop: int) -> "Rows":
        start, stop = max(start, self.start), min(stop, self.stop)
        part = slice(start - self.start, stop - self.start)
        return Rows(start, stop, *({n: x[part] for n, x in own.items()} for own in (self.values, self.notes)))


def blank(shape: Iterable[int], kind: Any) -> np.ndarray:
    """An array that holds nothing yet: NaN, or what its type has in place of that."""
    return np.full(tuple(shape), {"f": np.nan, "O": ""}.get(np.dtype(kind).kind, 0), kind)


def merged_layout(layouts: Iterable[Layout]) -> Layout:
    """The layout that holds all of these. Raises ValueError if a result changes its length."""
    found: Layout = {}
    for layout in layouts:
        for name, (kind, *length) in layout.items():
            before, *expected = found.get(name, [kind, *length])
            if length != expected:
                sizes = sorted(f"a vector of {x[0]}" if x else "one number" for x in (expected, length))
                raise ValueError(f"returned {' and '.join(sizes)} as {name}, for different samples")
            found[name] = [np.result_type(before, kind).name, *length]
    return dict(sorted(found.items()))


def joined(parts: Iterable[Rows], start: int, stop: int, layout: Layout | None = None) -> Rows:
    """These replicates, from the parts that have them."""
    parts = [part.cut(start, stop) for part in parts if part.start < stop and part.stop > start]
    layout = merged_layout(part.layout for part in parts) if layout is None else layout
    if len(parts) == 1 and (parts[0].start, parts[0].stop, parts[0].layout) == (start, stop, layout):
        return parts[0]
    whole = Rows(start, stop, {name: blank([stop - start, *x[1:]], x[0]) for name, x in layout.items()})
    for part in parts:
        whole.notes |= {
            n: blank([stop - start], x.dtype) for n, x in part.notes.items() if n not in whole.notes
        }
        for source, target in ((part.values, whole.values), (part.notes, whole.notes)):
            for name, x in source.items():
                target[name][part.start - start : part.stop - start] = x
    return whole


@dataclass(frozen=True)
class SavedRows:
    """Rows in a file, whose name ends with their range and checksum: FOLDER/CELL-START-STOP-SHA."""

    folder: Store
    key: str

    @classmethod
    def save(cls, folder: Store, prefix: str, rows: Rows) -> "SavedRows":
        arrays = [*rows.values.values(), rows.notes[INPUTS]]
        texts = {name: x.tolist() for name, x in rows.notes.items() if name != INPUTS}
        data = b"".join([to_json([rows.layout, texts]), b"\n", *(x.tobytes() for x in arrays)])
        key = f"{prefix}-{rows.start}-{rows.stop}"
        saved = cls(folder, f"{key}-{digest(key.encode() + data)[:32]}")
        folder.write(saved.key, data)
        return saved

    @property
    def start(self) -> int:
        return int(self.key.split("-")[1])

    @property
    def stop(self) -> int:
        return int(self.key.split("-")[2])

    def load(self) -> Rows:
        data, (key, _, checksum) = self.folder.get(self.key) or b"", self.key.rpartition("-")
        if digest(key.encode() + data)[:32] != checksum:
            raise Damaged(f"{self.folder}/{self.key} {ALTERED}; run the same command to fit it again")
        head, _, data = data.partition(b"\n")
        (layout, texts), arrays, offset = json.loads(head), [], 0
        for kind, *length in [*layout.values(), ["float64"]]:
            shape = self.stop - self.start, *length
            arrays.append(np.frombuffer(data, kind, np.prod(shape), offset).reshape(shape))
            offset += arrays[-1].nbytes
        notes = {INPUTS: arrays.pop(), **{name: np.array(x, object) for name, x in texts.items()}}
        return Rows(self.start, self.stop, dict(zip(layout, arrays, strict=True)), notes)
