"""Any slice of an estimator's measures, as curves or a heat map."""

import io
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.level_format import levels_text
from shrinkcube.render import drawing
from shrinkcube.render.default_levels import default_levels, spread
from shrinkcube.render.labels import (
    ORACLE_NOTE,
    axis_text,
    estimator_text,
    measure_text,
    single_levels,
    warnings_of,
)
from shrinkcube.render.style import WIDTH, house_style, reference_line

MAX_CURVES = 30
MAX_PANELS = 12
MAX_MAP_CELLS = 4_000_000
_DEFAULT_CURVES = 5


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
) -> Figure:
    """Draw `measure` against the factor `x`: a curve for each level of `by`, or with `y` a heat map.

    `data` is a group of a cube or a result of `risk_grid`, or a list of them to compare. Choose levels
    beforehand with `.sel`. Any other factor is held at one level, which the title names. `x` defaults to the
    guess axis. Simulated values get 95 % bands, or points if the same estimator's exact values are drawn.
    `log` sets the scale of the measure.

    >>> from shrinkcube import risk_grid
    >>> figure = plot(risk_grid("bayes_rate", "bayes", r=6, truth_ratio="0.5(0.1)4"), by="c")
    >>> figure.axes[0].get_ylabel()
    'efficiency over mle'
    """
    datasets = _with_measure(data, measure)
    sizes = {str(dim): size for each in datasets for dim, size in each[measure].sizes.items()}
    lines = [by] if isinstance(by, str) else list(by or ())
    _check_factors(sizes, x, lines, y)
    x = x or default_x(datasets[0], sizes, [*lines, y])
    if x is None and y:
        raise UsageError(f"a heat map needs two factors, and {y} is the only one; leave out y to get a curve")
    datasets = _at_common_levels(datasets, [dim for dim in sizes if dim not in (x, y, *lines)])
    if by is None and y is None and len({each.attrs.get("estimator") for each in datasets}) == 1:
        datasets, lines = _default_curves(datasets, x)
    free = [name for name in (x, y, *lines) if name]
    slices = _slices(datasets, measure, free, MAX_MAP_CELLS if y else None, lines)
    with house_style():
        figure = _Figure(figsize=(WIDTH, 4))
        notes = (
            _maps(figure, slices, measure, x, y, log)
            if x and y
            else _curves(figure, slices, measure, x, lines, log)
        )
        _describe(figure, slices, measure, free, notes)
    return figure


def _with_measure(data: xr.Dataset | Sequence[xr.Dataset], measure: str) -> list[xr.Dataset]:
    datasets = [data] if isinstance(data, xr.Dataset) else data
    if not (isinstance(datasets, Sequence) and datasets and all(isinstance(d, xr.Dataset) for d in datasets)):
        raise UsageError(
            "give the whole Dataset of an estimator, from risk_grid or a cube, or a list of them"
        )
    for each in datasets:
        if measure not in each.data_vars:
            name = each.attrs.get("estimator", "the dataset")
            raise UsageError(f"{name}: " + unknown_name("measure", measure, map(str, each.data_vars)))
        if not each[measure].size:
            raise UsageError("the selection is empty; keep at least one level of every factor")
    return [each[[name for name in (measure, f"{measure}_mcse") if name in each]] for each in datasets]


def _check_factors(sizes: dict[str, int], x: str | None, by: list[str], y: str | None) -> None:
    named = [name for name in (x, *by, y) if name is not None]
    for name in named:
        if name not in sizes:
            raise UsageError(unknown_name("factor", name, sizes) + " The measure depends on no other.")
        if named.count(name) > 1:
            raise UsageError(f"{name} is named twice; x, y and by each need a factor of their own")
    if by and y:
        raise UsageError("give by for curves or y for a heat map, not both")


def default_x(dataset: xr.Dataset, sizes: dict[str, int], taken: Sequence[str | None]) -> str | None:
    guess_axes = dataset.attrs.get("guess_axes", ())
    open_to = [dim for dim in sizes if dim not in taken]
    return max(open_to, key=lambda dim: (sizes[dim] > 1, dim in guess_axes, sizes[dim]), default=None)


def _at_common_levels(datasets: list[xr.Dataset], factors: list[str]) -> list[xr.Dataset]:
    """Keep to the levels that all the datasets have, for each factor that has any."""
    for name in factors:
        offers = [set(each[name].values.ravel().tolist()) for each in datasets if name in each.coords]
        common = set.intersection(*offers)
        if common and any(offer != common for offer in offers):
            datasets = [each.sel({name: sorted(common)}) if name in each.dims else each for each in datasets]
    return datasets


def _default_curves(datasets: list[xr.Dataset], x: str | None) -> tuple[list[xr.Dataset], list[str]]:
    """A few levels of the last factor that varies, which is most often a tuning constant."""
    first = datasets[0]
    varied = [str(dim) for dim, size in next(iter(first.values())).sizes.items() if size > 1 and dim != x]
    if not varied:
        return datasets, []
    by = max(reversed(varied), key=lambda dim: dim not in first.attrs.get("guess_axes", ()))
    few = [
        each.isel({by: spread(each.sizes[by], _DEFAULT_CURVES)}) if by in each.dims else each
        for each in datasets
    ]
    return few, [by]


