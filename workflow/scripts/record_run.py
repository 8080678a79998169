"""Write the provenance. Every job does so as it starts; this one runs when nothing else has changed."""

from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    print(f"Recorded the provenance in {job.out}")
