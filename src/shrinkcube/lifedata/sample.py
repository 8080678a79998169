"""The outcome of a life test, and the sampling plan that it shows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError

MAX_UNITS = 10**15
# Inside these, a total time on test and its square stay within the range of doubles.
SMALLEST_TIME, LARGEST_TIME = 1e-100, 1e100

COMPLETE = "complete"
FAILURE_STOPPED = "type-II"
TIME_STOPPED = "type-I"
MULTIPLY_CENSORED = "multiply-censored"


@dataclass(frozen=True)
class Sample:
    """A life test's outcome. In order of time, `counts[i]` units failed, or were last seen working, at `times[i]`."""

    times: NDArray[np.float64]
    failed: NDArray[np.bool_]
    counts: NDArray[np.float64]
    zero_at: str | None = None
    """Where the first failure at time zero was given, if there is one."""
    stopped_by_clock: bool = False
    """The user said so; the times alone cannot tell when the clock ran out at a failure."""

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def failures(self) -> int:
        return int(self.counts[self.failed].sum())

    @cached_property
    def total_time(self) -> float:
        return float(self.counts @ self.times)

    @property
    def first_failure(self) -> float:
        return float(self.times[self.failed.argmax()])

    @cached_property
    def time_after_first_failure(self) -> float:
        return float(self.counts @ np.maximum(self.times - self.first_failure, 0))

    @cached_property
    def plan(self) -> str:
        if self.failed.all():
            return COMPLETE
        end = self.times[-1]
        if self.times[~self.failed][0] < end:
            return MULTIPLY_CENSORED
        at_a_failure = self.failures > 0 and self.times[self.failed][-1] == end
        return FAILURE_STOPPED if at_a_failure and not self.stopped_by_clock else TIME_STOPPED

    @property
    def has_fixed_failures(self) -> bool:
        """Whether the number of failures was fixed beforehand, as the papers' risks assume."""
        return self.plan in (COMPLETE, FAILURE_STOPPED)


def checked_sample(
    times: NDArray[np.float64],
    failed: NDArray[np.bool_],
    counts: NDArray[np.float64],
    positions: NDArray[np.int64],
    place: str,
) -> Sample:
    """Sort and merge rows. A bad one is named by `place` ("line", "row") and its position."""
    with np.errstate(invalid="ignore"):
        outside = (times > LARGEST_TIME) | ((times > 0) & (times < SMALLEST_TIME))
        faults = [
            (
                ~np.isfinite(times),
                times,
                "the time {} is not finite. Give the time at which it was last seen",
            ),
            (times < 0, times, "the time {} is negative. Times count from the start of a unit's life"),
            (outside, times, "the time {} is outside 1e-100 to 1e100. Use another unit of time"),
            (
                ~((counts >= 0) & (counts <= MAX_UNITS) & (counts == np.floor(counts))),
                counts,
                "the count {} is not a whole number of units from 0 to 1e15. Correct it",
            ),
        ]
    for bad, values, message in faults:
        if bad.any():
            row = bad.argmax()
            raise UsageError(f"{place} {positions[row]}: {message.format(f'{values[row]:g}')}.")
    if not 0 < counts.sum() <= MAX_UNITS:
        raise UsageError(f"the data hold {counts.sum():g} units; give from 1 to 1e15.")

    zero = (times == 0) & failed & (counts > 0)
    zero_at = f"{place} {positions[zero.argmax()]}" if zero.any() else None
    order = np.lexsort((~failed, times))
    order = order[counts[order] > 0]
    times, failed, counts = times[order], failed[order], counts[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(times) != 0) | (failed[1:] != failed[:-1])])
    return Sample(times[starts], failed[starts], np.add.reduceat(counts, starts), zero_at)


def with_unlisted_units(sample: Sample, units: int | None, stopped_at: float | None) -> Sample:
    """Add the survivors that a list of failures leaves out: at `stopped_at`, or else at the last failure."""
    last = float(sample.times[-1])
    if stopped_at is not None:
        if stopped_at < last:
            raise UsageError(f"--stopped-at {stopped_at:g} is before the last time in the data, {last:g}.")
        if units is None and (sample.failed.all() or stopped_at > last):
            raise UsageError("--stopped-at needs --units N, the number of units that were on test.")
        sample = replace(sample, stopped_by_clock=True)
    if units is None or units == sample.n:
        return sample
    if units < sample.n:
        raise UsageError(f"--units {units} is fewer than the {sample.n} units in the data. Count them all.")
    if sample.plan != COMPLETE and stopped_at is None:
        raise UsageError(
            f"--units {units}, but the data list {sample.n} units, survivors among them, so the time of the "
            f"other {units - sample.n} is unknown. Drop --units, or give that time with --stopped-at TIME."
        )
    return replace(
        sample,
        times=np.append(sample.times, last if stopped_at is None else stopped_at),
        failed=np.append(sample.failed, False),
        counts=np.append(sample.counts, units - sample.n),
    )
