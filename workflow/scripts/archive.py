"""Pack the finished run into archive.zip."""

from dataclasses import replace

from shrinkcube.archive.writing import write_archive
from shrinkcube.pipeline.job import running

with running(snakemake) as job:
    written = write_archive(replace(job.run, files=job.settings.results), job.out / "archive.zip")
    job.notes = {"notes": written.notes, "size": written.size}
