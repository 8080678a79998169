"""Start, reach and stop a keeper: a side process that holds a cluster, and closes it when its owner has ended.

A keeper has a session of its own, so that it outlives a kill of the run. Its program is `keeper_process`. It and
the jobs that use it talk through the files of a folder that only the user can read.
"""

import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from shrinkcube.config.profile import ClusterConfig
from shrinkcube.errors import RunError

KEEPERS = ".state/clusters"
LOG = "logs/cluster.log"
# How long a run waits for its cluster to close. The keeper carries on after that.
CLOSE_SECONDS = 60
# The user's filters for Slurm's commands, which would hide the run's own jobs from it.
_SLURM_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_")


@dataclass(frozen=True)
class Contact:
    """How a client reaches the scheduler."""

    address: str
    security: Any  # Dask's Security, or None


class Keeper:
    """The folder of one keeper, which need not have started."""

    def __init__(self, out: Path, name: str) -> None:
        self.out, self.name, self.folder = out, name, out / KEEPERS / name
        # The keeper closes the cluster when this file is gone.
        self.wanted = self.folder / "wanted"
        # Holds the cluster's name from just before it starts until it is known to be closed.
        self.unclosed = self.folder / "unclosed"
        # The pickled Contact while the cluster is up, and the reason if the keeper gave up.
        self.contact, self.error = self.folder / "contact", self.folder / "error"
        # The machine, and the processes there of the keeper and its owner.
        self._processes = self.folder / "processes"
        self._child: subprocess.Popen[bytes] | None = None

    def start(self, cluster: ClusterConfig, owner: int, locks: tuple[int, ...] = ()) -> None:
        """Start the keeper, unless another job has. It holds these file locks as long as it lives."""
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            self.folder.mkdir(mode=0o700)
        except FileExistsError:
            return
        self.wanted.touch()
        (self.out / LOG).parent.mkdir(exist_ok=True)
        env = {name: value for name, value in os.environ.items() if not name.startswith(_SLURM_FILTERS)}
        with (self.out / LOG).open("ab") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-m", "shrinkcube.cluster.keeper_process"],
                env=env | {"PYTHONSAFEPATH": "1"},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=locks,
                start_new_session=True,
            )
        pids = {"keeper": self._child.pid, "owner": owner}
        record = {role: [pid, psutil.Process(pid).create_time()] for role, pid in pids.items()}
        self._processes.write_text(json.dumps({"host": socket.gethostname(), **record}))
        assert self._child.stdin
        with suppress(BrokenPipeError), self._child.stdin as settings:
            pickle.dump((cluster, self.out.absolute(), self.name), settings)

    def has_ended(self, role: str) -> bool:
        """Whether the "keeper" or its "owner" is known to have ended. Only their own machine can know."""
        try:
            record = json.loads(self._processes.read_text())
        except (OSError, ValueError):
            return False
        if record["host"] != socket.gethostname():
            return False
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(record[role][0])
            if process.status() != psutil.STATUS_ZOMBIE:
                # An id can be used again. The margin is for a corrected clock, which shifts this time.
                return abs(process.create_time() - record[role][1]) > 60
        return True

    def check(self) -> None:
        """Raise if the keeper has given up or ended."""
        ended = self.has_ended("keeper")
        with suppress(FileNotFoundError):
            raise RunError(self.error.read_text())
        if ended:
            raise RunError(f"the process that holds the cluster has stopped; see {self.out / LOG}")

    @contextmanager
    def used(self, seconds: float, waiting: Callable[[float], None]) -> Iterator[Contact]:
        """The cluster, once it is up. Until then, `waiting` is told every second how long it has taken."""
        user = self.folder / f"user.{os.getpid()}"
        user.touch()
        try:
            for tenths in range(int(10 * seconds) + 1):
                self.check()
                if self.contact.exists():
                    break
                if not tenths % 10:
                    waiting(tenths / 10)
                time.sleep(0.1)
            else:
                raise RunError(
                    f"the cluster did not start within {seconds:g} s; see {self.out / LOG}, "
                    "or raise connect_timeout in the profile"
                )
            yield pickle.loads(self.contact.read_bytes())
        finally:
            user.unlink(missing_ok=True)

    def is_in_use(self) -> bool:
        return any(psutil.pid_exists(int(user.suffix[1:])) for user in self.folder.glob("user.*"))

    def stop(self) -> None:
        """Have the cluster closed, and wait for that. Warn on standard error if it may still be running."""
        self.wanted.unlink(missing_ok=True)
        deadline = time.monotonic() + CLOSE_SECONDS
        while self._processes.exists() and not self.has_ended("keeper"):
            if time.monotonic() > deadline:
                return _warn(f"the cluster is still closing; {self.out / LOG} will say when it has")
            time.sleep(0.05)
        if self._child:
            self._child.poll()
        with suppress(FileNotFoundError):
            _warn(f"{self.unclosed.read_text()} may still be running, so close it; see {self.out / LOG}")
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)
