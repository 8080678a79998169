"""All that a job needs to know of its run. It reaches each script as a param, and so under any executor."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from shrinkcube.archive.software import record_software
from shrinkcube.config.profile import ClusterClassConfig, ClusterConfig, scheduler_address
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import CONFIG, RECORD
from shrinkcube.cube.format import digest, to_json
from shrinkcube.cube.ledger import LEDGER, record_file
from shrinkcube.cube.plugin_files import provenance_files
from shrinkcube.cube.runs import LAST_RUN, Run
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.sources import parsed_sources

PROGRESS = ".state/progress"
# Exists while a job's cluster has no workers.
WAITING = f"{PROGRESS}/waiting"
SCRATCH = ".state/scratch"


@dataclass
class RunSettings:
    out: Path
    config: dict[str, Any]
    plugins: tuple[Plugin, ...]
    cluster: ClusterConfig
    # The fingerprint of each cube, by study and method.
    cubes: dict[str, dict[str, str]]
    # That of each study's stored fits.
    fits: dict[str, str] = field(default_factory=dict)
    # The studies to compute afresh.
    afresh: tuple[str, ...] = ()
    # The fingerprint of each job of a whole run, and the jobs that this run's default target asks for.
    fingerprints: dict[str, str] = field(default_factory=dict)
    asked: list[str] = field(default_factory=list)
    # The results folder in Snakemake's default storage, if there is one. Each job then has an `out` of its own.
    remote_out: str | None = None
    # The owner of the run's lock, once that is taken.
    lease: str | None = None
    # Where the user's relative paths start, and the Snakemake process that starts the job.
    directory: Path = field(default_factory=Path.cwd)
    snakemake_pid: int = field(default_factory=os.getpid)
    sources: dict[bytes, tuple[list[str], str]] = field(default_factory=lambda: parsed_sources, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Plain data alone, since a job may have another Python and other libraries than its Snakemake."""
        plugins = [
            (x.name, x.source, x.record(), x.carried, x.folder and str(x.folder), x.reading)
            for x in self.plugins
        ]
        cluster = {key: str(x) if isinstance(x, Path) else x for key, x in self.cluster}
        paths = {"out": str(self.out), "directory": str(self.directory)}
        return vars(self) | paths | {"plugins": plugins, "cluster": cluster}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.out, self.directory = Path(state["out"]), Path(state["directory"])
        self.plugins = tuple(
            replace(
                Plugin.restored(name, source, record, files.__getitem__),
                folder=folder and Path(folder),
                reading=reading,
            )
            for name, source, record, files, folder, reading in state["plugins"]
        )
        kind = ClusterClassConfig if "run_id" in state["cluster"] else ClusterConfig
        self.cluster = kind.model_construct(**state["cluster"])
        if scheduler := state["cluster"]["scheduler"]:
            self.cluster.scheduler = scheduler_address(scheduler, self.directory)

    @property
    def files(self) -> LocalStore:
        return LocalStore(self.out)

    @property
    def mirror(self) -> Store | None:
        """The copy of the results folder in the store, unless the cubes are in the folder itself."""
        cubes = self.run().cubes
        is_own = isinstance(cubes, LocalStore) and cubes.path.resolve() == self.out.resolve() / "cubes"
        return None if is_own and not self.remote_out else cubes.child(LAST_RUN)

    @property
    def results(self) -> Store:
        """Where the outputs and records of all the jobs are."""
        return (self.remote_out and self.mirror) or self.files

    def run(self) -> Run:
        """The run as it will be when finished. Making this reads nothing."""
        store = self.cluster.store
        return Run(
            self.files,
            store_at(store) if store else self.files.child("cubes"),
            self.config,
            self.cubes,
            self.fits,
        )

    def provenance(self) -> dict[str, bytes]:
        """The files that say what was run, by path."""
        return {
            **provenance_files(self.plugins),
            CONFIG: self.run().config_file(),
            RECORD: self.run().record(self.cluster.store),
        }

    def ledger(self) -> dict[str, Any]:
        return {
            "jobs": {name: [record_file(name), key] for name, key in self.fingerprints.items()},
            "asked": self.asked,
            # RECORD names the store, which may be moved.
            "provenance": {path: digest(data) for path, data in self.provenance().items() if path != RECORD},
        }

    def record_provenance(self) -> None:
        """Bring the provenance and the ledger up to date. Files that are so already keep their times."""
        for path, data in {LEDGER: to_json(self.ledger()), **self.provenance()}.items():
            if self.files.get(path) != data:
                self.files.write(path, data)
        record_software(self.files, [name for plugin in self.plugins for name, _ in plugin.packages])
        # The first release kept its job records here, and the ledger no longer points to them.
        self.files.child(".state/done").remove()


@dataclass(frozen=True)
class Job:
    """One job of a run. Snakemake compares only plain params, so nothing in here causes a rerun."""

    name: str  # its log's path in logs/, such as sweep/pretest.exact
    fingerprint: str
    # The files that its rule declares, relative to the results folder.
    outputs: tuple[str, ...]
    # A rough cost, for the progress bar and for deciding on workers.
    seconds: float
    on_workers: bool
    settings: RunSettings = field(repr=False)

    @property
    def label(self) -> str:
        return self.name.replace("/", " ").replace(".", " ")
