# Read and validate the request, and name the files and params that the rules share. Nothing here writes.

import atexit
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import chdir, contextmanager
from dataclasses import replace
from pathlib import Path

from snakemake.iocontainers import Wildcards

from shrinkcube.bundled import bundled
from shrinkcube.cluster.choice import check_this_machine
from shrinkcube.cluster.ending import end_cluster
from shrinkcube.config.schema import METHODS
from shrinkcube.cube.manifest import manifest_file
from shrinkcube.errors import RunError, UsageError
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request, from_snakemake
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.settings import Job
from shrinkcube.pipeline.snakemake_internals import SnakemakeInternals
from shrinkcube.pipeline.summary import closing_summary
from shrinkcube.report.figure_list import index_file
from shrinkcube.studies import PAPER_STUDIES

INTERNALS = SnakemakeInternals(workflow)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Exit as the shrinkcube command does: with the cause, and no traceback."""
    try:
        yield
    except (UsageError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)


def read_request() -> Request:
    """The request in a module's config, or in --config and --configfile."""
    is_main = not INTERNALS.is_module()
    files = INTERNALS.config_files() if is_main else []
    settings = INTERNALS.config_flags() if files else config
    out = INTERNALS.results_folder()
    if is_main and INTERNALS.has_directory_flag() and "out" not in settings:
        # --directory names the results folder itself, unless a target such as results/report.html says otherwise.
        words = [Path(word) for word in sys.argv[1:] if word.startswith(f"{out}/")]
        if all(word.name in [file.name for file in files] for word in words):
            out = "."
        # An executor's jobs are not told of --directory.
        INTERNALS.add_config_flag("out", out)
    request = from_snakemake(settings, files, out)
    if re.search(r"[{}]|<\w+>", str(request.out)):
        raise UsageError(f"Snakemake would read {request.out} as a pattern; name it with --directory")
    prefix = INTERNALS.storage_prefix()
    place = None if prefix is None else f"{prefix}/{request.out}"
    # Snakemake chooses its executor only after it has loaded the Snakefile.
    return replace(request, remote_out=place, computes_here=False)


def job_libraries(request: Request) -> dict[str, str] | None:
    """The versions of the packages in the jobs' conda environment or image, or None if they run in this one."""
    if INTERNALS.uses_conda() or (request.image and INTERNALS.uses_apptainer()):
        pins = (bundled("envs") / "environment.yaml").read_text()
        return dict(re.findall(r"- ([\w-]+)==(\S+)", pins))


with plain_errors():
    if SESSION := Session.launched:
        OUT = Path(".") if INTERNALS.has_directory_flag() else SESSION.plan.request.out
    else:
        request = read_request()
        OUT = request.out
        real_out = Path(INTERNALS.prefixed(OUT / "logs")).parent
        with chdir("."):  # which a plug-in from a store may leave
            SESSION = Session(RunPlan(replace(request, out=real_out), job_libraries(request)))
    PLAN = SESSION.plan
    if PLAN.settings.cluster.is_class:
        # A module and an executor's job have no session, and their container may end before the cluster has closed.
        atexit.register(end_cluster, PLAN.settings.cluster, PLAN.settings.out)
    with chdir(PLAN.settings.directory):
        OUTDATED = dict(SESSION.outdated) if INTERNALS.is_main_process() else {}


def in_out(paths: Iterable[str]) -> list[Path]:
    return [OUT / path for path in paths]


def manifests(studies: Iterable[str], methods: Sequence[str] = METHODS) -> list[Path]:
    """The manifests of those cubes that the run has."""
    return in_out(manifest_file(s, m) for s in studies for m in PLAN.run.methods(s) if m in methods)


def stored_fits(wildcards: Wildcards) -> list[Path]:
    """The manifest of the fits that a sweep reads, if it reads any."""
    fit = PLAN.jobs.get(f"fit/{wildcards.study}")
    return in_out(fit.outputs if fit and wildcards.method == "simulated" else ())


