"""What a worker does for one chunk: keep it, take it from an earlier cube, or compute it; then store it."""

import ctypes
import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from shrinkcube.cube.format import chunk_key, digest, encode, to_json, to_single_precision
from shrinkcube.cube.staging import PLAN, read_json
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.errors import RunError
from shrinkcube.models.catalog import Plugin, with_plugins
from shrinkcube.models.factor import Levels
from shrinkcube.risk.block import Result, blank
from shrinkcube.risk.cells import compute_block
from shrinkcube.risk.diagnostics import few_warnings
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.sweep.fingerprint import WorkerCode

# {"files": {variable: [SHA-256, size]}, "reasons": {variable: [why NaN]}, "error": the estimate, "warnings": [...]}
ChunkManifest = dict[str, Any]


@dataclass(frozen=True)
class Cells:
    """A block of cells and all that their values depend on."""

    study: str
    plugins: tuple[Plugin, ...]
    group: VariableGroup
    levels: Levels
    seed: int | None
    replicates: int | None

    @property
    def method(self) -> str:
        return "exact" if self.replicates is None else "simulated"

    def compute(self, levels: Levels | None = None) -> Result:
        """The values as they are stored."""
        study = with_plugins(self.plugins).study(self.study)
        result = compute_block(study, self.group, levels or self.levels, self.replicates, self.seed or 0)
        if self.replicates is not None:
            result.values = {name: to_single_precision(x) for name, x in result.values.items()}
        return result


@dataclass(frozen=True)
class Overlap:
    """A finished cube made by the same recipe, and where it has each level of the chunk (-1: nowhere)."""

    cube: Store
    fingerprint: str
    positions: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ChunkTask:
    cells: Cells
    index: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    stage: Store
    manifest: str  # its key in a stage
    code: WorkerCode
    # Stages that have this chunk's manifest, and a finished cube that has this very chunk.
    stages: tuple[Store, ...] = ()
    identical_chunk: tuple[Store, ChunkManifest] | None = field(default=None, repr=False)
    overlap: Overlap | None = None

    def key(self, variable: str) -> str:
        return f"{self.cells.group.estimator}/{variable}/{chunk_key(self.index)}"


@dataclass(frozen=True)
class Outcome:
    manifest: ChunkManifest
    computed: int = 0  # cells
    reused: int = 0  # from a finished cube
    resumed: int = 0  # from an interrupted build


@cache
def prepare_process() -> None:
    """Set this process up for computing: one BLAS thread, as there is a worker a core, and freed tiles kept.

    Otherwise glibc hands every temporary array back to the kernel, and page faults double the time.
    """
    threadpool_limits(1)
    with suppress(OSError, AttributeError):
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 << 20)
        ctypes.CDLL(None).mallopt(trim_threshold, 96 << 20)


def run_chunk(task: ChunkTask) -> Outcome:
    # A worker that joins after the checks at the start is held to them here.
    if not task.code.is_installed():
        raise RunError("a worker runs other versions of shrinkcube, NumPy or SciPy; install the same on all")
    if task.stage.get(PLAN) is None:
        raise RunError(f"a worker cannot see {task.stage}; workers need the same store at the same address")
    prepare_process()
    count = math.prod(map(len, task.cells.levels.values()))
    for stage in task.stages:
        manifest = read_json(stage, task.manifest)
        if manifest and _take(task, stage.child("cube"), manifest, copy=stage != task.stage):
            return Outcome(manifest, resumed=count)
    if task.identical_chunk and _take(task, *task.identical_chunk, copy=True):
        return Outcome(task.identical_chunk[1], reused=count)
    result, reused = _extend(task.cells, task.overlap) or (task.cells.compute(), 0)
    files = {}
    for variable, values in result.values.items():
        data = encode(values, task.chunk_shape)
        task.stage.write(f"cube/{task.key(variable)}", data)
        files[variable] = [digest(data), len(data)]
    reasons = {name: sorted(why) for name, why in result.reasons.items()}
    manifest = {"files": files, "reasons": reasons, "error": result.error}
    manifest["warnings"] = few_warnings(result.warnings)
    task.stage.write(task.manifest, to_json(manifest))
    return Outcome(manifest, computed=count - reused, reused=reused)


def _take(task: ChunkTask, source: Store, manifest: ChunkManifest, *, copy: bool) -> bool:
    """Use the chunk in `source` if every file of it is as its manifest says."""
    files = {}
    for variable in task.cells.group.variables(task.cells.method):
        data = files[variable] = source.get(task.key(variable)) or b""
        if manifest.get("files", {}).get(variable) != [digest(data), len(data)]:
            return False
    if copy:
        for variable, data in files.items():
            task.stage.adopt(f"cube/{task.key(variable)}", source, task.key(variable), data)
        task.stage.write(task.manifest, to_json(manifest))
    return True


@lru_cache(maxsize=4)
def opened(folder: Store, fingerprint: str) -> StoredCube:
    """The cube with this fingerprint, whose checksums are read once a process."""
    cube = StoredCube(folder)
    if cube.attrs["fingerprint"] != fingerprint:
        raise Damaged(folder, "zarr.json", "was replaced during the run")
    return cube


def _extend(cells: Cells, overlap: Overlap | None) -> tuple[Result, int] | None:
    """Copy the cells that an earlier cube has, and compute the rest as a few boxes."""
    if overlap is None:
        return None
    group, result = cells.group, blank(cells.group, cells.levels, cells.method)
    old = [np.flatnonzero(np.array(each) >= 0) for each in overlap.positions]
    try:
        cube = opened(overlap.cube, overlap.fingerprint)
        for name, values in result.values.items():
            path = f"{group.estimator}/{name}"
            kept = values[np.ix_(*old)] = cube.take(
                path, [[i for i in at if i >= 0] for at in overlap.positions]
            )
            attributes = cube.document(path)["attributes"]
            result.error = max(result.error, attributes.get("error_estimate", 0.0))
            result.warnings.update(attributes.get("warnings", ()))
            for reason in attributes["nan_reasons"]:
                result.explain(reason, np.isnan(kept), name)
    except Damaged:
        return None
    for axis, positions in enumerate(overlap.positions):
        new = np.flatnonzero(np.array(positions) < 0)
        if len(new):
            box = [*old[:axis], new, *(np.arange(len(each)) for each in overlap.positions[axis + 1 :])]
            fresh = cells.compute(
                {d: tuple(cells.levels[d][i] for i in at) for d, at in zip(group.dims, box, strict=True)}
            )
            for name, values in fresh.values.items():
                result.values[name][np.ix_(*box)] = values
                result.reasons.setdefault(name, set()).update(fresh.reasons.get(name, ()))
            result.error = max(result.error, fresh.error)
            result.warnings |= fresh.warnings
    return result, math.prod(map(len, old))
