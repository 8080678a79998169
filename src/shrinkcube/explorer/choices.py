"""What can be chosen in a view, and the defaults for what has not been."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from shrinkcube.cube.kinds import EFFICIENCY
from shrinkcube.cube.slicing import nearest
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.explorer.view import BEST, BOX, CURVES, HEAT_MAP, ZIP, View, ways_for
from shrinkcube.levels import spread
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.factor import TARGET
from shrinkcube.render.comparison import default_x
from shrinkcube.render.default_levels import default_levels

_DEFAULT_CURVES, _DEFAULT_ESTIMATORS = 4, 6


def estimators_for(view: View, cubes: StudyCubes) -> list[str]:
    """The estimators worth offering. The baseline's own efficiency is just the line at 1."""
    if view.is_picture:
        return [name for name in cubes.estimators if view.chart == BOX or cubes.coverages(name)]
    having = cubes.having(view.measure)
    return [x for x in having if x != cubes.baseline or cubes.kind(view.measure) != EFFICIENCY] or having


def charts_for(view: View, cubes: StudyCubes) -> list[str]:
    maps = len(view.factors(cubes)) > 1
    ranks = cubes.kind(view.measure) == EFFICIENCY and cubes.having(view.measure) != [cubes.baseline]
    offered = {CURVES: True, HEAT_MAP: maps, BEST: maps and ranks}
    return [*(chart for chart in offered if offered[chart]), *_pictures(cubes)]


def _pictures(cubes: StudyCubes) -> list[str]:
    if "simulated" not in cubes.methods:
        return []
    return [BOX, ZIP] if any(map(cubes.coverages, cubes.estimators)) else [BOX]


def completed(view: View, cubes: StudyCubes) -> View:
    """The view with a default for every choice that is open, or that another choice has ruled out."""
    if view.is_picture:
        chart = view.chart if view.chart in _pictures(cubes) else CURVES
        view = replace(view, chart=chart, measure="efficiency")
    defaults, measure, offered = cubes.default_view, view.measure, estimators_for(view, cubes)
    estimators = [name for name in offered if name in view.estimators]
    if not estimators:
        guessing = [x for x in offered if set(cubes.guess_axes) & set(cubes.main(x, measure)[measure].dims)]
        few = (guessing or offered)[:_DEFAULT_ESTIMATORS]
        estimators = few if view.chart in (CURVES, HEAT_MAP) else offered
    view = replace(view, estimators=estimators)
    factors = view.factors(cubes)
    chart = view.chart if view.chart in charts_for(view, cubes) else CURVES
    x, by = _axes(replace(view, chart=chart), cubes, {name: levels.size for name, levels in factors.items()})
    curves = []
    if by and chart not in (HEAT_MAP, BEST):
        curves = _curve_levels(factors[by], defaults)
        if by == view.by and view.curves:
            curves = [level for level in factors[by].values.tolist() if level in view.curves]
    ways = [] if view.is_picture else ways_for(cubes, measure)
    over = {name: view.over[name] for name in factors if name not in (x, by) and view.over.get(name) in ways}
    view = replace(view, chart=chart, x=x, by=by, curves=curves, over=over)
    methods = ["simulated"] if view.is_picture else cubes.methods_for(estimators, measure)
    methods = [method for method in methods if method in view.methods] or methods
    return replace(
        view,
        methods=methods if chart == CURVES else methods[:1],
        held=_held(view, cubes, factors, defaults),
        scale=view.scale if chart in (CURVES, HEAT_MAP) else "",
    )


def _axes(view: View, cubes: StudyCubes, sizes: dict[str, int]) -> tuple[str | None, str]:
    """The view's `x` and `by`. A reduced factor is drawn only if the user asks, or if no other is left."""
    if view.is_picture:
        return None, view.by if view.by in ("", *sizes) else TARGET * (TARGET in sizes)
    by = view.by if view.by in sizes and view.by != view.x else None
    sizes = {name: 1 if name in view.over else size for name, size in sizes.items()}
    x = view.x if view.x in sizes else default_x(cubes.main(view.estimators[0]), sizes, [by])
    if x is None:
        x, by = by, None
    if by is None and (view.by != "" or view.chart != CURVES):
        others = {name: size for name, size in sizes.items() if name != x}
        by = _second_factor(others, view.chart, len(view.estimators), cubes.guess_axes, cubes.default_view)
    return x, by or ""


def _second_factor(
    sizes: Mapping[str, int], chart: str, estimators: int, guess_axes: Sequence[str], defaults: DefaultView
) -> str:
    """The factor for colour, or for the side of a map. The other end of a guessed interval comes first."""
    varied = [name for name, size in sizes.items() if size > 1]
    if chart != CURVES:
        return next(
            (name for name in (*guess_axes, defaults.rows, *varied) if name in varied), next(iter(sizes))
        )
    wanted = [*guess_axes, *([*defaults.curves, *reversed(varied)] if estimators == 1 else [])]
    return next((name for name in wanted if name in varied), "")


def _curve_levels(factor: xr.DataArray, defaults: DefaultView) -> list[Any]:
    places = {nearest(factor.values, level) for level in defaults.curves.get(str(factor.name), ())}
    return list(
        factor.values[sorted(places) if len(places) > 1 else spread(factor.size, _DEFAULT_CURVES)].tolist()
    )


def _held(
    view: View, cubes: StudyCubes, factors: Mapping[str, xr.DataArray], defaults: DefaultView
) -> dict[str, Any]:
    varied = [*view.free, *view.over]
    held = {name: level for name, level in view.held.items() if name in factors and name not in varied}
    for name, measure in view.variables(cubes):
        group = cubes.main(name, measure)[[measure]]
        # Choosing a default reads values, so a view that has all its levels skips it.
        if set(group.dims) - {*held, *varied}:
            group = group.sel({dim: [held[dim]] for dim in held if dim in group.dims})
            held = default_levels(group, measure, varied, defaults.at) | held
    return {name: held[name] for name in factors if name not in varied}


def nearest_row(held: dict[str, Any], moved: Collection[str], cubes: StudyCubes) -> dict[str, Any]:
    """The held levels, with as few changes to those not `moved` as make them one of the config's rows."""
    rows = [
        row for row in cubes.rows_in(held) if all(row[name] == held[name] for name in moved if name in row)
    ]
    return held | min(rows, key=lambda row: sum(row[name] != held[name] for name in row), default={})
