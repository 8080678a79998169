"""What the Weibull paper says in words."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.stats import chi2

from shrinkcube.catalog import builtin
from shrinkcube.papers.claims import Claim, Inequality
from shrinkcube.papers.comparisons import JUST, greatest, rises_then_falls, steps, trend, winning_length
from shrinkcube.papers.printed import PrintedTable
from shrinkcube.papers.ranges import GRID, Range
from shrinkcube.papers.weibull.tables import STUDY, intervals


def _table(words: str, name: str) -> Range:
    pairs = intervals(PrintedTable("weibull", name))
    return Range(words, only=[{"delta1": low, "delta2": high} for low, high in pairs])


_TABLE_3_1 = _table("the cells of Table 3.1", "table_3_1")
_TABLE_5_1 = _table("the cells of Table 5.1", "table_5_1")
_ENDS = ("delta1", "delta2")

_claim = partial(Claim, study=STUDY, ranges=(_TABLE_3_1, GRID))
_clipped = partial(
    Claim, source="Section 5", study=STUDY, reads=("clipped.efficiency",), ranges=(_TABLE_5_1, GRID)
)


def _midpoint(values: xr.DataArray) -> xr.DataArray:
    return (values.delta1 + values.delta2) / 2


def _by_midpoint(values: xr.DataArray) -> xr.DataArray:
    """The intervals that have values, along one dimension Δ, in the order of their midpoints."""
    line = values.stack(Δ=_ENDS, create_index=False)
    if line.notnull().any():
        line = line.dropna("Δ", how="all")
    return line.assign_coords(Δ=_midpoint(line).variable).sortby("Δ")


def _improves_towards_inverse_q(efficiency: xr.DataArray) -> Inequality:
    line = _by_midpoint(efficiency)
    before, after, _ = steps(abs(line.q * line.Δ - 1), "Δ")
    return trend(line, "Δ", rises=after < before, where=abs(after - before) > JUST)


def _departure_is_unbiased(h: xr.DataArray) -> Inequality:
    """(2.12) is proportional to the interval's midpoint, so one interval stands for all."""
    estimate = partial(builtin().study(STUDY).evaluate, "departure_estimate", delta1=1.0, delta2=1.0)

    def mean(h: float) -> float:
        if np.isnan(h):
            return h
        law = chi2(h)
        return law.expect(lambda t: estimate(t=t, h=h), lb=law.ppf(1e-13), ub=law.isf(1e-13))

    bias = h.copy(data=np.vectorize(mean)(h.values) - 1)
    return Inequality(0.0, abs(bias), "the absolute relative bias is {low}", ratio=False)


def _unbiased_at_inverse_q(bias: xr.DataArray) -> Inequality:
    there = abs(bias.q * _midpoint(bias) - 1) < 1e-12
    return Inequality(0.0, abs(bias), "the absolute bias is {low}", ratio=False, where=there)


def _best_range(
    efficiency: xr.DataArray,
    bias: xr.DataArray,
    mmse_bias: xr.DataArray,
    low: xr.DataArray,
    high: xr.DataArray,
) -> Inequality:
    inside = (low < _midpoint(bias)) & (_midpoint(bias) < high)
    bias_ratio = abs(mmse_bias / bias)
    lesser_gain = efficiency.where(efficiency < bias_ratio, bias_ratio)
    return Inequality(lesser_gain, 1.0, "the lesser of the two gains is {high}", where=inside)


def _gain_fades(efficiency: xr.DataArray) -> Inequality:
    return trend(efficiency, "m", rises=False, where=steps(efficiency, "m")[0] > 1 + JUST)


def _bias_fades(bias: xr.DataArray) -> Inequality:
    biased = abs(bias.q * _midpoint(bias) - 1) > JUST
    return trend(abs(bias), "m", rises=False, what="the absolute bias", where=biased)


def _least_w_is_best(efficiency: xr.DataArray, w: xr.DataArray) -> Inequality:
    at_least_w = efficiency.where(w == w.where(efficiency.notnull()).min("p")).max("p")
    wording = "the p of least w(p) has efficiency {high}, and the best p has {low}"
    return Inequality(at_least_w, efficiency.max("p"), wording, where=at_least_w > 1 + JUST)


