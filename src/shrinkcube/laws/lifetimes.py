"""The ordered lifetimes of a censored life test, as a law whose draws are whole samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array, Continuous, Law
from shrinkcube.laws.from_scipy import as_law
from shrinkcube.laws.sampled import MAX_LENGTH
from shrinkcube.levels import removal_scheme


class Lifetimes(Law):
    """The law of the failure times of a censored life test, in rising order.

    Each draw is a whole sample, so its risks can be simulated, but are never exact. A function that takes the
    sample gets an array with a row for each replicate and a column for each failure.

    Parameters
    ----------
    life : law
        The law of one unit's life: ``Gamma``, ``Normal``, or a frozen continuous distribution of ``scipy.stats``.
    n : int, optional
        How many units are on test. It is needed unless ``removals`` is given, from which it follows.
    r : int, optional
        Type-II censoring: the test ends at failure number ``r``, and the sample has ``r`` times. The default is
        ``n``, or the length of ``removals``.
    removals : sequence of int or str, optional
        Progressive censoring: how many survivors are withdrawn at each failure, as ``[0, 0, 0, 5]`` or
        ``"0*3 5"``. The sample has a time for each entry. By default no unit is withdrawn before the test ends.
    stop : float, default inf
        Type-I censoring: the test ends at this time at the latest. A failure that is not reached has the value
        ``stop``, so ``x < stop`` tells which were seen.

    Raises
    ------
    UsageError
        If ``life`` is not continuous, or ``n``, ``r`` and ``removals`` do not fit together.

    Examples
    --------
    Ten units with exponential lives are tested until four have failed. The total time on test, divided by 4,
    estimates the mean life with the relative mean squared error 1/4:

    >>> from shrinkcube import Gamma, Lifetimes, Study, estimator, risk_grid
    >>> censored = Study(
    ...     "censored",
    ...     law={"x": lambda: Lifetimes(Gamma(1, scale=500), n=10, r=4)},
    ...     truth=lambda: 500,
    ...     baseline="mle",
    ...     methods=["simulated"],
    ... )
    >>> @estimator(censored)
    ... def mle(x):
    ...     return (x.sum(axis=1) + 6 * x[:, -1]) / 4
    >>> round(risk_grid(censored, mle, replicates=100_000).rel_mse.item(), 2)
    0.25
    """

    def __init__(
        self,
        life: Any,
        n: float | None = None,
        *,
        r: float | None = None,
        removals: Sequence[float] | str | None = None,
        stop: float = math.inf,
    ) -> None:
        law = as_law(life, "the life of a unit")
        if not isinstance(law, Continuous):
            raise UsageError(f"the life of a unit needs a continuous law, not {life!r}")
        if removals is None:
            r = n if r is None else r
            if n is None or r is None or not (1 <= r <= n <= 1e15 and r == int(r) and n == int(n)):
                raise UsageError(
                    f"Lifetimes needs removals, or whole numbers with 1 ≤ r ≤ n; not n={n}, r={r}"
                )
            if r > MAX_LENGTH:
                raise UsageError(f"a sample of {r:,.0f} is past the limit of {MAX_LENGTH:,}")
            self.at_risk = n - np.arange(int(r), dtype=float)
        else:
            leaving = removal_scheme(removals) + 1
            self.at_risk = np.cumsum(leaving[::-1])[::-1]
            if n not in (None, self.at_risk[0]) or r not in (None, len(leaving)):
                raise UsageError(
                    f"these removals make n={self.at_risk[0]:g} and r={len(leaving)}, not n={n} and r={r}"
                )
        if math.isnan(stop):
            raise UsageError("the stopping time is NaN")
        self.life, self.stop, self.length = law, stop, len(self.at_risk)

    @property
    def limits(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = self.life.at_hazard(np.array([0.0, np.inf]))
        return float(low), float(min(high, self.stop))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        # The hazard that passes between two failures is exponential, with the number at risk as its rate.
        hazards = np.cumsum(rng.standard_exponential((size, len(self.at_risk))) / self.at_risk, axis=1)
        return np.minimum(self.life.at_hazard(hazards), self.stop)
