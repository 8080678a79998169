"""What a worker does for a fit: find which earlier results have the same arguments, check one, or fit more."""

import faulthandler
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from shrinkcube.cube.rows import (
    FAILURE,
    INPUTS,
    WARNING,
    Layout,
    Piece,
    Rows,
    SavedRows,
    cell_key,
    joined,
    merged_layout,
)
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged
from shrinkcube.errors import RunError, UsageError
from shrinkcube.fitting.calls import OUTSIDE, Called, Caller, Calling, Work
from shrinkcube.fitting.results import Fitted
from shrinkcube.fitting.seeding import are_close
from shrinkcube.modelling.study import Study
from shrinkcube.processes import Child, Died
from shrinkcube.risk.diagnostics import describe_cell

_TIMED_OUT = "ran past the time limit"
_BUNDLE_SECONDS = 0.2
# Some of a `Caller`'s events, each with the seconds of the call that it ends, if it ends one.
Bundle = list[tuple[Calling | Called | Rows, float | None]]
_children = threading.local()


@dataclass(frozen=True)
class Setting:
    """Where and how a study's fits run."""

    study: Callable[[], Study]
    # Whether to call them in a child process, so that a crash is caught and a time limit holds.
    isolated: bool
    fit_seconds: float | None = None
    # Where pieces are saved. Without it they travel back with the outcome.
    shelf: Store | None = None
    prepare: Callable[[], None] | None = None

    @property
    def timed_out(self) -> str:
        return f"{_TIMED_OUT} of {self.fit_seconds or 0:g} s (fit_seconds)"


@dataclass(frozen=True)
class FitTask:
    setting: Setting
    work: Work
    recipe: str
    # How many numbers a vectorised function may return for a sample.
    room: int
    earlier: tuple[Piece, ...] = ()


@dataclass
class Outcome:
    pieces: list[Piece] = field(default_factory=list)
    layout: Layout = field(default_factory=dict)
    # The seconds of the calls, and of all else, which is mostly drawing.
    seconds: float = 0.0
    overhead: float = 0.0
    # The calls that returned, and the traceback of each that did not, by replicate.
    returned: int = 0
    tracebacks: dict[int, str] = field(default_factory=dict)
    too_many: bool = False


def _begin(task: FitTask) -> tuple[Study, Work]:
    study = task.setting.study()
    if task.setting.prepare:
        task.setting.prepare()
    upstream = {name: x.loaded() if isinstance(x, Fitted) else x for name, x in task.work.upstream.items()}
    return study, replace(task.work, upstream=upstream)


def _outcome(task: FitTask, found: list[Rows], outcome: Outcome) -> Outcome:
    outcome.layout = merged_layout(rows.layout for rows in found)
    if task.work.fit.vectorised:
        arrays = [x for rows in found for x in rows.values.values()]
        # They are stored as doubles, in which these would change.
        inexact = any(x.dtype.kind in "iu" and np.abs(x.astype(float)).max() >= 2**53 for x in arrays)
        if (
            inexact
            or any(x.itemsize > 8 or not x.size for x in arrays)
            or sum(int(np.prod(x[1:])) for x in outcome.layout.values()) > task.room
        ):
            return Outcome(too_many=True)
    shelf, prefix = task.setting.shelf, f"{task.recipe[:16]}/{cell_key(task.work.cell)}"
    outcome.pieces = [SavedRows.save(shelf, prefix, rows) if shelf else rows for rows in found]
    return outcome


