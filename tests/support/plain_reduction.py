"""The worst, best or mean over factors, by plain xarray on an array in memory. It is the tests' second method."""

import warnings

import numpy as np


def plainly_reduced(array, over, better):
    """`better` is "more" for an efficiency, "less" for a risk, and "nearer" to 0 for a bias, whose sign is lost."""
    for way in ("mean", "worst", "least", "greatest", "best"):
        if dims := [dim for dim in array.dims if over.get(dim) == way]:
            array = abs(array) if better == "nearer" and way in ("worst", "best") else array
            ends = {"worst": "min", "best": "max"} if better == "more" else {"worst": "max", "best": "min"}
            how = ({"mean": "mean", "least": "min", "greatest": "max"} | ends)[way]
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # of cells that are all undefined
                array = array.reduce(getattr(np, f"nan{how}"), dims)
    return array
