"""Compute a stored cube's chunks again, from its own config.

Shapes come from the cube, since a later release may cut chunks otherwise. The config may be a stranger's, so
its levels are checked, its cost is bounded, and its plug-ins run only when that is allowed.
"""

import math
import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from shrinkcube.archive.closeness import (
    EXACT_MARGIN,
    SIMULATED_RTOL,
    distance,
    fit_differences,
    relative,
    scale,
)
from shrinkcube.archive.recompute_fits import CHECK_SECONDS, FitChunk
from shrinkcube.archive.time_limit import Expired, processor_limit
from shrinkcube.catalog import builtin, with_plugins
from shrinkcube.cluster.dispatch import Mapper
from shrinkcube.cube.fits import StoredFit, values_digest
from shrinkcube.cube.format import FITS, chunk_key
from shrinkcube.cube.plugin_files import PLUGINS_HINT, plugins_of_cube
from shrinkcube.cube.rows import Cell
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, NoCube, StoredCube, cached_cube
from shrinkcube.errors import RunError, UsageError
from shrinkcube.fitting.seeding import RTOL
from shrinkcube.laws.base import Array
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.diagnostics import describe_cell
from shrinkcube.risk.grid import check_losses, factors_of
from shrinkcube.risk.groups import variable_groups
from shrinkcube.risk.measures import EXTRA_LOSSES
from shrinkcube.risk.simulation.compute import MAX_REPLICATES
from shrinkcube.risk.streams import BLOCK
from shrinkcube.risk.summaries import check_summaries
from shrinkcube.studies import BUILTIN
from shrinkcube.sweep.fingerprint import WorkerCode, worker_code
from shrinkcube.sweep.plan import ChunkPlan, Index, plan_cube
from shrinkcube.sweep.task import CellBlock, prepare_process

_COMPARE_SECONDS_A_CELL = 3e-7


@dataclass(frozen=True)
class RecomputeLimits:
    """The limits on recomputing from a stored config: whether its plug-ins may run, and the seconds for a chunk."""

    plugins: bool
    seconds: float

    def refusal(self, path: str, takes: str) -> UsageError:
        return UsageError(
            f"a chunk of {path} {takes} the limit of {self.seconds:g} s; raise --chunk-seconds if that is to be "
            "expected"
        )


def beside(cube: StoredCube, method: str) -> StoredCube | None:
    """The same study's cube of another method, or its fits, if that is in the same folder."""
    with suppress(NoCube, Damaged):
        found = StoredCube(cube.folder.sibling(f"{method}.zarr"))
        if (found.attrs["study"], found.attrs["method"]) == (cube.attrs["study"], method):
            return found
    return None


def plugins_of_fits(fits: StoredCube, limits: RecomputeLimits) -> tuple[Plugin, ...]:
    """The plug-ins that made these fits. The simulated cube that was computed from them holds their source."""
    if not limits.plugins:
        raise UsageError(f"{fits.folder} comes from a plug-in, whose code was not run. {PLUGINS_HINT}")
    cube = beside(fits, "simulated")
    if not cube or cube.attrs.get(FITS) != values_digest(fits):
        raise UsageError(
            f"{fits.folder} needs the plug-in in its simulated.zarr, which must be finished and beside it"
        )
    return plugins_of_cube(cube)


