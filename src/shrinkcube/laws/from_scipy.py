"""Frozen distributions of scipy.stats, as laws. That module is slow to import, so it is never imported here."""

import sys
from functools import cached_property
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import DEEPEST, DEPTH, Array, Discrete, Law
from shrinkcube.laws.densities import Density, Tail
from shrinkcube.laws.draw_checks import check_against_law
from shrinkcube.laws.sampled import Sampled

# The most counts that are summed on each side of the median.
_MOST_COUNTS = 2**20


def as_law(thing: Any, what: str) -> Law:
    """The law itself, or that of a frozen distribution. `what` names it in an error."""
    if isinstance(thing, Law):
        return thing
    stats = sys.modules.get("scipy.stats")
    families = (stats.rv_continuous, stats.rv_discrete) if stats else ()
    if isinstance(thing, families) and not thing.numargs:
        thing = thing()
    is_modern = any(kind.__name__ == "_ProbabilityDistribution" for kind in type(thing).__mro__)
    if is_modern or (stats and isinstance(getattr(thing, "dist", None), families)):
        frozen = _Modern(thing) if is_modern else thing
        low, high = frozen.support()
        if np.isnan(low).any():
            raise UsageError(f"{_text(frozen)} is no law: SciPy does not accept these parameters")
        is_discrete = frozen.is_discrete if is_modern else isinstance(frozen.dist, families[1:])
        if np.ndim(low) == 1:
            law = Sampled(
                lambda rng, size: _draws(frozen, is_discrete, (size, len(low)), rng), length=len(low)
            )
            object.__setattr__(law, "limits", (np.min(low), np.max(high)))
            return law
        if not np.ndim(low):
            return _Discrete(frozen) if is_discrete else _Continuous(frozen)
    elif stats and type(thing).__module__ == "scipy.stats._multivariate" and "frozen" in type(thing).__name__:

        def sampler(rng: np.random.Generator, size: int) -> Array:
            draws = thing.rvs(size, rng)
            return np.column_stack(
                [np.reshape(x, (size, -1)) for x in (draws if isinstance(draws, tuple) else [draws])]
            )

        return Sampled(sampler, length=sampler(np.random.default_rng(0), 2).shape[1])
    raise TypeError(f"{what} must be a law such as Gamma(r) or scipy.stats.lognorm(0.5), not {thing!r}")


class _Modern:
    """One of SciPy's newer distributions, such as stats.Normal(), under the names that a frozen one has."""

    shapes, args = "", ()

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.dist, self.kwds = distribution, self, dict[str, Any]()
        self.is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__)
        self.ppf, self.isf = distribution.icdf, distribution.iccdf

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self)["distribution"], name)

    def rvs(self, size: Any, random_state: np.random.Generator) -> Array:
        return self.distribution.sample(np.ravel(size)[:1].tolist(), rng=random_state)


def _parameters(frozen: Any) -> tuple[list[Any], dict[str, Any]]:
    """Its shapes, and all its parameters by name."""
    names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    return [given[name] for name in names], given


def _draws(frozen: Any, is_discrete: bool, size: Any, rng: np.random.Generator) -> Array:
    shapes, given = _parameters(frozen)
    # SciPy casts a count's draws to integers after it has shifted them.
    if is_discrete and np.any(np.mod(given.get("loc", 0), 1)):
        return np.asarray(frozen.dist.rvs(*shapes, size=size, random_state=rng), dtype=float) + given["loc"]
    return np.asarray(frozen.rvs(size=size, random_state=rng), dtype=float)


def _text(frozen: Any) -> str:
    if isinstance(frozen, _Modern):
        return " ".join(str(frozen.distribution).split())
    given = [*map(str, frozen.args), *(f"{name}={value}" for name, value in frozen.kwds.items())]
    return f"scipy.stats.{frozen.dist.name}({', '.join(given)})"


