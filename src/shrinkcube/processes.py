"""Processes whose lives are tied to another's, so that even kill -9 leaves no orphan at work."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import psutil

# A child that gets no call for this long ends, so that none lingers on a shared worker.
_IDLE_SECONDS = 60
_LONGEST_WAIT = 2e6  # poll() counts milliseconds in 32 bits
_FORKING = threading.Lock()
# Whether Dask's workers are forked. macOS's own libraries can crash in a forked process.
FORKS_WORKERS = sys.platform == "linux"


def exit_with(pid: int) -> None:
    """Exit, without clearing up, as soon as that process has ended."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Died(Exception):
    """A child ended in mid-call. The message says how."""


class Child:
    """A forked process in which to call a generator function that may crash or hang. It serves call after call.

    It is forked on macOS too, since a notebook's or a plug-in's function may not survive pickling. If the system's
    libraries crash in it, that is reported as any other crash is.
    """

    def __init__(self, function: Callable[[Any], Iterable[Any]]) -> None:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        # One at a time, or a child could inherit another's end of the pipe and hide that one's death.
        with _FORKING:
            self._pipe, theirs = multiprocessing.Pipe()
            # Not multiprocessing.Process, which a Dask worker, being a daemon, may not start.
            if not (pid := os.fork()):
                try:
                    self._pipe.close()
                    _serve(function, theirs)
                finally:
                    os._exit(0)
            theirs.close()
        self._pid: int | None = pid

    @property
    def is_open(self) -> bool:
        if self._pid and self._pipe.poll():  # between calls, only its end can be read
            self.close()
        return self._pid is not None

    def items(self, request: Any, seconds: Callable[[], float | None]) -> Iterator[Any]:
        """What the function yields. Raises Died, or TimeoutError if an item takes longer than `seconds()`."""
        kind = "item"
        try:
            self._pipe.send(request)
            while kind == "item":
                if (limit := seconds()) is not None and not self._pipe.poll(min(limit, _LONGEST_WAIT)):
                    raise TimeoutError
                kind, value = self._pipe.recv()
                if kind == "item":
                    yield value
        except (EOFError, ConnectionError):
            code = self.close()
            raise Died(
                f"signal {signal.Signals(-code).name}" if code < 0 else f"exit status {code}"
            ) from None
        finally:
            if kind == "item":
                self.close()
        if kind == "error":
            raise value

    def close(self) -> int:
        """End it, and give its exit code."""
        pid, self._pid = self._pid, None
        if pid is None:
            return 0
        self._pipe.close()
        os.kill(pid, signal.SIGKILL)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def _serve(function: Callable[[Any], Iterable[Any]], pipe: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    # On Linux it ends with its parent even while compiled code hangs. Elsewhere, it ends after the present call.
    with suppress(OSError, AttributeError):
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)
    while pipe.poll(_IDLE_SECONDS):
        request = pipe.recv()
        try:
            for item in function(request):
                pipe.send(("item", item))
            ending: tuple[str, Any] = "end", None
        except Exception as error:
            ending = "error", error
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        pipe.send(ending)
