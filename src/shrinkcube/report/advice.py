"""When an estimator is worth using, in sentences: its winning range, its best gain and its worst loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shrinkcube.levels import levels_text
from shrinkcube.render.dominance import curve_dominance
from shrinkcube.report.panels import axis_label, same_in_all
from shrinkcube.report.profiles import ShownEstimator


def advice(estimators: Sequence[ShownEstimator]) -> dict[str, Any] | None:
    """A heading, and a sentence on each estimator at the setting that its figures hold fixed."""
    if not estimators:
        return None
    first, shared = estimators[0], same_in_all([estimator.alone.held for estimator in estimators])
    simulated = ", by simulation" if any(estimator.method == "simulated" for estimator in estimators) else ""
    at = f", at {levels_text(shared, 3)}" if shared else ""
    lines = []
    for estimator in estimators:
        own = levels_text({name: x for name, x in estimator.alone.held.items() if name not in shared}, 3)
        lines.append({"estimator": estimator.name, "setting": own, "text": _range_sentence(estimator)})
    ends = " to ".join(f"{end:g}" for end in first.view.ends.values()) if first.fine is not None else ""
    width = f", for an interval from {ends} times its midpoint" if ends else ""
    heading = f"Against {first.attrs['baseline']}{simulated}{at}. The ratio is {axis_label(first)}{width}."
    return {"heading": heading, "lines": lines}


def _range_sentence(estimator: ShownEstimator) -> str:
    x, values = estimator.alone.x, estimator.alone.values[0]
    if np.isnan(values).all():
        return "is undefined here."
    found = curve_dominance(x, values)
    best, worst = (_efficiency_text(found[f"{end}_efficiency"]) for end in ("best", "worst"))
    if not found["ranges"]:
        return f"never wins at ratios from {x.min():.3g} to {x.max():.3g}; its efficiency is {best} at best."
    low = f"{found['low']:.3g}{' or less' if found['low_open'] else ''}"
    high = f"{found['high']:.3g}{' or more' if found['high_open'] else ''}"
    elsewhere = ", and in places outside that" if found["ranges"] > 1 else ""
    loss = "" if np.isnan(found["worst_at"]) else f" and falls to {worst} at {found['worst_at']:.3g}"
    gain = f"reaches {best} at {found['best_at']:.3g}"
    return f"wins at ratios from {low} to {high}{elsewhere}; its efficiency {gain}{loss}."


def _efficiency_text(value: float) -> str:
    """Three digits, or four near 1, so that a slight gain does not read as none."""
    if np.isinf(value):
        return "infinity"
    return f"{value:.0f}" if value >= 100 else f"{value:.{4 if abs(value - 1) < 0.01 else 3}g}"
