"""Run tasks on a Dask cluster, a few at a time, so that the driver never holds a whole task graph."""

import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, as_completed

from shrinkcube.errors import RunError
from shrinkcube.sweep.build import Mapper


def on_cluster(client: Client) -> Mapper:
    def mapper(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting, running, finished = iter(tasks), {}, as_completed(loop=client.loop)
        window, measured = 0, -float("inf")
        while True:
            if time.monotonic() - measured > 2:
                window, measured = 2 * sum(client.nthreads().values()) + 2, time.monotonic()
            for task in islice(waiting, max(window - len(running), 0)):
                future = client.submit(function, task, pure=False)
                running[future] = task
                finished.add(future)
            if not running:
                return
            future = next(finished)
            try:
                yield running.pop(future), future.result()
            except KilledWorker:
                raise RunError(
                    "workers died repeatedly on one chunk, perhaps for lack of memory. Finished chunks are kept"
                ) from None

    return mapper
