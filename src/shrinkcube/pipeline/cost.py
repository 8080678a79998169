"""What the jobs that are still to do will cost, in core time and in a worker's memory. This writes nothing."""

import math
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean

import psutil

from shrinkcube.cube.changes import UNSEEN
from shrinkcube.cube.fits import StoredFit, StoredRows
from shrinkcube.cube.rows import cell_key
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.errors import RunError, UsageError
from shrinkcube.fitting.calls import Work
from shrinkcube.fitting.plan import PlannedFit
from shrinkcube.fitting.results import Pieces
from shrinkcube.fitting.shelf import Shelf
from shrinkcube.fitting.task import FitTask, Setting, survey
from shrinkcube.levels import in_rows, spread
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.timing import FAIR_ROUNDS, LIMIT_SECONDS, Timing, timed
from shrinkcube.risk.groups import MEDIANS, VariableGroup
from shrinkcube.risk.streams import BLOCK
from shrinkcube.sweep.build import changed_functions
from shrinkcube.sweep.check import RECHECK_REPLICATES
from shrinkcube.sweep.fit_plan import MOST_VALUES, FitsPlan
from shrinkcube.sweep.plan import ChunkPlan, CubePlan
from shrinkcube.text.terminal import core_time_text

# These seconds are of the machine in docs/performance.md, where `_slowness` takes _REFERENCE_SECONDS.
_REFERENCE_SECONDS = 0.002
_SNAKEMAKE_SECONDS, _SCHEDULING_SECONDS, _JOB_SECONDS = 3.0, 0.1, 1.0
_CLIENT_SECONDS, _WORKER_SECONDS, _NUMBA_SECONDS, _COMPILING_SECONDS = 0.6, 0.2, 1.0, 0.7
# To store a cell, to store a block of a fit's results, and to see whether a sample is the one that was fitted.
_STORED_CELL_SECONDS, _FIT_BLOCK_SECONDS, _FIT_SAMPLE_SECONDS = 5e-8, 0.02, 1e-6
# The rounds before the last one of a stated precision cost at most about as much as this many whole cubes.
_PRECISION_ROUNDS = 1.1
# The memory of Numba, and of each value in a chunk.
_NUMBA_BYTES, _VALUE_BYTES = 150e6, {"exact": 24, "simulated": 48}


@dataclass
class Cost:
    # The core-seconds of starting a job's processes, and of the work that workers can share.
    start: float
    work: float = 0.0
    # The bytes of a worker, or of a job that computes alone. They are given only for cubes and fits.
    memory: float = 0.0
    # The share of its cube or its fits that is done already.
    kept: float = 0.0
    # Whether it may need less, as with a stated precision; and whether some of a plug-in's code was not timed.
    at_most: bool = False
    at_least: bool = False
    # Whether no fit was timed, so that the seconds leave out most of the cost.
    unknown: bool = False

    @property
    def seconds(self) -> float:
        return self.start + self.work


