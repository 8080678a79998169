"""A simulated table is judged against the spread of its own experiment, repeated many times."""

import numpy as np

from shrinkcube.papers.audit import Number, first_verdict, within_spread
from shrinkcube.papers.printed import Printed

# The seed is not the run's: a verdict on the print should not change with a user's config.
SEED = 2011
REPEATS = 1000

Spread = tuple[float, float]


def central_99(repeats: np.ndarray) -> Spread:
    """The range of the central 99 % of repeats, to four digits, which hides last-bit differences of machines."""
    ordered = np.sort(repeats)
    tail = len(ordered) // 200
    return float(f"{ordered[tail]:.4g}"), float(f"{ordered[-1 - tail]:.4g}")


def judge_simulated(
    printed: Printed, correct: float, spec: str, rerun: float, spread: Spread, remark: str = ""
) -> Number:
    ends = f"the central 99 % of reruns, {spread[0]:.4g} to {spread[1]:.4g}"
    rules = [
        (correct == np.inf, "undefined", "The rival's MSE is infinite, so no simulation can estimate this."),
        (within_spread(printed, spread), "confirmed", f"Inside {ends}."),
    ]
    verdict, note = first_verdict(rules, f"Outside {ends}.")
    shown = spread if np.isfinite(correct) else None
    return Number(printed, correct, spec, verdict, f"{note} {remark}".strip(), rerun=rerun, spread=shown)