def _slices(
    datasets: list[xr.Dataset], measure: str, free: list[str], most: int | None, by: list[str]
) -> list[xr.Dataset]:
    """Each dataset in memory, with only the free factors left. The others are held alike in all."""
    held: dict[str, Any] = {}
    slices = []
    for each in datasets:
        curves = math.prod(each.sizes.get(dim, 1) for dim in by)
        if curves > MAX_CURVES:
            raise UsageError(
                f"{curves:,} curves is past the limit of {MAX_CURVES}; "
                f"pick fewer levels of {' and '.join(by)}, or draw a heat map with y"
            )
        if most and (cells := math.prod(each.sizes.get(dim, 1) for dim in free)) > most:
            raise UsageError(f"a map of {cells:,} cells is past the limit of {most:,}; pick fewer levels")
        same = {dim: [level] for dim, level in held.items() if dim in each.dims and level in each[dim].values}
        each = each.sel(same)
        own = default_levels(each, measure, free, {})
        held = own | held
        part = each.sel(own).compute()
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


def _along(part: xr.Dataset, slices: Sequence[xr.Dataset], *factors: str) -> xr.Dataset:
    """Repeat an estimator's values along the factors that it does not depend on."""
    for name in factors:
        if name not in part.dims:
            if name in part.coords:
                part = part.expand_dims(name)
            else:
                coordinate = next(each[name] for each in slices if name in each.dims)
                part = part.expand_dims({name: coordinate.values})
                part[name].attrs = coordinate.attrs
    return part.transpose(..., *factors)


def _shared(slices: Sequence[xr.Dataset], free: Sequence[str | None]) -> dict[str, Any]:
    """The held levels on which no two slices disagree."""
    singles = [single_levels(each) for each in slices]
    merged = {name: level for each in singles for name, level in each.items()}
    varied = {str(name) for each in slices for name, coord in each.coords.items() if coord.size > 1}
    return {
        name: level
        for name, level in merged.items()
        if name not in {*free, *varied} and all(each.get(name, level) == level for each in singles)
    }


def _name(part: xr.Dataset, slices: Sequence[xr.Dataset], free: Sequence[str | None]) -> str:
    """The estimator, with the levels that set this slice apart from the others."""
    held, shared = single_levels(part), _shared(slices, free)
    own = levels_text({name: level for name, level in held.items() if name not in {*shared, *free}})
    return estimator_text(part.attrs, held) + (f", {own}" if own else "")


def _measure_label(part: xr.Dataset, measure: str) -> str:
    over = (
        f" over {part.attrs['baseline']}"
        if measure.endswith("efficiency") and "baseline" in part.attrs
        else ""
    )
    return measure_text(measure) + over


def _is_log(slices: Sequence[xr.Dataset], measure: str, log: bool | None) -> bool:
    values = np.concatenate([each[measure].values.ravel() for each in slices]).astype(float)
    values = values[np.isfinite(values)]
    if log and (values < 0).any():
        raise UsageError(f"{measure} has negative values here, which a log scale cannot show")
    if log is not None or measure.endswith("efficiency"):
        return log is not False
    return bool(values.size and values.min() > 0 and values.max() > 100 * values.min())


