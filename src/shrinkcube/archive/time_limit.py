"""Limit the processor time of a block of code. A signal cannot, because a Dask task is not in the main thread."""

import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial


class Expired(BaseException):
    """The time is up. This is no Exception, which the engine would blame on the estimator."""


@contextmanager
def processor_limit(seconds: float) -> Iterator[None]:
    """Raise Expired in the block once this thread has used `seconds` of processor time."""
    thread, ended, deciding = threading.get_ident(), threading.Event(), threading.Lock()
    interrupt = partial(ctypes.pythonapi.PyThreadState_SetAsyncExc, ctypes.c_ulong(thread))
    # macOS shows no thread's clock to another thread.
    own = getattr(time, "pthread_getcpuclockid", None)
    used = partial(time.clock_gettime, own(thread)) if own else time.process_time
    deadline = used() + seconds

    def watch() -> None:
        while not ended.wait(min(seconds, 0.5)):
            with deciding:
                if not ended.is_set() and used() > deadline:
                    interrupt(ctypes.py_object(Expired))
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        with deciding:
            ended.set()
