"""Pack a finished run into one zip file, a few files at a time."""

import fcntl
import json
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shrinkcube.archive.crate import CRATE, crate_metadata
from shrinkcube.archive.datacite import DATACITE, datacite_metadata
from shrinkcube.archive.deposit import deposit_notes, with_settings
from shrinkcube.archive.readme import README, readme
from shrinkcube.archive.software import REQUIREMENTS, SOFTWARE, is_running, recorded_wheel, requirements
from shrinkcube.archive.subset import Remake, subset
from shrinkcube.archive.verify import REMAKE_HINT, plain_faults
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import ARCHIVE_VERSION, CONFIG, FORMAT_NAME, MANIFEST, RECORD, STAMP, ZipStore
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.container import MAX_FILES, stream_zip, write_zip
from shrinkcube.cube.format import digest
from shrinkcube.cube.index import index_files
from shrinkcube.cube.ledger import read_ledger
from shrinkcube.cube.lock import RUN_LOCK
from shrinkcube.cube.runs import Run, checked, current_cube, is_cube, open_run, read_record
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.cube.stored import ALTERED, Damaged, NoCube, StoredCube
from shrinkcube.cube.uploads import uploading
from shrinkcube.errors import RunError, UsageError
from shrinkcube.text.terminal import size_text

# Files in memory at once: enough to hide an object store's latency.
_BATCH = 16


@dataclass(frozen=True)
class ArchiveSummary:
    files: int
    size: int
    notes: list[str]


def archive_folder(
    location: str,
    to: str,
    *,
    settings: Mapping[str, Any] | None = None,
    studies: tuple[Collection[str], Remake] | None = None,
    landing_files: bool = False,
) -> ArchiveSummary:
    """Archive the run in a results folder or a store. No run can start in a folder meanwhile.

    `settings` override the config's `archive:` keys. `studies` chooses some, with the way to present them anew.
    """
    target = _target(to)
    files = store_at(location)
    if is_cube(files):
        raise UsageError(f"{location} is one cube; name the --out folder of `shrinkcube run`")
    with _shared_run_lock(files):
        run = open_run(location).require_record()
        if isinstance(run.files, ZipStore) or run.files.get(STAMP):
            raise UsageError(f"{location} is an archive already; name the --out folder of `shrinkcube run`")
        return write_archive(with_settings(run, settings or {}), target, studies, landing_files)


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


def write_archive(
    run: Run,
    target: Path | BucketStore,
    studies: tuple[Collection[str], Remake] | None = None,
    landing_files: bool = False,
) -> ArchiveSummary:
    """Write a finished run to the zip file `target`. The caller keeps other writers away from the run."""
    with ExitStack() as stack:
        sink = target if isinstance(target, Path) else stack.enter_context(uploading(target))
        kept = _finished_files(checked(run))
        software, remarks = read_record(run.files, SOFTWARE), []
        wheel = recorded_wheel(run.files, software)
        if studies and set(studies[0]) != set(run.studies):
            _require_sound(run.files, kept)
            run, kept = stack.enter_context(subset(run, kept, *studies))
            if "report.html" in kept and not is_running(software):
                remarks = ["The tables, figures and report were made by another shrinkcube than the cubes."]
        names, read, size = _contents(run, kept, software, wheel, remarks)
        if isinstance(sink, Path):
            _check_disk_space(sink, size)
        batches = (names[start : start + _BATCH] for start in range(0, len(names), _BATCH))
        members = (pair for batch in batches for pair in zip(batch, run.cubes.each(read, batch), strict=True))
        size, checksum = (
            write_zip(sink, members) if isinstance(sink, Path) else stream_zip(sink.write, members)
        )
        notes = deposit_notes(run, [*kept, *wheel], software) + remarks
        beside = {name: read(name) if name in names else None for name in (README, DATACITE, "report.html")}
    return ArchiveSummary(len(names), size, _write_beside(target, checksum, beside, landing_files) + notes)


