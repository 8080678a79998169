"""NumPy's route of simulation: draws meet cells in tiles that stay in cache, and only running sums are kept."""

import math
from typing import Any

import numpy as np

from shrinkcube.models.laws import Array
from shrinkcube.risk.block import DistributionCells, DrawBlock
from shrinkcube.risk.expectation import weighted
from shrinkcube.risk.groups import inputs_of
from shrinkcube.risk.measures import SQUARED
from shrinkcube.risk.streams import Streams, piece_size


def tiled_sums(cells: DistributionCells, streams: Streams, replicates: int, blocks: range) -> Array:
    """Seven sums over these blocks of draws, for each cell.

    They are of the error, the measure L and L²; of L B, B and B² for the baseline's B; and, where not all do, the
    number of draws that count.
    """
    study, baseline = cells.study, cells.baseline
    own = (
        study.factors_of([*inputs_of(study, study.baseline, cells.mean), *cells.group.fits])
        if baseline
        else ()
    )
    of_baseline = [name in own or name not in study.factors for name in cells.axes]
    lead = (None,) * len(cells.shape)
    # Tiles that differ only along factors which the baseline lacks share its losses.
    batches: dict[tuple[int, ...], list[_Tile]] = {}
    for draws, counts in streams.samples(replicates, blocks):
        weights = np.ones(len(next(iter(draws.values())))) if counts is None else counts
        # An event leaves a different number of draws each time, so the most that there can be sets the tiles.
        most = (
            min(piece_size(streams.length), replicates)
            if cells.conditional and counts is None
            else len(weights)
        )
        for cut in () if batches else cells.tiles(most * streams.length):
            if cells.defined[cut].any():
                key = tuple(each.start for each, shared in zip(cut, of_baseline, strict=True) if shared)
                batches.setdefault(key, []).append(_Tile(cells, cut))
        block = DrawBlock(cells, {name: x[lead] for name, x in draws.items()})
        for tiles in batches.values():
            against = None
            if baseline:
                other = baseline.mean.of(block.evaluate(baseline, tiles[0].grid)[0])
                if math.isnan(other.sum()):
                    baseline.refuse_nan({**tiles[0].grid, **block.draws}, np.isnan(other) & tiles[0].defined)
                scaled = other * weights
                against = scaled, scaled.sum(axis=-1), (scaled * other).sum(axis=-1)
            for tile in tiles:
                tile.add(block, weights, counts is not None, against)
    sums = np.zeros((7, *cells.shape))
    for tile in (tile for tiles in batches.values() for tile in tiles):
        for row, total in enumerate(tile.sums):
            sums[row, ...][tile.cut] = total
    return sums


class _Tile:
    """A few cells, small enough to stay in cache with a block of draws, and their running sums."""

    def __init__(self, cells: DistributionCells, cut: tuple[slice, ...]) -> None:
        self.cells, self.cut = cells, cut
        self.grid, self.defined = cells.grid(cut, 1), cells.defined[cut][..., None]
        self.sums: list[Any] = [0.0] * 7

    def add(self, block: DrawBlock, weights: Array, tallied: bool, against: tuple[Array, ...] | None) -> None:
        cells, sums = self.cells, self.sums
        cost, counted = block.evaluate(cells, self.grid)
        if cells.mean is SQUARED:
            sums[0] = sums[0] + weighted(cost, weights)
            cost *= cost  # in place: the array of errors is this call's own
        else:
            cost = np.asarray(cells.mean.of(cost), dtype=float)
        if np.shape(cost)[-1:] != weights.shape:
            cost = cost * np.ones((1,) * len(self.cut) + weights.shape)
        mean = weighted(cost, weights)
        if cells.mean.efficiency and math.isnan(mean.sum()):
            cells.refuse_nan({**self.grid, **block.draws}, np.isnan(cost) & self.defined)
        sums[1] = sums[1] + mean
        sums[2] = sums[2] + (weighted(cost * cost, weights) if tallied else np.vecdot(cost, cost))
        if against:
            scaled, first, second = against
            cross = weighted(cost, scaled.ravel()) if scaled.size == len(weights) else np.vecdot(cost, scaled)
            sums[3:6] = sums[3] + cross, sums[4] + first, sums[5] + second
        if cells.conditional:
            sums[6] = sums[6] + weighted(counted, weights)
