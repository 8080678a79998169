"""Pack a finished run into one zip file, a few files at a time."""

import fcntl
import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from shrinkcube.archive.crate import CRATE, crate_metadata
from shrinkcube.archive.readme import README, deposit_notes, readme
from shrinkcube.archive.software import REQUIREMENTS, SOFTWARE, requirements
from shrinkcube.archive.verify import REMAKE_HINT, plain_faults
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import ARCHIVE_VERSION, FORMAT_NAME, MANIFEST, RECORD, STAMP, ZipStore
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.container import MAX_FILES, stream_zip, write_zip
from shrinkcube.cube.format import digest
from shrinkcube.cube.ledger import read_ledger
from shrinkcube.cube.lock import RUN_LOCK
from shrinkcube.cube.runs import Run, checked, current_cube, is_cube, open_run, read_record
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.cube.stored import ALTERED, Damaged, NoCube, StoredCube
from shrinkcube.cube.uploads import Upload, uploading
from shrinkcube.errors import RunError, UsageError
from shrinkcube.text.terminal import size_text

# Files in memory at once: enough to hide an object store's latency.
_BATCH = 16


@dataclass(frozen=True)
class ArchiveSummary:
    files: int
    size: int
    notes: list[str]


def archive_folder(location: str, to: str) -> ArchiveSummary:
    """Archive the run in a results folder. No run can start there meanwhile."""
    target = _target(to)
    files = store_at(location)
    if is_cube(files):
        raise UsageError(f"{location} is one cube; name the --out folder of `shrinkcube run`")
    with _shared_run_lock(files):
        run = open_run(location).require_record()
        if isinstance(run.files, ZipStore) or run.files.get(STAMP):
            raise UsageError(f"{location} is an archive already; name the --out folder of `shrinkcube run`")
        return write_archive(run, target)


def _target(to: str) -> Path | BucketStore:
    place = store_at(to)
    target = place if isinstance(place, BucketStore) else Path(to).expanduser().resolve()
    path = Path(*target.url.split("/")[3:]) if isinstance(target, BucketStore) else target
    if not (path.name and to.lower().endswith(".zip")):
        raise UsageError(f"--to must name a file that ends in .zip, on a disk or in a bucket, not {to}")
    if isinstance(target, Path) and target.exists() and not target.is_file():
        raise UsageError(f"{to} is not a plain file; give --to another name")
    if any(parent.suffix == ".zarr" for parent in path.parents):
        raise UsageError(f"{to} is inside a cube; give --to another place")
    return target


@contextmanager
def _shared_run_lock(files: Store) -> Iterator[None]:
    """Share the run's lock, which needs no right to write."""
    with ExitStack() as stack:
        if isinstance(files, LocalStore):
            with suppress(OSError):
                lock = stack.enter_context(open(files.path / RUN_LOCK, "rb"))
                try:
                    fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise RunError(
                        f"a run is in progress in {files}; archive it when that has finished"
                    ) from None
        yield


def write_archive(run: Run, target: Path | BucketStore) -> ArchiveSummary:
    """Write a finished run to the zip file `target`. The caller keeps other writers away from the run."""
    if isinstance(target, Path):
        return _pack(run, target)
    with uploading(target) as upload:
        return _pack(run, upload)


