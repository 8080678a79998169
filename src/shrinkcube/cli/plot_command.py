"""`shrinkcube plot`: any slice of a cube, as curves, a map or a nested-loop plot."""

from pathlib import Path
from typing import Annotated

import typer

from shrinkcube.cli.arguments import (
    AllowPlugins,
    BestOver,
    Cube,
    Estimators,
    GreatestOver,
    LeastOver,
    MeanOver,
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
from shrinkcube.errors import UsageError, unknown_name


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
    worst_over: WorstOver = None,
    best_over: BestOver = None,
    mean_over: MeanOver = None,
    least_over: LeastOver = None,
    greatest_over: GreatestOver = None,
    allow_plugins: AllowPlugins = False,
    to: Annotated[
        Path | None, option("FILE", "A .png, .pdf or .svg file. Default: STUDY_MEASURE.png.")
    ] = None,
) -> None:
    """Draw a slice of a cube as curves, a map, a nested-loop plot or its replicates, and print the file's name.

    A factor that is neither drawn nor given is held at one level, which the title names.

    \b
    shrinkcube plot results --study bayes_rate r=6 --estimator bayes --by c
    shrinkcube plot results/cubes/two_stage/exact.zarr k=0.1 --y t_theta --to map.pdf
    shrinkcube plot results --study two_stage --by k --worst-over rest
    shrinkcube plot results --study bayes_rate --kind nested-loop
    shrinkcube plot results --study bayes_rate --kind box --by r
    """
    from shrinkcube.cube.runs import locate_cube
    from shrinkcube.cube.slicing import assignments
    from shrinkcube.files import user_file, write_file
    from shrinkcube.render.comparison import default_x
    from shrinkcube.render.plotting import plot
    from shrinkcube.render.replicates import PICTURES, plugins_to_replay, replicates_of
    from shrinkcube.render.style import figure_bytes, house_style

    if to:
        check_target(to, (".png", ".pdf", ".svg"))
    over = ways_by_factor(
        worst=worst_over, best=best_over, mean=mean_over, least=least_over, greatest=greatest_over
    )
    methods: list[str | None] = [*names(method)] or [None]
    if kind in PICTURES:
        if (
            x
            or y
            or over
            or log is not None
            or measure != "efficiency"
            or methods not in ([None], ["simulated"])
        ):
            raise UsageError(
                f"a {kind} plot draws simulated replicates; leave out --x, --y, --measure, --method, "
                "the scale, and --worst-over and its like"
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
    given = assignments(levels or [])
    several = [name for name in given if sizes.get(name, 1) > 1 and name not in over]
    if kind in PICTURES:
        for name in (name for name in lines if name not in sizes):
            raise UsageError(unknown_name("factor", name, sizes))
        run, study, _ = locate_cube(cube, study, "simulated")
        plugins = plugins_to_replay(run, study, allowed=allow_plugins)
        slices, measure = replicates_of(run, slices, plugins, [*lines, *several]), kind
    if kind in ("nested-loop", *PICTURES):
        several = []  # it shows them all by itself
    if y and x is None:
        x = next((name for name in several if name != y), None)
    x = x or default_x(slices[0], sizes, [*lines, y, *over])
    over = with_rest(over, sizes, [x, y, *lines, *given])
    several = [name for name in several if name not in (x, y, *lines)]
    if y and several:
        raise UsageError(f"a heat map of {x} and {y} shows one level of {several[0]}; give it one")
    figure = plot(slices, measure, x=x, by=[*lines, *several] or None, y=y, log=log, kind=kind, over=over)
    to = to or Path(f"{slices[0].attrs['study']}_{measure}.png")
    with house_style(), user_file(to, "--to") as target:
        write_file(target, figure_bytes(figure, to.suffix[1:].lower()))
    print(to)
