"""`shrinkcube explore`: move through a run's cubes in the browser."""

from typing import Annotated

import typer

from shrinkcube.cli.arguments import AllowPlugins


def command(
    path: Annotated[
        str,
        typer.Argument(
            metavar="[PATH]", help="A results folder, a store, a cube or an archive, or the URL of one."
        ),
    ] = "results",
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=65535,
            help="The port on 127.0.0.1. Default: 5006, or any free one if that is taken.",
            show_default=False,
        ),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    allow_plugins: AllowPlugins = False,
) -> None:
    """Move through a run's cubes in the browser, until Ctrl-C. It needs the explore extra.

    \b
    shrinkcube explore results
    shrinkcube explore results/archive.zip --port 8000 --no-browser
    """
    from shrinkcube.explorer import require_extra

    require_extra()
    from shrinkcube.explorer.server import serve

    serve(path, port, browser=not no_browser, allow_plugins=allow_plugins)
