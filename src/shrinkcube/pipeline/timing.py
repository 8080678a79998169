"""Time a cube's measures and fits in a few cells, and extrapolate to the whole grid.

The trial runs in a child process, which is ended at a time limit. It goes in rounds, each at another cell. The first
round only warms up: it pays for imports and for compiling.
"""

import math
import os
import random
import resource
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, cycle, islice
from statistics import fmean, median, median_low
from typing import Any

import numpy as np

from shrinkcube.cube.rows import Cell, Layout, Rows
from shrinkcube.fitting.plan import is_defined
from shrinkcube.fitting.reading import reading_fits
from shrinkcube.fitting.schedule import Fitting
from shrinkcube.fitting.task import Setting
from shrinkcube.levels import spread
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.pipeline.trial import plugin_plans
from shrinkcube.processes import Child, Died
from shrinkcube.risk.grid import compute_block
from shrinkcube.risk.groups import MEDIANS, VariableGroup, regrouped
from shrinkcube.risk.simulation.compute import block_sums
from shrinkcube.risk.streams import BLOCK, spans
from shrinkcube.sweep.fit_plan import MOST_VALUES
from shrinkcube.sweep.plan import ChunkPlan, CubePlan
from shrinkcube.sweep.task import prepare_process, reading_stored

LIMIT_SECONDS = 15.0
# A plug-in is timed in at least this many cells, if the limit allows.
FAIR_ROUNDS = 4
_MOST_ROUNDS = 48
# Further rounds take this share of the work's own time, up to so many seconds for a plug-in or a built-in study.
_SHARE, _PLUGIN_SECONDS, _BUILTIN_SECONDS = 0.02, 4.0, 0.5
# A timing is extrapolated only if it is at least this long: for measures, and for fits.
_MEASURE_SECONDS, _FIT_SECONDS = 0.012, 0.08
_FEWEST_REPLICATES = 128
# A variable group that only reads fits varies little with the law. Below these seconds, it is not timed again.
_NEGLIGIBLE_SECONDS = 0.1


@dataclass
class Timing:
    """What a trial has found so far. The seconds of a fit or a variable group are for its whole grid."""

    fits: dict[str, float] = field(default_factory=dict)
    groups: dict[VariableGroup, float] = field(default_factory=dict)
    # The seconds of one replicate in one cell.
    replicate: dict[VariableGroup, float] = field(default_factory=dict)
    layouts: dict[str, Layout] = field(default_factory=dict)
    # The bytes by which the process grew.
    memory: int = 0
    # The rounds that were finished after the first, and whether the time limit ended the next.
    rounds: int = 0
    timed_out: bool = False
    error: str = ""


def timed(plan: CubePlan, chunk_plans: Sequence[ChunkPlan]) -> Timing:
    """Time these variable groups, and the plan's fits unless it has them stored."""
    timing, deadline = Timing(), time.monotonic() + LIMIT_SECONDS
    with closing(Child(lambda _: _Trial(plan, chunk_plans).rounds())) as child:
        try:
            for later in child.items(None, lambda: max(deadline - time.monotonic(), 0)):
                timing = later
        except TimeoutError:
            timing.timed_out = True
        except Exception as error:
            # A built-in study's trial ends itself. Any fault is the run's to report, so here it is only noted.
            cause = f"it crashed the interpreter ({error})" if isinstance(error, Died) else str(error)
            timing.error = (cause or repr(error)).partition("\n")[0] if plugin_plans(plan) else ""
    return timing


def _seconds_of(work: Callable[[], object]) -> float:
    """Its processor time, which other programs do not lengthen. Work that waits still holds a core, so that counts."""
    waits = resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw
    used, begun = time.process_time(), time.monotonic()
    work()
    waited = resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw > waits
    return time.monotonic() - begun if waited else time.process_time() - used


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _extrapolated(points: Iterator[tuple[float, float]], size: float, rise: float) -> float:
    """The seconds at `size`, on a line through the last two of some (size, seconds), which are timed as they come.

    They are taken until one is `rise` times as long as the first, and has been slow enough to time well.
    """
    taken = [next(points)]
    while True:
        count, seconds = len(taken), _seconds_of(lambda: taken.extend(islice(points, 1)))
        if len(taken) == count or (taken[-1][1] > rise * taken[0][1] and seconds > _MEASURE_SECONDS):
            break
    last, end = taken[-1]
    before, start = next((point for point in reversed(taken) if point[0] < last), (0, 0))
    return max(end + max(end - start, 0) * (size - last) / (last - before), 0)


def _growing(first: int, last: int, factor: int) -> Iterator[int]:
    while first < last:
        yield first
        first *= factor
    yield last


def _spread_cells(study: Study, levels: Levels) -> list[Cell]:
    """Cells in which each factor runs through its levels again and again, each time in another order."""
    chance = random.Random(0)

    def shuffled(items: Sequence[Any]) -> Iterator[Any]:
        # Of many levels, each run takes one from each sixth.
        strata = np.array_split(np.arange(len(items)), len(items) if len(items) <= 8 else 6)
        while True:
            yield from (items[chance.choice(own.tolist())] for own in chance.sample(strata, len(strata)))

    along, rows = {dim: shuffled(x) for dim, x in levels.items()}, shuffled(study.variant.rows_in(levels))
    return [{dim: next(x) for dim, x in along.items()} | next(rows) for _ in range(_MOST_ROUNDS)]


