"""Fits for a computation in this process. They are remembered, so that the next estimator fits nothing."""

import inspect
import sys
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.rows import FAILURE, cell_key
from shrinkcube.errors import UsageError
from shrinkcube.fitting.calls import cached_law
from shrinkcube.fitting.live_state import live_state
from shrinkcube.fitting.messages import commonest, messages_of, sentence
from shrinkcube.fitting.plan import PlannedFit, fit_of, planned_fits
from shrinkcube.fitting.reading import reading_fits
from shrinkcube.fitting.results import Fitted, Pieces
from shrinkcube.fitting.schedule import Earlier, Fitting, Progress
from shrinkcube.fitting.task import Setting, close_child, fit_piece
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.processes import FORKS_WORKERS
from shrinkcube.risk.streams import BLOCK

MAX_SAMPLES_IN_MEMORY = 50_000_000
# The most values of one vectorised function, and the most bytes that are remembered from call to call.
MOST_VALUES = 2**24
_REMEMBERED_BYTES = 2**29
# Work that is done by then shows no progress.
_QUIET_SECONDS = 2.0


@dataclass(frozen=True)
class FitOptions:
    """How a computation outside a run gets its fits."""

    workers: int | None = None
    # Whether to fit in a child process even without workers, as a command does.
    isolated: bool = False
    fit_seconds: float | None = None
    # Where to look for earlier results, if not among those that this process remembers.
    earlier: Earlier | None = None


@dataclass
class _Memo:
    state: dict[str, object]
    replicates: int | None  # None if its cells were fitted with different numbers
    pieces: Pieces = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(x.load().size for blocks in self.pieces.values() for own in blocks.values() for x in own)


_memos: OrderedDict[tuple[Any, ...], _Memo] = OrderedDict()
# The studies in use, by their ids. Workers are forked, and so find them here without any pickling.
_studies: dict[int, Study] = {}


def _study(identity: int) -> Study:
    return _studies[identity]


class _Remembered(Earlier):
    def __init__(self, study: Study, seed: int, replicates: int, planned: Sequence[PlannedFit]) -> None:
        self.study, self.seed, self.replicates = study, seed, replicates
        self.before = {fit.name: self._state(fit) for fit in planned}
        for fit in planned:
            memo, state = _memos.get(self._key(fit)), self.before[fit.name]
            if memo and any(state.get(path) != token for path, token in memo.state.items()):
                self.discard(fit)

    def _key(self, fit: PlannedFit) -> tuple[Any, ...]:
        return fit_of(self.study, fit.name).function, self.study.name, self.seed, fit

    def _state(self, fit: PlannedFit) -> dict[str, object]:
        formulas = self.study.formulas | self.study.law
        reached = self.study.reach([*fit.outputs, *self.study.conditions])
        return live_state(inspect.unwrap(formulas[name]) for name in sorted(reached) if name in formulas)

    def pieces(self, fit: PlannedFit) -> Pieces:
        return memo.pieces if (memo := _memos.get(self._key(fit))) else {}

    def has_same_arguments(self, fit: PlannedFit) -> bool:
        return bool((memo := _memos.get(self._key(fit))) and memo.replicates == self.replicates)

    def discard(self, fit: PlannedFit) -> None:
        _memos.pop(self._key(fit), None)

    def remember(self, fitted: Fitted) -> None:
        fit, after = fitted.plan, self._state(fitted.plan)
        # What the functions changed themselves, such as a count of calls or a cache, is no input of theirs.
        state = {path: token for path, token in self.before[fit.name].items() if after.get(path) == token}
        memo = _memos.pop(self._key(fit), None) or _Memo(state, self.replicates)
        memo.state = {path: token for path, token in memo.state.items() if path in state}
        for key, blocks in fitted.pieces.items():
            for block, [rows] in blocks.items():
                longer = [x for x in memo.pieces.setdefault(key, {}).get(block, ()) if x.stop > rows.stop]
                memo.pieces[key][block] = [rows, *longer]
        whole = all(
            x.stop <= self.replicates for own in memo.pieces.values() for xs in own.values() for x in xs
        )
        same = memo.replicates == self.replicates or set(memo.pieces) <= set(fitted.pieces)
        memo.replicates = self.replicates if whole and same else None
        _memos[self._key(fit)] = memo
        while len(_memos) > 64 or sum(memo.size for memo in _memos.values()) > _REMEMBERED_BYTES:
            _memos.popitem(last=False)


