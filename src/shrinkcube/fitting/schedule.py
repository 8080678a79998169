"""Hand out a study's fits: reuse what still holds, and cut the rest into tasks by its measured time."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.rows import Cell, Piece, cell_key, merged_layout
from shrinkcube.errors import UsageError
from shrinkcube.fitting.calls import Work, batch_end
from shrinkcube.fitting.plan import PlannedFit, is_defined
from shrinkcube.fitting.results import Fitted, Pieces, add_pieces, overlapping
from shrinkcube.fitting.task import FitTask, Outcome, Setting, fit_piece, length_error, recheck, survey
from shrinkcube.levels import spread
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.scope import arguments
from shrinkcube.modelling.study import Study
from shrinkcube.risk.diagnostics import describe_cell
from shrinkcube.risk.streams import BLOCK
from shrinkcube.text.terminal import duration_text

# A kill loses about this much of each worker's time. Past `_MANY_TASKS`, tasks grow, up to thirty times as long.
TASK_SECONDS = 1.0
_MANY_TASKS = 20_000
REPORT_SECONDS = 0.25
# A run stops if this many fits have raised, in as many cells or in all, and none has returned.
FIRST_FITS = 30
# The cells of each law in which a function's seeding is checked.
_CHECKED_CELLS = 3


class Progress(NamedTuple):
    fit: str
    done: int
    samples: int
    seconds_left: float | None
    # How many of the study's fits are done, and how many it has.
    place: tuple[int, int] = 0, 1

    @property
    def share(self) -> float:
        return (self.place[0] + self.done / self.samples) / self.place[1]

    def __str__(self) -> str:
        left = "" if self.seconds_left is None else f", {duration_text(self.seconds_left)} left"
        place = f" (fit {self.place[0] + 1} of {self.place[1]})" if self.place[1] > 1 else ""
        return f"{self.fit}{place}: {self.done:,} of {self.samples:,} samples{left}"


class Earlier:
    """Results of earlier work. This class has none."""

    def pieces(self, fit: PlannedFit) -> Pieces:
        return {}

    def has_same_arguments(self, fit: PlannedFit) -> bool:
        """Whether its pieces are known to be of today's samples, so that those need not be drawn to compare."""
        return False

    def discard(self, fit: PlannedFit) -> None:
        """Never offer the present pieces of this fit again."""


@dataclass
class Fitting:
    """The fits of one study over a grid."""

    setting: Setting
    levels: Levels
    seed: int
    replicates: int
    # A vectorised function is kept only if it has at most so many values.
    most_values: int
    earlier: Earlier = field(default_factory=Earlier)
    recipes: Mapping[str, str] = field(default_factory=dict)
    mapper: Mapper = in_this_process
    progress: Callable[[Progress], None] = lambda _: None
    # Only these replicates, for a look at them: nothing is checked, and failures stop nothing.
    only: Sequence[int] | None = None
    # Earlier results are reused only if this many come out the same again.
    rechecked: int = 4
    # The vectorised functions that return too many values, and are left to the engine.
    not_kept: list[str] = field(default_factory=list)

    def run(self, planned: Sequence[PlannedFit]) -> dict[str, Fitted]:
        study, done = self.setting.study(), dict[str, Fitted]()
        vectors: set[str] = set()
        for number, fit in enumerate(planned):
            if not (fit.is_certain or vectors.intersection(arguments(study.formulas[fit.outputs[0]]))):
                continue
            work = _OneFit(self, study, fit, {name: done[name] for name in fit.needs if name in done})
            work.place = len(done), len(done) + 1 + sum(later.is_certain for later in planned[number + 1 :])
            try:
                done[fit.name] = work.run()
            except _TooMany as refusal:
                self.not_kept.append(fit.name)
                vectors.update(fit.outputs if refusal.args else ())
                continue
            if fit.vectorised and any(
                x[1:] for layout in work.fitted.layouts.values() for x in layout.values()
            ):
                vectors.update(fit.outputs)
        return done

    def blocks(self) -> list[range]:
        """The replicates to fit, in runs that each lie in one block of draws."""
        if self.only is not None:
            numbers = np.unique(self.only)
            breaks = np.flatnonzero((np.diff(numbers) > 1) | (numbers[1:] % BLOCK == 0))
            return [range(run[0], run[-1] + 1) for run in np.split(numbers, breaks + 1)]
        return [
            range(start, min(start + BLOCK, self.replicates)) for start in range(0, self.replicates, BLOCK)
        ]


class _TooMany(Exception):
    pass