def _contents(
    run: Run, kept: dict[str, str], software: dict[str, Any], wheel: dict[str, bytes], remarks: list[str]
) -> tuple[list[str], Callable[[str], bytes], int]:
    """The archive's files in order, a function that gives each one's checked bytes, and about their size in all."""
    sizes = _sizes(run.files, kept)
    cubes = {f"{study}/{method}.zarr": _whole_cube(run, study, method) for study, method in run.store_keys}
    made = {
        STAMP: json.dumps({"format": FORMAT_NAME, "format_version": ARCHIVE_VERSION}) + "\n",
        README: readme(run, [*kept, *wheel, REQUIREMENTS], software, remarks),
        # The store's address stays behind.
        RECORD: run.record(None).decode(),
        REQUIREMENTS: requirements(software),
    }
    small = {name: text.encode() for name, text in made.items()} | wheel | {DATACITE: datacite_metadata(run)}
    if run.config != read_record(run.files, CONFIG):
        small[CONFIG] = run.config_file()
    kept = {name: sha for name, sha in kept.items() if name not in small}
    sizes |= {name: len(x) for name, x in small.items()}
    small[CRATE] = crate_metadata(run, software, sizes)
    small |= {f"cubes/{key}": data for key, data in index_files(cubes).items()}
    checksums = {name: digest(data) for name, data in small.items()} | kept
    owners = {}
    for path, cube in cubes.items():
        for key, sha in cube.files().items():
            checksums[f"cubes/{path}/{key}"], owners[f"cubes/{path}/{key}"] = sha, cube
    if len(checksums) >= MAX_FILES:
        raise UsageError(
            f"{len(checksums):,} files is past the limit of {MAX_FILES:,}; run fewer studies a folder"
        )
    small[MANIFEST] = "".join(f"{checksums[name]}  {name}\n" for name in sorted(checksums)).encode()
    stored = (
        size for cube in cubes.values() for array in cube.arrays for _, size in cube.checksums(array).values()
    )
    size = sum(sizes.values()) + sum(stored) + 2000 * len(checksums)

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

    return [STAMP, *sorted({*checksums, MANIFEST} - {STAMP})], read, size


def _write_beside(
    target: Path | BucketStore, checksum: str, files: Mapping[str, bytes | None], wanted: bool
) -> list[str]:
    """Write the files for a landing page, and say so. Those of an earlier archive are replaced unasked."""
    above, _, name = str(target).rpartition("/")
    folder = store_at(above or "/")
    with suppress(UsageError):  # the right to write a file may be the only one
        wanted = wanted or all(folder.get(key) for key in (f"{name[:-4]}.{DATACITE}", f"{name}.sha256"))
    if not wanted:
        return []
    beside = {f"{name[:-4]}.{part}": data for part, data in files.items()}
    beside[f"{name}.sha256"] = f"{checksum}  {name}\n".encode()
    for key, data in beside.items():
        folder.delete([key]) if data is None else folder.write(key, data)
    return [f"Beside it: {', '.join(key for key, data in beside.items() if data is not None)}."]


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


def _require_sound(files: Store, checksums: dict[str, str]) -> None:
    for fault in plain_faults(files, checksums):
        raise _damaged(f"{files}/{fault.key} {fault.fault}; {REMAKE_HINT}")


def _sizes(files: Store, checksums: dict[str, str]) -> dict[str, int]:
    """The sizes of these files, from one listing. Most are read only once, and checked then, as they are copied."""
    listed = files.sizes()
    # The archive's description is made from the provenance. A listing leaves out what is behind a link.
    early = {
        name: sha for name, sha in checksums.items() if name.startswith("provenance/") or name not in listed
    }
    _require_sound(files, early)
    return {name: listed[name] if name in listed else len(files.read(name)) for name in checksums}


def _whole_cube(run: Run, study: str, method: str) -> StoredCube:
    """The run's cube, once its files have the right sizes. Checksums are checked later, as they are copied."""
    try:
        cube = current_cube(run, study, method)
        for fault in cube.faults(thorough=False):
            raise fault
        cube.members("")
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
