"""Compare a study's simulated cube with its exact one, chunk by chunk on the workers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from shrinkcube.catalog import with_plugins
from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import StoredCube, cached_cube
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.simulation.agreement import Agreement, compare
from shrinkcube.risk.simulation.tail_index import check_tail
from shrinkcube.sweep.plan import CubePlan
from shrinkcube.sweep.task import CellBlock, prepare_process

FALSE_ALARM = 1e-6
# Enough draws to see an error of 2 % in a mean squared error.
RECHECK_REPLICATES = 2_000_000
WAY_ON = (
    "The likely causes are a narrow region that needs jumps=, a wrong closed form or moments=, and a sampler that "
    "does not follow its density. Mend that, or go on with one method, as in `methods: [simulated]`."
)


@dataclass(frozen=True)
class CheckTask:
    cells: CellBlock
    ranges: tuple[range, ...]
    exact: tuple[Store, str]
    # None asks for fresh draws in place of the stored ones.
    simulated: tuple[Store, str] | None
    level: float
    # Whether to set the risk of this one cell against the tail of fresh draws, and compare nothing else.
    tail: bool = False


def check_chunk(task: CheckTask) -> Agreement:
    prepare_process()
    cells, group = task.cells, task.cells.group

    def read(cube: tuple[Store, str], method: str) -> dict[str, Any]:
        take = cached_cube(*cube).take
        return {name: take(f"{group.estimator}/{name}", task.ranges) for name in group.variables(method)}

    study = with_plugins(cells.plugins).study(cells.study, cells.variant)
    exact = read(task.exact, "exact")
    if task.tail:
        risk = exact[group.mean].item()
        return check_tail(study, group, cells.levels, risk, cells.seed or 0, task.level)
    simulated = read(task.simulated, "simulated") if task.simulated else cells.compute().values
    return compare(study, group, cells.levels, exact, simulated, cells.replicates or 0, task.level)


def cross_check(
    plan: CubePlan, exact: StoredCube, simulated: StoredCube, mapper: Mapper = in_this_process
) -> dict[str, Any]:
    """Compare the two cubes; `plan` is the simulated one's. Sound cubes fail with a chance of at most FALSE_ALARM."""
    sources = [exact.address, simulated.address]
    plan = plan.settled(simulated.attrs["replicates"])
    # Summaries restate the means that are compared, or are only simulated.
    plans = [own for own in plan.chunk_plans if not own.group.summary]
    measures = sum(len(own.group.measures) for own in plans)
    values = sum(math.prod(own.shape) * len(own.group.measures) for own in plans)

    def stored_chunks() -> Iterator[CheckTask]:
        for chunk_plan in plans:
            for index in chunk_plan.indices():
                ranges = tuple(chunk_plan.ranges(index))
                cells = plan.cells_at(chunk_plan, index)
                yield CheckTask(cells, ranges, sources[0], sources[1], FALSE_ALARM / (4 * values))

    total = Agreement()
    # A small error hides in the noise of the stored draws, so each group's most telling cells are drawn afresh.
    chosen: dict[tuple[VariableGroup, str], tuple[float, tuple[int, ...], CheckTask]] = {}
    for task, found in mapper(check_chunk, stored_chunks()):
        total.compared += found.compared
        total.infinite += found.infinite
        total.undefined += found.undefined
        total.suspects += found.suspects
        total.failures = sorted(total.failures + found.failures)[:20]
        worst = {} if found.worst is None else {"worst": (found.largest_z, found.worst)}
        for kind, (rank, cell) in (worst | found.tails).items():
            levels, key = task.cells.levels, (task.cells.group, kind)
            at = tuple(
                r.start + levels[d].index(cell[d][0]) for d, r in zip(levels, task.ranges, strict=True)
            )
            if key not in chosen or (rank, at) > chosen[key][:2]:
                fresh = replace(
                    task.cells,
                    levels=cell,
                    seed=(plan.seed or 0) + 2**128,
                    replicates=RECHECK_REPLICATES,
                    compiled=False,
                    spans=1,
                )
                ranges, level = tuple(range(i, i + 1) for i in at), FALSE_ALARM / (6 * measures)
                chosen[key] = rank, at, CheckTask(fresh, ranges, task.exact, None, level, kind != "worst")
    for task, found in mapper(check_chunk, [task for *_, task in chosen.values()]):
        source = "" if task.tail else f" (from {RECHECK_REPLICATES:,} fresh draws)"
        total.failures += [failure + source for failure in found.failures]
        total.doubts += found.doubts
    failures = sorted(total.failures)
    agreed = (
        f"{total.compared:,} simulated values agree with the exact ones; "
        f"a sound run fails this check with a chance below {FALSE_ALARM:g}. "
        f"Not compared: {total.infinite:,} infinite and {total.undefined:,} undefined."
    )
    return {
        "study": plan.study.name,
        "passed": not failures,
        "cells": plan.cells,
        "values": total.compared,
        "infinite": total.infinite,
        "undefined": total.undefined,
        "suspects": total.suspects,
        "failures": failures,
        "doubts": sorted(total.doubts),
        "summary": f"Simulated and exact values disagree: {failures[0]}. {WAY_ON}" if failures else agreed,
    }
