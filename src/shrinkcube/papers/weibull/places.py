"""The cells of a cube at which the paper's numbers stand, by table and quantity."""

import math

from shrinkcube.papers.places import Place, from_percent

_AT = {"n": 20}
_RANGES = [f"{kind}_range_{end}" for kind in ("mse", "bias", "best") for end in ("low", "high")]
_CONSTANTS = {
    "h": Place("weibull_shape", "unbiased", "h", _AT),
    "w": Place("weibull_shape", "shrunken", "w", _AT),
}
PLACES = {
    "Table 3.1": {
        "efficiency_pct": Place("weibull_shape", "shrunken", "efficiency", _AT, from_percent),
        "abs_bias": Place("weibull_shape", "shrunken", "rel_bias", _AT, math.copysign),
        "mmse_abs_bias": Place("weibull_shape", "mmse", "rel_bias", _AT, math.copysign),
        **{name: Place("weibull_shape", "shrunken", name, _AT) for name in _RANGES},
        **_CONSTANTS,
    },
    "Table 5.1": {
        "efficiency_pct": Place("weibull_shape", "clipped", "efficiency", _AT, from_percent),
        **_CONSTANTS,
    },
}
