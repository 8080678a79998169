"""Workers for a command that is not a job of the workflow, started only if its work is long."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from shrinkcube.cluster.choice import SECONDS_WITHOUT_WORKERS
from shrinkcube.cluster.dispatch import Mapper, in_this_process
from shrinkcube.config.profile import ClusterConfig


@contextmanager
def mappers(cluster: ClusterConfig) -> Iterator[Callable[[float], Mapper]]:
    """A function that gives the mapper for work of so many seconds. Its tasks must check the workers' code."""
    with ExitStack() as stack:

        def mapper_for(seconds: float) -> Mapper:
            if cluster.cluster == "local" and (cluster.workers == 1 or seconds <= SECONDS_WITHOUT_WORKERS):
                return in_this_process
            from shrinkcube.cluster.connection import Observer, connect

            scratch = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
            observer = Observer(lambda: None, lambda _, workers, __: dict.fromkeys(workers), lambda _: None)
            return stack.enter_context(connect(cluster, cluster.workers, scratch, scratch, observer))

        yield mapper_for
