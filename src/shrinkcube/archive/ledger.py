"""Which files in a results folder belong to its last run, and whether that run finished.

The run notes its jobs' keys as it starts, and each job's marker holds the checksums of what it wrote. So the
answer needs neither the plug-ins nor the release that made the results.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from shrinkcube.cube.archived import RECORD
from shrinkcube.cube.format import digest, digest_of, to_json
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store

if TYPE_CHECKING:
    from shrinkcube.pipeline.session import Session

LEDGER = ".state/jobs.json"
# What the workflow's `archive` target writes, and its marker.
WORKFLOW_ARCHIVE = "archive.zip"
_ARCHIVE_MARKER = ".state/done/archive"


@dataclass(frozen=True)
class Ledger:
    files: dict[str, str]  # checksums of all but the cubes
    done: list[str]
    unfinished: list[str]


def write_ledger(session: "Session") -> None:
    from shrinkcube.pipeline.graph import jobs_of

    every = jobs_of(list(session.plans.values()), session.provenance, cubes_only=False)
    ledger = {
        "jobs": {name: [job.marker, job.key] for name, job in every.items()},
        "asked": list(session.jobs),
        # The record names the store, which may be moved.
        "provenance": {
            key: digest(text.encode()) for key, text in session.provenance.items() if key != RECORD
        },
    }
    # On a full disk the jobs fail too, and say why; an older ledger then shows the run as unfinished.
    with suppress(OSError):
        session.files.write(LEDGER, to_json(ledger))


def read_ledger(files: Store) -> Ledger | None:
    """After a --cubes-only run, the tables and report count only if all of them are of these very cubes."""
    ledger = read_json(files, LEDGER)
    try:
        markers = {name: read_json(files, marker) or {} for name, (marker, _) in ledger["jobs"].items()}
        done = [name for name, (_, key) in ledger["jobs"].items() if markers[name].get("key") == key]
        counted = done if len(done) == len(markers) else [name for name in ledger["asked"] if name in done]
        written = {path: sha for name in counted for path, sha in markers[name]["sha256"].items()}
        return Ledger(
            ledger["provenance"] | written, done, [name for name in ledger["asked"] if name not in done]
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def written_stamp(path: Path) -> list[int] | None:
    """Enough to tell that an archive is still the one that the workflow wrote."""
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else None


def archive_key(session: "Session") -> str:
    return digest_of([job.key for job in session.jobs.values()])


def drop_stale_archive(session: "Session") -> None:
    """Only the marker goes. The archive itself stays whole until its replacement is."""
    found = read_json(session.files, _ARCHIVE_MARKER)
    current = {"key": archive_key(session), "stamp": written_stamp(session.out / WORKFLOW_ARCHIVE)}
    if session.stale or not isinstance(found, dict) or any(found.get(k) != v for k, v in current.items()):
        session.files.delete([_ARCHIVE_MARKER])


def archive_summary(session: "Session") -> str:
    """Lines to follow the closing summary, if the run has a current archive."""
    found = read_json(session.files, _ARCHIVE_MARKER)
    place = session.request.out / WORKFLOW_ARCHIVE
    return "\n".join(["", "", f"The archive is {place}.", *found["notes"]]) if found else ""
