"""Pack the finished run into archive.zip."""

from shrinkcube.archive.writing import write_archive
from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    written = write_archive(job.run, job.out / "archive.zip")
    job.notes = {"notes": written.notes, "size": written.size}
