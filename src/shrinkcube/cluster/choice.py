"""Choose the cluster of a run, from a profile and the flags that override it."""

import os
from pathlib import Path

from shrinkcube.cluster.submission import job_settings
from shrinkcube.config.profile import ClusterConfig, read_profile, scheduler_address
from shrinkcube.config.schema import DAY, validated
from shrinkcube.errors import UsageError

_BATCH_WORKERS = 32
# Shorter work is done in one process: workers would take as long to start, or to queue.
SECONDS_WITHOUT_WORKERS = 3.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def choose_cluster(
    profile: str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | None = None,
) -> ClusterConfig:
    """The profile's settings with the flags applied, and with the defaults of its kind of cluster."""
    document = read_profile(profile)
    found = validated(ClusterConfig, document, Path(document.name).absolute().parent)
    given = found.model_fields_set.copy()
    found.scheduler = scheduler_address(scheduler, Path.cwd()) if scheduler else found.scheduler
    found.store = store or found.store
    if found.scheduler and "cluster" not in given:
        found.cluster = "dask"
    if found.scheduler and found.cluster != "dask":
        raise UsageError(
            f"{document.name} starts a {found.cluster} cluster, so it cannot also use a scheduler; drop one"
        )
    if found.cluster == "dask" and not found.scheduler:
        found.scheduler = _configured_scheduler()
    if workers or "workers" not in given:
        found.workers = workers or (_BATCH_WORKERS if found.is_batch else cores())
    if found.cluster == "local" and found.workers > (most := max(64, 4 * cores())):
        raise UsageError(
            f"{found.workers:,} local workers is past this machine's limit of {most}; give fewer"
        )
    if found.is_batch:
        found.worker_timeout = found.worker_timeout if "worker_timeout" in given else DAY
        found.job = job_settings(found, document)
    return found


def _configured_scheduler() -> str | Path:
    import dask.config

    address = dask.config.get("scheduler-address", None) or dask.config.get("scheduler-file", None)
    if not address:
        raise UsageError(
            "name the Dask scheduler with --scheduler, in the profile, or in DASK_SCHEDULER_ADDRESS"
        )
    return scheduler_address(str(address), Path.cwd())
