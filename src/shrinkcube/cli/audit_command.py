import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from shrinkcube.cli.arguments import Plugins, check_target, count_of, option
from shrinkcube.cli.terminal import printable
from shrinkcube.errors import UsageError


def command(
    table: Annotated[
        Path,
        Argument(metavar="TABLE.csv", help="A column for each factor, then estimator, measure and printed."),
    ],
    study: Annotated[str, option("NAME", "The study that the table is about.")],
    replicates: Annotated[
        str | None, option("N", "The table was simulated, with so many replicates.")
    ] = None,
    plugin: Plugins = None,
    to: Annotated[Path | None, option("FILE", "Write every verdict to a .csv, .md or .tex file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print every verdict as JSON.")] = False,
) -> None:
    """Check a table of printed numbers, as the five papers' are checked. Exits 1 if any number departs."""

    from shrinkcube.api import bind_study
    from shrinkcube.audit.manuscript.findings import ManuscriptAudit
    from shrinkcube.files import user_file, write_file
    from shrinkcube.render.tables import WRITERS

    if to:
        check_target(to, WRITERS)
        if to.exists() and table.exists() and to.samefile(table):
            raise UsageError(f"--to {to} would overwrite the table; choose another name")
    count = None if replicates is None else count_of(replicates, "--replicates")
    found = ManuscriptAudit.of(table, bind_study(study, plugin or ()), count)
    print(json.dumps(found.to_dict()) if as_json else "\n".join(map(printable, found.text().split("\n"))))
    if to:
        with user_file(to, "--to") as target:
            write_file(target, WRITERS[to.suffix.lower()](found.table()))
    if any(number.departs for number in found.numbers):
        raise Exit(1)
