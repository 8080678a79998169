"""What the Snakefile asks of the package."""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

from shrinkcube.archive.ledger import archive_key, archive_summary, drop_stale_archive, write_ledger
from shrinkcube.errors import RunError, UsageError
from shrinkcube.pipeline.request import from_snakemake
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.summary import closing_summary


class Workflow:
    """The session of `shrinkcube run`, or a new one from Snakemake's own arguments."""

    def __init__(self, snakemake: Any) -> None:
        self.launched = Session.launched is not None
        try:
            self.session = Session.launched or self._session(snakemake)
        except (UsageError, RunError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, UsageError) else 1)
        self.out = str(self.session.out)
        self.markers = [job.marker for job in self.session.jobs.values()]
        # Stale markers are already gone, so the keys need not be params, which make Snakemake import pandas.
        keys = {name: job.key for name, job in self.session.jobs.items()}
        os.environ["SHRINKCUBE_KEYS"] = json.dumps(keys | {"archive": archive_key(self.session)})
        drop_stale_archive(self.session)

    @staticmethod
    def _session(snakemake: Any) -> Session:
        settings = snakemake.config_settings
        cores = snakemake.resource_settings.cores
        session = Session(
            from_snakemake(settings.config, settings.configfiles, snakemake.overwrite_workdir, cores)
        )
        session.prepare()
        return session

    def needs(self, pattern: str) -> Callable[[Any], list[str]]:
        """The input of the rule whose jobs are named like `pattern`."""
        jobs = self.session.jobs
        return lambda wildcards: [jobs[name].marker for name in jobs[pattern.format(**wildcards)].needs]

    def start(self) -> None:
        self.session.start()
        write_ledger(self.session)
        # Only now, since Snakemake has just set a handler of its own.
        self.session.catch_signals()

    def succeeded(self) -> None:
        if not self.launched:
            self.session.close()
            print(closing_summary(self.session) + archive_summary(self.session))

    def failed(self) -> None:
        if not self.launched:
            self.session.close()
            print(
                f"error: {self.session.failure() or 'the run stopped; finished chunks are kept'}",
                file=sys.stderr,
            )