class _Frozen:
    """A frozen distribution, taken apart so that its location and scale add no rounding to its density."""

    def __init__(self, frozen: Any) -> None:
        self.frozen, self.family = frozen, frozen.dist
        self.shapes, given = _parameters(frozen)
        self.shift, self.scale = float(given.get("loc", 0)), float(given.get("scale", 1))

    def __repr__(self) -> str:
        return _text(self.frozen)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return _draws(self.frozen, isinstance(self, Discrete), size, rng)

    def check_draws(self) -> None:
        own = next((kind for kind in type(self.family).__mro__ if "_rvs" in vars(kind)), _Modern)
        # Without a sampler of its own it inverts its distribution function. A circular law's draws wrap around.
        if own.__name__ not in ("rv_generic", "rv_sample", "_Modern", "vonmises_gen", "wrapcauchy_gen"):
            size = 4096 if own.__module__.startswith("scipy.") else 65_536
            draws = (self.draw(np.random.default_rng(0), size) - self.shift) / self.scale
            # Between two counts, SciPy's distribution function is not always flat.
            step, down = (
                (0.25, np.floor)
                if isinstance(self, Discrete)
                else (4 * np.spacing(abs(self.shift)), np.asarray)
            )
            check_against_law(draws, lambda x: self.family.cdf(down(x), *self.shapes), step / self.scale)


class _Continuous(_Frozen, Density):
    def __init__(self, frozen: Any) -> None:
        _Frozen.__init__(self, frozen)
        self.low, self.high = map(float, self.family.support(*self.shapes))

    @cached_property
    def middle(self) -> Array:  # type: ignore[override]
        return self.family.ppf([0.25, 0.75], *self.shapes)

    def log_pdf(self, x: Array) -> Array:
        try:
            return self.family.logpdf(x, *self.shapes)
        except ArithmeticError:  # Boost raises where NumPy would return infinity or NaN
            flat = np.ravel(x)
            halves = np.array_split(flat, 2) if flat.size > 1 else []
            return np.concatenate([*map(self.log_pdf, halves)] or [np.full(1, np.nan)]).reshape(np.shape(x))

    def at_hazard(self, hazard: Array) -> Array:
        found, early = np.empty_like(hazard), hazard < 0.7
        found[early] = self.frozen.ppf(-np.expm1(-hazard[early]))
        found[~early] = self.frozen.isf(np.exp(-hazard[~early]))
        return found


class _Discrete(_Frozen, Discrete):
    normalised = False

    @cached_property
    def ends(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    @cached_property
    def _median(self) -> float:
        return float(self.frozen.median())

    def log_mass(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            if hasattr(self.family, "xk"):
                index = np.minimum(np.searchsorted(self._candidates, x), len(self._candidates) - 1)
                return np.where(self._candidates[index] == x, np.log(self.family.pk[index]), -np.inf)
            found = self.family.logpmf(np.round(x - self.shift), *self.shapes)
        return np.where(found < np.inf, found, -np.inf)

    def log_density(self, u: Array) -> Array:
        """The log mass for each unit of log distance from the median, the scale on which a power law is judged."""
        return self.log_mass(u) + np.log(np.maximum(np.abs(u - self._median), 1))

    @cached_property
    def _candidates(self) -> Array:
        if hasattr(self.family, "xk"):
            return self.family.xk + self.shift
        lengths = 2.0 ** np.arange(_MOST_COUNTS.bit_length())
        sides = []
        for way in (-1, 1):
            counted = np.flatnonzero(self.log_mass(np.float64(self._median) + way * lengths) > -DEPTH)
            sides.append(min(2 * lengths[counted[-1]] if len(counted) else 1, _MOST_COUNTS))
        return np.arange(-sides[0], sides[1] + 1) + round(self._median - self.shift) + self.shift

    def in_cut_tail(self, x: Array) -> np.ndarray:
        cut = self.log_mass(self._median + np.array([-1, 1]) * (_MOST_COUNTS + 1)) > -DEPTH
        return np.where(x < self._median, cut[0], cut[1]) & (np.abs(x - self._median) > _MOST_COUNTS / 2)

    @cached_property
    def _tails(self) -> dict[int, Tail]:
        # Past a billion, log masses that are differences of log gamma functions have lost their digits.
        distances = np.unique(np.r_[0, np.geomspace(1, 1e9, 600).round()])
        found = {}
        for way, end in zip((-1, 1), self.ends, strict=True):
            if np.isinf(end):
                counts = self._median + way * distances
                depths = np.maximum(self.log_density(counts[:1]) - self.log_density(counts), 0)
                found[way] = Tail.from_points(distances, depths, self.log_mass(counts))
        return found

    def tails(self) -> dict[int, float]:
        return {
            way: min(tail.depths[-1], DEEPEST) for way, tail in self._tails.items() if tail.depths[-1] > 0
        }

    def at_depth(self, depth: Array) -> Array:
        found = np.full(np.shape(depth), self._median)
        for way, tail in self._tails.items():
            found += np.where(way * depth > 0, way * np.ceil(tail.distance_at(np.abs(depth))), 0)
        return found
