"""A study's figures and its tables of winning ranges, with an index of them for the report."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from shrinkcube.cube.runs import Run
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.files import write_file
from shrinkcube.level_format import levels_text
from shrinkcube.render.default_levels import spread
from shrinkcube.render.dominance import dominance
from shrinkcube.render.formats import files_by_format
from shrinkcube.render.labels import ORACLE_NOTE, estimator_text, measure_text, warnings_of
from shrinkcube.render.listing import RANGE_COLUMNS, RANGE_NOTE, SIMULATED_NOTE, range_cells
from shrinkcube.render.plotting import plot
from shrinkcube.render.style import house_style, save_figure
from shrinkcube.render.tables import Panel, Table, write_table
from shrinkcube.report.advice import advice
from shrinkcube.report.comparisons import approximation_figure, together_figure
from shrinkcube.report.figure_list import (
    FigureSpec,
    Outline,
    figure_specs,
    index_file,
    rivals_by_measure,
    study_files,
    table_name,
)
from shrinkcube.report.frontier import frontier_figure
from shrinkcube.report.panels import axis_label, curves_figure, map_figure, shared_levels, source_text
from shrinkcube.report.profiles import Profile, Subject, groups_of
from shrinkcube.report.views import VIEWS, View

Json = dict[str, Any]
Groups = Mapping[str, Mapping[str, xr.Dataset]]
_DRAW = {
    "curves": curves_figure,
    "map": map_figure,
    "side_by_side": together_figure,
    "approximation": approximation_figure,
    "frontier": frontier_figure,
}


def draw_study(run: Run, study: str, out: Path) -> list[Path]:
    """Write OUT/figures/studies/STUDY and OUT/tables/studies/STUDY; return the files written."""
    if study not in run.studies:
        raise UsageError(unknown_name("study", study, run.studies))
    groups = groups_of(run, study)
    outlines = {name: _outline(next(iter(each.values()))) for name, each in groups.items()}
    view = VIEWS.get(study, View())
    subjects = _subjects(groups, outlines, view)
    index, figures, tables = out / index_file(study), [], []
    with house_style():
        for spec in figure_specs(study, outlines):
            figure, caption = _figure(spec, groups, subjects)
            files = files_by_format(save_figure(figure, index.parent / spec.name), out)
            figures.append({"id": spec.name, "caption": caption, **files})
    for measure, each in subjects.items():
        name, table = table_name(measure), _dominance_table(list(each.values()))
        files = files_by_format(write_table(table, out / "tables" / "studies" / study / name), out)
        tables.append({"id": name, "files": files, **_table_json(table)})
    proposed = [each for name, each in subjects.get("efficiency", {}).items() if name in view.proposed]
    contents = {
        "study": study,
        "estimators": _estimators(groups),
        "figures": figures,
        "tables": tables,
        "advice": advice(proposed),
    }
    written = [out / name for name in study_files(study, outlines)]
    _remove_stale(index, out, written)
    return [*written, write_file(index, json.dumps(contents, ensure_ascii=False, indent=1) + "\n")]


def _outline(group: xr.Dataset) -> Outline:
    levels = {str(name): {str(dim): group[dim].values for dim in x.dims} for name, x in group.items()}
    return Outline(group.attrs, levels)


def _subjects(groups: Groups, outlines: Mapping[str, Outline], view: View) -> dict[str, dict[str, Subject]]:
    """Every estimator but the baseline, by measure and name."""
    # The factors that all the estimators share describe the test; the rest tune an estimator.
    factors = [outline.levels["efficiency"] for outline in outlines.values()]
    design = [dim for dim in factors[0] if all(dim in each for each in factors)]
    return {
        measure: {name: Subject(groups[name], measure, view, design) for name in names}
        for measure, names in rivals_by_measure(outlines).items()
    }


def _figure(spec: FigureSpec, groups: Groups, subjects: dict[str, dict[str, Subject]]) -> tuple[Figure, str]:
    """A figure and its caption."""
    if spec.kind in _DRAW:
        return _DRAW[spec.kind]([subjects[spec.measure][name] for name in spec.estimators])
    [name], what = spec.estimators, "Relative MSE" if spec.measure == "rel_mse" else "Risk"
    caption = f"{what} of the baseline, {name}. The run has no other estimator to compare it with."
    return plot(list(groups[name].values()), spec.measure), caption


def _rows_of(subject: Subject) -> list[tuple[Profile, int]]:
    """The rows of a subject's curves, then a few of its map, each once."""
    rows = {}
    for profile in (subject.curves, subject.map):
        for row in spread(len(profile.levels), 4):
            settings = profile.settings(row)
            rows[tuple(settings[name] for name in subject.at)] = (profile, row)
    return [rows[key] for key in sorted(rows)]


