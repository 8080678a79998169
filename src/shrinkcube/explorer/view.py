"""What the explorer shows: a slice of a study and a chart, which can be written as an address or a command."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qs, urlencode

import xarray as xr

from shrinkcube.cube.slicing import positions
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.explorer.study import StudyCubes
from shrinkcube.levels import level_text
from shrinkcube.render.reduction import MEAN, ends_of
from shrinkcube.render.replicates import PICTURES

CURVES, HEAT_MAP, BEST = "curves", "heat-map", "best"
BOX, ZIP = PICTURES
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
    # The factor that colours the curves, runs up the side of a map, or gives a picture its panels.
    # "" gives each estimator a colour.
    by: str | None = None
    # The levels of `by` that get a curve.
    curves: Sequence[Any] = ()
    # The level of each other factor, or else how it is reduced, such as "worst".
    held: dict[str, Any] = field(default_factory=dict)
    over: dict[str, str] = field(default_factory=dict)
    # "log" or "linear"; "" leaves the choice to the values.
    scale: str = ""

    @property
    def log(self) -> bool | None:
        return self.scale == "log" if self.scale else None

    @property
    def is_picture(self) -> bool:
        """Whether it shows single replicates, and no measure."""
        return self.chart in PICTURES

    def variables(self, cubes: StudyCubes) -> list[tuple[str, str]]:
        """The estimators and measures whose factors the chart has. An interval may have factors of its own."""
        coverages = [
            (name, x) for name in self.estimators if self.chart == ZIP for x in cubes.coverages(name)
        ]
        return [*((name, self.measure) for name in self.estimators), *coverages]

    def factors(self, cubes: StudyCubes) -> dict[str, xr.DataArray]:
        return cubes.factors(self.variables(cubes))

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
        fields |= {f"over.{name}": way for name, way in self.over.items()}
        return urlencode(fields, doseq=True)

    def command(self, path: str, *, allow_plugins: bool = False) -> str:
        """The `shrinkcube plot` command that draws this view."""
        words = ["shrinkcube", "plot", f"./{path}" if path.startswith("-") else path, "--study", self.study]
        words += ["--estimator", ",".join(self.estimators)]
        words += [] if self.is_picture else ["--measure", self.measure, "--method", ",".join(self.methods)]
        words += ["--x", self.x] if self.x else []
        words += ["--y" if self.chart in (HEAT_MAP, BEST) else "--by", self.by] if self.by else []
        words += ["--kind", self.chart] if self.chart == BEST or self.is_picture else []
        words += ["--allow-plugins"] if allow_plugins and self.is_picture else []
        for way in dict.fromkeys(self.over.values()):
            words += [f"--{way}-over", ",".join(name for name in self.over if self.over[name] == way)]
        words += [f"--{self.scale}"] if self.scale else []
        # The brackets keep "0,5" from being taken for a decimal comma.
        for name, levels in self.levels.items():
            listed = ",".join(_texts(levels))
            words.append(f"{name}=[{listed}]" if listed.startswith("0,") else f"{name}={listed}")
        return shlex.join(
            [*words, "--to", f"{self.study}_{self.chart if self.is_picture else self.measure}.pdf"]
        )


def _texts(levels: Sequence[Any]) -> list[str]:
    return [level_text(level, _DIGITS) for level in levels]


def parse_query(address: str) -> dict[str, list[str]]:
    return parse_qs(address.split("?", 1)[-1], keep_blank_values=True)


def ways_for(cubes: StudyCubes, measure: str) -> list[str]:
    """The ways in which a factor can be reduced."""
    return [*ends_of(cubes.attrs(measure), measure), MEAN]


def view_at(query: Mapping[str, list[str]], cubes: StudyCubes) -> View:
    """The view that an address names. A name or level that the cubes lack is an error, never a near miss."""

    def named(key: str, kind: str, known: Sequence[str]) -> list[str]:
        for name in query.get(key, ()):
            if name not in known:
                raise UsageError(unknown_name(kind, name, filter(None, known)))
        return list(dict.fromkeys(query.get(key, ())))

    keys = ["study", "measure", "estimator", "method", "chart", "x", "by", "scale"]
    for key in query:
        if key not in keys and not key.startswith(("at.", "over.")):
            raise UsageError(unknown_name("part of an address", key, [*keys, "at.FACTOR", "over.FACTOR"]))
    measure = (named("measure", "measure", cubes.measures) or ["efficiency"])[0]
    chart = (named("chart", "chart", [CURVES, HEAT_MAP, BEST, *PICTURES]) or [CURVES])[0]
    factors = View(cubes.name, measure, cubes.having(measure), chart=chart).factors(cubes)
    levels, over = {}, {}
    for key, (part, _, name) in ((key, key.partition(".")) for key in query if "." in key):
        if name not in factors:
            raise UsageError(unknown_name("factor", name, factors))
        if part == "over":
            over[name] = named(key, "way", ways_for(cubes, measure))[0]
        else:
            offered = factors[name].values
            levels[name] = offered[positions(name, offered, query[key])].tolist()
    by = next(iter(named("by", "factor", ["", *factors])), None)
    return View(
        cubes.name,
        measure,
        named("estimator", "estimator", cubes.having(measure)),
        named("method", "method", cubes.methods),
        chart,
        next(iter(named("x", "factor", list(factors))), None),
        by,
        levels.get(by or "", ()),
        {name: chosen[0] for name, chosen in levels.items() if name != by},
        over,
        (named("scale", "scale", ["log", "linear"]) or [""])[0],
    )
