"""A validated request, with the plan of each cube and the fingerprint and outputs of each job.

Constructing one reads the config and has no side effects. Which job needs which is said in workflow/rules alone.
"""

import shutil
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from shrinkcube.archive.software import SOFTWARE
from shrinkcube.bundled import PACKAGE, bundled
from shrinkcube.catalog import default_view
from shrinkcube.cluster.choice import SECONDS_WITHOUT_WORKERS, choose_cluster
from shrinkcube.config.resolve import load, preset_path
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import CONFIG, RECORD
from shrinkcube.cube.format import FITS, digest, digest_of
from shrinkcube.cube.manifest import manifest_file
from shrinkcube.cube.rows import Layout
from shrinkcube.cube.runs import is_redesigned
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.papers import papers_of
from shrinkcube.papers.contents import items_of
from shrinkcube.papers.cubes import PlannedCubes
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.resuming import stored_request
from shrinkcube.pipeline.settings import Job, RunSettings
from shrinkcube.pipeline.trial import plugin_plans, try_estimators, try_fits
from shrinkcube.report.figure_list import Outline, index_file, study_files
from shrinkcube.sources import code_digest
from shrinkcube.studies import BUILTIN, PAPER_STUDIES
from shrinkcube.sweep.fingerprint import study_file
from shrinkcube.sweep.fit_plan import FitsPlan
from shrinkcube.sweep.in_memory import group_attributes
from shrinkcube.sweep.observe import observed
from shrinkcube.sweep.plan import CubePlan, plan_cubes
from shrinkcube.text.terminal import size_text

_SECONDS_A_STORED_CELL = 1e-7
_CLAIM_SECONDS_A_CELL = 3e-7
# A job of fits counts for this much until it has been timed.
_FIT_SECONDS = 10.0


