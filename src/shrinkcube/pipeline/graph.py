"""The jobs of a run: what each needs, and a key that changes just when its results would.

A job's only declared output is a marker that holds its key and the files it wrote. Snakemake would delete or
copy a cube that was declared, and it cannot see an edit to an imported module.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import digest, digest_of
from shrinkcube.papers import PAPERS
from shrinkcube.sweep.plan import CubePlan

DONE = ".state/done"


@dataclass(frozen=True)
class Job:
    name: str  # KIND, or KIND/SUBJECT
    key: str
    needs: tuple[str, ...] = ()
    seconds: float = 1.0  # a rough cost, for the progress bar

    @property
    def kind(self) -> str:
        return self.name.partition("/")[0]

    @property
    def marker(self) -> str:
        return f"{DONE}/{self.name}"

    @property
    def label(self) -> str:
        return self.name.replace("/", " ").replace(".", " ")


def sweep_name(study: str, method: str) -> str:
    return f"sweep/{study}.{method}"


@cache
def _code(*patterns: str) -> str:
    files = sorted(path for pattern in patterns for path in PACKAGE.glob(pattern) if path.is_file())
    return digest_of([digest(path.read_bytes()) for path in files if "__pycache__" not in path.parts])


def jobs_of(plans: list[CubePlan], provenance: Any, *, cubes_only: bool) -> dict[str, Job]:
    jobs: dict[str, Job] = {}

    def add(name: str, key: Any, needs: Iterable[str] = (), seconds: float = 1.0) -> None:
        needs = tuple(need for need in needs if need in jobs)
        jobs[name] = Job(name, digest_of([key, [jobs[need].key for need in needs]]), needs, seconds)

    for plan in plans:
        add(
            sweep_name(plan.study.name, plan.method),
            plan.fingerprint,
            (),
            0.3 + sum(x.seconds for x in plan.chunk_plans),
        )
    studies = {plan.study.name: plan for plan in plans}
    sweeps = {study: [sweep_name(study, method) for method in ("exact", "simulated")] for study in studies}
    for study, both in sweeps.items():
        if all(name in jobs for name in both):
            add(
                f"check/{study}",
                _code("risk/agreement.py", "sweep/check.py"),
                both,
                1 + studies[study].cells * 3e-7,
            )
    if not cubes_only:
        for name, paper in PAPERS.items():
            if read := [study for study in paper.studies if study in studies]:
                code = _code("papers/**/*", "report/tables.py", "report/style.py")
                add(f"paper/{name}", [code, read], [sweep_name(study, "exact") for study in read], 5)
        for study in studies:
            # A picture may set a study beside another of the same paper.
            kin = [
                other
                for other in studies
                if other == study or studies[study].study.paper == studies[other].study.paper is not None
            ]
            add(
                f"pictures/{study}",
                _code("report/**/*", "winning.py"),
                [name for other in kin for name in sweeps[other]],
                3,
            )
        add("audit", None, [name for name in jobs if name.startswith("paper/")], 0.3)
        add("report", provenance, list(jobs), 2)
    add("record", provenance, (), 0.1)
    return jobs
