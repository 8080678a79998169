"""A study's figures and its tables of winning ranges, with an index of them for the report."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from shrinkcube.catalog import default_view
from shrinkcube.cube.runs import Run
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.files import write_file
from shrinkcube.levels import levels_text, spread
from shrinkcube.modelling.default_view import DefaultView
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.render.dominance import curve_dominance
from shrinkcube.render.formats import FIGURE_FORMATS, files_by_format
from shrinkcube.render.labels import ORACLE_NOTE, estimator_text, measure_text, warnings_of
from shrinkcube.render.plotting import plot
from shrinkcube.render.range_table import RANGE_NOTE, SIMULATED_NOTE, RangeRow, range_table
from shrinkcube.render.style import house_style, save_figure
from shrinkcube.render.tables import Table, panels_json, write_table
from shrinkcube.report.advice import advice
from shrinkcube.report.comparisons import approximation_figure, together_figure
from shrinkcube.report.figure_list import (
    FigureSpec,
    Outline,
    figure_specs,
    index_file,
    opening_figures,
    opening_tables,
    rivals_by_measure,
    table_name,
)
from shrinkcube.report.frontier import frontier_figure
from shrinkcube.report.opening import facts, opening_pictures, opening_table
from shrinkcube.report.panels import axis_label, curves_figure, map_figure, same_in_all, source_text
from shrinkcube.report.profiles import Profile, ShownEstimator, groups_of

Json = dict[str, Any]
Groups = Mapping[str, Mapping[str, xr.Dataset]]
_DRAW = {
    "curves": curves_figure,
    "map": map_figure,
    "side_by_side": together_figure,
    "approximation": approximation_figure,
    "frontier": frontier_figure,
}


def draw_study(run: Run, study: str, out: Path, plugins: tuple[Plugin, ...] | None = None) -> list[Path]:
    """Write OUT/figures/studies/STUDY and OUT/tables/studies/STUDY; return the files written.

    Pictures of replicates are drawn only if the `plugins` that may run for them are given.
    """
    if study not in run.studies:
        raise UsageError(unknown_name("study", study, run.studies))
    groups = groups_of(run, study)
    outlines = {name: _outline(next(iter(cubes.values()))) for name, cubes in groups.items()}
    view = default_view(study, plugin=study in run.own_studies)
    estimators = _shown_estimators(groups, outlines, view)
    index, figures = out / index_file(study), []
    with house_style():
        for spec in figure_specs(outlines, view):
            figure, caption = _figure(spec, groups, estimators)
            files = files_by_format(save_figure(figure, index.parent / spec.name), out)
            figures.append({"id": spec.name, "caption": caption, **files})

    def saved(name: str, table: Table) -> Json:
        files = files_by_format(write_table(table, out / "tables" / "studies" / study / name), out)
        text = {"title": table.title, "notes": list(table.notes), "panels": panels_json(table.panels)}
        return {"id": name, "files": files, **text}

    tables = [saved(table_name(x), _dominance_table(list(own.values()))) for x, own in estimators.items()]
    opening: Json = {}
    if study in run.own_studies:
        opening = facts(run, study) | {
            "tables": [saved(name, opening_table(groups, x)) for name, x in opening_tables(outlines).items()],
            "figures": opening_pictures(
                run, groups, opening_figures(outlines, run.methods(study)), plugins, out
            ),
        }
    proposed = [shown for name, shown in estimators.get("efficiency", {}).items() if name in view.proposed]
    contents = {
        "study": study,
        "estimators": _estimators(groups),
        "figures": figures,
        "tables": tables,
        "advice": advice(proposed),
        **({"opening": opening} if opening else {}),
    }
    written = [out / name for name in _files(contents)]
    _remove_stale(index, out, written)
    return [*written, write_file(index, json.dumps(contents, ensure_ascii=False, indent=1) + "\n")]


def _outline(group: xr.Dataset) -> Outline:
    levels = {str(name): {str(dim): group[dim].values for dim in x.dims} for name, x in group.items()}
    return Outline(group.attrs, levels)


def _shown_estimators(
    groups: Groups, outlines: Mapping[str, Outline], view: DefaultView
) -> dict[str, dict[str, ShownEstimator]]:
    """Every estimator but the baseline, by measure and name."""
    # The factors that all the estimators share describe the test; the rest tune an estimator.
    factors = [outline.levels["efficiency"] for outline in outlines.values()]
    design = [dim for dim in factors[0] if all(dim in levels for levels in factors)]
    return {
        measure: {name: ShownEstimator(groups[name], measure, view, design) for name in names}
        for measure, names in rivals_by_measure(outlines).items()
    }


def _figure(
    spec: FigureSpec, groups: Groups, shown: dict[str, dict[str, ShownEstimator]]
) -> tuple[Figure, str]:
    """A figure and its caption."""
    if spec.kind in _DRAW:
        return _DRAW[spec.kind]([shown[spec.measure][name] for name in spec.estimators])
    [name], what = spec.estimators, "Relative MSE" if spec.measure == "rel_mse" else "Risk"
    caption = f"{what} of the baseline, {name}. The run has no other estimator to compare it with."
    return plot(list(groups[name].values()), spec.measure), caption


def _rows_of(estimator: ShownEstimator) -> list[tuple[Profile, int]]:
    """The rows of an estimator's curves, then a few of its map, each once."""
    rows = {}
    for profile in (estimator.curves, estimator.map):
        for row in spread(len(profile.levels), 4):
            settings = profile.settings(row)
            rows[tuple(settings[name] for name in estimator.at)] = (profile, row)
    return [rows[key] for key in sorted(rows)]


