"""Give a sweep or a cross-check its plan and its workers."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from shrinkcube.cluster.dispatch import Mapper, in_this_process, on_first_task
from shrinkcube.cube.format import to_json
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.errors import RunError
from shrinkcube.fitting.schedule import Progress
from shrinkcube.pipeline.job import RunningJob
from shrinkcube.pipeline.settings import PROGRESS, SCRATCH, WAITING
from shrinkcube.sweep.fingerprint import worker_code
from shrinkcube.sweep.plan import CubePlan, plan_cube


def cube_plan(current: RunningJob, study: str, method: str) -> CubePlan:
    """The cube's plan, made again in this process, which must agree with the Snakefile's."""
    settings = current.settings
    plan = plan_cube(settings.config, settings.plugins, study, method)
    if plan.fingerprint != settings.cubes[study][method]:
        raise RunError(
            "this job has other code, or other versions of its libraries, than the Snakefile had when it was "
            "loaded. If shrinkcube was edited or upgraded during the run, run it again"
        )
    return plan


def report_progress(current: RunningJob, share: float, **more: Any) -> None:
    with suppress(OSError):
        current.settings.files.write(f"{PROGRESS}/{current.job.name}", to_json({"share": share, **more}))


def report_fits(current: RunningJob, progress: Progress) -> None:
    report_progress(current, progress.share, text=str(progress), left=progress.seconds_left)


@contextmanager
def workers_for(current: RunningJob, location: CubeLocation) -> Iterator[tuple[CubeLocation, Mapper]]:
    """The location to write to, and a mapper for the job's tasks.

    Its workers start on first use; a short job computes in this process.
    """
    with ExitStack() as stack:
        access = stack.enter_context(current.store_access())
        location = replace(location, cubes=access.guarded(location.cubes))

        def start() -> Mapper:
            if not current.job.on_workers:
                return in_this_process
            from shrinkcube.cluster.connection import Observer, connect
            from shrinkcube.sweep.probe import unfit_workers

            worker_code()  # before Dask starts any thread, and so that forked workers inherit the answer
            observer = Observer(
                access.confirm, partial(unfit_workers, location), partial(_note_waiting, current)
            )
            settings, out = current.settings, current.out
            return stack.enter_context(
                connect(
                    settings.cluster, current.threads, out, out / SCRATCH, observer, settings.snakemake_pid
                )
            )

        on_workers = on_first_task(start)

        def mapper(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
            yield from on_workers(function, tasks)
            access.confirm()

        access.confirm()
        yield location, mapper


def _note_waiting(current: RunningJob, waiting: bool) -> None:
    files = current.settings.files
    with suppress(OSError):
        files.write(WAITING, b"") if waiting else files.delete([WAITING])
