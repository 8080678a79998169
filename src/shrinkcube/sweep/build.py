"""Build one cube: hand out its chunks, reusing whatever is finished, then finalise and publish it."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.fits import values_digest
from shrinkcube.cube.format import FITS, chunk_key, to_json
from shrinkcube.cube.staging import PLAN, CubeLocation
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.errors import UsageError
from shrinkcube.files import reporting_writes
from shrinkcube.sweep.finalise import ChunkManifests, finalise
from shrinkcube.sweep.fingerprint import worker_code
from shrinkcube.sweep.plan import ChunkPlan, CubePlan, Index
from shrinkcube.sweep.precision import enough_replicates, fit_samples
from shrinkcube.sweep.reasons import cube_reasons
from shrinkcube.sweep.task import ChunkManifest, ChunkTask, Overlap, run_chunk, run_span
from shrinkcube.sweep.witness import holds


@dataclass
class CellCounts:
    """Cells by where their values came from, and the chunks that needed computing."""

    computed: int = 0
    reused: int = 0
    resumed: int = 0
    chunks_computed: int = 0
    # Why an earlier cube could not give the cells that were computed.
    reasons: list[str] = field(default_factory=list)


def changed_functions(plan: CubePlan, cube: StoredCube) -> list[str]:
    """The plug-in's estimators that have their stored recipe, but no longer give what they gave for this cube."""
    changed = []
    for chunk_plan in plan.chunk_plans:
        path = f"{chunk_plan.group.estimator}/{chunk_plan.group.name}"
        with suppress(Damaged):
            if not (plan.uses_plugin(chunk_plan.group) and path in cube.arrays):
                continue
            attributes, levels = cube.document(path)["attributes"], cube.levels(path)
            if attributes["recipe"] == chunk_plan.stored_recipe:
                grid = {dim: tuple(along) for dim, along in levels.items()}
                now = chunk_plan.witness if grid == chunk_plan.levels else None
                with suppress(UsageError):  # it may now fail in cells that only the earlier grid has
                    now = now or plan.witness(chunk_plan, grid).value()  # type: ignore[union-attr]
                changed += [] if holds(attributes.get("witness"), now) else [chunk_plan.group.estimator]
    return list(dict.fromkeys(changed))


def build_cube(
    plan: CubePlan,
    location: CubeLocation,
    mapper: Mapper = in_this_process,
    progress: Callable[[float], None] | None = None,
    *,
    afresh: bool = False,
) -> CellCounts:
    """Bring the cube at `location` up to date, reusing nothing if `afresh`. The caller keeps other writers away."""
    if plan.fits:
        # In a run, they are there already.
        if not location.fits.holds(plan.fits.fingerprint):
            fit_samples(plan, location.fits, mapper)
        fits = StoredCube(location.fits.final)
        plan = plan.settled(fits.attrs["replicates"]).reading(fits)
    elif plan.precision:
        plan = plan.settled(enough_replicates(plan, mapper))
    witnessed = [replace(x, witness=own.value()) if (own := plan.witness(x)) else x for x in plan.chunk_plans]
    plan = replace(plan, chunk_plans=tuple(witnessed))
    with reporting_writes(location.final):
        location.refuse_foreign()
        recovered, old = location.recover(), location.finished()
        if afresh:
            location.disown()
        changed = changed_functions(plan, old) if old else []
        usable = old if not (changed or location.is_disowned) else None
        same_fits = usable and usable.attrs.get(FITS) == (
            plan.stored_fits and values_digest(plan.stored_fits)
        )
        same_draws = usable and usable.attrs.get("replicates") == plan.replicates
        if same_fits and same_draws and location.holds(plan.fingerprint, thorough=True):
            location.remove_stages()
            return CellCounts(resumed=plan.cells) if recovered else CellCounts(reused=plan.cells)
        reasons = cube_reasons(plan, old, changed, disowned=location.is_disowned) if old else []
        counts = _build(plan, location, usable, mapper, progress)
        return replace(counts, reasons=reasons if counts.chunks_computed else [])


