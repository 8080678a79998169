"""A machine profile: where the chunks are computed and the cubes kept. None of it changes a result."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from shrinkcube.bundled import bundled
from shrinkcube.config.document import Document, read_document
from shrinkcube.config.schema import KeyMistake, Section, seconds_of
from shrinkcube.errors import UsageError, unknown_name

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
MAX_WORKERS = 10_000
# A scheduler runs any code it is sent, so ours listen only here unless they are told otherwise.
LOOPBACK = "127.0.0.1"
# The value of `dashboard` that asks for one and gives no address.
ON = "true"


def count(text: object, most: int = MAX_WORKERS) -> int:
    if not (re.fullmatch("[0-9]{1,12}", str(text)) and 1 <= int(str(text)) <= most):
        raise UsageError(f"it must be a whole number from 1 to {most:,}, not {str(text)[:40]}")
    return int(str(text))


def _cluster(name: str) -> str:
    if re.fullmatch(r"\w+(\.\w+)+", name):
        return name
    if name.lower() not in CLUSTERS:
        hint = " Or name a Dask cluster class, such as dask_gateway.GatewayCluster."
        raise UsageError(unknown_name("cluster", name, CLUSTERS) + hint)
    return name.lower()


def dashboard_setting(text: str) -> str | None:
    """None for no dashboard, ON, or the HOST:PORT to serve it at."""
    if text.lower() in (ON, "false"):
        return ON if text.lower() == ON else None
    address = re.fullmatch(r"(?:([\w.-]*):)?([0-9]{1,5})", text)
    if not address or int(address[2]) > 65535:
        raise UsageError("the dashboard is true, false, a port, or an address such as 127.0.0.1:8787")
    return f"{address[1] or LOOPBACK}:{address[2]}"


def _host(name: str) -> str:
    if not re.fullmatch(r"[\w.:-]+", name) or name in ("0.0.0.0", "::"):
        raise UsageError("expected the one name or address by which the nodes reach this machine")
    return name


def scheduler_address(text: str, folder: Path) -> str | Path:
    """The address of a Dask scheduler, or the path of its scheduler file, which starts at `folder`."""
    if text.lower().startswith("gateway://"):
        raise UsageError(
            "a Dask Gateway cluster cannot be reached by its address. Let the run start one, with --profile "
            "gateway or a profile that has `cluster: dask_gateway.GatewayCluster`"
        )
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


def _store(text: str, info: ValidationInfo) -> str:
    return text if re.match(r"\w+:/", text) else str(_folder(info) / Path(text).expanduser())


def _folder(info: ValidationInfo) -> Path:
    return info.context or Path.cwd()


class ClusterConfig(Section):
    """The keys of a profile. Its paths start at the folder that is given as the context of validation."""

    cluster: Annotated[str, BeforeValidator(_cluster)] = "local"
    # Local processes, the most that a batch system is asked for, or the size of a class's cluster.
    workers: Annotated[int, BeforeValidator(lambda text: count(text))] = 1
    scheduler: Annotated[
        str | Path | None, BeforeValidator(lambda text, info: scheduler_address(text, _folder(info)))
    ] = None
    store: Annotated[str | None, BeforeValidator(_store)] = None
    connect_timeout: Annotated[float, BeforeValidator(seconds_of)] = 20
    worker_timeout: Annotated[float, BeforeValidator(seconds_of)] = 60
    # For a batch system: where our scheduler listens, and the arguments of dask-jobqueue's job.
    host: Annotated[str | None, BeforeValidator(_host)] = None
    interface: Annotated[str | None, BeforeValidator(_host)] = None
    job: dict[str, Any] = Field(default={})
    # For a cluster class: its arguments.
    options: dict[str, Any] = Field(default={}, repr=False)
    dashboard: Annotated[str | None, BeforeValidator(dashboard_setting)] = None

    @property
    def is_batch(self) -> bool:
        return self.cluster in BATCH_SYSTEMS

    @property
    def is_class(self) -> bool:
        return "." in self.cluster

    @property
    def is_named(self) -> bool:
        """Whether the user named a scheduler or a cluster class, and so means even small sweeps to be done there."""
        return self.cluster == "dask" or self.is_class

    @field_validator("*", mode="before")
    @classmethod
    def _one_word(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name in ("job", "options"):
            if not isinstance(value, dict):
                raise UsageError("expected keys and values, such as `cores: 8`")
            return value
        if info.field_name == "dashboard" and isinstance(value, bool):
            return str(value)
        if not isinstance(value, str) or not value.strip():
            raise UsageError("expected one word or number")
        return value.strip()

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.host and self.interface:
            raise KeyMistake("interface", "give host or interface, not both")
        for key in ("host", "interface", "job"):
            if key in self.model_fields_set and not self.is_batch:
                raise KeyMistake(key, "only a batch system takes this; add, say, `cluster: slurm`")
        if "options" in self.model_fields_set and not self.is_class:
            raise KeyMistake(
                "options",
                "only a cluster class takes these; add, say, `cluster: dask_gateway.GatewayCluster`",
            )
        return self


class ClusterClassConfig(ClusterConfig):
    """A profile that names a cluster class, as the jobs get it.

    Its `options` are empty. They may hold credentials, and Snakemake writes a job's params to disk, so the process
    that starts the cluster reads them from the file.
    """

    profile: str
    # The jobs that have the same id share one cluster.
    run_id: str


def read_profile(name: str | None) -> Document:
    """The profile in a file, one of those in workflow/profiles, or the bare name of a kind of cluster."""
    if name is None:
        return Document("the default profile", {})
    shipped = {file.stem: file for file in sorted((bundled("workflow") / "profiles").glob("*.yaml"))}
    path = Path(name).expanduser()
    if name in CLUSTERS and name not in shipped:
        return Document(f"profile {name}", {"cluster": name})
    if name in CLUSTERS or (re.fullmatch(r"[\w-]+", name) and not path.exists()):
        if name not in shipped:
            known = dict.fromkeys([*CLUSTERS, *shipped])
            raise UsageError(unknown_name("profile", name, known) + " Or give a YAML file.")
        path = shipped[name]
    profile = read_document(path)
    if profile.data is None:
        raise profile.mistake((), "expected keys and values, such as `cluster: slurm`")
    return profile
