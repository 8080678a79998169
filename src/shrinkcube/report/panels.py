"""The two pictures that every study gets, a panel an estimator: efficiency curves, and a map of wins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.cube.kinds import EFFICIENCY
from shrinkcube.levels import levels_text, spread
from shrinkcube.render.comparison import measure_label
from shrinkcube.render.curves import Curve, curve_marks, draw_curves, line_style
from shrinkcube.render.factor_axes import wrapped
from shrinkcube.render.labels import ORACLE_NOTE, axis_text, estimator_text, measure_text, sentence_start
from shrinkcube.render.maps import HeatMap, draw_maps
from shrinkcube.render.range_table import interval_note
from shrinkcube.render.style import WIDTH
from shrinkcube.report.profiles import Profile, ShownEstimator

_MAP_COLUMNS = 400


def same_in_all(settings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The factors that have the same level in all the settings."""
    return {name: level for name, level in settings[0].items() if all(s.get(name) == level for s in settings)}


def axis_label(estimator: ShownEstimator) -> str:
    if estimator.on_whole_guess and estimator.view.label:
        return estimator.view.label
    if len(estimator.axes) == 1:
        return axis_text(estimator.group[estimator.axis])
    return f"midpoint of {' and '.join(estimator.axes)}" if estimator.axes else ""


def source_text(estimators: Sequence[ShownEstimator]) -> str:
    """The caption's sentences on which values were read from the cubes, and which were computed for the figure."""
    fresh = [estimator for estimator in estimators if estimator.fine is not None]
    read = [estimator for estimator in estimators if estimator.fine is None and estimator.on_guess]
    notes = []
    if fresh:
        who = f"Values of {', '.join(estimator.name for estimator in fresh)}" if read else "Values"
        where = "on a finer axis of guesses than the run's grid"
        if ends := fresh[0].view.ends:
            multiples = " to ".join(f"{end:g}" for end in ends.values())
            where = f"off the run's grid, for guessed intervals from {multiples} times their midpoint"
        notes.append(f"{who} were computed {where}, by the code that fills the cubes.")
    if read or not fresh:
        who = f"Values of {', '.join(estimator.name for estimator in read)}" if fresh else "Values"
        notes.append(f"{who} are read from the cubes.")
        notes += {interval_note(own.axes) for own in read if own.on_whole_guess and len(own.axes) > 1}
    return " ".join(notes)


