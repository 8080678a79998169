"""Sampling laws of a statistic. Each can be drawn from; a continuous or discrete one can also be integrated over."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, gammainccinv, gammaincinv, gammaln, ndtri_exp, xlog1py, xlogy

from shrinkcube.errors import UsageError

Array = NDArray[np.float64]

# A density of exp(-700) is about the least that a double holds.
DEPTH = 700.0
# Deeper than this, differences of log densities lose their digits.
DEEPEST = 1e8
# The most numbers in one sample.
MAX_LENGTH = 10_000_000


class SamplerError(UsageError):
    """What a user's sampler does wrong, and the cure."""


def _require(holds: bool, law: object, need: str) -> None:
    if not holds:
        raise UsageError(f"{law} is no law: it needs {need}")


def log_choose(n: float, d: Array | float) -> Array:
    return -math.log1p(n) - betaln(n - d + 1, d + 1)


class Law(ABC):
    # If a draw is a whole sample, how many numbers it holds.
    length: int | None = None
    # Whether its density is known to integrate to 1, and need not be checked.
    vouched = True

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array: ...


class Continuous(Law):
    """A law seen through a coordinate u, in which its log density has its peak at 0."""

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
        """About where the log density has fallen by |depth|: below the peak if `depth` is negative."""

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
        """As for a continuous law. A side that has an end is no tail."""
        return {}

    def at_depth(self, depth: Array) -> Array:
        """A value in a tail whose log mass has fallen by about |depth|, or a few times that."""
        return depth

    def fringe(self, x: Array) -> np.ndarray:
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

    def at_hazard(self, hazard: Array) -> Array:
        if self.shape != 1:
            early = gammaincinv(self.shape, -np.expm1(-hazard))
            hazard = np.where(hazard < 0.7, early, gammainccinv(self.shape, np.exp(-hazard)))
        return self.shift + self.scale * hazard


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

    def at_hazard(self, hazard: Array) -> Array:
        return self.mean - self.sd * ndtri_exp(-hazard)


@dataclass(frozen=True)
class Poisson(Discrete):
    mean: float

    def __post_init__(self) -> None:
        _require(0 <= self.mean <= 1e6, self, "a mean from 0 to 1,000,000")

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.poisson(self.mean, size).astype(float)

    def log_mass(self, x: Array) -> Array:
        return xlogy(x, self.mean) - self.mean - gammaln(x + 1)

    def tails(self) -> dict[int, float]:
        return {1: DEEPEST} if self.mean > 0 else {}

    def at_depth(self, depth: Array) -> Array:
        return np.ceil(self.mean + depth + np.sqrt(2 * self.mean * depth))

    @property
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
        return log_choose(n, x) + xlogy(x, self.chance) + xlog1py(n - x, -self.chance)

    @property
    def ends(self) -> tuple[float, float]:
        return 0, self.trials


@dataclass(frozen=True)
class Constant(Discrete):
    """The law of a statistic that an earlier one has decided."""

    level: float

    def __post_init__(self) -> None:
        _require(math.isfinite(self.level), self, "a finite value")

    @property
    def ends(self) -> tuple[float, float]:
        return self.level, self.level

    @property
    def _candidates(self) -> Array:
        return np.array([self.level])

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.full(size, self.level)

    def log_mass(self, x: Array) -> Array:
        return np.where(x == self.level, 0.0, -np.inf)


@dataclass(frozen=True)
class Dependent:
    """A law that is known only once earlier statistics are. `inputs` are those of its arguments that vary with them."""

    inputs: tuple[str, ...]
    given: Callable[[Mapping[str, Any]], Law]
    length = None


@dataclass(frozen=True)
class Sampled(Law):
    """A law that can only be drawn from, by `sampler(rng, size)`.

    `tails_like` is a law with the same tails. It decides which moments exist; without it all are assumed to.
    With `length`, a draw is a whole sample of that many numbers, and the sampler returns a row for each.
    """

    sampler: Callable[[np.random.Generator, int], Array]
    tails_like: Any = None
    length: int | None = None

    def __post_init__(self) -> None:
        if self.length is not None:
            holds = 1 <= self.length <= MAX_LENGTH and self.length == int(self.length) and not self.tails_like
            _require(
                holds, "a sampler of whole samples", f"a length from 1 to {MAX_LENGTH:,}, and no tails_like"
            )
            object.__setattr__(self, "length", int(self.length))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = np.asarray(self.sampler(rng, size), dtype=float)
        if draws.shape != ((size, self.length) if self.length else (size,)):
            cure = "Return `size` numbers, or with Sampled(..., length=N) `size` rows of N."
            raise SamplerError(f"returned the shape {draws.shape} for size={size}", cure)
        if missing := int(np.isnan(draws).reshape(size, -1).any(axis=1).sum()):
            cure = "For a fit that can fail, draw the whole sample, and fit it in an estimator with may_fail=True."
            raise SamplerError(f"returned NaN in {missing} of {size} draws", cure)
        return draws

    def check_seeding(self) -> None:
        """Refuse a sampler whose draws are not decided by the generator that it is given."""
        size = max(512 // (self.length or 1), 2)
        first, again, other = (self.draw(np.random.default_rng(seed), size).copy() for seed in (1, 1, 2))
        cure = "Take every random number from `rng`; SciPy's samplers accept random_state=rng."
        if not np.array_equal(first, again):
            raise SamplerError("ignores `rng`: the same generator gave other draws", cure)
        if np.array_equal(first, other) and (first != first[0]).any():
            raise SamplerError("has a seed of its own: another generator gave the same draws", cure)
