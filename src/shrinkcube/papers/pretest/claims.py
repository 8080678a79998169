"""What the pretest paper says in words, with no guarantee time, as in the paper."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from shrinkcube.papers.claims import Claim, Inequality
from shrinkcube.papers.comparisons import JUST, at_level, beats, trend, wins
from shrinkcube.papers.pretest.replay import after_test, least_bias_critical, one_model
from shrinkcube.papers.pretest.tables import STUDY
from shrinkcube.papers.ranges import GRID, Range

_PAPER = {"location": 0}
_LOW_GUESS = {**_PAPER, "guess_ratio": slice(None, 1 - JUST)}
_HIGH_GUESS = {**_PAPER, "guess_ratio": slice(1 + JUST, None)}

_TABLES = Range("the cells of Tables 1 and 2")
_RECOMMENDED = Range(
    "the cells of Table 2 at the recommended α",
    only=[{"guess_ratio": [0.5, 0.7], "alpha": 0.05}, {"guess_ratio": [1.1, 1.3, 1.5], "alpha": 0.25}],
)

_claim = partial(Claim, study=STUDY, within=_PAPER, ranges=(_TABLES, GRID))

# Each gives the values at the levels that the paper prefers, and those that they should beat.
_Sides = tuple[xr.DataArray, xr.DataArray]


def _small_levels(values: xr.DataArray) -> _Sides:
    small = values.where(values.alpha <= 0.05).rename(alpha="preferred")
    return small, values.where(values.alpha > 0.05)


def _one_quarter(values: xr.DataArray) -> _Sides:
    return at_level(values, "alpha", 0.25).assign_coords(preferred=0.25), values.where(values.alpha != 0.25)


def _more_efficient(efficiency: xr.DataArray, sides: Callable[[xr.DataArray], _Sides]) -> Inequality:
    preferred, other = sides(efficiency)
    wording = "the efficiency is {low}, against {high} at alpha = {level:g}"
    return Inequality(preferred, other, wording, strict=True, extra={"level": preferred.preferred})


def _less_biased(bias: xr.DataArray, sides: Callable[[xr.DataArray], _Sides]) -> Inequality:
    preferred, other = sides(abs(bias))
    wording = "the absolute bias is {high}, against {low} at alpha = {level:g}"
    return Inequality(
        other, preferred, wording, strict=True, ratio=False, extra={"level": preferred.preferred}
    )


def _theorem_4_1(bias: xr.DataArray) -> Inequality:
    critical = least_bias_critical(bias.guess_ratio, bias.r)
    least = after_test(bias.guess_ratio, bias.r, critical.where(critical >= 0))[0]
    return Inequality(bias, least, "the bias is {high}, below the theorem's {low}", ratio=False)


def _critical_value_exists(bias: xr.DataArray) -> Inequality:
    critical = least_bias_critical(bias.guess_ratio, bias.r)
    return Inequality(critical, 0.0, "the formula gives F = {high}", ratio=False)


def _reduces_to_one_model(bias: xr.DataArray, mse: xr.DataArray, lost_df: int) -> Inequality:
    model_bias, model_mse = one_model(bias.guess_ratio, bias.r - lost_df)
    gap = abs(bias - model_bias) + abs(mse - model_mse)
    return Inequality(0.0, gap, "bias and MSE differ from the model's by {low} in all", ratio=False)


def _level_claims(
    side: str, words: str, within: dict, sides: Callable[[xr.DataArray], _Sides], note: str = ""
) -> list[Claim]:
    claim = partial(_claim, source="Section 5", within=within, whole=("alpha",), note=note)
    return [
        claim(
            f"best_level_{side}",
            statement=words.format("is more efficient"),
            reads=("oracle.efficiency",),
            test=partial(_more_efficient, sides=sides),
        ),
        claim(
            f"least_bias_{side}",
            statement=words.format("has less bias"),
            reads=("oracle.rel_bias",),
            test=partial(_less_biased, sides=sides),
        ),
    ]


CLAIMS = [
    _claim(
        "beats_mle",
        "Section 5",
        "The estimator of the tables, an oracle, is always more efficient than the MLE.",
        reads=("oracle.efficiency",),
        test=wins,
    ),
    _claim(
        "plugin_beats_mle",
        "Sections 2 and 5",
        "At the recommended α, the estimator for use, with K estimated, is more efficient than the MLE.",
        reads=("plugin.efficiency",),
        test=wins,
        ranges=(_RECOMMENDED, GRID),
        note="The paper evaluates only the oracle. We apply its recommendation to the estimator that it "
        "proposes for use.",
    ),
    _claim(
        "beats_location_free",
        "Section 5",
        "The oracle is always more efficient than the estimator that allows a guarantee time.",
        reads=("oracle.rel_mse", "location_free.rel_mse"),
        test=beats,
    ),
    _claim(
        "beats_mmse",
        "Section 5",
        "The oracle is always more efficient than the MMSE estimator that it shrinks.",
        reads=("oracle.rel_mse", "mmse.rel_mse"),
        test=beats,
    ),
    _claim(
        "bias_falls_with_r",
        "Section 5",
        "The oracle's absolute bias shrinks as more failures are observed.",
        reads=("oracle.rel_bias",),
        test=lambda bias: trend(abs(bias), "r", rises=False, what="the absolute bias", ratio=False),
        whole=("r",),
    ),
    *_level_claims(
        "low_guess",
        "With a guess below the truth, every α ≤ 0.05 {} than every α > 0.05.",
        _LOW_GUESS,
        _small_levels,
        "The paper goes on to recommend α = 0.05. We do not read that as a claim that it beats smaller levels.",
    ),
    *_level_claims(
        "high_guess",
        "With a guess above the truth, α = 0.25 {} than every other level.",
        _HIGH_GUESS,
        _one_quarter,
    ),
    _claim(
        "theorem_4_1",
        "Theorem 4.1",
        "No level gives a lower signed bias than the critical value (4.1), where that is not negative.",
        reads=("oracle.rel_bias",),
        test=_theorem_4_1,
    ),
    _claim(
        "theorem_4_1_exists",
        "Theorem 4.1",
        "The formula (4.1) always gives a critical value that a test can have: it is not negative.",
        reads=("oracle.rel_bias",),
        test=_critical_value_exists,
        note="The theorem takes this for granted, and does not state it.",
    ),
    _claim(
        "theorem_4_2",
        "Theorem 4.2",
        "A test that never rejects (α = 0) leaves the bias and MSE of the one-parameter model's estimator.",
        reads=("oracle.rel_bias", "oracle.rel_mse"),
        test=partial(_reduces_to_one_model, lost_df=0),
        within={**_PAPER, "alpha": 0},
    ),
    _claim(
        "theorem_4_3",
        "Theorem 4.3",
        "A test that always rejects (α = 1) leaves the bias and MSE of the two-parameter model's estimator.",
        reads=("oracle.rel_bias", "oracle.rel_mse"),
        test=partial(_reduces_to_one_model, lost_df=1),
        within={**_PAPER, "alpha": 1},
    ),
]