def survey(task: FitTask) -> Outcome:
    """Those replicates of the earlier pieces that were fitted to the arguments which they have now."""
    study, work = _begin(task)
    start, stop = work.numbers.start, work.numbers.stop
    checksums = np.concatenate([piece[-1] for piece in Caller(study, work).drawn()])
    wanted, parts = np.ones(stop - start, bool), []
    for piece in task.earlier:
        with suppress(Damaged):
            rows = piece.load().cut(start, stop)
            place = slice(rows.start - start, rows.stop - start)
            same = wanted[place] & (rows.notes[INPUTS] == checksums[place])
            if FAILURE in rows.notes:
                # Under another time limit, a fit that ran out of time may not.
                same &= ~ran_out_of_time(rows) | (rows.notes[FAILURE] == task.setting.timed_out)
                rows.values = {name: x for name, x in rows.values.items() if not np.isnan(x[same]).all()}
            wanted[place] &= ~same
            parts += [rows.cut(*run) for run in _runs(same, rows.start)]
    try:
        return _outcome(task, [joined(parts, a, b) for a, b in _runs(~wanted, start)], Outcome())
    except ValueError:
        return Outcome()  # the pieces disagree on a result's length, so they are not of one function


def ran_out_of_time(rows: Rows) -> np.ndarray:
    return np.array(
        [x.startswith(_TIMED_OUT) for x in rows.notes.get(FAILURE, [""] * (rows.stop - rows.start))], bool
    )


def _runs(chosen: np.ndarray, start: int) -> list[list[int]]:
    """The start and stop of each run of chosen replicates."""
    return (start + np.flatnonzero(np.diff(np.r_[False, chosen, False]))).reshape(-1, 2).tolist()


def recheck(task: FitTask) -> tuple[bool, bool]:
    """Fit one replicate of an earlier piece again: whether it has the same arguments, and the same results."""
    [rows] = (piece.load() for piece in task.earlier)
    called = (rows.notes[INPUTS] != OUTSIDE) & ~ran_out_of_time(rows)
    if not called.any():
        return True, True
    numbers = rows.start + np.flatnonzero(called)
    number = int(numbers[np.abs(numbers - task.work.numbers.start).argmin()])
    study, work = _begin(task)
    again = fitted_rows(study, replace(work, numbers=range(number, number + 1)), task.setting, Outcome())
    before = rows.cut(number, number + 1)
    same = bool(ran_out_of_time(again)) or all(
        are_close(_values(before, name), _values(again, name)) for name in before.values | again.values
    )
    return bool(before.notes[INPUTS] == again.notes[INPUTS]), same


def _values(rows: Rows, name: str) -> np.ndarray:
    """A result, as one NaN if it is absent or has failed throughout."""
    found = rows.values.get(name, np.full(1, np.nan)).astype(float)
    return np.full(1, np.nan) if np.isnan(found).all() else found


def fit_piece(task: FitTask) -> Outcome:
    """Fit the task's replicates, or as many of the first as begin in its time."""
    started, outcome = time.monotonic(), Outcome()
    rows = fitted_rows(*_begin(task), task.setting, outcome)
    outcome.overhead = time.monotonic() - started - outcome.seconds
    return _outcome(task, [rows], outcome)


def fitted_rows(study: Study, work: Work, setting: Setting, outcome: Outcome) -> Rows:
    """Make the calls, and note in `outcome` how they went. A call that runs out of time is the last."""
    done: list[Any] = []
    start, died_at = work.numbers.start, None
    seconds = None if work.fit.vectorised else setting.fit_seconds
    calling: Calling | None = None
    while start < work.numbers.stop:
        rest, calling = replace(work, numbers=range(start, work.numbers.stop)), None
        # To know which call hangs or crashes, each must be told of as it begins. That slows a quick fit.
        at_once = bool(seconds) or died_at is not None
        if setting.isolated:
            bundles = _child(study).items((rest, at_once), lambda: seconds if calling else None)  # noqa: B023
        else:
            bundles = _in_view(study, rest)
        try:
            for event, took in chain.from_iterable(bundles):
                if isinstance(event, Calling):
                    calling = event
                    continue
                if took is not None:
                    outcome.seconds += took
                    outcome.returned += not getattr(event, "traceback", "")
                done.append(event)
                start, calling = event.stop if isinstance(event, Rows) else event.number + 1, None
            break
        except TimeoutError:
            assert calling and seconds
            done.append(Called(*calling, failure=setting.timed_out, traceback=f"It {setting.timed_out}."))
            outcome.seconds += seconds
            break
        except Died as death:
            # Once may be another's doing, such as the system's when memory is short.
            if died_at == start:
                raise RunError(
                    f"fit {work.fit.name} of {study.name} crashed the interpreter ({death}) at "
                    f"{describe_cell(work.cell)}, replicate {start}{' or just after' if work.fit.vectorised else ''}, "
                    "and again when that was repeated. Finished fits are kept"
                ) from None
            died_at = start if at_once else -1
    try:
        if work.fit.vectorised:
            return joined(done, work.numbers.start, start)
        outcome.tracebacks = {called.number: called.traceback for called in done if called.traceback}
        return _as_rows(work, done)
    except ValueError as error:
        raise length_error(study, work, error) from None