def _peaks_at_a_condition(efficiency: xr.DataArray) -> Inequality:
    line = _by_midpoint(efficiency)
    met = (line.delta1 == 1) | (line.delta2 == 2) | (abs(line.q * line.Δ - 1) < JUST)
    peak, level = greatest(line, "Δ")
    wording = "the peak is {low} at Δ = {level:g}, and the best interval that meets a condition has {high}"
    return Inequality(line.where(met).max("Δ"), peak, wording, extra={"level": level})


def _clipped_wins_less_widely(clipped: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> Inequality:
    line = _by_midpoint(clipped)
    closed = (line.isel(Δ=[0, -1]) < 1).all("Δ")
    wording = "the clipped estimator's range has length {low}, and the shrunken one's {high}"
    return Inequality(high - low.clip(min=0), winning_length(line, "Δ"), wording, strict=True, where=closed)


CLAIMS = [
    _claim(
        "unbiased_at_inverse_q",
        "Section 2.2",
        "The shrunken estimator is unbiased when Δ = 1/q.",
        reads=("shrunken.rel_bias",),
        test=_unbiased_at_inverse_q,
    ),
    _claim(
        "departure_unbiased",
        "Equation (2.12)",
        "The estimate of Δ is unbiased.",
        reads=("unbiased.h",),
        test=_departure_is_unbiased,
        ranges=(Range("the sample sizes of Table 3.1"), GRID),
        note="We integrate it over the paper's chi-square law.",
    ),
    _claim(
        "best_range",
        "Section 3.1",
        "Inside the best range of Δ, it has both less bias and less MSE than the MMSE estimator.",
        reads=(
            "shrunken.efficiency",
            "shrunken.rel_bias",
            "mmse.rel_bias",
            "shrunken.best_range_low",
            "shrunken.best_range_high",
        ),
        test=_best_range,
    ),
    _claim(
        "peak_at_inverse_q",
        "Section 3.2",
        "Its efficiency grows as Δ nears 1/q from either side.",
        reads=("shrunken.efficiency",),
        test=_improves_towards_inverse_q,
        whole=_ENDS,
    ),
    _claim(
        "gain_falls_with_m",
        "Section 3.2",
        "Where it gains over the MMSE estimator, the gain shrinks as more failures are observed.",
        reads=("shrunken.efficiency",),
        test=_gain_fades,
        whole=("m",),
    ),
    _claim(
        "bias_falls_with_m",
        "Section 3.2",
        "Where it is biased, its absolute bias shrinks as more failures are observed.",
        reads=("shrunken.rel_bias",),
        test=_bias_fades,
        whole=("m",),
    ),
    _claim(
        "least_w_is_best",
        "Section 3.2",
        "Inside its range of dominance, the p with the least w(p) gives the best estimator.",
        reads=("shrunken.efficiency", "shrunken.w"),
        test=_least_w_is_best,
        whole=("p",),
        note="The authors say that it appears so, and that the range of Δ matters too. So we count only the "
        "cells where that p beats the MMSE estimator.",
    ),
    _clipped(
        "clipped_falls_with_m",
        statement="The clipped estimator's efficiency falls as more failures are observed.",
        test=lambda efficiency: trend(efficiency, "m", rises=False),
        whole=("m",),
    ),
    _clipped(
        "clipped_rises_then_falls",
        statement="As Δ grows, the clipped estimator's efficiency rises to a peak and then falls.",
        test=lambda efficiency: rises_then_falls(_by_midpoint(efficiency), "Δ"),
        whole=_ENDS,
        ranges=(_TABLE_5_1,),  # other intervals have no one order: both their ends matter
    ),
    _clipped(
        "clipped_peak_conditions",
        statement="Its peak may be where at least one of these holds: Δ₁ = 1, Δ₂ = 2, Δ = 1/q.",
        test=_peaks_at_a_condition,
        whole=_ENDS,
        note="The authors offer this as a conjecture. We compare intervals of the grid, and none in Table 5.1 "
        "has Δ = 1/q.",
    ),
    _clipped(
        "clipped_range_is_narrower",
        statement="Its range of dominance in Δ is shorter than that of the shrunken estimator.",
        reads=("clipped.efficiency", "shrunken.mse_range_low", "shrunken.mse_range_high"),
        test=_clipped_wins_less_widely,
        whole=_ENDS,
        ranges=(_TABLE_5_1,),
        note="We interpolate the clipped estimator's range between the intervals, and count it where the table "
        "has both its ends.",
    ),
]
