"""Bring one study's stored fits up to date, and write the manifest that stands for them."""

from dataclasses import asdict
from functools import partial

from shrinkcube.cube.format import FITS
from shrinkcube.pipeline.job import running
from shrinkcube.pipeline.workers import cube_plan, report_fits, workers_for
from shrinkcube.sweep.precision import fit_samples

with running(snakemake) as job:
    study = snakemake.wildcards.study
    plan = cube_plan(job, study, "simulated")
    with workers_for(job, job.run.location(study, FITS)) as (location, mapper):
        job.notes = asdict(
            fit_samples(
                plan, location, mapper, partial(report_fits, job), afresh=study in job.settings.afresh
            )
        )
        job.write_manifest(study, FITS)
    print(job.notes)
