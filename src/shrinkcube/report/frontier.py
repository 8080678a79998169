"""The frontier of gain at the guess against least gain, and where the papers' estimators fall short of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkcube.catalog import builtin
from shrinkcube.laws.base import Array
from shrinkcube.render.labels import value_text
from shrinkcube.render.style import COLOURS, WIDTH, log_axis
from shrinkcube.report.panels import caption
from shrinkcube.report.profiles import ShownEstimator
from shrinkcube.sweep.in_memory import risk_dataset

_FLOORS = (0.15, 0.25, 0.4, 0.6, 0.8, 0.9, 0.96, 1.0)
# True ÷ guessed failure rates over which a least gain is sought: fine near the guess, where gains dip.
_RATES = np.unique(np.r_[np.geomspace(0.1, 10, 41), np.geomspace(1e-4, 1e4, 17)].round(12))
_MARKERS = {"Thompson": ("s", COLOURS[1]), "Bayes": ("^", COLOURS[2]), "plugin": ("D", COLOURS[3])}


@dataclass(frozen=True)
class Rival:
    """A paper's estimator: its least gain and its gain at the guess, at each of the paper's constants."""

    label: str
    least: Array
    at_guess: Array


def _rival(label: str, study: str, estimator: str, axis: str, ratios: Array, **levels: Any) -> Rival:
    gains = risk_dataset(
        builtin().study(study), estimator, {**levels, axis: np.unique([*ratios, 1])}
    ).efficiency
    return Rival(label, gains.min(axis).values.ravel(), gains.sel({axis: 1}).values.ravel())


def rivals(quantity: str, r: int, reliability: float) -> list[Rival]:
    """The papers' estimators of this quantity that need no knowledge of the truth."""
    if quantity == "mean":
        if r <= 1:
            return []
        return [_rival("plugin", "pretest", "plugin", "guess_ratio", _RATES, r=r, alpha=0, location=0)]
    names = {"Thompson": "thompson", "Bayes": "bayes"}
    if quantity == "rate":
        return [
            _rival(label, "bayes_rate", name, "truth_ratio", _RATES, r=r) for label, name in names.items()
        ]
    truths = reliability**_RATES
    ratios = truths[(truths > 1e-40) & (truths < 1 - 1e-12)] / reliability
    return [
        _rival(label, "bayes_reliability", name, "truth_ratio", ratios, r=r, guess=reliability)
        for label, name in names.items()
    ]


def _panel(axes: Axes, estimator: ShownEstimator, at: dict[str, Any]) -> str:
    """Draw one quantity, and say what its rival of greatest least gain gives up."""
    quantity = at["quantity"]
    others = [
        rival for rival in rivals(quantity, at["r"], at["reliability"]) if np.isfinite(rival.at_guess).all()
    ]
    points = [
        (least, gain, rival.label)
        for rival in others
        for least, gain in zip(rival.least, rival.at_guess, strict=True)
    ]
    best = max(points, key=lambda point: (round(point[0], 2), point[1]), default=(0.0, 0.0, ""))
    study = builtin().study(estimator.attrs["study"])
    matched = [float(best[0])] if best[0] >= study.factors["min_gain"].low else []
    floors = sorted({*_FLOORS, *matched})
    # The safe estimator's gain at the guess for each floor; NaN where no estimator keeps the floor.
    safe = risk_dataset(study, estimator.name, {**at, "truth_ratio": 1, "min_gain": floors})
    gains = safe.efficiency.values.ravel()
    axes.set(xlim=(-0.05, 1.05), xlabel="least gain", title=quantity)
    if quantity == "reliability":
        axes.set_title(f"reliability, guessed {at['reliability']:g}")
    if not np.isfinite(gains).any():
        axes.text(0.5, 0.5, "no frontier:\ntoo few failures", ha="center", transform=axes.transAxes)
        return ""
    axes.plot(floors, gains, color=COLOURS[0], linewidth=2, label="safe: the best possible")
    for rival in others:
        marker, colour = _MARKERS[rival.label]
        axes.plot(rival.least, rival.at_guess, marker, color=colour, markersize=4.5, label=rival.label)
    axes.set_yscale("log")
    drawn = np.concatenate([[1], gains, *(rival.at_guess for rival in others)])
    axes.set_ylim(0.85 * np.nanmin(drawn), 1.3 * np.nanmax(drawn))
    log_axis(axes)
    if not matched:
        return f"For the {quantity}, no paper's estimator keeps a gain of even 0.1." if others else ""
    least, gain, label = best
    possible = gains[floors.index(least)]
    axes.plot([least, least], [gain, possible], color="#555555", linewidth=0.8, linestyle=":")
    return (
        f"For the {quantity}, {label} gains {value_text(gain, 3)} and can fall to {value_text(least, 2)}; "
        f"at that price {value_text(possible, 3)} is possible."
    )


def frontier_figure(shown: Sequence[ShownEstimator]) -> tuple[Figure, str]:
    """A panel for each quantity of the run."""
    [estimator] = shown
    quantities = [str(level) for level in estimator.group["quantity"].values]
    at = {"r": int(estimator.at["r"]), "reliability": float(estimator.at["reliability"])}
    figure = Figure(figsize=(WIDTH, 3.3))
    panels = figure.subplots(1, len(quantities), squeeze=False)[0]
    findings = [_panel(panels[i], estimator, {**at, "quantity": name}) for i, name in enumerate(quantities)]
    panels[0].set_ylabel("gain if the guess is right")
    lines = {line.get_label(): line for axes in panels for line in axes.get_legend_handles_labels()[0]}
    if lines:
        figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4)
    figure.suptitle(f"r = {at['r']}")
    return figure, caption(
        "What the papers leave on the table. A gain is an efficiency over mle, and no estimator lies more than 2 % "
        "above the curve.",
        *findings,
        "Points are the papers' estimators at the papers' constants, with plugin at alpha = 0. Their least gain is "
        "over failure rates up to 10,000 times either side of the guess. Computed exactly for this figure.",
    )
