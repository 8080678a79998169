"""`shrinkcube plot`: any slice of a cube, as curves, a map or a nested-loop plot."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shrinkcube.cli.arguments import (
    Cube,
    Estimators,
    Selection,
    Study,
    check_target,
    names,
    open_slices,
    option,
)
from shrinkcube.errors import UsageError, unknown_name

if TYPE_CHECKING:
    import xarray as xr


def command(
    cube: Cube,
    levels: Selection = None,
    study: Study = None,
    method: Annotated[
        list[str] | None,
        option("NAME", "exact or simulated; repeat it for both. Default: exact, where the study has it."),
    ] = None,
    estimator: Estimators = None,
    measure: Annotated[str, option("NAME", "A variable of the cube. Default: efficiency.")] = "efficiency",
    x: Annotated[
        str | None, option("FACTOR", "The horizontal axis. Default: the error of the guess.", "--x")
    ] = None,
    by: Annotated[list[str] | None, option("FACTOR", "Draw a curve for each level of this factor.")] = None,
    y: Annotated[
        str | None, option("FACTOR", "Draw a heat map, with this factor up the side.", "--y")
    ] = None,
    log: Annotated[
        bool | None,
        typer.Option(
            "--log/--linear", help="Scale of the measure. Default: log for an efficiency.", show_default=False
        ),
    ] = None,
    kind: Annotated[
        str | None,
        option(
            "NAME",
            "best: a map, over --x and --y, of the usable estimator with the least risk. "
            "nested-loop: every combination of levels along one axis. box: box plots of the estimates. "
            "zip: the zip plot of each interval.",
        ),
    ] = None,
    allow_plugins: Annotated[
        bool,
        typer.Option("--allow-plugins", help="Let a box or zip plot run the plug-in that the results hold."),
    ] = False,
    to: Annotated[
        Path | None, option("FILE", "A .png, .pdf or .svg file. Default: STUDY_MEASURE.png.")
    ] = None,
) -> None:
    """Draw a slice of a cube as curves, a map, a nested-loop plot or its replicates, and print the file's name.

    A factor that is neither drawn nor given is held at one level, which the title names.

    \b
    shrinkcube plot results --study bayes_rate r=6 --estimator bayes --by c
    shrinkcube plot results/cubes/two_stage/exact.zarr k=0.1 --y t_theta --to map.pdf
    shrinkcube plot results --study bayes_rate --kind nested-loop
    shrinkcube plot results --study bayes_rate --kind box --by r
    """
    from shrinkcube.cube.slicing import assignments
    from shrinkcube.files import user_file, write_file
    from shrinkcube.render.comparison import default_x
    from shrinkcube.render.plotting import plot
    from shrinkcube.render.replicates import PICTURES
    from shrinkcube.render.style import figure_bytes, house_style

    if to:
        check_target(to, (".png", ".pdf", ".svg"))
    methods: list[str | None] = [*names(method)] or [None]
    if kind in PICTURES:
        if x or y or log is not None or measure != "efficiency" or methods not in ([None], ["simulated"]):
            raise UsageError(
                f"a {kind} plot draws simulated replicates; leave out --x, --y, --measure, --method and the scale"
            )
        methods = ["simulated"]
    slices = [
        group
        for name in methods
        for group in open_slices(
            cube, levels or [], names(estimator), [] if kind in PICTURES else [measure], study, name
        )
    ]
    lines = names(by)
    sizes = {
        str(dim): size for part in slices if measure in part for dim, size in part[measure].sizes.items()
    }
    # Several levels were asked for, so all of them are shown.
    several = [name for name in assignments(levels or []) if sizes.get(name, 1) > 1]
    if kind in PICTURES:
        for name in (name for name in lines if name not in sizes):
            raise UsageError(unknown_name("factor", name, sizes))
        slices, measure = _replicates(cube, slices, [*lines, *several], allow_plugins), kind
    if kind in ("nested-loop", *PICTURES):
        several = []  # it shows them all by itself
    if y and x is None:
        x = next((name for name in several if name != y), None)
    x = x or default_x(slices[0], sizes, [*lines, y])
    several = [name for name in several if name not in (x, y, *lines)]
    if y and several:
        raise UsageError(f"a heat map of {x} and {y} shows one level of {several[0]}; give it one")
    figure = plot(slices, measure, x=x, by=[*lines, *several] or None, y=y, log=log, kind=kind)
    to = to or Path(f"{slices[0].attrs['study']}_{measure}.png")
    with house_style(), user_file(to, "--to") as target:
        write_file(target, figure_bytes(figure, to.suffix[1:].lower()))
    print(to)


def _replicates(
    location: str, slices: "list[xr.Dataset]", by: list[str], allowed: bool
) -> "list[xr.Dataset]":
    from shrinkcube.archive.recompute import PLUGINS_HINT
    from shrinkcube.cube.format import FITS
    from shrinkcube.cube.plugin_files import plugins_of_cube
    from shrinkcube.cube.runs import locate_cube
    from shrinkcube.render.replicates import replicates_of

    run, study, method = locate_cube(location, slices[0].attrs["study"], "simulated")
    cube = run.stored(study, method)
    if FITS in cube.attrs and study not in run.fits:
        raise UsageError(
            f"the replicates of {study} come from its stored fits, so name its results folder or archive"
        )
    if cube.attrs["plugins"] and not allowed:
        raise UsageError(
            f"the estimates are worked out by the plug-in {', '.join(cube.attrs['plugins'])}, which the results hold. "
            + PLUGINS_HINT
        )
    return replicates_of(run, slices, plugins_of_cube(cube), by)
