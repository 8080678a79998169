from typing import Annotated

from typer import Argument, Exit

from shrinkcube.cli.terminal import plain_errors, printable
from shrinkcube.errors import UsageError


def command(
    a: Annotated[
        str, Argument(metavar="A", help="A results folder, an archive or a cube, or the URL of one.")
    ],
    b: Annotated[str, Argument(metavar="B", help="Another.")],
) -> None:
    """Compare two runs: config, versions, and the cells they share. Exits 1 if a value moved."""
    from shrinkcube.archive.diff import described, differences
    from shrinkcube.cube.fetching import without_secrets

    with plain_errors():
        found = differences(a, b)
    sides = [f"A: {without_secrets(a)}", f"B: {without_secrets(b)}"]
    print("\n".join(map(printable, [*sides, "", *described(found)])), flush=True)
    if not found.total("shared"):
        raise UsageError(
            "the two share no cell; they need a study, a method, an estimator and levels in common"
        )
    if found.total("moved"):
        raise Exit(1)
