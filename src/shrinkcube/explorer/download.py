"""The cells in view as CSV."""

import itertools

from shrinkcube.explorer.cells import CellsInView
from shrinkcube.explorer.view import BEST, View
from shrinkcube.levels import level_text
from shrinkcube.render.best import best_usable
from shrinkcube.render.labels import number_text, single_levels
from shrinkcube.render.listing import slice_table
from shrinkcube.render.tables import Table, to_csv


def csv_of(view: View, cells: CellsInView) -> str:
    """The cells as `shrinkcube table` writes them; or each cell's best estimator."""
    if view.chart != BEST:
        return to_csv(slice_table(cells.tabled, [view.measure], digits=None))
    winners, rows = best_usable(cells.main, view.measure, view.free), []
    single = {name: level for part in cells.main for name, level in single_levels(part).items()}
    held = {name: single[name] for name in (*view.held, *view.over)}
    levels = itertools.product(*(winners.names[name].values.tolist() for name in view.free))
    for at, name, value in zip(levels, winners.names.values.flat, winners.efficiency.flat, strict=True):
        rows.append([*(level_text(x, 15) for x in (*held.values(), *at)), name, number_text(value, None)])
    return to_csv(Table.plain("", [*held, *view.free, "best", view.measure], rows))
