"""The gamma, normal, Poisson and binomial laws, and the law of a constant."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, gammainccinv, gammaincinv, gammaln, ndtri_exp, xlog1py, xlogy

from shrinkcube.laws.base import DEEPEST, Array, Continuous, Discrete, require


def log_choose(n: float, d: Array | float) -> Array:
    return -math.log1p(n) - betaln(n - d + 1, d + 1)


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
        require(holds, self, "a finite shape and scale above 0")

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
        require(math.isfinite(self.mean) and 0 < self.sd < np.inf, self, "a finite mean, and sd above 0")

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
        require(0 <= self.mean <= 1e6, self, "a mean from 0 to 1,000,000")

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
        require(holds, self, "a whole number of trials up to 1,000,000 and a chance from 0 to 1")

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
        require(math.isfinite(self.level), self, "a finite value")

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
