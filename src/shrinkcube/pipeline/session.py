"""One run of the workflow, from checking what was asked to the closing summary."""

import atexit
import json
import os
import shutil
from contextlib import suppress
from typing import Any, ClassVar

from shrinkcube.config.resolve import load
from shrinkcube.cube.folder import LocalFolder, folder_at
from shrinkcube.cube.staging import Site, read_json
from shrinkcube.errors import RunError, UsageError
from shrinkcube.pipeline import lock
from shrinkcube.pipeline.graph import Job, jobs_of, sweep_name
from shrinkcube.pipeline.machines import machines_for
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.server import FAILURES, PROGRESS, JobServer
from shrinkcube.risk.cells import compute_block
from shrinkcube.runs import CONFIG, RECORD
from shrinkcube.sweep.build import is_current
from shrinkcube.sweep.plan import CubePlan, plan_cubes
from shrinkcube.text import size_text


class Session:
    """Making one checks the request and writes nothing."""

    # Set by `shrinkcube run`, for the Snakefile to find.
    launched: ClassVar["Session | None"] = None

    def __init__(self, request: Request) -> None:
        self.request = request
        self.out = request.out.expanduser().absolute()
        self.files = LocalFolder(self.out)
        self.cubes = folder_at(request.store) if request.store else self.files.child("cubes")
        self.machines = machines_for(request)
        self.resolved = load(
            request.config, only=request.studies, extra_plugins=request.plugins, seed=request.seed
        )
        plans = plan_cubes(self.resolved.config, self.resolved.plugins)
        self.plans = {sweep_name(plan.study.name, plan.method): plan for plan in plans}
        expected: dict[str, dict[str, str]] = {}
        for plan in plans:
            expected.setdefault(plan.study.name, {})[plan.method] = plan.fingerprint
        record = {"cubes": expected, "store": str(self.cubes) if request.store else None}
        self.provenance = {
            **{f"provenance/plugins/{plugin.name}": plugin.source for plugin in self.resolved.plugins},
            CONFIG: json.dumps(self.resolved.config, ensure_ascii=False) + "\n",
            RECORD: json.dumps(record, indent=1) + "\n",
        }
        self.jobs = jobs_of(plans, self.provenance, cubes_only=request.cubes_only)
        self.stale = self._stale()
        self._lock: int | None = None
        self._server: JobServer | None = None

    def site(self, plan: CubePlan) -> Site:
        return Site(self.cubes, plan.study.name, plan.method)

    def outcome(self, job: Job) -> dict[str, Any] | None:
        """The job's marker, if it is of this very job."""
        found = read_json(self.files, job.marker)
        return found if isinstance(found, dict) and found.get("key") == job.key else None

    def _stale(self) -> list[str]:
        """The jobs whose results are missing or out of date, and those that need them."""
        stale: list[str] = []
        for name, job in self.jobs.items():
            found, plan = self.outcome(job), self.plans.get(name)
            if (
                found is None
                or any(need in stale for need in job.needs)
                or not all((self.out / path).exists() for path in found["files"])
                or (plan and not is_current(plan, self.site(plan)))
                or (
                    name == "record"
                    and any(self.files.get(k) != v.encode() for k, v in self.provenance.items())
                )
            ):
                stale.append(name)
        return stale

    def check_feasible(self) -> None:
        """Refuse now what would fail later: a foreign folder, a full disk, a plug-in that cannot run."""
        waiting = [plan for name, plan in self.plans.items() if name in self.stale]
        for plan in waiting:
            self.site(plan).refuse_foreign()
        if isinstance(self.cubes, LocalFolder):
            unbuilt = [plan for plan in waiting if not is_current(plan, self.site(plan))]
            need = sum(
                max(plan.disk_bytes - sum(self.site(plan).work.sizes().values()), 0) for plan in unbuilt
            )
            free = shutil.disk_usage(
                next(p for p in (self.cubes.path, *self.cubes.path.parents) if p.exists())
            ).free
            if need > free:
                raise UsageError(
                    f"the cubes need about {size_text(need)} and the disk of {self.cubes} has {size_text(free)} "
                    "free; give fewer levels or studies, free some space, or choose another --out"
                )
        for plan in waiting:
            for layout in plan.layouts:
                if plan.study.estimators[layout.part.estimator].plugin:
                    first = {dim: levels[:1] for dim, levels in layout.levels.items()}
                    compute_block(plan.study, layout.part, first, plan.replicates and 100, plan.seed or 0)

    def prepare(self) -> None:
        """Take the lock, and make the markers tell Snakemake the truth."""
        self.check_feasible()
        self._lock = lock.acquire(self.out)
        atexit.register(self.close)
        self.stale = self._stale()
        self.files.delete([self.jobs[name].marker for name in self.stale])
        # With the lock held, whatever Snakemake left in these belongs to a run that was killed.
        for leftover in (".snakemake/locks", ".snakemake/incomplete", FAILURES, PROGRESS):
            self.files.child(leftover).remove()

    def start(self) -> None:
        """Record what is being run, and start the processes that do the jobs."""
        if self._server or self._lock is None:
            return
        try:
            for key, text in self.provenance.items():
                if self.files.get(key) != text.encode():
                    self.files.write(key, text.encode())
            sweeps = any(self.jobs[name].kind in ("sweep", "check") for name in self.stale)
            self._server = JobServer(self.out, self.machines, self._lock, needs_cluster=sweeps)
        except OSError as error:
            raise RunError(
                f"cannot write to {self.out}: {error.strerror}. Finished chunks are kept"
            ) from None

    def interrupt(self) -> None:
        """Make every job and worker exit now."""
        if self._server:
            self._server.interrupt()

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None
        if self._lock is not None:
            with suppress(OSError):
                os.close(self._lock)
            self._lock = None

    def failure(self) -> UsageError | RunError | None:
        """What the jobs that failed had to say."""
        folder = self.files.child(FAILURES)
        found = [each for name in folder.names() if (each := read_json(folder, name))]
        if not found:
            return None
        kind = UsageError if all(each["usage"] for each in found) else RunError
        return kind("\n".join(dict.fromkeys(each["message"] for each in found)))
