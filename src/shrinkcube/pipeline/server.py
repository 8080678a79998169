"""The process behind a run's jobs. It imports the libraries once, then forks for each job and local worker.

A fresh interpreter for each would spend most of a small run on imports. The server also ties every process of
the run to Snakemake's life: each exits when the pipe on its standard input closes, even after kill -9. The
server has a process group of its own, so that it can still clear up after a kill of Snakemake's group.
"""

import gc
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
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from shrinkcube.bundled import bundled
from shrinkcube.cube.lease import Lease
from shrinkcube.cube.lock import RunLock
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import NO_ROOM, write_failure
from shrinkcube.pipeline.machines import ClusterConfig

PROGRESS = ".state/progress"
# Exists while the cluster has no workers.
WAITING = f"{PROGRESS}/waiting"
# Seconds that a cluster gets to cancel its batch jobs before it is killed.
_GRACE = 30
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Setting:
    """What the launching side tells the server and the jobs."""

    machines: ClusterConfig
    lease: Lease | None
    needs_cluster: bool
    group: int
    # Failures come back through a pipe, which works on a full disk too.
    failures: int

    @staticmethod
    def read(scratch: Path) -> "Setting":
        return pickle.loads((scratch / "setting").read_bytes())


class JobServer:
    """The launching side. workflow/scripts/job.py finds the server through the environment set here."""

    def __init__(self, out: Path, machines: ClusterConfig, claim: RunLock, *, needs_cluster: bool) -> None:
        # A private folder with a short path: a socket's is limited to about 100 bytes.
        base = tempfile.gettempdir()
        self.scratch = Path(tempfile.mkdtemp(prefix="shrinkcube-", dir=base if len(base) < 60 else "/tmp"))
        self._failures, reports = os.pipe()
        for end in (self._failures, reports):
            os.set_blocking(end, False)
        try:
            setting = Setting(machines, claim.lease, needs_cluster, os.getpgrp(), reports)
            (self.scratch / "setting").write_bytes(pickle.dumps(setting))
            (out / "logs").mkdir(exist_ok=True)
            with socket.socket(socket.AF_UNIX) as listener, (out / "logs" / "cluster.log").open("wb") as log:
                listener.bind(str(self.scratch / "jobs"))
                listener.listen(128)
                arguments = [str(self.scratch), str(listener.fileno())]
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import main; main()", *arguments],
                    bufsize=0,
                    cwd=out,
                    env={**os.environ, **_ONE_THREAD, "MPLBACKEND": "agg"},
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    pass_fds=(listener.fileno(), reports, *claim.descriptors),
                    process_group=0,
                )
        except BaseException:
            shutil.rmtree(self.scratch, ignore_errors=True)
            raise
        finally:
            os.close(reports)
        # In the environment, not in the rules' commands, where a change would make Snakemake rerun them.
        os.environ["SHRINKCUBE_PYTHON"] = sys.executable
        os.environ["SHRINKCUBE_JOB"] = str(bundled("workflow") / "scripts" / "job.py")
        os.environ["SHRINKCUBE_SOCKET"] = str(self.scratch / "jobs")

    def interrupt(self) -> None:
        """End the jobs and the cluster. The scratch folder stays until `close`."""
        if self.process.stdin:
            with suppress(OSError, ValueError):
                self.process.stdin.write(b".")

    def close(self) -> list[UsageError | RunError]:
        """What the jobs that failed had to say."""
        if self.process.stdin:
            self.process.stdin.close()
        self.process.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)
        with open(self._failures, "rb") as pipe:
            reports = (pipe.read() or b"").decode(errors="replace").split("\0")
        return [(UsageError if each[0] == "2" else RunError)(each[1:]) for each in reports if each]


def _report(setting: Setting, error: Exception) -> None:
    # A write of up to 4,096 bytes is never mixed with another's.
    text = ("2" if isinstance(error, UsageError) else "1") + str(error)
    with suppress(OSError):
        os.write(setting.failures, text.encode(errors="replace")[:4095] + b"\0")


def _exit_with(*watched: int) -> NoReturn:
    select.select(watched, [], [])
    os._exit(1)


def _do_job(connection: socket.socket, streams: list[int], arguments: list[str], scratch: Path) -> int:
    from shrinkcube.pipeline.jobs import run_job

    for target, stream in enumerate(streams, start=1):
        os.dup2(stream, target)
    threading.Thread(target=_exit_with, args=(connection.fileno(),), daemon=True).start()
    name, status, setting = arguments[0], 1, Setting.read(scratch)
    try:
        run_job(name, arguments[1], scratch)
        status = 0
    except (UsageError, RunError) as error:
        _report(setting, error)
        with suppress(OSError):
            print(f"error: {error}", file=sys.stderr)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            _report(setting, write_failure(Path.cwd(), error))
        else:
            _report(setting, RunError(f"{name} failed with {error!r}; see {Path.cwd()}/logs/{name}.log"))
        with suppress(OSError):
            traceback.print_exc()
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    connection.sendall(bytes([status]))
    return status