@dataclass
class InMemory:
    """A study that reads its fits, and those fits."""

    study: Study
    fits: dict[str, Fitted]
    levels: Levels

    def remarks(self) -> list[str]:
        """A sentence on each of the fits' commonest failures and warnings."""
        found = []
        for name, fit in (item for item in self.fits.items() if not item[1].plan.vectorised):
            blocks = [(x, sorted(fit.pieces.get(cell_key(x), ()))) for x in fit.plan.cells(self.levels)]
            every = (
                x for cell, own in blocks for block in own for x in messages_of(fit.rows(cell, block), cell)
            )
            found += [sentence(name, message, fit.computed + fit.reused) for message in commonest(every)]
        return found

    def messages_of_replicate(self, number: int) -> list[str]:
        """What befell one replicate's fits, in a grid of one cell."""
        found = []
        for name, fit in self.fits.items():
            cell = next(fit.plan.cells(self.levels))
            for message in messages_of(fit.rows(cell, number // BLOCK).cut(number, number + 1), cell):
                if message["kind"] == FAILURE:
                    found.append(f"{name} failed: {fit.tracebacks.get(number, message['text'])}")
                else:
                    found.append(f"{name} warned: {message['text']}")
        return found


@contextmanager
def fitted_in_memory(
    study: Study,
    names: Iterable[str],
    levels: Levels,
    seed: int,
    replicates: int,
    options: FitOptions | None = None,
    only: Sequence[int] | None = None,
) -> Iterator[InMemory]:
    """Fit the samples behind these formulas: all of them, or `only` some replicates."""
    planned, options = planned_fits(study, names, levels), options or FitOptions()
    for fit in planned:
        samples = fit.samples(study, levels, replicates if only is None else len(only))
        if samples > MAX_SAMPLES_IN_MEMORY and not fit.vectorised:
            raise UsageError(
                f"{samples:,} samples for the fit {fit.name} is past the limit of {MAX_SAMPLES_IN_MEMORY:,} in "
                "memory; give fewer levels or replicates, or use `shrinkcube run`"
            )
    fits: dict[str, Fitted] = {}
    with ExitStack() as stack:
        if planned:
            earlier = options.earlier or _Remembered(study, seed, replicates, planned)
            _studies[id(study)] = study
            stack.callback(_studies.pop, id(study), None)
            stack.callback(close_child)
            # A notebook may change what a law reads before its next call.
            stack.callback(cached_law.cache_clear)
            setting = Setting(
                partial(_study, id(study)), options.isolated or bool(options.workers), options.fit_seconds
            )
            fitting = Fitting(setting, levels, seed, replicates, MOST_VALUES, earlier, only=only)
            fitting.mapper = _mapper(stack, options.workers)
            fitting.progress = stack.enter_context(_progress_bar())
            fits = {name: fitted.loaded() for name, fitted in fitting.run(planned).items()}
            if isinstance(earlier, _Remembered) and only is None:
                for fitted in fits.values():
                    earlier.remember(fitted)
    try:
        yield InMemory(reading_fits(study, fits, seed, replicates), fits, levels)
    finally:
        fits.clear()


def _mapper(stack: ExitStack, workers: int | None) -> Mapper:
    """A mapper whose workers start only when there are samples to fit."""
    # A spawned worker would not find the study, which may not survive pickling.
    if workers is None or not FORKS_WORKERS:
        return in_this_process
    from shrinkcube.cluster.choice import choose_cluster
    from shrinkcube.cluster.on_demand import mappers

    started = cache(stack.enter_context(mappers(choose_cluster(workers=workers))))
    return lambda function, tasks: (started(float("inf")) if function is fit_piece else in_this_process)(
        function, tasks
    )


@contextmanager
def _progress_bar() -> Iterator[Callable[[Progress], None]]:
    """Show slow fits on standard error: as a bar in a terminal or a notebook, and elsewhere as a line now and then."""
    shown, bar = time.monotonic(), None

    def show(progress: Progress) -> None:
        nonlocal shown, bar
        if time.monotonic() < shown + _QUIET_SECONDS and not bar:
            return
        from rich import console
        from rich import progress as widgets

        if not bar:
            columns = widgets.BarColumn(), widgets.TextColumn("{task.description}", markup=False)
            bar = widgets.Progress(
                *columns,
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            bar.add_task("")
        if bar.console.is_terminal or bar.console.is_jupyter:
            bar.start()
            bar.update(
                bar.task_ids[0],
                completed=progress.done,
                total=progress.samples,
                description=f"fitting {progress}",
                refresh=True,
            )
        elif time.monotonic() > shown:
            shown = time.monotonic() + max(5, (progress.seconds_left or 0) / 20)
            print(f"fitting {progress}", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if bar and bar.live.is_started:
            bar.stop()