class Recomputer:
    """Computes one stored cube's chunks again, from the config and plug-ins that the cube holds."""

    def __init__(self, cube: StoredCube, limits: RecomputeLimits) -> None:
        self.cube, self.limits = cube, limits
        self.fits = beside(cube, FITS) if FITS in cube.attrs else None
        if self.fits and values_digest(self.fits) != cube.attrs[FITS]:
            self.fits = None
        self.name: str = cube.attrs["study"]
        self.variant = Variant.of(cube.asked)
        self.plugins = plugins_of_cube(cube) if limits.plugins else ()
        # Estimators whose code, or that of one of their measures, may not run.
        barred = cube.attrs["plugins"] and not limits.plugins
        self.withheld = [name for name in cube.estimators if barred and self._needs_plugin(name)]

    def _needs_plugin(self, estimator: str) -> bool:
        if self.name not in BUILTIN or self.cube.attributes(estimator)["plugin"]:
            return True
        study, method = builtin().study(self.name), self.cube.attrs["method"]
        if self.variant.baseline not in ("", *study.estimators):
            return True
        study = builtin().study(self.name, self.variant)
        if estimator not in study.estimators:
            return False  # no plug-in explains it, so recomputing it is an error
        groups = variable_groups(study, estimator, method, [*EXTRA_LOSSES])
        known = {name for group in groups for name in group.variables(method)}
        return not known.issuperset(self.cube.measures(estimator))

    def chunk_plans(self, estimator: str) -> list[ChunkPlan]:
        """The chunk plan of each of the estimator's variable groups, as it is stored."""
        cube, asked, method = self.cube, self.cube.asked, self.cube.attrs["method"]
        try:
            study = with_plugins(self.plugins).study(self.name, self.variant)
            check_summaries(study, self.variant.summaries, asked.get("replicates", 2))
            groups = variable_groups(study, estimator, method, check_losses(asked["losses"]))
            if asked.get("replicates", 2) > MAX_REPLICATES:
                raise UsageError(f"its replicates are past the limit of {MAX_REPLICATES:,}")
            if method not in study.methods:
                raise UsageError(f"{self.name} has no {method} method")
            chunk_plans, stored = [], set(cube.measures(estimator))
            for group in groups:
                # A later release may have more measures than the cube.
                if paths := [f"{estimator}/{x}" for x in group.variables(method) if x in stored]:
                    levels, chunks = cube.levels(paths[0]), cube.chunk_shape(paths[0])
                    if any(
                        (tuple(cube.levels(x)), cube.chunk_shape(x)) != (group.dims, chunks) for x in paths
                    ):
                        raise UsageError(f"{paths[0]} has other dimensions than this shrinkcube gives it")
                    for dim, along in levels.items():
                        if list(factors_of(study)[dim].parse(along)) != along:
                            raise UsageError(f"the levels of {dim} are out of order")
                    # The sums are made in the order that made the cube, so that a repair gives the very bytes.
                    attributes = cube.document(paths[0])["attributes"]
                    spans, compiled = attributes.get("spans", 1), attributes.get("compiled") is True
                    if not (isinstance(spans, int) and 1 <= spans <= asked.get("replicates", 0) // BLOCK + 1):
                        raise UsageError(f"{paths[0]} has more spans than its replicates allow")
                    grid = {dim: tuple(along) for dim, along in levels.items()}
                    chunk_plans.append(ChunkPlan(group, grid, chunks, "", 0.0, spans, compiled))
                    stored -= set(group.variables(method))
            if stored:
                raise UsageError(f"this shrinkcube has no measure {min(stored)} of {estimator}")
        except UsageError as error:
            raise RunError(f"cannot recompute {cube.folder}: {error}") from None
        return chunk_plans

    def check_cost(self, chunk_plan: ChunkPlan, index: Index) -> float:
        """The chunk's expected seconds; raises if past the limit. It parses source, so never call it on a worker."""
        first = {dim: levels[:1] for dim, levels in self.cube.asked["grid"].items()}
        study = with_plugins(self.plugins).study(self.name)
        defaults = {dim: factor.levels[:1] for dim, factor in factors_of(study).items()}
        grid = defaults | first | chunk_plan.levels_at(index)
        asked = self.cube.asked | {"estimators": [chunk_plan.group.estimator], "grid": grid}
        config = self.cube.attrs["config"] | {"studies": {self.name: asked}}
        plan = plan_cube(config, self.plugins, self.name, self.cube.attrs["method"])
        seconds = sum(own.seconds for own in plan.chunk_plans if own.group == chunk_plan.group)
        if seconds > self.limits.seconds:
            raise self.limits.refusal(self._path(chunk_plan), f"would take about {seconds:,.0f} s, past")
        return seconds

    def _path(self, chunk_plan: ChunkPlan) -> str:
        return f"{self.cube.folder}/{chunk_plan.group.estimator}/{chunk_plan.group.name}"

    def compute(self, chunk_plan: ChunkPlan, index: Index) -> dict[str, Array]:
        """One chunk of each stored variable of the group, without padding. Call `check_cost` first."""
        prepare_process()
        attrs = self.cube.attrs
        cells = CellBlock(
            self.name,
            self.plugins,
            chunk_plan.group,
            chunk_plan.levels_at(index),
            attrs.get("seed"),
            attrs.get("replicates"),
            chunk_plan.compiled,
            chunk_plan.spans,
            self.fits.address if self.fits else None,
            variant=self.variant,
        )
        if not self.fits and with_plugins(self.plugins).study(self.name).fits and FITS in attrs:
            raise UsageError(
                f"{self.cube.folder} is computed from its {FITS}.zarr, which must be sound and beside it"
            )
        try:
            # The estimate of its cost can be fooled.
            with processor_limit(self.limits.seconds):
                values = cells.compute().values
        except Expired:
            raise self.limits.refusal(self._path(chunk_plan), "ran past") from None
        return {
            name: x for name, x in values.items() if name in self.cube.measures(chunk_plan.group.estimator)
        }

    def tolerance(self, estimator: str) -> float:
        """The relative difference that counts as rounding: this release's own, never one that the cube claims."""
        own = with_plugins(self.plugins).study(self.name).estimators[estimator]
        rounding = (
            SIMULATED_RTOL if self.cube.attrs["method"] == "simulated" else EXACT_MARGIN * own.tolerance
        )
        return max(rounding, own.solver_error)


@dataclass(frozen=True)
class Difference:
    relative: float = 0.0
    absolute: float = 0.0
    where: str = ""


@dataclass
class RecomputeReport:
    """How many chunks and values were recomputed, and how far they differ from the stored ones."""

    chunks: int = 0
    available: int = 0
    values: int = 0
    largest: Difference = Difference()
    # The worst difference of each chunk that is beyond rounding.
    failures: tuple[Difference, ...] = ()
    withheld: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Task:
    cube: tuple[Store, str]
    limits: RecomputeLimits
    chunk_plan: ChunkPlan
    index: Index
    code: WorkerCode


@dataclass(frozen=True)
class _FitTask:
    chunk: FitChunk
    limit: float
    seed: int
    code: WorkerCode


def recompute(
    cubes: Sequence[StoredCube],
    count: int,
    seed: int,
    limits: RecomputeLimits,
    mapper_for: Callable[[float], Mapper],
) -> RecomputeReport:
    """Compute `count` random chunks again and compare them. A chunk here has all the variables of its group.

    `mapper_for` gives the mapper for work of so many seconds.
    """
    recomputers = [Recomputer(cube, limits) for cube in cubes if cube.attrs["method"] != FITS]
    withheld = [f"{recomputer.name}.{name}" for recomputer in recomputers for name in recomputer.withheld]
    code, seconds = worker_code(Path(__file__)), 0.0

    def of_cube(
        recomputer: Recomputer, chunk_plan: ChunkPlan, index: Index
    ) -> tuple[_Task | _FitTask, float]:
        cost = (
            recomputer.check_cost(chunk_plan, index) + math.prod(chunk_plan.chunks) * _COMPARE_SECONDS_A_CELL
        )
        return _Task(recomputer.cube.address, limits, chunk_plan, index, code), cost

    def of_fits(fit: StoredFit, cells: list[Cell], index: Index) -> tuple[_Task | _FitTask, float]:
        place = (*fit.index(cells[index[0]]), index[1])
        chunk = FitChunk(fit.cube, plugins_of_fits(fit.cube, limits), fit.name, place)
        return _FitTask(chunk, limits.seconds, seed, code), CHECK_SECONDS

    pool = [
        (chunk_plan.counts, partial(of_cube, recomputer, chunk_plan))
        for recomputer in recomputers
        for estimator in recomputer.cube.estimators
        if estimator not in recomputer.withheld
        for chunk_plan in recomputer.chunk_plans(estimator)
    ]
    for cube, name in ((x, name) for x in cubes if x.attrs["method"] == FITS for name in x.estimators):
        if limits.plugins:
            cells = list((fit := StoredFit(cube, name)).cells())
            pool.append(((len(cells), len(fit.blocks)), partial(of_fits, fit, cells)))
        else:
            withheld.append(f"{cube.attrs['study']}.{name}")
    if not pool:
        raise UsageError(f"every chunk comes from a plug-in, whose code was not run. {PLUGINS_HINT}")
    ends, tasks = list(accumulate(math.prod(counts) for counts, _ in pool)), []
    for number in sorted(random.Random(seed).sample(range(ends[-1]), min(count, ends[-1]))):
        counts, task_at = pool[at := bisect_right(ends, number)]
        task, cost = task_at(tuple(map(int, np.unravel_index(number - (ends[at - 1] if at else 0), counts))))
        tasks.append(task)
        seconds += cost
    results = [result for _, result in mapper_for(seconds)(recompute_chunk, tasks)]
    # Sorted, so that the report does not depend on which worker ended first.
    results.sort(key=lambda result: result[0].where)
    return RecomputeReport(
        chunks=len(tasks),
        available=ends[-1],
        values=sum(values for _, values, _ in results),
        largest=max((worst for worst, _, _ in results), key=lambda difference: difference.relative),
        failures=tuple(worst for worst, _, tolerance in results if worst.relative > tolerance),
        withheld=tuple(dict.fromkeys(withheld)),
    )


def recompute_chunk(task: _Task | _FitTask) -> tuple[Difference, int, float]:
    """The chunk's worst difference, its number of values, and the difference that is allowed."""
    task.code.require()
    if isinstance(task, _FitTask):
        return _worst_fit(task)
    try:
        recomputer = Recomputer(cached_cube(*task.cube), task.limits)
    except (NoCube, OSError):
        raise RunError(f"a worker cannot see {task.cube[0]}; workers need it at the same address") from None
    fresh = recomputer.compute(task.chunk_plan, task.index)
    worst = _worst(recomputer.cube, task.chunk_plan, task.index, fresh)
    return worst, sum(map(np.size, fresh.values())), recomputer.tolerance(task.chunk_plan.group.estimator)


def _worst_fit(task: _FitTask) -> tuple[Difference, int, float]:
    chunk, worst, count = task.chunk, Difference(), 0
    stored, fresh = chunk.compared(task.seed, task.limit)
    for name, before, now, share in fit_differences(stored, fresh):
        at, count = np.unravel_index(share.argmax(), share.shape), count + share.size
        if share[at] > worst.relative:
            where = (
                f"{chunk.cube.folder}/{chunk.name}/{name} at {describe_cell(chunk.cell)}, replicate "
                f"{stored.start + at[0]}: stored {float(before[at])!r}, recomputed {float(now[at])!r}"
            )
            worst = Difference(float(share[at]), float(distance(before, now)[at]), where)
    return worst, count, RTOL


def _worst(cube: StoredCube, chunk_plan: ChunkPlan, index: Index, fresh: dict[str, Array]) -> Difference:
    worst, levels = Difference(), chunk_plan.levels_at(index)
    for name, values in fresh.items():
        path = f"{chunk_plan.group.estimator}/{name}"
        stored = cube.take(path, chunk_plan.ranges(index))
        gap = distance(values, stored)
        share = relative(gap, scale(name, fresh, stored))
        at = np.unravel_index(share.argmax(), share.shape)
        if share[at] > worst.relative:
            cell = describe_cell({dim: (levels[dim][i],) for dim, i in zip(levels, at, strict=True)})
            where = (
                f"{cube.folder}/{path}/{chunk_key(index)} at {cell}: "
                f"stored {float(stored[at])!r}, recomputed {float(values[at])!r}"
            )
            worst = Difference(float(share[at]), float(gap[at]), where)
    return worst
