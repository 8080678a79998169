"""Systems that are repaired as they fail: their time in service, and whether their rate of failure trends."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from shrinkcube.errors import UsageError
from shrinkcube.lifedata.fits.weibull import FEWEST_FAILURES_TO_CHECK
from shrinkcube.lifedata.formatting import format_number
from shrinkcube.lifedata.sample import Flags, Reals, Records, Sample, checked_sample


def repaired_sample(
    records: Records, units: int | None, stopped_at: float | None, confidence: float
) -> tuple[Sample, list[str]]:
    """The gaps between each system's events, which sum to the exposure, and any warnings."""
    assert records.systems is not None
    systems = np.unique(records.systems, return_inverse=True)[1]
    listed = int(systems.max()) + 1
    if records.exposure_only:
        if units is not None or stopped_at is not None:
            raise UsageError("--units and --stopped-at do not apply to a table of times in service.")
        return replace(checked_sample(records), zero_at=None, systems=listed, stopped_by_clock=True), []
    if records.opens_watch is not None:
        if stopped_at is not None or records.observed_until is not None:
            raise UsageError(
                "--stopped-at and --as-of do not apply to watches that start late. Give each an End row."
            )
        records = _in_time_watched(records, systems, records.opens_watch)

    def greatest(ages: Reals) -> Reals:
        found = np.zeros(listed)
        np.maximum.at(found, systems, ages)
        return found

    last_entry = greatest(records.times)
    open_ended = greatest(np.where(records.failed, 0, records.times)) < last_entry
    open_ended |= last_entry == 0
    ends = last_entry
    if stopped_at is not None:
        if stopped_at < last_entry.max():
            raise UsageError(
                f"--stopped-at {stopped_at:g} is before the last time in the data, {last_entry.max():g}."
            )
        ends = np.where(open_ended, stopped_at, ends)
    elif records.observed_until is not None:
        ends = np.where(open_ended, np.maximum(greatest(records.observed_until), ends), ends)
    by_clock = stopped_at is not None or records.observed_until is not None
    unlisted = 0 if units is None else units - listed
    if unlisted < 0 or (unlisted and stopped_at is None):
        raise UsageError(
            f"--units {units}, but the data list {listed} systems. Count them all, and give the time for which "
            "the others ran with --stopped-at TIME."
        )

    is_failure = records.failed & (records.counts > 0)
    failures, owners = records.only(is_failure), systems[is_failure]
    order = np.lexsort((failures.times, owners))
    ages, owners, counts = failures.times[order], owners[order], failures.counts[order]
    gaps = ages - np.where(np.diff(owners, prepend=-1) == 0, np.roll(ages, 1), 0)
    remainders = ends - greatest(np.where(is_failure, records.times, 0))
    # Failures at one instant are parted by gaps of zero.
    times = np.r_[gaps, np.zeros(len(gaps)), remainders, stopped_at or 0]
    numbers = np.r_[np.ones(len(gaps)), counts - 1, remainders > 0, unlisted]
    failed, rows = np.arange(len(times)) < 2 * len(gaps), np.zeros(len(times), np.intp)
    if not times @ numbers:
        raise UsageError("no time in service has been observed, so no estimate exists.")
    sample = checked_sample(Records(times, times, failed, numbers, rows, "", rows))

    cut_short = open_ended & (not by_clock)
    ends_observation = cut_short[owners] & (np.diff(owners, append=-1) != 0)
    warnings = _trend(ages, ends[owners], counts - ends_observation, confidence)
    if cut_short.any():
        which = "The system is" if listed == 1 else f"{cut_short.sum():,} of the {listed:,} systems are"
        warnings.append(
            f"{which} taken to be watched only until the last entry. Time in service after that is left out "
            "unless you give --stopped-at TIME, or --as-of DATE for dates."
        )
    by_clock = by_clock or not open_ended.all()
    return replace(sample, zero_at=None, systems=listed + unlisted, stopped_by_clock=by_clock), warnings


def _in_time_watched(records: Records, systems: np.ndarray, opens: Flags) -> Records:
    """The records with each system's clock stopped while it was not watched: before a start, and since the last end."""
    order = np.lexsort((opens, ~records.failed, records.times, systems))
    ages, opens, failed = records.times[order], opens[order], records.failed[order]
    first = np.diff(systems[order], prepend=-1) != 0
    steps, closed = np.where(first, ages, np.diff(ages, prepend=0)), np.roll(~failed & ~opens, 1)
    if (misplaced := (opens != closed) & ~first & (steps > 0)).any():
        place = f"{records.place} {records.positions[order][misplaced.argmax()]}"
        raise UsageError(f"{place}: each watch needs a Start row, then its failures, then an End row.")
    unwatched = np.cumsum(steps * opens)
    unwatched -= (unwatched - steps * opens)[first][systems[order]]
    times = np.maximum(ages - unwatched, 0)[np.argsort(order)]
    return replace(records, times=times, after=times)


def _trend(ages: Reals, ends: Reals, counts: Reals, confidence: float) -> list[str]:
    """Laplace's test: at a constant rate, failures are spread evenly over the time that their system was observed.

    A failure that itself ended the observation is left out of `counts`.
    """
    if counts.sum() < FEWEST_FAILURES_TO_CHECK or not counts @ ends:
        return []
    score = counts @ (ages - ends / 2) / math.sqrt(counts @ ends**2 / 12)
    p_value = 2 * float(ndtr(-abs(score)))
    if p_value >= 1 - confidence:
        return []
    return [
        f"The rate of failure {'rises' if score > 0 else 'falls'} with age (Laplace's test for a trend, "
        f"p = {format_number(p_value, 2)}). The estimates are averages over the time observed, not a forecast."
    ]
