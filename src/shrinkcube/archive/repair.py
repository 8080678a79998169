"""Mend what `verify` found, recomputing no more than is damaged.

A recomputed chunk that has the recorded checksum is simply put back, whatever release made the cube. Anything
else needs the cube finalised again, which only the same code may do: other code would mix two kinds of values.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from shrinkcube.archive.recompute import RecomputeLimits, Recomputer, plugins_of_fits
from shrinkcube.archive.recompute_fits import FitChunk
from shrinkcube.archive.verify import CubeFindings, Verification, verify_location
from shrinkcube.catalog import builtin
from shrinkcube.cube import lock
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import STAMP, ZipStore
from shrinkcube.cube.consolidated import read_index
from shrinkcube.cube.container import write_zip
from shrinkcube.cube.fits import StoredFit
from shrinkcube.cube.format import CHECKSUMS, FITS, METADATA, digest, encode
from shrinkcube.cube.index import write_index
from shrinkcube.cube.lease import KEY
from shrinkcube.cube.plugin_files import PLUGINS_HINT, plugins_of_cube, plugins_of_run
from shrinkcube.cube.runs import Run, enclosing_results, open_run
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.cube.stored import Damaged, StoredCube
from shrinkcube.errors import RunError, UsageError
from shrinkcube.studies import BUILTIN
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.fit_store import build_fits
from shrinkcube.sweep.plan import CubePlan, Index, plan_cube

Guard = Callable[[Store], Store]


@dataclass
class Repairs:
    done: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    chunks: int = 0
    samples: int = 0


@dataclass(frozen=True)
class _LoneLocation(CubeLocation):
    """The place of a cube that may have been moved or renamed. `cubes` is the folder that it is in."""

    name: str = ""

    @property
    def final(self) -> Store:
        return self.cubes.child(self.name)

    @property
    def fits(self) -> CubeLocation:
        return replace(self, method=FITS, name=f"{FITS}.zarr")

    @property
    def work(self) -> Store:
        return self.cubes.child(f".{self.name.removesuffix('.zarr')}.work")


def repair(location: str, findings: Verification, limits: RecomputeLimits) -> Repairs:
    if isinstance(archive := findings.files, ZipStore):
        if not isinstance(archive.path, Path):
            raise UsageError(
                f"a zip in a bucket is not repaired in place; download {archive}, and repair the copy"
            )
        return _repair_zip(archive, archive.path.resolve(), findings, limits)
    repairs = Repairs()
    with _locked(findings) as (waited, guarded):
        findings = verify_location(location) if waited else findings
        for place in (place for place in findings.places if place.faults):
            try:
                _repair_cube(place, findings, limits, repairs, guarded)
            except (UsageError, RunError) as error:
                repairs.refused.append(str(error))
        if findings.manifest is None and (run := _indexed_run(findings)):
            wrong = [fault.key for fault in findings.index_faults]
            with suppress(Damaged):
                write_index(run, guarded(run.cubes), again=wrong)
                repairs.done += [f"{run.cubes}/{key}" for key in wrong]
    return repairs


def _indexed_run(findings: Verification) -> Run | None:
    """The run whose index lists the repaired cubes. That of a lone cube is two folders above it."""
    run, above = findings.run, str(findings.files).rsplit("/", 2)[0]
    with suppress(UsageError, RunError):
        run = run or (open_run(above) if above and read_index(store_at(above), METADATA) else None)
    return run if run and run.is_recorded else None


@contextmanager
def _locked(findings: Verification) -> Iterator[tuple[bool, Guard]]:
    """Lock the run or store that is to be repaired.

    Yields whether a run may have changed it since it was checked, and the guard for the folders to be written.
    """
    run = findings.run
    out = run.files.path if run and isinstance(run.files, LocalStore) else enclosing_results(findings.files)
    store = run.cubes if run and run.is_stores_copy else None
    if out is None and store is None and findings.manifest is None:
        # A cube in a store that runs write to, at STORE/STUDY/METHOD.zarr, shares that store's lock.
        steps = str(findings.files).rsplit("/", 2)
        above = store_at(steps[0]) if len(steps) == 3 and not re.fullmatch(r"(\w+:/?)?", steps[0]) else None
        store = above if above and above.get(KEY) is not None else None
    if store:
        with TemporaryDirectory() as scratch, lock.RunLock(Path(scratch), store) as held:
            yield True, held.access.guarded
        return
    if out is None or (out / STAMP).exists():
        yield False, lambda folder: folder
        return
    _refuse_links(out, out / lock.RUN_LOCK)
    waited = lock.is_held(out)
    cubes = run.cubes if run else LocalStore(out / "cubes")
    with lock.RunLock(out, cubes) as held:
        yield waited, held.access.guarded


def _refuse_links(root: Path, path: Path) -> None:
    """Refuse a path that leads out of `root`, since a stranger's folder could point a write anywhere."""
    if not path.resolve().is_relative_to(root.resolve()):
        raise UsageError(f"{path} is a link that leads out of {root}, so nothing is written there")


