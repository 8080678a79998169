"""Figure 3.1. Our copy has its number and no picture, so we draw the m = 6 columns of Table 3.1."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from shrinkcube.papers.contents import Exhibit
from shrinkcube.papers.cubes import Cubes, LeftOut
from shrinkcube.papers.weibull.tables import STUDY, N

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_M, _POWERS, _SCALES = 6, [-2, -1, 1, 2], [0.25, 0.5, 0.75]
_ENDS = slice(0, 4.2)  # of the guessed intervals in Table 3.1
_CELLS = {"n": N, "m": _M, "p": _POWERS, "q": _SCALES, "delta1": _ENDS, "delta2": _ENDS}


def _needs(cubes: Cubes) -> None:
    indices = cubes.locate(STUDY, "shrunken.efficiency", **_CELLS)
    levels = cubes.levels(STUDY, "shrunken.efficiency")
    low, high = np.meshgrid(*(levels[end][indices[end]] for end in ("delta1", "delta2")))
    if np.unique(((low + high) / 2)[low <= high].round(9)).size < 3:
        raise LeftOut("the grid has fewer than three guessed intervals to draw a curve through")


def _against_midpoint(values: "xr.DataArray") -> tuple[np.ndarray, np.ndarray]:
    """The values by the midpoint of the guessed interval, which is all that the shrunken estimator sees of it."""
    midpoints = ((values.delta1 + values.delta2) / 2).transpose(*values.dims).values.round(9)
    defined = np.isfinite(values.values)
    levels, first = np.unique(midpoints[defined], return_index=True)
    return levels, values.values[defined][first]


def figure_3_1(cubes: Cubes) -> "Figure":
    from matplotlib.figure import Figure

    from shrinkcube.render.style import WIDTH, log_axis, reference_line

    efficiency, bias = (
        cubes.read(STUDY, f"shrunken.{name}", **_CELLS) for name in ("efficiency", "rel_bias")
    )
    figure = Figure(figsize=(WIDTH, 4.4))
    grid = figure.subplots(2, len(_POWERS), sharex=True, sharey="row")
    for (top, bottom), p in zip(grid.T, _POWERS, strict=True):
        for q in _SCALES:
            top.plot(*_against_midpoint(efficiency.sel(p=p, q=q)), label=f"q = {q}")
            bottom.plot(*_against_midpoint(abs(bias.sel(p=p, q=q))))
        reference_line(top, label="MMSE estimator")
        with suppress(LeftOut):
            reference_line(bottom, abs(float(cubes.read(STUDY, "mmse.rel_bias", n=N, m=_M))))
        top.set_title(f"p = {p}".replace("-", "−"))
        bottom.set_xticks(range(5))
    log_axis(grid[0, 0])
    grid[0, 0].set_ylabel("Efficiency over MMSE")
    grid[1, 0].set_ylabel("Absolute relative bias")
    grid[1, 0].set_ylim(bottom=0)
    figure.align_ylabels()
    figure.supxlabel("Midpoint of the guessed interval over the true shape, Δ", fontsize=9)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        title=f"Shrunken estimator of the Weibull shape, n = {N}, m = {_M}",
    )
    return figure


_CAPTION = (
    "Efficiency (log scale) and absolute relative bias of the shrunken estimator (2.5) against Δ, at n "
    f"= {N} and m = {_M}. Both are best at Δ = 1/q. The paper's text does not give this figure's "
    "parameters; these are from Table 3.1."
)
FIGURES = {"Figure 3.1": Exhibit(figure_3_1, _needs, caption=_CAPTION)}
