"""The running sums of a simulation in NumPy, over tiles of cells that stay in cache with a block of draws."""

import math
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.risk.block import DrawBlock, LawCells
from shrinkcube.risk.exact.expectation import weighted
from shrinkcube.risk.groups import inputs_of
from shrinkcube.risk.measures import Square
from shrinkcube.risk.streams import Streams, piece_size


def tiled_sums(cells: LawCells, streams: Streams, replicates: int, blocks: range) -> Array:
    """Seven sums over these blocks of draws, for each cell.

    They are of the error, the measure L and L²; of L B, B and B² for the baseline's B; and, where not all do, the
    number of draws that count.
    """
    study, baseline = cells.study, cells.baseline
    inputs = [*inputs_of(study, study.baseline, cells.mean), *cells.group.fits] if baseline else []
    own = study.factors_of(inputs)
    of_baseline = [name in own or name not in study.factors for name in cells.axes]
    lead = (None,) * len(cells.shape)
    # Tiles that differ only along factors which the baseline lacks share its losses.
    batches: dict[tuple[int, ...], list[_Tile]] = {}
    for draws, counts in streams.samples(replicates, blocks):
        weights = np.ones(len(next(iter(draws.values())))) if counts is None else counts
        # An event leaves a different number of draws each time, so the most that there can be sets the tiles.
        varies = cells.conditional and counts is None
        most = min(piece_size(streams.length), replicates) if varies else len(weights)
        for cut in () if batches else cells.tiles(most * streams.length):
            if cells.defined[cut].any():
                key = tuple(part.start for part, shared in zip(cut, of_baseline, strict=True) if shared)
                batches.setdefault(key, []).append(_Tile(cells, cut))
        block = DrawBlock(cells, {name: x[lead] for name, x in draws.items()})
        for tiles in batches.values():
            base = None  # the baseline's weighted losses, their sum and the sum of their squares
            if baseline:
                other = baseline.mean.of(block.evaluate(baseline, tiles[0].grid)[0])
                if math.isnan(other.sum()):
                    baseline.refuse_nan({**tiles[0].grid, **block.draws}, np.isnan(other) & tiles[0].defined)
                scaled = other * weights
                base = scaled, scaled.sum(axis=-1), (scaled * other).sum(axis=-1)
            for tile in tiles:
                tile.add(block, weights, counts is not None, base)
    sums = np.zeros((7, *cells.shape))
    for tile in (tile for tiles in batches.values() for tile in tiles):
        for row, total in enumerate(tile.sums):
            sums[row, ...][tile.cut] = total
    return sums


class _Tile:
    """A few cells, small enough to stay in cache with a block of draws, and their running sums."""

    def __init__(self, cells: LawCells, cut: tuple[slice, ...]) -> None:
        self.cells, self.cut = cells, cut
        self.grid, self.defined = cells.grid(cut, 1), cells.defined[cut][..., None]
        self.sums: list[Any] = [0.0] * 7

    def add(self, block: DrawBlock, weights: Array, tallied: bool, base: tuple[Array, ...] | None) -> None:
        cells, sums = self.cells, self.sums
        loss, counted = block.evaluate(cells, self.grid)
        if isinstance(cells.mean, Square):
            sums[0] = sums[0] + weighted(loss, weights)
            loss *= loss  # in place: the array of errors is this call's own
        else:
            loss = np.asarray(cells.mean.of(loss), dtype=float)
        if np.shape(loss)[-1:] != weights.shape:
            loss = loss * np.ones((1,) * len(self.cut) + weights.shape)
        mean = weighted(loss, weights)
        if cells.mean.efficiency and math.isnan(mean.sum()):
            cells.refuse_nan({**self.grid, **block.draws}, np.isnan(loss) & self.defined)
        sums[1] = sums[1] + mean
        sums[2] = sums[2] + (weighted(loss * loss, weights) if tallied else np.vecdot(loss, loss))
        if base:
            scaled, first, second = base
            cross = weighted(loss, scaled.ravel()) if scaled.size == len(weights) else np.vecdot(loss, scaled)
            sums[3:6] = sums[3] + cross, sums[4] + first, sums[5] + second
        if cells.conditional:
            sums[6] = sums[6] + weighted(counted, weights)
