"""What the explorer shows: a choice that is completed with defaults, and written as an address or a command."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import parse_qs, urlencode

import xarray as xr

from shrinkcube.cube.kinds import EFFICIENCY
from shrinkcube.cube.slicing import nearest, positions
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.levels import level_text, spread
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.render.comparison import default_x
from shrinkcube.render.default_levels import default_levels

CURVES, HEAT_MAP, BEST = "curves", "heat-map", "best"
_DEFAULT_CURVES, _DEFAULT_ESTIMATORS = 4, 6
_DIGITS = 15


@dataclass(frozen=True)
class View:
    """A slice of one study, and how it is drawn. What is empty or None is left for `completed` to choose."""

    study: str
    measure: str = "efficiency"
    estimators: Sequence[str] = ()
    methods: Sequence[str] = ()
    chart: str = CURVES
    x: str | None = None
    # The factor that colours the curves, or runs up the side of a map. "" gives each estimator a colour.
    by: str | None = None
    # The levels of `by` that get a curve.
    curves: Sequence[Any] = ()
    # The level of each other factor.
    held: Mapping[str, Any] = field(default_factory=dict)
    # "log" or "linear"; "" leaves the choice to the values.
    scale: str = ""

    @property
    def log(self) -> bool | None:
        return self.scale == "log" if self.scale else None

    @property
    def free(self) -> list[str]:
        """The factors that vary in the chart."""
        return [name for name in (self.by, self.x) if name]

    @property
    def levels(self) -> dict[str, list[Any]]:
        """The levels chosen, for each factor that does not show all of its own."""
        chosen = {name: [level] for name, level in self.held.items()}
        return chosen | ({self.by: list(self.curves)} if self.by and self.curves else {})

    def select(self, group: xr.Dataset) -> xr.Dataset:
        """The part of an estimator's cube that is in view, not yet read."""
        return group.sel({name: levels for name, levels in self.levels.items() if name in group.dims})

    def query(self) -> str:
        """The view as the query of an address."""
        fields: dict[str, Any] = {"study": self.study, "measure": self.measure, "estimator": self.estimators}
        fields |= {
            "method": self.methods,
            "chart": self.chart,
            "x": self.x or [],
            "by": self.by,
            "scale": self.scale or [],
        }
        fields |= {f"at.{name}": _texts(levels) for name, levels in self.levels.items()}
        return urlencode(fields, doseq=True)

    def command(self, path: str) -> str:
        """The `shrinkcube plot` command that draws this view."""
        words = ["shrinkcube", "plot", f"./{path}" if path.startswith("-") else path, "--study", self.study]
        words += ["--estimator", ",".join(self.estimators), "--measure", self.measure]
        words += ["--method", ",".join(self.methods), *(["--x", self.x] if self.x else [])]
        words += ["--by" if self.chart == CURVES else "--y", self.by] if self.by else []
        words += ["--kind", BEST] if self.chart == BEST else []
        words += [f"--{self.scale}"] if self.scale else []
        # The brackets keep "0,5" from being taken for a decimal comma.
        for name, levels in self.levels.items():
            listed = ",".join(_texts(levels))
            words.append(f"{name}=[{listed}]" if listed.startswith("0,") else f"{name}={listed}")
        return shlex.join([*words, "--to", f"{self.study}_{self.measure}.pdf"])


def _texts(levels: Sequence[Any]) -> list[str]:
    return [level_text(level, _DIGITS) for level in levels]


def parse_query(address: str) -> dict[str, list[str]]:
    return parse_qs(address.split("?", 1)[-1], keep_blank_values=True)


