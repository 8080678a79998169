"""What a run says before it starts and when it ends."""

from shrinkcube.pipeline.session import Session
from shrinkcube.pipeline.state import expected_jobs, read_records
from shrinkcube.text import columns, size_text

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
        state = (
            "not made"
            if name not in done
            else ", ".join(counts)
            if name in session.scheduled
            else "up to date"
        )
        rows.append([cube.study.name, cube.method, f"{cube.cells:,}", state])
    blocks = [columns(rows, right=(2,)) if session.scheduled else "Nothing to do: everything is up to date."]
    if session.scheduled and (checked := [each for each in plan.checked_studies if f"check/{each}" in done]):
        blocks.append(f"Simulated and exact values agree in {', '.join(checked)}.")
    out = plan.request.out
    written = [path for name in done for path in records[name]["sha256"]]
    places = [["cubes", plan.settings.cluster.store or str(out / "cubes")]]
    places += [
        [name, str(out / at)] for name, at in _PLACES.items() if any(x.startswith(at) for x in written)
    ]
    blocks.append(columns([*places, ["logs", str(out / "logs")]]))
    if "archive" in session.scheduled:
        blocks.append("\n".join([f"The archive is {out / 'archive.zip'}.", *records["archive"]["notes"]]))
    return "\n\n".join(blocks)
