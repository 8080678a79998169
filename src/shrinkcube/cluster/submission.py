"""What a batch job asks for: a profile's `job` section, checked, as the arguments of dask-jobqueue's job."""

import inspect
import math
import re
import shlex
import shutil
import sys
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

from shrinkcube.config.document import Document
from shrinkcube.config.profile import ClusterConfig, count
from shrinkcube.errors import UsageError, missing_extra, unknown_name

_DEFAULTS = {"cores": 1, "memory": "2GB", "disk": "1GB"}
_COUNTS = ("cores", "job_cpu", "ncpus", "mem", "death_timeout")
_LISTS = ("job_extra_directives", "job_script_prologue", "job_directives_skip", "worker_extra_args")
_COMMAND_LISTS = ("submit_command_extra", "cancel_command_extra")
# Set by the run itself, or dask-jobqueue's former names for other keys.
_WITHHELD = ("self", "scheduler", "name", "processes", "protocol", "security", "interface", "config_name")
_FORMER = ("extra", "job_extra", "env_extra", "header_skip")


def job_class(cluster: str) -> Any:
    # Certificates for the connections between the nodes are made with cryptography.
    if not (find_spec("dask_jobqueue") and find_spec("cryptography")):
        raise missing_extra(cluster, "cluster")
    from shrinkcube.cluster.job_kinds import job_kind

    return job_kind(cluster)


def job_settings(cluster: ClusterConfig, profile: Document) -> dict[str, Any]:
    """The arguments of dask-jobqueue's job: the profile's `job` section, then Dask's own jobqueue settings."""
    kind = job_class(cluster.cluster)
    known = {
        name: None
        for base in kind.__mro__
        for name, parameter in inspect.signature(base.__init__).parameters.items()
        if parameter.default is not parameter.empty and name not in (*_WITHHELD, *_FORMER)
    }
    job: dict[str, Any] = {"python": shlex.quote(sys.executable), "job_name": "shrinkcube"}
    job |= {
        key: configured(cluster.cluster, key) or default for key, default in _DEFAULTS.items() if key in known
    }
    for key, value in cluster.job.items():
        name = key.replace("-", "_")
        try:
            if name not in known:
                raise UsageError(unknown_name("key", key, known))
            if value is not None:
                job[name] = _value(name, value, cluster.cluster)
        except UsageError as error:
            raise profile.mistake(("job", key), error) from None
    # One thread a worker, and never more workers in a job than were asked for in all.
    job["processes"] = min(int(job["cores"]), cluster.workers)
    if job["processes"] > 1 and not job.get("nanny", True):
        raise profile.mistake(
            ("job", "nanny"),
            "Dask starts several workers in a job only with nannies; drop this, or give `cores: 1`",
        )
    if cluster.cluster == "sge":
        job["job_extra_directives"] = _sge_directives(job)
    try:
        with TemporaryDirectory() as logs:
            trial = kind("tcp://127.0.0.1:1", name="trial", **job | {"log_directory": logs})
    except KeyError as error:
        raise profile.mistake(
            ("job", "job_directives_skip"), f"the job's script has no directive {error} to skip"
        ) from None
    except (ValueError, TypeError, AttributeError) as error:
        raise profile.mistake(("job",), f"dask-jobqueue refuses it: {error}") from None
    if not shutil.which(command := shlex.split(trial.submit_command)[0]):
        raise UsageError(
            f"{command} is not on PATH; run this on a machine that submits {cluster.cluster} jobs"
        )
    return job


def configured(cluster: str, key: str) -> Any:
    """A key of Dask's own jobqueue settings for this batch system, or None."""
    import dask.config

    return dask.config.get(f"jobqueue.{cluster}.{key}", None)


def _sge_directives(job: dict[str, Any]) -> list[str]:
    """The user's directives, after requests for cores and memory unless the user has made or skipped those.

    dask-jobqueue asks for neither, because sites name them differently. These are the commonest names.
    """
    from dask.utils import parse_bytes

    own, resources, skipped = (
        job.get(key) or configured("sge", key) or ""
        for key in ("job_extra_directives", "resource_spec", "job_directives_skip")
    )
    cores, said, wanted = int(job["cores"]), " ".join([*own, str(resources)]), []
    if cores > 1 and not re.search(r"-pe\b", said):
        wanted.append(f"-pe smp {cores}")
    if not re.search(r"(mem\w*|rss|h_data|virtual_free|\b[vm]f)=", said):
        wanted.append(f"-l mem_free={math.ceil(parse_bytes(str(job['memory'])) / cores / 2**20)}M")  # a slot
    return [*(line for line in wanted if not any(skip in line for skip in skipped)), *own]


def _value(name: str, value: Any, cluster: str) -> Any:
    from dask.utils import parse_bytes

    if cluster == "htcondor" and name == "job_extra_directives" and isinstance(value, dict):
        return value
    if name in _LISTS + _COMMAND_LISTS:
        lines = value if isinstance(value, list) else [value]
        if not all(isinstance(line, str) for line in lines):
            raise UsageError("expected a list of lines; put quotes around one that has a colon")
        return lines
    if isinstance(value, list | dict):
        raise UsageError("expected one word or number")
    if name in _COUNTS:
        return count(value, 10**12 if name == "mem" else 100_000)
    if name == "memory":
        try:
            enough = parse_bytes(str(value)) >= 100e6
        except (ValueError, OverflowError):
            enough = False
        if not enough:
            raise UsageError(f"expected the memory of a whole job with its unit, such as 4GB, not {value}")
    return value
