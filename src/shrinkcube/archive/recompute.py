"""Compute a stored cube's chunks again, from its own config.

Shapes come from the cube, since a later release may cut chunks otherwise. The config may be a stranger's, so
its levels are checked, its cost is bounded, and its plug-ins run only when that is allowed.
"""

import math
import random
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from shrinkcube.archive.closeness import SAFETY, STORED, distance, relative, scale
from shrinkcube.archive.time_limit import Expired, processor_limit
from shrinkcube.cluster.dispatch import Mapper
from shrinkcube.cube.format import chunk_key
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import NoCube, StoredCube, opened
from shrinkcube.errors import RunError, UsageError
from shrinkcube.models.catalog import BUILTIN, Plugin, builtin, with_plugins
from shrinkcube.models.laws import Array
from shrinkcube.risk.cells import check_losses, factors_of
from shrinkcube.risk.diagnostics import describe
from shrinkcube.risk.groups import variable_groups
from shrinkcube.risk.measures import EXTRA_LOSSES
from shrinkcube.risk.simulated import MAX_REPLICATES
from shrinkcube.risk.streams import BLOCK
from shrinkcube.sweep.fingerprint import WorkerCode, worker_code
from shrinkcube.sweep.plan import ChunkPlan, Index, plan_cube
from shrinkcube.sweep.task import Cells, prepare_process

_COMPARE_SECONDS_A_CELL = 3e-7
ALLOW = "Read its source, and add --allow-plugins if you trust it: it can do whatever you can"


@dataclass(frozen=True)
class Trust:
    """What a config is allowed: to run plug-in code, and so many seconds of computing a chunk."""

    plugins: bool
    seconds: float

    def refusal(self, subject: str, takes: str) -> UsageError:
        return UsageError(
            f"a chunk of {subject} {takes} the limit of {self.seconds:g} s; raise --chunk-seconds if that is to be "
            "expected"
        )


