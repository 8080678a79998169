"""Compare a results folder with a plan, from the jobs' records, the cubes' listings and a few of a plug-in's values.

This writes nothing.
"""

from collections.abc import Collection

from shrinkcube.cube.changes import AFRESH, UNSEEN
from shrinkcube.cube.ledger import LEDGER, JobRecord, finished_jobs, read_job_records, record_file
from shrinkcube.cube.manifest import manifest_of
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import RunError, UsageError
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.settings import Job
from shrinkcube.sweep.build import changed_functions
from shrinkcube.sweep.fit_plan import FitsPlan
from shrinkcube.sweep.fit_store import changed_fits
from shrinkcube.sweep.plan import CubePlan


def read_records(plan: RunPlan) -> dict[str, JobRecord]:
    return read_job_records(plan.settings.results, plan.jobs)


def _present(plan: RunPlan) -> set[str]:
    """The outputs that exist. Where the jobs share no folder, the archive is in Snakemake's storage alone."""
    settings = plan.settings
    if settings.remote_out:
        return {*settings.results.sizes(), "archive.zip"}
    return {path for job in plan.jobs.values() for path in job.outputs if (settings.out / path).exists()}


def find_outdated(plan: RunPlan, records: dict[str, JobRecord]) -> dict[str, str]:
    """The jobs that left results which do not fit the plan, each with the reason.

    Snakemake cannot see these causes where a cube was deleted behind its manifest, or where its own metadata
    is missing or of another run: in a copied folder, or in one last run from another directory.
    """
    written = {path: sha for record in records.values() for path, sha in record.get("sha256", {}).items()}
    present = _present(plan)
    reasons = {name: _reason(plan, job, records[name], written, present) for name, job in plan.jobs.items()}
    return {name: reason for name, reason in reasons.items() if reason}


def expected_jobs(plan: RunPlan, records: dict[str, JobRecord], outdated: dict[str, str]) -> list[str]:
    """The jobs that Snakemake should find to do for the default target, for use before it has been asked."""
    settings, present = plan.settings, _present(plan)

    def intact(name: str) -> bool:
        return name not in outdated and present.issuperset(plan.jobs[name].outputs)

    kept = {name: records[name] if intact(name) else {} for name in settings.asked}
    finished = finished_jobs(kept, {name: settings.fingerprints[name] for name in settings.asked})
    return [name for name in settings.asked if name not in finished]


def _changed(plan: RunPlan, own: CubePlan | FitsPlan, cube: StoredCube) -> list[str]:
    """The plug-in's functions that give other values than they gave for this cube, which has the plan's fingerprint."""
    try:
        if isinstance(own, FitsPlan):
            return changed_fits(own, cube)
        own = own.settled(cube.attrs.get("replicates", 0))
        return changed_functions(
            own.reading(StoredCube(plan.location(own).fits.final)) if own.fits else own, cube
        )
    except (UsageError, RunError):
        return [own.study.name]  # its job says what is wrong


def _reason(
    plan: RunPlan, job: Job, record: JobRecord, written: dict[str, str], present: set[str]
) -> str | None:
    settings, output = plan.settings, plan.settings.out / job.outputs[0]
    files, in_storage = settings.results, bool(settings.remote_out)
    if in_storage and not (
        record.get("remote_out") == settings.remote_out and present.issuperset(job.outputs)
    ):
        # Snakemake's storage may hold these files all the same, from another config.
        return "the store does not record it as done"
    if not record:
        return "nothing records how its files were made" if present.intersection(job.outputs) else None
    if record.get("key") != job.fingerprint:
        return "its files were made with another config or code" if record.get("key") else "it did not finish"
    if job.outputs[0] not in present:
        return None
    for path, sha in record.get("inputs", {}).items():
        changed_input = written.get(path, sha) != sha and path in present
        # Snakemake does see an input that is newer than the output.
        if changed_input and (in_storage or (settings.out / path).stat().st_mtime <= output.stat().st_mtime):
            return f"{path} has changed"
    if cube_plan := plan.stores.get(job.name):
        cube = plan.location(cube_plan).finished()
        if cube is None or cube.faults(thorough=False):
            return "its cube is missing or incomplete"
        if files.get(job.outputs[0]) != manifest_of(cube, settings.cluster.store):
            return "its cube is not the one in its manifest"
        if cube_plan.study.name in settings.afresh:
            return AFRESH
        if changed := _changed(plan, cube_plan, cube):
            return f"{', '.join(changed)} {UNSEEN}"
    if job.name == "record":
        ledger, wanted = read_json(files, LEDGER), settings.ledger()
        same = isinstance(ledger, dict) and ledger.get("jobs") == wanted["jobs"]
        if not same or any(files.get(path) != data for path, data in settings.provenance().items()):
            return "the provenance is of another run"
    if job.name == "archive" and not in_storage and record.get("size") != output.stat().st_size:
        return f"{output.name} has changed"
    return None


def replacement_warnings(plan: RunPlan, jobs: Collection[str]) -> list[str]:
    """A warning if these jobs will replace finished cubes in the store that another folder's run made."""
    settings, others = plan.settings, []
    for name, own in plan.stores.items() if settings.mirror else ():
        cube = plan.location(own).finished() if name in jobs else None
        differs = cube and (cube.attrs["fingerprint"] != own.fingerprint or own.study.name in settings.afresh)
        if cube and differs and not _is_own(plan, name, cube):
            others.append(f"{own.study.name} {own.method}")
    if not others:
        return []
    whose = "an earlier" if settings.remote_out else "another folder's"
    return [
        f"Warning: this run replaces finished cubes of {whose} run "
        f"in {settings.cluster.store}: {', '.join(others)}. Each stays until its successor is whole. To keep them, "
        "stop now and choose another store."
    ]


def _is_own(plan: RunPlan, job: str, cube: StoredCube) -> bool:
    """Whether this folder made the cube, or has begun to replace it: Snakemake has then deleted its manifest."""
    files, mirror = plan.settings.files, plan.settings.mirror
    manifest, record = read_json(files, plan.jobs[job].outputs[0]), files.get(record_file(job))
    is_last_writer = bool(mirror and record and record == mirror.get(record_file(job)))
    return is_last_writer or (isinstance(manifest, dict) and manifest.get("digest") == cube.attrs["digest"])
