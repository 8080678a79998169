"""What a run says before it starts and when it ends."""

from typing import TYPE_CHECKING

from shrinkcube.text import columns, size_text

if TYPE_CHECKING:
    from shrinkcube.pipeline.session import Session


def dry_run(session: "Session") -> str:
    rows = [["study", "method", "grid", "cells", "chunks", "disk", "state"]]
    for name, plan in session.plans.items():
        begun = session.location(plan).progress(plan.fingerprint)
        state = (
            "up to date" if name not in session.stale else f"{begun[0]:,} chunks done" if begun else "to do"
        )
        rows.append(
            [
                plan.study.name,
                plan.method,
                f"{plan.grid_cells:,}",
                f"{plan.cells:,}",
                f"{plan.chunk_count:,}",
                size_text(plan.disk_bytes),
                state,
            ]
        )
    plans = session.plans.values()
    totals = (sum(getattr(plan, what) for plan in plans) for what in ("cells", "chunk_count", "disk_bytes"))
    rows.append(["total", "", "", f"{next(totals):,}", f"{next(totals):,}", size_text(next(totals)), ""])
    waiting = f"{len(session.stale)} of {len(session.jobs)} jobs would run."
    legend = "grid: the cells of the largest estimator; cells: those of all. Disk use is an estimate."
    return f"{columns(rows, right=(2, 3, 4, 5))}\n\n{legend}\n{waiting} Nothing was written."


def closing_summary(session: "Session") -> str:
    rows = [["study", "method", "cells", "this run"]]
    for name, plan in session.plans.items():
        found = session.outcome(session.jobs[name])
        labels = {"computed": "computed", "reused": "reused", "resumed": "kept from the interrupted run"}
        counts = [f"{found[key]:,} {label}" for key, label in labels.items() if found and found[key]]
        state = "not made" if not found else ", ".join(counts) if name in session.stale else "up to date"
        rows.append([plan.study.name, plan.method, f"{plan.cells:,}", state])
    lines = (
        [columns(rows, right=(2,)), ""] if session.stale else ["Nothing to do: everything is up to date.", ""]
    )
    checked = [name for name, job in session.jobs.items() if job.kind == "check" and session.outcome(job)]
    if checked and session.stale:
        lines += [
            f"Simulated and exact values agree in {', '.join(name.split('/')[1] for name in checked)}.",
            "",
        ]
    out = session.request.out
    written = {
        path.split("/")[0]
        for job in session.jobs.values()
        for path in (session.outcome(job) or {}).get("files", ())
    }
    places = [["cubes", str(session.machines.store or out / "cubes")]]
    named = {
        "tables": "tables",
        "figures": "figures",
        "audit": "audit/cells.csv",
        "report.html": "report.html",
    }
    places += [[top.removesuffix(".html"), str(out / path)] for top, path in named.items() if top in written]
    return "\n".join([*lines, columns([*places, ["logs", str(out / "logs")]])])