class Estimate:
    """The cost of each of these jobs. Without a `trial` it goes by the plan's rough costs, and calls no fit."""

    def __init__(self, session: Session, jobs: Collection[str], *, trial: bool) -> None:
        self._session, self._plan, self._trial = session, session.plan, trial
        self._slowness = _slowness() if trial else 1.0
        # A worker holds what this process does: the libraries, and the plug-ins with their data.
        self._loaded = psutil.Process().memory_info().rss
        self.snakemake = self._slowness * (_SNAKEMAKE_SECONDS + _SCHEDULING_SECONDS * len(jobs))
        # What a reader should know of the trials.
        self.notes: list[str] = []
        self.jobs = {name: self._rough(name) for name in jobs}
        for name, cube in self._plan.cubes.items():
            fit = f"fit/{cube.study.name}" if cube.fits else ""
            if name in jobs or fit in jobs:
                with suppress(Damaged):  # the run makes a damaged cube again
                    self._refine(name, fit, cube)

    def _rough(self, name: str) -> Cost:
        job, start = self._plan.jobs[name], _JOB_SECONDS
        if job.on_workers:
            start += _CLIENT_SECONDS + _WORKER_SECONDS * self._plan.settings.cluster.workers
        return Cost(self._slowness * start, self._slowness * (job.seconds - _JOB_SECONDS))

    def _refine(self, name: str, fit: str, cube: CubePlan) -> None:
        """Count only what the cube and its fits still lack, at the speed of a trial."""
        location, study = self._plan.location(cube), cube.study.name
        afresh = study in self._plan.settings.afresh
        # With a stated precision the plan is for the most replicates, unless the store shows how many it takes.
        store, stored = (location.fits, cube.fits) if cube.fits else (location, cube)
        published = None if afresh else store.finished()
        held = published if published and store.holds(stored.fingerprint) else None
        at_most = bool(cube.precision) and not held
        cube = cube.settled(held.attrs["replicates"]) if held and cube.precision else cube
        # The precision is sought in rounds of ever more replicates, even when the cube is there.
        rounds = _PRECISION_ROUNDS if cube.precision and (fit or name) in self.jobs else 0.0

        unfitted: dict[str, float] = {}
        if cube.fits and fit in self.jobs:
            changed = afresh or UNSEEN in self._session.outdated.get(fit, "")
            unfitted = _unfitted(cube.fits, store, changed=changed, compare=self._trial)
        read = (
            cube.reading(published) if cube.fits and published and _same_grid(cube.fits, published) else cube
        )
        reusable = [x for x in read.chunk_plans if not (afresh or any(unfitted.get(y) for y in x.fits))]
        left, is_damaged = _uncomputed(
            replace(read, chunk_plans=tuple(reusable)), location, compare=self._trial
        )
        times = {own.group: left.get(own.group, 1) + rounds for own in cube.chunk_plans if name in self.jobs}
        waiting = [own for own in cube.chunk_plans if times.get(own.group)]

        timing, to_fit = Timing(), any(unfitted.values())
        tried = [own for own in waiting if cube.uses_plugin(own.group) or _is_worth_timing(own)]
        if self._trial and (tried or to_fit):
            timing = timed(read if held and not to_fit else cube, tried)
        if cube.fits and fit in self.jobs:
            self._price_fits(fit, cube.fits, unfitted, timing)
            self.jobs[fit].at_most = at_most
        if name in self.jobs:
            self._price_cube(name, cube, {own.group: times[own.group] for own in waiting}, timing)
            self.jobs[name].at_most = at_most or is_damaged
        self.notes += _remarks(f"{study} {cube.method}", timing)
        if timing.replicate and cube.replicates and (check := self.jobs.get(f"check/{study}")):
            # The cross-check simulates a cell of each variable group afresh.
            usual, groups = fmean(timing.replicate.values()), (own.group for own in cube.chunk_plans)
            each = (timing.replicate.get(group, usual) for group in groups if not group.summary)
            check.work += RECHECK_REPLICATES * sum(each)

    def _price_cube(
        self, name: str, cube: CubePlan, times: dict[VariableGroup, float], timing: Timing
    ) -> None:
        """`times` says how many times over each variable group will be computed."""
        cost, job = self.jobs[name], self._plan.jobs[name]
        waiting = [own for own in cube.chunk_plans if own.group in times]
        cost.work = self._slowness * _STORED_CELL_SECONDS * cube.cells
        for own in waiting:
            cost.work += times[own.group] * timing.groups.get(own.group, self._slowness * own.seconds)
            cost.at_least |= own.group not in timing.groups and cube.uses_plugin(own.group)
        cost.kept = max(1 - sum(times[own.group] * own.seconds for own in waiting) / cube.seconds, 0)
        workers = self._plan.settings.cluster.workers if job.on_workers else 1
        if compiled := [min(workers, math.prod(own.counts) * own.spans) for own in waiting if own.compiled]:
            cost.start += self._slowness * (
                _NUMBA_SECONDS * max(compiled) + _COMPILING_SECONDS * sum(compiled)
            )
        values = max(
            math.prod(own.chunks) * len(own.group.variables(cube.method))
            + ((cube.replicates or 0) if own.group.name in MEDIANS else 0)
            for own in cube.chunk_plans
        )
        cost.memory = self._loaded + _VALUE_BYTES[cube.method] * values
        cost.memory += max(timing.memory, _NUMBA_BYTES if compiled else 0)

    def _price_fits(self, name: str, fits: FitsPlan, unfitted: dict[str, float], timing: Timing) -> None:
        cost, certain = self.jobs[name], [fit for fit in fits.storable if fit.is_certain]
        samples = {fit.name: fit.samples(fits.study, fits.levels, fits.replicates) for fit in certain}
        blocks = sum(samples.values()) / fits.replicates * -(-fits.replicates // BLOCK)
        cost.work = self._slowness * (
            _FIT_BLOCK_SECONDS * blocks + _FIT_SAMPLE_SECONDS * sum(samples.values())
        )
        cost.work += sum(seconds * unfitted[fit] for fit, seconds in timing.fits.items())
        missing = [count * unfitted[fit] for fit, count in samples.items()]
        cost.kept = 1 - sum(missing) / max(sum(samples.values()), 1)
        cost.unknown = cost.at_least = any(missing) and not timing.fits
        if timing.timed_out and cost.unknown:
            # That is no part of the estimate, since the time may have gone to compiling.
            seconds = min(LIMIT_SECONDS, fits.fit_seconds or math.inf) * min(filter(None, missing))
            self.notes.append(
                f"The first sample of {fits.study.name} was still being fitted when the trial ended. If every "
                f"sample is as slow, the fits take over {core_time_text(seconds)}."
            )
        cost.memory = self._loaded + timing.memory
        if self._trial and not timing.error and (timing.layouts or timing.timed_out):
            unknown = {fit.name: {output: ["float64"] for output in fit.outputs} for fit in certain}
            self._plan.expect_layouts(fits, timing.layouts or unknown)


def _is_worth_timing(own: ChunkPlan) -> bool:
    """Whether a built-in measure may cost enough to matter, and can be timed without a wait for Numba."""
    return not own.compiled and (own.seconds > 1 or math.prod(own.shape) > 1000)


def _remarks(cube: str, timing: Timing) -> list[str]:
    if timing.error:
        return [f"The trial of {cube} failed, so its cost is in doubt: {timing.error}"]
    if timing.timed_out and timing.rounds < FAIR_ROUNDS:
        return [f"The trial of {cube} was cut short after {LIMIT_SECONDS:g} s, so that cost is rough."]
    return []


def _uncomputed(
    cube: CubePlan, location: CubeLocation, *, compare: bool
) -> tuple[dict[VariableGroup, float], bool]:
    """The share of each variable group that neither the published cube nor an interrupted build has.

    A damaged cube counts for nothing, though its sound chunks will be reused; the second result says if it is one.
    To `compare` is to check that a plug-in's functions still give their published values.
    """
    old = None if location.is_disowned else location.finished()
    is_damaged = bool(old and old.faults(thorough=False))
    if is_damaged or (old and compare and changed_functions(cube, old)):
        old = None
    receipts = {name for stage in location.stages() for name in stage.child("receipts").names()}
    finished, left = Counter(name.partition("-")[0] for name in receipts), {}
    for own in cube.chunk_plans:
        staged = finished[own.fingerprint[:16]] / math.prod(own.counts)
        left[own.group] = 1 - max(staged, _published(cube, own, old))
    return left, is_damaged


def _same_grid(fits: FitsPlan, published: StoredCube) -> bool:
    """If not, the fits will be stored anew, and a cube reuses nothing that it computed from the earlier ones."""
    before, now = (config["studies"][fits.study.name] for config in (published.attrs["config"], fits.config))
    levels = all(now["grid"].get(dim, along) == along for dim, along in before["grid"].items())
    return levels and before.get("rows") == now.get("rows")


def _published(cube: CubePlan, own: ChunkPlan, old: StoredCube | None) -> float:
    """The share of a variable group's cells that this cube has from the same code and draws."""
    path, count = f"{own.group.estimator}/{own.group.name}", cube.study.variant.count
    with suppress(Damaged):
        if old and path in old.arrays and old.document(path)["attributes"]["recipe"] == own.stored_recipe:
            shared = {dim: tuple({*x} & {*own.levels[dim]}) for dim, x in old.levels(path).items()}
            return count(shared) / count(own.levels)
    return 0.0


def _unfitted(fits: FitsPlan, location: CubeLocation, *, changed: bool, compare: bool) -> dict[str, float]:
    """The share of each fit's samples that has no stored result. To `compare` is to check that they are the same."""
    published = None if location.is_disowned else location.finished()
    if changed or (published and location.holds(fits.fingerprint)):
        return {fit.name: float(changed) for fit in fits.fits}
    shelf, found, same = Shelf(published, fits.recipes, location.shelf), {}, dict[str, float]()
    for fit in fits.fits:
        pieces, done = shelf.pieces(fit), 0
        wanted = filter(
            in_rows(fits.study.variant.designs, fit.dims), fit.cells(fits.levels) if pieces else ()
        )
        pieces = {key: pieces[key] for key in map(cell_key, wanted) if key in pieces}
        for block in (block for cell in pieces.values() for block in cell.values()):
            reached = 0
            for start, stop in sorted((x.start, min(x.stop, fits.replicates)) for x in block):
                done, reached = done + max(stop - max(start, reached), 0), max(stop, reached)
        # A fit's arguments are new wherever a fit that it takes is.
        same[fit.name] = min([same[name] for name in fit.needs], default=1.0) if pieces else 0.0
        if compare and published and same[fit.name]:
            same[fit.name] *= _same_samples(fits, fit, pieces, published)
        found[fit.name] = 1 - same[fit.name] * done / fit.samples(fits.study, fits.levels, fits.replicates)
    return found


def _same_samples(fits: FitsPlan, fit: PlannedFit, pieces: Pieces, published: StoredCube) -> float:
    """The share of a few published results whose samples are still drawn. A changed law leaves none."""
    every = (x for cell in pieces.values() for block in cell.values() for x in block)
    stored = [x for x in every if isinstance(x, StoredRows) and x.start < fits.replicates]
    upstream = {name: StoredFit(published, name) for name in fit.needs if name in published.estimators}
    shares, setting = [], Setting(lambda: fits.study, isolated=False)
    for piece in (stored[i] for i in spread(len(stored), 4)):
        numbers = range(piece.start, min(piece.stop, fits.replicates))
        # The fits that it takes are stored only for the earlier replicates.
        replicates = published.attrs["replicates"] if upstream else fits.replicates
        work = Work(fit, piece.cell, numbers, fits.seed, replicates, upstream)
        with suppress(UsageError, RunError):  # the trial of the fits reports it
            kept = survey(FitTask(setting, work, "", MOST_VALUES, (piece,))).pieces
            shares.append(sum(x.stop - x.start for x in kept) / len(numbers))
    return fmean(shares or [1])


def _slowness() -> float:
    """How many times as long this machine takes to run Python as the one whose seconds are written here."""

    def seconds() -> float:
        begun = time.process_time()
        sorted({str(number): [number] for number in range(10_000)})
        return time.process_time() - begun

    return min(seconds() for _ in range(30)) / _REFERENCE_SECONDS
