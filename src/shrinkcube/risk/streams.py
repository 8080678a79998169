"""Random draws of the statistics. They depend on the seed and the law, never on the estimator, chunk or worker."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from shrinkcube.laws.base import Array, Dependent, Discrete, Law, Replicates
from shrinkcube.laws.sampled import Sampled
from shrinkcube.laws.standard import Binomial, Poisson
from shrinkcube.modelling.declared import Declared
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import EVENT, Study
from shrinkcube.modelling.vectors import components, packed, unpacked
from shrinkcube.risk.diagnostics import reporting_errors, reporting_sampler

# Part of the cube format: another size would give other draws.
BLOCK = 4096
# Also part of the format: a block of whole samples is drawn in pieces of at most this many numbers.
PIECE = 2**18

Draws = dict[str, np.ndarray]
# The laws of each study whose samplers have passed their checks.
_checked: WeakKeyDictionary[Study, set[int]] = WeakKeyDictionary()


def piece_size(length: int | None) -> int:
    """The replicates in one piece: a power of two, so that the pieces of two statistics fit into each other."""
    return min(BLOCK, 1 << max((PIECE // (length or 1)).bit_length() - 1, 0))


def spans(replicates: int, count: int) -> list[range]:
    """Split the blocks of a simulation into `count` ranges of about equal length."""
    blocks = -(-replicates // BLOCK)
    return [range(blocks * i // count, blocks * (i + 1) // count) for i in range(count)]


def is_tallied(laws: Collection[Law | Dependent | None]) -> bool:
    """Whether draws of these laws repeat so often that each distinct value is evaluated once."""
    return len(laws) <= 2 and all(isinstance(law, Poisson | Binomial) for law in laws)


def entropy(study: Study, seed: int, stream: str, statistics: Sequence[str], cell: Mapping[str, Any]) -> int:
    """What seeds a named stream, in the cells that share the laws of these statistics."""
    levels = [f"{name}={cell[name].item()!r}" for name in sorted(study.factors_of(statistics))]
    return int.from_bytes(sha256("|".join([str(seed), study.name, stream, *levels]).encode()).digest())


def generator(entropy: int, number: int) -> np.random.Generator:
    """The generator of one block of a statistic's draws, or of one replicate of a fit."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(number,))))


