"""The outcome of a life test, and the sampling plan that it shows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from shrinkcube.errors import UsageError

MAX_UNITS = 10**15
# Inside these, a total time on test and its square stay within the range of doubles.
SMALLEST_TIME, LARGEST_TIME = 1e-100, 1e100
# The share of the total time on test that may come after the failure which ended a test.
_OVERRUN = 0.02

COMPLETE = "complete"
FAILURE_STOPPED = "type-II"
TIME_STOPPED = "type-I"
MULTIPLY_CENSORED = "multiply-censored"
INTERVAL_CENSORED = "interval-censored"
LATE_ENTRY = "late-entry"
WITH_REPLACEMENT = "with-replacement"

Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class _Rows:
    def only(self, kept: np.ndarray) -> Self:
        arrays: dict[str, Any] = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{name: value[kept] for name, value in arrays.items()})


@dataclass(frozen=True)
class Records(_Rows):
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
    entered: Reals | None = None
    """The age from which the units were watched, if some were not watched from new. NaN is the same as 0."""
    opens_watch: Flags | None = None
    """If some system was not watched from new: the records at which a system begins, or begins again, to be."""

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

        entered = np.zeros(len(counts)) if self.entered is None else np.nan_to_num(self.entered)
        for times in (self.times, self.after, entered):
            extreme = (times > LARGEST_TIME) | ((times > 0) & (times < SMALLEST_TIME))
            refuse(
                ~np.isfinite(times), "time", times, "is not finite. Give the time at which it was last seen"
            )
            refuse(times < 0, "time", times, "is negative. Times count from the start of a unit's life")
            refuse(extreme, "time", times, "is outside 1e-100 to 1e100. Use another unit of time")
        early = (entered > self.times) | ((entered > self.after) & (self.after > 0))
        early |= (entered == self.times) & (self.after < self.times)
        refuse(
            early,
            "age at entry",
            entered,
            "is past the row's time. Both must count from new, and only late entry is read, not other truncation",
        )
        if self.systems is not None:
            refuse(
                entered > 0, "age at entry", entered, "does not fit a repaired system. Give it a Start row"
            )
        elif self.opens_watch is not None:
            refuse(
                self.opens_watch, "Start at", self.times, "belongs to a repair history. Give --layout repairs"
            )
        whole = (counts >= 0) & (counts <= MAX_UNITS) & (counts == np.floor(counts))
        refuse(~whole, "count", counts, "is not a whole number of units from 0 to 1e15. Correct it")
        if not 0 < counts.sum() <= MAX_UNITS:
            raise UsageError(f"the data hold {counts.sum():g} units; give from 1 to 1e15.")


@dataclass(frozen=True)
class Sample(_Rows):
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
    entered: Reals | None = None
    """If some units were not watched from new: the age at which each row's units entered."""

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def failures(self) -> int:
        return int(self.counts[self.failed].sum())

    @cached_property
    def total_time(self) -> float:
        return float(self.counts @ self.time_watched)

    @property
    def time_watched(self) -> Reals:
        return self.times if self.entered is None else self.times - self.entered

    def powered(self, shape: float, unit: float) -> "Sample":
        """The exact times in this unit, raised to a power."""
        entered = None if self.entered is None else (self.entered / unit) ** shape
        return replace(self, times=(self.times / unit) ** shape, entered=entered)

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
        if self.entered is not None:
            return LATE_ENTRY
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

    @property
    def ends_at_a_failure(self) -> bool:
        """Whether one failure ended the test for the units still on it, whatever units were withdrawn before.

        A few of them may have been logged a little later.
        """
        if self.systems or self.stopped_by_clock or self.entered is not None or not self.failures:
            return False
        past = self.times - self.times[self.failed][-1]
        together = self.counts[(past == 0) & self.failed].sum() == 1 < self.counts[past == 0].sum()
        return together and self.counts @ np.maximum(past, 0) <= _OVERRUN * self.total_time


def checked_sample(records: Records) -> Sample:
    """The sample that the records describe: checked, sorted, and with equal records merged."""
    records.check()
    zero = (records.times == 0) & records.failed & (records.counts > 0)
    zero_at = f"{records.place} {records.positions[zero.argmax()]}" if zero.any() else None
    kept = records.only(records.counts > 0)
    entered = None if kept.entered is None else np.nan_to_num(kept.entered)
    entered = entered if entered is not None and entered.any() else None
    after = kept.after if entered is None else np.maximum(kept.after, entered)
    inspected = after if (after < kept.times).any() else None
    keys = [key for key in (entered, inspected, ~kept.failed, kept.times) if key is not None]
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)])
    sample = Sample(
        kept.times, kept.failed, kept.counts, zero_at, kept.stopped_by_clock, inspected, 0, entered
    )
    return replace(sample.only(order[starts]), counts=np.add.reduceat(kept.counts[order], starts))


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
    if sample.entered is not None:
        raise UsageError(
            "with late entry, list every unit: the ages at which the others entered are unknown."
        )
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
