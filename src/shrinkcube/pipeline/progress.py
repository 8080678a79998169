"""A progress bar with the time left, on standard error; where that is no terminal, a line for each finished job."""

import os
import re
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from shrinkcube.cluster.choice import cores
from shrinkcube.cluster.dashboard import LINKS
from shrinkcube.cube.staging import read_json
from shrinkcube.pipeline.cost import Cost, Estimate
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.settings import PROGRESS, WAITING
from shrinkcube.pipeline.state import expected_jobs
from shrinkcube.text.terminal import counted, duration_text

# The estimate counts for as much as this many seconds of the observed pace.
_PRIOR_SECONDS = 2.0
# A job goes by its own pace once that has been watched for this long.
_WATCHED_SECONDS = 2.0


@dataclass
class JobPace:
    # The seconds by which it was expected to lengthen the run, and those by which it has.
    expected: float
    spent: float = 0.0
    # Jobs with workers have a pace of their own, since a cluster may be of any size.
    on_workers: bool = False
    # The share that an earlier run has done, and whether the speed of the rest is unknown, as for a plug-in.
    kept: float = 0.0
    untimed: bool = False
    finished: bool = False
    # The first and the latest report of new work, each as (seconds spent, share done).
    first: tuple[float, float] | None = None
    latest: tuple[float, float] | None = None
    # The seconds that it says it still needs, as a job of fits does.
    reported: float = 0.0

    def own_seconds_left(self) -> float | None:
        if not (self.first and self.latest) or self.latest[0] < self.first[0] + _WATCHED_SECONDS:
            return None
        pace = (self.latest[0] - self.first[0]) / (self.latest[1] - self.first[1])
        # What it says allows for slow cells, but at first it is inflated by imports and compiling.
        return max(pace * (1 - self.latest[1]), self.reported if self.latest[1] > 1 / 4 else 0)


class TimeLeft:
    """The estimate of a run, corrected by the pace so far. Jobs that run together share the time equally."""

    def __init__(self, jobs: Mapping[str, JobPace]) -> None:
        self.jobs, self._unshared = jobs, 0.0

    def advance(self, seconds: float, reports: Mapping[str, Any], finished: Collection[str]) -> None:
        """These seconds have passed, in which some jobs have `finished` and those with `reports` have gone on."""
        running = [*reports, *finished]
        self._unshared += seconds
        for name in running:
            job, report = self.jobs[name], reports.get(name, {})
            job.spent += self._unshared / len(running)
            job.finished, job.reported = name in finished, report.get("left") or 0
            if job.latest and report.get("share", 1) < job.latest[1]:
                job.first = job.latest = None  # a stated precision has begun another round
            if (share := report.get("share", 0)) > (job.latest[1] if job.latest else job.kept):
                job.latest = job.spent, share
                job.first = job.first or job.latest
        if running:
            self._unshared = 0.0

    def _left(self) -> Iterator[tuple[JobPace, float]]:
        """Each job, with the seconds by which it will still lengthen the run."""
        for kind in (False, True):
            alike = [job for job in self.jobs.values() if job.on_workers == kind]
            known = [job for job in alike if not job.untimed and (job.finished or job.spent > job.expected)]
            spent, expected = sum(job.spent for job in known), sum(job.expected for job in known)
            pace = (spent + _PRIOR_SECONDS) / (expected + _PRIOR_SECONDS)
            for job in alike:
                own = 0 if job.finished else job.own_seconds_left()
                yield job, max(pace * job.expected - job.spent, job.spent / 4) if own is None else own

    @property
    def seconds(self) -> float:
        return sum(left for _, left in self._left())

    @property
    def share(self) -> float:
        """The share of the work that is done. Time that passes without a report counts for none."""
        done = whole = 0.0
        for job, left in self._left():
            whole += job.spent + left
            done += (job.spent + left) * (1 if job.finished else job.latest[1] if job.latest else 0)
        return done / (whole or 1)

    def __str__(self) -> str:
        waiting = [job for job in self.jobs.values() if not job.finished]
        unknown = any(job.untimed and job.own_seconds_left() is None for job in waiting)
        bound = "at least" if unknown else "about"
        return f"{bound} {duration_text(max(self.seconds, 1))} left" if waiting else ""


