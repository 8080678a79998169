"""A study's pictures and its table of winning ranges, with an index of them for the report."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from shrinkcube.cube.runs import Run
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.level_format import levels_text
from shrinkcube.render.default_levels import spread
from shrinkcube.render.dominance import dominance
from shrinkcube.render.labels import ORACLE_NOTE, estimator_text, measure_text
from shrinkcube.render.listing import RANGE_COLUMNS, RANGE_NOTE, SIMULATED_NOTE, range_cells
from shrinkcube.render.plotting import plot
from shrinkcube.render.style import house_style, save_figure
from shrinkcube.render.tables import Panel, Table, write_table
from shrinkcube.report.comparisons import approximation_figure, together_figure
from shrinkcube.report.panels import axis_label, curves_figure, map_figure, shared_levels, source_text
from shrinkcube.report.profiles import Profile, Subject, groups_of
from shrinkcube.report.views import VIEWS, View

Json = dict[str, Any]
Groups = Mapping[str, Mapping[str, xr.Dataset]]
_PANELS_A_FIGURE = 4


def index_path(out: Path, study: str) -> Path:
    return out / "figures" / "studies" / study / "index.json"


def draw_study(run: Run, study: str, out: Path) -> list[Path]:
    """Write OUT/figures/studies/STUDY and OUT/tables/studies/STUDY; return the files written."""
    if study not in run.studies:
        raise UsageError(unknown_name("study", study, run.studies))
    out = Path(out)
    groups = groups_of(run, study)
    subjects = _subjects(groups, VIEWS.get(study, View()))
    written: list[Path] = []

    def record(paths: list[Path]) -> dict[str, str]:
        written.extend(paths)
        return {path.suffix[1:]: path.relative_to(out).as_posix() for path in paths}

    index = index_path(out, study)
    with house_style():
        figures = [
            {"id": name, "caption": caption, **record(save_figure(figure, index.parent / name))}
            for name, (figure, caption) in _figures(groups, subjects)
        ]
    folder = out / "tables" / "studies" / study
    tables = []
    for measure, each in subjects.items():
        name, table = "winning" + _suffix(measure), _winning_table(each)
        tables.append({"id": name, "files": record(write_table(table, folder / name)), **_table_json(table)})
    contents = {"study": study, "estimators": _estimators(groups), "figures": figures, "tables": tables}
    _remove_stale(index, out, written)
    index.parent.mkdir(parents=True, exist_ok=True)
    index.write_text(json.dumps(contents, ensure_ascii=False, indent=1) + "\n", encoding="utf-8")
    return [*written, index]


def _suffix(measure: str) -> str:
    return "" if measure == "efficiency" else "_" + measure.removesuffix("_efficiency")


def _subjects(groups: Groups, view: View) -> dict[str, list[Subject]]:
    """Every estimator but the baseline, under each loss."""
    firsts = {name: next(iter(each.values())) for name, each in groups.items()}
    rivals = {name: group for name, group in firsts.items() if name != group.attrs["baseline"]}
    # The factors that all the estimators share describe the test; the rest tune an estimator.
    shared = [set(group["efficiency"].dims) for group in firsts.values()]
    subjects: dict[str, list[Subject]] = {}
    for name, group in rivals.items():
        design = [str(dim) for dim in group["efficiency"].dims if all(dim in dims for dims in shared)]
        for measure in ("efficiency", "linex_efficiency", "entropy_efficiency"):
            if measure in group:
                subjects.setdefault(measure, []).append(Subject(groups[name], measure, view, design))
    return subjects


def _figures(groups: Groups, subjects: dict[str, list[Subject]]) -> Iterator[tuple[str, tuple[Figure, str]]]:
    for measure, everyone in subjects.items():
        # A built-in estimator that ignores the guess is a flat line: its row in the table says as much.
        shown = [each for each in everyone if each.on_guess or each.attrs["plugin"]] or everyone
        pages = [
            (
                f"{tag}{f'_{start // _PANELS_A_FIGURE + 1}' * (start > 0)}",
                kin[start : start + _PANELS_A_FIGURE],
            )
            for tag, plugin in (("", False), ("_plugins", True))
            for kin in [[each for each in shown if bool(each.attrs["plugin"]) == plugin]]
            for start in range(0, len(kin), _PANELS_A_FIGURE)
        ]
        for tag, page in pages:
            yield f"efficiency{_suffix(measure)}{tag}", curves_figure(page)
            if measure == "efficiency":
                yield f"map{tag}", map_figure(page)
    everyone = subjects.get("efficiency", [])
    if together := together_figure(everyone):
        yield "side_by_side", together
    if approximation := approximation_figure(everyone):
        yield "approximation", approximation
    if not subjects:
        for name, each in groups.items():
            caption = (
                f"Relative MSE of the baseline, {name}. The run has no other estimator to compare it with."
            )
            yield "risk", (plot(list(each.values()), "rel_mse"), caption)


def _rows_of(subject: Subject) -> list[tuple[Profile, int]]:
    """The rows of its curves, then a few of its map, each once."""
    rows = {}
    for profile in (subject.curves, subject.map):
        for row in spread(len(profile.levels), 4):
            settings = profile.settings(row)
            rows[tuple(settings[name] for name in subject.at)] = (profile, row)
    return [rows[key] for key in sorted(rows)]


def _winning_table(subjects: Sequence[Subject]) -> Table:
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
    """In the form of the tables of an audit."""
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
        }
        for name, each in groups.items()
        for attrs in [next(iter(each.values())).attrs]
    ]


def _remove_stale(index: Path, out: Path, written: list[Path]) -> None:
    """An earlier run's pictures would pass for results of this one. Only what its index lists is removed."""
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
