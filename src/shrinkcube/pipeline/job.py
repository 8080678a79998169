"""What every script in workflow/scripts does around its own work: log, lock, and record what it wrote."""

import atexit
import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from shrinkcube.cube.format import digest, to_json
from shrinkcube.cube.index import write_index
from shrinkcube.cube.ledger import LEDGER, record_file
from shrinkcube.cube.lock import Access, file_lock, store_access
from shrinkcube.cube.manifest import manifest_file, manifest_of
from shrinkcube.cube.runs import Run
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.stored import Damaged
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import NO_ROOM, write_failure
from shrinkcube.pipeline.mirror import copy_job, save_provenance
from shrinkcube.pipeline.settings import Job, RunSettings
from shrinkcube.processes import exit_with
from shrinkcube.sources import parsed_sources


@dataclass
class RunningJob:
    job: Job
    run: Run
    threads: int
    # Kept in the job's record, for the closing summary.
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> RunSettings:
        return self.job.settings

    @property
    def out(self) -> Path:
        return self.job.settings.out

    def store_access(self) -> AbstractContextManager[Access]:
        return store_access(
            self.out, self.run.cubes, self.settings.lease, apart=bool(self.settings.remote_out)
        )

    def write_record(self, *, mirrored: bool = True, **fields: Any) -> None:
        """The store gets the record with the outputs that it lists. A job has finished only once the store knows."""
        settings, record = self.settings, {**fields, "time": time.time()}
        record |= {"remote_out": settings.remote_out} if settings.remote_out else {}
        if not record["key"]:
            settings.files.write(record_file(self.job.name), to_json(record))
        if mirrored and settings.mirror:
            with self.store_access() as access:
                mirror = access.guarded(settings.mirror)
                access.confirm()
                if self.job.name != "archive" and (record["key"] or not settings.lease):
                    save_provenance(settings, mirror)
                if not copy_job(self.job.name, record, self.job.outputs, settings.files, mirror):
                    raise RunError(
                        f"a file of {self.job.label} was changed during the run; run the same command"
                    )
        if record["key"]:
            settings.files.write(record_file(self.job.name), to_json(record))

    def index_cubes(self) -> None:
        """Index the run's cubes, if this job has found the last of them in place."""
        with self.store_access() as access, suppress(Damaged):  # another job is replacing that cube
            write_index(self.run, access.guarded(self.run.cubes))

    def write_manifest(self, study: str, method: str) -> None:
        manifest = manifest_of(self.run.stored(study, method), self.settings.cluster.store)
        self.run.files.write(manifest_file(study, method), manifest)


@contextmanager
def running(snakemake: Any) -> Iterator[RunningJob]:
    """Run the block as the job that `snakemake` describes. An error is printed and recorded, and ends the process."""
    job: Job = snakemake.params.job
    settings = job.settings
    # Every write is atomic, so a job has nothing to finish when it is told to stop.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    exit_with(settings.snakemake_pid)
    parsed_sources.update(settings.sources)
    atexit.register(gc.freeze)  # or the exit would spend a moment collecting all that was imported
    inputs, outputs = (_inside(settings.out, paths) for paths in (snakemake.input, snakemake.output))
    terminal, log = os.dup(2), Path(snakemake.log[0]).absolute()
    current = RunningJob(job, settings.run(), snakemake.threads)
    try:
        with log.open("ab") as file:
            for stream in (1, 2):
                os.dup2(file.fileno(), stream)
        os.chdir(settings.directory)
        with file_lock(settings.out, f".state/locks/{job.name}"):
            _check_plan(settings)
            current.write_record(key=None)
            if job.name != "archive":
                # Any one file can be a target, and none may be left without the provenance of its run.
                settings.record_provenance()
            _check_cubes(current, inputs)
            read = _checksums(settings, inputs)
            yield current
            current.write_record(
                key=job.fingerprint, inputs=read, sha256=_checksums(settings, outputs), **current.notes
            )
    except Exception as error:
        with suppress(OSError):
            traceback.print_exc()
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            error = write_failure(settings.out, error)
        elif not isinstance(error, UsageError | RunError):
            error = RunError(f"{job.label} failed with {error!r}; see {log}")
        status = 2 if isinstance(error, UsageError) else 1
        with suppress(OSError, UsageError, RunError):
            # A failed cross-check leaves its findings, which a reader of the store must see. And a driver that
            # shares no folder with the job can learn the cause only there.
            left = _checksums(settings, [path for path in outputs if (settings.out / path).is_file()])
            mirrored = bool(left or settings.remote_out)
            current.write_record(key=None, error=str(error), status=status, sha256=left, mirrored=mirrored)
        with suppress(OSError):
            os.write(terminal, f"error: {error}\n".encode(errors="replace"))
            sys.stdout.flush()
        os._exit(status)


def _inside(out: Path, paths: Iterable[str]) -> list[str]:
    """Those of the paths that are in the results folder, relative to it."""
    # Snakemake may be working inside the folder, and then knows it by its real name.
    relative = ((os.path.relpath(path, out), os.path.relpath(path, out.resolve())) for path in paths)
    found = (min(names, key=lambda name: name.startswith("../")) for names in relative)
    return [path for path in found if not path.startswith("../")]


def _checksums(settings: RunSettings, paths: list[str]) -> dict[str, str]:
    # The ledger has those of the provenance, and an archive holds its own.
    results = [path for path in paths if not path.startswith("provenance/") and path != "archive.zip"]
    return {path: digest(settings.files.read(path)) for path in results}


def _check_plan(settings: RunSettings) -> None:
    """Stop unless a job that has planned the run for itself, from the store, has come to its driver's plan."""
    if settings.remote_out and settings.lease:
        ledger = read_json(settings.results, LEDGER)
        if not isinstance(ledger, dict) or ledger.get("jobs") != settings.ledger()["jobs"]:
            raise RunError(
                "a job has another shrinkcube, or other libraries, than the Snakemake that started the run. "
                "Start the run in the jobs' image, or install the same versions"
            )


def _check_cubes(current: RunningJob, inputs: list[str]) -> None:
    """Stop unless each cube that the job will read is the one in its manifest."""
    run = current.run
    cubes = {manifest_file(*key): key for key in run.store_keys}
    for path in cubes.keys() & inputs:
        cube = run.stored(*cubes[path])
        if run.files.get(path) != manifest_of(cube, current.settings.cluster.store):
            raise RunError(f"{cube.folder} was replaced during the run; run the same command")
