"""What a worker does for a chunk: keep it, take it from an earlier cube, or compute it; then store it."""

import ctypes
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from shrinkcube.catalog import plugin_study
from shrinkcube.cube.fits import StoredFit
from shrinkcube.cube.format import chunk_key, digest, digest_of, encode, to_json, to_single_precision
from shrinkcube.cube.staging import PLAN, read_json
from shrinkcube.cube.store import Store
from shrinkcube.cube.stored import Damaged, cached_cube
from shrinkcube.errors import RunError
from shrinkcube.fitting.reading import reading_fits
from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Level, Levels
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.variant import Variant
from shrinkcube.risk.block import BlockResult, empty_result
from shrinkcube.risk.diagnostics import few_warnings
from shrinkcube.risk.grid import compute_block
from shrinkcube.risk.groups import VariableGroup, regrouped
from shrinkcube.risk.simulation.compute import block_sums
from shrinkcube.risk.simulation.noise import noisiest_cells
from shrinkcube.risk.streams import spans
from shrinkcube.sweep.fingerprint import WorkerCode
from shrinkcube.sweep.witness import holds, witness

# {"files": {variable: [SHA-256, size]}, "reasons": {variable: [why NaN]}, "error": the estimate, "warnings": [...],
# "witness": ..., "noisiest": [...]}
ChunkManifest = dict[str, Any]


@dataclass(frozen=True)
class CellBlock:
    """A block of cells and all that their values depend on."""

    study: str
    plugins: tuple[Plugin, ...]
    group: VariableGroup
    levels: Levels
    seed: int | None
    replicates: int | None
    compiled: bool | None = None
    spans: int = 1
    # The address of the stored fits that it reads.
    fits: tuple[Store, str] | None = None
    # The witness of its plug-in's functions. Staged work is reused only under the same.
    witness: float | None = None
    variant: Variant = field(default_factory=Variant)

    def bound(self) -> tuple[Study, VariableGroup]:
        """The study, which reads any stored fits, and the group as it is in that."""
        study = plugin_study(self.plugins, self.study, self.variant)
        if self.fits is None:
            return study, self.group
        reader = reading_stored(study, self.fits)
        return reader, regrouped(reader, self.group)

    @property
    def method(self) -> str:
        return "exact" if self.replicates is None else "simulated"

    def compute(self, stage: Store | None = None) -> BlockResult:
        """The values as they are stored. The sums of any spans come from `stage` if it has them."""
        study, group = self.bound()
        if self.replicates is None:
            return compute_block(study, group, self.levels, None, 0)
        # Always in the same order, so that the bits do not depend on which span ended first.
        sums = (
            reduce(np.add, (self.sums(span, stage) for span in range(self.spans))) if self.spans > 1 else None
        )
        result = compute_block(
            study, group, self.levels, self.replicates, self.seed or 0, self.compiled, sums
        )
        result.values = {name: to_single_precision(x) for name, x in result.values.items()}
        return result

    def sums(self, span: int, stage: Store | None) -> Array:
        """The running sums over one span of the replicates: those that are staged and sound, or else new ones."""
        assert self.replicates
        basis = self.fits and self.fits[1], self.witness and round(self.witness, 4), self.replicates
        key = "sums/" + digest_of(
            [self.group.estimator, self.group.measures, self.levels, self.spans, span, basis]
        )
        staged = (stage.get(key) if stage else None) or b""
        if staged[:64] == digest(key.encode() + staged[64:]).encode():
            return np.frombuffer(staged[64:], "<f8").reshape(-1, *map(len, self.levels.values()))
        (study, group), blocks = self.bound(), spans(self.replicates, self.spans)[span]
        found = block_sums(
            study, group, self.levels, self.seed or 0, self.replicates, blocks, bool(self.compiled)
        )
        if stage:
            _check_stage(stage)
            data = found.astype("<f8").tobytes()
            stage.write(key, digest(key.encode() + data).encode() + data)
        return found


@lru_cache(maxsize=4)
def reading_stored(study: Study, address: tuple[Store, str]) -> Study:
    cube = cached_cube(*address)
    fits = {name: StoredFit(cube, name) for name in cube.estimators}
    return reading_fits(study, fits, cube.attrs["seed"], cube.attrs["replicates"])


@dataclass(frozen=True)
class Witnessed:
    """The whole grid of a variable group that runs a plug-in's code."""

    study: str
    plugins: tuple[Plugin, ...]
    group: VariableGroup
    grid: tuple[tuple[str, tuple[Level, ...]], ...]
    seed: int | None
    replicates: int | None
    fits: tuple[Store, str] | None
    variant: Variant

    def value(self) -> float:
        cells = CellBlock(
            self.study,
            self.plugins,
            self.group,
            dict(self.grid),
            self.seed,
            self.replicates,
            fits=self.fits,
            variant=self.variant,
        )
        return witness(*cells.bound(), cells.levels, self.seed or 0, self.replicates if self.fits else None)


@lru_cache(maxsize=256)
def _check_witness(witnessed: Witnessed, expected: float) -> None:
    if not holds(witnessed.value(), expected):
        raise RunError(
            f"{witnessed.group.estimator} of {witnessed.study} gives other values on a worker than on the machine "
            "that runs the command. Give both the same environment variables, packages and outside files"
        )


