"""The outcome of a life test, and the sampling plan that it shows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
INTERVAL_CENSORED = "interval-censored"
WITH_REPLACEMENT = "with-replacement"

Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Records:
    """Life data as they were given: `counts[i]` units failed by, or were last seen working at, `times[i]`."""

    times: Reals
    after: Reals
    """The age that the units are known to have passed. It is below `times` if a failure was only found later."""
    failed: Flags
    counts: Reals
    positions: NDArray[np.int64]
    place: str
    """What a position counts, such as "line"."""
    rows: NDArray[np.intp]
    """The row of the table from which each record comes."""
    systems: NDArray[np.intp] | None = None
    """In repair histories, the system of each record. Its time is then that system's age."""
    observed_until: Reals | None = None
    """The age of each record's system when the log was closed, if that is known apart from the records."""
    exposure_only: bool = False
    """Whether only each system's time in service and its number of failures are known."""
    stopped_by_clock: bool = False
    """Whether the table's form shows that the test did not end at a set number of failures."""

    def only(self, kept: Flags) -> "Records":
        arrays: dict[str, Any] = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{name: value[kept] for name, value in arrays.items()})

    def failing_only(self, chosen: Flags) -> "Records":
        """The records with only the chosen failures. The others are censored at the last age that they passed."""
        return replace(self, times=np.where(chosen, self.times, self.after), failed=self.failed & chosen)

    def check(self) -> None:
        """Refuse a time or a count that cannot be, and name its place."""
        counts = self.counts

        def refuse(bad: Flags, what: str, values: Reals, problem: str) -> None:
            if bad.any():
                row = bad.argmax()
                raise UsageError(f"{self.place} {self.positions[row]}: the {what} {values[row]:g} {problem}.")

        for times in (self.times, self.after):
            extreme = (times > LARGEST_TIME) | ((times > 0) & (times < SMALLEST_TIME))
            refuse(
                ~np.isfinite(times), "time", times, "is not finite. Give the time at which it was last seen"
            )
            refuse(times < 0, "time", times, "is negative. Times count from the start of a unit's life")
            refuse(extreme, "time", times, "is outside 1e-100 to 1e100. Use another unit of time")
        whole = (counts >= 0) & (counts <= MAX_UNITS) & (counts == np.floor(counts))
        refuse(~whole, "count", counts, "is not a whole number of units from 0 to 1e15. Correct it")
        if not 0 < counts.sum() <= MAX_UNITS:
            raise UsageError(f"the data hold {counts.sum():g} units; give from 1 to 1e15.")


@dataclass(frozen=True)
class Sample:
    """A life test's outcome. In order of time, `counts[i]` units failed, or were last seen working, at `times[i]`."""

    times: Reals
    failed: Flags
    counts: Reals
    zero_at: str | None = None
    """Where the first failure at time zero was given, if there is one."""
    stopped_by_clock: bool = False
    """Whether the test is known to have stopped at a set time. The times cannot show it if a unit failed just then."""
    after: Reals | None = None
    """If some failures were found only by inspection: the age that each row's units are known to have passed."""
    systems: int = 0
    """How many systems were repaired or refitted as they failed. `times` then holds the gaps between events."""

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
        if self.after is not None:
            return INTERVAL_CENSORED
        if self.systems:
            return WITH_REPLACEMENT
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
        if self.systems:
            return bool(self.failed.all()) and not self.stopped_by_clock
        return self.plan in (COMPLETE, FAILURE_STOPPED)


def checked_sample(records: Records) -> Sample:
    """The sample that the records describe: checked, sorted, and with equal records merged."""
    records.check()
    zero = (records.times == 0) & records.failed & (records.counts > 0)
    zero_at = f"{records.place} {records.positions[zero.argmax()]}" if zero.any() else None
    inspected = (records.after < records.times)[records.counts > 0].any()
    order = np.lexsort(
        (records.after, ~records.failed, records.times) if inspected else (~records.failed, records.times)
    )
    order = order[records.counts[order] > 0]
    times, after, failed = records.times[order], records.after[order], records.failed[order]
    starts = np.flatnonzero(
        np.r_[True, (np.diff(times) != 0) | (np.diff(after) != 0) | (failed[1:] != failed[:-1])]
    )
    counts = np.add.reduceat(records.counts[order], starts)
    return Sample(
        times[starts],
        failed[starts],
        counts,
        zero_at,
        records.stopped_by_clock,
        after=after[starts] if inspected else None,
    )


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
    if not sample.failed.all() and stopped_at is None:
        raise UsageError(
            f"--units {units}, but the data list {sample.n} units, survivors among them, so the time of the "
            f"other {units - sample.n} is unknown. Drop --units, or give that time with --stopped-at TIME."
        )
    end = last if stopped_at is None else stopped_at
    return replace(
        sample,
        times=np.append(sample.times, end),
        failed=np.append(sample.failed, False),
        counts=np.append(sample.counts, units - sample.n),
        after=None if sample.after is None else np.append(sample.after, end),
    )
