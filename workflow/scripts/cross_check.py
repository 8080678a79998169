"""Compare a study's simulated cube with its exact one."""

import json

from shrinkcube.errors import RunError
from shrinkcube.files import write_file
from shrinkcube.pipeline.job import running
from shrinkcube.pipeline.workers import cube_plan, workers_for
from shrinkcube.sweep.check import cross_check

with running(snakemake) as job:
    study = snakemake.wildcards.study
    exact, simulated = job.run.stored(study, "exact"), job.run.stored(study, "simulated")
    with workers_for(job, job.run.location(study, "simulated")) as (_, mapper):
        found = cross_check(cube_plan(job, study, "simulated"), exact, simulated, mapper)
    findings = write_file(job.out / "checks" / f"{study}.json", json.dumps(found, indent=1))
    print(found["summary"], *found["failures"], *found["doubts"], sep="\n")
    if not found["passed"]:
        raise RunError(f"{study}: {found['summary']} See {findings}")
