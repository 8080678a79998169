"""Any slice of an estimator's measures, as curves, a map or a nested-loop plot."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.cube.kinds import EFFICIENCY, kind_of
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import levels_text, spread
from shrinkcube.render.best import best_usable, risk_of
from shrinkcube.render.best_map import draw_best
from shrinkcube.render.comparison import (
    default_x,
    is_log,
    measure_label,
    reading_notes,
    repeated_along,
    shared_levels,
    slice_name,
    values_and_errors,
    with_errors,
)
from shrinkcube.render.curves import Curve, draw_curves, intervals_and_marks, line_style
from shrinkcube.render.default_levels import default_levels
from shrinkcube.render.factor_axes import wants_log, wrapped
from shrinkcube.render.labels import axis_text, listed
from shrinkcube.render.maps import HeatMap, draw_maps
from shrinkcube.render.nested_loop import draw_nested_loop, loop_order
from shrinkcube.render.reduction import Over, check_over, reduced
from shrinkcube.render.replicates import MAX_PANELS, PICTURES, draw_replicates
from shrinkcube.render.style import WIDTH, house_style, spell_out

KINDS = ("best", "nested-loop", *PICTURES)
MAX_CURVES = 30
MAX_MAP_CELLS = 4_000_000
_DEFAULT_CURVES = 5
_POINTS = 25  # simulated ones beside an exact line


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """The figure as a PNG, which a notebook needs to show a figure that pyplot does not know."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def plot(
    data: xr.Dataset | Sequence[xr.Dataset],
    measure: str = "efficiency",
    *,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    y: str | None = None,
    log: bool | None = None,
    kind: str | None = None,
    over: Mapping[str, str] | None = None,
) -> Figure:
    """Draw a measure as curves, a map or a nested-loop plot, or draw single replicates.

    Choose levels beforehand with ``.sel``. A factor that is not drawn is held at one level, which the title
    names. Simulated values get 95 % bands, or are points if the same estimator's exact values are drawn too.

    Parameters
    ----------
    data : xarray.Dataset or sequence of xarray.Dataset
        One estimator's values, from `open_cube` or `risk_grid`, or several to compare. For the kinds "box" and
        "zip", the replicates of one cell, from `replay`, or those of several cells, which get a panel each.
    measure : str, default "efficiency"
        The variable to draw, such as "rel_bias" or "rel_mse".
    x : str, optional
        The factor along the horizontal axis. The default is the error of the guess. In a nested-loop plot,
        it is the innermost loop.
    by : str or sequence of str, optional
        Factors that get a curve for each level. For one estimator the default is up to five levels of its last
        factor. In a nested-loop plot, these are the outermost loops, in this order.
    y : str, optional
        The factor up the side of a map. Giving it draws a heat map in place of curves.
    log : bool, optional
        Whether the measure's scale is logarithmic. By default it is for an efficiency, and for positive
        values that span more than 100-fold.
    kind : {"best", "nested-loop", "box", "zip"}, optional
        "best" maps, over `x` and `y`, which estimator has the least risk; the baseline competes, and oracles
        do not. "nested-loop" lays every combination of the factors' levels along one axis. "box" draws box
        plots of the estimates, and "zip" the zip plot of each interval; these take no other option.
    over : mapping of str to {"worst", "best", "mean", "least", "greatest"}, optional
        Factors that are not held at one level: each value is the worst, say, over all their levels, as with
        ``over={"r": "worst"}``. Means are taken first, and the best last. A cube is read by chunks.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Save it with its ``savefig`` method; a notebook shows it.

    Raises
    ------
    UsageError
        If a name is unknown, or the slice is too large for one figure.

    Examples
    --------
    >>> from shrinkcube import plot, risk_grid
    >>> risk = risk_grid("bayes_rate", "bayes", r=6, c=[1.5, 3], truth_ratio="0.5(0.1)4")
    >>> axes = plot(risk, by="c").axes[0]
    >>> axes.get_ylabel(), axes.get_legend_handles_labels()[1]
    ('efficiency over mle', ['c = 1.5', 'c = 3'])
    """
    _check_kind(kind, y, over := dict(over or {}))
    if kind in PICTURES:
        with house_style():
            figure = _Figure()
            notes = draw_replicates(figure, [data] if isinstance(data, xr.Dataset) else data, kind)
            figure.supxlabel(wrapped(notes, 118), fontsize=7, color="#444444")
            return spell_out(figure)
    datasets = _with_measure(data, measure, risk=kind == "best")
    check_over(over, datasets, [measure])
    sizes = {str(dim): size for dataset in datasets for dim, size in dataset[measure].sizes.items()}
    lines = [by] if isinstance(by, str) else list(by or ())
    _check_factors(sizes, x, lines, y, over)
    sizes = {dim: size for dim, size in sizes.items() if dim not in over}
    x = x or default_x(datasets[0], sizes, [*lines, y])
    if x is None and y:
        raise UsageError(f"a heat map needs two factors, and {y} is the only one; leave out y to get a curve")
    if kind == "nested-loop":
        free, lines = loop_order(datasets, x, lines, over), []
    else:
        datasets = _at_common_levels(datasets, [dim for dim in sizes if dim not in (x, y, *lines)])
        if by is None and y is None and len({dataset.attrs.get("estimator") for dataset in datasets}) == 1:
            datasets, lines = _default_curves(datasets, [x, *over])
        free = [name for name in (x, y, *lines) if name]
    slices = _slices(datasets, measure, free, MAX_MAP_CELLS if y else None, lines, over)
    with house_style():
        figure = _Figure(figsize=(WIDTH, 4))
        if kind == "nested-loop":
            notes = draw_nested_loop(figure, slices, measure, free, log)
        elif x and y and kind == "best":
            notes = draw_best(figure, best_usable(slices, measure, [y, x]))
        elif x and y:
            notes = _maps(figure, slices, measure, x, y, log)
        else:
            notes = _curves(figure, slices, measure, x, lines, log)
        if y and not all(listed(part).all() for part in slices):
            notes += " Cells that are not among the config's rows are grey too."
        _describe(figure, slices, measure, free, notes)
        return spell_out(figure)


