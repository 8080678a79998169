"""What a run says before it starts and when it ends."""

import json
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from shrinkcube.cube.format import FITS
from shrinkcube.cube.precision import precision_notes
from shrinkcube.cube.staleness import leftovers
from shrinkcube.cube.store import Store
from shrinkcube.fitting.messages import sentence
from shrinkcube.pipeline.cost import Cost, Estimate
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.state import expected_jobs, read_records
from shrinkcube.risk.diagnostics import merged_warnings
from shrinkcube.risk.grid import DEFAULT_SEED
from shrinkcube.sweep.fit_plan import FitsPlan
from shrinkcube.sweep.plan import CubePlan
from shrinkcube.text.terminal import columns, core_time_text, counted, size_text

_COUNTS = {"computed": "computed", "reused": "reused", "resumed": "kept from the interrupted run"}
_PLACES = {"tables": "tables", "figures": "figures", "audit": "audit/cells.csv", "report": "report.html"}


def dry_run(session: Session, to_do: list[str]) -> str:
    """The size and state of each cube, and the cost of the jobs that would run, which `to_do` names."""
    # First, since its trial of the fits has a time limit and also shows their size.
    estimate = Estimate(session, to_do, trial=True)
    rows = [["study", "method", "grid", "cells", "chunks", "disk", "state"]]
    totals = [0, 0, 0]
    for name, plan in session.plan.stores.items():
        (chunks, size), location = session.plan.size(plan), session.plan.location(plan)
        if isinstance(plan, CubePlan):
            begun, grid, cells = location.progress(plan.fingerprint), f"{plan.grid_cells:,}", plan.cells
            state = f"{begun[0]:,} chunks done" if begun else "to do"
            totals[0] += cells
        else:
            grid, cells, state = "", plan.samples, "begun" if location.progress(plan.fingerprint) else "to do"
        totals[1:] = totals[1] + chunks, totals[2] + size
        state = state if name in to_do else "up to date"
        rows.append([plan.study.name, plan.method, grid, f"{cells:,}", f"{chunks:,}", size_text(size), state])
    rows.append(["total", "", "", f"{totals[0]:,}", f"{totals[1]:,}", size_text(totals[2]), ""])
    waiting = f"{len(to_do)} of {len(session.plan.settings.asked)} jobs would run."
    legend = "grid: the cells of the largest estimator; cells: those of all"
    legend += f"{', or for fits their samples' if session.plan.fits else ''}. Disk use is an estimate."
    if limited := [plan.study.name for plan in session.plan.cubes.values() if plan.precision]:
        legend += (
            f" For {', '.join(limited)}, the precision may take fewer replicates than these sizes assume."
        )
    costs = f"\n{_costs(session.plan, estimate)}\n\n" if to_do else ""
    return f"{columns(rows, right=(2, 3, 4, 5))}\n\n{legend}\n{costs}{waiting} Nothing was written."


def _costs(plan: RunPlan, estimate: Estimate) -> str:
    def row(label: str, costs: list[Cost], more: float = 0) -> list[str]:
        at_least, at_most = any(x.at_least for x in costs), any(x.at_most for x in costs)
        unknown = (at_least and at_most) or any(x.unknown for x in costs)
        bound = "at least " if at_least else "at most " if at_most else ""
        seconds = bound + core_time_text(more + sum(x.seconds for x in costs))
        memory = max((x.memory for x in costs), default=0)
        rounded = size_text(float(f"{memory:.2g}")) if memory else ""
        return [label, "unknown" if unknown else seconds, rounded]

    others = [cost for name, cost in estimate.jobs.items() if name not in plan.stores]
    rows = [["still to do", "core time", "a worker's memory"]]
    rows += [row(plan.jobs[name].label, [x]) for name, x in estimate.jobs.items() if name in plan.stores]
    rows.append(row(f"Snakemake and {counted(len(others), 'other job')}", others, estimate.snakemake))
    rows.append(row("in all", list(estimate.jobs.values()), estimate.snakemake))
    legend = "These are estimates, from a short trial on this machine. What can be reused is not counted."
    return "\n".join([columns(rows, right=(1, 2)), "", legend, *estimate.notes])


