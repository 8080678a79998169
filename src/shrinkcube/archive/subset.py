"""Some of a run's studies, as a run of their own."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from shrinkcube.cube.format import digest
from shrinkcube.cube.runs import Run
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError, unknown_name

# Writes a run's tables, figures, audit and report to a folder.
Remake = Callable[[Run, LocalStore], object]


@contextmanager
def subset(
    run: Run, checksums: Mapping[str, str], studies: Collection[str], remake: Remake
) -> Iterator[tuple[Run, dict[str, str]]]:
    """The run of these studies, and the checksums of its files outside the cubes. `checksums` are the whole run's.

    The audit and the report cover all of a run, and a table may take two studies, so all those are made again.
    """
    for study in (study for study in studies if study not in run.studies):
        raise UsageError("--study: " + unknown_name("study", study, run.studies))
    chosen = [study for study in run.studies if study in studies]
    part = replace(
        run,
        config=run.config | {"studies": {study: run.config["studies"][study] for study in chosen}},
        expected={study: run.expected[study] for study in chosen},
        fits={study: run.fits[study] for study in chosen if study in run.fits},
    )
    with TemporaryDirectory(prefix="shrinkcube-") as scratch:
        files = LocalStore(Path(scratch))
        if "report.html" in checksums:
            remake(part, files)
        checks = [f"checks/{study}.json" for study in chosen]
        for name in (name for name in checksums if name.startswith("provenance/") or name in checks):
            files.write(name, run.files.read(name))
        yield replace(part, files=files), {name: digest(files.read(name)) for name in files.sizes()}
