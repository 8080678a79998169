"""What the two-stage paper says in words. It reports on region R2, and for 0 ≤ λ ≤ 10."""

from functools import partial

import numpy as np
import xarray as xr

from shrinkcube.papers.claims import Claim, Inequality
from shrinkcube.papers.comparisons import JUST, greatest, steps, trend, wins
from shrinkcube.papers.cubes import LeftOut
from shrinkcube.papers.ranges import GRID, Range
from shrinkcube.papers.two_stage.figures import SHOWN, STUDY, cells_shown

_REPORTED = {"region": "R2", "guess_ratio": slice(0, 10)}
_NEAR_ONE = slice(0.8 + JUST, 1.2 - JUST)
_NEAR = {"region": "R2", "guess_ratio": _NEAR_ONE}
_REPAIR = "Near 1 is 0.8 < λ < 1.2, our repair of the “0.8>λ>1.2” in section 5.2."
_RECOMMENDED = {"n1": 4, "n2": 12, "t_theta": 3, "k": 0.1, "guess_ratio": _NEAR_ONE, **SHOWN}

_STATED = Range("the paper's grid")
_STATED_NEAR = Range("the paper's grid near λ = 1", {"guess_ratio": _NEAR_ONE})
_FIGURES = Range("the curves of Figures 4.1–4.6", only=cells_shown("efficiency"))

_claim = partial(Claim, study=STUDY, reads=("shrunken.efficiency",), within=_REPORTED, ranges=(_STATED, GRID))
_shape = partial(_claim, whole=("guess_ratio",), ranges=(_STATED, _FIGURES, GRID))
_increment = partial(
    _claim,
    source="Section 5.2, item 1",
    within=_NEAR,
    whole=("guess_ratio", "n2"),
    ranges=(_FIGURES, _STATED, GRID),
    note="The sentence is unclear. We take the increment as the relative rise in the greatest efficiency "
    f"near λ = 1, from one n₂ to the next. {_REPAIR}",
)


def _peaks_near_one(efficiency: xr.DataArray) -> Inequality:
    near = efficiency.sel(guess_ratio=slice(0.8, 1.2))
    if not near.size:
        raise LeftOut("the grid has no level of guess_ratio from 0.8 to 1.2")
    peak, level = greatest(efficiency, "guess_ratio")
    wording = "the peak is {low} at guess_ratio = {level:g}, and the best near 1 is {high}"
    return Inequality(near.max("guess_ratio"), peak, wording, extra={"level": level})


def _increments(efficiency: xr.DataArray) -> xr.DataArray:
    """By n₂, the percentage by which the greatest efficiency rises at the next n₂."""
    before, after, _ = steps(efficiency.max("guess_ratio"), "n2")
    return 100 * (after / before - 1)


def _increment_falls(efficiency: xr.DataArray) -> Inequality:
    return trend(_increments(efficiency), "n2", rises=False, what="the increment in percent", ratio=False)


def _increment_in_range(efficiency: xr.DataArray) -> Inequality:
    rise = _increments(efficiency)
    quoted = (rise.n1 <= 4 * rise.n2) & (rise.n2 <= 3 * rise.n1)
    nearer_end = xr.apply_ufunc(np.minimum, rise - 3, 15 - rise)
    wording = "the increment is {rise:.2f} %"
    return Inequality(nearer_end, 0.0, wording, ratio=False, where=quoted, extra={"rise": rise})


def _falls_away_from_one(efficiency: xr.DataArray) -> Inequality:
    before, after, _ = steps(efficiency.guess_ratio, "guess_ratio")
    return trend(efficiency, "guess_ratio", rises=after <= 1, where=(after <= 1) | (before >= 1))


def _concave(efficiency: xr.DataArray) -> Inequality:
    ratio = efficiency.guess_ratio
    (left, x_left), (right, x_right) = (
        (efficiency.shift(guess_ratio=by), ratio.shift(guess_ratio=by)) for by in (1, -1)
    )
    chord = left + (right - left) * ((ratio - x_left) / (x_right - x_left))
    return Inequality(efficiency, chord, "the efficiency is {high}, below the {low} of its neighbours' chord")


def _same_order(mse: xr.DataArray) -> Inequality:
    first, second = (mse.sel(region=region, drop=True) for region in ("R1", "R2"))
    factor = xr.apply_ufunc(np.maximum, first / second, second / first)
    return Inequality(10.0, factor, "the two MSEs differ by a factor of {low}")


def _near_first_size(size: xr.DataArray) -> Inequality:
    return Inequality(size.n1 + size.n2 / 2, size, "the expected size is {low}, past the midpoint {high}")


def _efficiency_trend(factor: str, symbol: str, *, rises: bool) -> Claim:
    verb = "rises" if rises else "falls"
    return _claim(
        f"efficiency_{verb}_with_{factor}",
        "Section 4.1, item 4",
        f"The efficiency {verb} as {symbol} grows.",
        test=partial(trend, factor=factor, rises=rises),
        whole=(factor,),
        ranges=(_STATED_NEAR, GRID),
        note=f"The item states its trends in choosing a design at λ ≅ 1, so we judge them there. {_REPAIR}",
    )


