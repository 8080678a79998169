"""Pictures of single replicates: box plots of estimates, and zip plots of intervals (Morris and others, 2019)."""

import math
from collections.abc import Collection, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from shrinkcube.cube.format import FITS
from shrinkcube.cube.plugin_files import PLUGINS_HINT, plugins_of_cube
from shrinkcube.cube.runs import Run, current_cube
from shrinkcube.errors import UsageError
from shrinkcube.levels import in_rows, levels_text, spread
from shrinkcube.modelling.factor import TARGET
from shrinkcube.modelling.plugins import Plugin
from shrinkcube.render.curves import Z95
from shrinkcube.render.default_levels import default_levels
from shrinkcube.render.factor_axes import wrapped
from shrinkcube.render.style import COLOURS, WIDTH, spelled
from shrinkcube.sweep.replay import stored_replicates

# By kind: the attribute that marks, and labels, each variable of a replay that it draws.
PICTURES = {"box": "estimate", "zip": "interval"}
MAX_PANELS = 12
_LINES = 1000  # of a zip plot; more cannot be told apart
_GREY = "#555555"


def plugins_to_replay(run: Run, study: str, *, allowed: bool) -> tuple[Plugin, ...]:
    """The plug-ins that `replicates_of` must run, from results that may be a stranger's."""
    cube = run.stored(study, "simulated")
    if FITS in cube.attrs and study not in run.fits:
        raise UsageError(
            f"the replicates of {study} come from its stored fits, so name its results folder or archive"
        )
    if cube.attrs["plugins"] and not allowed:
        raise UsageError(
            f"the estimates are worked out by the plug-in {', '.join(cube.attrs['plugins'])}, which the results hold. "
            + PLUGINS_HINT
        )
    return plugins_of_cube(cube)