class Recipe:
    """The way to compute one stored cube's chunks."""

    def __init__(self, cube: StoredCube, trust: Trust) -> None:
        self.cube, self.trust = cube, trust
        self.name: str = cube.attrs["study"]
        sources = cube.attrs["plugins"] if trust.plugins else {}
        self.plugins = tuple(Plugin(name, source) for name, source in sources.items())
        # Estimators whose code, or that of one of their measures, may not run.
        barred = cube.attrs["plugins"] and not trust.plugins
        self.withheld = [name for name in cube.estimators if barred and self._needs_plugin(name)]

    def _needs_plugin(self, estimator: str) -> bool:
        if self.name not in BUILTIN or self.cube.document(estimator)["attributes"]["plugin"]:
            return True
        study, method = builtin().study(self.name), self.cube.attrs["method"]
        if estimator not in study.estimators:
            return False  # no plug-in explains it, so recomputing it is an error
        known = {
            x
            for group in variable_groups(study, estimator, method, [*EXTRA_LOSSES])
            for x in group.variables(method)
        }
        return not known.issuperset(self.cube.measures(estimator))

    def chunk_plans(self, estimator: str) -> list[ChunkPlan]:
        """The chunk plan of each of the estimator's variable groups, as it is stored."""
        cube, asked = self.cube, self.cube.asked
        try:
            study = with_plugins(self.plugins).study(self.name)
            groups = variable_groups(study, estimator, cube.attrs["method"], check_losses(asked["losses"]))
            if asked.get("replicates", 2) > MAX_REPLICATES:
                raise UsageError(f"its replicates are past the limit of {MAX_REPLICATES:,}")
            if cube.attrs["method"] not in study.methods:
                raise UsageError(f"{self.name} has no {cube.attrs['method']} method")
            chunk_plans, stored = [], set(cube.measures(estimator))
            for group in groups:
                # A later release may have more measures than the cube.
                if paths := [
                    f"{estimator}/{x}" for x in group.variables(cube.attrs["method"]) if x in stored
                ]:
                    levels, chunks = cube.levels(paths[0]), cube.chunk_shape(paths[0])
                    if any(
                        (tuple(cube.levels(x)), cube.chunk_shape(x)) != (group.dims, chunks) for x in paths
                    ):
                        raise UsageError(f"{paths[0]} has other dimensions than this shrinkcube gives it")
                    for dim, each in levels.items():
                        if list(factors_of(study)[dim].parse(each)) != each:
                            raise UsageError(f"the levels of {dim} are out of order")
                    # The sums are made in the order that made the cube, so that a repair gives the very bytes.
                    attributes = cube.document(paths[0])["attributes"]
                    spans, compiled = attributes.get("spans", 1), attributes.get("compiled") is True
                    if not (isinstance(spans, int) and 1 <= spans <= asked.get("replicates", 0) // BLOCK + 1):
                        raise UsageError(f"{paths[0]} has more spans than its replicates allow")
                    grid = {dim: tuple(each) for dim, each in levels.items()}
                    chunk_plans.append(ChunkPlan(group, grid, chunks, "", 0.0, spans, compiled))
                    stored -= set(group.variables(cube.attrs["method"]))
            if stored:
                raise UsageError(f"this shrinkcube has no measure {min(stored)} of {estimator}")
        except UsageError as error:
            raise RunError(f"cannot recompute {cube.folder}: {error}") from None
        return chunk_plans

    def check_cost(self, chunk_plan: ChunkPlan, index: Index) -> float:
        """The chunk's expected seconds, if within the limit. It parses source, so not on a worker."""
        first = {dim: levels[:1] for dim, levels in self.cube.asked["grid"].items()}
        study = with_plugins(self.plugins).study(self.name)
        defaults = {dim: factor.levels[:1] for dim, factor in factors_of(study).items()}
        grid = defaults | first | chunk_plan.levels_at(index)
        asked = self.cube.asked | {"estimators": [chunk_plan.group.estimator], "grid": grid}
        config = self.cube.attrs["config"] | {"studies": {self.name: asked}}
        plan = plan_cube(config, self.plugins, self.name, self.cube.attrs["method"])
        seconds = sum(each.seconds for each in plan.chunk_plans if each.group == chunk_plan.group)
        if seconds > self.trust.seconds:
            raise self.trust.refusal(self._subject(chunk_plan), f"would take about {seconds:,.0f} s, past")
        return seconds

    def _subject(self, chunk_plan: ChunkPlan) -> str:
        return f"{self.cube.folder}/{chunk_plan.group.estimator}/{chunk_plan.group.name}"

    def compute(self, chunk_plan: ChunkPlan, index: Index) -> dict[str, Array]:
        """One chunk of each stored variable of the group, without padding. Call `check_cost` first."""
        prepare_process()
        attrs = self.cube.attrs
        cells = Cells(
            self.name,
            self.plugins,
            chunk_plan.group,
            chunk_plan.levels_at(index),
            attrs.get("seed"),
            attrs.get("replicates"),
            chunk_plan.compiled,
            chunk_plan.spans,
        )
        try:
            # The estimate of its cost can be fooled.
            with processor_limit(self.trust.seconds):
                values = cells.compute().values
        except Expired:
            raise self.trust.refusal(self._subject(chunk_plan), "ran past") from None
        return {
            name: x for name, x in values.items() if name in self.cube.measures(chunk_plan.group.estimator)
        }

    def tolerance(self, estimator: str) -> float:
        """The relative difference that counts as rounding: this release's own, never one that the cube claims."""
        if self.cube.attrs["method"] == "simulated":
            return STORED
        return SAFETY * with_plugins(self.plugins).study(self.name).estimators[estimator].tolerance


@dataclass(frozen=True)
class Difference:
    relative: float = 0.0
    absolute: float = 0.0
    where: str = ""


@dataclass
class Proof:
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
    trust: Trust
    chunk_plan: ChunkPlan
    index: Index
    code: WorkerCode


def recompute(
    cubes: Sequence[StoredCube], count: int, seed: int, trust: Trust, mapper_for: Callable[[float], Mapper]
) -> Proof:
    """Compute `count` random chunks again and compare them. A chunk here has all the variables of its group.

    `mapper_for` gives the mapper for work of so many seconds.
    """
    recipes = [Recipe(cube, trust) for cube in cubes]
    withheld = tuple(dict.fromkeys(f"{each.name}.{name}" for each in recipes for name in each.withheld))
    pool = [
        (recipe, chunk_plan)
        for recipe in recipes
        for estimator in recipe.cube.estimators
        if estimator not in recipe.withheld
        for chunk_plan in recipe.chunk_plans(estimator)
    ]
    if not pool:
        raise UsageError(f"every chunk comes from a plug-in, whose code was not run. {ALLOW}")
    ends = list(accumulate(math.prod(chunk_plan.counts) for _, chunk_plan in pool))
    tasks, seconds, code = [], 0.0, worker_code(Path(__file__))
    for number in sorted(random.Random(seed).sample(range(ends[-1]), min(count, ends[-1]))):
        at = bisect_right(ends, number)
        recipe, chunk_plan = pool[at]
        index = tuple(map(int, np.unravel_index(number - (ends[at - 1] if at else 0), chunk_plan.counts)))
        seconds += (
            recipe.check_cost(chunk_plan, index) + math.prod(chunk_plan.chunks) * _COMPARE_SECONDS_A_CELL
        )
        tasks.append(_Task(recipe.cube.address, trust, chunk_plan, index, code))
    results = [result for _, result in mapper_for(seconds)(recompute_chunk, tasks)]
    # Sorted, so that the report does not depend on which worker ended first.
    results.sort(key=lambda each: each[0].where)
    return Proof(
        chunks=len(tasks),
        available=ends[-1],
        values=sum(values for _, values, _ in results),
        largest=max((worst for worst, _, _ in results), key=lambda each: each.relative),
        failures=tuple(worst for worst, _, tolerance in results if worst.relative > tolerance),
        withheld=withheld,
    )


def recompute_chunk(task: _Task) -> tuple[Difference, int, float]:
    """The chunk's worst difference, its number of values, and the difference that is allowed."""
    task.code.require()
    try:
        recipe = Recipe(opened(*task.cube), task.trust)
    except (NoCube, OSError):
        raise RunError(f"a worker cannot see {task.cube[0]}; workers need it at the same address") from None
    fresh = recipe.compute(task.chunk_plan, task.index)
    worst = _worst(recipe.cube, task.chunk_plan, task.index, fresh)
    return worst, sum(map(np.size, fresh.values())), recipe.tolerance(task.chunk_plan.group.estimator)


def _worst(cube: StoredCube, chunk_plan: ChunkPlan, index: Index, fresh: dict[str, Array]) -> Difference:
    worst, levels = Difference(), chunk_plan.levels_at(index)
    for name, values in fresh.items():
        path = f"{chunk_plan.group.estimator}/{name}"
        stored = cube.take(path, chunk_plan.ranges(index))
        gap = distance(values, stored)
        share = relative(gap, scale(name, fresh, stored))
        at = np.unravel_index(share.argmax(), share.shape)
        if share[at] > worst.relative:
            cell = describe({dim: (levels[dim][i],) for dim, i in zip(levels, at, strict=True)})
            where = (
                f"{cube.folder}/{path}/{chunk_key(index)} at {cell}: "
                f"stored {float(stored[at])!r}, recomputed {float(values[at])!r}"
            )
            worst = Difference(float(share[at]), float(gap[at]), where)
    return worst
