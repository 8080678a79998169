"""A progress bar on standard error; where that is no terminal, a line for each finished job."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from shrinkcube.cube.staging import read_json
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.settings import PROGRESS, WAITING
from shrinkcube.text.terminal import counted


@contextmanager
def progress_shown(session: Session) -> Iterator[None]:
    stop = threading.Event()
    # A descriptor of its own, since standard error is about to be sent to the log.
    with open(os.dup(2), "w", errors="replace") as stream:
        watcher = threading.Thread(target=_show, args=(session, Console(file=stream), stop), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()


def _show(session: Session, console: Console, stop: threading.Event) -> None:
    while not session.scheduled:
        if stop.wait(0.05):
            return
    waiting = [session.plan.jobs[name] for name in session.scheduled]
    seconds = {job.name: job.seconds for job in waiting}
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns,
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        row = bar.add_task("starting", total=1)
        last, printed, idle = False, 0.0, False
        while not last:
            last, records = stop.wait(0.5), session.new_records()
            finished = [job for job in waiting if records.get(job.name, {}).get("key")]
            waiting = [job for job in waiting if job not in finished]
            begun = [job for job in waiting if job.name in records]
            reports = {job.name: read_json(session.files, f"{PROGRESS}/{job.name}") or {} for job in begun}
            shares = {name: report.get("share", 0) for name, report in reports.items()}
            for name, report in reports.items():
                # Only its own pace tells how long a job of fits is.
                if report.get("left"):
                    seconds[name] = report["left"] / (1 - shares[name])
            done = 1 - sum(seconds[job.name] * (1 - shares.get(job.name, 0)) for job in waiting) / sum(
                seconds.values()
            )
            was_idle, idle = idle, (session.out / WAITING).exists()
            labels = (", ".join(filter(None, [job.label, reports[job.name].get("text")])) for job in begun)
            active = "waiting for workers" if idle else "; ".join(labels)
            bar.update(
                row,
                completed=done,
                description=active or f"{counted(len(waiting), 'job')} left" if waiting else "done",
            )
            notes = [job.label for job in finished if job.name != "record" or not waiting] or (
                [active] if active and (abs(done - printed) > 0.05 or idle > was_idle) else []
            )
            for note in notes if not console.is_terminal else ():
                printed = done
                print(f"[{'#' * round(20 * done):<20}] {done:4.0%}  {note}", file=console.file, flush=True)