def _check_kind(kind: str | None, y: str | None, over: Over) -> None:
    if kind is not None and kind not in KINDS:
        raise UsageError(unknown_name("kind", kind, KINDS) + " Leave it out for curves or a heat map.")
    if kind == "best" and not y:
        raise UsageError("a map of the best estimator needs a factor up its side; give y")
    if kind == "nested-loop" and y:
        raise UsageError("a nested-loop plot has all its factors on one axis; leave out y")
    if kind in PICTURES and over:
        raise UsageError(f"a {kind} plot draws the replicates of single cells, so it reduces over no factor")


def _with_measure(data: xr.Dataset | Sequence[xr.Dataset], measure: str, risk: bool) -> list[xr.Dataset]:
    """The datasets, with only the measure, the risk behind it if asked for, and their standard errors."""
    datasets = [data] if isinstance(data, xr.Dataset) else data
    if not (isinstance(datasets, Sequence) and datasets and all(isinstance(d, xr.Dataset) for d in datasets)):
        raise UsageError(
            "give the whole Dataset of an estimator, from risk_grid or a cube, or a list of them"
        )
    for dataset in datasets:
        if measure not in dataset.data_vars:
            name = dataset.attrs.get("estimator", "the dataset")
            raise UsageError(f"{name}: " + unknown_name("measure", measure, map(str, dataset.data_vars)))
        if not dataset[measure].size:
            raise UsageError("the selection is empty; keep at least one level of every factor")
    return [with_errors(own, [measure, risk_of(own, measure)] if risk else [measure]) for own in datasets]


