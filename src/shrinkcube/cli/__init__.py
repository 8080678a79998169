"""The `shrinkcube` command: NAME_command.py for each subcommand. Start with `run_command`.

A command's module imports its libraries when called, so `--help` is quick.
"""

import atexit
import gc
import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from shrinkcube.errors import RunError, UsageError
from shrinkcube.version import __version__

app = typer.Typer(
    help="Exact and simulated risk of shrinkage estimators in life testing.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

COMMANDS = ["run", "list", "risk", "replay", "status", "verify", "archive", "rebuild", "diff", "export"]
COMMANDS += ["new", "explore", "plot", "table", "audit", "estimate", "plan"]
for _name in COMMANDS:
    app.command(_name)(import_module(f"shrinkcube.cli.{_name}_command").command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"shrinkcube {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # A terminal that lacks ÷ or λ should still get the rest.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make a great many lasting objects, which the collector would scan again and again, and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="shrinkcube")
    except (UsageError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
