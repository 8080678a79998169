"""Which files in a results folder belong to its last run, and whether that run finished.

The ledger lists the run's jobs, each with its fingerprint and the path of its record. A job's record holds the
fingerprint that it ran with, and the checksums of the files that it read and wrote. So the answer needs neither
Snakemake, nor the plug-ins, nor the release that made the results.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store
from shrinkcube.errors import UsageError

LEDGER = ".state/jobs.json"
JobRecord = dict[str, Any]


@dataclass(frozen=True)
class Ledger:
    files: dict[str, str]  # the checksums of all but the cubes
    unfinished: list[str]


def record_file(job: str) -> str:
    return f".state/records/{job}.json"


def read_job_record(files: Store, path: str) -> JobRecord:
    """A job's record, or an empty one if it is missing or unreadable."""
    found = read_json(files, path)
    return found if isinstance(found, dict) else {}


def read_job_records(files: Store, jobs: Collection[str]) -> dict[str, JobRecord]:
    return dict(
        zip(jobs, files.each(lambda name: read_job_record(files, record_file(name)), jobs), strict=True)
    )


def finished_jobs(records: Mapping[str, JobRecord], fingerprints: Mapping[str, str]) -> list[str]:
    """The jobs that ended with these fingerprints, and that read just what such jobs wrote.

    Each job must come after those whose files it reads.
    """
    written: dict[str, str] = {}
    finished = []
    for name, fingerprint in fingerprints.items():
        record = records[name]
        if record.get("key") == fingerprint and record.get("inputs", {}).items() <= written.items():
            written |= record["sha256"]
            finished.append(name)
    return finished


def _finished(files: Store, ledger: Any) -> tuple[dict[str, JobRecord], list[str]]:
    found = files.each(lambda job: read_job_record(files, job[0]), ledger["jobs"].values())
    records = dict(zip(ledger["jobs"], found, strict=True))
    return records, finished_jobs(records, {name: key for name, (_, key) in ledger["jobs"].items()})


def finished_files(files: Store) -> set[str] | None:
    """The files of every job that has finished under the last run's config, or None if no ledger tells."""
    try:
        records, done = _finished(files, read_json(files, LEDGER))
        return {path for name in done for path in records[name]["sha256"]}
    except UsageError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def read_ledger(files: Store) -> Ledger | None:
    """The state of the last run. After --cubes-only, tables and report count only if all are of these cubes."""
    ledger = read_json(files, LEDGER)
    try:
        records, done = _finished(files, ledger)
        counted = done if len(done) == len(records) else [name for name in ledger["asked"] if name in done]
        written = {path: sha for name in counted for path, sha in records[name]["sha256"].items()}
        # A cube's manifest names its store, which may be moved.
        kept = {path: sha for path, sha in written.items() if not path.startswith("cubes/")}
        return Ledger(ledger["provenance"] | kept, [name for name in ledger["asked"] if name not in done])
    except UsageError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
