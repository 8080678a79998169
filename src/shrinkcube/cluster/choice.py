"""Choose the cluster of a run, from a profile and the flags that override it."""

import uuid
from pathlib import Path

from shrinkcube.cluster.class_options import class_options, cluster_class
from shrinkcube.cluster.dashboard import check_dashboard
from shrinkcube.cluster.secrets import Secrets
from shrinkcube.cluster.submission import job_settings
from shrinkcube.config.document import Document
from shrinkcube.config.profile import (
    ON,
    ClusterClassConfig,
    ClusterConfig,
    dashboard_setting,
    read_profile,
    scheduler_address,
)
from shrinkcube.config.schema import DAY, validated
from shrinkcube.errors import UsageError

_BATCH_WORKERS = 32
# A machine may have this many local workers, or four for each core if that is more.
_LOCAL_WORKERS = 64
# A cloud may have to start machines and pull an image, for the scheduler and then for the workers.
_CLASS_START_SECONDS = 900
# Shorter work is done in one process: workers would take as long to start, or to queue.
SECONDS_WITHOUT_WORKERS = 3.0


def cores() -> int:
    """The cores that this process may use, within a container's CPU quota."""
    from dask.system import cpu_count

    return cpu_count()


def choose_cluster(
    profile: str | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | None = None,
    dashboard: str | None = None,
    computes_here: bool = True,
) -> ClusterConfig:
    """The profile's settings with the flags applied, and with the defaults of its kind of cluster.

    `computes_here` is False on a machine that only hands the jobs to an executor, whose own limits do not matter.
    """
    document = read_profile(profile)
    found = validated(ClusterConfig, document, Path(document.name).absolute().parent)
    given = found.model_fields_set.copy()
    found.scheduler = scheduler_address(scheduler, Path.cwd()) if scheduler else found.scheduler
    found.store = store or found.store
    found.dashboard = found.dashboard if dashboard is None else dashboard_setting(dashboard)
    if found.scheduler and "cluster" not in given:
        found.cluster = "dask"
    if found.scheduler and found.cluster != "dask":
        raise UsageError(
            f"{document.name} starts a {found.cluster} cluster, so it cannot also use a scheduler; drop one"
        )
    if found.cluster == "dask" and not found.scheduler:
        found.scheduler = _configured_scheduler()
    if found.is_class:
        found = _class_config(found, document)
        if not workers and "workers" not in given:
            raise document.mistake(("cluster",), "say how many workers to start, as in `workers: 8`")
    if workers or "workers" not in given:
        found.workers = workers or (_BATCH_WORKERS if found.is_batch else cores())
    if found.is_batch:
        found.worker_timeout = found.worker_timeout if "worker_timeout" in given else DAY
        found.job = job_settings(found, document)
    if found.is_named and found.dashboard not in (None, ON):
        raise UsageError(f"a {found.cluster} cluster serves its own dashboard, so give it no address")
    if computes_here:
        check_this_machine(found)
    return found


def check_this_machine(cluster: ClusterConfig) -> None:
    """Refuse the workers or the dashboard that this machine cannot have."""
    is_large = cluster.cluster == "local" and cluster.workers > _LOCAL_WORKERS
    if is_large and cluster.workers > (most := max(_LOCAL_WORKERS, 4 * cores())):
        raise UsageError(
            f"{cluster.workers:,} local workers is past this machine's limit of {most}; give fewer"
        )
    if cluster.dashboard and not cluster.is_named:
        check_dashboard(cluster.dashboard)


def _class_config(found: ClusterConfig, document: Document) -> ClusterClassConfig:
    profile = Path(document.name).absolute()
    if not profile.is_file():
        raise document.mistake(("cluster",), "a cluster class needs its profile in a file, not in a pipe")
    class_options(cluster_class(found.cluster, document), document, Secrets())
    limits = dict.fromkeys(
        {"connect_timeout", "worker_timeout"} - found.model_fields_set, _CLASS_START_SECONDS
    )
    settings = dict(found) | limits | {"options": {}, "profile": str(profile), "run_id": uuid.uuid4().hex}
    return ClusterClassConfig.model_construct(None, **settings)


def _configured_scheduler() -> str | Path:
    import dask.config

    address = dask.config.get("scheduler-address", None) or dask.config.get("scheduler-file", None)
    if not address:
        raise UsageError(
            "name the Dask scheduler with --scheduler, in the profile, or in DASK_SCHEDULER_ADDRESS"
        )
    return scheduler_address(str(address), Path.cwd())
