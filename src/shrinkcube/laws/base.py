"""Sampling laws of a statistic. Each can be drawn from; a continuous or discrete one can also be integrated over."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError

Array = NDArray[np.float64]

# A *depth* is minus a log density. A density of exp(-700) is about the least that a double holds.
DEPTH = 700.0
# Deeper than this, differences of log densities lose their digits.
DEEPEST = 1e8


def require(holds: bool, law: object, need: str) -> None:
    if not holds:
        raise UsageError(f"{law} is no law: it needs {need}")


def records(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Samples with these named columns, as one array of records."""
    return np.asarray(
        np.rec.fromarrays(list(columns.values()), [(name, x.dtype) for name, x in columns.items()])
    )


def numbers_of(samples: np.ndarray) -> np.ndarray:
    """Samples as plain numbers, with any named columns one after another along the last axis."""
    names = samples.dtype.names
    return np.concatenate([samples[name] for name in names], axis=-1, dtype=float) if names else samples


class Law(ABC):
    # If a draw is a whole sample, how many numbers or records it holds.
    length: int | None = None
    # Whether its density is known to integrate to 1, and need not be checked.
    normalised = True

    # Bounds that no number of a sample passes, where any are known.
    limits = (-math.inf, math.inf)

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array: ...

    def check_draws(self) -> None:  # noqa: B027
        """Refuse a sampler that is a user's or a library's, if its draws do not follow the law."""


class Continuous(Law):
    """A continuous law, handled through a coordinate u (such as a logarithm) whose density peaks at u = 0."""

    # How far u may go before squares of reciprocals overflow; power-law tails are extrapolated beyond.
    reach = (-120.0, 120.0)
    # Values at which the density is not smooth.
    kinks: tuple[float, ...] = ()

    @abstractmethod
    def value(self, u: Array) -> Array: ...

    @abstractmethod
    def coordinate(self, x: Array) -> Array: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    @abstractmethod
    def at_depth(self, depth: Array) -> Array:
        """The coordinate where the log density has fallen by about |depth|; below the peak for a negative depth."""

    def tails(self) -> dict[int, float]:
        """The depth to which each tail is followed, by its direction."""
        bounded = self.value(np.array(-np.inf)) > -np.inf
        lowest = -self.log_density(np.array(self.reach[0])) if bounded else np.inf
        return {-1: min(float(lowest), DEEPEST), 1: DEEPEST}

    def at_hazard(self, hazard: Array) -> Array:
        """The value that is exceeded with the chance exp(-hazard)."""
        raise NotImplementedError


class Discrete(Law):
    """A law on separate values, which are one apart unless they are finitely many."""

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0, math.inf

    @abstractmethod
    def log_mass(self, x: Array) -> Array: ...

    @property
    def _candidates(self) -> Array:
        return np.arange(self.ends[0], self.ends[1] + 1, dtype=float)

    def tails(self) -> dict[int, float]:
        """The depth to which each tail is followed, by its direction. A bounded side has no tail."""
        return {}

    def at_depth(self, depth: Array) -> Array:
        """A value in a tail whose log mass has fallen by about |depth|, or a few times that."""
        return depth

    def in_cut_tail(self, x: Array) -> np.ndarray:
        """Which values of the support stand for a tail that is too long to be listed."""
        return np.zeros(x.shape, dtype=bool)

    # A count is its own coordinate, so that both kinds of law can be followed alike.
    def value(self, u: Array) -> Array:
        return u

    def log_density(self, u: Array) -> Array:
        return self.log_mass(u)

    def support(self, depth: float = DEPTH) -> tuple[Array, Array]:
        """The values whose mass exceeds exp(-depth), and their masses."""
        x = self._candidates
        log_mass = self.log_mass(x)
        mass = np.exp(log_mass)
        kept = log_mass > -depth
        return x[kept], mass[kept] / mass.sum()


@dataclass(frozen=True)
class Replicates(Law):
    """The numbers of the replicates whose samples were fitted, by which their fits are looked up."""

    seed: int
    count: int

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        raise TypeError("replicates are counted, not drawn")


@dataclass(frozen=True)
class Dependent:
    """A law that is known only once earlier statistics are. `inputs` are those of its arguments that vary with them."""

    inputs: tuple[str, ...]
    given: Callable[[Mapping[str, Any]], Law]
    length = None
