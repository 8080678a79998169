"""Pictures that a study's view may ask for: estimators side by side, and the cost of an approximation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from shrinkcube.catalog import builtin
from shrinkcube.cube.kinds import RISK
from shrinkcube.cube.slicing import nearest
from shrinkcube.levels import levels_text, spread
from shrinkcube.render.curves import Z95, Curve, curve_marks, draw_curves, draw_points, line_style, scale_axes
from shrinkcube.render.factor_axes import wrapped
from shrinkcube.render.labels import ORACLE_NOTE, axis_text, estimator_text, value_text
from shrinkcube.render.style import WIDTH, reference_line
from shrinkcube.report.panels import caption, draw_panel, method_text, source_text
from shrinkcube.report.profiles import ShownEstimator
from shrinkcube.sweep.in_memory import risk_dataset

# The approximation errs by a few percent, which a run's own replicates are often too few to show.
_REPLICATES = 300_000
_MOST_DRAWS = 12_000_000  # over all levels; a sample of m failures takes m draws


def together_figure(shown: Sequence[ShownEstimator]) -> tuple[Figure, str]:
    """The view's estimators on one pair of axes, with their values at its marked guess."""
    first = shown[0]
    figure = Figure(figsize=(WIDTH, 3.6))
    axes = figure.add_subplot()
    curves, marked = [], []
    for index, estimator in enumerate(shown):
        profile = estimator.alone
        style, name = line_style(index, len(shown)), estimator_text(estimator.attrs, profile.held)
        points = estimator.points(None, [None]) if estimator.method == "exact" else None
        curves += [source.curve(0, style, name) for source in (profile, points) if source]
        column = nearest(profile.x, estimator.view.marked_guess)
        guess, value = profile.x[column], profile.values[0, column]
        marked.append(f"{value_text(value, 3)} for {name}")
        if 0 < value < np.inf:
            arrow = {"arrowstyle": "-", "color": style["color"], "linewidth": 0.7, "shrinkB": 0}
            place: dict[str, Any] = {"xytext": (22, 12), "textcoords": "offset points", "arrowprops": arrow}
            axes.annotate(value_text(value, 3), (guess, value), color=style["color"], **place)
    draw_panel(axes, first, curves)
    axes.set_ylim(top=1.6 * axes.get_ylim()[1])  # room for the labels
    axes.set(ylabel=f"efficiency over {first.attrs['baseline']}", title=levels_text(first.at))
    return figure, caption(
        "What the oracle promises, beside what data can give.",
        f"At {levels_text({first.axis: guess})} the efficiency is {' against '.join(marked)}.",
        ORACLE_NOTE,
        method_text(first, "exact" if first.method == "exact" else ""),
        curve_marks(curves, True),
        source_text(shown),
    )


def approximation_figure(shown: Sequence[ShownEstimator]) -> tuple[Figure, str]:
    """Each estimator's MSE in real samples ÷ its MSE under the approximation, with a right guess."""
    view, first = shown[0].view, shown[0]
    twin, name = view.approximation or ("", "")
    levels = first.group[view.rows].values
    levels = levels[spread(len(levels), 4)]
    replicates = min(_REPLICATES, int(round(_MOST_DRAWS / levels.sum(), -3)))
    figure = Figure(figsize=(WIDTH, 3.3))
    left, right = figure.subplots(1, 2)
    held: dict[str, Any] = {}
    risks, excesses, finding = [], [], ""
    for index, estimator in enumerate(shown):
        wanted = {**estimator.at, **view.ends}
        at = {key: level for key, level in wanted.items() if key in estimator.group.dims and key != view.rows}
        held |= at
        grid: dict[str, Any] = at | {view.rows: levels}
        study, seed = builtin().study(estimator.attrs["study"]), estimator.attrs["seed"]
        real = risk_dataset(study, estimator.name, grid, replicates=replicates, seed=seed)
        formula = risk_dataset(builtin().study(twin), estimator.name, grid)["rel_mse"].values.ravel()
        mse, mcse = real["rel_mse"].values.ravel(), real["rel_mse_mcse"].values.ravel()
        style = line_style(index, len(shown))
        risks += [
            Curve(levels, formula, None, style, estimator.name),
            Curve(levels, mse, mcse, style, estimator.name),
        ]
        with np.errstate(all="ignore"):
            excess, error = 100 * (mse / formula - 1), 100 * mcse / formula
        # A small shift keeps the bars of different estimators apart.
        shift = (index - (len(shown) - 1) / 2) * 0.02 * np.ptp(levels)
        draw_points(right, Curve(levels + shift, excess, error, style))
        excesses.append(excess)
        if not finding and np.isfinite(error[0]):
            finding = (
                f"At {levels_text({view.rows: levels[0]})} the real MSE of {estimator.name} differs from the "
                f"formula's by {excess[0]:+.1f} ± {Z95 * error[0]:.1f} %."
            )
    draw_curves(left, risks, RISK, log=False, log_x=False)
    reference_line(right, 0)
    scale_axes(right, levels, np.concatenate(excesses), log_x=False, log_y=False)
    for axes, label in (left, "relative MSE"), (right, "real MSE above the formula's (%)"):
        axes.set(xlabel=axis_text(first.group[view.rows]), ylabel=label)
    left.legend()
    figure.suptitle(wrapped(levels_text(held), 90))
    return figure, caption(
        f"The {name} (lines) beside real samples (points, with 95 % bars).",
        finding,
        curve_marks(risks, False),
        f"Computed for this figure from {replicates:,} replicates, with the run's seed.",
    )
