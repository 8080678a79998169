"""Workers for a command that is not a job of the workflow, started only if its work is long."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from shrinkcube.cluster.choice import SECONDS_WITHOUT_WORKERS
from shrinkcube.cluster.dashboard import LINKS
from shrinkcube.cluster.dispatch import Mapper, in_this_process, on_first_task
from shrinkcube.config.profile import ClusterConfig


@contextmanager
def mappers(cluster: ClusterConfig) -> Iterator[Callable[[float], Mapper]]:
    """A function that gives the mapper for work of so many seconds. Its tasks must check the workers' code."""
    # A batch system's nodes read their certificates from the scratch folder, and do not see this machine's /tmp.
    parent = os.getcwd() if cluster.is_batch else None
    with ExitStack() as stack:

        def start() -> Mapper:
            from shrinkcube.cluster.connection import Observer, connect

            folder = TemporaryDirectory(prefix="shrinkcube-", dir=parent, ignore_cleanup_errors=True)
            scratch = Path(stack.enter_context(folder))
            observer = Observer(lambda: None, lambda _, workers, __: dict.fromkeys(workers), lambda _: None)
            mapper = stack.enter_context(connect(cluster, cluster.workers, scratch, scratch, observer))
            with suppress(FileNotFoundError):
                print(f"Dashboard: {(scratch / LINKS).read_text()}", end="", file=sys.stderr)
            return mapper

        on_workers = on_first_task(start)

        def mapper_for(seconds: float) -> Mapper:
            if cluster.cluster == "local" and (cluster.workers == 1 or seconds <= SECONDS_WITHOUT_WORKERS):
                return in_this_process
            return on_workers

        yield mapper_for
