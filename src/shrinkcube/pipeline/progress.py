"""A progress bar on standard error; where that is no terminal, a line for each finished job."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from shrinkcube.cube.staging import read_json
from shrinkcube.pipeline.server import PROGRESS, WAITING
from shrinkcube.pipeline.session import Session


@contextmanager
def progress_shown(session: Session) -> Iterator[None]:
    stream, stop = sys.stderr, threading.Event()
    console = Console(file=stream)
    waiting = [session.jobs[name] for name in session.stale]
    total = sum(job.seconds for job in waiting)
    parts = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    bar = Progress(
        *parts, console=console, disable=not console.is_terminal, redirect_stdout=False, redirect_stderr=False
    )
    row = bar.add_task("starting", total=1)

    def watch() -> None:
        last, printed, idle = False, 0.0, False
        while not last:
            last = stop.wait(0.2)
            finished = [job for job in waiting if (session.out / job.marker).exists()]
            waiting[:] = [job for job in waiting if job not in finished]
            shares = {job: read_json(session.files, f"{PROGRESS}/{job.name}") or 0 for job in waiting}
            done = 1 - sum(job.seconds * (1 - share) for job, share in shares.items()) / total
            active = ", ".join(job.label for job, share in shares.items() if share)
            was_idle, idle = idle, (session.out / WAITING).exists()
            active = "waiting for workers" if idle else active
            bar.update(
                row, completed=done, description=active or f"{len(waiting)} jobs left" if waiting else "done"
            )
            notes = [job.label for job in finished if job.kind != "record"] or (
                [active] if active and (done > printed + 0.05 or idle > was_idle) else []
            )
            for note in notes if not console.is_terminal else ():
                printed = done
                print(f"[{'#' * round(20 * done):<20}] {done:4.0%}  {note}", file=stream, flush=True)

    watcher = threading.Thread(target=watch, daemon=True)
    with bar:
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()
