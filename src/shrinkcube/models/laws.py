"""Sampling laws of a statistic. Each can be drawn from; all but `Sampled` can also be integrated over."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, gammaln, xlog1py, xlogy

from shrinkcube.errors import UsageError

Array = NDArray[np.float64]

# A density of exp(-700) is about the least that a double holds.
DEPTH = 700.0


class SamplerError(UsageError):
    """What a user's sampler does wrong, and the cure."""


def _require(holds: bool, law: object, need: str) -> None:
    if not holds:
        raise UsageError(f"{law} is no law: it needs {need}")


class Law(ABC):
    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array: ...


class Continuous(Law):
    """A law seen through a coordinate u, in which its log density is concave with its peak at 0."""

    # How far u may go before squares of reciprocals overflow; power-law tails are extrapolated beyond.
    reach = (-120.0, 120.0)

    @abstractmethod
    def value(self, u: Array) -> Array: ...

    @abstractmethod
    def coordinate(self, x: Array) -> Array: ...

    @abstractmethod
    def log_density(self, u: Array) -> Array: ...

    @abstractmethod
    def at_depth(self, depth: Array) -> Array:
        """About where the log density has fallen by |depth|: below the peak if `depth` is negative."""


class Discrete(Law):
    """A law on the whole numbers from 0."""

    @abstractmethod
    def log_mass(self, x: Array) -> Array: ...

    @abstractmethod
    def _candidates(self) -> Array: ...

    # A count is its own coordinate, so that both kinds of law can be followed alike.
    def value(self, u: Array) -> Array:
        return u

    def log_density(self, u: Array) -> Array:
        return self.log_mass(u)

    def support(self, depth: float = DEPTH) -> tuple[Array, Array]:
        """The values whose mass exceeds exp(-depth), and their masses."""
        x = self._candidates()
        log_mass = self.log_mass(x)
        mass = np.exp(log_mass)
        kept = log_mass > -depth
        return x[kept], mass[kept] / mass.sum()


@dataclass(frozen=True)
class Gamma(Continuous):
    """shift + scale × a gamma variable of this shape. Gamma(1) is exponential; Gamma(h/2, 2) is χ²(h)."""

    shape: float
    scale: float = 1.0
    shift: float = 0.0

    def __post_init__(self) -> None:
        holds = 0 < self.shape < np.inf and 0 < self.scale < np.inf and math.isfinite(self.shift)
        _require(holds, self, "a finite shape and scale above 0")

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.shift + self.scale * rng.standard_gamma(self.shape, size)

    def value(self, u: Array) -> Array:
        return self.shift + self.scale * self.shape * np.exp(u)

    def coordinate(self, x: Array) -> Array:
        return np.log((x - self.shift) / (self.scale * self.shape))

    def log_density(self, u: Array) -> Array:
        a = self.shape
        if a < 100:
            peak = a * math.log(a) - a - math.lgamma(a)
        else:  # Stirling's series, since the three terms above cancel
            peak = 0.5 * math.log(a / (2 * math.pi)) - 1 / (12 * a) + 1 / (360 * a**3) - 1 / (1260 * a**5)
        return peak + a * (u - np.expm1(u))

    def at_depth(self, depth: Array) -> Array:
        w = np.abs(depth) / self.shape
        return np.where(depth > 0, np.log1p(w + np.sqrt(2 * w)), np.expm1(-np.sqrt(2 * w)) - w)


@dataclass(frozen=True)
class Normal(Continuous):
    mean: float = 0.0
    sd: float = 1.0

    def __post_init__(self) -> None:
        _require(math.isfinite(self.mean) and 0 < self.sd < np.inf, self, "a finite mean, and sd above 0")

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.normal(self.mean, self.sd, size)

    def value(self, u: Array) -> Array:
        return self.mean + self.sd * u

    def coordinate(self, x: Array) -> Array:
        return (x - self.mean) / self.sd

    def log_density(self, u: Array) -> Array:
        return -0.5 * (u * u + math.log(2 * math.pi))

    def at_depth(self, depth: Array) -> Array:
        return np.sign(depth) * np.sqrt(2 * np.abs(depth))


@dataclass(frozen=True)
class Poisson(Discrete):
    mean: float

    def __post_init__(self) -> None:
        _require(0 <= self.mean <= 1e6, self, "a mean from 0 to 1,000,000")

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self.mean, size).astype(float)

    def log_mass(self, x: Array) -> Array:
        return xlogy(x, self.mean) - self.mean - gammaln(x + 1)

    def at_depth(self, depth: Array) -> Array:
        """A count above the mean whose log mass has fallen by about `depth`, or a few times that."""
        return np.ceil(self.mean + depth + np.sqrt(2 * self.mean * depth))

    def _candidates(self) -> Array:
        reach = 40 * math.sqrt(self.mean)
        return np.arange(max(0, int(self.mean - reach)), int(self.mean + reach) + 260, dtype=float)


@dataclass(frozen=True)
class Binomial(Discrete):
    trials: float
    chance: float

    def __post_init__(self) -> None:
        holds = 0 <= self.trials <= 1e6 and self.trials == int(self.trials) and 0 <= self.chance <= 1
        _require(holds, self, "a whole number of trials up to 1,000,000 and a chance from 0 to 1")

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.binomial(int(self.trials), self.chance, size).astype(float)

    def log_mass(self, x: Array) -> Array:
        n = self.trials
        ways = -math.log1p(n) - betaln(n - x + 1, x + 1)
        return ways + xlogy(x, self.chance) + xlog1py(n - x, -self.chance)

    def _candidates(self) -> Array:
        return np.arange(self.trials + 1, dtype=float)


@dataclass(frozen=True)
class Sampled(Law):
    """A law that can only be drawn from, by `sampler(rng, size)`.

    `tails_like` is a law with the same tails. It decides which moments exist; without it all are assumed to.
    """

    sampler: Callable[[np.random.Generator, int], Array]
    tails_like: Continuous | None = None

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = np.asarray(self.sampler(rng, size), dtype=float)
        if draws.shape != (size,):
            raise SamplerError(f"returned the shape {draws.shape} for size={size}", "Return `size` numbers.")
        if missing := int(np.isnan(draws).sum()):
            cure = "Draw again where a fit fails, or return a number that the estimators deal with."
            raise SamplerError(f"returned NaN in {missing} of {size} draws", cure)
        return draws

    def check_seeding(self) -> None:
        """Refuse a sampler whose draws are not decided by the generator that it is given."""
        first, again, other = (self.draw(np.random.default_rng(seed), 512).copy() for seed in (1, 1, 2))
        cure = "Take every random number from `rng`; SciPy's samplers accept random_state=rng."
        if not np.array_equal(first, again):
            raise SamplerError("ignores `rng`: the same generator gave other draws", cure)
        if np.array_equal(first, other) and len(np.unique(first)) > 1:
            raise SamplerError("has a seed of its own: another generator gave the same draws", cure)