@dataclass(frozen=True)
class _Repeated:
    """A few results of a fit, which stand for all of them while the measures are timed."""

    dims: tuple[str, ...]
    outputs: tuple[str, ...]
    values: dict[str, np.ndarray]

    def rows(self, cell: Cell, block: int) -> Rows:
        return Rows(block * BLOCK, block * BLOCK + BLOCK, self.values)


class _Trial:
    def __init__(self, plan: CubePlan, chunk_plans: Sequence[ChunkPlan]) -> None:
        self.plan, self.timing = plan, Timing()
        self.chunk_plans = sorted(chunk_plans, key=lambda own: -own.seconds)
        self.fits = None if plan.stored_fits else plan.fits
        # The study in which the measures are computed; None until its fits have given results.
        self.reader = None if self.fits else plan.study
        if plan.stored_fits:
            self.reader = reading_stored(plan.study, plan.stored_fits.address)
        levels = {dim: x for own in plan.chunk_plans for dim, x in own.levels.items()}
        self.cells = _spread_cells(plan.study, (plan.fits.levels if plan.fits else {}) | levels)
        self.plugin = bool(plugin_plans(plan))
        self._defined: dict[tuple[str, ...], float] = {}
        # For each fit or group, by the levels of the factors that set its cost.
        self._seconds: dict[object, dict[tuple[Any, ...], list[float]]] = defaultdict(dict)
        # The seconds that a group takes only the first time under each law, as for a table that it keeps.
        self._setups: dict[VariableGroup, list[float]] = defaultdict(list)

    def rounds(self) -> Iterator[Timing]:
        prepare_process()
        for stream in (1, 2):  # a plug-in may print at every call
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        # A built-in study's rough costs are good enough where its trial would make a dry run slow.
        if not self.plugin:
            signal.signal(signal.SIGPROF, lambda *_: os._exit(0))
            signal.setitimer(signal.ITIMER_PROF, _BUILTIN_SECONDS)
        timing, study, memory = self.timing, self.plan.study, _peak_bytes()
        cells = [cell for cell in self.cells if is_defined(study, cell)] or self.cells
        for number, cell in enumerate([cells[-1], *islice(cycle(cells), _MOST_ROUNDS)]):
            if number == 1:
                begun = time.process_time(), time.monotonic()
            if self.fits:
                self._time_fits(cell, number)
                yield timing
            for own in self.chunk_plans if self.reader else ():
                if not own.fits or timing.groups.get(own.group, math.inf) > _NEGLIGIBLE_SECONDS:
                    self._time_group(own, cell, number)
                    yield timing
            timing.rounds, timing.memory = number, _peak_bytes() - memory
            yield timing
            whole = sum(timing.fits.values()) + sum(timing.groups.values())
            allowed = min(_SHARE * whole, _PLUGIN_SECONDS)
            if number >= (FAIR_ROUNDS if self.plugin else 1) and (
                time.process_time() - begun[0] > allowed or time.monotonic() - begun[1] > 2 * allowed
            ):
                return

    def _mean(self, subject: object, cell: Cell, dims: Sequence[str], seconds: float) -> float:
        """Note a timing, and give the mean over the grid of these factors, where undefined cells cost nothing."""
        self._seconds[subject].setdefault(tuple(cell[dim] for dim in dims), []).append(seconds)
        if (dims := tuple(dims)) not in self._defined:
            defined = (is_defined(self.plan.study, {dim: x[dim] for dim in dims}) for x in self.cells)
            self._defined[dims] = fmean(defined)
        return self._defined[dims] * fmean(map(median, self._seconds[subject].values()))

    def _time_fits(self, cell: Cell, number: int) -> None:
        fits, study = self.fits, self.plan.study
        assert fits
        taken: dict[int, dict[str, float]] = {}

        def mapper(count: int, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
            for task in tasks:
                found: list[Any] = []
                seconds = _seconds_of(lambda: found.append(function(task)))  # noqa: B023
                taken[count][task.work.fit.name] += seconds
                yield task, found[0]

        setting = Setting(lambda: study, isolated=False)
        levels: Levels = {dim: (x,) for dim, x in cell.items()}
        for count in _growing(1, min(fits.replicates, 16 * BLOCK), 4):
            taken[count] = defaultdict(float)
            # Each round has other samples.
            fitting = Fitting(setting, levels, fits.seed + number, count, MOST_VALUES, only=range(count))
            fitting.mapper = partial(mapper, count)
            done = fitting.run(fits.storable)
            known, first = all(x.shows_lengths for x in done.values()), sum(taken[1].values())
            if (known and not number) or max(first, sum(taken[count].values()) - first) > _FIT_SECONDS:
                break
        for fit in (fit for fit in fits.fits if fit.name in done):
            whole, one = taken[count][fit.name], taken[1][fit.name]
            each = (whole - one) / (count - 1) if whole > 2 * one else whole / count
            each = min(each, fits.fit_seconds or math.inf)
            each = self._mean(fit.name, cell, fit.dims, each) if number else each
            self.timing.fits[fit.name] = each * fit.samples(study, fits.levels, fits.replicates)
        if known:
            repeated = {}
            for name, fitted in done.items():
                values = fitted.rows({dim: cell[dim] for dim in fitted.dims}, 0).values
                values = {key: np.resize(x, (BLOCK, *x.shape[1:])) for key, x in values.items()}
                repeated[name] = _Repeated(fitted.dims, fitted.outputs, values)
                self.timing.layouts.setdefault(name, next(iter(fitted.layouts.values())))
            self.reader = reading_fits(study, repeated, fits.seed, fits.replicates)

    def _time_group(self, own: ChunkPlan, cell: Cell, number: int) -> None:
        """Time more and more of one law's cells, towards as many as a chunk has."""
        plan, count = self.plan, self.plan.study.variant.count
        assert self.reader
        group = regrouped(self.reader, own.group) if plan.fits else own.group
        block = _Block(self.reader, group, plan.replicates, plan.seed or 0, bool(own.compiled))
        of_law = [dim for dim in own.levels if dim in plan.study.fixed_factors]
        most = {dim: size for dim, size in zip(own.levels, own.chunks, strict=True) if dim not in of_law}
        pieces = math.prod(n for dim, n in zip(own.levels, own.counts, strict=True) if dim in most)
        blocks = count({dim: own.levels[dim] for dim in of_law}) * pieces
        if not number:
            for size in (1, 2):
                block.computed(_around(cell, own.levels, most, size), _FEWEST_REPLICATES)
            return
        grids = (_around(cell, own.levels, most, size) for size in _growing(1, math.prod(most.values()), 6))
        whole = _extrapolated(((count(x), block.seconds(x)) for x in grids), count(own.levels) / blocks, 3)
        if tuple(cell[dim] for dim in of_law) not in self._seconds[own.group]:
            self._setups[own.group].append(block.setup)
        # The median, since one law may be the first to need an import.
        whole += median_low(self._setups[own.group])
        self.timing.groups[own.group] = blocks * self._mean(own.group, cell, of_law, whole)
        self.timing.replicate[own.group] = block.replicate


@dataclass
class _Block:
    """Times a variable group under one law."""

    study: Study
    group: VariableGroup
    replicates: int | None
    seed: int
    compiled: bool
    # The seconds that were needed only once, and those of one more replicate in the first grid.
    setup: float = 0.0
    replicate: float = 0.0

    def computed(self, levels: Levels, most: int) -> float:
        count = self.replicates and min(most, self.replicates)
        return _seconds_of(
            partial(compute_block, self.study, self.group, levels, count, self.seed, self.compiled)
        )

    def summed(self, levels: Levels, count: int) -> float:
        arguments = self.study, self.group, levels, self.seed, count, spans(count, 1)[0], self.compiled
        return _seconds_of(partial(block_sums, *arguments))

    def seconds(self, levels: Levels) -> float:
        """Those of a grid with all its replicates."""
        cold, warm = (self.computed(levels, _FEWEST_REPLICATES) for _ in range(2))
        self.setup += max(cold - warm, 0)
        if not self.replicates:
            return warm

        def grown(timer: Callable[[Levels, int], float], least: float, last: int) -> float:
            first, *more = _growing(_FEWEST_REPLICATES, last, 6)
            return _extrapolated(chain([(first, least)], ((x, timer(levels, x)) for x in more)), last, 2)

        # The checks of tails and of NaNs take several passes, but only over the first block of draws.
        checked = self.replicates if self.group.name in MEDIANS else min(self.replicates, BLOCK)
        whole = grown(self.computed, warm, checked)
        each = (whole - warm) / checked
        if self.replicates > checked:
            least = self.summed(levels, _FEWEST_REPLICATES)
            each = (grown(self.summed, least, self.replicates) - least) / self.replicates
        self.replicate = self.replicate or max(each, 0)
        return whole + max(each, 0) * (self.replicates - checked)


def _around(cell: Cell, levels: Levels, most: dict[str, int], size: int) -> Levels:
    """A grid of about `size` cells that holds this one, spread over each factor of `most` up to so many levels."""
    sizes = dict.fromkeys(levels, 1)
    while math.prod(sizes.values()) < size and (free := [dim for dim in most if sizes[dim] < most[dim]]):
        dim = min(free, key=sizes.__getitem__)
        sizes[dim] += max(sizes[dim] // 4, 1)
        sizes[dim] = min(sizes[dim], most[dim])
    found = {}
    for dim, along in levels.items():
        start, steps = along.index(cell[dim]), spread(len(along) + 1, sizes[dim] + 1)[:-1]
        found[dim] = tuple(along[i] for i in sorted((start + step) % len(along) for step in steps))
    return found
