"""Compare a study's simulated cube with its exact one, chunk by chunk on the workers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import StoredCube
from shrinkcube.models.catalog import with_plugins
from shrinkcube.risk.agreement import Agreement, compare
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.sweep.build import cells_of
from shrinkcube.sweep.plan import CubePlan
from shrinkcube.sweep.task import Cells, opened, prepare_process

FALSE_ALARM = 1e-6
# Enough draws to see an error of 2 % in a mean squared error.
SECOND_LOOK = 2_000_000


@dataclass(frozen=True)
class CheckTask:
    cells: Cells
    ranges: tuple[range, ...]
    exact: tuple[Store, str]
    # None asks for fresh draws in place of the stored ones.
    simulated: tuple[Store, str] | None
    level: float


def check_chunk(task: CheckTask) -> Agreement:
    prepare_process()
    cells, group = task.cells, task.cells.group

    def read(cube: tuple[Store, str], method: str) -> dict[str, Any]:
        return {n: opened(*cube).take(f"{group.estimator}/{n}", task.ranges) for n in group.variables(method)}

    simulated = read(task.simulated, "simulated") if task.simulated else cells.compute().values
    study = with_plugins(cells.plugins).study(cells.study)
    exact = read(task.exact, "exact")
    return compare(study, group, cells.levels, exact, simulated, cells.replicates or 0, task.level)


def cross_check(
    plan: CubePlan, exact: StoredCube, simulated: StoredCube, mapper: Mapper = in_this_process
) -> dict[str, Any]:
    """Compare the two cubes; `plan` is the simulated one's. Sound cubes fail with a chance of at most FALSE_ALARM."""
    sources = [(cube.folder, cube.attrs["fingerprint"]) for cube in (exact, simulated)]
    measures = sum(len(each.group.measures) for each in plan.chunk_plans)
    values = sum(math.prod(each.shape) * len(each.group.measures) for each in plan.chunk_plans)

    def stored_chunks() -> Iterator[CheckTask]:
        for chunk_plan in plan.chunk_plans:
            for index in chunk_plan.indices():
                ranges = tuple(chunk_plan.ranges(index))
                yield CheckTask(
                    cells_of(plan, chunk_plan, index),
                    ranges,
                    sources[0],
                    sources[1],
                    FALSE_ALARM / (4 * values),
                )

    total = Agreement()
    worst: dict[VariableGroup, tuple[float, tuple[int, ...], CheckTask]] = {}
    for task, found in mapper(check_chunk, stored_chunks()):
        total.compared += found.compared
        total.suspects += found.suspects
        total.failures = sorted(total.failures + found.failures)[:20]
        if found.worst is not None:
            levels = task.cells.levels
            at = tuple(
                r.start + levels[d].index(found.worst[d][0]) for d, r in zip(levels, task.ranges, strict=True)
            )
            # A small error hides in the noise of the stored draws, so each group's worst cell is drawn afresh.
            cell = replace(
                task.cells, levels=found.worst, seed=(plan.seed or 0) + 2**128, replicates=SECOND_LOOK
            )
            again = CheckTask(
                cell, tuple(range(i, i + 1) for i in at), task.exact, None, FALSE_ALARM / (4 * measures)
            )
            if task.cells.group not in worst or (found.largest_z, at) > worst[task.cells.group][:2]:
                worst[task.cells.group] = found.largest_z, at, again
    for _, found in mapper(check_chunk, [task for *_, task in worst.values()]):
        total.failures += [f"{failure} (from {SECOND_LOOK:,} fresh draws)" for failure in found.failures]
    failures = sorted(total.failures)
    agreed = (
        f"{total.compared:,} simulated values agree with the exact ones; "
        f"a sound run fails this check with a chance below {FALSE_ALARM:g}."
    )
    return {
        "study": plan.study.name,
        "passed": not failures,
        "cells": plan.cells,
        "values": total.compared,
        "suspects": total.suspects,
        "failures": failures,
        "summary": f"Simulated and exact values disagree: {failures[0]}." if failures else agreed,
    }
