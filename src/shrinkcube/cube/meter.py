"""Show on standard error how much a long read from a network has brought. A short one shows nothing.

Values are read lazily, so no caller knows when a read begins. Requests in close succession count as one read.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from shrinkcube.text.terminal import size_text

if TYPE_CHECKING:
    from rich.progress import Progress

# A read is shown once it has lasted this long, and a pause this long ends it.
QUIET_SECONDS = 3.0
# Between lines, where standard error is no terminal.
LINE_SECONDS = 10.0


class Meter:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._bar: Progress | None = None
        self._label, self._remark, self._total = "", "", 0
        self._open = self._bytes = 0
        self._due, self._ended = 0.0, -float("inf")

    @contextmanager
    def reading(self, label: object, total: int = 0) -> Iterator[None]:
        """Count what is `received` meanwhile. The outermost call gives the label, and the bytes in all if known."""
        with self._lock:
            if not self._open:
                self._label, self._total = str(label), total
                if (now := time.monotonic()) - self._ended > QUIET_SECONDS:
                    self._bytes, self._due = 0, now + QUIET_SECONDS
            self._open += 1
        try:
            yield
        finally:
            with self._lock:
                self._open, self._ended = self._open - 1, time.monotonic()
                # The bar goes at once, since the caller may print next.
                if self._bar and not self._open:
                    self._bar.stop()
                    self._bar = None

    def received(self, size: int, remark: str = "") -> None:
        """Count some bytes. A `remark` explains a wait, and is shown at once."""
        with self._lock:
            self._bytes += size
            if not self._open or (time.monotonic() < self._due and not remark):
                return
            of = f" of {size_text(self._total)}" if self._bytes <= self._total > 0 else ""
            text = f"Read {size_text(self._bytes)}{of} from {self._label}{remark and '; '}{remark}"
            if sys.stderr.isatty():
                self._draw(text)
            elif remark != self._remark or time.monotonic() >= self._due:
                print(text, file=sys.stderr, flush=True)
                self._due = time.monotonic() + LINE_SECONDS
            self._remark = remark

    def _draw(self, text: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        if not self._bar:
            columns = BarColumn(20), TextColumn("{task.description}", markup=False)
            self._bar = Progress(
                *columns,
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(text, total=self._total or None)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=self._bytes)


METER = Meter()
os.register_at_fork(after_in_child=METER.reset)
