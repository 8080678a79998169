"""Write a paper's tables and its audit."""

from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    tabulate_paper(job.run, snakemake.params.paper, job.out)
