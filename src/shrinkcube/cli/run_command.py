from pathlib import Path
from typing import Annotated

from typer import Option

from shrinkcube.cli.arguments import names, option


def command(
    preset: Annotated[str | None, option("NAME", "quick, papers (the default) or full.")] = None,
    config: Annotated[Path | None, option("FILE", "A config file, in place of a preset.")] = None,
    study: Annotated[list[str] | None, option("NAME", "Run only this study; repeatable.")] = None,
    plugin: Annotated[
        list[Path] | None, option("FILE", "Add this file's estimators and studies; repeatable.")
    ] = None,
    out: Annotated[str, Option(metavar="DIR", help="Where the results go.")] = "results",
    cubes_only: Annotated[bool, Option("--cubes-only", help="Make no tables, figures or report.")] = False,
    afresh: Annotated[
        list[str] | None, option("STUDY", "Reuse none of this study's fits or values; repeatable.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the size, core time, memory and disk use; do nothing.")
    ] = False,
    workers: Annotated[int | None, option("N", "Worker processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Use this Dask scheduler, or the one in this scheduler file.")
    ] = None,
    profile: Annotated[str | None, option("NAME|FILE", "Where to compute, such as slurm.")] = None,
    store: Annotated[
        str | None,
        option("URL", "Keep the whole result in this shared folder, or at this s3://, gs:// or az:// URL."),
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on the run in --store, with the config and plug-ins kept there.")
    ] = False,
    dashboard: Annotated[bool, Option("--dashboard", help="Turn on Dask's dashboard, on 127.0.0.1.")] = False,
    dashboard_address: Annotated[str | None, option("[HOST:]PORT", "Turn it on at this address.")] = None,
) -> None:
    """Sweep the grids into cubes, then make the tables, figures, audit and report."""
    from shrinkcube.pipeline import summary
    from shrinkcube.pipeline.mirror import finished_elsewhere
    from shrinkcube.pipeline.plan import RunPlan
    from shrinkcube.pipeline.request import Request, chosen_config
    from shrinkcube.pipeline.session import Session
    from shrinkcube.pipeline.state import expected_jobs

    request = Request(
        chosen_config(preset, config),
        Path(out),
        tuple(study or ()),
        tuple(plugin or ()),
        cubes_only=cubes_only,
        workers=workers,
        scheduler=scheduler,
        profile=profile,
        store=store,
        afresh=tuple(names(afresh)),
        resume=resume,
        dashboard="true" if dashboard and dashboard_address is None else dashboard_address,
    )
    session = Session(RunPlan(request))
    if dry_run:
        to_do = expected_jobs(session.plan, session.records_before, session.outdated)
        fetched = {} if request.afresh else finished_elsewhere(session.plan.settings)
        # The report reads the provenance, which a new folder records again.
        to_do = [name for name in to_do if name not in fetched or name == "report"]
        print(summary.dry_run(session, to_do), *session.notices(to_do), sep="\n")
        session.plan.check_feasible(to_do)
        return
    from shrinkcube.pipeline.launch import run_workflow

    run_workflow(session)
    print(summary.closing_summary(session))
