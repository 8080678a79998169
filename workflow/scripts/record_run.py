"""Write the provenance. Every job does so as it starts; this one runs when nothing else has changed."""

from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    job.index_cubes()  # a config that drops a study changes the index, and reruns no sweep
    print(f"Recorded the provenance in {job.out}")