def _check_factors(sizes: dict[str, int], x: str | None, by: list[str], y: str | None, over: Over) -> None:
    named = [name for name in (x, *by, y, *over) if name is not None]
    for name in named:
        if name not in sizes:
            raise UsageError(unknown_name("factor", name, sizes) + " The measure depends on no other.")
        if named.count(name) > 1:
            raise UsageError(f"{name} is named twice; x, y, by and over each need a factor of their own")
    if by and y:
        raise UsageError("give by for curves or y for a heat map, not both")


def _at_common_levels(datasets: list[xr.Dataset], factors: list[str]) -> list[xr.Dataset]:
    """Keep to the levels that all the datasets have, for each factor that has any."""
    for name in factors:
        offers = [set(data[name].values.ravel().tolist()) for data in datasets if name in data.coords]
        common = set.intersection(*offers)
        if common and any(offer != common for offer in offers):
            datasets = [data.sel({name: sorted(common)}) if name in data.dims else data for data in datasets]
    return datasets


def _default_curves(
    datasets: list[xr.Dataset], taken: list[str | None]
) -> tuple[list[xr.Dataset], list[str]]:
    """A few levels of the last factor that varies, which is most often a tuning constant."""
    first = datasets[0]
    varied = [
        str(dim) for dim, size in next(iter(first.values())).sizes.items() if size > 1 and dim not in taken
    ]
    if not varied:
        return datasets, []
    by = max(reversed(varied), key=lambda dim: dim not in first.attrs.get("guess_axes", ()))
    few = [
        data.isel({by: spread(data.sizes[by], _DEFAULT_CURVES)}) if by in data.dims else data
        for data in datasets
    ]
    return few, [by]


def _slices(
    datasets: list[xr.Dataset], measure: str, free: list[str], most: int | None, by: list[str], over: Over
) -> list[xr.Dataset]:
    """Each dataset in memory, with only the free factors left. The others are reduced, or held alike in all."""
    held: dict[str, Any] = {}
    slices = []
    for data in datasets:
        wanted = listed(data)
        share = wanted.any([dim for dim in wanted.dims if dim not in by]).mean().item()
        curves = round(math.prod(data.sizes.get(dim, 1) for dim in by) * share)
        if curves > MAX_CURVES:
            raise UsageError(
                f"{curves:,} curves is past the limit of {MAX_CURVES}; "
                f"pick fewer levels of {' and '.join(by)}, or draw a heat map with y"
            )
        if most and (cells := math.prod(data.sizes.get(dim, 1) for dim in free)) > most:
            raise UsageError(f"a map of {cells:,} cells is past the limit of {most:,}; pick fewer levels")
        same = {dim: [level] for dim, level in held.items() if dim in data.dims and level in data[dim].values}
        data = data.sel(same)
        own = default_levels(data, measure, [*free, *over], {})
        held = own | held
        part = reduced(data.sel(own), [measure], over) if over else data.sel(own).compute()
        part = part.squeeze([dim for dim in over if dim in part.dims])
        order = [dim for dim in free if dim in part.dims and part[dim].dtype.kind in "iuf"]
        slices.append(part.sortby(order) if order else part)
    return slices


