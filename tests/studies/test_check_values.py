"""Values computed independently, one cell at a time, from each estimator's definition."""

import numpy as np
import pytest

from shrinkcube import risk_grid
from shrinkcube.catalog import builtin
from shrinkcube.laws.weibull_constants import constants

TWO_STAGE = ("n1", "n2", "q1", "q2", "t_theta", "k", "guess_ratio", "region")


def two_stage(*levels):
    return "two_stage", "shrunken", dict(zip(TWO_STAGE, levels, strict=True))


def pretest(estimator, guess_ratio):
    return "pretest", estimator, {"r": 4, "alpha": 0.25, "guess_ratio": guess_ratio}


def weibull(estimator, p, low, high):
    return "weibull_shape", estimator, {"m": 8, "q": 0.5, "p": p, "delta1": low, "delta2": high}


CELLS = [
    (two_stage(4, 12, 0.5, 0.5, 3, 0.1, 1, "R2"), (0.0914049816, 0.1351682506, 1010.215748)),
    (two_stage(8, 6, 2, 1, 1.5, 0.3, 2, "R2"), (0.0432943645, 1.4040896892, 0.9277192619)),
    (two_stage(8, 6, 2, 1, 1.5, 0.3, 1.2, "R1"), (0.2721003422, 1.1785432435, 1.1052636866)),
    (pretest("oracle", 0.5), (-0.3684412008, 0.1906391573, 1.3113780170)),
    (pretest("oracle", 1.1), (0.0552874708, 0.0052495557, 47.62307762)),
    (pretest("plugin", 1.1), (-0.1509649771, 0.1314721384, 1.9015435742)),
    (("bayes_rate", "bayes", {"r": 6, "truth_ratio": 1, "c": 3}), (0.2328113195, 0.2008207978, 1.9918255696)),
    (
        ("bayes_reliability", "bayes", {"r": 4, "truth_ratio": 1, "beta0": 3}),
        (0.3329526980, 0.3033798905, 1.6738939429),
    ),
    (weibull("shrunken", -1, 0.4, 1.6), (-0.0731336436, 0.1302216978, 1.1232174804)),
    (weibull("clipped", 1, 0.8, 1.2), (-0.0786170546, 0.0338759614, 4.3177309532)),
    (("two_parameter", "mvue", {"r": 10}), (0, 0.0575007897, 1)),
]


@pytest.mark.parametrize(("cell", "expected"), CELLS)
def test_check_cells(cell, expected):
    study, estimator, levels = cell
    found = risk_grid(study, estimator, **levels)
    values = [found[name].item() for name in ("rel_bias", "rel_mse", "efficiency")]
    assert values == pytest.approx(expected, rel=1e-9, abs=6e-11)


@pytest.mark.parametrize(
    ("estimator", "k", "expected", "tolerance"),
    [
        ("lemmer", 0.2, 25, 1e-9),
        ("thompson", 0.2, 1.953, 5e-4),
        ("pandey", 0.5, 0.9914, 5e-5),
        ("mehta_srinivasan", 0.5, 1.0009, 5e-5),
    ],
)
def test_two_parameter_efficiencies(estimator, k, expected, tolerance):
    found = risk_grid("two_parameter", estimator, **{"r": 10, "k": k, "b": 50})
    assert found["efficiency"].item() == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("m", "h", "unbiasing"),
    [
        (6, 10.852852, 0.27206384),
        (8, 15.673597, 0.39439391),
        (10, 20.835970, 0.52766432),
        (12, 26.397176, 0.67564789),
    ],
)
def test_weibull_constants(m, h, unbiasing):
    assert constants(20, m) == (pytest.approx(h, abs=5e-7), pytest.approx(unbiasing, abs=5e-9), m)


def test_a_complete_weibull_sample_pivots_before_its_last_failure():
    assert constants(20, 20).pivot == 19


def test_two_weibull_failures_have_a_known_mean_gap():
    assert constants(2, 2).unbiasing == pytest.approx(np.log(2), rel=1e-12)


@pytest.mark.parametrize(
    ("beta0", "r", "s", "expected"), [(12, 4, 100, 0.8637909279), (30, 8, 30, 0.4713134132)]
)
def test_the_posterior_mean_survives_where_the_papers_sum_cancels(beta0, r, s, expected):
    found = builtin().study("bayes_reliability").evaluate("bayes", r=r, s=s, t=1, guess=0.18, beta0=beta0)
    assert found == pytest.approx(expected, abs=6e-11)
