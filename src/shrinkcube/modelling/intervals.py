"""An interval, as one formula that gives its two ends and a measure for each thing that is reported of it."""

from collections.abc import Callable, Collection
from functools import wraps
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.modelling.declared import Formula, Measure
from shrinkcube.modelling.factor import TARGET
from shrinkcube.modelling.scope import arguments, with_signature
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.targets import entry
from shrinkcube.modelling.vectors import is_packed, unpacked

# By the ending of each variable's name: its value, from the lower end, the upper end and the truth.
PARTS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "coverage": lambda low, high, truth: (low <= truth) & (truth <= high),
    "width": lambda low, high, truth: high - low,
    "below": lambda low, high, truth: high < truth,
    "above": lambda low, high, truth: low > truth,
    "failure_share": lambda low, high, truth: np.isnan(low) | np.isnan(high),
}


def intervals_among(measures: Collection[str]) -> list[str]:
    """The names of the intervals whose every part is one of these measures."""
    names = (name.removesuffix("_coverage") for name in measures if name.endswith("_coverage"))
    return [name for name in names if all(f"{name}_{part}" in measures for part in PARTS)]


def part_formula(measure: Measure) -> Formula:
    def formula(**given: Any) -> Any:
        low, high = given[measure.ends]
        return PARTS[measure.part](low, high, given["truth"])

    return with_signature([measure.ends, "truth"], formula)


def with_checked_ends(formula: Formula, study: Study) -> Formula:
    """An interval's formula, giving a pair of real arrays in rising order: for one target, if there are several."""
    own = arguments(formula)

    def call(**given: Any) -> tuple[Any, Any]:
        ends = formula(**{name: given[name] for name in own})
        ends = tuple(np.moveaxis(unpacked(ends), -1, 0)) if is_packed(ends) else ends
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise UsageError("an interval must return two ends, as in `return low, high`")
        if study.targets:
            ends = [entry(end, given[TARGET], study, formula) for end in ends]
        if any(is_packed(end) or isinstance(end, tuple) for end in ends):
            raise UsageError("an end of the interval is a vector; give the study targets=[...]")
        low, high = np.broadcast_arrays(*(np.asarray(end, float) for end in ends))
        # The ends of an interval of no width may cross by rounding.
        if np.any(crossed := (low > high) & ~np.isclose(low, high, 1e-12, 0)):
            raise UsageError(
                f"the ends are reversed: the lower is {low[crossed][0]:.6g} and the upper {high[crossed][0]:.6g}"
            )
        return np.minimum(low, high), high

    return with_signature([*own, *([TARGET] if study.targets else ())], wraps(formula)(call))