def outputs_of(*kinds: str) -> list[Path]:
    """The files of every job of these kinds. A job's kind is the start of its name, as in check/pretest."""
    jobs = [job for name, job in PLAN.jobs.items() if name.partition("/")[0] in kinds]
    return in_out(path for job in jobs for path in job.outputs)


def results_wanted() -> list[Path]:
    """Every file of a whole run, so that Snakemake misses any that is deleted."""
    return in_out(path for name in PLAN.settings.asked for path in PLAN.jobs[name].outputs)


def reported(paths: Iterable[str], category: str) -> list[str]:
    """Tables and figures, marked for `snakemake --report`."""

    def marked(path: Path) -> str:
        labels = {"name": path.stem, "format": path.suffix[1:]}
        return report(str(OUT / path), category=category, subcategory=path.parts[0], labels=labels)

    return [marked(Path(path)) for path in paths]


def job(name: str) -> Callable[[Wildcards], Job]:
    """The param that tells a script of its run. Snakemake does not compare it, so machines cause no rerun."""

    def find(wildcards: Wildcards) -> Job:
        if (found := name.format(**wildcards)) not in PLAN.jobs:
            raise UsageError(f"the config does not ask for {found}")
        return PLAN.jobs[found]

    return find


def fingerprint(name: str) -> Callable[[Wildcards], str]:
    """The param that changes with the job's settings, and with any code that its script imports."""
    return lambda wildcards: job(name)(wildcards).fingerprint


def dask_threads(name: str) -> Callable[[Wildcards], int]:
    """A core for each local Dask worker, or one for a job that computes alone or on a cluster."""
    cluster = PLAN.settings.cluster
    local = cluster.cluster == "local"
    return lambda wildcards: cluster.workers if local and job(name)(wildcards).on_workers else 1


def memory(base: int, a_thread: int = 0) -> Callable[..., int]:
    """A job's megabytes, which double with each retry."""
    return lambda wildcards, threads, attempt: (base + a_thread * threads) * 2 ** (attempt - 1)


def sweep_priority(wildcards: Wildcards) -> int:
    """Sweeps go before other jobs. One with workers goes first, or it would wait until all cores fell idle."""
    return 10 * PLAN.settings.cluster.workers if job("sweep/{study}.{method}")(wildcards).on_workers else 2


def force_outdated(wildcards: Wildcards) -> list[Path]:
    """An input function with no files, which reruns the jobs that are outdated in ways Snakemake cannot see.

    That is a cube deleted behind its manifest, or results that Snakemake's metadata does not describe. Every
    target leads back to a rule that calls this.
    """
    while OUTDATED:
        name, reason = OUTDATED.popitem()
        outdated = PLAN.jobs[name]
        if not INTERNALS.reruns_for_param(in_out(outdated.outputs), outdated.fingerprint):
            logger.info(f"Out of date: {outdated.label}, because {reason}.")
            INTERNALS.force(in_out(outdated.outputs))
    return []


def start_session() -> None:
    jobs = INTERNALS.scheduled_params("job")
    with plain_errors(), chdir(PLAN.settings.directory):
        if INTERNALS.runs_jobs_here():
            check_this_machine(PLAN.settings.cluster)
        SESSION.start([job.name for job in jobs if job in PLAN.jobs.values()])
    # An executor's job loads this Snakefile again, and must know that the lock is its own run's.
    INTERNALS.add_config_flag("lease", PLAN.settings.lease)


def end_session(succeeded: bool) -> None:
    """Print what `shrinkcube run` would, unless that command started Snakemake."""
    if not Session.launched:
        if succeeded:
            print(closing_summary(SESSION))
        else:
            print(
                f"error: {SESSION.failure() or 'the run stopped; finished chunks are kept'}", file=sys.stderr
            )
        SESSION.close()
