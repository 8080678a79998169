import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shrinkcube.cli.arguments import option
from shrinkcube.errors import UsageError


def command(
    name: Annotated[str, Argument(help="The name of the new estimator.")],
    study: Annotated[str, Option(metavar="NAME", help="The study whose statistic it uses.")],
    to: Annotated[Path | None, option("FILE.py", "Where to write it. Default: NAME.py.")] = None,
    plugin: Annotated[list[Path] | None, option("FILE", "The plug-in that defines the study.")] = None,
) -> None:
    """Write a short, working estimator to edit."""

    from shrinkcube.cli.template import example_cell, new_estimator
    from shrinkcube.modelling.plugins import Plugin

    plugins = tuple(map(Plugin.read, plugin or ()))
    path = to or Path(f"{name}.py")
    source, bound = new_estimator(name, study, plugins)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(source)
    except OSError as error:
        cause = "it already exists" if path.exists() else error.strerror
        raise UsageError(f"cannot write {path}: {cause}; choose another --to") from None
    flags = shlex.join(word for own in [*(plugin or ()), path] for word in ("--plugin", str(own)))
    print(f"Wrote {path}. Edit the function, then try one cell, or sweep the grid:\n")
    print(f"  shrinkcube risk {study} {name} {example_cell(bound, name)} {flags}")
    print(f"  shrinkcube run --study {study} {flags}")
