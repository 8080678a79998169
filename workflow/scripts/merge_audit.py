"""Merge the papers' audits into cells.csv and claims.csv."""

from shrinkcube.papers.merge import merge_audit
from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    merge_audit(snakemake.params.papers, job.out)
