"""What the Bayes paper says in words."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.papers.bayes.experiment import REPLAY
from shrinkcube.papers.claims import Claim, Inequality
from shrinkcube.papers.comparisons import JUST, rises_then_falls, steps, trend, winning_length, wins
from shrinkcube.papers.ranges import GRID, Range

_GUESS_TOO_LOW = slice(1 + JUST, None)
_LARGE_C = slice(1.5, None)  # as section 4 defines it
_TABLE_1 = Range("the cells of Table 1")
_TABLE_2 = Range("the cells of Table 2 at the stated R₀ = 0.18")
_AS_REPLAYED = Range("the cells of Table 2 at the inferred R₀ = 0.10", afresh=REPLAY.fixed)
_STRONGER_PRIORS = Range("the cells of Table 1 with c of 3 or more", {"c": slice(3, None)})

_INTERVAL = (
    "We take the length over which the efficiency is above 1, interpolated between the levels of the ratio. "
    "A step is not counted if the estimator wins at all levels, or at none, on both sides of it."
)

Test = Callable[[xr.DataArray], Inequality]


def _claim(
    study: str,
    name: str,
    source: str,
    statement: str,
    rival: str,
    test: Test,
    *,
    ranges: tuple[Range, ...],
    whole: tuple[str, ...] = (),
    note: str = "",
    **within: Any,
) -> Claim:
    """A claim of the Bayes paper, whose `test` gets the efficiency of the Bayes estimator over the rival."""
    claim = partial(
        Claim, name, source, statement, study, within=within, whole=whole, ranges=ranges, note=note
    )
    if rival == "mle":
        return claim(("bayes.efficiency",), test)
    return claim(("bayes.rel_mse", "thompson.rel_mse"), lambda mse, rival: test(rival / mse))


def _trend(factor: str, *, rises: bool) -> dict[str, Any]:
    return {"test": partial(trend, factor=factor, rises=rises), "whole": (factor,)}


def _interval_widens(factor: str) -> dict[str, Any]:
    def test(efficiency: xr.DataArray) -> Inequality:
        before, after, _ = steps(efficiency, factor)
        always = ((before > 1) & (after > 1)).all("truth_ratio")
        never = ((before <= 1) & (after <= 1)).all("truth_ratio")
        length = winning_length(efficiency, "truth_ratio")
        return trend(length, factor, rises=True, what="the length", ratio=False, where=~(always | never))

    return {"test": test, "whole": (factor, "truth_ratio")}


def _fades_with_r(efficiency: xr.DataArray) -> Inequality:
    factor = xr.apply_ufunc(np.maximum, efficiency, 1 / efficiency)
    return trend(factor, "r", rises=False, what="the factor gained or lost")


_rate = partial(
    _claim,
    "bayes_rate",
    ranges=(_TABLE_1, GRID),
    note="At r = 2 the rival's MSE is infinite, which counts as a win.",
)
_NO_TREND = "We leave out r = 2, where the efficiency is infinite."
_rate_trend = partial(_rate, r=slice(3, None), note=_NO_TREND)
_reliability = partial(_claim, "bayes_reliability", ranges=(_TABLE_2, _AS_REPLAYED, GRID))

CLAIMS = [
    _rate(
        "rate_beats_mle",
        "Section 3.1",
        "The Bayes estimator of the rate beats the MLE almost everywhere.",
        "mle",
        wins,
    ),
    _rate(
        "rate_safe_when_guess_is_low",
        "Section 4",
        "With a large c (1.5 or more), it beats the MLE when the guess is below the true rate.",
        "mle",
        wins,
        c=_LARGE_C,
        truth_ratio=_GUESS_TOO_LOW,
    ),
    _rate_trend(
        "rate_rises_with_truth",
        "Section 3.1",
        "For c up to 3, its efficiency over the MLE rises with λ/λ₀.",
        "mle",
        **_trend("truth_ratio", rises=True),
        c=slice(None, 3),
    ),
    _rate_trend(
        "rate_rises_with_c",
        "Section 3.1",
        "Its efficiency over the MLE generally rises with c, up to c = 3.",
        "mle",
        **_trend("c", rises=True),
        c=slice(None, 3),
    ),
    _rate_trend(
        "rate_falls_with_r",
        "Section 3.1",
        "For small λ/λ₀ and c (we take up to 1 and up to 3), its efficiency over the MLE falls as r grows.",
        "mle",
        **_trend("r", rises=False),
        truth_ratio=slice(None, 1),
        c=slice(None, 3),
    ),
    _rate_trend(
        "rate_over_strong_thompson_rises_with_r",
        "Section 3.1",
        "Its efficiency over Thompson's estimator generally rises with r when k = 0.25.",
        "thompson",
        **_trend("r", rises=True),
        k=0.25,
    ),
    _rate_trend(
        "rate_over_weak_thompson_falls_with_r",
        "Section 3.1",
        "Its efficiency over Thompson's estimator falls as r grows when k is 0.5 to 0.75.",
        "thompson",
        **_trend("r", rises=False),
        k=slice(0.5, 0.75),
    ),
    *(
        _rate_trend(
            f"rate_interval_widens_with_{factor}",
            "Section 3.1",
            f"The effective interval of λ/λ₀, in which it beats Thompson's estimator, widens as {factor} grows.",
            "thompson",
            **_interval_widens(factor),
            note=f"{_INTERVAL} {_NO_TREND}",
        )
        for factor in "ck"
    ),
    _rate(
        "rate_beats_weak_thompson",
        "Section 4",
        "With a large c (1.5 or more), it beats Thompson's estimator with k = 0.75.",
        "thompson",
        wins,
        ranges=(_TABLE_1, _STRONGER_PRIORS, GRID),
        c=_LARGE_C,
        k=0.75,
    ),
    _rate(
        "rate_beats_strong_thompson",
        "Section 4",
        "When the guess is below the true rate, it may be preferred to Thompson's estimator with k from 0.25 to 0.5.",
        "thompson",
        wins,
        truth_ratio=_GUESS_TOO_LOW,
        k=slice(0.25, 0.5),
    ),
    _reliability(
        "reliability_beats_mle",
        "Sections 3.2 and 4",
        "The Bayes estimator of reliability always beats the MLE when the guess is below the truth.",
        "mle",
        wins,
        truth_ratio=_GUESS_TOO_LOW,
    ),
    _reliability(
        "reliability_fades_with_r",
        "Section 3.2",
        "Its gains and losses against the MLE generally shrink as r grows.",
        "mle",
        _fades_with_r,
        whole=("r",),
    ),
    *(
        _reliability(
            f"reliability_over_{rival}_rises_then_falls",
            "Section 3.2",
            f"As R/R₀ grows, its efficiency over {words} first rises and then falls.",
            rival,
            partial(rises_then_falls, factor="truth_ratio"),
            whole=("truth_ratio",),
        )
        for rival, words in (("mle", "the MLE"), ("thompson", "Thompson's estimator"))
    ),
    _reliability(
        "reliability_rises_with_beta0",
        "Section 3.2",
        "For R/R₀ below 2.5, its efficiency over the MLE rises with β₀.",
        "mle",
        **_trend("beta0", rises=True),
        truth_ratio=slice(None, 2.5 - JUST),
    ),
    _reliability(
        "reliability_falls_with_beta0",
        "Section 3.2",
        "For R/R₀ above 2.5, its efficiency over the MLE falls as a large β₀ (we take 6 or more) grows.",
        "mle",
        **_trend("beta0", rises=False),
        truth_ratio=slice(2.5 + JUST, None),
        beta0=slice(6, None),
    ),
    _reliability(
        "reliability_beats_thompson",
        "Section 3.2",
        "It beats Thompson's estimator when R/R₀ is above 2.",
        "thompson",
        wins,
        truth_ratio=slice(2 + JUST, None),
    ),
    _reliability(
        "reliability_over_thompson_rises_with_k",
        "Section 3.2",
        "For R/R₀ below 2, its efficiency over Thompson's estimator rises with k.",
        "thompson",
        **_trend("k", rises=True),
        truth_ratio=slice(None, 2 - JUST),
    ),
    *(
        _reliability(
            f"reliability_interval_widens_with_{factor}",
            "Section 3.2",
            f"The range of R/R₀ in which it beats Thompson's estimator widens as {symbol} grows, except in a "
            "few cases at k = 0.5.",
            "thompson",
            **_interval_widens(factor),
            note=f"{_INTERVAL} The paper does not name its exceptions, so we count them.",
        )
        for factor, symbol in (("k", "k"), ("beta0", "β₀"))
    ),
    _reliability(
        "reliability_over_weak_thompson_falls_with_r",
        "Section 3.2",
        "With k = 0.75 and β₀ = 12, its efficiency over Thompson's estimator falls as r grows.",
        "thompson",
        **_trend("r", rises=False),
        k=0.75,
        beta0=12,
    ),
    _reliability(
        "reliability_beats_weak_thompson",
        "Section 4",
        "When the guess is below the truth, it generally beats Thompson's estimator with k = 0.75.",
        "thompson",
        wins,
        truth_ratio=_GUESS_TOO_LOW,
        k=0.75,
    ),
]
