"""Write report.html."""

from shrinkcube.pipeline.job import running
from shrinkcube.report.page import write_report

with running(snakemake) as job:
    write_report(job.run, job.out)
