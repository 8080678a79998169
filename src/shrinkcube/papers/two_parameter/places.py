"""The cells of a cube at which the paper's numbers stand, by table and quantity."""

import math

from shrinkcube.papers.places import Place

_AT = {"n": 30, "tau": 5 / 7, "guess_ratio": 1}
PLACES = {
    "Table 1": {
        "mvue": Place("two_parameter", "mvue", "rel_bias", _AT, lambda mean, _: mean / math.exp(-5 / 7) - 1),
        **{
            name: Place("two_parameter", name, "efficiency", _AT, lambda mse_ratio, _: 1 / mse_ratio)
            for name in ("thompson", "mehta_srinivasan", "pandey", "lemmer")
        },
    }
}
