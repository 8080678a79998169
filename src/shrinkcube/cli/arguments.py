"""What commands share: the form of an option, and the arguments that choose a slice of a cube."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


Cube = Annotated[
    str,
    typer.Argument(
        metavar="CUBE",
        help="A cube such as results/cubes/pretest/exact.zarr, a results folder or an archive.",
    ),
]
Levels = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[NAME=VALUE]...", help="Levels to keep, as in r=4 or k=0.25,0.5.", show_default=False
    ),
]
Study = Annotated[str | None, option("NAME", "The study, where CUBE holds several.")]
Method = Annotated[str | None, option("NAME", "exact or simulated. Default: exact, where the study has it.")]
Estimators = Annotated[list[str] | None, option("NAME", "An estimator; repeat it for several. Default: all.")]
