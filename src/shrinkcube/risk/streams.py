"""Random draws of a statistic, keyed by what they are and never by who asks for them."""

from collections.abc import Iterator
from hashlib import sha256

import numpy as np

from shrinkcube.models.laws import Array, Discrete, Sampled
from shrinkcube.risk.block import DistributionCells
from shrinkcube.risk.diagnostics import sampler_blamed

# Part of the cube format: another size would give other draws.
BLOCK = 4096


def _entropy(point: DistributionCells, statistic: str, seed: int) -> int:
    study = point.study
    fixed = [f"{name}={point.fixed[name].item()!r}" for name in sorted(study.factors_of([statistic]))]
    return int.from_bytes(sha256("|".join([str(seed), study.name, statistic, *fixed]).encode()).digest())


def blocks(point: DistributionCells, seed: int, replicates: int) -> Iterator[dict[str, Array]]:
    keys = {name: _entropy(point, name, seed) for name in point.laws}
    for block, start in enumerate(range(0, replicates, BLOCK)):
        size, draws = min(BLOCK, replicates - start), {}
        for name, law in point.laws.items():
            rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(keys[name], spawn_key=(block,))))
            with sampler_blamed(point.study, point.estimator, name, point.fixed):
                if block == 0 and point.study.plugin and isinstance(law, Sampled):
                    law.check_seeding()
                draws[name] = law.draw(rng, size)
        yield draws


def samples(
    point: DistributionCells, seed: int, replicates: int
) -> Iterator[tuple[dict[str, Array], Array | None]]:
    """Blocks of draws. Those of a discrete statistic come as distinct values, with how often each fell."""
    if not all(isinstance(law, Discrete) for law in point.laws.values()):
        for draws in blocks(point, seed, replicates):
            yield draws, None
        return
    # Counts are below 2**26, so a pair of them is one exact double.
    codes, counts = np.zeros((2, 0))
    for draws in blocks(point, seed, replicates):
        fresh = sum((x * 2.0 ** (26 * i) for i, x in enumerate(draws.values())), np.zeros(1))
        fresh, times = np.unique(fresh, return_counts=True)
        codes, inverse = np.unique(np.r_[codes, fresh], return_inverse=True)
        counts = np.bincount(inverse, np.r_[counts, times if draws else replicates]).astype(float)
        if not draws:
            break
    for start in range(0, len(codes), BLOCK):
        some = codes[start : start + BLOCK]
        values = {name: some // 2.0 ** (26 * i) % 2.0**26 for i, name in enumerate(point.laws)}
        yield values, counts[start : start + BLOCK]
