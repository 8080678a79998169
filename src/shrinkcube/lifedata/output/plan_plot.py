"""The plot of a plan: each estimator's worst error against the number of failures."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from shrinkcube.lifedata.output.images import save_figure
from shrinkcube.lifedata.output.plan_result import LABELS, Plan
from shrinkcube.optimal.family import Unsolved
from shrinkcube.render.style import WIDTH, reference_line

Curves = Mapping[str, Callable[[int], float]]
_POINTS = 24


def draw_plan(plan: Plan, curves: Curves, path: Path) -> None:
    save_figure(lambda: plan_figure(plan, curves), path, "--plot")


def plan_figure(plan: Plan, curves: Curves) -> Figure:
    needed = [plan.most_failures if option.failures is None else option.failures for option in plan.options]
    last = min(math.ceil(1.25 * max(needed)) + 1, plan.most_failures)
    counts = np.unique(
        np.r_[np.linspace(0, last, _POINTS), np.geomspace(1, last, _POINTS // 2), needed].round()
    )
    figure = Figure(figsize=(WIDTH, 3.8))
    axes = figure.add_subplot()
    for option in plan.options:
        errors = [_error(curves[option.estimator], int(count)) for count in counts]
        label = LABELS[option.estimator] + ("" if option.failures is None else f": {option.failures:,}")
        [line] = axes.plot(counts, errors, label=label, linewidth=2.4 if option is plan.with_guess else 1.3)
        if option.failures is not None and option.worst_error is not None:
            axes.plot(option.failures, 100 * option.worst_error, "o", color=line.get_color(), clip_on=False)
    reference_line(axes, 100 * plan.error, "wanted")
    top = max(250 * plan.error, 1.5 * _error(curves["minimax"], last))
    axes.set(xlim=(0, last), ylim=(0, top), xlabel="failures", ylabel="worst error, % of the truth")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f"Failures needed to estimate {plan.subject}")
    axes.legend()
    return figure


def _error(worst_risk: Callable[[int], float], failures: int) -> float:
    """The worst error in percent. It is NaN, which leaves a gap, where there is no certified value."""
    try:
        return 100 * math.sqrt(worst_risk(failures))
    except Unsolved:
        return math.nan
