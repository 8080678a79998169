"""What the two-stage paper says in words. It reports on region R2, and for 0 ≤ λ ≤ 10."""

from functools import partial

import numpy as np
import xarray as xr

from shrinkcube.papers.claims import Claim, Comparison
from shrinkcube.papers.comparisons import greatest, steps, trend, wins
from shrinkcube.papers.cubes import LeftOut
from shrinkcube.papers.two_stage.figures import SHOWN, STUDY

_REPORTED = {"region": "R2", "guess_ratio": slice(0, 10)}
_NEAR = {"region": "R2", "guess_ratio": slice(0.8, 1.2)}  # the neighbourhood of 1 that section 5.2 names
_RECOMMENDED = {"n1": 4, "n2": 12, "t_theta": 3, "k": 0.1, "guess_ratio": 1, **SHOWN}

_claim = partial(Claim, study=STUDY, reads=("shrunken.efficiency",), within=_REPORTED)


def _peaks_near_one(efficiency: xr.DataArray) -> Comparison:
    near = efficiency.sel(guess_ratio=_NEAR["guess_ratio"])
    if not near.size:
        raise LeftOut("the grid has no level of guess_ratio from 0.8 to 1.2")
    peak, level = greatest(efficiency, "guess_ratio")
    wording = "the peak is {low} at guess_ratio = {level:g}, and the best near 1 is {high}"
    return Comparison(near.max("guess_ratio"), peak, wording, extra={"level": level})


def _falls_away_from_one(efficiency: xr.DataArray) -> Comparison:
    before, after, _ = steps(efficiency.guess_ratio, "guess_ratio")
    return trend(efficiency, "guess_ratio", rises=after <= 1, where=(after <= 1) | (before >= 1))


def _concave(efficiency: xr.DataArray) -> Comparison:
    ratio = efficiency.guess_ratio
    (left, x_left), (right, x_right) = (
        (efficiency.shift(guess_ratio=by), ratio.shift(guess_ratio=by)) for by in (1, -1)
    )
    chord = left + (right - left) * ((ratio - x_left) / (x_right - x_left))
    return Comparison(efficiency, chord, "the efficiency is {high}, below the {low} of its neighbours' chord")


def _same_order(mse: xr.DataArray) -> Comparison:
    first, second = (mse.sel(region=region, drop=True) for region in ("R1", "R2"))
    factor = xr.apply_ufunc(np.maximum, first / second, second / first)
    return Comparison(10.0, factor, "the two MSEs differ by a factor of {low}")


def _near_first_size(size: xr.DataArray) -> Comparison:
    return Comparison(size.n1 + size.n2 / 2, size, "the expected size is {low}, past the midpoint {high}")


def _efficiency_trend(factor: str, symbol: str, *, rises: bool) -> Claim:
    verb = "rises" if rises else "falls"
    return _claim(
        f"efficiency_{verb}_with_{factor}",
        "Section 4.1, item 4",
        f"The efficiency {verb} as {symbol} grows.",
        test=partial(trend, factor=factor, rises=rises),
        whole=(factor,),
    )


CLAIMS = [
    _claim(
        "always_better",
        "Sections 4.2 and 5.2",
        "The estimator has a smaller MSE than the pooled one for every λ from 0 to 10.",
        test=wins,
    ),
    _claim(
        "better_near_one",
        "Section 5.1",
        "It has a smaller MSE than the pooled one when the guess is close (we take λ from 0.8 to 1.2).",
        test=wins,
        within=_NEAR,
    ),
    _claim(
        "recommended_sizes",
        "Section 5.2, item 1",
        "With n₂ between n₁/4 and 3n₁, and λ from 0.8 to 1.2, the efficiency is above 1.",
        test=lambda values: wins(values, (values.n1 <= 4 * values.n2) & (values.n2 <= 3 * values.n1)),
        within=_NEAR,
    ),
    _claim(
        "peak_near_one",
        "Section 4.1, items 1 and 3",
        "The efficiency is greatest near λ = 1 (we take 0.8 to 1.2).",
        test=_peaks_near_one,
        whole=("guess_ratio",),
    ),
    _claim(
        "falls_away_from_one",
        "Section 4.1, item 1",
        "The efficiency falls as λ moves away from 1.",
        test=_falls_away_from_one,
        whole=("guess_ratio",),
    ),
    _claim(
        "concave",
        "Section 4.1, item 3",
        "The efficiency is a concave function of λ.",
        test=_concave,
        whole=("guess_ratio",),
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
        "No cell is more efficient than n₁ = 4, n₂ = 12, q₁ = q₂ = 0.5, tθ = 3, k = 0.1 and λ = 1.",
        test=lambda values, best: Comparison(best, values, "the efficiency is {low}, against {high}"),
        anchor=_RECOMMENDED,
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
        "The bias is small when the guess is close (we take a quarter of the truth, and λ from 0.8 to 1.2).",
        reads=("shrunken.rel_bias",),
        test=lambda bias: Comparison(0.25, abs(bias), "the bias is {low} times the truth", ratio=False),
        within=_NEAR,
    ),
    _claim(
        "size_near_first_stage",
        "Section 5.2, item 2",
        "The expected sample size is close to n₁ (we take nearer to n₁ than to n₁ + n₂).",
        reads=("shrunken.expected_n",),
        test=_near_first_size,
    ),
    _claim(
        "saving_rises_with_n2",
        "Section 4.1, item 6",
        "The share of the sample saved rises as n₂ grows.",
        reads=("shrunken.saved_pct",),
        test=partial(trend, factor="n2", rises=True, what="the saving", ratio=False),
        whole=("n2",),
    ),
    _claim(
        "saving_falls_with_n1",
        "Section 4.1, item 7",
        "The share of the sample saved falls as n₁ grows.",
        reads=("shrunken.saved_pct",),
        test=partial(trend, factor="n1", rises=False, what="the saving", ratio=False),
        whole=("n1",),
    ),
]