@dataclass
class _Cell:
    """What is left to do in one cell, and how long its samples have taken."""

    levels: Cell
    unchecked: bool
    missing: deque[range] = field(default_factory=deque)
    left: int = 0
    timed: int = 0
    seconds: float = 0.0
    overhead: float = 0.0

    def take(self, work: Work, outcome: Outcome) -> int:
        """Note a task's outcome, and put back what it had no time for. Gives the samples that it fitted."""
        count = outcome.pieces[0].stop - work.numbers.start
        if rest := work.numbers[count:]:
            self.missing.appendleft(rest)
        # A check needs two calls that return.
        self.unchecked |= work.check and outcome.returned < 2 and not work.fit.vectorised
        self.left, self.timed, self.seconds = (
            self.left - count,
            self.timed + count,
            self.seconds + outcome.seconds,
        )
        if not work.check and self.timed > count:
            self.overhead = min(self.overhead or outcome.overhead, outcome.overhead)
        return count


class _OneFit:
    def __init__(self, fitting: Fitting, study: Study, fit: PlannedFit, upstream: dict[str, Fitted]) -> None:
        self.fitting, self.study, self.fit, self.upstream = fitting, study, fit, upstream
        self.fitted = Fitted(fit, fitting.replicates)
        self.room = fit.room(study, fitting.levels, fitting.replicates, fitting.most_values)
        self.cells: dict[str, _Cell] = {}
        self.task_seconds, self.place = TASK_SECONDS, (0, 1)

    def run(self) -> Fitted:
        if self.fit.vectorised and self.room < 1:
            raise _TooMany
        every = list(self.fit.cells(self.fitting.levels))
        by_law: dict[tuple[object, ...], list[Cell]] = {}
        for cell in (cell for cell in every if is_defined(self.study, cell)):
            by_law.setdefault(tuple(map(cell.get, self.study.factors_of(self.study.law))), []).append(cell)
        for cells in by_law.values():
            checked = spread(len(cells), 1 if self.fit.vectorised else _CHECKED_CELLS)
            for i, cell in enumerate(cells):
                self.cells[cell_key(cell)] = _Cell(cell, i in checked and self.fitting.only is None)
        self._reuse()
        blocks = self.fitting.blocks()
        for key, own in self.cells.items():
            for block in blocks:
                own.missing += _gaps(block, overlapping(self.fitted.pieces, key, block))
            own.left = sum(map(len, own.missing))
            self.fitted.reused += sum(map(len, blocks)) - own.left
        self._fit_missing()
        self.fitted.complete_layouts(every)
        return self.fitted

    def _task(self, cell: Cell, numbers: range, earlier: Sequence[Piece] = ()) -> FitTask:
        fitting = self.fitting
        upstream = {name: x.only(cell, numbers) for name, x in self.upstream.items()}
        work = Work(self.fit, cell, numbers, fitting.seed, fitting.replicates, upstream)
        return FitTask(
            fitting.setting, work, fitting.recipes.get(self.fit.name, ""), self.room, tuple(earlier)
        )

    def _record(self, work: Work, outcome: Outcome) -> None:
        if outcome.too_many:
            raise _TooMany("as a vector")
        key, layouts = cell_key(work.cell), self.fitted.layouts
        add_pieces(self.fitted.pieces, key, outcome.pieces)
        try:
            layouts[key] = merged_layout([layouts.get(key, {}), outcome.layout])
        except ValueError as error:
            raise length_error(self.study, work, error) from None

    def _reuse(self) -> None:
        fitting, fitted = self.fitting, self.fitted
        earlier = fitting.earlier.pieces(self.fit)
        tasks = [
            self._task(cell.levels, block, pieces)
            for key, cell in self.cells.items()
            for block in (fitting.blocks() if key in earlier else ())
            if (pieces := overlapping(earlier, key, block))
        ]
        trusted = fitting.earlier.has_same_arguments(self.fit) and not any(
            x.changed for x in self.upstream.values()
        )
        if trusted and fitting.only is None:
            for task in tasks:
                self._record(task.work, Outcome(list(task.earlier), task.earlier[0].load().layout))
        elif tasks:
            for task, outcome in fitting.mapper(survey, tasks):
                self._record(task.work, outcome)
        held = [
            (cell.levels, piece)
            for key, cell in self.cells.items()
            for _, own in sorted(fitted.pieces.get(key, {}).items())
            for piece in sorted(own, key=lambda piece: piece.start)
        ]
        if not still_holds(held, self._task, fitting.mapper, fitting.rechecked, same_arguments=trusted):
            fitting.earlier.discard(self.fit)
            self.fitted = Fitted(self.fit, fitting.replicates, changed=True)

    def _next_tasks(self, waiting: deque[_Cell]) -> Iterator[FitTask]:
        """A task of each waiting cell in turn, so that every cell is tried and timed early."""
        while waiting:
            cell = waiting.popleft()
            numbers, size = cell.missing.popleft(), 2 if cell.unchecked else 1
            # Long samples are drawn from the start of their block, which a task must make worth while.
            seconds = max(self.task_seconds, 10 * cell.overhead)
            if cell.timed and (self.fitted.layouts.get(cell_key(cell.levels)) or cell.timed >= FIRST_FITS):
                size = max(min(int(seconds * cell.timed / (cell.seconds + 1e-9)), 16 * cell.timed), size)
            stop = batch_end(numbers.start + size - 1) if self.fit.vectorised else numbers.start + size
            if stop < numbers.stop:
                cell.missing.appendleft(range(stop, numbers.stop))
            if cell.missing:
                waiting.append(cell)
            task = self._task(cell.levels, range(numbers.start, min(stop, numbers.stop)))
            check, cell.unchecked = cell.unchecked, False
            yield replace(task, work=replace(task.work, check=check, seconds=2 * seconds))

    def _fit_missing(self) -> None:
        fitted, cells = self.fitted, self.cells.values()
        waiting = deque(cell for cell in cells if cell.missing)
        samples = fitted.reused + sum(cell.left for cell in cells)
        # The calls that have raised in each cell, for as long as none has returned.
        raised = None if any(fitted.layouts.values()) or self.fitting.only is not None else Counter[str]()
        first, begun, reported = "", time.monotonic(), 0.0
        while waiting:
            for task, outcome in self.fitting.mapper(fit_piece, self._next_tasks(waiting)):
                self._record(work := task.work, outcome)
                cell = self.cells[cell_key(work.cell)]
                was_waiting = bool(cell.missing)
                fitted.computed += cell.take(work, outcome)
                if cell.missing and not was_waiting:
                    waiting.append(cell)
                if self.fitting.only is not None:
                    fitted.tracebacks |= outcome.tracebacks
                raised = None if outcome.returned else raised
                if raised is not None and outcome.tracebacks:
                    raised[cell_key(work.cell)] += len(outcome.tracebacks)
                    number, text = min(outcome.tracebacks.items())
                    first = first or f"At {describe_cell(work.cell)}, replicate {number}:\n{text}"
                    if raised.total() >= FIRST_FITS and len(raised) >= min(len(cells), FIRST_FITS):
                        raise self._all_failed(raised.total(), first)
                done = fitted.reused + fitted.computed
                if (now := time.monotonic()) > reported + REPORT_SECONDS or done == samples:
                    reported = now
                    self.fitting.progress(
                        Progress(self.fit.name, done, samples, self._seconds_left(now - begun), self.place)
                    )
        if raised:
            raise self._all_failed(raised.total(), first)

    def _seconds_left(self, elapsed: float) -> float | None:
        """At the pace so far. This also lengthens the tasks, if there would be very many."""
        timed = [cell for cell in self.cells.values() if cell.timed]
        spent = sum(cell.seconds for cell in timed) + 1e-9
        usual = spent / sum(cell.timed for cell in timed)
        left = sum(
            cell.left * (cell.seconds / cell.timed if cell.timed else usual) for cell in self.cells.values()
        )
        self.task_seconds = float(np.clip((spent + left) / _MANY_TASKS, TASK_SECONDS, 30 * TASK_SECONDS))
        return left * elapsed / spent if elapsed > 2 * TASK_SECONDS else None

    def _all_failed(self, count: int, first: str) -> UsageError:
        self.fitting.earlier.discard(self.fit)
        return UsageError(
            f"the first {count:,} calls of the fit {self.fit.name} of {self.study.name} all failed. {first}"
        )


