"""What the pretest paper says in words, with no guarantee time, as in the paper."""

from functools import partial

import xarray as xr

from shrinkcube.papers.claims import Claim, Comparison
from shrinkcube.papers.comparisons import JUST, at_level, beats, trend, wins
from shrinkcube.papers.pretest.replay import after_test, least_bias_critical, one_model
from shrinkcube.papers.pretest.tables import STUDY

_PAPER = {"location": 0}
_LOW_GUESS = {**_PAPER, "guess_ratio": slice(None, 1 - JUST)}
_HIGH_GUESS = {**_PAPER, "guess_ratio": slice(1 + JUST, None)}

_claim = partial(Claim, study=STUDY, within=_PAPER)


def _most_efficient(efficiency: xr.DataArray, alpha: float) -> Comparison:
    wording = f"the efficiency is {{low}}, against {{high}} at alpha = {alpha}"
    return Comparison(
        at_level(efficiency, "alpha", alpha), efficiency, wording, where=efficiency.alpha != alpha
    )


def _least_biased(bias: xr.DataArray, alpha: float) -> Comparison:
    wording = f"the absolute bias is {{high}}, against {{low}} at alpha = {alpha}"
    chosen = at_level(abs(bias), "alpha", alpha)
    return Comparison(abs(bias), chosen, wording, ratio=False, where=bias.alpha != alpha)


def _theorem_4_1(bias: xr.DataArray) -> Comparison:
    critical = least_bias_critical(bias.guess_ratio, bias.r)
    least = after_test(bias.guess_ratio, bias.r, critical.where(critical >= 0))[0]
    return Comparison(bias, least, "the bias is {high}, below the theorem's {low}", ratio=False)


def _critical_value_exists(bias: xr.DataArray) -> Comparison:
    critical = least_bias_critical(bias.guess_ratio, bias.r)
    return Comparison(critical, 0.0, "the formula gives F = {high}", ratio=False)


def _reduces_to_one_model(bias: xr.DataArray, mse: xr.DataArray, lost_df: int) -> Comparison:
    model_bias, model_mse = one_model(bias.guess_ratio, bias.r - lost_df)
    gap = abs(bias - model_bias) + abs(mse - model_mse)
    return Comparison(0.0, gap, "bias and MSE differ from the model's by {low} in all", ratio=False)


def _level_claims(side: str, words: str, within: dict, alpha: float) -> list[Claim]:
    return [
        _claim(
            f"best_level_{side}",
            "Section 5",
            f"With a guess {words} the truth, use α = {alpha}: no other level is more efficient.",
            reads=("oracle.efficiency",),
            test=partial(_most_efficient, alpha=alpha),
            within=within,
            whole=("alpha",),
        ),
        _claim(
            f"least_bias_{side}",
            "Section 5",
            f"With a guess {words} the truth, no other level has less bias than α = {alpha}.",
            reads=("oracle.rel_bias",),
            test=partial(_least_biased, alpha=alpha),
            within=within,
            whole=("alpha",),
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
        "The estimator that the paper proposes for use, with K estimated, is always more efficient than "
        "the MLE.",
        reads=("plugin.efficiency",),
        test=wins,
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
    *_level_claims("low_guess", "below", _LOW_GUESS, 0.05),
    *_level_claims("high_guess", "above", _HIGH_GUESS, 0.25),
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