def replicates_of(
    run: Run, slices: Sequence[xr.Dataset], plugins: tuple[Plugin, ...], by: Collection[str] = ()
) -> list[xr.Dataset]:
    """The replicates behind slices of a simulated cube: of each target and each level of `by`, with the rest held."""
    held: dict[str, Any] = {}
    for part in sorted(slices, key=lambda part: -len(part.dims)):
        part = part.sel({dim: [level] for dim, level in held.items() if dim in part.dims})
        held = default_levels(part, "efficiency", [TARGET, *by], {}) | held
    levels = {str(dim): part[dim].values.tolist() for part in slices for dim in part.dims}
    free = {dim: levels[dim] for dim in dict.fromkeys([*by, TARGET]) if dim in levels}
    held = {dim: along[(len(along) - 1) // 2] for dim, along in levels.items()} | held
    study, wanted = slices[0].attrs["study"], in_rows(slices[0].attrs.get("rows", ()), levels)
    if (count := math.prod(map(len, free.values()))) <= 10_000:
        cells = [
            cell for at in product(*free.values()) if wanted(cell := held | dict(zip(free, at, strict=True)))
        ]
        count = len(cells)
    _check_count(count)
    fits = current_cube(run, study, FITS) if study in run.fits else None
    cube, names = current_cube(run, study, "simulated"), [part.attrs["estimator"] for part in slices]
    return [stored_replicates(cube, fits, plugins, cell, names) for cell in cells]


def _check_count(panels: int) -> None:
    if panels > MAX_PANELS:
        raise UsageError(
            f"{panels:,} panels is past the limit of {MAX_PANELS}; pick fewer levels, targets or estimators"
        )


def draw_replicates(figure: Figure, replays: Sequence[xr.Dataset], kind: str) -> str:
    """Draw the replicates of some cells, and return how to read the picture."""
    if not (
        replays and all(isinstance(x, xr.Dataset) and "truth" in x and "replicate" in x.dims for x in replays)
    ):
        raise UsageError(f"a {kind} plot draws single replicates, so give it what `replay` returns")
    drawn = [[x for x in replay.values() if PICTURES[kind] in x.attrs] for replay in replays]
    if not all(drawn):
        raise UsageError(
            f"there is no {PICTURES[kind]} to draw"
            + ("; add one with @ESTIMATOR.interval" if kind == "zip" else "")
        )
    panels = [
        (i, own)
        for i, every in enumerate(drawn)
        for own in ([every] if kind == "box" else [[x] for x in every])
    ]
    _check_count(len(panels))
    cells = [
        {key: x for key, x in replay.attrs.items() if key not in ("study", "replicates", "seed")}
        for replay in replays
    ]
    shared = {dim: level for dim, level in cells[0].items() if all(cell.get(dim) == level for cell in cells)}
    # Each target has a column, and a scale, of its own.
    targets = [cells[i].get(TARGET) for i, _ in panels]
    if 1 < (columns := len(set(targets))) <= 4:
        runs = [
            [panel for panel, x in zip(panels, targets, strict=True) if x == name]
            for name in dict.fromkeys(targets)
        ]
        panels = [run[row] for row in range(len(panels)) for run in runs if row < len(run)]
    else:
        columns = min(len(panels), 3 if len(panels) != 4 else 2)
    rows = -(-len(panels) // columns)
    height = 0.8 + 0.28 * max(len(own) for _, own in panels) if kind == "box" else 2.3
    figure.set_size_inches(WIDTH, 0.9 + height * rows)
    scales: dict[Any, Axes] = {}
    for place, (i, variables) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1, sharex=scales.get(cells[i].get(TARGET)))
        scales.setdefault(cells[i].get(TARGET), axes)
        truth = _first_component(replays[i]["truth"])[:1]
        title = levels_text({dim: level for dim, level in cells[i].items() if dim not in shared}).split(", ")
        if kind == "zip":
            title.append(_zip(axes, _ends(variables[0]), truth, variables[0].attrs["interval"]))
            axes.set_ylabel("" if place % columns else "centile of |z|")
        else:
            _boxes(axes, variables, labelled=not place % columns)
        for value in truth:
            axes.axvline(value, color="#000000", linewidth=0.8, linestyle="-", zorder=3)
        axes.set_title("\n".join(wrapped(line, 90 // columns) for line in title if line), fontsize=8)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for target, axes in scales.items():
        own = [(replays[i], variables) for i, variables in panels if cells[i].get(TARGET) == target]
        values = [
            x.values.ravel() if kind == "zip" else _first_component(x) for _, every in own for x in every
        ]
        _set_scale(axes, [*values, *(_first_component(replay["truth"]) for replay, _ in own)])
    figure.suptitle(wrapped(": ".join(filter(None, [replays[0].attrs["study"], levels_text(shared)])), 90))
    count, total = max(replay.sizes["replicate"] for replay in replays), replays[0].attrs["replicates"]
    notes = [_KEYS[kind], f"From {count:,} {'' if count == total else f'of the {total:,} '}replicates."]
    if any(np.isnan(x.values).any() or not x.size for every in drawn for x in every):
        notes.append("Failures and undefined cells are left out.")
    if kind == "box" and any(x.ndim > 1 for every in drawn for x in every):
        notes.append("Only the first component of an estimate is drawn.")
    return " ".join(notes)


_KEYS = {
    "box": "Estimates about the truth, which is the black line. Boxes hold the middle half, with the median as a "
    "bar and the mean as a diamond. Whiskers hold 95 %, and the axis may end before the farthest of the rest.",
    "zip": "Intervals, ranked by |z|: how far the truth, which is the black line, is from their middle, in their "
    "own widths. Blue ones cover it, and orange ones miss. Dashed lines are the coverage's 95 % Monte Carlo limits.",
}


def _first_component(values: xr.DataArray) -> np.ndarray:
    return values.values[:, 0] if values.ndim > 1 else values.values


def _ends(interval: xr.DataArray) -> np.ndarray:
    """The intervals that exist, as rows of two ends."""
    ends = interval.values if interval.ndim > 1 else np.zeros((0, 2))
    return ends[~np.isnan(ends).any(axis=1)]


def _set_scale(axes: Axes, values: Sequence[np.ndarray]) -> None:
    """Show the bulk of all the values, and as much again of the rest, so that one wild estimate hides nothing."""
    if finite := [x[np.isfinite(x)] for x in values if np.isfinite(x).any()]:
        least, low, high, most = np.array([np.quantile(x, [0, 0.025, 0.975, 1]) for x in finite]).T
        room = (high.max() - low.min()) / 2 or abs(high.max()) / 10 or 1
        axes.set_xlim(
            max(least.min(), low.min() - room) - room / 10, min(most.max(), high.max() + room) + room / 10
        )


def _boxes(axes: Axes, estimates: Sequence[xr.DataArray], *, labelled: bool) -> None:
    values = [x[np.isfinite(x)] for x in map(_first_component, estimates)]
    solid: dict[str, Any] = {"linestyle": "-", "linewidth": 0.8, "color": _GREY}
    axes.boxplot(
        values,
        orientation="horizontal",
        whis=(2.5, 97.5),
        widths=0.6,
        showmeans=True,
        patch_artist=True,
        boxprops={"facecolor": "#cfe4f2", "edgecolor": _GREY, "linewidth": 0.8},
        whiskerprops=solid,
        capprops=solid,
        medianprops=solid | {"color": COLOURS[0], "linewidth": 1.8},
        meanprops={
            "marker": "D",
            "markersize": 3,
            "markerfacecolor": COLOURS[1],
            "markeredgewidth": 0,
            "zorder": 4,
        },
        flierprops={"marker": ".", "markersize": 2, "markerfacecolor": _GREY, "markeredgewidth": 0},
    )
    axes.set_yticks(
        range(1, len(values) + 1), [spelled(x.attrs["estimate"]) if labelled else "" for x in estimates]
    )
    axes.set_ylim(len(values) + 0.6, 0.4)
    axes.grid(axis="y", visible=False)


def _zip(axes: Axes, ends: np.ndarray, truth: np.ndarray, label: str) -> str:
    """Draw a zip plot, and return its title."""
    low, high = ends.T
    axes.set_ylim(0, 100)
    if not len(low):
        return f"{label}: none exists"
    # The truth's distance outside the interval, which is below 0 inside. An unbounded interval has no width to go by.
    outside = np.maximum(low - truth, truth - high)
    order = np.argsort(
        outside / np.where(np.isfinite(width := high - low) & (width > 0), width, 1), kind="stable"
    )
    shown = np.array(spread(len(order), _LINES))
    far = 1e3 * np.abs(np.r_[ends[np.isfinite(ends)], truth, 1e-300]).max()
    colours = np.where(outside[order[shown]] <= 0, COLOURS[0], COLOURS[1])
    left, right = (np.clip(end[order[shown]], -far, far) for end in (low, high))
    axes.hlines(
        100 * (shown + 0.5) / len(order), left, right, list(colours), linewidth=min(130 / len(shown), 1) + 0.1
    )
    coverage = float(np.mean(outside <= 0))
    for sign in (-1, 1):
        limit = coverage + sign * Z95 * math.sqrt(coverage * (1 - coverage) / len(low))
        axes.axhline(100 * limit, color="#000000", linewidth=0.5, linestyle=(0, (4, 2)))
    axes.set_yticks([0, 25, 50, 75, 95])
    axes.grid(visible=False)
    return f"{label}: {100 * coverage:.1f} % cover"
