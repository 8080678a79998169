"""When an estimator is worth using, in sentences: its winning range, its best gain and its worst loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.level_format import levels_text
from shrinkcube.render.dominance import dominance
from shrinkcube.report.panels import axis_label, shared_levels
from shrinkcube.report.profiles import Subject


def advice(subjects: Sequence[Subject]) -> dict[str, Any] | None:
    """A heading, and a sentence on each estimator at the setting that its figures hold fixed."""
    if not subjects:
        return None
    first, shared = subjects[0], shared_levels([each.alone.held for each in subjects])
    simulated = ", by simulation" if any(each.method == "simulated" for each in subjects) else ""
    at = f", at {levels_text(shared, 3)}" if shared else ""
    lines = []
    for subject in subjects:
        own = levels_text({name: x for name, x in subject.alone.held.items() if name not in shared}, 3)
        lines.append({"estimator": subject.name, "setting": own, "text": _outlook(subject)})
    ends = " to ".join(f"{end:g}" for end in first.view.ends.values()) if first.fine is not None else ""
    width = f", for an interval from {ends} times its midpoint" if ends else ""
    heading = f"Against {first.attrs['baseline']}{simulated}{at}. The ratio is {axis_label(first)}{width}."
    return {"heading": heading, "lines": lines}


def _outlook(subject: Subject) -> str:
    x, values = subject.alone.x, subject.alone.values[0]
    if np.isnan(values).all():
        return "is undefined here."
    line = xr.Dataset({"efficiency": ("x", values)}, {"x": x}, {"guess_axes": ["x"]})
    found = {name: value.item() for name, value in dominance(line).items()}
    best, worst = (_efficiency_text(found[f"{end}_efficiency"]) for end in ("best", "worst"))
    if not found["ranges"]:
        return f"never wins at ratios from {x.min():.3g} to {x.max():.3g}; its efficiency is {best} at best."
    low = f"{found['low']:.3g}{' or less' * found['low_open']}"
    high = f"{found['high']:.3g}{' or more' * found['high_open']}"
    elsewhere = ", and in places outside that" if found["ranges"] > 1 else ""
    loss = "" if np.isnan(found["worst_at"]) else f" and falls to {worst} at {found['worst_at']:.3g}"
    gain = f"reaches {best} at {found['best_at']:.3g}"
    return f"wins at ratios from {low} to {high}{elsewhere}; its efficiency {gain}{loss}."


def _efficiency_text(value: float) -> str:
    """Three digits, or four near 1, so that a slight gain does not read as none."""
    if np.isinf(value):
        return "infinity"
    return f"{value:.0f}" if value >= 100 else f"{value:.{4 if abs(value - 1) < 0.01 else 3}g}"
