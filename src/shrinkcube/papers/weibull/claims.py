"""What the Weibull paper says in words."""

from functools import partial

import xarray as xr

from shrinkcube.papers.claims import Claim, Comparison
from shrinkcube.papers.comparisons import steps, trend
from shrinkcube.papers.weibull.tables import STUDY

_claim = partial(Claim, study=STUDY)


def _midpoint(values: xr.DataArray) -> xr.DataArray:
    return (values.delta1 + values.delta2) / 2


def _improves_towards_inverse_q(efficiency: xr.DataArray) -> Comparison:
    before, after, _ = steps(abs(efficiency.q * _midpoint(efficiency) - 1), "delta2")
    return trend(efficiency, "delta2", rises=after < before)


def _unbiased_at_inverse_q(bias: xr.DataArray) -> Comparison:
    there = abs(bias.q * _midpoint(bias) - 1) < 1e-12
    return Comparison(0.0, abs(bias), "the absolute bias is {low}", ratio=False, where=there)


def _best_range(
    efficiency: xr.DataArray,
    bias: xr.DataArray,
    mmse_bias: xr.DataArray,
    low: xr.DataArray,
    high: xr.DataArray,
) -> Comparison:
    inside = (low < _midpoint(bias)) & (_midpoint(bias) < high)
    bias_ratio = abs(mmse_bias / bias)
    lesser_gain = efficiency.where(efficiency < bias_ratio, bias_ratio)
    return Comparison(lesser_gain, 1.0, "the lesser of the two gains is {high}", where=inside)


def _gain_fades(efficiency: xr.DataArray) -> Comparison:
    return trend(efficiency, "m", rises=False, where=steps(efficiency, "m")[0] > 1)


def _least_w_is_best(efficiency: xr.DataArray, w: xr.DataArray) -> Comparison:
    at_least_w = efficiency.where(w == w.where(efficiency.notnull()).min("p")).max("p")
    wording = "the p of least w(p) has efficiency {high}, and the best p has {low}"
    return Comparison(at_least_w, efficiency.max("p"), wording)


def _clipped_wins_less_widely(clipped: xr.DataArray, shrunken: xr.DataArray) -> Comparison:
    wording = "the clipped estimator has efficiency {clipped:.5g}, and the shrunken one {high}"
    return Comparison(shrunken, 1.0, wording, where=clipped > 1, extra={"clipped": clipped})


CLAIMS = [
    _claim(
        "unbiased_at_inverse_q",
        "Section 2.2",
        "The shrunken estimator is unbiased when Δ = 1/q.",
        reads=("shrunken.rel_bias",),
        test=_unbiased_at_inverse_q,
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
        whole=("delta2",),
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
        "Its absolute bias shrinks as more failures are observed.",
        reads=("shrunken.rel_bias",),
        test=lambda bias: trend(abs(bias), "m", rises=False, what="the absolute bias", ratio=False),
        whole=("m",),
    ),
    _claim(
        "least_w_is_best",
        "Section 3.2",
        "The p with the least w(p) gives the best estimator. (The authors add that the range of Δ matters "
        "too.)",
        reads=("shrunken.efficiency", "shrunken.w"),
        test=_least_w_is_best,
        whole=("p",),
    ),
    _claim(
        "clipped_falls_with_m",
        "Section 5",
        "The clipped estimator's efficiency falls as more failures are observed.",
        reads=("clipped.efficiency",),
        test=lambda efficiency: trend(efficiency, "m", rises=False),
        whole=("m",),
    ),
    _claim(
        "clipped_range_is_narrower",
        "Section 5",
        "Clipping narrows the range of dominance: where the clipped estimator wins, so does the shrunken "
        "one.",
        reads=("clipped.efficiency", "shrunken.efficiency"),
        test=_clipped_wins_less_widely,
    ),
]
