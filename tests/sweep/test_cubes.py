"""What a built cube holds, read with plain xarray."""

import math
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from shrinkcube import RunError, open_cube, risk_grid
from shrinkcube.sweep import fingerprint
from shrinkcube.sweep import plan as planning

GRID = {
    "n1": [4, 8],
    "n2": 2,
    "q1": [0.5, 2],
    "q2": 1,
    "t_theta": [1, 3],
    "k": "0(0.1)0.3",
    "guess_ratio": "0(0.5)3",
}


def plain(cube, group):
    return xr.open_zarr(cube.folder.path, group=group, consolidated=False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("chunk_cells", [7, 100, 2**19])
@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_a_cube_holds_what_the_engine_computes_however_it_is_cut(
    plan, build, monkeypatch, method, chunk_cells
):
    monkeypatch.setattr(planning, "CHUNK_CELLS", chunk_cells)
    _, cube = build(plan("two_stage", method, grid=GRID, replicates=500))
    replicates = 500 if method == "simulated" else None
    for name in ("pooled", "shrunken"):
        expected = risk_grid("two_stage", name, replicates=replicates, **GRID)
        for found in (plain(cube, name), open_cube(cube.folder.path, name)):
            assert set(found.variables) == set(expected.variables)
            for variable in expected.data_vars:
                assert found[variable].dims == expected[variable].dims
                np.testing.assert_allclose(
                    found[variable], expected[variable], 1e-7 if replicates else 1e-12, 1e-14
                )
    assert plain(cube, "shrunken").sel(k=0.3, region="R2").accept_prob.dims == ("q1", "guess_ratio")


def test_a_variable_has_only_the_dimensions_it_depends_on(plan, build):
    _, cube = build(plan("pretest", estimators=["location_free"], losses="linex"))
    found = plain(cube, "location_free")
    assert found.rel_mse.dims == ("r",)
    assert found.efficiency.dims == ("r", "location")
    assert found.linex_efficiency.dims == ("r", "location", "linex_a")


def test_infinite_and_undefined_cells_and_provenance(plan, build):
    _, cube = build(plan("bayes_rate", "simulated", seed=5, replicates=100))
    found = plain(cube, "mle")
    assert found.rel_mse.sel(r=2) == math.inf
    assert np.isnan(found.efficiency.sel(r=2))
    assert "infinite risk" in found.efficiency.attrs["nan_reasons"][0]
    root = plain(cube, None).attrs
    assert (root["format_version"], root["seed"], root["replicates"]) == (2, 5, 100)
    assert root["config"]["studies"]["bayes_rate"]["grid"]["r"] == [2, 4, 6, 8]
    assert root["versions"]["numpy"] == np.__version__
    assert "Upadhyay" in root["citation"]


def test_a_missing_chunk_is_an_error_and_a_flipped_bit_stops_even_plain_xarray(plan, build):
    _, cube = build(plan("bayes_rate"))
    (cube.folder.path / "mle/rel_mse/c.0").unlink()
    with pytest.raises(RunError, match=r"mle/rel_mse/c\.0 is missing"):
        open_cube(cube.folder.path, "mle").load()
    chunk = cube.folder.path / "bayes/rel_mse/c.0.0.0"
    data = bytearray(chunk.read_bytes())
    data[40] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(ValueError, match="checksum"):
        plain(cube, "bayes").load()


def test_the_same_plan_gives_the_same_bytes(plan, build):
    made = plan("weibull_shape", "simulated", replicates=200, grid={"p": 1, "q": 0.5})
    assert build(made, "a")[1].attrs["digest"] == build(made, "b")[1].attrs["digest"]


@settings(
    max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.integers(1, 300), st.integers(1, 3000), st.integers(1, 300), st.sampled_from([None, 100, 10**7]))
def test_chunks_tile_the_grid_and_keep_curves_whole(plan, laws, guesses, constants, replicates):
    grid = {"r": f"1(1){laws}", "truth_ratio": f"1(1){guesses}", "c": f"2(1){constants + 1}"}
    method = "simulated" if replicates else "exact"
    [chunk_plan] = plan(
        "bayes_rate", method, estimators="bayes", grid=grid, replicates=replicates or 2
    ).chunk_plans
    assert math.prod(chunk_plan.chunks) <= planning.CHUNK_CELLS
    last = tuple(count - 1 for count in chunk_plan.counts)
    assert [each.stop for each in chunk_plan.ranges(last)] == [laws, guesses, constants]
    assert all(len(each) for each in chunk_plan.ranges(last))
    assert chunk_plan.counts[1] == 1 or chunk_plan.chunks[0] == chunk_plan.chunks[2] == 1


PLUGIN = """
from shrinkcube import estimator
SCALE = 2

def helper(x):
    return x / 3

@estimator("bayes_rate")
def first(s):
    return helper(s)  # a comment

@estimator("bayes_rate")
def second(s):
    return SCALE * s

@estimator("bayes_rate")
def third(second):
    return second + 1
"""


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("a comment", "another", set()),
        ("x / 3", "x / 4", {"first"}),
        ("SCALE = 2", "SCALE = 3", {"second", "third"}),
        ("second + 1", "second + 2", {"third"}),
    ],
)
def test_editing_a_plugin_recomputes_only_the_estimators_it_touches(plan, build, tmp_path, old, new, changed):
    cubes = []
    for source in (PLUGIN, PLUGIN.replace(old, new)):
        (tmp_path / "own.py").write_text(source)
        counts, cube = build(plan("bayes_rate", plugins=["own.py"]))
        cubes.append({name: cube.document(name)["attributes"]["fingerprint"] for name in cube.estimators})
    assert {name for name in cubes[0] if cubes[0][name] != cubes[1][name]} == changed
    assert counts.chunks_computed == len(changed)


def test_editing_a_study_changes_only_the_fingerprints_that_depend_on_it(plan, tmp_path, monkeypatch):
    def recipes():
        studies = ("bayes_rate", "bayes_reliability", "weibull_shape")
        plans = [*map(plan, studies), plan("weibull_sampled", "simulated")]
        return {
            (each.study.name, chunk_plan.group.estimator): chunk_plan.recipe
            for each in plans
            for chunk_plan in each.chunk_plans
        }

    before = recipes()
    copy = shutil.copytree(fingerprint.PACKAGE, tmp_path / "package")
    for path, old, new in [
        (copy / "studies/bayes_rate.py", "k / (r - 1)", "k / (r - 2)"),
        (copy / "laws/weibull_constants.py", "/ 8", "/ 9"),
        (copy / "studies/bayes_reliability.py", "points=41", "points=43"),  # its view, which changes no value
    ]:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    with monkeypatch.context() as patch:
        patch.setattr(
            fingerprint,
            "read_source",
            lambda path: (copy / path.relative_to(fingerprint.PACKAGE)).read_bytes(),
        )
        after = recipes()
    assert {key[0] for key in before if before[key] != after[key]} == {
        "bayes_rate",
        "weibull_shape",
        "weibull_sampled",
    }


def test_the_seed_touches_only_the_simulated_cube(plan):
    assert plan("pretest", seed=1).fingerprint == plan("pretest", seed=2, replicates=10).fingerprint
    assert (
        plan("pretest", "simulated", seed=1).fingerprint != plan("pretest", "simulated", seed=2).fingerprint
    )