@contextmanager
def progress_shown(session: Session) -> Iterator[None]:
    stop, paces = threading.Event(), _expected(session)
    # A descriptor of its own, since standard error is about to be sent to the log.
    with open(os.dup(2), "w", errors="replace") as stream:
        watcher = threading.Thread(
            target=_show, args=(session, paces, Console(file=stream), stop), daemon=True
        )
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()


def _expected(session: Session) -> dict[str, JobPace]:
    """Each job's pace before it starts. No trial is made for this: the run itself soon shows a plug-in's speed."""
    plan, cluster = session.plan, session.plan.settings.cluster
    costs = Estimate(session, expected_jobs(plan, session.records_before, session.outdated), trial=False).jobs
    at_once, paces = cluster.workers if cluster.cluster == "local" else cores(), {}
    for name, job in plan.jobs.items():
        cost = costs.get(name, Cost(job.seconds))
        # A mere limit, as with a stated precision, says little of the time.
        work, untimed = 0 if cost.at_most else cost.work, cost.at_least or cost.at_most
        seconds = cost.start / at_once + work / (cluster.workers if job.on_workers else at_once)
        paces[name] = JobPace(seconds, on_workers=job.on_workers, kept=cost.kept, untimed=untimed)
    return paces


def _show(session: Session, paces: Mapping[str, JobPace], console: Console, stop: threading.Event) -> None:
    while not session.scheduled:
        if stop.wait(0.05):
            return
    waiting, then = [session.plan.jobs[name] for name in session.scheduled], time.monotonic()
    left = TimeLeft({job.name: paces[job.name] for job in waiting})
    columns = (
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
        # Where the terminal is narrow, only this is cut.
        TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    with Progress(
        *columns,
        console=console,
        expand=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        row = bar.add_task("starting", total=1, left=str(left))
        last, printed, idle, link = False, 0.0, False, ""
        while not last:
            last, records = stop.wait(0.5), session.new_records()
            text = (session.files.get(LINKS) or b"").decode(errors="replace").strip()
            if text and text != link:
                console.out(f"Dask's dashboard: {(link := text)}", highlight=False)
            finished = [job for job in waiting if records.get(job.name, {}).get("key")]
            waiting = [job for job in waiting if job not in finished]
            begun = [job for job in waiting if job.name in records]
            reports = {job.name: read_json(session.files, f"{PROGRESS}/{job.name}") or {} for job in begun}
            was_idle, idle, now = idle, (session.out / WAITING).exists(), time.monotonic()
            # A wait in a queue says nothing of the pace.
            left.advance(0 if idle else now - then, reports, [job.name for job in finished])
            done, then = left.share if waiting else 1, now
            printed = min(printed, done)  # the share falls when a job proves longer than expected
            labels = (", ".join(filter(None, [job.label, _doing(reports[job.name])])) for job in begun)
            active = "waiting for workers" if idle else "; ".join(labels)
            bar.update(
                row,
                completed=done,
                left=str(left),
                description=active or f"{counted(len(waiting), 'job')} left" if waiting else "done",
            )
            notes = [job.label for job in finished if job.name != "record" or not waiting] or (
                [active] if active and (done > printed + 0.05 or idle > was_idle) else []
            )
            for note in notes if not console.is_terminal else ():
                printed, line = done, f"[{'#' * round(20 * done):<20}] {done:4.0%}  {note}"
                print(f"{line} ({left})" if waiting else line, file=console.file, flush=True)


def _doing(report: Mapping[str, Any]) -> str:
    """What a job of fits says, without its own time left, which would be taken for the run's."""
    return re.sub(r", [^,]* left$", "", report.get("text", ""))
