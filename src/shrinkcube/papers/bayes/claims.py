"""What the Bayes paper says in words. Claims about the rate skip r ≤ 2, where its rivals' MSE is infinite."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from shrinkcube.papers.claims import Claim, Comparison
from shrinkcube.papers.comparisons import JUST, trend, wins

_GUESS_TOO_LOW = slice(1 + JUST, None)

Test = Callable[[xr.DataArray], Comparison]


def _claim(
    study: str, name: str, source: str, statement: str, rival: str, test: Test, whole: str = "", **within: Any
) -> Claim:
    """A claim of the Bayes paper, whose `test` gets the efficiency of the Bayes estimator over the rival."""
    whole_factors = (whole,) if whole else ()
    if rival == "mle":
        return Claim(name, source, statement, study, ("bayes.efficiency",), test, within, whole_factors)
    reads = ("bayes.rel_mse", "thompson.rel_mse")
    return Claim(
        name, source, statement, study, reads, lambda mse, rival: test(rival / mse), within, whole_factors
    )


def _trend(factor: str, *, rises: bool) -> dict[str, Any]:
    return {"test": partial(trend, factor=factor, rises=rises), "whole": factor}


def _fades_with_r(efficiency: xr.DataArray) -> Comparison:
    factor = xr.apply_ufunc(np.maximum, efficiency, 1 / efficiency)
    return trend(factor, "r", rises=False, what="the factor gained or lost")


_rate = partial(_claim, "bayes_rate", r=slice(3, None))
_reliability = partial(_claim, "bayes_reliability")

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
        "With a large c (we take 3 or more), it beats the MLE when the guess is below the true rate.",
        "mle",
        wins,
        c=slice(3, None),
        truth_ratio=_GUESS_TOO_LOW,
    ),
    _rate(
        "rate_rises_with_truth",
        "Section 3.1",
        "For c up to 3, its efficiency over the MLE rises with λ/λ₀.",
        "mle",
        **_trend("truth_ratio", rises=True),
        c=slice(None, 3),
    ),
    _rate(
        "rate_rises_with_c",
        "Section 3.1",
        "Its efficiency over the MLE rises with c, up to c = 3.",
        "mle",
        **_trend("c", rises=True),
        c=slice(None, 3),
    ),
    _rate(
        "rate_falls_with_r",
        "Section 3.1",
        "For small λ/λ₀ and c (we take up to 1 and up to 3), its efficiency over the MLE falls as r grows.",
        "mle",
        **_trend("r", rises=False),
        truth_ratio=slice(None, 1),
        c=slice(None, 3),
    ),
    _rate(
        "rate_over_strong_thompson_rises_with_r",
        "Section 3.1",
        "Its efficiency over Thompson's estimator rises with r when k = 0.25.",
        "thompson",
        **_trend("r", rises=True),
        k=0.25,
    ),
    _rate(
        "rate_over_weak_thompson_falls_with_r",
        "Section 3.1",
        "Its efficiency over Thompson's estimator falls as r grows when k is 0.5 to 0.75.",
        "thompson",
        **_trend("r", rises=False),
        k=slice(0.5, 0.75),
    ),
    _rate(
        "rate_beats_weak_thompson",
        "Section 4",
        "With a large c (we take 3 or more), it beats Thompson's estimator with k = 0.75.",
        "thompson",
        wins,
        c=slice(3, None),
        k=0.75,
    ),
    _rate(
        "rate_beats_strong_thompson",
        "Section 4",
        "When the guess is below the true rate, it beats Thompson's estimator with k from 0.25 to 0.5.",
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
        "Its gains and losses against the MLE both shrink as r grows.",
        "mle",
        _fades_with_r,
        "r",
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