def _repair_cube(
    place: CubeFindings, findings: Verification, limits: RecomputeLimits, repairs: Repairs, guarded: Guard
) -> None:
    real = place.folder.path.resolve() if isinstance(place.folder, LocalStore) else place.folder
    above, _, name = str(real).rpartition("/")
    cube_location = _LoneLocation(
        guarded(store_at(above or "/")), place.study or "", place.method or "", name
    )
    left = {fault.key for fault in place.faults}
    if isinstance(place.folder, LocalStore):
        # One's own cubes/ may well be a link to a larger disk; an archive's may not.
        unpacked = findings.files if findings.manifest is not None else None
        root = unpacked.path if isinstance(unpacked, LocalStore) else place.folder.path
        for key in left:
            _refuse_links(root, (place.folder.path / key).parent)
    if place.cube:
        for key, data in _restored(place.cube, left, limits, repairs):
            # From the folder above, so that a kill leaves no temporary file inside the cube.
            cube_location.cubes.write(f"{name}/{key}", data)
            repairs.done.append(f"{place.folder}/{key}")
            left = left - {key}
    if not left:
        return
    if findings.manifest is not None:
        raise RunError(_not_restorable(place, left))
    plan = _same_plan(place, findings.run, limits)
    if isinstance(cube_location.work, LocalStore):
        for path in [cube_location.work.path, *cube_location.work.path.rglob("*")]:
            if path.is_symlink():
                raise UsageError(f"{path} is a link, so nothing is written there; remove it")
    if plan.fits and place.method == FITS:
        repairs.samples += build_fits(plan.fits, cube_location).computed
    else:
        repairs.chunks += build_cube(plan, cube_location).chunks_computed
    repairs.done += [f"{place.folder}/{key}" for key in sorted(left)]


def _not_restorable(place: CubeFindings, keys: set[str]) -> str:
    key = min(keys)
    cause = (
        "is no chunk of values" if key.endswith(".json") else "does not come out bit for bit the same here"
    )
    return f"{place.folder}/{key} {cause}, and an archive's checksums are never changed; get another copy"


def _restored(
    cube: StoredCube, keys: set[str], limits: RecomputeLimits, repairs: Repairs
) -> Iterator[tuple[str, bytes]]:
    """The damaged chunks and groups that come out with their recorded checksums."""
    for key in (key for key in sorted(keys) if key.count("/") < 2):
        with suppress(Damaged):  # more of it is wrong than its consolidated metadata
            yield key, cube.read(key)
    wanted: dict[tuple[str, Index], dict[str, str]] = {}
    for key in sorted(key for key in keys if not key.endswith((METADATA, CHECKSUMS))):
        estimator, variable, name = key.split("/")
        if levels := cube.asked["grid"].get(variable):
            data = encode(np.array(levels, object if isinstance(levels[0], str) else None), (len(levels),))
            if digest(data) == cube.expected(key):
                yield key, data
        else:
            wanted.setdefault((estimator, tuple(map(int, name.split(".")[1:]))), {})[variable] = key
    if cube.attrs["method"] == FITS:
        yield from _restored_fits(cube, wanted, limits, repairs)
        return
    for (estimator, index), variables in wanted.items():
        try:
            recomputer = Recomputer(cube, limits)
            if estimator in recomputer.withheld:
                raise UsageError(
                    f"{cube.folder}/{estimator} comes from a plug-in, whose code was not run. {PLUGINS_HINT}"
                )
            chunk_plans = recomputer.chunk_plans(estimator)
        except Damaged:
            continue  # its metadata is damaged too
        for chunk_plan in chunk_plans:
            if names := set(variables) & set(chunk_plan.group.variables(cube.attrs["method"])):
                recomputer.check_cost(chunk_plan, index)
                fresh = recomputer.compute(chunk_plan, index)
                repairs.chunks += 1
                for name in sorted(names):
                    data = encode(fresh[name], chunk_plan.chunks)
                    if digest(data) == cube.expected(variables[name]):
                        yield variables[name], data