def closing_summary(session: Session) -> str:
    """What this session computed and checked, and where the results are."""
    plan, records = session.plan, read_records(session.plan)
    unfinished = expected_jobs(plan, records, {})
    done = [name for name in plan.settings.asked if name not in unfinished]
    rows = [["study", "method", "cells", "this run"]]
    reasons = []
    for name, cube in plan.stores.items():
        record, study = records[name], cube.study.name
        if name not in done or name not in session.scheduled:
            states = ["up to date" if name in done else "not made"]
        elif name in plan.cubes:
            states = [
                ", ".join(f"{record[key]:,} {label}" for key, label in _COUNTS.items() if record.get(key))
            ]
            lost = session.outdated.get(name, "")
            why = record["reasons"] or ([lost] if record["computed"] and "missing" in lost else [])
            reasons += [f"Computed in {study} {cube.method}, because {'; '.join(why)}."] if why else []
        else:
            states = [_fit_state(fit, *counts) for fit, counts in record["by_fit"].items()] or ["none stored"]
            reasons += [
                f"Fitted {fit} of {study}, because {'; '.join(why)}."
                for fit, why in record["reasons"].items()
            ]
        rows += [
            [study, cube.method, f"{cube.cells:,}" if isinstance(cube, CubePlan) else "", x] for x in states
        ]
    blocks = [columns(rows, right=(2,)) if session.scheduled else "Nothing to do: everything is up to date."]
    blocks += filter(None, ["\n".join(reasons)])
    settings = plan.settings
    # Where the jobs shared no folder, this one holds none of their files.
    out = settings.results if settings.remote_out else plan.request.out
    checked = [study for study in plan.checked_studies if f"check/{study}" in done]
    if session.scheduled and checked:
        blocks.append(_agreement(settings.results, f"{out}/checks", checked))
    simulated = [cube.study.name for name, cube in plan.cubes.items() if cube.replicates and name in done]
    if session.scheduled and (
        notes := [x for study in simulated for x in precision_notes(plan.run.stored(study, "simulated"))]
    ):
        blocks.append("\n".join(notes))
    if warned := _warnings(plan, done):
        blocks.append("\n".join(warned))
    for name in (name for name in plan.fits if name in done):
        blocks += filter(None, ["\n".join(_fit_notes(plan, plan.fits[name]))])
    blocks += filter(None, [leftovers(settings.results)])
    written = [path for name in done for path in records[name]["sha256"]]
    places = [["cubes", settings.cluster.store or f"{out}/cubes"]]
    places += [
        [name, f"{out}/{at}"] for name, at in _PLACES.items() if any(x.startswith(at) for x in written)
    ]
    declared = settings.remote_out or out
    blocks.append(columns([*places, ["logs", f"{declared}/logs"]]))
    if "archive" in session.scheduled:
        blocks.append("\n".join([f"The archive is {declared}/archive.zip.", *records["archive"]["notes"]]))
    explore = _command("explore", settings.cluster.store if settings.remote_out else out)
    blocks.append(f"To see in your browser where each estimator wins and loses: {explore}")
    return "\n\n".join(blocks)


def _command(*words: object) -> str:
    """The command as it can be typed here: after `make run`, the environment is not yet activated."""
    python = sys.executable.removeprefix(f"{Path.cwd()}/")
    program = ["shrinkcube"] if shutil.which("shrinkcube") else [python, "-m", "shrinkcube"]
    return shlex.join([*program, *map(str, words)])


def _fit_state(fit: str, computed: int, reused: int) -> str:
    counts = [
        f"{count:,} samples {what}" for count, what in ((computed, "fitted"), (reused, "reused")) if count
    ]
    return f"{fit}: {', '.join(counts) or 'no samples'}"


def _fit_notes(plan: RunPlan, fits: FitsPlan) -> Iterator[str]:
    study, cube = fits.study, plan.run.stored(fits.study.name, FITS)
    if names := cube.attrs.get("not_kept"):
        yield (
            f"Too many values to store, so each measure computes them again: {', '.join(names)}. To store a slow "
            f"function of a sample, mark it with @{study.name}.fit."
        )
    noted = [(name, message) for name in cube.estimators for message in cube.attributes(name)["messages"]]
    for name, message in noted:
        yield f"Warning: {sentence(name, message, cube.attributes(name)['samples'])}."
    for _, message in noted[:1]:
        needed = study.factors_of([*study.law, *study.conditions, "truth"])
        cell = {dim: fits.levels[dim][0] for dim in needed} | message["cell"]
        words = [f"{dim}={level}" for dim, level in cell.items()]
        words += ["--simulate", str(cube.attrs["replicates"]), "--replicate", str(message["replicate"])]
        words += [] if fits.seed == DEFAULT_SEED else ["--seed", str(fits.seed)]
        words += [f"--plugin={plan.request.out}/provenance/plugins/{plugin.name}" for plugin in fits.plugins]
        yield f"To see a sample, with any traceback: {_command('replay', study.name, *words)}"


def _agreement(files: Store, folder: str, studies: list[str]) -> str:
    checks = [json.loads(files.read(f"checks/{study}.json")) for study in studies]
    compared, infinite, undefined = (
        sum(check.get(key, 0) for check in checks) for key in ("values", "infinite", "undefined")
    )
    lines = [
        f"Simulated and exact values agree in {', '.join(studies)}.",
        f"Compared: {compared:,}. Not compared: {infinite:,} infinite and {undefined:,} undefined.",
    ]
    if doubted := [check["study"] for check in checks if check.get("doubts")]:
        lines.append(
            f"The draws cannot confirm some risks of {', '.join(doubted)}; see the doubts in {folder}."
        )
    return "\n".join(lines)


def _warnings(plan: RunPlan, done: list[str]) -> list[str]:
    """What the finished cubes of plug-ins have stored as warnings."""
    texts = set()
    for name, cube in plan.cubes.items():
        groups = [own.group for own in cube.chunk_plans if cube.uses_plugin(own.group)]
        if groups and name in done:
            stored = plan.run.stored(cube.study.name, cube.method)
            for group in groups:
                texts.update(
                    stored.document(f"{group.estimator}/{group.name}")["attributes"].get("warnings", ())
                )
    return [f"Warning: {text}." for text in merged_warnings(texts)]
