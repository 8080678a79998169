"""What commands share: the form of an option, the arguments that choose a slice or a cell, and the guesses."""

import os
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shrinkcube.cli.terminal import printable
from shrinkcube.errors import UsageError

if TYPE_CHECKING:
    import xarray as xr


def option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


Cube = Annotated[
    str,
    typer.Argument(
        metavar="CUBE",
        help="A cube such as results/cubes/pretest/exact.zarr, a results folder, an archive, or the URL of one.",
    ),
]
Selection = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[NAME=VALUE]...", help="Levels to keep, as in r=4 or k=0.25,0.5.", show_default=False
    ),
]
Study = Annotated[str | None, option("NAME", "The study, where CUBE holds several.")]
Method = Annotated[str | None, option("NAME", "exact or simulated. Default: exact, where the study has it.")]
Estimators = Annotated[list[str] | None, option("NAME", "An estimator; repeat it for several. Default: all.")]
WorstOver = Annotated[
    list[str] | None,
    option(
        "FACTOR",
        "Take the worst value over this factor's levels; repeat it for several. `rest` stands for every factor "
        "that the command does not otherwise use.",
    ),
]
BestOver = Annotated[list[str] | None, option("FACTOR", "Likewise the best value. It is taken last.")]
MeanOver = Annotated[list[str] | None, option("FACTOR", "Likewise the mean. It is taken first.")]
LeastOver = Annotated[list[str] | None, option("FACTOR", "Likewise the least, as of a coverage.")]
GreatestOver = Annotated[list[str] | None, option("FACTOR", "Likewise the greatest, as of a width.")]
REST = "rest"
AllowPlugins = Annotated[
    bool, typer.Option("--allow-plugins", help="Let a box or zip plot run the plug-in that the results hold.")
]

StudyName = Annotated[str, typer.Argument(help="As `shrinkcube list` shows it.")]
CellLevels = Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="One level a factor.")]
Seed = Annotated[int, typer.Option(metavar="N")]
Plugins = Annotated[list[Path] | None, option("FILE", "Load this plug-in; repeatable.")]

GuessMean = Annotated[float | None, option("TIME", "Guessed mean life.")]
GuessRate = Annotated[float | None, option("RATE", "Guessed failures per unit of time.")]
GuessReliability = Annotated[float | None, option("R", "Guessed chance of surviving to --at.")]
GuessShape = Annotated[
    tuple[float, float] | None, option("LOW HIGH", "Guessed interval for the Weibull shape.")
]


def names(options: Iterable[str] | None) -> list[str]:
    """The values of an option that may be repeated, or given once with commas."""
    return list(dict.fromkeys(name.strip() for option in options or () for name in option.split(",")))


def ways_by_factor(**factors: Iterable[str] | None) -> dict[str, str]:
    """The factors given to --worst-over and its like, each with its way, such as "worst"."""
    over: dict[str, str] = {}
    for way, name in ((way, name) for way, given in factors.items() for name in names(given)):
        if over.setdefault(name, way) != way:
            raise UsageError(f"{name} is given to both --{over[name]}-over and --{way}-over; choose one")
    return over


def with_rest(over: dict[str, str], sizes: dict[str, int], used: Collection[str | None]) -> dict[str, str]:
    """`over`, with the factors that `rest` stands for. Targets are on different scales, and so stay apart."""
    from shrinkcube.modelling.factor import TARGET

    if REST not in over or REST in sizes:
        return over
    rest = [name for name, size in sizes.items() if size > 1 and name not in (*used, TARGET)]
    return dict.fromkeys(rest, over[REST]) | {name: way for name, way in over.items() if name != REST}


def count_of(text: str, flag: str) -> int:
    """A number of replicates, written as 100000, 1e5 or 100,000."""
    from shrinkcube.levels import whole_number

    try:
        return whole_number(text)
    except UsageError as error:
        raise UsageError(f"{flag}: {error}") from None


def check_target(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"cannot tell the format of {path}; end its name with one of {', '.join(suffixes)}")
    if os.path.isdir(path):
        raise UsageError(f"{path} is a folder; give --to the name of a file")


def open_slices(
    cube: str,
    words: list[str],
    estimators: list[str],
    measures: list[str],
    study: str | None,
    method: str | None,
    *,
    baseline: bool = False,
) -> "list[xr.Dataset]":
    """The slice that the arguments of `plot` or `table` name, as a Dataset for each estimator.

    Unless it is named or asked for, the baseline is left out when only efficiencies are asked for, since its own is 1.
    """
    from shrinkcube.cube.kinds import EFFICIENCY, kind_of
    from shrinkcube.cube.runs import locate_cube
    from shrinkcube.cube.slicing import choose_slice
    from shrinkcube.cube.staleness import stale_warning

    located = locate_cube(cube, study, method)
    if warning := stale_warning(*located):
        print(f"Warning: {printable(warning)}.", file=sys.stderr)
    chosen = choose_slice(*located, words, estimators, measures)
    groups = [chosen.dataset(name) for name in chosen.by_estimator]
    if not (estimators or baseline) and {kind_of(groups[0].attrs, name) for name in measures} == {EFFICIENCY}:
        return [group for group in groups if group.attrs["estimator"] != group.attrs["baseline"]] or groups
    return groups