@dataclass(frozen=True)
class Streams:
    """The draws of some statistics, at one level of each factor of their laws. Errors name `estimator`."""

    study: Study
    estimator: Declared
    fixed: Mapping[str, Any]
    laws: Mapping[str, Law | Dependent]
    seed: int
    # Whether to check a user's samplers, which is not needed where the draws only try a function.
    check: bool = True

    @cached_property
    def length(self) -> int:
        """How many numbers the longest statistic holds."""
        return max((law.length or 1 for law in self.laws.values()), default=1)

    def affordable(self, replicates: int) -> int:
        """As many of these replicates as a check may draw: few if a law is made anew for each."""
        counts = all(isinstance(law, Discrete | Dependent | Replicates) for law in self.laws.values())
        slow = any(isinstance(law, Dependent) for law in self.laws.values()) and not counts
        return min(replicates, 32) if slow else replicates

    def numbered(self, block: int, replicates: int) -> Iterator[tuple[np.ndarray, Draws]]:
        """Every replicate of one block, a few at a time, with their numbers."""
        numbers = np.arange(block * BLOCK, min(block * BLOCK + BLOCK, replicates))
        step = piece_size(self.length)
        for index, draws in enumerate(self._joint_draws(list(self.laws), block, len(numbers))):
            yield numbers[index * step : index * step + step], draws

    def in_event(self, draws: Draws) -> np.ndarray:
        """Which of the replicates are in the study's event. All are, unless its statistics are among the draws."""
        size = len(next(iter(draws.values()), [0]))
        if not (self.study.conditions and set(self.study.statistics_of([EVENT])) <= set(draws)):
            return np.ones(size, dtype=bool)
        with reporting_errors(self.study, self.estimator, self.fixed):
            return np.broadcast_to(np.asarray(self._scope(draws)[EVENT], dtype=bool), size)

    def counted(self, replicates: int, blocks: range | None = None) -> Iterator[tuple[np.ndarray, Draws]]:
        """The replicates in the study's event, of these blocks or all, a few at a time and with their numbers."""
        for block in spans(replicates, 1)[0] if blocks is None else blocks:
            for numbers, draws in self.numbered(block, replicates):
                if not (self.study.conditions and draws):
                    yield numbers, draws
                elif (kept := self.in_event(draws)).any():
                    yield numbers[kept], {name: x[kept] for name, x in draws.items()}

    def blocks(self, replicates: int, blocks: range | None = None) -> Iterator[Draws]:
        return (draws for _, draws in self.counted(replicates, blocks))

    @property
    def tallied(self) -> bool:
        return is_tallied(self.laws.values())

    def samples(self, replicates: int, blocks: range) -> Iterator[tuple[Draws, Array | None]]:
        """The draws of `blocks`, with no weights; or, if `tallied`, their distinct values and frequencies."""
        if not self.tallied:
            for draws in self.blocks(replicates, blocks):
                yield draws, None
            return
        # Counts are below 2**26, so a pair of them is one exact double.
        codes, counts = np.zeros((2, 0))
        size = min(blocks.stop * BLOCK, replicates) - blocks.start * BLOCK
        for draws in self.blocks(replicates, blocks):
            fresh = sum((x * 2.0 ** (26 * i) for i, x in enumerate(draws.values())), np.zeros(1))
            fresh, times = np.unique(fresh, return_counts=True)
            codes, inverse = np.unique(np.r_[codes, fresh], return_inverse=True)
            counts = np.bincount(inverse, np.r_[counts, times if draws else size]).astype(float)
            if not draws:
                break
        for start in range(0, len(codes), BLOCK):
            some = codes[start : start + BLOCK]
            values = {name: some // 2.0 ** (26 * i) % 2.0**26 for i, name in enumerate(self.laws)}
            yield values, counts[start : start + BLOCK]

    @cached_property
    def _entropy(self) -> dict[str, int]:
        return {name: entropy(self.study, self.seed, name, [name], self.fixed) for name in self.laws}

    def _scope(self, draws: Draws) -> Scope:
        return Scope(self.study.formulas, {**self.fixed, **draws})

    def _joint_draws(self, names: Sequence[str], block: int, size: int) -> Iterator[Draws]:
        step = min((piece_size(self.laws[name].length) for name in names), default=BLOCK)

        def cut(name: str) -> Iterator[np.ndarray]:
            for piece in self._draws_of(name, block, size):
                yield from (piece[start : start + step] for start in range(0, len(piece), step))

        for pieces in zip(*map(cut, names), strict=True) if names else [()]:
            yield dict(zip(names, pieces, strict=True))

    def _draws_of(self, name: str, block: int, size: int) -> Iterator[np.ndarray]:
        study, law = self.study, self.laws[name]
        if isinstance(law, Replicates):
            if self.seed != law.seed or block * BLOCK + size > law.count:
                raise IndexError(f"only {law.count:,} replicates of the seed {law.seed} were fitted")
            yield np.arange(block * BLOCK, block * BLOCK + size)
            return
        rng = generator(self._entropy[name], block)
        if isinstance(law, Dependent):
            for earlier in self._joint_draws(study.statistics_of(law.inputs), block, size):
                yield self._dependent_draws(name, law, earlier, rng)
            return
        step = piece_size(law.length)
        for start in range(0, size, step):
            with reporting_sampler(study, self.estimator, name, self.fixed):
                if block == start == 0 and study.plugin and self.check:
                    self._check(name, law)
                draws = law.draw(rng, min(step, size - start))
            yield packed(draws) if law.length else draws

    def _check(self, name: str, law: Law) -> None:
        checked = _checked.setdefault(self.study.without_stored_fits or self.study, set())
        if (key := entropy(self.study, 0, name, [name], self.fixed)) not in checked:
            law.check_draws()
            checked.add(key)

    def _dependent_draws(self, name: str, law: Dependent, earlier: Draws, rng: np.random.Generator) -> Array:
        """Draws of a dependent statistic, made for each distinct value of its inputs in rising order."""
        kept = self.in_event(earlier)
        found, rows = np.full(len(kept), np.nan), np.flatnonzero(kept)
        if not len(rows):
            return found
        with reporting_sampler(self.study, self.estimator, name, self.fixed):
            scope = self._scope({other: x[rows] for other, x in earlier.items()})
            inputs = {other: np.broadcast_to(scope[other], len(rows)) for other in law.inputs}
            table = components(tuple(inputs.values()))
            order = np.lexsort(table.T[::-1])
            for alike in np.split(order, 1 + np.flatnonzero(np.diff(table[order], axis=0).any(axis=1))):
                values = {other: x[alike[0]] for other, x in inputs.items()}
                with reporting_errors(self.study, self.estimator, {**self.fixed, **values}):
                    own = law.given({other: unpacked(x) for other, x in values.items()})
                if not alike[0] and self.study.plugin and isinstance(own, Sampled):
                    own.check_seeding()
                found[rows[alike]] = own.draw(rng, len(alike))
        return found
