"""A map of which usable estimator is best in each cell, as a figure."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from shrinkcube.render.best import Winners
from shrinkcube.render.factor_axes import wants_log, wrapped
from shrinkcube.render.labels import axis_text
from shrinkcube.render.maps import HeatMap, draw_map


def draw_best(figure: Figure, winners: Winners) -> str:
    """Draw the map, and return how to read it."""
    y, x = (winners.names[dim] for dim in winners.names.dims)
    where = {name: cells for name in winners.colours if (cells := winners.names.values == name).any()}
    colours = [winners.colours[name] for name in where]
    scale = ScalarMappable(Normalize(-0.5, len(where) - 0.5), ListedColormap(colours))
    codes = np.argmax(list(where.values()), axis=0)
    axes = figure.add_subplot(xlabel=axis_text(x), ylabel=wrapped(axis_text(y), 40))
    draw_map(axes, HeatMap(x.values, y.values, codes, wants_log(x.values)), scale)
    keys = [Patch(facecolor=colour, edgecolor="#555555", linewidth=0.5) for colour in colours]
    labels = [wrapped(name, 24) for name in where]
    figure.legend(keys, labels, title="best usable estimator", loc="outside right center", handlelength=1.5)
    return winners.note
