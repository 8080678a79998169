"""What was asked for: by the flags of `shrinkcube run`, by Snakemake's flags, or by a module's config."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shrinkcube.config.document import Document, as_document
from shrinkcube.config.profile import MAX_WORKERS
from shrinkcube.config.resolve import preset_path
from shrinkcube.config.schema import Config
from shrinkcube.errors import UsageError, unknown_name

_KEYS = (
    "preset",
    "out",
    "study",
    "plugin",
    "seed",
    "cubes_only",
    "workers",
    "scheduler",
    "cluster",
    "store",
    "afresh",
    "resume",
    "dashboard",
    "image",
    "lease",
)


@dataclass(frozen=True)
class Request:
    # With none, the papers preset, or the run that `resuming` finds in the store.
    config: Path | Document | None
    out: Path
    studies: tuple[str, ...] = ()
    plugins: tuple[Path, ...] = ()
    seed: object = None
    cubes_only: bool = False
    # Where the work runs and the cubes go. None of these changes a result.
    workers: int | None = None
    scheduler: str | None = None
    profile: str | None = None
    store: str | None = None
    # The studies to compute afresh.
    afresh: tuple[str, ...] = ()
    # Whether to take the config and plug-ins from the store.
    resume: bool = False
    # The value of a profile's key `dashboard`.
    dashboard: str | None = None
    # The container image of the rules.
    image: str | None = None
    # False where an executor may send the jobs to other machines.
    computes_here: bool = True
    # The results folder in Snakemake's default storage, if there is one. Jobs then share no folder.
    remote_out: str | None = None
    # In an executor's job, the owner of its run's lock.
    lease: str | None = None

    @property
    def names_nothing(self) -> bool:
        return not (self.config or self.studies or self.plugins) and self.seed is None

    def __post_init__(self) -> None:
        if self.resume and not self.names_nothing:
            raise UsageError(
                "--resume takes the config from the store, so give no preset, config, study, plug-in or seed"
            )
        if self.workers is not None and not (type(self.workers) is int and 1 <= self.workers <= MAX_WORKERS):
            raise UsageError(f"workers must be a whole number from 1 to {MAX_WORKERS:,}, not {self.workers}")
        for name in ("scheduler", "profile", "store", "image"):
            value = getattr(self, name)
            # Most often a shell variable that was not set; running locally in its place would be a surprise.
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise UsageError(f"{name} is empty or not text; give it a value, or leave it out")
        if re.match(r"\w+:/", str(self.out)):
            raise UsageError(
                "--out is a local folder; give the bucket as --store URL, which gets the whole result"
            )


def chosen_config(preset: str | None, config: Path | Document | None) -> Path | Document | None:
    if preset and config:
        raise UsageError("give a preset or a config file, not both")
    return preset_path(preset) if preset else config


def from_snakemake(settings: Mapping[str, Any], files: Sequence[Path], default_out: str) -> Request:
    """The request in the --config pairs and the --configfile paths, or in the config of a module.

    Without a file, `settings` may hold the keys of a config file too.
    """
    if len(files) > 1:
        raise UsageError("give one --configfile")
    known = dict.fromkeys([*_KEYS, *(() if files else Config.model_fields)])
    for key in settings:
        if key not in known and key != "pathvars":
            raise UsageError("config: " + unknown_name("key", key, (x for x in known if x != "lease")))
    inline = {key: value for key, value in settings.items() if key in known and key not in _KEYS}
    config = Path(files[0]) if files else as_document("config", inline) if inline else None

    def listed(key: str) -> list[str]:
        value = settings.get(key, [])
        return [str(item) for item in (value if isinstance(value, list | tuple) else str(value).split(","))]

    def is_set(key: str) -> bool:
        return str(settings.get(key)).lower() in ("true", "1", "yes")

    return Request(
        chosen_config(settings.get("preset"), config),
        Path(str(settings.get("out", default_out))).expanduser(),
        tuple(listed("study")),
        tuple(map(Path, listed("plugin"))),
        settings.get("seed"),
        is_set("cubes_only"),
        settings.get("workers"),
        settings.get("scheduler"),
        settings.get("cluster"),
        settings.get("store"),
        tuple(listed("afresh")),
        is_set("resume"),
        str(settings["dashboard"]) if "dashboard" in settings else None,
        settings.get("image"),
        lease=settings.get("lease"),
    )
