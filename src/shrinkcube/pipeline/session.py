"""One execution of the workflow: its lock, its answer to Ctrl-C, and the reason if it fails."""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import ClassVar

import psutil

from shrinkcube.cluster.ending import end_cluster
from shrinkcube.cube.format import to_json
from shrinkcube.cube.ledger import JobRecord
from shrinkcube.cube.lock import Access, RunLock, new_owner
from shrinkcube.cube.staleness import REFUSED
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import PARTIAL_FILES, write_failure
from shrinkcube.pipeline.mirror import fetch_finished, save_finished, save_provenance
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.resuming import RESUMED
from shrinkcube.pipeline.settings import PROGRESS, SCRATCH
from shrinkcube.pipeline.state import find_outdated, read_records, replacement_warnings

INTERRUPTED = "interrupted. Finished chunks are kept: run the same command to carry on"


class Session:
    """One execution of a plan. Constructing it writes nothing: the Snakefile's `onstart` handler takes the lock."""

    # The session of `shrinkcube run`, for the Snakefile that it loads in the same process.
    launched: ClassVar["Session | None"] = None

    def __init__(self, plan: RunPlan) -> None:
        self.plan, self.out, self.files = plan, plan.settings.out, plan.settings.files
        # The jobs that Snakemake has decided to run.
        self.scheduled: list[str] = []
        self.interrupted = False
        self._held: RunLock | None = None

    @cached_property
    def records_before(self) -> dict[str, JobRecord]:
        return read_records(self.plan)

    @cached_property
    def outdated(self) -> dict[str, str]:
        """Why each job's results did not fit the plan before this session."""
        return find_outdated(self.plan, self.records_before)

    def new_records(self) -> dict[str, JobRecord]:
        """The records of the jobs that have started or ended in this session."""
        records, before = read_records(self.plan), self.records_before
        return {name: record for name, record in records.items() if record and record != before[name]}

    def notices(self, jobs: Collection[str]) -> list[str]:
        """What the user should know before these jobs run."""
        store = self.plan.settings.cluster.store
        resumed = [f"Carrying on the run in {store}, with its config."] if self.plan.is_resumed else []
        return resumed + replacement_warnings(self.plan, jobs)

    def admit(self, jobs: Collection[str], *, before_graph: bool = False) -> None:
        """Check that these jobs can run, take the lock, and bring the store's copy of the results up to date.

        A refusal is noted beside any earlier results. Only `before_graph`, while Snakemake has not yet chosen its
        jobs, can this take in what other runs have finished.
        """
        try:
            self.plan.check_feasible(jobs)
        except (UsageError, RunError):
            settings = self.plan.settings
            asked = {"config": settings.config, "cubes": settings.cubes}
            asked |= {
                "plugins": {x.name: x.source for x in settings.plugins},
                "reads": {x.name: x.record() for x in settings.plugins},
            }
            with suppress(OSError):
                if any(self.records_before.values()):
                    self.files.write(REFUSED, to_json(asked))
            raise
        settings, request, access = self.plan.settings, self.plan.request, self.lock()
        mirror = settings.mirror and access.guarded(settings.mirror)
        if mirror and before_graph:
            fetch_finished(settings, self.plan.jobs, mirror)
        if self.new_records():
            if not before_graph:
                raise UsageError(
                    f"another run has just written to {settings.results}; run the same command again"
                )
            self.records_before = read_records(self.plan)
            self.outdated = find_outdated(self.plan, self.records_before)
        for notice in self.notices(jobs):
            print(notice, file=sys.stderr)
        if self.plan.is_resumed and not request.resume:
            self.files.write(RESUMED, str(settings.cluster.store).encode())
        else:
            self.files.delete([RESUMED])
        if mirror:
            save_provenance(settings, mirror)
            if not settings.remote_out:
                save_finished(settings, self.plan.jobs, self.outdated, mirror)

    def lock(self) -> Access:
        """Keep other runs out, and clear away what a killed one left."""
        settings = self.plan.settings
        # Jobs that share no folder with a killed run may live on, so its successor must not share its claim.
        self._held = RunLock(self.out, self.plan.run.cubes, new_owner() if settings.remote_out else None)
        settings.lease = self._held.access.owner
        atexit.register(self.close)
        self._held.callback(self._clear_up)
        self._clear_up()
        self.files.delete([path.name for path in self.out.glob(PARTIAL_FILES)] + [REFUSED])
        return self._held.access

    def _clear_up(self) -> None:
        end_cluster(self.plan.settings.cluster, self.out)
        for folder in (PROGRESS, SCRATCH):
            self.files.child(folder).remove()

    def start(self, jobs: Collection[str]) -> None:
        """Snakemake is about to run these jobs."""
        if self._held is None:
            self.admit(jobs)
        self.files.delete(["logs/cluster.log"])
        self.scheduled = [name for name in self.plan.jobs if name in jobs]
        # Only now, since Snakemake has just set a handler of its own, which would wait for the running jobs.
        self.catch_signals()

    def catch_signals(self) -> None:
        """Make Ctrl-C and SIGTERM end every job and worker at once."""

        def stop(*_: object) -> None:
            if not self.interrupted:
                self.interrupted = True
                threading.Thread(target=self._end_jobs, daemon=True).start()
                raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, stop)

    def _end_jobs(self) -> None:
        # Again and again, since Snakemake may be starting one. An executor's own commands are left to finish.
        while self._held:
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error, OSError):
                    in_group = os.getpgid(child.pid) == os.getpgrp()
                    if in_group and ".snakemake/scripts/" in " ".join(child.cmdline()):
                        child.kill()
            time.sleep(0.1)

    def close(self) -> None:
        held, self._held = self._held, None
        if held:
            held.close()

    def failure(self) -> UsageError | RunError | None:
        """Why the run did not finish, or None if no job can tell."""
        if self.interrupted:
            return RunError(INTERRUPTED)
        unfinished = {name: record for name, record in self.new_records().items() if not record.get("key")}
        if failed := [record for record in unfinished.values() if "error" in record]:
            kind = UsageError if all(record["status"] == 2 for record in failed) else RunError
            return kind("\n".join(dict.fromkeys(record["error"] for record in failed)))
        # On a full disk neither a job nor Snakemake can say why it stopped.
        try:
            self.files.write(f"{SCRATCH}/trial", bytes(2**22))
            self.files.delete([f"{SCRATCH}/trial"])
        except OSError as error:
            return write_failure(self.out, error)
        if unfinished:
            label = self.plan.jobs[next(iter(unfinished))].label
            return RunError(f"{label} was killed, perhaps for lack of memory. Finished chunks are kept")
        return None
