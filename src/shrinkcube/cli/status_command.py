from typing import Annotated

from typer import Argument

from shrinkcube.cli.terminal import plain_errors


def command(
    folder: Annotated[
        str, Argument(metavar="[DIR]", help="A results folder, a store or an archive, or the URL of one.")
    ] = "results",
) -> None:
    """Show how far each cube has come, without reading its data."""
    from shrinkcube.pipeline.status import status

    with plain_errors():
        print(status(folder))
