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
    r"""The gamma law, for a statistic of a ``Study``.

    With shape :math:`a`, scale :math:`b` and shift :math:`c`, its density is

    .. math::

        f(x) = \frac{(x - c)^{a - 1} e^{-(x - c)/b}}{\Gamma(a) \, b^a}, \qquad x > c.

    ``Gamma(1, mean)`` is the exponential law, and ``Gamma(h / 2, 2)`` is :math:`\chi^2` with :math:`h` degrees of
    freedom.

    Parameters
    ----------
    shape : float
        The shape :math:`a`, above 0.
    scale : float, default 1
        The scale :math:`b`, above 0.
    shift : float, default 0
        The lower end :math:`c`.

    Examples
    --------
    The total time on test until :math:`r` exponential failures is gamma. Divided by :math:`r`, it estimates the
    mean life with the relative mean squared error :math:`1/r`:

    >>> from shrinkcube import Factor, Gamma, Study, estimator, risk_grid
    >>> life = Study(
    ...     "life",
    ...     factors=[Factor("r", [4, 10], integer=True)],
    ...     law={"total": lambda r: Gamma(r, scale=500)},
    ...     truth=lambda: 500,
    ...     baseline="average",
    ... )
    >>> @estimator(life)
    ... def average(total, r):
    ...     return total / r
    >>> risk_grid(life, average).rel_mse.values.round(6).tolist()
    [0.25, 0.1]
    """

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
    r"""The normal law, for a statistic of a ``Study``.

    With mean :math:`\mu` and standard deviation :math:`\sigma`, its density is

    .. math::

        f(x) = \frac{1}{\sigma \sqrt{2 \pi}} \exp\left(-\frac{(x - \mu)^2}{2 \sigma^2}\right).

    Parameters
    ----------
    mean : float, default 0
        The mean :math:`\mu`.
    sd : float, default 1
        The standard deviation :math:`\sigma`, above 0.

    Examples
    --------
    One observation estimates the mean with the relative mean squared error :math:`\sigma^2/\mu^2`:

    >>> from shrinkcube import Factor, Normal, Study, estimator, risk_grid
    >>> reading = Study(
    ...     "reading",
    ...     factors=[Factor("mu", [4, 10])],
    ...     law={"x": lambda mu: Normal(mu, sd=2)},
    ...     truth=lambda mu: mu,
    ...     baseline="observed",
    ... )
    >>> @estimator(reading)
    ... def observed(x):
    ...     return x
    >>> risk_grid(reading, observed).rel_mse.values.round(6).tolist()
    [0.25, 0.04]
    """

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
    r"""The Poisson law, for a statistic of a ``Study``.

    With mean :math:`\mu`, the probability of the count :math:`k` is

    .. math::

        P(k) = \frac{\mu^k e^{-\mu}}{k!}, \qquad k = 0, 1, 2, \ldots

    Parameters
    ----------
    mean : float
        The mean :math:`\mu`, from 0 to 1,000,000.

    Examples
    --------
    The failures in 1,000 hours estimate a failure rate with the relative mean squared error :math:`1/\mu`:

    >>> from shrinkcube import Factor, Poisson, Study, estimator, risk_grid
    >>> service = Study(
    ...     "service",
    ...     factors=[Factor("rate", [0.002, 0.01])],
    ...     law={"failures": lambda rate: Poisson(1000 * rate)},
    ...     truth=lambda rate: rate,
    ...     baseline="observed",
    ... )
    >>> @estimator(service)
    ... def observed(failures):
    ...     return failures / 1000
    >>> risk_grid(service, observed).rel_mse.values.round(6).tolist()
    [0.5, 0.1]
    """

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
    r"""The binomial law, for a statistic of a ``Study``.

    In :math:`n` trials that each succeed with the chance :math:`p`, the probability of :math:`k` successes is

    .. math::

        P(k) = \binom{n}{k} p^k (1 - p)^{n - k}, \qquad k = 0, 1, \ldots, n.

    Parameters
    ----------
    trials : int
        The number of trials :math:`n`, from 0 to 1,000,000.
    chance : float
        The chance :math:`p`, from 0 to 1.

    Examples
    --------
    The share of 20 units that pass a test estimates :math:`p` with the relative mean squared error
    :math:`(1 - p)/(20 p)`:

    >>> from shrinkcube import Binomial, Factor, Study, estimator, risk_grid
    >>> trial = Study(
    ...     "trial",
    ...     factors=[Factor("p", [0.5, 0.8])],
    ...     law={"passed": lambda p: Binomial(20, p)},
    ...     truth=lambda p: p,
    ...     baseline="share",
    ... )
    >>> @estimator(trial)
    ... def share(passed):
    ...     return passed / 20
    >>> risk_grid(trial, share).rel_mse.values.round(6).tolist()
    [0.05, 0.0125]
    """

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
    """A law that is given by a function which draws from it. Its risks can be simulated, but are never exact.

    Parameters
    ----------
    sampler : function
        ``sampler(rng, size)`` returns ``size`` draws, none of them NaN. It must take every random number from
        ``rng``, a ``numpy.random.Generator``.
    tails_like : law, optional
        A law with the same tails, which decides whether a bias or a risk is finite. By default all are assumed to
        be, unless the estimator declares its ``moments``. It cannot be given with ``length``.
    length : int, optional
        Make each draw a whole sample of this many numbers, up to 10,000,000. The sampler then returns an array of
        shape ``(size, length)``. By default a draw is one number.

    See Also
    --------
    Lifetimes : The sample of a censored life test.

    Examples
    --------
    The greatest of four uniform values underestimates their upper limit by a fifth, on average:

    >>> from shrinkcube import Sampled, Study, estimator, risk_grid
    >>> def four_uniforms(rng, size):
    ...     return rng.uniform(0, 1, (size, 4))
    >>> uniform = Study(
    ...     "uniform",
    ...     law={"x": lambda: Sampled(four_uniforms, length=4)},
    ...     truth=lambda: 1,
    ...     baseline="greatest",
    ...     methods=["simulated"],
    ... )
    >>> @estimator(uniform)
    ... def greatest(x):
    ...     return x.max(axis=1)
    >>> round(risk_grid(uniform, greatest, replicates=20_000).rel_bias.item(), 2)
    -0.2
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
