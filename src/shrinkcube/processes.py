"""Tie a process's life to another's, so that even kill -9 leaves no orphan at work."""

import os
import threading
import time
from contextlib import suppress

import psutil


def exit_with(pid: int) -> None:
    """Exit, without clearing up, as soon as that process has ended."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
