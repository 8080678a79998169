"""The process behind a run's jobs. It imports the libraries once, then forks for each job.

A fresh interpreter for each job would spend most of a small run on imports. The server also ties every process
of the run to Snakemake's life: each exits when the pipe on its standard input closes, even after kill -9.
"""

import json
import os
import pickle
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from shrinkcube.bundled import bundled
from shrinkcube.errors import RunError, UsageError

if TYPE_CHECKING:
    from shrinkcube.pipeline.machines import Machines

FAILURES = ".state/failures"
PROGRESS = ".state/progress"
# Seconds that a cluster gets to shut down before it is killed.
_GRACE = 30
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class JobServer:
    """The launching side. workflow/scripts/job.py finds the server through the environment set here."""

    def __init__(self, out: Path, machines: "Machines", lock: int, *, needs_cluster: bool) -> None:
        # A private folder with a short path: a socket's is limited to about 100 bytes.
        base = tempfile.gettempdir()
        self.scratch = Path(tempfile.mkdtemp(prefix="shrinkcube-", dir=base if len(base) < 60 else "/tmp"))
        (self.scratch / "settings").write_bytes(pickle.dumps((machines, needs_cluster)))
        (out / "logs").mkdir(exist_ok=True)
        with socket.socket(socket.AF_UNIX) as listener, (out / "logs" / "cluster.log").open("wb") as log:
            listener.bind(str(self.scratch / "jobs"))
            listener.listen(128)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(self.scratch), str(listener.fileno())],
                cwd=out,
                env={**os.environ, **_ONE_THREAD, "MPLBACKEND": "agg"},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=(listener.fileno(), lock),
            )
        # In the environment, not in the rules' commands, where a change would make Snakemake rerun them.
        os.environ["SHRINKCUBE_PYTHON"] = sys.executable
        os.environ["SHRINKCUBE_JOB"] = str(bundled("workflow") / "scripts" / "job.py")
        os.environ["SHRINKCUBE_SOCKET"] = str(self.scratch / "jobs")

    def interrupt(self) -> None:
        if self.process.stdin:
            self.process.stdin.close()

    def close(self) -> None:
        self.interrupt()
        self.process.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)


def _fork(work: Callable[[], int], listener: socket.socket) -> int:
    if pid := os.fork():
        return pid
    status = 1
    try:
        listener.close()
        status = work()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _exit_with(*watched: int) -> NoReturn:
    select.select(watched, [], [])
    os._exit(1)


def _do_job(connection: socket.socket, streams: list[int], arguments: list[str], scratch: Path) -> int:
    from shrinkcube.pipeline.jobs import run_job

    for target, stream in enumerate(streams, start=1):
        os.dup2(stream, target)
    threading.Thread(target=_exit_with, args=(0, connection.fileno()), daemon=True).start()
    name, status = arguments[0], 1
    try:
        run_job(name, arguments[1], scratch)
        status = 0
    except Exception as error:
        traceback.print_exc()
        known = isinstance(error, UsageError | RunError)
        message = str(error) if known else f"{name} failed with {error!r}; see {Path.cwd()}/logs/{name}.log"
        with suppress(OSError):
            os.makedirs(FAILURES, exist_ok=True)
            record = {"message": message, "usage": isinstance(error, UsageError)}
            Path(FAILURES, name.replace("/", ".")).write_text(json.dumps(record))
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    connection.sendall(bytes([status]))
    return status


def _serve(scratch: Path, listener: socket.socket, children: list[int]) -> None:
    from shrinkcube.pipeline.cluster import keep_cluster
    from shrinkcube.pipeline.jobs import CLUSTER_JOBS, LIBRARIES

    machines, wanted = pickle.loads((scratch / "settings").read_bytes())
    started = False
    while True:
        if wanted and not started:
            children.append(_fork(lambda: keep_cluster(machines, scratch), listener))
            started = True
        if 0 in select.select([0, listener], [], [])[0]:
            return
        connection, _ = listener.accept()
        with connection:
            message, streams, *_ = socket.recv_fds(connection, 65536, 2)
            if message:
                arguments = json.loads(message)
                kind = arguments[0].partition("/")[0]
                wanted = wanted or kind in CLUSTER_JOBS
                for module in LIBRARIES.get(kind, ()):
                    with suppress(Exception):  # the job meets the same error, and reports it
                        import_module(module)
                children.append(_fork(lambda: _do_job(connection, streams, arguments, scratch), listener))  # noqa: B023
        for stream in streams:
            os.close(stream)


def main() -> None:
    # Ctrl-C reaches the whole process group. Only Snakemake acts on it, by closing the pipe.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    scratch = Path(sys.argv[1])
    children: list[int] = []
    try:
        with socket.socket(fileno=int(sys.argv[2])) as listener:
            _serve(scratch, listener, children)
    finally:
        deadline = time.monotonic() + _GRACE
        for pid in children:
            while os.waitpid(pid, os.WNOHANG) == (0, 0):
                if time.monotonic() > deadline:
                    os.kill(pid, signal.SIGKILL)
                time.sleep(0.01)
        shutil.rmtree(scratch, ignore_errors=True)
        sys.stderr.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
