"""How far each cube of a run has come, from listings and small records alone."""

from shrinkcube.cube.folder import LocalFolder
from shrinkcube.cube.format import METADATA
from shrinkcube.cube.staging import PLAN, Site, read_json
from shrinkcube.cube.stored import Damaged
from shrinkcube.pipeline.lock import is_held
from shrinkcube.runs import open_run
from shrinkcube.text import columns, size_text

_FINISHED = "finished"
_DAMAGED = "damaged; `shrinkcube verify` says where"


def status(location: str) -> str:
    run = open_run(location)
    rows = [["study", "method", "cells", "disk", "state"]]
    for study, methods in run.expected.items():
        for method, fingerprint in methods.items():
            site = run.site(study, method)
            cells, state = _state(site, fingerprint)
            size = sum(site.final.sizes().values()) + sum(site.work.sizes().values())
            rows.append(
                [study, method, f"{cells:,}" if cells else "", size_text(size) if size else "", state]
            )
    table = columns(rows, right=(2, 3))
    if not isinstance(run.files, LocalFolder):
        return table
    if is_held(run.files.path):
        return f"{table}\n\nA run is in progress."
    if any(row[-1] != _FINISHED for row in rows[1:]):
        return f"{table}\n\nNo run is in progress; the same `shrinkcube run` carries on."
    return table


def _state(site: Site, fingerprint: str) -> tuple[int | None, str]:
    """The cube's cells, where known, and its state in words."""
    cube = site.finished()
    if cube and cube.attrs["fingerprint"] == fingerprint:
        try:
            return cube.cells(), _DAMAGED if cube.faults(thorough=False) else _FINISHED
        except Damaged:
            return None, _DAMAGED
    earlier = "; the earlier cube is still in place" * bool(cube)
    if not (begun := site.progress(fingerprint)):
        return None, _DAMAGED if not cube and site.final.names() else f"not started{earlier}"
    stage, (done, planned) = site.stage(fingerprint), begun
    cells = (read_json(stage, PLAN) or {}).get("cells")
    if done >= planned or stage.get(f"cube/{METADATA}"):
        return cells, f"all {planned:,} chunks, not yet finalised{earlier}"
    return cells, f"{done:,} of {planned:,} chunks ({100 * done // planned}%){earlier}"
