"""Build one cube: hand out its chunks, reusing whatever is finished, then seal and publish it."""

import errno
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from shrinkcube.cube.folder import NO_ROOM, Folder, write_failure
from shrinkcube.cube.format import chunk_key, to_json
from shrinkcube.cube.staging import PLAN, Site
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.sweep.fingerprint import installed_code
from shrinkcube.sweep.plan import CubePlan, Index, Layout
from shrinkcube.sweep.seal import Receipts, seal
from shrinkcube.sweep.task import Cells, ChunkTask, Overlap, Receipt, run_chunk

# Applies a function to tasks, and yields each task with its result, in any order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]


def in_this_process(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    return ((task, function(task)) for task in tasks)


@dataclass
class Tally:
    """Cells by where their values came from, and the chunks that needed computing."""

    computed: int = 0
    reused: int = 0
    resumed: int = 0
    chunks_computed: int = 0


def cells_of(plan: CubePlan, layout: Layout, index: Index) -> Cells:
    return Cells(
        plan.study.name, plan.plugins, layout.part, layout.levels_at(index), plan.seed, plan.replicates
    )


def is_current(plan: CubePlan, site: Site, *, thorough: bool = False) -> bool:
    """Whether the published cube is this plan's, with all its files."""
    cube = site.finished()
    return bool(cube and cube.attrs["fingerprint"] == plan.fingerprint and not cube.faults(thorough=thorough))


def build_cube(
    plan: CubePlan,
    site: Site,
    mapper: Mapper = in_this_process,
    progress: Callable[[float], None] | None = None,
) -> Tally:
    """Bring the cube at `site` up to date. The caller holds the run's lock."""
    try:
        site.refuse_foreign()
        recovered = site.recover()
        if is_current(plan, site, thorough=True):
            site.tidy()
            return Tally(resumed=plan.cells) if recovered else Tally(reused=plan.cells)
        return _build(plan, site, mapper, progress)
    except OSError as error:
        if error.errno not in (*NO_ROOM, errno.EACCES, errno.EROFS, errno.EIO):
            raise
        raise write_failure(site.final, error) from None


def _build(plan: CubePlan, site: Site, mapper: Mapper, progress: Callable[[float], None] | None) -> Tally:
    stage = site.stage(plan.fingerprint)
    stage.write(PLAN, to_json({"chunks": plan.chunk_count, "cells": plan.cells}))
    by_part = {layout.part: layout for layout in plan.layouts}
    receipts: Receipts = {layout.fingerprint: {} for layout in plan.layouts}
    tally, done, total = Tally(), 0.0, sum(layout.seconds for layout in plan.layouts)
    for task, outcome in mapper(run_chunk, _tasks(plan, site, stage)):
        layout = by_part[task.cells.part]
        receipts[layout.fingerprint][task.index] = outcome.receipt
        tally.chunks_computed += outcome.computed > 0
        if "efficiency" in layout.part.measures:
            tally.computed += outcome.computed
            tally.reused += outcome.reused
            tally.resumed += outcome.resumed
        done += layout.seconds / math.prod(layout.counts)
        if progress:
            progress(done / total)
    seal(plan, stage, receipts)
    site.publish(stage)
    site.tidy()
    return tally


def _tasks(plan: CubePlan, site: Site, stage: Folder) -> Iterator[ChunkTask]:
    old = site.finished()
    stages = sorted(site.stages(), key=lambda other: other != stage)
    held = [(other, set(other.child("receipts").names())) for other in stages]
    # The dearest parts go first, so that no worker ends up alone with one.
    for layout in sorted(plan.layouts, key=lambda each: -each.seconds / math.prod(each.counts)):
        earlier = _Earlier(old, plan, layout)
        for index in layout.indices():
            name = f"{layout.fingerprint[:16]}-{chunk_key(index)}"
            yield ChunkTask(
                cells_of(plan, layout, index),
                index,
                layout.chunks,
                stage,
                f"receipts/{name}",
                installed_code(),
                tuple(other for other, names in held if name in names),
                earlier.twin(index),
                earlier.overlap(index),
            )


class _Earlier:
    """What the published cube can give one layout: the very same chunks, or some of the same cells."""

    def __init__(self, cube: StoredCube | None, plan: CubePlan, layout: Layout) -> None:
        self.layout = layout
        self.cube: StoredCube | None = None
        if cube is None:
            return
        paths = {name: f"{layout.part.estimator}/{name}" for name in layout.part.variables(plan.method)}
        try:
            if not set(paths.values()) <= set(cube.arrays):
                return
            self.attributes = {name: cube.document(path)["attributes"] for name, path in paths.items()}
            self.checksums = {name: cube.checksums(path) for name, path in paths.items()}
        except Damaged:
            return
        first = self.attributes[layout.part.name]
        if first["recipe"] == layout.recipe:
            self.cube, self.identical = cube, first["fingerprint"] == layout.fingerprint
            grid = cube.attrs["config"]["studies"][plan.study.name]["grid"]
            self.positions = {dim: {level: i for i, level in enumerate(grid[dim])} for dim in layout.levels}

    def twin(self, index: Index) -> tuple[Folder, Receipt] | None:
        if self.cube is None or not self.identical:
            return None
        return self.cube.folder, {
            "files": {name: listed[chunk_key(index)] for name, listed in self.checksums.items()},
            "reasons": {name: attributes["nan_reasons"] for name, attributes in self.attributes.items()},
            "error": self.attributes[self.layout.part.name].get("error_estimate", 0.0),
        }

    def overlap(self, index: Index) -> Overlap | None:
        if self.cube is None or self.identical:
            return None
        levels = self.layout.levels_at(index)
        positions = tuple(
            tuple(self.positions[dim].get(level, -1) for level in levels[dim]) for dim in levels
        )
        if not all(max(each) >= 0 for each in positions):
            return None
        return Overlap(self.cube.folder, self.cube.attrs["fingerprint"], positions)
