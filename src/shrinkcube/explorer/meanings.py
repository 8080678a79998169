"""What each measure means, in a sentence or two."""

import xarray as xr

from shrinkcube.cube.kinds import EFFICIENCY, OTHER, RISK, kind_of, risk_behind
from shrinkcube.modelling.intervals import intervals_among
from shrinkcube.render.labels import measure_text, sentence_start

_BUILT_IN = {
    "rel_bias": "Relative bias is the mean of estimate ÷ truth − 1.",
    "rel_mse": "Relative MSE is the mean of (estimate ÷ truth − 1)².",
    "linex_risk": "LINEX risk is the mean of exp(x) − x − 1, where x = linex_a × (estimate ÷ truth − 1).",
    "entropy_risk": "Entropy risk is the mean of exp(x) − x − 1, where x = entropy_q × log(estimate ÷ truth).",
    "risk": "Risk is the mean of the study's own loss.",
    "bias": "Bias is the mean of estimate − truth.",
    "mse": "MSE is the mean of (estimate − truth)².",
    "rmse": "RMSE is the root of the mean of (estimate − truth)².",
    "emp_se": "The empirical SE is the standard deviation of the estimates.",
    "median_bias": "Median bias is the median of estimate − truth.",
    "median_abs_error": "This is the median of |estimate − truth|.",
    "failure_share": "This is the share of replicates in which the estimator failed.",
}
_OF_INTERVAL = {
    "coverage": "Coverage is the chance that the interval {} holds the truth.",
    "width": "This is the mean width of the interval {}.",
    "below": "This is the chance that the interval {} lies wholly below the truth.",
    "above": "This is the chance that the interval {} lies wholly above the truth.",
    "failure_share": "This is the share of replicates in which there is no interval {}.",
}


def measure_meaning(group: xr.Dataset, measure: str) -> str:
    """Our words for a measure, then its author's. A cube of an earlier release does not have the latter."""
    kind, own = kind_of(group.attrs, measure), str(group[measure].attrs.get("description", ""))
    if kind == EFFICIENCY:
        risk = risk_behind(group.data_vars, measure) or "risk"
        loss = "risk" if measure == "efficiency" else measure_text(risk)
        return (
            f"{sentence_start(measure_text(measure))} is the {loss} of the baseline, {group.attrs['baseline']}, ÷ the "
            "estimator's: above 1 the estimator wins, and below 1 it loses. "
            + (str(group[risk].attrs.get("description", "")) if risk in group else "")
        )
    ours = _BUILT_IN.get(measure, "") if kind != OTHER or measure == "failure_share" else ""
    for name in intervals_among(list(map(str, group))):
        for part, words in _OF_INTERVAL.items():
            if measure == f"{name}_{part}":
                return f"{words.format(name)} {own}"
    # A user's measure may bear the name of a summary.
    is_users = own and measure != "risk"
    return " ".join(filter(None, ["" if is_users else ours, own, "Less is better." * (kind == RISK)]))
