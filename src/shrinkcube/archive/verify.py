"""Check every file of a results folder, a cube or an archive against its checksum."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from shrinkcube.cube.address import place_at
from shrinkcube.cube.archived import MANIFEST, RECORD, STAMP, ZipStore, check_stamp, read_manifest
from shrinkcube.cube.fetching import Changed, FetchError
from shrinkcube.cube.format import CHECKSUMS, FITS, METADATA
from shrinkcube.cube.index import index_faults
from shrinkcube.cube.ledger import Ledger, read_ledger
from shrinkcube.cube.meter import METER
from shrinkcube.cube.runs import (
    OtherCube,
    Run,
    archived_run,
    checked,
    current_cube,
    enclosing_results,
    is_cube,
    open_run,
    run_in,
)
from shrinkcube.cube.store import LocalStore, Store, is_plain
from shrinkcube.cube.stored import ALTERED, FILE_MANAGER_FILES, MISSING, Damaged, NoCube, StoredCube
from shrinkcube.cube.validity import MAX_FILE_BYTES
from shrinkcube.errors import RunError, UsageError

REMAKE_HINT = "delete it, and `shrinkcube run` writes it again"


@dataclass
class CubeFindings:
    """Where a cube should be, and what was found there."""

    folder: Store
    name: str
    # Known where a run describes the cube, or the cube itself can be read.
    study: str | None = None
    method: str | None = None
    cube: StoredCube | None = None
    faults: list[Damaged] = field(default_factory=list)
    # Not built yet, which is no damage: only a run should do that work.
    unfinished: bool = False
    files: int = 0


@dataclass
class Verification:
    files: Store
    places: list[CubeFindings]
    run: Run | None = None
    # Of an archive, zipped or unpacked.
    manifest: dict[str, str] | None = None
    # Damage outside the cubes, and the number of files checked there.
    others: list[Damaged] = field(default_factory=list)
    other_files: int = 0
    unfinished_jobs: list[str] = field(default_factory=list)

    @cached_property
    def index_faults(self) -> list[Damaged]:
        """Only sound cubes show what their index should say."""
        if not self.run or any(place.faults or not place.cube for place in self.places):
            return []
        cubes = {f"{at.study}/{at.method}.zarr": at.cube for at in self.places if at.cube}
        known = {fault.key.removeprefix("cubes/") for fault in self.others}
        return (
            []
            if known & {METADATA, *(f"{at.study}/{METADATA}" for at in self.places)}
            else index_faults(self.run.cubes, cubes)
        )

    @property
    def damage(self) -> list[str]:
        lines = [f"{at.folder}/{fault.key} {fault.fault}" for at in self.places for fault in at.faults]
        lines += [f"{self.run and self.run.cubes}/{fault.key} {fault.fault}" for fault in self.index_faults]
        return lines + [f"{self.files}/{fault.key} {fault.fault}" for fault in self.others]

    @property
    def sound(self) -> bool:
        return not (self.damage or self.unfinished_jobs or any(place.unfinished for place in self.places))


def verify_location(location: str) -> Verification:
    folder = place_at(location)
    size = sum(folder.sizes().values()) if isinstance(folder, ZipStore) else 0
    with METER.reading(folder, size):
        return _inspect(folder)


def _inspect(folder: Store) -> Verification:
    if isinstance(folder, ZipStore):
        return _inspect_archive(folder, folder.manifest)
    if folder.get(STAMP):
        check_stamp(folder)
        findings = _inspect_archive(folder, read_manifest(folder))
        if folder.is_remote and not findings.sound and read_manifest(folder) != findings.manifest:
            raise Changed(folder)
        return findings
    if is_cube(folder) or _is_rootless_cube(folder):
        return _inspect_cube(folder)
    run = checked(run_in(folder))
    ledger = read_ledger(run.files)
    findings = Verification(run.files, list(_places(run, ledger)), run)
    if ledger:
        findings.others, findings.other_files = plain_faults(run.files, ledger.files), len(ledger.files)
        findings.unfinished_jobs = ledger.unfinished
    if folder.is_remote and findings.damage and read_ledger(run.files) != ledger:
        raise Changed(folder)
    return findings


def _is_rootless_cube(folder: Store) -> bool:
    groups = [] if folder.get(RECORD) else folder.names()[:20]
    return any(folder.get(f"{name}/efficiency/{CHECKSUMS}") for name in groups)


def plain_faults(files: Store, checksums: Mapping[str, str]) -> list[Damaged]:
    def fault_of(name: str) -> str | None:
        try:
            data, is_sound = files.get_listed(name, checksums[name]) if is_plain(name) else (None, False)
        except Damaged as fault:
            return fault.fault
        return MISSING if data is None else None if is_sound else ALTERED

    faults = zip(checksums, files.each(fault_of, checksums), strict=True)
    return [Damaged(files, name, fault) for name, fault in faults if fault]


def _with_faults(place: CubeFindings, cube: StoredCube) -> CubeFindings:
    place.cube, place.faults = cube, cube.faults()
    place.study, place.method = cube.attrs["study"], cube.attrs["method"]
    with suppress(Damaged):
        place.files = len(cube.files())
    return place


def _root_fault(folder: Store, error: Exception) -> Damaged:
    if isinstance(error, Damaged):
        return error
    if isinstance(error, OtherCube):
        return Damaged(folder, METADATA, "belongs to another cube than the run's config describes")
    return Damaged(folder, METADATA, "is not that of a cube" if folder.get(METADATA) else MISSING)


def _places(run: Run, ledger: Ledger | None, only: Store | None = None) -> Iterator[CubeFindings]:
    for study, method in run.store_keys:
        cube_location = run.location(study, method)
        if only and cube_location.final != only:
            continue
        place = CubeFindings(cube_location.final, f"{study} {method}", study, method)
        try:
            yield _with_faults(place, current_cube(run, study, method))
        except (NoCube, OtherCube, Damaged) as error:
            job = f"fit/{study}" if method == FITS else f"sweep/{study}.{method}"
            begun = job in ledger.unfinished if ledger else bool(cube_location.stages())
            place.unfinished = begun
            place.faults = [] if begun else [_root_fault(cube_location.final, error)]
            yield place


def _inspect_cube(folder: Store) -> Verification:
    place = CubeFindings(folder, str(folder).rpartition("/")[2])
    try:
        return Verification(folder, [_with_faults(place, StoredCube(folder))])
    except (NoCube, Damaged) as error:
        place.faults = [_root_fault(folder, error)]
        failure = error
    # Without its root document, only its run can say what the cube should hold.
    if (out := enclosing_results(folder)) and isinstance(folder, LocalStore):
        with suppress(UsageError, RunError):
            run = checked(open_run(out))
            if places := list(_places(run, read_ledger(run.files), LocalStore(folder.path.resolve()))):
                return Verification(folder, places, run)
    depths = {key.count("/") for key in folder.sizes() if key.endswith(CHECKSUMS)}
    if isinstance(failure, NoCube) and 2 not in depths:
        raise failure
    return Verification(folder, [place])


def _inspect_archive(files: Store, manifest: dict[str, str]) -> Verification:
    findings = Verification(files, [], manifest=manifest)
    present = files.sizes()
    for name in (name for name in manifest if present.get(name, 0) > MAX_FILE_BYTES):
        raise RunError(f"{files}/{name} is past the limit of {MAX_FILE_BYTES:,} bytes; get another copy")
    # A file that its cube has checked, against the same checksum as the manifest's, need not be read again.
    settled: set[str] = set()
    problem = None
    try:
        findings.run = archived_run(files)
    except FetchError:
        raise
    except RunError as error:
        problem = error
    for place in _places(findings.run, None) if findings.run else ():
        findings.places.append(place)
        path = f"cubes/{place.study}/{place.method}.zarr"
        settled |= {f"{path}/{fault.key}" for fault in place.faults}
        if place.cube and place.files:
            own = {f"{path}/{key}": sha for key, sha in place.cube.files().items()}
            settled |= {name for name, sha in own.items() if manifest.get(name) == sha}
    rest = {name: sha for name, sha in manifest.items() if name not in settled}
    findings.others, findings.other_files = plain_faults(files, rest), len(rest)
    for name in sorted(set(present) - set(manifest) - {MANIFEST}):
        # An unpacked archive may share its folder with other things, but nothing may join a cube.
        stray = isinstance(files, ZipStore) or name.startswith(("cubes/", "provenance/"))
        if stray and name.rpartition("/")[2] not in FILE_MANAGER_FILES and name not in settled:
            findings.others.append(Damaged(files, name, f"is not listed in {MANIFEST}"))
    if problem and not findings.others:
        raise problem
    return findings
