"""Run the Snakemake workflow in this process. Nothing else in the package imports Snakemake."""

import os
import signal
import tempfile
import threading
from contextlib import chdir, redirect_stderr, redirect_stdout

from shrinkcube.bundled import bundled
from shrinkcube.errors import RunError
from shrinkcube.files import NO_ROOM, write_failure
from shrinkcube.pipeline.machines import cores
from shrinkcube.pipeline.progress import progress_shown
from shrinkcube.pipeline.session import Session

# A job that draws figures takes a few hundred megabytes.
_MAX_JOBS = 8


def run_workflow(session: Session) -> None:
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    session.catch_signals()
    try:
        session.prepare()
        if not session.stale:
            return
        # The cluster starts while Snakemake is imported.
        session.start()
        with progress_shown(session):
            succeeded = _snakemake(session)
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        session.close()
        raise session.failure() or write_failure(session.out, error) from None
    finally:
        session.close()
        for number, handler in previous.items():
            signal.signal(number, handler)
    if not succeeded:
        raise session.failure() or RunError(f"the workflow failed; see {session.out}/logs/snakemake.log")


def _snakemake(session: Session) -> bool:
    from snakemake.cli import main

    if session.interrupted:
        return False
    Session.launched = session
    # So that a killed Snakemake leaves no temporary folder.
    usual, tempfile.tempdir = tempfile.tempdir, session.scratch
    os.environ.pop("SNAKEMAKE_PROFILE", None)
    arguments = ["--snakefile", str(bundled("workflow") / "Snakefile"), "--directory", ".", "--nocolor"]
    # One job more than there are cores, since a sweep's job mostly waits for the workers.
    arguments += ["--cores", str(min(cores() + 1, _MAX_JOBS)), "--scheduler", "greedy"]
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
            Session.launched, tempfile.tempdir = None, usual
            # Snakemake's scheduler leaves timers running, which would hold up the exit by a second.
            for thread in threading.enumerate():
                if isinstance(thread, threading.Timer):
                    thread.cancel()
    return True