def length_error(study: Study, work: Work, error: ValueError) -> UsageError:
    return UsageError(
        f"fit {work.fit.name} of {study.name} {error} at {describe_cell(work.cell)}. Give it one length in a cell"
    )


def _as_rows(work: Work, done: list[Called]) -> Rows:
    notes = {
        INPUTS: np.array([called.checksum for called in done]),
        FAILURE: np.array([called.failure for called in done], object),
        WARNING: np.array([called.warning for called in done], object),
    }
    rows = Rows(done[0].number, done[-1].number + 1, {}, notes)
    for i, name in sorted(enumerate(work.fit.outputs), key=lambda pair: pair[1]):
        # A lone NaN stands for a failed result of any length.
        found = {row: x.values[i] for row, x in enumerate(done) if x.values and x.values[i] == x.values[i]}
        lengths = {(len(x),) if isinstance(x, list) else () for x in found.values()}
        for _, *length in merged_layout({name: ["float64", *length]} for length in lengths).values():
            rows.values[name] = np.full((len(done), *length), np.nan)
            rows.values[name][list(found)] = list(found.values())
    return rows


def _in_view(study: Study, work: Work) -> Iterator[Bundle]:
    """The calls, in this process. Should it crash, Python prints the signal and a stack that names the cell."""
    bundles, step = _calls(study, (work, False)), lambda: next(bundles, None)
    step.__code__ = step.__code__.replace(
        co_name=f"fit {work.fit.name} of {study.name} at {describe_cell(work.cell)}"
    )
    with ExitStack() as stack:
        if not work.fit.vectorised:
            stack.enter_context(threadpool_limits(1))  # as on a worker, so that the bits are the same
        if not faulthandler.is_enabled():
            with suppress(OSError, ValueError, AttributeError):
                faulthandler.enable(sys.__stderr__ or sys.stderr, all_threads=False)
                stack.callback(faulthandler.disable)
        yield from iter(step, None)


def _calls(study: Study, request: tuple[Work, bool]) -> Iterator[Bundle]:
    """The work's events, each at once or else a few times a second."""
    (work, at_once), bundle = request, Bundle()
    sent, begun = time.monotonic(), None
    for event in Caller(study, work).calls():
        now = time.monotonic()
        if at_once or not isinstance(event, Calling):
            bundle.append((event, None if begun is None else now - begun))
        if bundle and (at_once or now > sent + _BUNDLE_SECONDS):
            yield bundle
            bundle, sent = [], now
        begun = time.monotonic() if isinstance(event, Calling) else None
    yield bundle


def _child(study: Study) -> Child:
    """This thread's child for the study. It lasts, so that the fit's imports and compiled code do."""
    if getattr(_children, "study", None) is not study or not _children.child.is_open:
        close_child()
        with threadpool_limits(1):
            _children.study, _children.child = study, Child(partial(_calls, study))
    return _children.child


def close_child() -> None:
    if child := vars(_children).get("child"):
        child.close()
    vars(_children).clear()
