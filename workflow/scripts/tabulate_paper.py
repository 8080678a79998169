"""Write a paper's tables and its audit."""

from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.pipeline.job import running
from shrinkcube.pipeline.workers import workers_for
from shrinkcube.studies import PAPER_STUDIES

with running(snakemake) as job:
    paper = snakemake.params.paper
    if job.job.on_workers:
        study = next(name for name in PAPER_STUDIES[paper] if "exact" in job.run.methods(name))
        with workers_for(job, job.run.location(study, "exact")) as (_, mapper):
            tabulate_paper(job.run, paper, job.out, mapper)
    else:
        tabulate_paper(job.run, paper, job.out)
