"""What a variable is comes from its record, and from its name only where there is none."""

import io
import json
from pathlib import Path

import pytest
import xarray as xr

from shrinkcube import UsageError, dominance, measure, open_cube, plot, risk_grid
from shrinkcube.catalog import builtin
from shrinkcube.cube.kinds import kind_of, kinds_by_name
from shrinkcube.render.best import best_usable
from shrinkcube.risk.groups import variable_groups
from shrinkcube.studies import BUILTIN
from shrinkcube.sweep.in_memory import group_attributes


@measure("bayes_rate")
def inefficiency(estimate, truth):
    return abs(estimate - truth)


@measure("bayes_rate")
def inefficiency_efficiency(estimate, truth):
    return estimate > truth


@measure("bayes_rate", loss=True)
def miss_bias(estimate, truth):
    return abs(estimate / truth - 1)


def grid(estimator="bayes", **options):
    measures = [inefficiency, inefficiency_efficiency, miss_bias]
    levels = {"r": [4, 6], "c": 3, "k": 0.5, "truth_ratio": [0.5, 1, 2]}
    return risk_grid("bayes_rate", estimator, measures=measures, **levels, **options)


@pytest.fixture(scope="module")
def risks():
    return grid()


def test_the_record_follows_what_was_declared_and_not_the_name():
    found = grid(replicates=100, losses=["linex"])
    measures = {
        "rel_bias": "bias",
        "rel_mse": "risk",
        "efficiency": "efficiency",
        "linex_risk": "risk",
        "linex_efficiency": "efficiency",
        "inefficiency": "other",
        "inefficiency_efficiency": "other",
        "miss_bias": "risk",
        "miss_bias_efficiency": "efficiency",
    }
    assert found.attrs["kinds"] == measures | {f"{name}_mcse": "standard_error" for name in measures}


@pytest.mark.parametrize("name", ["inefficiency", "inefficiency_efficiency"])
def test_a_measure_that_is_only_named_like_an_efficiency_is_not_shown_as_a_gain(risks, name):
    with pytest.raises(UsageError, match="needs an efficiency"):
        dominance(risks, measure=name)
    with pytest.raises(UsageError, match="no such pair"):
        plot(risks, name, y="r", kind="best")
    axes = plot(risks.sel(r=[4]), name).axes[0]
    assert (axes.get_yscale(), len(axes.lines)) == ("linear", 1)
    assert "over" not in axes.get_ylabel()
    assert "beats" not in plot(risks, name, y="r").get_supxlabel()


def test_the_efficiency_of_a_users_loss_has_a_range_and_a_best_estimator(risks):
    assert dominance(risks, measure="miss_bias_efficiency").ranges.values.all()
    rivals = [risks.squeeze("c"), grid("thompson").squeeze("k")]
    winners = best_usable(rivals, "miss_bias_efficiency", ["r", "truth_ratio"])
    least = min(rivals, key=lambda rival: rival.miss_bias.sel(r=4, truth_ratio=1).item())
    assert winners.names.sel(r=4, truth_ratio=1).item() == least.attrs["estimator"]


def test_a_variable_that_a_user_has_derived_goes_by_its_name(risks):
    derived = risks.assign(myefficiency=0.3 / risks.rel_mse)
    assert dominance(derived, measure="myefficiency").ranges.values.all()
    saved = xr.load_dataset(io.BytesIO(risks.to_netcdf(engine="scipy")))
    assert json.loads(saved.attrs["kinds"]) == risks.attrs["kinds"]
    assert kind_of(saved.attrs, "efficiency") == "efficiency"


@pytest.mark.parametrize("name", BUILTIN)
def test_names_alone_give_the_kinds_of_every_built_in_study(name):
    study = builtin().study(name)
    for estimator in study.estimators:
        groups = variable_groups(study, estimator, "simulated", ["linex", "entropy"])
        recorded = group_attributes(study, groups, "simulated")["kinds"]
        assert kinds_by_name(list(recorded)) == recorded


def test_an_older_cube_gets_its_kinds_from_its_names():
    archive = Path(__file__).parents[1] / "archive/format_1.zip"
    kinds = open_cube(archive, "mle", study="bayes_rate", method="simulated").attrs["kinds"]
    assert [kinds[name] for name in ("rel_bias", "rel_mse", "efficiency", "efficiency_mcse")] == [
        "bias",
        "risk",
        "efficiency",
        "standard_error",
    ]
    assert kinds_by_name(["inefficiency", "cost_efficiency", "miss", "miss_efficiency"]) == {
        "inefficiency": "other",
        "cost_efficiency": "other",
        "miss": "risk",
        "miss_efficiency": "efficiency",
    }
