import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from shrinkcube.cli.arguments import option
from shrinkcube.errors import UsageError


def command(
    name: Annotated[str, Argument(help="The name of the new estimator, or with --paper of the new study.")],
    study: Annotated[str | None, option("NAME", "The study whose statistic it uses.")] = None,
    to: Annotated[Path | None, option("FILE.py", "Where to write it. Default: NAME.py.")] = None,
    plugin: Annotated[list[Path] | None, option("FILE", "The plug-in that defines the study.")] = None,
    paper: Annotated[
        bool, Option("--paper", help="Write a whole simulation study, with its config beside it.")
    ] = False,
) -> None:
    """Write a short, working estimator to edit, or a whole simulation study."""

    from shrinkcube.cli.template import example_cell, new_estimator, new_paper
    from shrinkcube.modelling.plugins import Plugin

    if paper == bool(study) or (paper and plugin):
        raise UsageError("give either --study NAME, for an estimator of that study, or --paper alone")
    path = to or Path(f"{name}.py")
    if not study:
        config = path.with_name(f"{path.name.removesuffix('.py')}.yaml")
        _write(dict(zip((path, config), new_paper(name, path.name), strict=True)))
        print(f"Wrote {path} and {config}. Run them as they are, then edit them:\n")
        print(f"  shrinkcube run --config {shlex.quote(str(config))}")
        print("  shrinkcube table results --by estimator --to table.tex")
        return
    source, bound = new_estimator(name, study, tuple(map(Plugin.read, plugin or ())))
    _write({path: source})
    flags = shlex.join(word for own in [*(plugin or ()), path] for word in ("--plugin", str(own)))
    print(f"Wrote {path}. Edit the function, then try one cell, or sweep the grid:\n")
    print(f"  shrinkcube risk {study} {name} {example_cell(bound, name)} {flags}")
    print(f"  shrinkcube run --study {study} {flags}")


def _write(files: dict[Path, str]) -> None:
    for path in filter(os.path.lexists, files):
        raise UsageError(f"cannot write {path}: it already exists; choose another --to")
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise UsageError(f"cannot write {path}: {error.strerror}; choose another --to") from None