def _build(
    plan: CubePlan,
    location: CubeLocation,
    old: StoredCube | None,
    mapper: Mapper,
    progress: Callable[[float], None] | None,
) -> CellCounts:
    stage = location.stage(plan.fingerprint)
    stage.write(PLAN, to_json({"chunks": plan.chunk_count, "cells": plan.cells}))
    by_group = {chunk_plan.group: chunk_plan for chunk_plan in plan.chunk_plans}
    manifests: ChunkManifests = {chunk_plan.fingerprint: {} for chunk_plan in plan.chunk_plans}
    counts, done, total = CellCounts(), 0.0, plan.seconds

    def advance(task: ChunkTask, share: float) -> None:
        nonlocal done
        chunk_plan = by_group[task.cells.group]
        done += share * chunk_plan.seconds / math.prod(chunk_plan.counts)
        if progress:
            progress(min(done / total, 1))

    def is_split(task: ChunkTask) -> bool:
        return task.cells.spans > 1 and not (task.stages or task.identical_chunk)

    if split := [own for own in plan.chunk_plans if own.spans > 1]:
        tasks = filter(is_split, chunk_tasks(plan, split, location, stage, old))
        spans = ((task, span) for task in tasks for span in range(task.cells.spans))
        for (task, _), _ in mapper(run_span, spans):
            advance(task, 1 / task.cells.spans)
    for task, outcome in mapper(run_chunk, chunk_tasks(plan, plan.chunk_plans, location, stage, old)):
        chunk_plan = by_group[task.cells.group]
        manifests[chunk_plan.fingerprint][task.index] = outcome.manifest
        counts.chunks_computed += outcome.computed > 0
        if "efficiency" in chunk_plan.group.measures:
            counts.computed += outcome.computed
            counts.reused += outcome.reused
            counts.resumed += outcome.resumed
        advance(task, not is_split(task))
    finalise(plan, stage, manifests)
    location.publish(stage)
    location.remove_stages()
    return counts


def chunk_tasks(
    plan: CubePlan,
    chunk_plans: Iterable[ChunkPlan],
    location: CubeLocation,
    stage: Store,
    old: StoredCube | None = None,
) -> Iterator[ChunkTask]:
    stages = sorted(location.stages(), key=lambda other: other != stage)
    held = [(other, set(other.child("receipts").names())) for other in stages]
    # The most expensive chunks go first, so that no worker ends up alone with one.
    for chunk_plan in sorted(chunk_plans, key=lambda own: -own.seconds / math.prod(own.counts)):
        earlier, witnessed = _PublishedChunks(old, plan, chunk_plan), plan.witness(chunk_plan)
        for index in chunk_plan.indices():
            name = f"{chunk_plan.fingerprint[:16]}-{chunk_key(index)}"
            yield ChunkTask(
                plan.cells_at(chunk_plan, index),
                index,
                chunk_plan.chunks,
                stage,
                f"receipts/{name}",
                worker_code(),
                tuple(other for other, names in held if name in names),
                earlier.identical_chunk(index),
                earlier.overlap(index),
                witnessed,
            )


class _PublishedChunks:
    """What the published cube can give one chunk plan: the very same chunks, or some of the same cells."""

    def __init__(self, cube: StoredCube | None, plan: CubePlan, chunk_plan: ChunkPlan) -> None:
        self.chunk_plan = chunk_plan
        self.cube: StoredCube | None = None
        if cube is None:
            return
        paths = {
            name: f"{chunk_plan.group.estimator}/{name}" for name in chunk_plan.group.variables(plan.method)
        }
        try:
            if not set(paths.values()) <= set(cube.arrays):
                return
            self.attributes = {name: cube.document(path)["attributes"] for name, path in paths.items()}
            self.checksums = {name: cube.checksums(path) for name, path in paths.items()}
        except Damaged:
            return
        first = self.attributes[chunk_plan.group.name]
        if first["recipe"] == chunk_plan.stored_recipe:
            self.cube, self.identical = cube, first["fingerprint"] == chunk_plan.fingerprint
            grid = cube.attrs["config"]["studies"][plan.study.name]["grid"]
            self.positions = {
                dim: {level: i for i, level in enumerate(grid[dim])} for dim in chunk_plan.levels
            }

    def identical_chunk(self, index: Index) -> tuple[Store, ChunkManifest] | None:
        if self.cube is None or not self.identical:
            return None
        return self.cube.folder, {
            "files": {name: listed[chunk_key(index)] for name, listed in self.checksums.items()},
            "reasons": {name: attributes["nan_reasons"] for name, attributes in self.attributes.items()},
            "error": self.attributes[self.chunk_plan.group.name].get("error_estimate", 0.0),
            "warnings": self.attributes[self.chunk_plan.group.name].get("warnings", []),
            "witness": self.chunk_plan.witness,
            "noisiest": self.attributes.get(self.chunk_plan.group.mean, {}).get("noisiest", []),
        }

    def overlap(self, index: Index) -> Overlap | None:
        if self.cube is None or self.identical:
            return None
        levels = self.chunk_plan.levels_at(index)
        positions = tuple(
            tuple(self.positions[dim].get(level, -1) for level in levels[dim]) for dim in levels
        )
        if not all(max(along) >= 0 for along in positions):
            return None
        return Overlap(self.cube.address, positions)
