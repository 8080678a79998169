"""Run the Snakemake workflow in this process. Nothing else in the package imports Snakemake."""

import os
import signal
from contextlib import chdir, redirect_stderr, redirect_stdout
from types import FrameType

from shrinkcube.bundled import bundled
from shrinkcube.errors import RunError
from shrinkcube.pipeline.machines import cores
from shrinkcube.pipeline.progress import progress_shown
from shrinkcube.pipeline.session import Session

# A job that draws figures takes a few hundred megabytes.
_MAX_JOBS = 8


def run_workflow(session: Session) -> None:
    interrupted = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        session.interrupt()

    previous = signal.signal(signal.SIGINT, stop)
    try:
        session.prepare()
        if not session.stale:
            return
        # The cluster starts while Snakemake is imported.
        session.start()
        with progress_shown(session):
            succeeded = not interrupted and _snakemake(session)
    finally:
        session.close()
        signal.signal(signal.SIGINT, previous)
    if interrupted and not succeeded:
        raise RunError("interrupted. Finished chunks are kept: run the same command to carry on")
    if not succeeded:
        raise session.failure() or RunError(f"the workflow failed; see {session.out}/logs/snakemake.log")


def _snakemake(session: Session) -> bool:
    from snakemake.cli import main

    Session.launched = session
    os.environ.pop("SNAKEMAKE_PROFILE", None)
    arguments = ["--snakefile", str(bundled("workflow") / "Snakefile"), "--directory", ".", "--nocolor"]
    arguments += ["--cores", str(min(max(cores(), 2), _MAX_JOBS)), "--scheduler", "greedy"]
    arguments += ["--workflow-profile", "none"]
    with (
        chdir(session.out),
        open("logs/snakemake.log", "w", buffering=1) as log,
        redirect_stdout(log),
        redirect_stderr(log),
    ):
        try:
            main(arguments)
        except SystemExit as stop:
            return not stop.code
        finally:
            Session.launched = None
    return True