def caption(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _panel_title(estimator: ShownEstimator, profile: Profile, shared: Mapping[str, Any], width: int) -> str:
    own = levels_text({name: level for name, level in profile.held.items() if name not in shared})
    return wrapped(estimator_text(estimator.attrs, profile.held) + (f": {own}" if own else ""), width)


def _oracle_note(estimators: Sequence[ShownEstimator], profiles: Sequence[Profile]) -> str:
    pairs = zip(estimators, profiles, strict=True)
    marked = (estimator_text(estimator.attrs, profile.held) != estimator.name for estimator, profile in pairs)
    return ORACLE_NOTE if any(marked) else ""


def _against(estimators: Sequence[ShownEstimator]) -> str:
    guessing = all(estimator.on_guess for estimator in estimators)
    return "against the error of the guess; at 1 the guess is right" if guessing else "across the grid"


def draw_panel(axes: Axes, estimator: ShownEstimator, curves: Sequence[Curve]) -> None:
    """Efficiency curves along the estimator's axis, with a line at a right guess."""
    x = curves[0].levels
    if estimator.on_guess and x.min() < 1 < x.max():
        axes.axvline(1, color="#999999", linewidth=0.6, linestyle="-", zorder=1.7)
    draw_curves(axes, curves, EFFICIENCY, log=True, log_x=estimator.has_log_x(x))
    axes.set_xlabel(wrapped(axis_label(estimator), 40))
    if not estimator.axes:
        axes.set_xticks([])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(handlelength=2.4, labelspacing=0.3)


def method_text(estimator: ShownEstimator, lines: str) -> str:
    """What lines and points stand for. `lines` is empty where there are no exact ones."""
    if "simulated" not in estimator.groups:
        return f"Lines are {lines}."
    count = f"{estimator.replicates:,} replicates"
    if lines:
        return f"Lines are {lines}; points are simulated, from {count}, with 95 % bars."
    return f"Lines are simulated, from {count}, with 95 % bands."


def curves_figure(estimators: Sequence[ShownEstimator]) -> tuple[Figure, str]:
    columns = min(len(estimators), 2)
    rows = -(-len(estimators) // columns)
    figure = Figure(figsize=(WIDTH, 0.3 + (2.9 if rows == 1 else 2.5) * rows))
    profiles = [estimator.curves for estimator in estimators]
    shared = same_in_all([profile.held for profile in profiles])
    first, drawn, kind = estimators[0], [], ""
    for place, (estimator, profile) in enumerate(zip(estimators, profiles, strict=True)):
        exact = profile if estimator.method == "exact" else estimator.approximation()
        simulated = estimator.points(profile.factor, profile.levels) if exact else profile
        if exact:
            kind = "exact" if exact is profile else f"the {(estimator.view.approximation or ('', ''))[1]}"
        curves = []
        for row, level in enumerate(profile.levels):
            label = levels_text({profile.factor: level}) if profile.factor else ""
            style = line_style(row, len(profile.levels))
            curves += [source.curve(row, style, label) for source in (exact, simulated) if source]
        axes = figure.add_subplot(rows, columns, place + 1)
        draw_panel(axes, estimator, curves)
        axes.set_title(_panel_title(estimator, profile, shared, 90 // columns))
        if place % columns == 0:
            axes.set_ylabel(measure_label(estimator.group, estimator.measure))
        drawn += curves
    if shared:
        figure.suptitle(wrapped(levels_text(shared), 90))
    what = sentence_start(measure_text(first.measure))
    return figure, caption(
        f"{what} over {first.attrs['baseline']} (log scale) {_against(estimators)}.",
        "Above the line at 1 the estimator wins.",
        method_text(first, kind),
        curve_marks(drawn, True),
        _oracle_note(estimators, profiles),
        source_text(estimators),
    )


def map_figure(estimators: Sequence[ShownEstimator]) -> tuple[Figure, str]:
    profiles = [estimator.map for estimator in estimators]
    heights = [min(0.25 + 0.2 * len(profile.levels), 2.6) for profile in profiles]
    labels = [axis_label(estimator) for estimator in estimators]
    alike = len(set(labels)) == 1
    figure = Figure(figsize=(WIDTH, max(sum(heights) + (0.5 if alike else 0.7) * len(heights) + 0.5, 2.2)))
    panels = list(figure.subplots(len(estimators), 1, height_ratios=heights, squeeze=False)[:, 0])
    first, maps = estimators[0], []
    for estimator, profile in zip(estimators, profiles, strict=True):
        kept = spread(len(profile.x), _MAP_COLUMNS)
        levels = np.array(profile.levels if profile.factor else [""], dtype=object)
        maps.append(HeatMap(profile.x[kept], levels, profile.values[:, kept], estimator.has_log_x(profile.x)))
    key = draw_maps(figure, panels, maps, measure_label(first.group, first.measure), efficiency=True)
    shared = same_in_all([profile.held for profile in profiles])
    for axes, estimator, profile, label in zip(panels, estimators, profiles, labels, strict=True):
        axes.set_title(_panel_title(estimator, profile, shared, 75))
        axes.set_ylabel(profile.factor or "")
        if not profile.factor:
            axes.set_yticks([])
        if not estimator.axes:
            axes.set_xticks([])
        if axes is panels[-1] or not alike:
            axes.set_xlabel(label)
    if shared:
        figure.suptitle(wrapped(levels_text(shared), 90))
    return figure, caption(
        f"Where each estimator wins and loses, {_against(estimators)}.",
        key,
        "Exact." if first.method == "exact" else f"Simulated, from {first.replicates:,} replicates.",
        _oracle_note(estimators, profiles),
        source_text(estimators),
    )