CLAIMS = [
    _claim(
        "always_better",
        "Section 4.2, item 1, and section 5.2, item 2",
        "The estimator has a smaller MSE than the pooled one for every λ from 0 to 10.",
        test=wins,
        ranges=(_FIGURES, GRID),
        note="The paper cites its figures, in which the losses are too slight to see. Its section 5.1 "
        "concedes a lower efficiency away from λ = 1.",
    ),
    _claim(
        "better_near_one",
        "Section 5.1",
        "It has a smaller MSE than the pooled one near λ = 1.",
        test=wins,
        within=_NEAR,
        ranges=(_STATED, _FIGURES, GRID),
        note=_REPAIR,
    ),
    _claim(
        "recommended_sizes",
        "Section 5.2, item 1",
        "With n₂ between n₁/4 and 3n₁, the efficiency near λ = 1 is above 1.",
        test=lambda values: wins(values, (values.n1 <= 4 * values.n2) & (values.n2 <= 3 * values.n1)),
        within=_NEAR,
        ranges=(_FIGURES, GRID),
        note=_REPAIR,
    ),
    _increment(
        "increment_falls",
        statement="The increment in the greatest efficiency falls as n₂/n₁ grows.",
        test=_increment_falls,
    ),
    _increment(
        "increment_15_to_3",
        statement="For n₂/n₁ from 0.25 to 3, the increment in the greatest efficiency is between 15 % and 3 %.",
        test=_increment_in_range,
    ),
    _shape(
        "peak_near_one",
        "Section 4.1, items 1 and 3",
        "The efficiency is greatest near λ = 1 (we take 0.8 to 1.2, with both ends).",
        test=_peaks_near_one,
    ),
    _shape(
        "falls_away_from_one",
        "Section 4.1, item 1",
        "The efficiency falls as λ moves away from 1.",
        test=_falls_away_from_one,
    ),
    _shape(
        "concave",
        "Section 4.1, item 3",
        "The efficiency is a concave function of λ.",
        test=_concave,
        note="We take the word strictly. The authors explain it as a peak near λ = 1, which is judged apart.",
    ),
    _efficiency_trend("k", "k", rises=False),
    _efficiency_trend("t_theta", "tθ", rises=True),
    _efficiency_trend("q2", "q₂", rises=False),
    _efficiency_trend("q1", "q₁", rises=False),
    _efficiency_trend("n2", "n₂", rises=True),
    _efficiency_trend("n1", "n₁", rises=False),
    _claim(
        "recommended_design",
        "Section 4.1, item 4",
        "The greatest efficiency is at n₁ = 4, n₂ = 12, q₁ = q₂ = 0.5, tθ = 3 and k = 0.1, near λ = 1.",
        test=lambda values, best: Inequality(best, values, "the efficiency is {low}, against {high}"),
        anchor=_RECOMMENDED,
        note=_REPAIR,
    ),
    _claim(
        "regions_alike",
        "Section 4.1, item 2",
        "Regions R₁ and R₂ give MSEs of the same order (we take a factor of 10).",
        reads=("shrunken.rel_mse",),
        test=_same_order,
        within={**_REPORTED, "region": ["R1", "R2"]},
        whole=("region",),
    ),
    _claim(
        "small_bias_near_one",
        "Section 4.2, item 3",
        "The bias is reasonably small near λ = 1 (we take a quarter of the truth).",
        reads=("shrunken.rel_bias",),
        test=lambda bias: Inequality(0.25, abs(bias), "the bias is {low} times the truth", ratio=False),
        within=_NEAR,
        ranges=(Range("the curves of Figure 4.7", only=cells_shown("rel_bias")), GRID),
        note=_REPAIR,
    ),
    _claim(
        "size_near_first_stage",
        "Section 5.2, item 2",
        "The expected sample size is close to n₁ (we take nearer to n₁ than to n₁ + n₂).",
        reads=("shrunken.expected_n",),
        test=_near_first_size,
        ranges=(_STATED, _STATED_NEAR, GRID),
        note="This item says so for λ from 0 to 10. Section 4.1, item 5, says so only of a small n₁.",
    ),
    _claim(
        "saving_rises_with_n2",
        "Section 4.1, item 6",
        "The share of the sample saved rises as n₂ grows.",
        reads=("shrunken.saved_pct",),
        test=partial(trend, factor="n2", rises=True, what="the saving"),
        whole=("n2",),
    ),
    _claim(
        "saving_falls_with_n1",
        "Section 4.1, item 7",
        "The share of the sample saved falls as n₁ grows.",
        reads=("shrunken.saved_pct",),
        test=partial(trend, factor="n1", rises=False, what="the saving"),
        whole=("n1",),
    ),
]
