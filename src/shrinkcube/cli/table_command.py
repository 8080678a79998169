"""`shrinkcube table`: a slice of a cube, or its winning ranges, as CSV, Markdown or LaTeX."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shrinkcube.cli.arguments import (
    BestOver,
    Cube,
    Estimators,
    GreatestOver,
    LeastOver,
    MeanOver,
    Method,
    Selection,
    Study,
    WorstOver,
    check_target,
    names,
    open_slices,
    option,
    ways_by_factor,
    with_rest,
)
from shrinkcube.cli.terminal import printable
from shrinkcube.errors import UsageError, unknown_name

if TYPE_CHECKING:
    import xarray as xr

_FORMAT_NAMES = {"csv": ".csv", "markdown": ".md", "latex": ".tex"}


def command(
    cube: Cube,
    levels: Selection = None,
    study: Study = None,
    method: Method = None,
    estimator: Estimators = None,
    measure: Annotated[
        list[str] | None,
        option(
            "NAME",
            "A variable; repeat it for several. Default: the config's summaries, or rel_bias and rel_mse, "
            "or risk; and efficiency. With --by FACTOR or --dominance, efficiency alone.",
        ),
    ] = None,
    by: Annotated[
        str | None,
        option(
            "FACTOR",
            "Give each level of this factor a column; or, as `--by estimator`, each estimator its columns.",
        ),
    ] = None,
    dominance: Annotated[
        bool, typer.Option("--dominance", help="List the range of guess error that wins, and the worst loss.")
    ] = False,
    along: Annotated[
        str | None, option("FACTOR", "With --dominance: run along this factor, not the guess.")
    ] = None,
    worst_over: WorstOver = None,
    best_over: BestOver = None,
    mean_over: MeanOver = None,
    least_over: LeastOver = None,
    greatest_over: GreatestOver = None,
    kind: Annotated[
        str | None,
        option("NAME", "csv, markdown or latex. Default: as --to implies, else markdown.", "--format"),
    ] = None,
    digits: Annotated[
        int | None, option("N", "Significant digits in Markdown and LaTeX. Default 4. CSV has all.")
    ] = None,
    to: Annotated[Path | None, option("FILE", "A .csv, .md or .tex file. Default: standard output.")] = None,
) -> None:
    """Write a slice of a cube as a table, or the range of guesses in which each estimator wins.

    \b
    shrinkcube table results --study bayes_rate --estimator bayes r=6 --by c --to bayes.tex
    shrinkcube table results/cubes/bayes_rate/exact.zarr r=6 --dominance
    shrinkcube table results --study two_stage --measure efficiency --worst-over rest
    shrinkcube table results --by estimator --measure bias,mse --to table.tex
    """
    from shrinkcube.files import user_file, write_file
    from shrinkcube.render.labels import warnings_of
    from shrinkcube.render.listing import dominance_table, slice_table
    from shrinkcube.render.side_by_side import estimator_table, usual_measures
    from shrinkcube.render.tables import WRITERS

    if to:
        check_target(to, WRITERS)
    suffix = _suffix(kind, to)
    if digits is not None and (suffix == ".csv" or not 1 <= digits <= 17):
        raise UsageError("--digits is from 1 to 17, and for Markdown and LaTeX only: CSV keeps every digit")
    digits = None if suffix == ".csv" else digits or 4
    measures = names(measure) or ["efficiency"]
    if dominance and (by or len(measures) > 1):
        raise UsageError("--dominance takes one --measure and no --by; leave out the others")
    if along and not dominance:
        raise UsageError("--along goes with --dominance; add that, or use --by for a column a level")
    chosen = partial(open_slices, cube, levels or [], names(estimator), study=study, method=method)
    slices = chosen(names(measure), baseline=True) if by == "estimator" else []
    # A study may have a factor of that name.
    side_by_side = bool(slices) and not any(by in part.dims for part in slices)
    usual = not (measure or dominance or (by and not side_by_side))
    slices = slices if side_by_side else chosen([] if usual else measures)
    if usual:
        measures = usual_measures(slices[0])
    over = ways_by_factor(
        worst=worst_over, best=best_over, mean=mean_over, least=least_over, greatest=greatest_over
    )
    if over:
        ranged = [along] if along else slices[0].attrs["guess_axes"] if dominance else []
        slices = _reduced(slices, measures, over, levels or [], [*ranged, *([by] if by else [])])
        if suffix == ".csv":  # which has no place for notes
            for note in warnings_of(data[name] for data in slices for name in data):
                print(printable(note), file=sys.stderr)
    if dominance:
        table = dominance_table(slices, measures[0], along=along, digits=digits)
    elif side_by_side:
        table = estimator_table(slices, measures, digits)
    else:
        table = slice_table(slices, measures, by=by, digits=digits)
    text = WRITERS[suffix](table)
    if to is None:
        sys.stdout.buffer.write(text.encode())  # a table is a document: UTF-8 whatever the terminal's locale
        return
    with user_file(to, "--to") as target:
        write_file(target, text)
    print(to)


def _reduced(
    slices: "list[xr.Dataset]",
    measures: list[str],
    over: dict[str, str],
    levels: list[str],
    across: list[str],
) -> "list[xr.Dataset]":
    """The slices, reduced. The factors `across` are those that a row of the table runs along."""
    from shrinkcube.cube.slicing import assignments
    from shrinkcube.render.comparison import with_errors
    from shrinkcube.render.listing import LeadColumns
    from shrinkcube.render.reduction import check_over, reduced

    slices = [with_errors(data, measures) for data in slices if any(name in data for name in measures)]
    sizes = {str(dim): size for data in slices for dim, size in data.sizes.items()}
    over = with_rest(over, sizes, [*across, *assignments(levels)])
    check_over(over, slices, measures)
    for name in (name for name in across if name in over):
        raise UsageError(f"each row of this table runs along {name}, so it has no {over[name]} over {name}")
    LeadColumns(slices, None, [*across, *over])  # it refuses too many rows, before anything is read
    return [reduced(data, measures, over) for data in slices] if over else slices


def _suffix(asked: str | None, to: Path | None) -> str:
    """The suffix of the format that --format names, or else that --to implies."""
    implied = to.suffix.lower() if to else None
    suffix = _FORMAT_NAMES.get(asked.lower(), f".{asked.lower()}") if asked else implied or ".md"
    if suffix not in _FORMAT_NAMES.values():
        raise UsageError(unknown_name("format", asked, _FORMAT_NAMES))
    if implied and implied != suffix:
        raise UsageError(f"--format {asked} does not match the name {to}; leave out --format")
    return suffix
