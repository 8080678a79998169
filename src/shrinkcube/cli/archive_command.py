import signal
from typing import Annotated

from typer import Argument, Option

from shrinkcube.cli.terminal import plain_errors
from shrinkcube.text.terminal import counted, size_text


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
) -> None:
    """Pack a finished run into one file for a repository such as Zenodo."""
    from shrinkcube.archive.writing import archive_folder

    # Like Ctrl-C, SIGTERM must let an upload delete its parts.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with plain_errors():
            written = archive_folder(folder, to)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    print(f"Wrote {to}: {counted(written.files, 'file')}, {size_text(written.size)}.")
    for note in written.notes:
        print(note)
