"""A plug-in with the wider plans and measures goes through the whole pipeline."""

import json

import numpy as np
import pytest

from shrinkcube import open_cube, risk_grid

PLUGIN = '''
import numpy as np
from scipy import stats
from shrinkcube import Factor, Lifetimes, Poisson, Study, estimator, measure
from shrinkcube.sweep import check

check.RECHECK_REPLICATES = 200_000  # these laws are slow to draw from

@measure("time_censored", loss=True)
def absolute(estimate, truth):
    """Absolute error."""
    return abs(estimate - truth)

counts = Study(
    "counts",
    factors=[Factor("mu", [0, 1]), Factor("k", [0.5, 0.9])],
    law={"d": lambda: Poisson(3), "z": lambda d, mu: stats.norm(mu, d**-0.5)},
    given=lambda d: d > 0,
    truth=lambda mu: mu,
    loss=lambda estimate, truth: (estimate - truth) ** 2,
    baseline="plain",
)

@estimator(counts)
def plain(z):
    return z

@estimator(counts, may_fail=True)
def pulled(z, d, k):
    return np.where(d > 1, k * z, np.nan)

progressive = Study(
    "progressive",
    like="bayes_rate",
    factors=[Factor("removals", "0*6", "scheme")],
    law={"x": lambda removals: Lifetimes(stats.weibull_min(1.2), removals=removals)},
    methods=["simulated"],
)

@progressive.derived
def s(x, removals):
    return x @ (1 + removals)
'''
CONFIG = """
plugins: [own.py]
studies:
  time_censored:
    replicates: 5000
    estimators: bayes
    grid: {n: 6, r: [3, 6], stop: 0.5, guess_ratio: [0.5, 1, 2], c: 3}
  counts: {replicates: 5000}
  progressive:
    replicates: 5000
    estimators: [mle, bayes]
    grid: {r: 6, c: 3, removals: [[0, 0, 0, 0, 0, 4], "4 0*5"]}
"""


@pytest.fixture(scope="module")
def folder(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own_plans")
    (folder / "own.py").write_text(PLUGIN)
    (folder / "own.yaml").write_text(CONFIG)
    cli("run", "--config", "own.yaml", cwd=folder)
    return folder


@pytest.mark.slow
def test_the_whole_pipeline(cli, folder):
    results = folder / "results"
    for study in ("time_censored", "counts"):
        check = json.loads((results / f"checks/{study}.json").read_text())
        assert check["passed"]
        assert check["values"] > 15
    pulled = open_cube(results, "pulled", study="counts")
    assert set(pulled.data_vars) == {"risk", "efficiency", "failure_share"}
    np.testing.assert_allclose(pulled.failure_share, 3 / np.expm1(3), rtol=1e-8)
    np.testing.assert_allclose(pulled.efficiency.sel(mu=0), [4, 1 / 0.81], rtol=1e-8)
    assert pulled.risk.attrs["given"] == ["the study's event", "the success of pulled"]

    stored = open_cube(results, "bayes", study="progressive")
    assert stored.removals.values.tolist() == ["0*5 4", "4 0*5"]
    cell = {"r": 6, "c": 3, "removals": "4 0*5", "replicates": 5000, "plugins": [folder / "own.py"]}
    np.testing.assert_allclose(
        stored.rel_mse.sel(removals=["4 0*5"]), risk_grid("progressive", "bayes", **cell).rel_mse, rtol=1e-6
    )

    assert (results / "figures/studies/time_censored/efficiency_absolute.png").is_file()
    table = cli("table", results, "--study=counts", "mu=1").stdout
    assert "| risk |" in table
    assert "conditional on the study's event and the success of pulled" in table
    assert "0*5 4" in cli("table", results, "--study=progressive", "--format=csv", "removals=0*5 4").stdout
    cli(
        "plot",
        results,
        "--study=time_censored",
        "--estimator=bayes",
        "--measure=absolute",
        "r=6",
        "--to",
        folder / "own.png",
    )
    assert (folder / "own.png").stat().st_size > 5000

    cli("archive", "results", "--to", "own.zip", cwd=folder)
    assert "code was not run" in cli("verify", "own.zip", "--recompute", "4", cwd=folder, check=False).stderr
    assert "OK" in cli("verify", "own.zip", "--recompute", "12", "--allow-plugins", cwd=folder).stdout

    # A measure's edit reruns that measure, but no risk of a built-in estimator.
    recipes = {
        name: x.attrs["recipe"] for name, x in open_cube(results, "bayes", study="time_censored").items()
    }
    before = open_cube(results, "bayes", study="time_censored").absolute.values
    (folder / "own.py").write_text(PLUGIN.replace("abs(estimate - truth)", "2 * abs(estimate - truth)"))
    cli("run", "--config", "own.yaml", "--study", "time_censored", "--cubes-only", cwd=folder)
    after = open_cube(results, "bayes", study="time_censored")
    np.testing.assert_allclose(after.absolute, 2 * before, rtol=1e-8)
    assert {name for name, x in after.items() if x.attrs["recipe"] != recipes[name]} == {
        "absolute",
        "absolute_efficiency",
    }
