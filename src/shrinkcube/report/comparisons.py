"""Pictures that a study's view may ask for: estimators side by side, and the cost of an approximation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from shrinkcube.level_format import levels_text
from shrinkcube.models.catalog import builtin
from shrinkcube.render import drawing
from shrinkcube.render.default_levels import nearest, spread
from shrinkcube.render.labels import ORACLE_NOTE, axis_text, estimator_text, value_text
from shrinkcube.render.style import WIDTH, reference_line
from shrinkcube.report.panels import Lines, caption, method_text, source_text
from shrinkcube.report.profiles import Profile, Subject
from shrinkcube.sweep.in_memory import risk_dataset

# The approximation errs by a few percent, which a run's own replicates are often too few to show.
_REPLICATES = 300_000
_MOST_DRAWS = 12_000_000  # over all levels; a sample of m failures takes m draws


def together_figure(shown: Sequence[Subject]) -> tuple[Figure, str]:
    """The view's estimators on one pair of axes, with their values at its marked guess."""
    first = shown[0]
    figure = Figure(figsize=(WIDTH, 3.6))
    lines = Lines(figure.add_subplot())
    marked = []
    for index, subject in enumerate(shown):
        profile = subject.alone
        exact: Profile | None = profile if subject.method == "exact" else None
        style, name = drawing.line_style(index, len(shown)), estimator_text(subject.attrs, profile.held)
        lines.add(exact, subject.points(None, [None]) if exact else profile, 0, style, name)
        column = nearest(profile.x, subject.view.marked_guess)
        guess, value = profile.x[column], profile.values[0, column]
        marked.append(f"{value_text(value, 3)} for {name}")
        if 0 < value < np.inf:
            arrow = {"arrowstyle": "-", "color": style["color"], "linewidth": 0.7, "shrinkB": 0}
            place: dict[str, Any] = {"xytext": (22, 12), "textcoords": "offset points", "arrowprops": arrow}
            lines.axes.annotate(value_text(value, 3), (guess, value), color=style["color"], **place)
    lines.finish(first, profile.x)
    lines.axes.set_ylim(top=1.6 * lines.axes.get_ylim()[1])  # room for the labels
    lines.axes.set(ylabel=f"efficiency over {first.attrs['baseline']}", title=levels_text(first.at))
    return figure, caption(
        "What the oracle promises, beside what data can give.",
        f"At {levels_text({first.axis: guess})} the efficiency is {' against '.join(marked)}.",
        ORACLE_NOTE,
        method_text(first, "exact" * (first.method == "exact")),
        drawing.marks_text(lines.values, lines.bare, True),
        source_text(shown),
    )


def approximation_figure(shown: Sequence[Subject]) -> tuple[Figure, str]:
    """Each estimator's MSE in real samples ÷ its MSE under the approximation, with a right guess."""
    view, first = shown[0].view, shown[0]
    twin, name = view.approximation or ("", "")
    levels = first.group[view.rows].values
    levels = levels[spread(len(levels), 4)]
    replicates = min(_REPLICATES, int(round(_MOST_DRAWS / levels.sum(), -3)))
    figure = Figure(figsize=(WIDTH, 3.3))
    left, right = figure.subplots(1, 2)
    held: dict[str, Any] = {}
    seen, bare, finding = [], [], ""
    for index, subject in enumerate(shown):
        at = {key: level for key, level in {**subject.at, **view.ends}.items() if key in subject.group.dims}
        at.pop(view.rows, None)
        held |= at
        grid: dict[str, Any] = at | {view.rows: levels}
        study, seed = builtin().study(subject.attrs["study"]), subject.attrs["seed"]
        real = risk_dataset(study, subject.name, grid, replicates=replicates, seed=seed)
        formula = risk_dataset(builtin().study(twin), subject.name, grid)["rel_mse"].values.ravel()
        mse, mcse = real["rel_mse"].values.ravel(), real["rel_mse_mcse"].values.ravel()
        style = drawing.line_style(index, len(shown))
        drawing.draw_curve(left, levels, formula, None, style, label=subject.name, dots=False)
        drawing.draw_points(left, levels, mse, mcse, style)
        with np.errstate(all="ignore"):
            excess, error = 100 * (mse / formula - 1), 100 * mcse / formula
        # A small shift keeps the bars of different estimators apart.
        shift = (index - (len(shown) - 1) / 2) * 0.02 * np.ptp(levels)
        drawing.draw_points(right, levels + shift, excess, error, style, label=subject.name)
        seen.append((mse, excess))
        bare.append(np.isfinite(mse) & np.isnan(mcse))
        if not finding and np.isfinite(error[0]):
            finding = (
                f"At {levels_text({view.rows: levels[0]})} the real MSE of {subject.name} differs from the "
                f"formula's by {excess[0]:+.1f} ± {drawing.Z95 * error[0]:.1f} %."
            )
    reference_line(right, 0)
    labels = "relative MSE", "real MSE above the formula's (%)"
    for axes, label, values in zip((left, right), labels, zip(*seen, strict=True), strict=True):
        drawing.finish_curves(axes, levels, np.concatenate(values), log_x=False, log_y=False)
        axes.set(xlabel=axis_text(first.group[view.rows]), ylabel=label)
    left.legend()
    figure.suptitle(drawing.wrapped(levels_text(held), 90))
    return figure, caption(
        f"The {name} (lines) beside real samples (points, with 95 % bars).",
        finding,
        drawing.marks_text([mse for mse, _ in seen], bare, False),
        f"Computed for this figure from {replicates:,} replicates, with the run's seed.",
    )
