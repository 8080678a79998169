"""Keep a copy of the results folder in the run's store, so that the store alone is the whole result.

The copy has each job's outputs and record, the provenance and the ledger, at their usual paths. A job's record
follows its outputs, so the ledger tells which files are whole there, as it does in the folder.
"""

import sys
from collections.abc import Collection, Iterable, Mapping

from shrinkcube.archive.software import SOFTWARE, recorded_wheel
from shrinkcube.cube.format import digest, to_json
from shrinkcube.cube.ledger import LEDGER, JobRecord, finished_jobs, read_job_records, record_file
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store
from shrinkcube.pipeline.settings import Job, RunSettings


def save_provenance(settings: RunSettings, mirror: Store) -> None:
    """Write what differs. The ledger goes first, so that no reader takes an earlier run's files for this one's."""
    for batch in ({LEDGER: to_json(settings.ledger())}, settings.provenance()):
        stored = zip(batch, mirror.each(mirror.get, batch), strict=True)
        _write(mirror, {path: batch[path] for path, data in stored if data != batch[path]})
    software, recorded = settings.files.get(SOFTWARE), read_json(settings.files, SOFTWARE)
    if software and isinstance(recorded, dict) and software != mirror.get(SOFTWARE):
        _write(mirror, recorded_wheel(settings.files, recorded))
        mirror.write(SOFTWARE, software)


def copy_job(name: str, record: JobRecord, outputs: Iterable[str], source: Store, target: Store) -> bool:
    """Copy a job's outputs and then its record, unless an output is no longer what the record says."""
    checksums = record.get("sha256", {})
    paths = [path for path in outputs if path in checksums]
    files = dict(zip(paths, source.each(source.get, paths), strict=True))
    sound = {
        path: data for path, data in files.items() if data is not None and digest(data) == checksums[path]
    }
    if len(sound) < len(checksums):
        return False
    _write(target, sound)
    target.write(record_file(name), to_json(record))
    return True


def finished_elsewhere(settings: RunSettings) -> dict[str, JobRecord]:
    """The records of the jobs that finished in another folder and never ran in this one, in the jobs' order."""
    if not (mirror := settings.mirror):
        return {}
    here, there = (read_job_records(files, settings.fingerprints) for files in (settings.files, mirror))
    # The software's versions are this machine's to record.
    return {x: there[x] for x in finished_jobs(there, settings.fingerprints) if not here[x] and x != "record"}


def fetch_finished(settings: RunSettings, jobs: Mapping[str, Job], mirror: Store) -> None:
    """Bring those jobs home, in their order, so that no file is older than those it was made from."""
    for name, record in finished_elsewhere(settings).items():
        copy_job(name, record, jobs[name].outputs, mirror, settings.files)


def save_finished(
    settings: RunSettings, jobs: Mapping[str, Job], outdated: Collection[str], mirror: Store
) -> None:
    """Give the store the finished jobs that it lacks, since those will not run again."""
    here, there = (read_job_records(files, settings.fingerprints) for files in (settings.files, mirror))
    stored = mirror.sizes()
    for name in finished_jobs(here | {name: {} for name in outdated}, settings.fingerprints):
        outputs = jobs[name].outputs
        lacking = there[name] != here[name] or any(path not in stored for path in outputs)
        if lacking and all((settings.out / path).exists() for path in outputs):
            mirror.delete([record_file(name)])
            if not copy_job(name, here[name], outputs, settings.files, mirror):
                print(
                    f"Warning: a file of {jobs[name].label} was edited, so {mirror} does not get it. "
                    f"`shrinkcube verify` names it in {settings.out}.",
                    file=sys.stderr,
                )


def _write(target: Store, files: Mapping[str, bytes]) -> None:
    target.each(lambda path: target.write(path, files[path]), files)
