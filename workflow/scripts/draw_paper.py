"""Draw a paper's figures."""

from shrinkcube.papers.draw import draw_paper
from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    draw_paper(job.run, snakemake.params.paper, job.out)
