"""Which figures and tables a study gets. This needs no values, so the workflow can declare them beforehand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from shrinkcube.cube.kinds import EFFICIENCY, OTHER, kind_of
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.intervals import intervals_among
from shrinkcube.render.formats import FIGURE_FORMATS, TABLE_FORMATS

_PANELS_A_FIGURE = 4


@dataclass(frozen=True)
class Outline:
    """An estimator's group without its values: its attributes, and the levels of each measure by factor."""

    attrs: Mapping[str, Any]
    levels: Mapping[str, Mapping[str, Any]]

    def on_guess(self, measure: str) -> bool:
        """Whether the measure depends on a numeric error of the guess."""
        levels = self.levels[measure]
        return any(not isinstance(levels[x][0], str) for x in self.attrs["guess_axes"] if x in levels)


class FigureSpec(NamedTuple):
    name: str
    kind: str  # curves, map, side_by_side, approximation, frontier or risk
    measure: str
    estimators: Sequence[str]


def index_file(study: str) -> str:
    """The list of a study's figures and tables, which the report reads."""
    return f"figures/studies/{study}/index.json"


def table_name(measure: str) -> str:
    return "winning" + _suffix(measure)


def rivals_by_measure(outlines: Mapping[str, Outline]) -> dict[str, list[str]]:
    """Every estimator but the baseline, under each efficiency that it has."""
    rivals = [name for name, outline in outlines.items() if name != outline.attrs["baseline"]]
    found: dict[str, list[str]] = {}
    for name in rivals:
        for measure in outlines[name].levels:
            if kind_of(outlines[name].attrs, measure) == EFFICIENCY:
                found.setdefault(measure, []).append(name)
    return found


def figure_specs(outlines: Mapping[str, Outline], view: DefaultView) -> Iterator[FigureSpec]:
    rivals = rivals_by_measure(outlines)
    plugins = {name for name, outline in outlines.items() if outline.attrs["plugin"]}
    for measure, names in rivals.items():
        # A built-in estimator that ignores the guess is a flat line: its row in the table says as much.
        shown = [name for name in names if outlines[name].on_guess(measure) or name in plugins] or names
        for tag, from_plugin in (("", False), ("_plugins", True)):
            alike = [name for name in shown if (name in plugins) == from_plugin]
            for number, start in enumerate(range(0, len(alike), _PANELS_A_FIGURE), start=1):
                page, end = alike[start : start + _PANELS_A_FIGURE], f"{tag}_{number}" if number > 1 else tag
                yield FigureSpec(f"efficiency{_suffix(measure)}{end}", "curves", measure, page)
                if measure == "efficiency":
                    yield FigureSpec(f"map{end}", "map", measure, page)
    names = rivals.get("efficiency", [])
    together = [name for name in names if name in view.together and outlines[name].on_guess("efficiency")]
    if len(together) > 1:
        yield FigureSpec("side_by_side", "side_by_side", "efficiency", together)
    if view.approximation and (built_in := [name for name in names if name not in plugins]):
        yield FigureSpec("approximation", "approximation", "efficiency", built_in)
    if view.frontier in names:
        yield FigureSpec("frontier", "frontier", "efficiency", [view.frontier])
    if not rivals:
        [outline] = outlines.values()
        yield FigureSpec("risk", "risk", "rel_mse" if "rel_mse" in outline.levels else "risk", list(outlines))


def opening_tables(outlines: Mapping[str, Outline]) -> dict[str, list[str]]:
    """The tables that open a user's own study, by name. The second has the measures that are no risks, if any."""
    others = [x for own in outlines.values() for x in own.levels if kind_of(own.attrs, x) == OTHER]
    return {"summary": []} | ({"measures": list(dict.fromkeys(others))} if others else {})


def opening_figures(outlines: Mapping[str, Outline], methods: Sequence[str]) -> dict[str, str]:
    """The pictures of the replicates that open a user's own study: the kind of each, by name."""
    has_interval = any(intervals_among(own.levels) for own in outlines.values())
    return (
        {"estimates": "box"} | ({"intervals": "zip"} if has_interval else {})
        if "simulated" in methods
        else {}
    )


def study_files(
    study: str, outlines: Mapping[str, Outline], view: DefaultView, opening: Sequence[str] = ()
) -> list[str]:
    """The paths of a study's figures and tables in the results folder. A user's own gives its methods as `opening`."""
    figures = [*(spec.name for spec in figure_specs(outlines, view)), *opening_figures(outlines, opening)]
    tables = [*map(table_name, rivals_by_measure(outlines)), *(opening_tables(outlines) if opening else ())]
    return [
        *(f"figures/studies/{study}/{name}.{kind}" for name in figures for kind in FIGURE_FORMATS),
        *(f"tables/studies/{study}/{name}.{kind}" for name in tables for kind in TABLE_FORMATS),
    ]


def _suffix(measure: str) -> str:
    return "" if measure == "efficiency" else "_" + measure.removesuffix("_efficiency")
