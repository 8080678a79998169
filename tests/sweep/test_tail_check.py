"""Verdicts on tails meet the draws in the cross-check, and warnings stay with a cube."""

import json

import pytest

from shrinkcube.risk.groups import risk_group
from shrinkcube.risk.measures import SQUARED
from shrinkcube.risk.simulation.tail_index import check_tail
from shrinkcube.sweep.check import cross_check


@pytest.fixture
def checked(plan, build, tmp_path):
    def check(formula, options="", r=(2, 6)):
        source = f"from shrinkcube import estimator\n@estimator('bayes_rate', {options})\n"
        (tmp_path / "own.py").write_text(f"{source}def own(s, r):\n    return {formula}\n")
        settings = {"plugins": [tmp_path / "own.py"], "estimators": "own", "grid": {"r": list(r)}}
        plans = [plan("bayes_rate", method, **settings) for method in ("exact", "simulated")]
        return cross_check(plans[1], *(build(each)[1] for each in plans))

    return check


def test_a_value_that_is_infinite_in_both_cubes_is_not_counted_as_agreement(checked):
    found = checked("(r - 1) / s")
    # At r = 2 the bias is compared, the MSE is infinite, and the efficiency is inf / inf.
    assert (found["values"], found["infinite"], found["undefined"]) == (4, 1, 1)
    assert "Not compared: 1 infinite and 1 undefined" in found["summary"]
    assert found["passed"] and found["doubts"] == []


def test_a_risk_wrongly_called_infinite_in_both_cubes_fails(checked):
    found = checked("s / r", "moments=2", r=[6])
    assert not found["passed"]
    assert "rel_mse of own at r=6 is inf, but 200,000 draws show a tail index of" in found["summary"]


def test_divergence_beyond_the_reach_of_the_draws_is_a_doubt(checked):
    found = checked("s / r + 1e-9 / s**4", r=[6])
    assert found["passed"]
    assert "beyond their reach" in found["doubts"][0]


def test_a_risk_wrongly_called_finite_fails(plan):
    study = plan("bayes_rate").study
    group = risk_group(study, "mle", SQUARED)
    assert "losses too large" in check_tail(study, group, {"r": (1,)}, 20.0, 0, 1e-7).failures[0]
    assert check_tail(study, group, {"r": (3,)}, 2.5, 0, 1e-7).failures == []


@pytest.mark.slow
def test_a_warning_is_stored_reused_and_shown(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "from shrinkcube import estimator\n@estimator('bayes_rate')\n"
        "def own(s, r):\n    return s / r * 400 / (400 - s)\n"
    )
    for levels in ([4], [4, 5]):
        studies = {"bayes_rate": {"estimators": "own", "grid": {"r": levels}}}
        (tmp_path / "my.yaml").write_text(json.dumps({"plugins": "own.py", "studies": studies}))
        said = cli("run", "--config", "my.yaml", "--workers", 1, "--cubes-only", cwd=tmp_path).stdout
        assert "Warning: own has a pole at s=400" in said and "(for example at r=4)" in said
    for method in ("exact", "simulated"):
        stored = tmp_path / f"results/cubes/bayes_rate/{method}.zarr/own/rel_mse/zarr.json"
        assert len(json.loads(stored.read_text())["attributes"]["warnings"]) == 1
    assert "pole at s=400" in cli("table", "results", "--study", "bayes_rate", cwd=tmp_path).stdout
    assert (
        "pole at s=400" in cli("risk", "bayes_rate", "own", "r=4", "--plugin", "own.py", cwd=tmp_path).stdout
    )
