"""A law that is given by a user's sampler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from shrinkcube.laws.base import Array, Law, numbers_of, records, require
from shrinkcube.laws.draw_checks import SamplerError, check_independence

# The most numbers in one sample.
MAX_LENGTH = 10_000_000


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
        shape ``(size, length)``, or a dict of such arrays for a sample ``x`` with named columns, such as
        ``x["time"]`` and ``x["cause"]``. By default a draw is one number.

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
            require(
                holds, "a sampler of whole samples", f"a length from 1 to {MAX_LENGTH:,}, and no tails_like"
            )
            object.__setattr__(self, "length", int(self.length))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        draws = self.sampler(rng, size)
        if (
            isinstance(draws, tuple)
            and self.length
            and [np.shape(x) for x in draws] == [(size,)] * self.length
        ):
            draws = np.column_stack(draws)
        draws = self._records(draws, size) if isinstance(draws, Mapping) else np.asarray(draws, dtype=float)
        if draws.shape != ((size, self.length) if self.length else (size,)):
            remedy = "Return `size` numbers, or with Sampled(..., length=N) `size` rows of N."
            raise SamplerError(f"returned the shape {draws.shape} for size={size}", remedy)
        if missing := int(np.isnan(numbers_of(draws)).reshape(size, -1).any(axis=1).sum()):
            remedy = "For a fit that can fail, draw the whole sample, and fit it in an estimator with may_fail=True."
            raise SamplerError(f"returned NaN in {missing} of {size} draws", remedy)
        return draws

    def _records(self, draws: Mapping[str, Any], size: int) -> np.ndarray:
        columns = {str(name): np.asarray(x) for name, x in draws.items()}
        for name, x in columns.items() or [("any", np.zeros(0))]:
            if x.shape != (size, self.length) or x.dtype.kind not in "fiub":
                raise SamplerError(
                    f"returned {x.dtype} in the shape {x.shape} as the column {name}, for size={size}",
                    "With Sampled(..., length=N), give each column `size` rows of N numbers.",
                )
        return records(columns)

    def check_draws(self) -> None:
        self.check_seeding()
        size = min(max(2**16 // (self.length or 1), 2), 256)
        if size >= 8:
            batches = [
                numbers_of(self.draw(np.random.default_rng(seed), size)).reshape(size, -1).copy()
                for seed in range(12)
            ]
            check_independence(np.array(batches))

    def check_seeding(self) -> None:
        """Refuse a sampler whose draws are not decided by the generator that it is given."""
        size = max(512 // (self.length or 1), 2)
        first, again, other = (self.draw(np.random.default_rng(seed), size).copy() for seed in (1, 1, 2))
        remedy = "Take every random number from `rng`; SciPy's samplers accept random_state=rng."
        if not np.array_equal(first, again):
            raise SamplerError("ignores `rng`: the same generator gave other draws", remedy)
        if np.array_equal(first, other) and (first != first[0]).any():
            raise SamplerError("has a seed of its own: another generator gave the same draws", remedy)
