"""Draw a study's figures, and tabulate its winning ranges."""

from shrinkcube.pipeline.job import running
from shrinkcube.report.study_figures import draw_study
from shrinkcube.sweep.task import prepare_process

with running(snakemake) as job:
    prepare_process()  # curves are computed between the grid's levels
    draw_study(job.run, snakemake.params.study, job.out, job.settings.plugins)