class RunPlan:
    """A run's cubes and jobs. `libraries` gives the jobs' numerical library versions, if not this process's own."""

    def __init__(self, request: Request, libraries: dict[str, str] | None = None) -> None:
        self.request, out = request, request.out.expanduser().absolute()
        cluster = choose_cluster(
            request.profile,
            workers=request.workers,
            scheduler=request.scheduler,
            store=request.store,
            dashboard=request.dashboard,
            computes_here=request.computes_here,
        )
        cluster.store = cluster.store and str(store_at(cluster.store))
        if request.remote_out and not cluster.store:
            raise UsageError(
                "with a default storage provider a job keeps only its declared files, so the cubes would be lost; "
                "add --config store=URL, a bucket or a folder that every job reaches"
            )
        stored = stored_request(request, cluster.store)
        self.is_resumed = bool(stored)
        if stored:
            resolved = stored.resolved
            request = replace(request, cubes_only=request.cubes_only or stored.cubes_only)
            # Loading such a plug-in moves this process to a copy of the folder from which it names its files.
            moves = any(plugin.place is not None for plugin in resolved.plugins)
            self.request = replace(request, out=out) if moves else request
        else:
            config = request.config or preset_path("papers")
            resolved = load(config, only=request.studies, extra_plugins=request.plugins, seed=request.seed)
        for study in (study for study in request.afresh if study not in resolved.config["studies"]):
            raise UsageError("afresh: " + unknown_name("study", study, resolved.config["studies"]))
        plugins = observed(resolved.config, resolved.plugins, libraries)
        plans = plan_cubes(resolved.config, plugins, libraries)
        self.cubes = {f"sweep/{plan.study.name}.{plan.method}": plan for plan in plans}
        expected: dict[str, dict[str, str]] = {}
        for plan in plans:
            expected.setdefault(plan.study.name, {})[plan.method] = plan.fingerprint
        self.fits = {f"fit/{plan.study.name}": plan.fits for plan in plans if plan.fits}
        self._fit_layouts: dict[str, dict[str, Layout]] = {}
        fitted = {plan.study.name: plan.fingerprint for plan in self.fits.values()}
        self.settings = RunSettings(out, resolved.config, plugins, cluster, expected, fitted, request.afresh)
        self.settings.remote_out, self.settings.lease = request.remote_out, request.lease
        self.run = self.settings.run()
        self.checked_studies = [study for study, methods in expected.items() if len(methods) > 1]
        asked = resolved.config["studies"]
        own_studies = {x.study.name for x in plans if x.study.plugin or is_redesigned(asked[x.study.name])}
        self.papers = papers_of(expected, own_studies)
        self._views = {study: default_view(study, plugin=study in own_studies) for study in expected}

        # The paths of the tables and figures that these grids allow, by paper and by study.
        planned = PlannedCubes(self.run, plans)
        self.paper_tables: dict[str, list[str]] = {paper: [] for paper in self.papers}
        self.paper_figures: dict[str, list[str]] = {}
        for paper in self.papers:
            for item in (item for item in items_of(paper, planned) if not item.left_out):
                files = self.paper_figures if item.section == "figures" else self.paper_tables
                files.setdefault(paper, []).extend(item.files)
        self.study_files = {study: self._study_files(study, study in own_studies) for study in expected}

        self.jobs: dict[str, Job] = {}
        self._add_cube_jobs()
        self.settings.asked = [*self.jobs, "record"]
        self._add_presentation_jobs()
        provenance = {path: digest(data) for path, data in self.settings.provenance().items()}
        others = {name: job.fingerprint for name, job in self.jobs.items()}
        self._add("record", "record_run", [provenance, others], CONFIG, RECORD, SOFTWARE)
        self.settings.fingerprints = {name: job.fingerprint for name, job in self.jobs.items()}
        if not request.cubes_only:
            self.settings.asked = list(self.jobs)
        cited = [PACKAGE / "papers" / paper / "__init__.py" for paper in self.papers]
        self._add("archive", "archive", self.settings.asked, "archive.zip", modules=cited)
        if cluster.cluster == "local":
            self._keep_short_jobs_to_one_core(cluster.workers)

    def _keep_short_jobs_to_one_core(self, cores: int) -> None:
        """Where other jobs can fill the cores, local workers only add the time that they take to start."""
        whole_run = sum(self.jobs[name].seconds for name in self.settings.asked) / cores
        for name, job in self.jobs.items():
            unknown_speed = name in self.fits or (name in self.cubes and plugin_plans(self.cubes[name]))
            if job.seconds < whole_run / 4 and not unknown_speed:
                self.jobs[name] = replace(job, on_workers=False)

    def location(self, plan: CubePlan | FitsPlan) -> CubeLocation:
        return self.run.location(plan.study.name, plan.method)

    def _study_files(self, study: str, is_own: bool) -> list[str]:
        plan = self.cubes[f"sweep/{study}.{self.run.methods(study)[0]}"]
        outlines = {}
        for name in self.run.estimators(study):
            attrs = group_attributes(plan.study, [own.group for own in plan.plans_of(name)], plan.method)
            outlines[name] = Outline(attrs, plan.levels_by_measure(name))
        return study_files(study, outlines, self._views[study], self.run.methods(study) if is_own else ())

    def _add(
        self,
        name: str,
        script: str,
        depends_on: Any,
        *outputs: str,
        modules: Iterable[Path] = (),
        seconds: float = 1.0,
        on_workers: bool = False,
    ) -> None:
        """`modules` are those that the script imports by a computed name; its other imports are found."""
        code = code_digest(bundled("workflow") / "scripts" / f"{script}.py", *modules)
        fingerprint = digest_of([code, depends_on])[:16]
        self.jobs[name] = Job(name, fingerprint, outputs, seconds, on_workers, self.settings)

    def _add_cube_jobs(self) -> None:
        cluster = self.settings.cluster

        def needs_workers(seconds: float) -> bool:
            # Whoever names a scheduler or a cluster class means the work to be done there.
            return seconds > SECONDS_WITHOUT_WORKERS or cluster.is_named

        for name, fits in self.fits.items():
            manifest, depends_on = manifest_file(fits.study.name, FITS), [fits.fingerprint, cluster.store]
            self._add(name, "fit_samples", depends_on, manifest, seconds=_FIT_SECONDS, on_workers=True)
        for name, plan in self.cubes.items():
            seconds = plan.seconds + plan.cells * _SECONDS_A_STORED_CELL
            manifest = manifest_file(plan.study.name, plan.method)
            depends_on = [plan.fingerprint, cluster.store]
            on_workers = bool(plugin_plans(plan)) or needs_workers(seconds)
            self._add(name, "sweep_cube", depends_on, manifest, seconds=1 + seconds, on_workers=on_workers)
        for study in self.checked_studies:
            plan = self.cubes[f"sweep/{study}.simulated"]
            seconds = 0.2 * len(plan.chunk_plans) + 1.5 * plan.cells * _SECONDS_A_STORED_CELL
            self._add(
                f"check/{study}",
                "cross_check",
                None,
                f"checks/{study}.json",
                modules=_study_modules([study]),
                seconds=1 + seconds,
                on_workers=needs_workers(seconds),
            )

    def _add_presentation_jobs(self) -> None:
        methods = {study: self.run.methods(study) for study in self.run.studies}
        for paper in self.papers:
            studies = PAPER_STUDIES[paper]
            held = {study: "exact" in methods[study] for study in studies if study in methods}
            package = PACKAGE / "papers" / paper
            modules = [package / "contents.py", package / "__init__.py", *_study_modules(studies)]
            with_claims = [*modules, package / "claims.py"]
            cells = sum(self.cubes[f"sweep/{study}.exact"].cells for study, exact in held.items() if exact)
            # The claims are quick beside the tables unless a cube is large, so a scheduler gets no small ones.
            claim_seconds = cells * _CLAIM_SECONDS_A_CELL
            self._add(
                f"paper/{paper}",
                "tabulate_paper",
                held,
                f"audit/{paper}.json",
                *self.paper_tables[paper],
                modules=with_claims,
                seconds=4 + claim_seconds,
                on_workers=claim_seconds > SECONDS_WITHOUT_WORKERS,
            )
            if figures := self.paper_figures.get(paper):
                self._add(f"figures/{paper}", "draw_paper", figures, *figures, modules=modules, seconds=4)
        for study in methods:
            # A figure may set a study beside others, such as the one that approximates it.
            modules = _study_modules([study, *self._views[study].other_studies])
            self._add(
                f"pictures/{study}",
                "draw_study",
                methods[study],
                index_file(study),
                *self.study_files[study],
                modules=modules,
                seconds=4,
            )
        self._add("audit", "merge_audit", self.papers, "audit/cells.csv", "audit/claims.csv")
        self._add("report", "write_report", methods, "report.html")

    @property
    def stores(self) -> dict[str, CubePlan | FitsPlan]:
        """The plan of each cube and each store of fits, by its job."""
        plans = self.cubes | self.fits
        return {name: plans[name] for name in self.jobs if name in plans}

    def size(self, plan: CubePlan | FitsPlan) -> tuple[int, int]:
        """Its chunks, and about its bytes. For fits that are not stored yet, that takes a trial of them."""
        if isinstance(plan, CubePlan):
            return plan.chunk_count, plan.disk_bytes
        if (name := plan.study.name) not in self._fit_layouts:
            if self.location(plan).holds(plan.fingerprint):
                cube = self.run.stored(name, FITS)
                self._fit_layouts[name] = {fit: cube.attributes(fit)["layouts"][0] for fit in cube.estimators}
            else:
                self._fit_layouts[name] = try_fits(self.cubes[f"sweep/{name}.simulated"])
        return plan.size(self._fit_layouts[name])

    def check_feasible(self, jobs: Collection[str]) -> None:
        """Refuse now what would fail in these jobs: a foreign folder, a full disk, a plug-in that cannot run."""
        waiting = [(plan, self.location(plan)) for name, plan in self.stores.items() if name in jobs]
        need = 0
        for plan, location in waiting:
            location.refuse_foreign()
            # Fits are kept as pieces until all are joined into chunks, so for a moment they are there twice.
            size = self.size(plan)[1] * (2 if plan.method == FITS else 1)
            # With a stated precision, the size of the fits is only a limit.
            is_known = plan.method != FITS or not plan.given_fingerprint
            if is_known and (not location.holds(plan.fingerprint) or plan.study.name in self.request.afresh):
                need += max(size - sum(location.work.sizes().values()), 0)
        if isinstance(store := self.run.cubes, LocalStore):
            free = shutil.disk_usage(next(p for p in (store.path, *store.path.parents) if p.exists())).free
            if need > free:
                what, fewer = ("cubes and fits", "replicates, levels") if self.fits else ("cubes", "levels")
                raise UsageError(
                    f"the {what} need about {size_text(need)} and the disk of {store} has {size_text(free)} "
                    f"free; give fewer {fewer} or studies, free some space, or choose another --out or --store"
                )
        for plan, _ in waiting:
            if isinstance(plan, CubePlan):
                try_estimators(plan)


def _study_modules(studies: Iterable[str]) -> list[Path]:
    return [study_file(study) for study in studies if study in BUILTIN]
