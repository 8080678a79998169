"""The results of one fit so far, as pieces by cell and block."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from shrinkcube.cube.rows import Cell, Layout, Piece, Rows, cell_key, joined
from shrinkcube.fitting.plan import PlannedFit
from shrinkcube.risk.streams import BLOCK

# By the key of a cell, and then by block.
Pieces = dict[str, dict[int, list[Piece]]]


def add_pieces(pieces: Pieces, key: str, more: Iterable[Piece]) -> None:
    for piece in more:
        pieces.setdefault(key, {}).setdefault(piece.start // BLOCK, []).append(piece)


def overlapping(pieces: Pieces, key: str, numbers: range) -> list[Piece]:
    """A cell's pieces that have any of these replicates, which lie in one block."""
    own = pieces.get(key, {}).get(numbers.start // BLOCK, ())
    return [piece for piece in own if piece.start < numbers.stop and piece.stop > numbers.start]


@dataclass
class Fitted:
    plan: PlannedFit
    replicates: int
    pieces: Pieces = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    # How many samples were fitted now, and how many earlier.
    computed: int = 0
    reused: int = 0
    # Whether earlier results were dropped, because the function no longer gives them.
    changed: bool = False
    # Whether some replicate has shown the length of every result.
    shows_lengths: bool = True
    # Whether each block is one piece, in the cell's layout.
    is_joined: bool = False
    # Of the failures that were met now, by replicate. Only a few are kept.
    tracebacks: dict[int, str] = field(default_factory=dict)

    @property
    def dims(self) -> tuple[str, ...]:
        return self.plan.dims

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.plan.outputs

    def rows(self, cell: Cell, block: int) -> Rows:
        key, start = cell_key(cell), block * BLOCK
        parts = [piece.load() for piece in self.pieces.get(key, {}).get(block, ())]
        stop = min(start + BLOCK, self.replicates)
        if self.is_joined and [(part.start, part.stop) for part in parts] == [(start, stop)]:
            return parts[0]
        return joined(parts, start, stop, self.layouts[key])

    def only(self, cell: Cell, numbers: range) -> "Fitted":
        """What a task on these replicates needs of it. The cell may have more factors than this fit."""
        key, block = cell_key({dim: cell[dim] for dim in self.dims}), numbers.start // BLOCK
        pieces = overlapping(self.pieces, key, numbers)
        return Fitted(self.plan, self.replicates, {key: {block: pieces}}, {key: self.layouts[key]})

    def loaded(self) -> "Fitted":
        """The same, with each block read and joined."""

        def whole(key: str, pieces: list[Piece]) -> list[Piece]:
            parts = [piece.load() for piece in pieces]
            span = min((x.start for x in parts), default=0), max((x.stop for x in parts), default=0)
            return [joined(parts, *span, self.layouts[key])]

        pieces = {key: {b: whole(key, x) for b, x in blocks.items()} for key, blocks in self.pieces.items()}
        return replace(self, pieces=pieces, is_joined=True)

    def complete_layouts(self, cells: list[Cell]) -> None:
        """Give a result that a cell lacks, being undefined or all failures, its shape in the first other cell."""
        own = [self.layouts.get(cell_key(cell), {}) for cell in cells]
        usual = next(filter(None, own), {})
        self.shows_lengths = bool(usual)
        if not self.plan.vectorised:
            self.shows_lengths = all(any(name in layout for layout in own) for name in self.outputs)
            usual = {name: next((x[name] for x in own if name in x), ["float64"]) for name in self.outputs}
        for cell, layout in zip(cells, own, strict=True):
            self.layouts[cell_key(cell)] = (layout or usual) if self.plan.vectorised else usual | layout
