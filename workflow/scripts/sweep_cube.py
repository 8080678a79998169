"""Bring one cube up to date, and write the manifest that stands for it."""

from dataclasses import asdict
from functools import partial

from shrinkcube.pipeline.job import running
from shrinkcube.pipeline.workers import cube_plan, report_progress, workers_for
from shrinkcube.sweep.build import build_cube

with running(snakemake) as job:
    study, method = snakemake.wildcards.study, snakemake.wildcards.method
    plan = cube_plan(job, study, method)
    with workers_for(job, job.run.location(study, method)) as (location, mapper):
        job.notes = asdict(
            build_cube(
                plan, location, mapper, partial(report_progress, job), afresh=study in job.settings.afresh
            )
        )
        job.write_manifest(study, method)
    job.index_cubes()
    print(job.notes)
