"""The ordered lifetimes of a censored life test, as a law whose draws are whole samples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.laws.base import Array, Continuous, Law, records
from shrinkcube.laws.from_scipy import as_law
from shrinkcube.laws.sampled import MAX_LENGTH
from shrinkcube.levels import removal_scheme


class Lifetimes(Law):
    """The law of the failure times of a censored life test, in rising order.

    Each draw is a whole sample, so its risks can be simulated, but are never exact. A function that takes the
    sample gets an array with a row for each replicate and a column for each failure. With ``status``, it has a
    column for each unit, failed or not.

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
        ``stop``, so ``x < stop`` tells which were seen. With ``removals``, this is type-I progressive hybrid
        censoring.
    min_time : float, optional
        Type-II hybrid censoring, progressive or not: if the last failure comes before this time, nobody is withdrawn
        at it, and the test goes on until then. By default it ends at that failure.
    removal_chance : float, optional
        Binomial removals, in place of ``removals``: at each failure but the last, each unit that the test can spare
        is withdrawn with this chance. It needs ``n`` and ``r``. By default none is.
    censoring : law, optional
        Random censoring: each unit leaves at a time of its own from this continuous law, unless it has failed. Then
        ``r`` counts the failures that are seen. It cannot be given with removals. By default no unit leaves so.
    status : bool, default False
        Whether the sample has all ``n`` units, in order of time, with the named columns ``x["time"]`` and
        ``x["status"]``, which is true for a failure. That is always so with any of the three options above.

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
        min_time: float | None = None,
        removal_chance: float | None = None,
        censoring: Any = None,
        status: bool = False,
    ) -> None:
        self.life = _continuous(life, "the life of a unit")
        self.censoring = None if censoring is None else _continuous(censoring, "a censoring time")
        if sum(option is not None for option in (removals, removal_chance, censoring)) > 1:
            raise UsageError("Lifetimes takes only one of removals, removal_chance and censoring")
        if removal_chance is not None and not (0 <= removal_chance <= 1 and r is not None):
            raise UsageError(
                f"binomial removals need r, and a chance from 0 to 1; not r={r} and {removal_chance}"
            )
        if min_time is not None and not min_time <= stop:
            raise UsageError(f"min_time must be a time up to stop, not {min_time}")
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
        self.stop, self.min_time, self.removal_chance = stop, min_time, removal_chance
        self.status = status or any(option is not None for option in (min_time, removal_chance, censoring))
        self.length = int(self.at_risk[0]) if self.status else len(self.at_risk)
        if self.length > MAX_LENGTH:
            raise UsageError(f"a sample of {self.length:,} is past the limit of {MAX_LENGTH:,}")

    @property
    def limits(self) -> tuple[float, float]:  # type: ignore[override]
        low, high = self.life.at_hazard(np.array([0.0, np.inf]))
        return float(low), float(min(high, self.stop))

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if not self.status:
            hazards = _hazards(rng.standard_exponential((size, len(self.at_risk))), self.at_risk)
            return np.minimum(self.life.at_hazard(hazards), self.stop)
        # One call, so that the first samples of a longer simulation are the same ones, and keep their fits.
        first, second = np.moveaxis(rng.standard_exponential((size, 2, int(self.at_risk[0]))), 1, 0)
        lives, leaving = (self._censored if self.censoring else self._withdrawn)(first, second)
        end = np.sort(np.where(lives <= leaving, lives, np.inf))[:, len(self.at_risk) - 1, None]
        end = np.minimum(end if self.min_time is None else np.maximum(end, self.min_time), self.stop)
        time, failed = np.minimum(np.minimum(lives, leaving), end), lives <= np.minimum(leaving, end)
        order = np.lexsort((~failed, time))
        return records(
            {"time": np.take_along_axis(time, order, -1), "status": np.take_along_axis(failed, order, -1)}
        )

    def _censored(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Each unit's life, and the time at which it would leave, under random censoring."""
        assert self.censoring
        return self.life.at_hazard(first), self.censoring.at_hazard(second)

    def _withdrawn(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Each unit's life, and the time at which it is withdrawn before the last failure, if it is."""
        size, r, spare = len(first), len(self.at_risk), first.shape[1] - len(self.at_risk)
        # The failure at which each spare unit is withdrawn, counted from 0.
        if self.removal_chance is None:
            stages = np.arange(r).repeat((self.at_risk - np.r_[self.at_risk[1:], 0] - 1).astype(int))
            stages = np.broadcast_to(stages, (size, spare))
        else:
            with np.errstate(divide="ignore"):
                waits = second[:, r:] / np.abs(np.log1p(-np.float64(self.removal_chance)))
            stages = np.minimum(waits, r - 1).astype(int)
        leaving = 1 + np.bincount((stages + r * np.arange(size)[:, None]).ravel(), minlength=size * r)
        hazards = _hazards(first[:, :r], np.cumsum(leaving.reshape(size, r)[:, ::-1], axis=1)[:, ::-1])
        failures, last = self.life.at_hazard(hazards), stages == r - 1
        # A unit that outlives the last failure has as much hazard left as a new one.
        later = np.where(last, self.life.at_hazard(hazards[:, -1:] + first[:, r:]), np.inf)
        withdrawn = np.where(last, np.inf, np.take_along_axis(failures, stages, -1))
        return np.c_[failures, later], np.c_[np.full((size, r), np.inf), withdrawn]


def _continuous(law: Any, what: str) -> Continuous:
    if not isinstance(found := as_law(law, what), Continuous):
        raise UsageError(f"{what} needs a continuous law, not {law!r}")
    return found


def _hazards(exponentials: Array, at_risk: np.ndarray) -> Array:
    """The hazard that passes between two failures is exponential, with the number at risk as its rate."""
    return np.cumsum(exponentials / at_risk, axis=1)