def still_holds(
    pieces: Sequence[tuple[Cell, Piece]],
    task_of: Callable[[Cell, range, Sequence[Piece]], FitTask],
    mapper: Mapper,
    count: int,
    *,
    same_arguments: bool,
) -> bool:
    """Whether `count` replicates, or as many as begin in a second, come out as before, with `same_arguments` if so.

    A function may read what its recipe does not cover.
    """
    if not pieces:
        return True
    ends, tasks = np.cumsum([piece.stop - piece.start for _, piece in pieces]), []
    for place in spread(ends[-1], count):
        cell, piece = pieces[at := int(np.searchsorted(ends, place, side="right"))]
        number, task = (
            piece.stop - int(ends[at] - place),
            task_of(cell, range(piece.start, piece.stop), [piece]),
        )
        tasks.append(replace(task, work=replace(task.work, numbers=range(number, number + 1))))
    begun = time.monotonic()
    timely = takewhile(lambda task: task is tasks[0] or time.monotonic() < begun + 1, tasks)
    found = [result for _, result in mapper(recheck, timely)]
    return all(results if given else not same_arguments for given, results in found)


def _gaps(numbers: range, pieces: list[Piece]) -> Iterator[range]:
    start = numbers.start
    for piece in sorted(pieces, key=lambda piece: piece.start):
        if piece.start > start:
            yield range(start, piece.start)
        start = piece.stop
    if start < numbers.stop:
        yield range(start, numbers.stop)
