"""How far each cube of a run has come, from listings and small records alone."""

from shrinkcube.cube.format import FITS, METADATA
from shrinkcube.cube.lock import is_held
from shrinkcube.cube.runs import open_run
from shrinkcube.cube.staging import PLAN, CubeLocation, read_json
from shrinkcube.cube.staleness import leftovers
from shrinkcube.cube.store import LocalStore
from shrinkcube.cube.stored import Damaged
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
    if not isinstance(run.files, LocalStore):
        return table
    if is_held(run.files.path):
        return f"{table}\n\nA run is in progress."
    table = "\n\n".join(filter(None, [table, leftovers(run.files)]))
    if any(row[-1] != _FINISHED for row in rows[1:]):
        return f"{table}\n\nNo run is in progress; the same `shrinkcube run` carries on."
    return table


def _state(location: CubeLocation, fingerprint: str) -> tuple[int | None, str]:
    """The cube's cells, where known, and its state in words."""
    cube = location.finished()
    if cube and cube.attrs["fingerprint"] == fingerprint:
        try:
            return cube.cells(), _DAMAGED if cube.faults(thorough=False) else _FINISHED
        except Damaged:
            return None, _DAMAGED
    earlier = "; the earlier cube is still in place" if cube else ""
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
