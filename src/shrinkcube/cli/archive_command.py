from typing import Annotated

from typer import Argument, Option

from shrinkcube.cli.terminal import plain_errors
from shrinkcube.text.terminal import counted, size_text


def command(
    to: Annotated[str, Option(metavar="FILE.zip", help="The archive to write.", show_default=False)],
    folder: Annotated[str, Argument(metavar="[DIR]", help="A results folder.")] = "results",
) -> None:
    """Pack a finished run into one file for a repository such as Zenodo."""
    from shrinkcube.archive.writing import archive_folder

    with plain_errors():
        written = archive_folder(folder, to)
    print(f"Wrote {to}: {counted(written.files, 'file')}, {size_text(written.size)}.")
    for note in written.notes:
        print(note)
