"""See to it that no cluster of a run is left, before the run starts and when it ends."""

from contextlib import suppress
from pathlib import Path

from shrinkcube.cluster.keeper import KEEPERS, Keeper
from shrinkcube.config.profile import ClusterClassConfig, ClusterConfig
from shrinkcube.cube.lock import BATCH_LOCK, file_lock
from shrinkcube.errors import UsageError

# Seconds that a batch scheduler gets to cancel its jobs before the run ends without it.
_CANCEL_SECONDS = 30


def end_cluster(cluster: ClusterConfig, out: Path) -> None:
    """Close this run's cluster, and wait for those of killed runs to close. A live run's is left alone."""
    if cluster.is_batch:
        with suppress(UsageError), file_lock(out, BATCH_LOCK, patience=_CANCEL_SECONDS):
            pass
    own = cluster.run_id if isinstance(cluster, ClusterClassConfig) else None
    for keeper in [Keeper(out, folder.name) for folder in (out / KEEPERS).glob("*")]:
        if keeper.name == own or keeper.has_ended("owner"):
            keeper.stop()