def _pack(run: Run, target: Path | Upload) -> ArchiveSummary:
    kept = _finished_files(checked(run))
    sizes = _sizes(run.files, kept)
    cubes = {
        f"cubes/{study}/{method}.zarr": _whole_cube(run, study, method) for study, method in run.store_keys
    }
    software = read_record(run.files, SOFTWARE)
    made = {
        STAMP: json.dumps({"format": FORMAT_NAME, "format_version": ARCHIVE_VERSION}) + "\n",
        README: readme(run, kept, software),
        # The store's address stays behind.
        RECORD: run.record(None).decode(),
        REQUIREMENTS: requirements(software),
    }
    small = {name: text.encode() for name, text in made.items()}
    sizes |= {name: len(x) for name, x in small.items()}
    small[CRATE] = crate_metadata(run, software, sizes)
    checksums = {name: digest(data) for name, data in small.items()} | kept
    owners = {}
    for path, cube in cubes.items():
        for key, sha in cube.files().items():
            checksums[f"{path}/{key}"], owners[f"{path}/{key}"] = sha, cube
    if len(checksums) >= MAX_FILES:
        raise UsageError(
            f"{len(checksums):,} files is past the limit of {MAX_FILES:,}; run fewer studies a folder"
        )
    small[MANIFEST] = "".join(f"{checksums[name]}  {name}\n" for name in sorted(checksums)).encode()
    stored = (
        size for cube in cubes.values() for array in cube.arrays for _, size in cube.checksums(array).values()
    )
    if isinstance(target, Path):
        _check_disk_space(target, sum(sizes.values()) + sum(stored) + 400 * len(checksums))

    def read(name: str) -> bytes:
        if name in small:
            return small[name]
        try:
            data = owners[name].read(name.split("/", 3)[3]) if name in owners else run.files.read(name)
        except Damaged as fault:
            raise _damaged(fault) from None
        except OSError as error:
            raise RunError(f"cannot read {name}: {error.strerror or error}; nothing was written") from None
        if name in kept and (digest(data), len(data)) != (kept[name], sizes[name]):
            raise _damaged(f"{run.files}/{name} {ALTERED}; {REMAKE_HINT}")
        return data

    names = [STAMP, *sorted({*checksums, MANIFEST} - {STAMP})]
    batches = (names[start : start + _BATCH] for start in range(0, len(names), _BATCH))
    members = (pair for batch in batches for pair in zip(batch, run.cubes.each(read, batch), strict=True))
    size = write_zip(target, members) if isinstance(target, Path) else stream_zip(target.write, members)
    return ArchiveSummary(len(names), size, deposit_notes(run, kept, software))


def _damaged(fault: object) -> RunError:
    return RunError(f"the run is damaged, so nothing was archived: {fault}")


def _finished_files(run: Run) -> dict[str, str]:
    """The checksums of the run's own files outside its cubes."""
    ledger, software = read_ledger(run.files), run.files.get(SOFTWARE)
    if ledger is None or ledger.unfinished or software is None:
        waiting = ledger.unfinished if ledger else []
        listed = ", ".join(waiting[:4]) + (f" and {len(waiting) - 4} more" if len(waiting) > 4 else "")
        cause = f"still to do: {listed}" if waiting else "its records in .state and provenance are incomplete"
        raise RunError(
            f"the run in {run.files} is unfinished ({cause}); the same `shrinkcube run` finishes it"
        )
    return ledger.files | {SOFTWARE: digest(software)}


def _sizes(files: Store, checksums: dict[str, str]) -> dict[str, int]:
    """The sizes of these files, from one listing. Most are read only once, and checked then, as they are copied."""
    listed = files.sizes()
    # The archive's description is made from the provenance. A listing leaves out what is behind a link.
    early = {
        name: sha for name, sha in checksums.items() if name.startswith("provenance/") or name not in listed
    }
    for fault in plain_faults(files, early):
        raise _damaged(f"{files}/{fault.key} {fault.fault}; {REMAKE_HINT}")
    return {name: listed[name] if name in listed else len(files.read(name)) for name in checksums}


def _whole_cube(run: Run, study: str, method: str) -> StoredCube:
    """The run's cube, once its files have the right sizes. Checksums are checked later, as they are copied."""
    try:
        cube = current_cube(run, study, method)
        for fault in cube.faults(thorough=False):
            raise fault
    except (NoCube, Damaged) as fault:
        raise _damaged(fault) from None
    return cube


def _check_disk_space(target: Path, need: int) -> None:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        free = shutil.disk_usage(target.parent).free
    except OSError as error:
        raise UsageError(f"cannot write {target}: {error.strerror}; give --to another place") from None
    if need > free:
        raise RunError(
            f"the archive needs {size_text(need)} and the disk of {target.parent} has {size_text(free)} free; "
            "free some space, or give --to another place"
        )