def _range_rows(estimator: ShownEstimator, held: Mapping[str, Any]) -> Iterator[RangeRow]:
    """An estimator's rows in the table of winning ranges. Their settings leave out the factors `held` in all."""
    for profile, row in _rows_of(estimator):
        if _varies(estimator):
            found = curve_dominance(profile.x, profile.values[row], along_guess=estimator.on_guess)
            cells: list[tuple[dict[str, Any], Any]] = [({}, found)]
        else:
            # Without a guess to vary, each level of the factor that stands in for it gets a row.
            cells = [
                (dict.fromkeys(estimator.axes, profile.x[i]), curve_dominance(None, profile.values[row, i]))
                for i in spread(len(profile.x), 4)
            ]
        for own, found in cells:
            settings = own | profile.settings(row)
            rest = {name: settings[name] for name in (*own, *estimator.at) if name not in held}
            yield RangeRow(
                [estimator_text(estimator.attrs, settings), levels_text(rest)], found, _varies(estimator)
            )


def _varies(estimator: ShownEstimator) -> bool:
    """Whether a range runs along the estimator's axis: the guess, or any factor in a study that has no guess."""
    return estimator.on_guess or (bool(estimator.axes) and not estimator.attrs["guess_axes"])


def _dominance_table(estimators: Sequence[ShownEstimator]) -> Table:
    first = next((estimator for estimator in estimators if estimator.on_guess), estimators[0])
    held = same_in_all([profile.settings(row) for rows in map(_rows_of, estimators) for profile, row in rows])
    blocks = [list(_range_rows(estimator, held)) for estimator in estimators]
    notes = [RANGE_NOTE, source_text(estimators)]
    notes += [SIMULATED_NOTE] if any(estimator.method == "simulated" for estimator in estimators) else []
    notes += [ORACLE_NOTE] if any(row.lead[0].endswith(")") for block in blocks for row in block) else []
    over = f" in {axis_label(first)}" if _varies(first) else ""
    loss = "" if first.measure == "efficiency" else f", by {measure_text(first.measure)}"
    at = f", at {levels_text(held)}" if held else ""
    title = f"Winning range{over} and worst loss against {first.attrs['baseline']}{loss}{at}"
    return range_table(title, ["estimator", "setting"], blocks, notes, 3)


def _estimators(groups: Groups) -> list[Json]:
    return [
        {
            "name": name,
            "label": estimator_text(attrs, {}),
            "description": attrs["description"],
            "plugin": bool(attrs["plugin"]),
            "baseline": name == attrs["baseline"],
            "warnings": warnings_of(variable for cube in cubes.values() for variable in cube.values()),
        }
        for name, cubes in groups.items()
        for attrs in [next(iter(cubes.values())).attrs]
    ]


def _files(index: Json) -> list[str]:
    """The figures and tables that an index lists."""
    parts = [index, *([index["opening"]] if "opening" in index else [])]
    names = [figure[kind] for part in parts for figure in part["figures"] for kind in FIGURE_FORMATS]
    return names + [name for part in parts for table in part["tables"] for name in table["files"].values()]


def _remove_stale(index: Path, out: Path, written: list[Path]) -> None:
    """Delete the files that an earlier index lists and this run did not write, lest they pass for its results."""
    try:
        names = _files(json.loads(index.read_text(encoding="utf-8")))
    except (OSError, ValueError, LookupError, TypeError):
        return
    folders = index.parent, out / "tables" / "studies" / index.parent.name
    for path in (out / name for name in names):
        if path.parent in folders and path not in written:
            path.unlink(missing_ok=True)