def _curves(
    figure: Figure, slices: list[xr.Dataset], measure: str, x: str | None, by: list[str], log: bool | None
) -> str:
    log = _is_log(slices, measure, log)
    names = [_name(part, slices, [x, *by]) for part in slices]
    distinct = list(dict.fromkeys(names))
    if len(distinct) > MAX_CURVES:
        raise UsageError(f"{len(distinct)} curves is past the limit of {MAX_CURVES}; pick fewer estimators")
    panels = _panels(figure, len(distinct) if by else 1)
    errors = f"{measure}_mcse"
    exact = {name for name, part in zip(names, slices, strict=True) if errors not in part}
    drawn: dict[Axes, list[tuple[np.ndarray, np.ndarray]]] = {axes: [] for axes in panels}
    styles: dict[str, int] = {}
    curves, bare = [], []
    for name, part in zip(names, slices, strict=True):
        part = _along(part, slices, x) if x else part.expand_dims({"": [""]})
        dims = [dim for dim in by if dim in part.dims]
        for levels in itertools.product(*(part[dim].values.tolist() for dim in dims)):
            at = dict(zip(dims, levels, strict=True))
            label = levels_text(at) if by else name
            styles.setdefault(label, len(styles))
            curves.append((name, label, part.sel(at)))
    for name, label, curve in curves:
        axes = panels[distinct.index(name) if by else 0]
        style = drawing.line_style(styles[label], len(styles))
        across, values = curve[x or ""].values, curve[measure].values.astype(float)
        mcse = curve[errors].values.astype(float) if errors in curve else None
        if mcse is not None and name in exact:
            few = spread(len(across), 25)
            drawing.draw_points(axes, across[few], values[few], mcse[few], style, log=log)
        else:
            dots = len(curves) == len({each[:2] for each in curves})
            drawing.draw_curve(axes, across, values, mcse, style, label=label, log=log, dots=dots)
        bare += [] if mcse is None else [np.isfinite(values) & np.isnan(mcse)]
        drawn[axes].append((across, values))
        axes.set_xlabel(drawing.wrapped(axis_text(curve[x]) if x else "", 90 // min(len(panels), 2)))
        if by or len(distinct) == 1:
            axes.set_title(drawing.wrapped(name, 90 // min(len(panels), 2)))
    for place, (axes, pairs) in enumerate(drawn.items()):
        if measure.endswith(("efficiency", "bias")) and not (log and measure.endswith("bias")):
            reference_line(axes, float(measure.endswith("efficiency")))
        across, values = (np.concatenate(each) for each in zip(*pairs, strict=True))
        across = np.unique(across) if across.dtype.kind in "iuf" else pairs[0][0]
        drawing.finish_curves(axes, across, values, log_x=drawing.wants_log(across), log_y=log)
        if place % 2 == 0:
            axes.set_ylabel(_measure_label(slices[0], measure))
    if by or len(distinct) > 1:
        _add_legend(figure, panels)
    everything = [values for pairs in drawn.values() for _, values in pairs]
    intervals = f"{'Bars' if exact else 'Bands'} show 95 % intervals." if bare else ""
    return f"{intervals} {drawing.marks_text(everything, bare, log)}".strip()


def _add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Add the legend: inside each panel for a few entries, or beside them all in a widened figure."""
    entries = [dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)) for axes in panels]
    merged = {label: line for each in entries for label, line in each.items()}
    longest = max(map(len, merged), default=0)
    if len(merged) <= 6 and longest <= 30:
        for axes, each in zip(panels, entries, strict=True):
            if each:
                axes.legend()
        return
    columns = -(-len(merged) // 15)
    figure.set_figwidth(WIDTH + columns * (0.7 + 0.07 * longest))
    figure.legend(list(merged.values()), list(merged), loc="outside right center", ncols=columns)


def _maps(figure: Figure, slices: list[xr.Dataset], measure: str, x: str, y: str, log: bool | None) -> str:
    efficiency = measure.endswith("efficiency") and log is not False
    parts = [_along(part, slices, y, x) for part in slices]
    values = [part[measure].values for part in parts]
    scale = drawing.colour_scale(values, efficiency=efficiency, log=_is_log(slices, measure, log))
    panels = _panels(figure, len(parts))
    methods = len({part.attrs.get("method") for part in slices}) > 1
    width = 80 // min(len(panels), 2)
    for axes, part, whole, grid in zip(panels, parts, slices, values, strict=True):
        drawing.draw_map(
            axes, part[x].values, part[y].values, grid, scale, log_x=drawing.wants_log(part[x].values)
        )
        title = _name(whole, slices, [x, y]) + (f", {part.attrs.get('method')}" if methods else "")
        axes.set(title=drawing.wrapped(title, width), xlabel=drawing.wrapped(axis_text(part[x]), width))
        axes.set_ylabel(drawing.wrapped(axis_text(part[y]), 40) if len(panels) == 1 else y)
    drawing.add_colour_bar(figure, panels, scale, _measure_label(slices[0], measure))
    return drawing.map_text(values, efficiency=efficiency)


def _describe(figure: Figure, slices: list[xr.Dataset], measure: str, free: list[str], marks: str) -> None:
    """Write the held levels above the figure, and how to read it below."""
    studies = ", ".join(dict.fromkeys(str(each.attrs.get("study", "")) for each in slices))
    figure.suptitle(
        drawing.wrapped(": ".join(filter(None, [studies, levels_text(_shared(slices, free))])), 90)
    )
    notes = [
        f"Simulated from {each.attrs['replicates']:,} replicates." if "replicates" in each.attrs else "Exact."
        for each in slices
        if "method" in each.attrs
    ]
    if len(set(notes)) > 1:
        notes = [note for note in notes if note != "Exact."]
    notes.append(marks)
    if any(estimator_text(each.attrs, single_levels(each)).endswith(")") for each in slices):
        notes.append(ORACLE_NOTE)
    undefined = [each[measure] for each in slices if np.isnan(each[measure].values).any()]
    if reasons := sorted({reason for each in undefined for reason in each.attrs.get("nan_reasons", ())}):
        notes.append(f"Values are undefined if: {'; or '.join(reasons)}.")
    notes += warnings_of(each[measure] for each in slices)
    figure.supxlabel(
        drawing.wrapped(" ".join(dict.fromkeys(filter(None, notes))), 118), fontsize=7, color="#444444"
    )