def _dominance_table(subjects: Sequence[Subject]) -> Table:
    first = next((each for each in subjects if each.on_guess), subjects[0])
    has_guess = bool(first.attrs["guess_axes"])
    lines = [(each, profile, row) for each in subjects for profile, row in _rows_of(each)]
    held = shared_levels([profile.settings(row) for _, profile, row in lines])
    rows: list[list[str]] = []
    breaks = []
    for subject in subjects:
        breaks.append(len(rows))
        for profile, row in _rows_of(subject):
            varies = subject.on_guess or (bool(subject.axes) and not has_guess)
            # Without a guess to vary, each level of the factor that stands in for it gets a row.
            for column in [None] if varies else spread(len(profile.x), 4):
                settings = profile.settings(row)
                line = xr.Dataset({"efficiency": ("x", profile.values[row])}, {"x": profile.x})
                if column is not None:
                    settings = dict.fromkeys(subject.axes, profile.x[column]) | settings
                    line = line.isel(x=column, drop=True)
                line.attrs["guess_axes"] = ["x"] if has_guess or not varies else []
                found = dominance(line, along="x" if varies else None)
                cells = range_cells(
                    {str(key): value.item() for key, value in found.items()}, 3, varies=varies
                )
                order = [*([] if column is None else subject.axes), *subject.at]
                rest = {name: settings[name] for name in order if name not in held}
                rows.append([estimator_text(subject.attrs, settings), levels_text(rest), *cells])
    notes = [RANGE_NOTE, source_text(subjects)]
    notes += [SIMULATED_NOTE] * any(each.method == "simulated" for each in subjects)
    notes += [ORACLE_NOTE] * any(row[0].endswith(")") for row in rows)
    over = f" in {axis_label(first)}" if first.on_guess or (first.axes and not has_guess) else ""
    loss = "" if first.measure == "efficiency" else f", by {measure_text(first.measure)}"
    at = f", at {levels_text(held)}" if held else ""
    title = f"Winning range{over} and worst loss against {first.attrs['baseline']}{loss}{at}"
    return Table(title, [Panel([["estimator", "setting", *RANGE_COLUMNS]], rows, breaks=breaks[1:])], notes)


def _table_json(table: Table) -> Json:
    """A table as JSON, in the form of the tables of an audit."""
    panels = [
        {
            "heading": panel.heading,
            "header": [[{"text": text, "span": 1} for text in row] for row in panel.header],
            "rows": [[{"text": text, "span": 1} for text in row] for row in panel.rows],
            "breaks": list(panel.breaks),
        }
        for panel in table.panels
    ]
    return {"title": table.title, "notes": list(table.notes), "panels": panels}


def _estimators(groups: Groups) -> list[Json]:
    return [
        {
            "name": name,
            "label": estimator_text(attrs, {}),
            "description": attrs["description"],
            "plugin": bool(attrs["plugin"]),
            "baseline": name == attrs["baseline"],
            "warnings": warnings_of(variable for cube in each.values() for variable in cube.values()),
        }
        for name, each in groups.items()
        for attrs in [next(iter(each.values())).attrs]
    ]


def _remove_stale(index: Path, out: Path, written: list[Path]) -> None:
    """Delete the files that an earlier index lists and this run did not write, lest they pass for its results."""
    try:
        earlier = json.loads(index.read_text(encoding="utf-8"))
        names = [figure[kind] for figure in earlier["figures"] for kind in ("png", "pdf")]
        names += [name for table in earlier["tables"] for name in table["files"].values()]
    except (OSError, ValueError, LookupError, TypeError):
        return
    folders = index.parent, out / "tables" / "studies" / index.parent.name
    for path in (out / name for name in names):
        if path.parent in folders and path not in written:
            path.unlink(missing_ok=True)