def _fingerprint_code() -> None:
    """Once for all the forks, and of the code as it was loaded, whatever is edited later."""
    from shrinkcube.cube.runs import open_run
    from shrinkcube.models.catalog import builtin
    from shrinkcube.sweep.fingerprint import code_fingerprint, installed_code

    installed_code()
    for name in set(open_run(Path.cwd()).studies) & set(builtin().names):
        study = builtin().study(name)
        code_fingerprint(study, study.baseline, "simulated", ())


class _Server:
    def __init__(self, scratch: Path, listener: socket.socket) -> None:
        self.scratch, self.listener, self.setting = scratch, listener, Setting.read(scratch)
        self.children: dict[int, str] = {}
        self.cluster_started = False
        self.hire_at = 0.0

    def fork(self, role: str, work: Callable[[], int]) -> None:
        gc.freeze()  # or each child's collector would walk, and so copy, all that was imported
        if pid := os.fork():
            self.children[pid] = role
            return
        status = 1
        try:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            self.listener.close()
            with suppress(OSError):  # so that `top` tells the forks apart, on Linux
                Path("/proc/self/comm").write_text(f"shrink-{role.partition('/')[0]}")
            # The fleet has batch jobs to cancel. All else joins Snakemake's group, so that Ctrl-Z stops it too.
            if role != "fleet":
                with suppress(OSError):
                    os.setpgid(0, self.setting.group)
                threading.Thread(target=_exit_with, args=(0,), daemon=True).start()
            status = work()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    def tend_cluster(self) -> None:
        """Start the cluster, and replace local workers that have died."""
        from shrinkcube.pipeline import cluster

        machines = self.setting.machines
        if not self.cluster_started:
            self.cluster_started = True
            _fingerprint_code()
            cluster.configure(machines, self.scratch)
            if machines.is_batch:
                from shrinkcube.pipeline.batch import keep_fleet

                self.fork("fleet", partial(keep_fleet, machines, self.scratch))
            elif machines.cluster == "local":
                self.fork("scheduler", partial(cluster.run_scheduler, machines, self.scratch))
        roles = list(self.children.values())
        if "scheduler" in roles and time.monotonic() > self.hire_at:
            for _ in range(machines.workers - roles.count("worker")):
                self.fork("worker", partial(cluster.run_worker, machines, self.scratch))
                self.hire_at = time.monotonic() + 1

    def reap(self) -> None:
        from shrinkcube.pipeline.cluster import announce, announced

        while self.children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            role = self.children.pop(ended[0], "")
            if role in ("scheduler", "fleet"):
                with suppress(OSError):
                    stopped = f"the Dask scheduler stopped; see {Path.cwd()}/logs/cluster.log"
                    announce(self.scratch, error=announced(self.scratch).get("error", stopped))
            elif role != "worker" and os.WIFSIGNALED(ended[1]):
                cause = f"{role} was killed by signal {os.WTERMSIG(ended[1])}, perhaps for lack of memory"
                _report(self.setting, RunError(f"{cause}. Finished chunks are kept"))

    def serve(self) -> None:
        from shrinkcube.pipeline.jobs import CLUSTER_JOBS, LIBRARIES

        wanted = self.setting.needs_cluster
        while True:
            self.reap()
            if wanted:
                self.tend_cluster()
            ready = select.select([0, self.listener.fileno()], [], [], 0.2)[0]
            if 0 in ready:
                return
            if ready:
                connection, _ = self.listener.accept()
                with connection:
                    message, streams, *_ = socket.recv_fds(connection, 65536, 2)
                    if message:
                        arguments = json.loads(message)
                        kind = arguments[0].partition("/")[0]
                        wanted = wanted or kind in CLUSTER_JOBS
                        for module in LIBRARIES.get(kind, ()):
                            with suppress(Exception):  # the job meets the same error, and reports it
                                import_module(module)
                        self.fork(
                            arguments[0], partial(_do_job, connection, streams, arguments, self.scratch)
                        )
                for stream in streams:
                    os.close(stream)

    def end_children(self) -> None:
        deadline = time.monotonic() + _GRACE
        for pid, role in self.children.items():
            # Every write is atomic, so only the fleet has anything to finish.
            os.kill(pid, signal.SIGTERM if role == "fleet" else signal.SIGKILL)
        for pid in self.children:
            while os.waitpid(pid, os.WNOHANG) == (0, 0):
                if time.monotonic() > deadline:
                    os.kill(pid, signal.SIGKILL)
                time.sleep(0.005)


def main() -> NoReturn:
    # Only Snakemake acts on Ctrl-C, through the pipe. The server's children inherit this.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever ends a whole session ends Snakemake too, and so closes the pipe.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.set_threshold(100_000)  # as in the command, for quicker imports
    server = _Server(Path(sys.argv[1]), socket.socket(fileno=int(sys.argv[2])))
    try:
        with server.listener:
            server.serve()
    except Exception as error:
        _report(server.setting, RunError(f"the job server failed with {error!r}; see logs/cluster.log"))
        traceback.print_exc()
    finally:
        server.end_children()
        while os.read(0, 64):
            pass
        shutil.rmtree(server.scratch, ignore_errors=True)
        os._exit(0)
