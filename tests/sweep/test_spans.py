"""Costly cells are shared out by their replicates, and cheap chunks travel in batches. Neither changes a bit."""

import json
import time

import numpy as np
import pytest

from shrinkcube import open_cube, risk_grid
from shrinkcube.archive.recompute import RecomputeLimits, Recomputer
from shrinkcube.cluster.dispatch import _run_batch, in_this_process, on_cluster
from shrinkcube.cluster.local import local_client
from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.sweep import task as tasks
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.plan import plan_cubes

GRID = {"r": 6, "truth_ratio": [0.5, 1, 2], "c": [2, 3]}


def plan_of(folder, study="bayes_rate", estimator="bayes", replicates=50_000, grid=GRID):
    settings = {"methods": ["simulated"], "estimators": [estimator], "replicates": replicates, "grid": grid}
    (folder / "config.json").write_text(json.dumps({"studies": {study: settings}}))
    return plan_cubes(load(folder / "config.json").config, ())[0]


def at(folder, study="bayes_rate"):
    return CubeLocation(LocalStore(folder), study, "simulated")


@pytest.fixture
def costly(monkeypatch):
    """Plans in which these small simulations count as long ones."""
    monkeypatch.setattr("shrinkcube.sweep.plan.CHUNK_SECONDS", 1e-3)
    monkeypatch.setattr("shrinkcube.risk.simulation.compiled.LEAST_WORK", 1)


@pytest.fixture
def computed(monkeypatch):
    """The blocks of every span that is computed in this process."""
    seen, real = [], tasks.block_sums
    monkeypatch.setattr(tasks, "block_sums", lambda *given: seen.append(given[5]) or real(*given))
    return seen


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with local_client(2, tmp_path_factory.mktemp("dask")) as client:
        yield client


def test_a_long_simulation_is_cut_by_replicates_and_not_into_narrow_chunks(tmp_path):
    [one] = plan_of(tmp_path, replicates=10**9, grid={"r": 6, "truth_ratio": 1, "c": 3}).chunk_plans
    assert 20 < one.spans < 200
    grid = {"r": [5, 6], "truth_ratio": "0.1(0.1)5", "c": "1.5(0.5)11"}
    [wide] = plan_of(tmp_path, replicates=10**8, grid=grid).chunk_plans
    assert (wide.chunks, wide.compiled) == ((1, 50, 20), True)
    assert wide.spans > 20


@pytest.mark.parametrize(
    ("study", "estimator", "grid"),
    [
        ("bayes_rate", "bayes", GRID),
        ("time_censored", "thompson", {"n": 5, "r": 3, "stop": 0.2, "guess_ratio": [1, 2]}),
        ("two_stage", "pooled", {"n1": 4, "n2": 2, "q1": 1, "q2": 1, "t_theta": [1, 2]}),
    ],
)
def test_spans_give_the_unsplit_values_and_the_same_bytes_on_any_workers(
    tmp_path, costly, client, contents, study, estimator, grid
):
    plan = plan_of(tmp_path, study, estimator, grid=grid)
    assert plan.chunk_plans[0].spans > 2

    def backward(function, work):
        return in_this_process(function, list(work)[::-1])

    build_cube(plan, at(tmp_path / "one", study), backward)
    build_cube(plan, at(tmp_path / "two", study), on_cluster(client, lambda: 6))
    assert contents(LocalStore(tmp_path / "one")) == contents(LocalStore(tmp_path / "two"))
    stored = open_cube(tmp_path / "two" / study / "simulated.zarr", estimator)
    for name, values in risk_grid(study, estimator, replicates=50_000, **grid).items():
        np.testing.assert_allclose(stored[name], values, rtol=2e-7)


def test_a_repair_follows_the_route_and_spans_that_made_the_cube(tmp_path, costly, computed):
    plan = plan_of(tmp_path)
    build_cube(plan, at(tmp_path / "cubes"))
    made = computed[:]
    recipe = Recomputer(at(tmp_path / "cubes").finished(), RecomputeLimits(False, 120))
    [chunk_plan] = recipe.chunk_plans("bayes")
    recipe.compute(chunk_plan, (0, 0, 0))
    assert (chunk_plan.compiled, computed) == (True, made + made)


def test_an_interrupted_cell_keeps_its_sound_spans(tmp_path, costly, computed, contents):
    plan = plan_of(tmp_path)
    build_cube(plan, at(tmp_path / "whole"))
    every = computed[:]
    assert [block for blocks in every for block in blocks] == list(range(13))

    def interrupted(function, work):
        yield from in_this_process(function, list(work)[:2])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build_cube(plan, at(tmp_path / "cut"), interrupted)
    spoilt, _ = (tmp_path / "cut").rglob("sums/*")
    spoilt.write_bytes(spoilt.read_bytes()[:-1] + b"\x55")
    computed.clear()
    build_cube(plan, at(tmp_path / "cut"))
    assert len(computed) == len(every) - 1
    assert contents(LocalStore(tmp_path / "cut")) == contents(LocalStore(tmp_path / "whole"))


def test_a_grown_cube_simulates_only_its_new_cells_and_each_span_once(tmp_path, costly, computed):
    build_cube(plan_of(tmp_path), at(tmp_path / "cubes"))
    computed.clear()
    grid = GRID | {"c": [2, 3, 4]}
    grown = plan_of(tmp_path, grid=grid)
    counts = build_cube(grown, at(tmp_path / "cubes"))
    assert (counts.reused, counts.computed, len(computed)) == (6, 3, grown.chunk_plans[0].spans)
    stored = open_cube(tmp_path / "cubes/bayes_rate/simulated.zarr", "bayes")
    np.testing.assert_allclose(
        stored.rel_mse, risk_grid("bayes_rate", "bayes", replicates=50_000, **grid).rel_mse, rtol=2e-7
    )


def test_cheap_work_travels_in_batches_and_each_task_gets_its_own_result(client, monkeypatch):
    submitted, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda *given, **named: submitted.append(1) or submit(*given, **named)
    )
    found = list(on_cluster(client, lambda: 6)(abs, range(0, -5000, -1)))
    assert sorted(found, reverse=True) == [(-number, number) for number in range(5000)]
    assert len(submitted) < 500


def test_the_rest_of_a_slow_batch_is_handed_back_and_done_once(client):
    assert _run_batch(time.sleep, [0.02] * 5, 0.01)[0] == [None]
    work = [0.0] * 300 + [0.11 + i / 1000 for i in range(8)]
    assert sorted(seconds for seconds, _ in on_cluster(client, lambda: 6)(time.sleep, work)) == work
