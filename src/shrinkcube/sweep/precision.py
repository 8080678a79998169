"""A stated precision: add replicates until every finite risk's standard error is within that share of it.

Each round's size follows from the last round's draws, so the result is the same on any workers and after any kill.
"""

import math
from collections.abc import Callable

from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.config.schema import most_replicates
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.stored import StoredCube
from shrinkcube.fitting.schedule import Progress
from shrinkcube.risk.simulation.noise import is_risk, noisiest_cells, replicates_needed
from shrinkcube.sweep.fingerprint import WorkerCode, worker_code
from shrinkcube.sweep.fit_store import FitCounts, build_fits
from shrinkcube.sweep.plan import CubePlan
from shrinkcube.sweep.task import CellBlock, prepare_process

# Fewer than this say too little of a standard error. A round has at most ten times as many as the last.
_FIRST = 200
_GROWTH = 10


def enough_replicates(
    plan: CubePlan, mapper: Mapper, prepared: Callable[[CubePlan], CubePlan] = lambda plan: plan
) -> int:
    """How many replicates the plan's precision takes. `prepared` gives a round's plan its fits."""
    precision, most = plan.precision, plan.replicates
    assert precision and most
    count = min(_FIRST, most)
    while count < most:
        trial = prepared(plan.with_replicates(count))
        # Unless the config sets the most, a cell that it would not settle costs nothing.
        hopeless = precision * math.sqrt(most / count) if most == most_replicates(plan.study) else math.inf
        tasks = (
            (trial.cells_at(own, index), hopeless, worker_code())
            for own in trial.chunk_plans
            if is_risk(plan.study, own.group)
            for index in own.indices()
        )
        if (worst := max(share for _, share in mapper(_greatest_share, tasks))) <= precision:
            break
        # A tenth more than it seems to need, so that one more round is mostly enough.
        count = min(replicates_needed(worst, 1.1 * count, precision), _GROWTH * count, most)
    return count


def _greatest_share(task: tuple[CellBlock, float, WorkerCode]) -> float:
    cells, below, code = task
    code.require()
    prepare_process()
    found = noisiest_cells(cells.bound()[0], cells.group, cells.levels, cells.compute(), below)
    return max((cell["share"] or 0 for cell in found), default=0)


def fit_samples(
    plan: CubePlan,
    location: CubeLocation,
    mapper: Mapper = in_this_process,
    progress: Callable[[Progress], None] = lambda _: None,
    *,
    afresh: bool = False,
) -> FitCounts:
    """Bring the cube's fits up to date: for its replicates, or for as many as its precision takes."""
    rounds: list[FitCounts] = []

    def fitted(own: CubePlan) -> CubePlan:
        assert own.fits
        first = not rounds
        rounds.append(
            build_fits(own.fits, location, mapper, progress, afresh=afresh and first, recheck=first)
        )
        return own.reading(StoredCube(location.final))

    fitted(plan.settled(enough_replicates(plan, mapper, fitted)) if plan.precision else plan)
    computed = {name: sum(x.by_fit.get(name, (0, 0))[0] for x in rounds) for name in rounds[-1].by_fit}
    by_fit = {name: (x, max(sum(rounds[-1].by_fit[name]) - x, 0)) for name, x in computed.items()}
    reused = sum(x for _, x in by_fit.values())
    reasons = rounds[0].reasons
    if plan.precision:
        # A round's replicates are no change that the user has made.
        reasons = {
            name: [x for x in why if not x.startswith("replicates was")] for name, why in reasons.items()
        }
    return FitCounts(
        sum(computed.values()), reused, by_fit, {name: why for name, why in reasons.items() if why}
    )
