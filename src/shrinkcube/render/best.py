"""Which usable estimator has the least risk in each cell. An oracle, which needs the truth, is not usable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from shrinkcube.cube.kinds import BIAS, EFFICIENCY, RISK, kind_of, risk_behind
from shrinkcube.errors import UsageError
from shrinkcube.render.comparison import repeated_along, slice_name
from shrinkcube.render.curves import Z95, line_colour
from shrinkcube.render.dominance import TIE
from shrinkcube.render.maps import UNDEFINED

TIED, UNKNOWN = "no clear winner", "undefined"
# By the kind of a measure: a score that is least for the best value.
SCORES: dict[str, np.ufunc] = {BIAS: np.abs, RISK: np.positive, EFFICIENCY: np.negative}


@dataclass(frozen=True)
class Winners:
    """The best estimator in each cell of a map."""

    # Every possible outcome, with its colour: the estimators, the baseline, TIED and UNKNOWN.
    colours: dict[str, str]
    # The outcome in each cell.
    names: xr.DataArray
    # The efficiency of the estimator with the least risk: 1 where that is the baseline.
    efficiency: np.ndarray
    note: str


def risk_of(dataset: xr.Dataset, measure: str) -> str:
    """The variable whose ratio is the efficiency `measure`."""
    risk = risk_behind(dataset.data_vars, measure)
    if risk is None or kind_of(dataset.attrs, measure) != EFFICIENCY:
        raise UsageError(
            f"the best estimator is found from an efficiency and its risk; {measure} is no such pair"
        )
    return risk


def usable_cells(part: xr.Dataset, measure: str) -> xr.DataArray:
    """The cells of a measure in which the estimator is no oracle."""
    usable = xr.full_like(part[measure], not part.attrs.get("oracle"), bool)
    for factor, level in (part.attrs.get("oracle_levels") or {}).items():
        if factor in usable.coords:
            usable = usable & (part[factor] != level)
    return usable


def best_usable(slices: Sequence[xr.Dataset], measure: str, factors: Sequence[str]) -> Winners:
    """The winner in each cell of `factors`, among these estimators and their baseline.

    Estimators are ranked by risk, since an infinite risk of the baseline makes all their efficiencies infinite.
    The first is then held against the baseline by its efficiency. Reduced slices are ranked by efficiency alone,
    since the worst risk and the worst efficiency are in different cells.
    """
    if len({(part.attrs.get("study"), part.attrs.get("method")) for part in slices}) > 1:
        raise UsageError("a map of the best estimator takes one study and one method: exact or simulated")
    baseline = slices[0].attrs.get("baseline", "baseline")
    rivals = [part for part in slices if part.attrs.get("estimator") != baseline]
    if not rivals:
        raise UsageError(f"name an estimator to set against the baseline, {baseline}")
    try:
        parts = xr.align(*(repeated_along(part, slices, *factors) for part in rivals), join="exact")
    except ValueError:
        raise UsageError(f"give every estimator the same levels of {' and '.join(factors)}") from None
    template, is_reduced = parts[0][measure], "over" in parts[0].attrs
    ranked_by = measure if is_reduced else risk_of(parts[0], measure)

    def stacked(name: str) -> np.ndarray:
        """[estimator, *factors]. Exact values have no standard error, so theirs is 0."""
        return np.array(
            [p[name].broadcast_like(template) if name in p else np.zeros(template.shape) for p in parts],
            float,
        )

    usable = np.array([usable_cells(part, measure).values for part in parts])
    risks = np.where(usable, SCORES[EFFICIENCY if is_reduced else RISK](stacked(ranked_by)), np.nan)
    # NaN sorts last, and stands in for the runner-up of a lone estimator.
    order = np.argsort(risks, axis=0, kind="stable")

    def ranked(values: np.ndarray, place: int) -> np.ndarray:
        return np.take_along_axis(values, order, axis=0)[place] if place < len(parts) else values[0] * np.nan

    efficiency = np.where(usable.any(axis=0), ranked(stacked(measure), 0), 0)
    with np.errstate(invalid="ignore"):
        errors, least = stacked(f"{ranked_by}_mcse"), ranked(risks, 0)
        margin = TIE * np.abs(least) + Z95 * np.hypot(ranked(errors, 0), ranked(errors, 1))
        lead = ranked(risks, 1) - least
        # A comparison with a missing standard error is false, so such a lead is not clear.
        leads = (usable.sum(axis=0) < 2) | (lead > margin) | np.isposinf(lead)
        doubt = TIE + Z95 * ranked(stacked(f"{measure}_mcse"), 0)
        clear = (np.abs(efficiency - 1) > doubt) | np.isinf(efficiency) | (efficiency == 0)
    unknown = np.isnan(efficiency) | (usable & np.isnan(risks)).any(axis=0)
    labels = [slice_name(part, slices, factors) for part in rivals]
    own = f"{baseline} (the baseline)"
    names = np.select(
        [unknown, clear & (efficiency < 1), clear & leads],
        [UNKNOWN, own, np.array(labels)[order[0]]],
        TIED,
    )
    colours = {label: line_colour(place, len(labels)) for place, label in enumerate(labels)}
    colours |= {own: "#F5E6C8", TIED: "#FFFFFF", UNKNOWN: UNDEFINED}
    first, two = ("greatest efficiency", "best") if is_reduced else ("least risk", "least risks")
    note = f"Colour shows which estimator has the {first}. Oracles do not compete."
    if (names == TIED).any():
        close = "too close for the simulation to order" if f"{measure}_mcse" in parts[0] else "equal"
        note += f" Where no winner is clear, the two {two} are {close}."
    best = np.where(unknown, np.nan, np.maximum(efficiency, 1))
    return Winners(colours, template.copy(data=names), best, note)