def _restored_fits(
    cube: StoredCube,
    wanted: dict[tuple[str, Index], dict[str, str]],
    limits: RecomputeLimits,
    repairs: Repairs,
) -> Iterator[tuple[str, bytes]]:
    keys = {key for variables in wanted.values() for key in variables.values()}
    # In the store's order, in which a fit comes after those that it takes.
    for name in cube.estimators:
        with suppress(Damaged):  # its metadata is damaged too
            rank = len(StoredFit(cube, name).dims) + 1
            for index in sorted({index[:rank] for fit, index in wanted if fit == name}):
                chunk = FitChunk(cube, plugins_of_fits(cube, limits), name, index)
                fresh = chunk.restored(limits.seconds)
                repairs.samples += len(chunk.numbers)
                yield from (
                    (key, x) for key, x in fresh.items() if key in keys and digest(x) == cube.expected(key)
                )


def _same_plan(place: CubeFindings, run: Run | None, limits: RecomputeLimits) -> CubePlan:
    """The cube's plan, if this code would make the very same cube."""
    study, method = place.study, place.method
    if not (study and method and (place.cube or run)):
        raise RunError(
            f"{place.folder} has lost its {METADATA}, which says what it holds; give --repair its results folder"
        )
    if method == FITS and not run:
        raise RunError(f"{place.folder} needs its run's plug-in and config; give --repair its results folder")
    if place.cube and method != FITS:
        config, fingerprint = place.cube.attrs["config"], place.cube.attrs["fingerprint"]
        stored = plugins_of_cube(place.cube)
    elif run:
        method = "simulated" if method == FITS else method
        config, fingerprint = run.config, run.expected[study][method]
        stored = plugins_of_run(run.files, config)
    plugins = stored if limits.plugins else ()
    estimators = config["studies"][study]["estimators"]
    own = study in BUILTIN and all(name in builtin().study(study).estimators for name in estimators)
    try:
        plan = plan_cube(config, plugins, study, method) if plugins or own else None
    except (LookupError, ValueError, TypeError):
        plan = None
    if plan is None or plan.fingerprint != fingerprint:
        if stored and not limits.plugins:
            raise UsageError(f"{place.folder} needs a plug-in, whose code was not run. {PLUGINS_HINT}")
        raise RunError(
            f"{place.folder} was made by other code or libraries than these, so its values cannot be restored here. "
            "Install the versions in its attributes, or let `shrinkcube run` make the cube anew"
        )
    for chunk_plan in plan.chunk_plans:
        if (seconds := chunk_plan.seconds / math.prod(chunk_plan.counts)) > limits.seconds:
            raise limits.refusal(str(place.folder), f"would take about {seconds:,.0f} s, past")
    return plan


def _repair_zip(archive: ZipStore, path: Path, findings: Verification, limits: RecomputeLimits) -> Repairs:
    """Repair an archive. It is replaced only by one in which every file has its original checksum."""
    repairs = Repairs()
    if findings.others:
        repairs.refused.append(
            f"only chunks can be recomputed in an archive, not {findings.others[0].key}; get another copy"
        )
        return repairs
    try:
        with TemporaryDirectory(dir=path.parent, prefix=".shrinkcube-") as scratch:
            mended = LocalStore(Path(scratch))
            for place in (place for place in findings.places if place.faults):
                left = {fault.key for fault in place.faults}
                for key, data in _restored(place.cube, left, limits, repairs) if place.cube else ():
                    mended.write(f"cubes/{place.study}/{place.method}.zarr/{key}", data)
                    left = left - {key}
                if left:
                    raise RunError(_not_restorable(place, left))
            fresh = mended.sizes()
            names = [STAMP, *sorted({*archive.zip.sizes, *fresh} - {STAMP})]
            files = ((name, (mended if name in fresh else archive).read(name)) for name in names)
            write_zip(path, files)
            repairs.done = [f"{archive}/{name}" for name in sorted(fresh)]
    except (UsageError, RunError) as error:
        repairs.refused.append(str(error))
    return repairs
