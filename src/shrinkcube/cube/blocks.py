"""Walk a part of a cube in blocks that follow its stored chunks, so that memory stays flat and few are read twice."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from shrinkcube.cube.stored import StoredCube
from shrinkcube.cube.validity import MAX_CHUNK_CELLS
from shrinkcube.laws.base import Array
from shrinkcube.levels import in_rows

# Some levels of each factor.
LevelBlock = dict[str, list[Any]]


def least_block(
    sizes: Mapping[Any, int], chunks: Mapping[Any, int], whole: Collection[str]
) -> dict[Any, int]:
    """The shape of the least block that has all levels of the `whole` factors, and splits no chunk."""
    return {dim: size if dim in whole else min(size, chunks.get(dim, 1)) for dim, size in sizes.items()}


def block_cuts(
    sizes: Mapping[Any, int], chunks: Mapping[Any, int], whole: Collection[str], cells: int
) -> dict[Any, list[slice]]:
    """Where to cut each dimension, for blocks of up to so many `cells`, as far as `whole` factors allow that."""
    shape = least_block(sizes, chunks, whole)
    free = [dim for dim in shape if dim not in whole]
    for dim in free:
        shape[dim] = max(1, min(shape[dim], shape[dim] * cells // math.prod(shape.values())))
    for dim in reversed(free):
        shape[dim] = min(sizes[dim], shape[dim] * max(1, cells // math.prod(shape.values())))
    return {dim: [slice(i, i + shape[dim]) for i in range(0, sizes[dim], shape[dim])] for dim in free}


def index_blocks(
    sizes: Mapping[Any, int], chunks: Mapping[Any, int], whole: Collection[str], cells: int
) -> Iterator[dict[Any, slice]]:
    """Every block that `block_cuts` makes."""
    cuts = block_cuts(sizes, chunks, whole, cells)
    return (dict(zip(cuts, block, strict=True)) for block in product(*cuts.values()))


def chunk_blocks(cube: StoredCube, path: str, cells: LevelBlock) -> Iterator[LevelBlock]:
    """Cut cells, given by their levels in any order, at the borders of the chunks of the array `path`."""
    own, sizes = cube.levels(path), dict(zip(cube.levels(path), cube.chunk_shape(path), strict=True))
    room, pieces = MAX_CHUNK_CELLS // math.prod(sizes.values()), []
    for dim, levels in cells.items():
        size = sizes.get(dim) or min(room, len(levels))
        room //= 1 if dim in sizes else size
        position = {level: i for i, level in enumerate(own.get(dim, levels))}
        groups: dict[int, list[Any]] = {}
        for level in levels:
            groups.setdefault(position[level] // size, []).append(level)
        pieces.append(list(groups.values()))
    return (dict(zip(cells, block, strict=True)) for block in product(*pieces))


def listed_cells(block: LevelBlock, *cubes: StoredCube) -> np.ndarray:
    """Which cells are among the rows of each cube's config, in a shape that broadcasts to the block's."""
    levels = np.meshgrid(*(np.array(x, object) for x in block.values()), indexing="ij", sparse=True)
    at = dict(zip(block, levels, strict=True))
    return reduce(np.logical_and, (in_rows(cube.asked.get("rows", ()), block)(at) for cube in cubes))


def count_cells(block: LevelBlock, *cubes: StoredCube) -> int:
    wanted = listed_cells(block, *cubes)
    return math.prod(map(len, block.values())) // wanted.size * int(wanted.sum())


def values_at(cube: StoredCube, path: str, block: LevelBlock) -> Array:
    """A variable over a block of cells, with axes in the block's order, repeated along those that it lacks."""
    own = cube.levels(path)
    positions = [dict(zip(levels, range(len(levels)), strict=True)) for levels in own.values()]
    values = cube.take(path, [[at[x] for x in block[dim]] for dim, at in zip(own, positions, strict=True)])
    values = values.transpose([list(own).index(dim) for dim in block if dim in own])
    values = values.reshape([len(levels) if dim in own else 1 for dim, levels in block.items()])
    return np.broadcast_to(values, [len(levels) for levels in block.values()])
