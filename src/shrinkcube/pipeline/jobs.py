"""What each kind of job does. A job runs in the output folder, and ends by writing its marker."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from shrinkcube.archive.ledger import LEDGER, WORKFLOW_ARCHIVE, written_stamp
from shrinkcube.archive.software import SOFTWARE, record_software
from shrinkcube.cube.format import digest, to_json
from shrinkcube.cube.runs import Run, open_run
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError
from shrinkcube.models.catalog import Plugin
from shrinkcube.papers import PAPERS
from shrinkcube.pipeline.connection import connect
from shrinkcube.pipeline.graph import DONE
from shrinkcube.pipeline.server import PROGRESS
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.check import cross_check
from shrinkcube.sweep.plan import CubePlan, plan_cube
from shrinkcube.sweep.task import prepare_process

CLUSTER_JOBS = ("sweep", "check")
# Imported once by the server, when the first job of a kind arrives. xarray imports dask.array on first use.
_DRAWING = ("shrinkcube.cube.dataset", "dask.array", "matplotlib.backends.backend_pdf")
LIBRARIES = {
    "paper": (*_DRAWING, "shrinkcube.papers.build"),
    "pictures": (*_DRAWING, "shrinkcube.report.study_figures"),
}


@dataclass
class Task:
    run: Run
    subject: str
    scratch: Path
    out: Path
    # Kept in the marker, for the closing summary.
    notes: dict[str, Any] = field(default_factory=dict)

    def plan(self, study: str, method: str) -> CubePlan:
        plugins = tuple(
            Plugin(Path(key).name, self.run.files.read(f"provenance/{key}").decode())
            for key in self.run.config["plugins"]
        )
        plan = plan_cube(self.run.config, plugins, study, method)
        if plan.fingerprint != self.run.expected[study][method]:
            raise RunError("shrinkcube's code changed during the run; run it again")
        return plan


def _sweep(task: Task) -> list[Path]:
    study, method = task.subject.split(".")
    shown = LocalStore(task.out / PROGRESS)

    def progress(share: float) -> None:
        with suppress(OSError):
            shown.write(f"sweep/{task.subject}", to_json(share))

    location = task.run.location(study, method)
    with connect(task.scratch, location) as mapper:
        counts = build_cube(task.plan(study, method), location, mapper, progress)
    task.notes = asdict(counts)
    print(task.notes)
    return []


def _check(task: Task) -> list[Path]:
    study, run = task.subject, task.run
    with connect(task.scratch, run.location(study, "simulated")) as mapper:
        cubes = run.stored(study, "exact"), run.stored(study, "simulated")
        found = cross_check(task.plan(study, "simulated"), *cubes, mapper)
    run.files.write(f"checks/{study}.json", json.dumps(found, indent=1).encode())
    print(found["summary"])
    if not found["passed"]:
        raise RunError(f"{study}: {found['summary']} See {task.out}/checks/{study}.json")
    return [task.out / "checks" / f"{study}.json"]


def _paper(task: Task) -> list[Path]:
    from shrinkcube.papers.build import build_paper

    return build_paper(task.run, task.subject, task.out)


def _pictures(task: Task) -> list[Path]:
    from shrinkcube.report.study_figures import draw_study

    prepare_process()  # it computes curves between the grid's levels
    return draw_study(task.run, task.subject, task.out)


def _audit(task: Task) -> list[Path]:
    from shrinkcube.papers.build import merge_audit

    return merge_audit(
        [name for name, paper in PAPERS.items() if set(paper.studies) & set(task.run.studies)], task.out
    )


def _report(task: Task) -> list[Path]:
    from shrinkcube.report.page import write_report

    return write_report(task.run, task.out)


def _archive(task: Task) -> list[Path]:
    from shrinkcube.archive.writing import write_archive

    target = task.out / WORKFLOW_ARCHIVE
    task.notes = {"notes": write_archive(task.run, target).notes, "stamp": written_stamp(target)}
    return [target]


_KINDS: dict[str, Callable[[Task], list[Path]]] = {
    "sweep": _sweep,
    "check": _check,
    "paper": _paper,
    "pictures": _pictures,
    "audit": _audit,
    "report": _report,
    "archive": _archive,
    # These and the provenance are written before any job's work; this job makes a change or a loss start a run.
    "record": lambda task: [Path(LEDGER), Path(SOFTWARE)],
}


def run_job(name: str, key: str, scratch: Path) -> None:
    kind, _, subject = name.partition("/")
    out = Path.cwd()
    task = Task(open_run(out), subject, scratch, out)
    if kind != "archive":
        record_software(task.run.files, scratch)
    files = sorted(str((out / path).relative_to(out)) for path in _KINDS[kind](task))
    results = [] if kind in ("record", "archive") else files
    marker = {
        "key": key,
        "files": files,
        "sha256": {path: digest(task.run.files.read(path)) for path in results},
    }
    task.run.files.write(f"{DONE}/{name}", to_json(marker | task.notes))
