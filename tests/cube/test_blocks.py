import math

import numpy as np
import pytest

from shrinkcube.cube.blocks import index_blocks


@pytest.mark.parametrize("seed", range(30))
def test_blocks_hold_each_cell_once_and_keep_to_their_size(seed):
    rng = np.random.default_rng(seed)
    sizes = dict(zip("abcd", rng.integers(1, 9, 4).tolist(), strict=True))
    chunks = {dim: int(rng.integers(1, size + 1)) for dim, size in sizes.items()}
    whole, cells = [dim for dim in sizes if rng.random() < 0.3], int(rng.integers(1, 400))
    fits_a_chunk = math.prod(sizes[dim] if dim in whole else chunks[dim] for dim in sizes) <= cells
    seen = np.zeros(list(sizes.values()))
    for block in index_blocks(sizes, chunks, whole, cells):
        part = seen[tuple(block.get(dim, slice(None)) for dim in sizes)]
        part += 1
        assert not set(block) & set(whole)
        assert part.size <= max(cells, math.prod(sizes[dim] for dim in whole))
        assert not fits_a_chunk or all(cut.start % chunks[dim] == 0 for dim, cut in block.items())
    assert (seen == 1).all()
