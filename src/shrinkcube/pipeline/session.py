"""One run of the workflow, from checking what was asked to the closing summary."""

import atexit
import json
import re
import shutil
import signal
import threading
from base64 import urlsafe_b64encode
from typing import Any, ClassVar

from shrinkcube.config.resolve import load
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import CONFIG, RECORD
from shrinkcube.cube.lock import RunLock
from shrinkcube.cube.staging import CubeLocation, read_json
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import write_failure
from shrinkcube.pipeline.graph import DONE, Job, jobs_of, sweep_name
from shrinkcube.pipeline.machines import machines_for
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.server import PROGRESS, JobServer
from shrinkcube.risk.cells import compute_block
from shrinkcube.sweep.build import is_current
from shrinkcube.sweep.plan import CubePlan, plan_cubes
from shrinkcube.text import size_text

INTERRUPTED = "interrupted. Finished chunks are kept: run the same command to carry on"


class Session:
    """Making one checks the request and writes nothing."""

    # Set by `shrinkcube run`, for the Snakefile to find.
    launched: ClassVar["Session | None"] = None

    def __init__(self, request: Request) -> None:
        self.request = request
        self.out = request.out.expanduser().absolute()
        self.files = LocalStore(self.out)
        self.machines = machines_for(request)
        store = self.machines.store
        self.cubes = store_at(store) if store else self.files.child("cubes")
        self.resolved = load(
            request.config, only=request.studies, extra_plugins=request.plugins, seed=request.seed
        )
        plans = plan_cubes(self.resolved.config, self.resolved.plugins)
        self.plans = {sweep_name(plan.study.name, plan.method): plan for plan in plans}
        expected: dict[str, dict[str, str]] = {}
        for plan in plans:
            expected.setdefault(plan.study.name, {})[plan.method] = plan.fingerprint
        record = {"cubes": expected, "store": str(self.cubes) if store else None}
        self.provenance = {
            **{f"provenance/plugins/{plugin.name}": plugin.source for plugin in self.resolved.plugins},
            CONFIG: json.dumps(self.resolved.config, ensure_ascii=False) + "\n",
            RECORD: json.dumps(record, indent=1) + "\n",
        }
        self.jobs = jobs_of(plans, self.provenance, cubes_only=request.cubes_only)
        self.stale = self._stale()
        self.interrupted = False
        self._claim: RunLock | None = None
        self._server: JobServer | None = None
        self._failures: list[UsageError | RunError] = []

    def location(self, plan: CubePlan) -> CubeLocation:
        return CubeLocation(self.cubes, plan.study.name, plan.method)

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
                or (plan and not is_current(plan, self.location(plan)))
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
            self.location(plan).refuse_foreign()
        if isinstance(self.cubes, LocalStore):
            unbuilt = [plan for plan in waiting if not is_current(plan, self.location(plan))]
            need = sum(
                max(plan.disk_bytes - sum(self.location(plan).work.sizes().values()), 0) for plan in unbuilt
            )
            free = shutil.disk_usage(
                next(p for p in (self.cubes.path, *self.cubes.path.parents) if p.exists())
            ).free
            if need > free:
                raise UsageError(
                    f"the cubes need about {size_text(need)} and the disk of {self.cubes} has {size_text(free)} "
                    "free; give fewer levels or studies, free some space, or choose another --out or --store"
                )
        for plan in waiting:
            for chunk_plan in plan.chunk_plans:
                if plan.study.estimators[chunk_plan.group.estimator].plugin:
                    first = {dim: levels[:1] for dim, levels in chunk_plan.levels.items()}
                    compute_block(
                        plan.study, chunk_plan.group, first, plan.replicates and 100, plan.seed or 0
                    )

    def prepare(self) -> None:
        """Take the lock, and make the markers tell Snakemake the truth."""
        self.check_feasible()
        self._claim = RunLock(self.out, self.cubes)
        atexit.register(self.close)
        self.stale = self._stale()
        self.files.delete([self.jobs[name].marker for name in self.stale])
        self._clear_leftovers()

    def _clear_leftovers(self) -> None:
        """With the lock held, these belong to a run that was killed. Another workflow's files are left alone."""
        locks, incomplete = self.files.child(".snakemake/locks"), self.files.child(".snakemake/incomplete")
        for name in locks.names():
            if all(line.startswith(DONE.encode()) for line in (locks.get(name) or b"").splitlines()):
                locks.delete([name])
        # Snakemake names these after their outputs, in base 64: whole groups of three bytes keep their prefix.
        ours = urlsafe_b64encode(f"{DONE}/".encode()[: (len(DONE) + 1) // 3 * 3]).decode()
        incomplete.delete([name for name in incomplete.sizes() if name.startswith(ours)])
        self.files.delete([n for n in self.files.names() if re.fullmatch(r"\.[0-9a-f]{32}\.partial", n)])
        self.files.child(PROGRESS).remove()

    def start(self) -> None:
        """Record what is being run, and start the processes that do the jobs."""
        if self._server or self._claim is None:
            return
        try:
            for key, text in self.provenance.items():
                if self.files.get(key) != text.encode():
                    self.files.write(key, text.encode())
            sweeps = any(self.jobs[name].kind in ("sweep", "check") for name in self.stale)
            self._server = JobServer(self.out, self.machines, self._claim, needs_cluster=sweeps)
        except OSError as error:
            raise write_failure(self.out, error) from None

    @property
    def scratch(self) -> str | None:
        """A temporary folder that is removed however the run ends."""
        return str(self._server.scratch) if self._server else None

    def catch_signals(self) -> None:
        """Make Ctrl-C and SIGTERM end every job and worker now. Snakemake would wait for the running jobs."""

        def stop(*signalled: object) -> None:
            first, self.interrupted = not self.interrupted, True
            if self._server:
                self._server.interrupt()
            elif first:
                raise RunError(INTERRUPTED)

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, stop)

    def close(self) -> None:
        if self._server:
            self._failures = self._server.close()
            self._server = None
        if self._claim:
            self._claim.release()
            self._claim = None

    def failure(self) -> UsageError | RunError | None:
        """Why a run that has been closed did not finish, as far as is known."""
        if self.interrupted:
            return RunError(INTERRUPTED)
        if self._failures:
            kind = UsageError if all(isinstance(each, UsageError) for each in self._failures) else RunError
            return kind("\n".join(dict.fromkeys(map(str, self._failures))))
        # Snakemake itself stops on a full disk, and cannot log why.
        trial = f"{PROGRESS}/trial"
        try:
            self.files.write(trial, bytes(2**16))
            self.files.delete([trial])
        except OSError as error:
            return write_failure(self.out, error)
        return None