@dataclass(frozen=True)
class Overlap:
    """A finished cube made by the same code and draws, and where it has each level of the chunk (-1: nowhere)."""

    cube: tuple[Store, str]
    positions: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ChunkTask:
    cells: CellBlock
    index: tuple[int, ...]
    chunk_shape: tuple[int, ...]
    stage: Store
    manifest: str  # its key in a stage
    code: WorkerCode
    # Stages that have this chunk's manifest, and a finished cube that has this very chunk.
    stages: tuple[Store, ...] = ()
    identical_chunk: tuple[Store, ChunkManifest] | None = field(default=None, repr=False)
    overlap: Overlap | None = None
    witnessed: Witnessed | None = None

    def key(self, variable: str) -> str:
        return f"{self.cells.group.estimator}/{variable}/{chunk_key(self.index)}"


@dataclass(frozen=True)
class ChunkOutcome:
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


def begin_task(code: WorkerCode, stage: Store) -> None:
    # A worker that joins after the checks at the start is held to them here.
    code.require()
    _check_stage(stage)
    prepare_process()


def _begin(task: ChunkTask) -> None:
    begin_task(task.code, task.stage)
    if task.witnessed and task.cells.witness is not None:
        _check_witness(task.witnessed, task.cells.witness)


def _check_stage(stage: Store) -> None:
    """Raise unless the stage is there. A worker that was cut off may return after its cube is published."""
    if stage.get(PLAN) is None:
        raise RunError(f"a worker cannot see {stage}; workers need the same store at the same address")


def run_span(work: tuple[ChunkTask, int]) -> None:
    """Stage the sums of one span of a chunk's replicates, so that `run_chunk` has only to add them."""
    task, span = work
    _begin(task)
    for _, cells in _missing(task.cells, task.overlap):
        cells.sums(span, task.stage)


def run_chunk(task: ChunkTask) -> ChunkOutcome:
    _begin(task)
    count = task.cells.variant.count(task.cells.levels)
    for stage in task.stages:
        manifest = read_json(stage, task.manifest)
        if (
            manifest
            and holds(manifest.get("witness"), task.cells.witness)
            and _take(task, stage.child("cube"), manifest, copy=stage != task.stage)
        ):
            return ChunkOutcome(manifest, resumed=count)
    if task.identical_chunk and _take(task, *task.identical_chunk, copy=True):
        return ChunkOutcome(task.identical_chunk[1], reused=count)
    result, reused = _extend(task.cells, task.overlap, task.stage) or (task.cells.compute(task.stage), 0)
    _check_stage(task.stage)
    files = {}
    for variable, values in result.values.items():
        data = encode(values, task.chunk_shape)
        task.stage.write(f"cube/{task.key(variable)}", data)
        files[variable] = [digest(data), len(data)]
    reasons = {name: sorted(why) for name, why in result.reasons.items()}
    manifest = {"files": files, "reasons": reasons, "error": result.error}
    manifest["witness"] = task.cells.witness
    manifest["warnings"] = few_warnings(result.warnings)
    manifest["noisiest"] = noisiest_cells(task.cells.bound()[0], task.cells.group, task.cells.levels, result)
    task.stage.write(task.manifest, to_json(manifest))
    return ChunkOutcome(manifest, computed=count - reused, reused=reused)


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


def _missing(cells: CellBlock, overlap: Overlap | None) -> Iterator[tuple[Any, CellBlock]]:
    """The cells that an earlier cube lacks, as a few boxes, each with its place in the chunk."""
    if overlap is None:
        yield ..., cells
        return
    old = [np.flatnonzero(np.array(along) >= 0) for along in overlap.positions]
    for axis, positions in enumerate(overlap.positions):
        if len(new := np.flatnonzero(np.array(positions) < 0)):
            box = [*old[:axis], new, *(np.arange(len(along)) for along in overlap.positions[axis + 1 :])]
            levels = {
                d: tuple(cells.levels[d][i] for i in at) for d, at in zip(cells.group.dims, box, strict=True)
            }
            yield np.ix_(*box), replace(cells, levels=levels)


def _extend(cells: CellBlock, overlap: Overlap | None, stage: Store) -> tuple[BlockResult, int] | None:
    """Copy the cells that an earlier cube has, and compute the rest as a few boxes."""
    if overlap is None:
        return None
    group, result = cells.group, empty_result(cells.group, cells.levels, cells.method)
    old = [np.flatnonzero(np.array(along) >= 0) for along in overlap.positions]
    try:
        cube = cached_cube(*overlap.cube)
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
    for box, lacking in _missing(cells, overlap):
        fresh = lacking.compute(stage)
        for name, values in fresh.values.items():
            result.values[name][box] = values
            result.reasons.setdefault(name, set()).update(fresh.reasons.get(name, ()))
        result.error = max(result.error, fresh.error)
        result.warnings |= fresh.warnings
    kept_levels = {
        dim: tuple(cells.levels[dim][i] for i in at) for dim, at in zip(group.dims, old, strict=True)
    }
    return result, cells.variant.count(kept_levels)
