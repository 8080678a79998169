"""The plot of pooled groups: each one's own rate, and its pooled rate with an interval."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from shrinkcube.lifedata.formatting import with_unit
from shrinkcube.lifedata.output.images import save_figure
from shrinkcube.lifedata.pooling import Pooled
from shrinkcube.render.style import COLOURS, WIDTH, log_axis

_MOST_NAMED = 40


def draw(pooled: Pooled, path: Path) -> None:
    save_figure(lambda: pooled_figure(pooled), path, "--plot")


def pooled_figure(pooled: Pooled) -> Figure:
    names = sorted(pooled.groups, key=lambda name: pooled.groups[name].rate)
    values = [
        (g.own_rate, g.rate, g.interval.low, g.interval.high) for g in map(pooled.groups.__getitem__, names)
    ]
    (own, rates, low, high), rows = np.array(values, float).T, np.arange(1, len(names) + 1)
    least = min(rates.min() / 3, own[own > 0].min(), max(low.min(), rates.min() / 30)) / 1.5
    named = len(names) <= _MOST_NAMED
    figure = Figure(figsize=(WIDTH, 2.2 + 0.16 * min(len(names), _MOST_NAMED)))
    axes, size = figure.subplots(), 5 if named else 1.5
    label = f"its {100 * pooled.confidence:g}% interval"
    axes.plot(rates, rows, "o", color=COLOURS[0], markersize=size, label="pooled rate", zorder=4)
    axes.hlines(
        rows, np.maximum(low, least), high, color=COLOURS[6], linewidth=1.5 if named else 0.5, label=label
    )
    for shown, marker, text in [(own > 0, "x", "own rate"), (own == 0, "<", "own rate is 0: no failure")]:
        if shown.any():
            places = np.maximum(own, least)[shown], rows[shown]
            axes.plot(*places, marker, color=COLOURS[1], markersize=size, label=text, clip_on=False)
    overall = f"all together: {with_unit(pooled.overall_rate, 'rate', pooled.unit)}"
    axes.axvline(pooled.overall_rate, color="#555555", linewidth=0.8, linestyle=":", label=overall)
    axes.set(xscale="log", xlim=(least, 1.3 * np.nanmax([high, own])), xlabel="failure rate")
    axes.set(
        title="Each group's own rate, and its rate after pooling",
        ylabel="" if named else "groups, by pooled rate",
    )
    log_axis(axes, "x")
    if named:
        axes.set_yticks(rows, [name[:30] for name in names])
    figure.legend(loc="outside lower center", ncols=3)
    return figure
