"""`shrinkcube run`: Snakemake in this process, with its output in a log and a progress bar in its place."""

import os
import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from shrinkcube.bundled import bundled
from shrinkcube.cluster.choice import cores
from shrinkcube.errors import RunError
from shrinkcube.files import NO_ROOM, write_failure
from shrinkcube.pipeline.progress import progress_shown
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.settings import SCRATCH
from shrinkcube.pipeline.state import expected_jobs

# The most Snakemake jobs at once, when a cluster computes the chunks. A job that draws takes a few hundred megabytes.
_MAX_JOBS = 8


def run_workflow(session: Session) -> None:
    log = session.out / "logs" / "snakemake.log"
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(session.close)
        try:
            session.catch_signals()
            session.admit(
                expected_jobs(session.plan, session.records_before, session.outdated), before_graph=True
            )
            with progress_shown(session), _output_to(log):
                if _snakemake(session):
                    return
        except KeyboardInterrupt:
            session.interrupted = True
        except OSError as error:
            if error.errno not in NO_ROOM:
                raise
            raise session.failure() or write_failure(session.out, error) from None
        raise session.failure() or RunError(
            f"Snakemake failed: {_cause_in(log)}\nIts whole output is in {log}"
        )


def _shares_directory(out: Path) -> bool:
    """Whether to run where plain Snakemake would, so that both keep their metadata in one .snakemake folder.

    That is where the user has a Snakefile or has run one. Elsewhere nothing is written outside `out`.
    """
    plain = re.fullmatch(r"\w[\w./-]*", str(out))
    return bool(plain) and os.access(".", os.W_OK) and any(map(os.path.exists, ("Snakefile", ".snakemake")))


def _snakemake(session: Session) -> bool:
    from snakemake.cli import main

    workflow, cluster = bundled("workflow"), session.plan.settings.cluster
    arguments = ["--snakefile", workflow / "Snakefile", "--workflow-profile", workflow / "profiles/default"]
    arguments += ["--cores", cluster.workers if cluster.cluster == "local" else min(cores() + 1, _MAX_JOBS)]
    shared = _shares_directory(session.plan.request.out)
    arguments += ["--nocolor", *([] if shared else ["--directory", "."])]
    os.environ.pop("SNAKEMAKE_PROFILE", None)
    # So that a killed Snakemake leaves no temporary folder elsewhere.
    (session.out / SCRATCH).mkdir(exist_ok=True)
    usual, tempfile.tempdir, Session.launched = tempfile.tempdir, str(session.out / SCRATCH), session
    try:
        with chdir("." if shared else session.out):
            main(list(map(str, arguments)))
    except SystemExit as stop:
        return not stop.code
    finally:
        Session.launched, tempfile.tempdir = None, usual
        # Snakemake's scheduler leaves timers running, which would hold up the exit by a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
    return True


@contextmanager
def _output_to(log: Path) -> Iterator[None]:
    """Send to `log` all that this process and its children print."""
    log.parent.mkdir(exist_ok=True)
    with ExitStack() as stack:
        file = stack.enter_context(log.open("w", buffering=1, encoding="utf-8", errors="replace"))
        for number, stream in enumerate((sys.stdout, sys.stderr), start=1):
            stream.flush()
            saved = os.dup(number)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, number)
            os.dup2(file.fileno(), number)
        with redirect_stdout(file), redirect_stderr(file):
            yield


def _cause_in(log: Path) -> str:
    """The first error in Snakemake's output, with the line after it if that holds the message."""
    text = ""
    with suppress(OSError):
        text = log.read_text(encoding="utf-8", errors="replace")
    found = re.search(r"^[\w.]*(Error|Exception|error)\b.*?(:\n.+)?$", text, re.MULTILINE)
    return " ".join(found[0].split()) if found else text.strip()[-500:] or "it gave no reason"
