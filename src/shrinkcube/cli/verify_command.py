import os
import re
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from shrinkcube.cli.arguments import option
from shrinkcube.cli.terminal import plain_errors, printable
from shrinkcube.errors import RunError, UsageError
from shrinkcube.text.terminal import counted

if TYPE_CHECKING:
    from shrinkcube.archive.recompute import RecomputeLimits
    from shrinkcube.archive.verify import Verification
    from shrinkcube.config.profile import ClusterConfig

_LISTED = 200


def command(
    path: Annotated[
        str,
        Argument(
            metavar="[PATH]", help="A results folder, a store, a cube or an archive, or the URL of one."
        ),
    ] = "results",
    repair: Annotated[bool, Option("--repair", help="Recompute what is damaged, and nothing else.")] = False,
    recompute: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Recompute N random chunks, and report the largest difference."),
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Choose the same chunks as an earlier --recompute.")
    ] = None,
    allow_plugins: Annotated[
        bool, Option("--allow-plugins", help="Run the plug-in code that PATH holds. Only if you trust it.")
    ] = False,
    chunk_seconds: Annotated[
        float, Option(metavar="N", help="Refuse to compute a chunk that takes longer than this.")
    ] = 120,
    workers: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Worker processes for a long --recompute. Default: one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "Recompute on this Dask scheduler, or the one in this file.")
    ] = None,
    profile: Annotated[
        str | None, option("NAME|FILE", "Recompute on the cluster of this profile, as a run would.")
    ] = None,
) -> None:
    """Check every checksum, and name each damaged file. Exits 1 unless all is sound."""
    from shrinkcube.archive.verify import verify_location
    from shrinkcube.cube.address import web_url

    url = web_url(path)
    if url and repair:
        raise UsageError("results on a web server can only be read; download them, and repair the copy")
    if url and scheduler and re.search(r"^\w+://[^/]*@|\?(?!download=1$)", url):
        raise UsageError(
            "this URL may hold a secret, which --scheduler would send to its workers; leave that flag out, or "
            "download the results"
        )
    if seed is not None and recompute is None:
        raise UsageError("--seed chooses the chunks of --recompute; add --recompute N")
    if (workers or scheduler or profile) and recompute is None:
        raise UsageError(
            "--profile, --workers and --scheduler compute the chunks of --recompute; add --recompute N"
        )
    if recompute:
        from shrinkcube.cluster.choice import choose_cluster

        # Now, so that a mistake in these flags is named before every file is read.
        cluster = choose_cluster(profile, workers=workers, scheduler=scheduler)
    if not chunk_seconds > 0:
        raise UsageError("--chunk-seconds must be above 0")

    def limits() -> "RecomputeLimits":
        from shrinkcube.archive.recompute import RecomputeLimits

        return RecomputeLimits(allow_plugins, chunk_seconds)

    with plain_errors():
        findings = verify_location(path)
        _list("damaged", findings.damage)
        if repair and (findings.index_faults or any(place.faults for place in findings.places)):
            # A plug-in may move to another working directory.
            path = path if "://" in path else os.path.abspath(os.path.expanduser(path))
            _repair(path, findings, limits())
            findings = verify_location(path)
        if not findings.sound:
            raise RunError(_verdict(findings, repaired=repair, is_published=bool(url)))
        files = sum(place.files for place in findings.places) + findings.other_files
        print(f"OK: all {files:,} files match their checksums ({counted(len(findings.places), 'cube')}).")
        if url and findings.run and not findings.other_files:
            print(
                "Files outside the cubes were not checked: the server does not give .state/, which lists them."
            )
        if recompute:
            _recompute(findings, recompute, seed, limits(), cluster)


def _list(label: str, lines: list[str]) -> None:

    for line in lines[:_LISTED]:
        print(f"{label}: {printable(line)}", flush=True)
    if len(lines) > _LISTED:
        print(f"{label}: {len(lines) - _LISTED:,} more", flush=True)


def _verdict(findings: "Verification", *, repaired: bool, is_published: bool) -> str:
    from shrinkcube.archive.verify import REMAKE_HINT
    from shrinkcube.cube.container import CURE
    from shrinkcube.cube.remote import PUBLISHED_CURE

    sentences = []
    if damage := findings.damage:
        left = " left" if repaired else ""
        sentences.append(f"{counted(len(damage), 'damaged file')}{left}, first {damage[0]}")
        if findings.manifest is not None or is_published:
            cure = PUBLISHED_CURE if is_published else getattr(findings.files, "cure", CURE)
            sentences.append(("get another copy" if repaired or findings.others else cure).capitalize())
        elif (findings.index_faults or any(place.faults for place in findings.places)) and not repaired:
            sentences.append("`shrinkcube verify --repair` recomputes what is damaged in a cube")
        if findings.others and findings.manifest is None and not is_published:
            sentences.append(f"For a file outside the cubes: {REMAKE_HINT}")
    if waiting := findings.unfinished_jobs or [place.name for place in findings.places if place.unfinished]:
        listed = ", ".join(waiting[:4]) + (", ..." if len(waiting) > 4 else "")
        sentences.append(
            f"{'T' if damage else 't'}he run is unfinished ({listed}); the same `shrinkcube run` carries on"
        )
    return ". ".join(sentences)


def _repair(path: str, findings: "Verification", limits: "RecomputeLimits") -> None:
    from shrinkcube.archive.repair import repair

    repairs = repair(path, findings, limits)
    _list("repaired", repairs.done)
    _list("not repaired", repairs.refused)
    if repairs.done:
        fitted = f", and fitted {counted(repairs.samples, 'sample')}" if repairs.samples else ""
        print(f"Recomputed {counted(repairs.chunks, 'chunk')}{fitted}.", flush=True)


def _recompute(
    findings: "Verification",
    count: int,
    seed: int | None,
    limits: "RecomputeLimits",
    cluster: "ClusterConfig",
) -> None:
    import secrets

    from shrinkcube.archive.recompute import recompute
    from shrinkcube.cluster.on_demand import mappers
    from shrinkcube.cube.plugin_files import PLUGINS_HINT

    seed = secrets.randbelow(10**6) if seed is None else seed
    with mappers(cluster) as mapper_for:
        report = recompute(
            [place.cube for place in findings.places if place.cube], count, seed, limits, mapper_for
        )
    available = counted(report.available, "chunk")
    print(f"Recomputed {report.chunks:,} of {available} ({report.values:,} values; --seed {seed}).")
    if report.withheld:
        names = ", ".join(report.withheld)
        print(f"Not recomputed, since a plug-in's code was not run: {names}. {PLUGINS_HINT}.")
    largest = report.largest
    if largest.where:
        sizes = f"{largest.relative:.3g} relative, {largest.absolute:.3g} absolute"
        print(f"Largest difference: {sizes}, in {printable(largest.where)}")
    else:
        print("Largest difference: 0.")
    _list("differs", [failure.where for failure in report.failures])
    if report.failures:
        from shrinkcube.sweep.finalise import versions

        here = versions()
        made = {
            pair for place in findings.places if place.cube for pair in place.cube.attrs["versions"].items()
        }
        other = [
            f"{name} {version} (here {here[name]})"
            for name, version in sorted(made)
            if here.get(name, version) != version
        ]
        raise RunError(
            f"the result does not reproduce here: {len(report.failures):,} of {counted(report.chunks, 'chunk')} "
            f"differ beyond rounding{'. It was made with ' + ', '.join(other) if other else ''}"
        )
    print(f"These chunks reproduce on this machine, {'to rounding' if largest.where else 'exactly'}.")
