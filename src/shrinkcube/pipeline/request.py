"""What was asked for, by the flags of `shrinkcube run` or by Snakemake's --config and --configfile."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shrinkcube.config.resolve import preset_path
from shrinkcube.errors import UsageError, unknown_name

MAX_WORKERS = 10_000
_KEYS = ("preset", "out", "study", "plugin", "seed", "cubes_only", "workers", "scheduler", "cluster", "store")


@dataclass(frozen=True)
class Request:
    config: Path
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

    def __post_init__(self) -> None:
        if self.workers is not None and not (type(self.workers) is int and 1 <= self.workers <= MAX_WORKERS):
            raise UsageError(f"workers must be a whole number from 1 to {MAX_WORKERS:,}, not {self.workers}")
        for name in ("scheduler", "profile", "store"):
            value = getattr(self, name)
            # Most often a shell variable that was not set; running locally in its place would be a surprise.
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise UsageError(f"{name} is empty or not text; give it a value, or leave it out")
        if re.match(r"\w+:/", str(self.out)):
            raise UsageError(
                "--out is a local folder, for logs, tables and figures; put the cubes at --store URL"
            )


def config_path(preset: str | None, config: Path | None) -> Path:
    if preset and config:
        raise UsageError("give a preset or a config file, not both")
    return config or preset_path(preset or "papers")


def from_snakemake(
    overrides: Mapping[str, Any], files: Sequence[Path], directory: Path | None, cores: int | None
) -> Request:
    """`overrides` are the --config pairs, `files` the --configfile paths, `directory` any --directory."""
    for key in overrides:
        if key not in _KEYS:
            raise UsageError("--config: " + unknown_name("key", key, _KEYS))
    if len(files) > 1:
        raise UsageError("give one --configfile")
    if directory and "out" in overrides:
        raise UsageError("give --directory or --config out=DIR, not both")

    def listed(key: str) -> list[str]:
        value = overrides.get(key, [])
        return [str(each) for each in (value if isinstance(value, list) else str(value).split(","))]

    return Request(
        config_path(overrides.get("preset"), Path(files[0]) if files else None),
        Path.cwd() if directory else Path(str(overrides.get("out", "results"))),
        tuple(listed("study")),
        tuple(map(Path, listed("plugin"))),
        overrides.get("seed"),
        str(overrides.get("cubes_only")).lower() in ("true", "1", "yes"),
        overrides.get("workers", None if "scheduler" in overrides or "cluster" in overrides else cores),
        overrides.get("scheduler"),
        overrides.get("cluster"),
        overrides.get("store"),
    )
