from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[str, Argument(metavar="[DIR]", help="A results folder, or a store's URL.")] = "results",
) -> None:
    """Show how far each cube has come, without reading its data."""
    from shrinkcube.pipeline.status import status

    print(status(folder))
