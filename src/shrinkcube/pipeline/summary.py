"""What a run says before it starts and when it ends."""

import json
import shlex
import shutil
import sys
from pathlib import Path

from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.state import expected_jobs, read_records
from shrinkcube.text.terminal import columns, size_text

_COUNTS = {"computed": "computed", "reused": "reused", "resumed": "kept from the interrupted run"}
_PLACES = {"tables": "tables", "figures": "figures", "audit": "audit/cells.csv", "report": "report.html"}


def dry_run(session: Session, to_do: list[str]) -> str:
    """The size and state of each cube. `to_do` names the jobs that would run."""
    rows = [["study", "method", "grid", "cells", "chunks", "disk", "state"]]
    for name, plan in session.plan.cubes.items():
        begun = session.plan.location(plan).progress(plan.fingerprint)
        state = "up to date" if name not in to_do else f"{begun[0]:,} chunks done" if begun else "to do"
        counts = [f"{count:,}" for count in (plan.grid_cells, plan.cells, plan.chunk_count)]
        rows.append([plan.study.name, plan.method, *counts, size_text(plan.disk_bytes), state])
    plans = session.plan.cubes.values()
    totals = (sum(getattr(plan, what) for plan in plans) for what in ("cells", "chunk_count", "disk_bytes"))
    rows.append(["total", "", "", f"{next(totals):,}", f"{next(totals):,}", size_text(next(totals)), ""])
    waiting = f"{len(to_do)} of {len(session.plan.settings.asked)} jobs would run."
    legend = "grid: the cells of the largest estimator; cells: those of all. Disk use is an estimate."
    return f"{columns(rows, right=(2, 3, 4, 5))}\n\n{legend}\n{waiting} Nothing was written."


def closing_summary(session: Session) -> str:
    """What this session computed and checked, and where the results are."""
    plan, records = session.plan, read_records(session.plan)
    unfinished = expected_jobs(plan, records, {})
    done = [name for name in plan.settings.asked if name not in unfinished]
    rows = [["study", "method", "cells", "this run"]]
    for name, cube in plan.cubes.items():
        counts = [
            f"{records[name][key]:,} {label}" for key, label in _COUNTS.items() if records[name].get(key)
        ]
        state = ", ".join(counts) if name in session.scheduled else "up to date"
        rows.append([cube.study.name, cube.method, f"{cube.cells:,}", state if name in done else "not made"])
    blocks = [columns(rows, right=(2,)) if session.scheduled else "Nothing to do: everything is up to date."]
    checked = [study for study in plan.checked_studies if f"check/{study}" in done]
    if session.scheduled and checked:
        blocks.append(_agreement(plan.request.out / "checks", checked))
    if warned := _warnings(plan, done):
        blocks.append("\n".join(warned))
    out = plan.request.out
    written = [path for name in done for path in records[name]["sha256"]]
    places = [["cubes", plan.settings.cluster.store or str(out / "cubes")]]
    places += [
        [name, str(out / at)] for name, at in _PLACES.items() if any(x.startswith(at) for x in written)
    ]
    blocks.append(columns([*places, ["logs", str(out / "logs")]]))
    if "archive" in session.scheduled:
        blocks.append("\n".join([f"The archive is {out / 'archive.zip'}.", *records["archive"]["notes"]]))
    blocks.append(f"To see in your browser where each estimator wins and loses: {_explore_command(out)}")
    return "\n\n".join(blocks)


def _explore_command(out: Path) -> str:
    """The command as it can be typed here: after `make run`, the environment is not yet activated."""
    python = sys.executable.removeprefix(f"{Path.cwd()}/")
    program = ["shrinkcube"] if shutil.which("shrinkcube") else [python, "-m", "shrinkcube"]
    return shlex.join([*program, "explore", str(out)])


def _agreement(folder: Path, studies: list[str]) -> str:
    checks = [json.loads((folder / f"{study}.json").read_text(encoding="utf-8")) for study in studies]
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
        groups = [own.group for own in cube.chunk_plans if cube.study.estimators[own.group.estimator].plugin]
        if groups and name in done:
            stored = plan.run.stored(cube.study.name, cube.method)
            for group in groups:
                texts.update(
                    stored.document(f"{group.estimator}/{group.name}")["attributes"].get("warnings", ())
                )
    return [f"Warning: {text}." for text in sorted(texts)]
