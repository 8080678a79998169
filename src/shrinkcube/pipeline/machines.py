"""Where the chunks are computed and the cubes kept, from a profile and the flags. None of it changes a result."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from shrinkcube.bundled import bundled
from shrinkcube.config.document import Document, read_document
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.pipeline.request import MAX_WORKERS, Request

# By the name of their class in dask-jobqueue.
BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
}
CLUSTERS = ("local", "dask", *BATCH_SYSTEMS)
_BATCH_KEYS = ("host", "interface", "job")
_KEYS = ("cluster", "workers", "scheduler", "store", "connect_timeout", "worker_timeout", *_BATCH_KEYS)
_BATCH_WORKERS = 32
_DAY = 86_400


@dataclass(frozen=True)
class ClusterConfig:
    cluster: str = "local"
    # Local processes, or the most that a batch system is asked for.
    workers: int = 1
    scheduler: str | Path | None = None  # an address, or a scheduler file
    store: str | None = None
    connect_timeout: float = 20
    worker_timeout: float = 60
    # For a batch system: where our scheduler listens, and the arguments of dask-jobqueue's job.
    host: str | None = None
    interface: str | None = None
    job: dict[str, Any] = field(default_factory=dict)
    # Jobs run in the output folder, but relative paths in Dask's settings start here.
    launched_in: Path = field(default_factory=Path.cwd)

    @property
    def is_batch(self) -> bool:
        return self.cluster in BATCH_SYSTEMS


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machines_for(request: Request) -> ClusterConfig:
    """A flag overrides the profile."""
    profile = _profile(request.profile)
    found = _settings(profile)
    if request.scheduler is not None:
        found["scheduler"] = _scheduler(request.scheduler, Path.cwd())
    if request.store is not None:
        found["store"] = request.store
    cluster = found.setdefault("cluster", "dask" if "scheduler" in found else "local")
    if cluster != "dask" and "scheduler" in found:
        raise UsageError(
            f"{profile.name} starts a {cluster} cluster, so it cannot also use a scheduler; drop one"
        )
    if cluster == "dask" and "scheduler" not in found:
        found["scheduler"] = _configured_scheduler()
    default = {"local": cores(), "dask": 1}.get(cluster, _BATCH_WORKERS)
    found["workers"] = request.workers or found.get("workers", default)
    if cluster == "local" and found["workers"] > (most := max(64, 4 * cores())):
        raise UsageError(
            f"{found['workers']:,} local workers is past this machine's limit of {most}; give fewer"
        )
    if cluster not in BATCH_SYSTEMS:
        for key in (key for key in _BATCH_KEYS if key in found):
            raise profile.mistake((key,), "only a batch system takes this; add, say, `cluster: slurm`")
        return ClusterConfig(**found)
    from shrinkcube.pipeline.submission import job_settings

    found.setdefault("worker_timeout", _DAY)
    machines = ClusterConfig(**found)
    return replace(machines, job=job_settings(machines, profile))


def _profile(name: str | None) -> Document:
    if name is None:
        return Document("the default profile", {})
    if name in CLUSTERS:
        shipped = bundled("workflow") / "profiles" / f"{name}.yaml"
        return read_document(shipped) if shipped.exists() else Document(f"profile {name}", {"cluster": name})
    path = Path(name).expanduser()
    if re.fullmatch(r"[\w-]+", name) and not path.exists():
        # A profile added beside the shipped ones is known by its name too.
        added = {each.stem: each for each in sorted((bundled("workflow") / "profiles").glob("*.yaml"))}
        if name not in added:
            known = dict.fromkeys([*CLUSTERS, *added])
            raise UsageError(unknown_name("profile", name, known) + " Or give a YAML file.")
        path = added[name]
    return read_document(path)


def _settings(profile: Document) -> dict[str, Any]:
    if not isinstance(profile.data, dict):
        raise profile.mistake((), "expected keys and values, such as `cluster: slurm`")
    found = {}
    for key, value in profile.data.items():
        try:
            if key not in _KEYS:
                raise UsageError(unknown_name("key", key, _KEYS))
            if value is not None:
                found[key] = _setting(key, value, Path(profile.name).absolute().parent)
        except UsageError as error:
            raise profile.mistake((key,), error) from None
    if "host" in found and "interface" in found:
        raise profile.mistake(("interface",), "give host or interface, not both")
    return found


def _setting(key: str, value: Any, folder: Path) -> Any:
    if key == "job":
        if not isinstance(value, dict):
            raise UsageError("expected keys and values, such as `cores: 8`")
        return value
    if not isinstance(value, str) or not (value := value.strip()):
        raise UsageError("expected one word or number")
    if key == "cluster":
        if value.lower() not in CLUSTERS:
            raise UsageError(unknown_name("cluster", value, CLUSTERS))
        return value.lower()
    if key == "workers":
        return count(value, MAX_WORKERS)
    if key.endswith("_timeout"):
        return _seconds(value)
    if key == "scheduler":
        return _scheduler(value, folder)
    if key == "store":
        return value if re.match(r"\w+:/", value) else str(folder / Path(value).expanduser())
    if not re.fullmatch(r"[\w.:-]+", value) or value in ("0.0.0.0", "::"):
        raise UsageError("expected the one name or address by which the nodes reach this machine")
    return value


def count(text: object, most: int) -> int:
    if not (re.fullmatch("[0-9]{1,12}", str(text)) and 1 <= int(str(text)) <= most):
        raise UsageError(f"it must be a whole number from 1 to {most:,}, not {str(text)[:40]}")
    return int(str(text))


def _seconds(text: str) -> float:
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(s|m|min|h|d)?", text)
    if not match or not float(match[1]) > 0:
        raise UsageError(f"expected a time such as 30s, 10min or 12h, not {text[:40]}")
    return min(float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": _DAY}.get(match[2], 1), 365 * _DAY)


def _scheduler(text: str, folder: Path) -> str | Path:
    address = re.fullmatch(r"(?:\w+://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})/?", text)
    if address and 0 < int(address[1]) < 65536:
        return text.rstrip("/")
    path = folder / Path(text).expanduser()
    # A file may not be there yet, when its scheduler was started a moment ago.
    if "://" not in text and not path.is_dir() and (path.exists() or "/" in text or path.suffix == ".json"):
        return path
    raise UsageError(
        "a scheduler is an address with a port, such as tcp://10.0.0.5:8786, or a scheduler file"
    )


def _configured_scheduler() -> str | Path:
    import dask.config

    address = dask.config.get("scheduler-address", None) or dask.config.get("scheduler-file", None)
    if not address:
        raise UsageError(
            "name the Dask scheduler with --scheduler, in the profile, or in DASK_SCHEDULER_ADDRESS"
        )
    return _scheduler(str(address), Path.cwd())
