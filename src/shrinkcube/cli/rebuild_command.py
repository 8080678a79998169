import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shrinkcube.cli.terminal import plain_errors


def command(
    archive: Annotated[
        str, Argument(metavar="ARCHIVE", help="An archive, a results folder or a store, or the URL of one.")
    ],
    out: Annotated[
        Path, Option("--out", "--to", metavar="DIR", help="A new or empty folder.", show_default=False)
    ],
) -> None:
    """Make the tables, figures, audit and report again from an archive's cubes, with no sweep."""
    from shrinkcube.cube.fetching import without_secrets
    from shrinkcube.pipeline.rebuild import rebuild

    with plain_errors():
        rebuilt = rebuild(archive, out, lambda step: print(step, file=sys.stderr))
    print(f"Wrote {len(rebuilt.files):,} files. The report is {out / 'report.html'}.")
    if rebuilt.compared:
        same, source = rebuilt.compared - len(rebuilt.changed), without_secrets(archive)
        print(
            f"Of the {rebuilt.compared:,} that {source} also holds, {same:,} came out byte for byte the same."
        )
    for name in rebuilt.changed:
        print(f"differs: {name}")
