"""How far each cube of a run has come, from listings and small records alone."""

from shrinkcube.cube.format import FITS, METADATA
from shrinkcube.cube.lease import KEY, claims
from shrinkcube.cube.ledger import read_ledger
from shrinkcube.cube.lock import RUN_LOCK, is_held
from shrinkcube.cube.runs import Run, open_run, published_cubes
from shrinkcube.cube.staging import PLAN, CubeLocation, read_json
from shrinkcube.cube.staleness import leftovers
from shrinkcube.cube.store import LocalStore
from shrinkcube.cube.stored import Damaged
from shrinkcube.pipeline.resuming import resume_command
from shrinkcube.text.terminal import columns, size_text

_FINISHED = "finished"
_DAMAGED = "damaged; `shrinkcube verify` says where"


def status(results: str) -> str:
    run = open_run(results)
    rows = [["study", "method", "cells", "disk", "state"]]
    for study, method in run.store_keys:
        location = run.location(study, method)
        cells, state = _state(location, run.fingerprint(study, method))
        size = sum(location.final.sizes().values()) + sum(location.work.sizes().values())
        rows.append([study, method, f"{cells:,}" if cells else "", size_text(size) if size else "", state])
    table = columns(rows, right=(2, 3))
    if not run.is_recorded:
        return f"{table}\n\nThe store holds these cubes, but no record of the runs that made them."
    if not run.cubes.lists:
        ledger = read_ledger(run.files)
        notes = [
            table,
            "A web server lists no files, so no size was checked; `shrinkcube verify` reads them all.",
        ]
        return "\n\n".join(notes + (["The run had not finished."] if ledger and ledger.unfinished else []))
    if not (run.is_stores_copy or isinstance(run.files, LocalStore)):
        return table
    ledger = read_ledger(run.files)
    unfinished = any(row[-1] != _FINISHED for row in rows[1:]) or bool(ledger and ledger.unfinished)
    command = f"`{resume_command(run.cubes)}`" if run.is_stores_copy else "the same `shrinkcube run`"
    if progress := _progress(run, command):
        return f"{table}\n\n{progress}"
    blocks = [table, leftovers(run.files)]
    if run.is_stores_copy and (
        others := [key for key in published_cubes(run.cubes) if key not in run.store_keys]
    ):
        blocks.append("Cubes of earlier runs: " + ", ".join(str(run.location(*key).final) for key in others))
    blocks.append(f"No run is in progress; {command} carries on." if unfinished else None)
    return "\n\n".join(filter(None, blocks))


def _progress(run: Run, command: str) -> str | None:
    """A sentence, if a run holds the lock."""
    place, key = (run.cubes, KEY) if run.is_stores_copy else (run.files, RUN_LOCK)
    if isinstance(place, LocalStore):
        return "A run is in progress." if is_held(place.path, key) else None
    return (
        f"A run is in progress, or was killed. If it was killed, {command} carries on."
        if claims(place)
        else None
    )


def _state(location: CubeLocation, fingerprint: str) -> tuple[int | None, str]:
    """The cube's cells, where known, and its state in words."""
    cube = location.finished()
    if cube and cube.attrs["fingerprint"] == fingerprint:
        try:
            faults = cube.folder.lists and cube.faults(thorough=False)
            return cube.cells(), _DAMAGED if faults else _FINISHED
        except Damaged:
            return None, _DAMAGED
    earlier = "; the earlier cube is still in place" if cube else ""
    if not location.cubes.lists:
        return None, f"unfinished, missing or damaged{earlier}"
    if not (begun := location.progress(fingerprint)):
        return None, _DAMAGED if not cube and location.final.names() else f"not started{earlier}"
    stage, (done, planned) = location.stage(fingerprint), begun
    record = read_json(stage, PLAN) or {}
    if location.method == FITS:
        return None, record.get("fits", "begun") + earlier
    cells = record.get("cells")
    if done >= planned or stage.get(f"cube/{METADATA}"):
        return cells, f"all {planned:,} chunks, not yet finalised{earlier}"
    return cells, f"{done:,} of {planned:,} chunks ({100 * done // planned}%){earlier}"