def view_at(query: Mapping[str, list[str]], cubes: StudyCubes) -> View:
    """The view that an address names. A name or level that the cubes lack is an error, never a near miss."""

    def named(key: str, kind: str, known: Sequence[str]) -> list[str]:
        for name in query.get(key, ()):
            if name not in known:
                raise UsageError(unknown_name(kind, name, filter(None, known)))
        return list(dict.fromkeys(query.get(key, ())))

    keys = ["study", "measure", "estimator", "method", "chart", "x", "by", "scale"]
    for key in query:
        if key not in keys and not key.startswith("at."):
            raise UsageError(unknown_name("part of an address", key, [*keys, "at.FACTOR"]))
    measure = (named("measure", "measure", cubes.measures) or ["efficiency"])[0]
    factors = cubes.factors(cubes.having(measure), measure)
    levels = {}
    for name in (key[3:] for key in query if key.startswith("at.")):
        if name not in factors:
            raise UsageError(unknown_name("factor", name, factors))
        offered = factors[name].values
        levels[name] = offered[positions(name, offered, query[f"at.{name}"])].tolist()
    by = next(iter(named("by", "factor", ["", *factors])), None)
    return View(
        cubes.name,
        measure,
        named("estimator", "estimator", cubes.having(measure)),
        named("method", "method", cubes.methods),
        (named("chart", "chart", [CURVES, HEAT_MAP, BEST]) or [CURVES])[0],
        next(iter(named("x", "factor", list(factors))), None),
        by,
        levels.get(by or "", ()),
        {name: chosen[0] for name, chosen in levels.items() if name != by},
        (named("scale", "scale", ["log", "linear"]) or [""])[0],
    )


def estimators_for(cubes: StudyCubes, measure: str) -> list[str]:
    """The estimators worth offering. The baseline's own efficiency is just the line at 1."""
    having = cubes.having(measure)
    return [name for name in having if name != cubes.baseline or cubes.kind(measure) != EFFICIENCY] or having


def charts_for(cubes: StudyCubes, estimators: Sequence[str], measure: str) -> list[str]:
    if len(cubes.factors(estimators, measure)) < 2:
        return [CURVES]
    ranks = cubes.kind(measure) == EFFICIENCY and list(estimators) != [cubes.baseline]
    return [CURVES, HEAT_MAP, BEST] if ranks else [CURVES, HEAT_MAP]


def completed(view: View, cubes: StudyCubes) -> View:
    """The view with a default for every choice that is open, or that another choice has ruled out."""
    defaults, measure = cubes.default_view, view.measure
    offered = estimators_for(cubes, measure)
    estimators = [name for name in offered if name in view.estimators]
    if not estimators:
        guessing = [name for name in offered if set(cubes.guess_axes) & set(cubes.main(name)[measure].dims)]
        estimators = offered if view.chart == BEST else (guessing or offered)[:_DEFAULT_ESTIMATORS]
    factors = cubes.factors(estimators, measure)
    chart = view.chart if view.chart in charts_for(cubes, estimators, measure) else CURVES
    sizes = {name: levels.size for name, levels in factors.items()}
    by = view.by if view.by in factors and view.by != view.x else None
    x = view.x if view.x in factors else default_x(cubes.main(estimators[0]), sizes, [by])
    if x is None:
        x, by = by, None
    if by is None and (view.by != "" or chart != CURVES):
        others = {name: size for name, size in sizes.items() if name != x}
        by = _second_factor(others, chart, len(estimators), cubes.guess_axes, defaults)
    curves = []
    if by and chart == CURVES:
        curves = (
            sorted(view.curves) if by == view.by and view.curves else _curve_levels(factors[by], defaults)
        )
    view = replace(view, estimators=estimators, chart=chart, x=x, by=by or "", curves=curves)
    methods = cubes.methods_for(estimators, measure)
    methods = [method for method in methods if method in view.methods] or methods
    return replace(
        view,
        methods=methods if chart == CURVES else methods[:1],
        held=_held(view, cubes, factors, defaults),
        scale="" if chart == BEST else view.scale,
    )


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
    held = dict(view.held)
    for name in view.estimators:
        group = cubes.main(name)[[view.measure]]
        # Choosing a default reads values, so a view that has all its levels skips it.
        if set(group.dims) - {*held, *view.free}:
            group = group.sel(
                {dim: [held[dim]] for dim in held if dim in group.dims and dim not in view.free}
            )
            held = default_levels(group, view.measure, view.free, defaults.at) | held
    return {name: held[name] for name in factors if name not in view.free}
