"""Run tasks on a Dask cluster, a few at a time, so that the driver never holds a whole task graph."""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from shrinkcube.errors import RunError

if TYPE_CHECKING:
    from distributed import Client, Future

POLL_SECONDS = 1.0
# The Dask tasks a second that one driver passes with ease. Cheap work goes several to a task, to stay below it.
_TASKS_A_SECOND = 100
_LARGEST_BATCH = 256


# Applies a function to tasks, and yields each task with its result, in any order.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[tuple[Any, Any]]]


def in_this_process(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    return ((task, function(task)) for task in tasks)


def on_first_task(start: Callable[[], Mapper]) -> Mapper:
    """The mapper that `start` gives. It is called once, and only when there is a task."""
    started = cache(start)

    def mapper(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting = iter(tasks)
        if first := list(islice(waiting, 1)):
            yield from started()(function, chain(first, waiting))

    return mapper


@dataclass
class _Call:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def packed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Bytes for which `pickle.loads` returns `function(*arguments)`.

    A scheduler passes bytes on unopened, so it needs no shrinkcube; and on a worker that lacks it, the failed
    import is an ordinary error of the call.
    """
    return pickle.dumps(_Call(function, arguments))


def _run_batch(function: Callable[[Any], Any], tasks: list[Any], seconds: float) -> tuple[list[Any], float]:
    """The results of as many tasks as begin within the time, and how long they took."""
    start, results = time.monotonic(), []
    for task in tasks:
        results.append(function(task))
        if time.monotonic() - start > seconds:
            break
    return results, time.monotonic() - start


def on_cluster(client: "Client", window: Callable[[], int]) -> Mapper:
    """A mapper over a Dask client. `window` gives how many tasks to keep submitted, or raises to stop the work.

    It is called every second or so, before a task's error is raised, and after the last task. Tasks that prove
    quick travel in batches. A worker hands back the rest of a batch that proves slow, so that others can share it.
    """
    from distributed import KilledWorker

    def mapper(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting, size, polled = iter(tasks), window(), time.monotonic()
        running: dict[Future[Any], list[Any]] = {}
        handed_back: deque[Any] = deque()
        batch_size = 1
        finished: SimpleQueue[Future[Any]] = SimpleQueue()
        while True:
            if time.monotonic() - polled > POLL_SECONDS:
                size, polled = window(), time.monotonic()
            # The window holds two tasks for each worker.
            seconds = max(size / 2 / _TASKS_A_SECOND, 0.1)
            while len(running) < size:
                batch = [handed_back.popleft() for _ in range(min(batch_size, len(handed_back)))]
                if not (batch := batch or list(islice(waiting, batch_size))):
                    break
                key = f"{function.__name__}-{uuid.uuid4().hex}"
                future = client.submit(pickle.loads, packed(_run_batch, function, batch, seconds), key=key)
                running[future] = batch
                future.add_done_callback(finished.put)
            if not running:
                window()
                return
            with suppress(Empty):
                future = finished.get(timeout=POLL_SECONDS)
                try:
                    results, took = future.result(timeout=10 * POLL_SECONDS)
                except Exception as error:
                    # A worker that has just joined, or a lost scheduler, is the better explanation.
                    window()
                    if isinstance(error, TimeoutError) and future.status != "error":
                        future.add_done_callback(finished.put)  # its worker died holding the result
                        continue
                    if isinstance(error, KilledWorker):
                        raise RunError(
                            "workers died again and again on one chunk, perhaps for lack of memory. "
                            "Finished chunks are kept"
                        ) from None
                    if isinstance(error, CancelledError):
                        raise RunError(
                            "the Dask scheduler was lost or restarted. Finished chunks are kept: "
                            "run the same command"
                        ) from None
                    raise
                batch = running.pop(future)
                handed_back += batch[len(results) :]
                fitting = int(seconds * len(results) / max(took, 1e-6))
                batch_size = max(min(fitting, 2 * len(batch), _LARGEST_BATCH), 1)
                yield from zip(batch, results, strict=False)
                future.release()

    return mapper