def _panels(figure: Figure, count: int) -> list[Axes]:
    if count > MAX_PANELS:
        raise UsageError(f"{count} panels is past the limit of {MAX_PANELS}; pick fewer estimators")
    columns = min(count, 2)
    rows = -(-count // columns)
    figure.set_size_inches(WIDTH, 4.2 if count == 1 else 0.9 + 2.6 * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _curves(
    figure: Figure, slices: list[xr.Dataset], measure: str, x: str | None, by: list[str], log: bool | None
) -> str:
    log = is_log(slices, measure, log)
    names = [slice_name(part, slices, [x, *by]) for part in slices]
    distinct = list(dict.fromkeys(names))
    if len(distinct) > MAX_CURVES:
        raise UsageError(f"{len(distinct)} curves is past the limit of {MAX_CURVES}; pick fewer estimators")
    panels = _panels(figure, len(distinct) if by else 1)
    exact = {name for name, part in zip(names, slices, strict=True) if f"{measure}_mcse" not in part}
    lines = []
    for name, part in zip(names, slices, strict=True):
        part = repeated_along(part, slices, x) if x else part.expand_dims({"": [""]})
        if name in exact and f"{measure}_mcse" in part:
            part = part.isel({x or "": spread(part.sizes[x or ""], _POINTS)})
        dims = [dim for dim in by if dim in part.dims]
        for levels in itertools.product(*(part[dim].values.tolist() for dim in dims)):
            at = dict(zip(dims, levels, strict=True))
            if (wanted := listed(line := part.sel(at))).any():
                line = line.isel(dict.fromkeys(wanted.dims, wanted.values))
                lines.append((distinct.index(name) if by else 0, levels_text(at) if by else name, line))
    labels = list(dict.fromkeys(label for _, label, _ in lines))
    curves: list[list[Curve]] = [[] for _ in panels]
    width = 90 // min(len(panels), 2)
    for place, label, line in lines:
        panels[place].set_xlabel(wrapped(axis_text(line[x]) if x else "", width))
        style = line_style(labels.index(label), len(labels))
        curves[place].append(Curve(line[x or ""].values, *values_and_errors(line, measure), style, label))
    for place, axes in enumerate(panels):
        draw_curves(axes, curves[place], kind_of(slices[0].attrs, measure), log=log)
        if by or len(distinct) == 1:
            axes.set_title(wrapped(distinct[place], width))
        if place % 2 == 0:
            axes.set_ylabel(measure_label(slices[0], measure))
    if by or len(distinct) > 1:
        _add_legend(figure, panels)
    return intervals_and_marks([curve for own in curves for curve in own], log)


def _add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Add the legend: inside each panel for a few entries, or beside them all in a widened figure."""
    entries = [dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)) for axes in panels]
    merged = {label: line for entry in entries for label, line in entry.items()}
    longest = max(map(len, merged), default=0)
    if len(merged) <= 6 and longest <= 30:
        for axes, entry in zip(panels, entries, strict=True):
            if entry:
                axes.legend()
        return
    columns = -(-len(merged) // 15)
    figure.set_figwidth(WIDTH + columns * (0.7 + 0.07 * longest))
    figure.legend(list(merged.values()), list(merged), loc="outside right center", ncols=columns)


def _maps(figure: Figure, slices: list[xr.Dataset], measure: str, x: str, y: str, log: bool | None) -> str:
    efficiency = kind_of(slices[0].attrs, measure) == EFFICIENCY and log is not False
    parts = [repeated_along(part, slices, y, x) for part in slices]
    panels = _panels(figure, len(parts))
    methods = len({part.attrs.get("method") for part in slices}) > 1
    width = 80 // min(len(panels), 2)
    for axes, part, whole in zip(panels, parts, slices, strict=True):
        title = slice_name(whole, slices, [x, y]) + (f", {part.attrs.get('method')}" if methods else "")
        axes.set(title=wrapped(title, width), xlabel=wrapped(axis_text(part[x]), width))
        axes.set_ylabel(wrapped(axis_text(part[y]), 40) if len(panels) == 1 else y)
    maps = [HeatMap(p[x].values, p[y].values, p[measure].values, wants_log(p[x].values)) for p in parts]
    label = measure_label(slices[0], measure)
    return draw_maps(figure, panels, maps, label, efficiency=efficiency, log=is_log(slices, measure, log))


def _describe(figure: Figure, slices: list[xr.Dataset], measure: str, free: list[str], marks: str) -> None:
    """Write the held levels above the figure, and how to read it below."""
    studies = ", ".join(dict.fromkeys(str(part.attrs.get("study", "")) for part in slices))
    figure.suptitle(wrapped(": ".join(filter(None, [studies, levels_text(shared_levels(slices, free))])), 90))
    notes = " ".join(reading_notes(slices, measure, marks))
    figure.supxlabel(wrapped(notes, 118), fontsize=7, color="#444444")
