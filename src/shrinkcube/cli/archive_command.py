import signal
import sys
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from shrinkcube.cli.arguments import names, option
from shrinkcube.cli.terminal import plain_errors
from shrinkcube.text.terminal import counted, size_text

if TYPE_CHECKING:
    from shrinkcube.cube.runs import Run
    from shrinkcube.cube.store import LocalStore


def command(
    to: Annotated[
        str,
        Option(
            metavar="FILE.zip", help="The archive to write: a path, or a URL in a bucket.", show_default=False
        ),
    ],
    folder: Annotated[
        str, Argument(metavar="[DIR]", help="A results folder, or its store's URL.")
    ] = "results",
    study: Annotated[list[str] | None, option("NAME", "Pack only this study; repeatable.")] = None,
    settings: Annotated[
        list[str] | None, option("KEY=VALUE", "Set a key of `archive:`, such as doi; repeatable.", "--set")
    ] = None,
    landing_files: Annotated[
        bool,
        Option("--landing-files", help="Put the report, README, metadata and checksum beside the zip too."),
    ] = False,
) -> None:
    """Pack a finished run into one file for a repository such as Zenodo."""
    from shrinkcube.archive.deposit import read_settings
    from shrinkcube.archive.writing import archive_folder

    def remake(run: "Run", out: "LocalStore") -> None:
        from shrinkcube.pipeline.rebuild import present

        present(run, out, lambda step: print(step, file=sys.stderr))

    # Like Ctrl-C, SIGTERM must let an upload delete its parts.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with plain_errors():
            written = archive_folder(
                folder,
                to,
                settings=read_settings(settings or ()),
                studies=(names(study), remake) if study else None,
                landing_files=landing_files,
            )
    finally:
        signal.signal(signal.SIGTERM, earlier)
    print(f"Wrote {to}: {counted(written.files, 'file')}, {size_text(written.size)}.")
    for note in written.notes:
        print(note)
