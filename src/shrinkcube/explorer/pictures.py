"""The explorer's box plots and zip plots, which are the figures of `shrinkcube plot`."""

import xarray as xr

from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import View
from shrinkcube.render.plotting import plot
from shrinkcube.render.reduction import Progress
from shrinkcube.render.replicates import plugins_to_replay, replicates_of
from shrinkcube.render.style import figure_bytes, house_style


def read_replicates(view: View, cubes: StudyCubes, allow_plugins: bool, _: Progress) -> list[xr.Dataset]:
    plugins = plugins_to_replay(cubes.run, view.study, allowed=allow_plugins)
    slices = [view.select(cubes.group("simulated", name)) for name in view.estimators]
    return replicates_of(cubes.run, slices, plugins, view.free)


def picture(view: View, replicates: list[xr.Dataset]) -> bytes:
    """A PNG file."""
    figure = plot(replicates, kind=view.chart)
    with house_style():
        return figure_bytes(figure, "png")
