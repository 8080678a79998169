"""Builds in one process: killed at each step, grown, and kept away from other people's files."""

import os
import random
import shutil
import signal
import sys
from itertools import count

import numpy as np
import pytest

from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError
from shrinkcube.sweep.build import build_cube

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.link")


def location_at(path, method="exact"):
    return CubeLocation(LocalStore(path), "bayes_rate", method)


def build_in_child(plan, location, kill_at):
    """Build, with kill -9 just before that change to the disk. Unkilled, gives the changes that were made."""
    reader, writer = os.pipe()
    if not (pid := os.fork()):
        steps = count()

        def watch(event, arguments):
            if event in CHANGES:
                if next(steps) == kill_at:
                    os.kill(os.getpid(), signal.SIGKILL)
                os.write(writer, f"{arguments[1] if event == 'os.rename' else event}\n".encode())

        try:
            sys.addaudithook(watch)
            build_cube(plan, location)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with open(reader) as pipe:
        changes = pipe.read().splitlines()
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == (0 if kill_at is None else -signal.SIGKILL)
    return changes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("change", [{"seed": 2}, {"r": [3, 4, 5, 6, 7]}], ids=["new seed", "new level"])
def test_a_replacement_killed_at_any_step_keeps_a_whole_cube_and_its_finished_chunks(
    small_plan, tmp_path, contents, change
):
    old, new = small_plan(method="simulated"), small_plan(method="simulated", **change)
    before, after, location = (
        location_at(tmp_path / name, "simulated") for name in ("before", "after", "trial")
    )
    build_cube(old, before)
    shutil.copytree(tmp_path / "before", tmp_path / "after")
    changes = build_in_child(new, after, None)
    root = next(i for i, each in enumerate(changes) if each.endswith("cube/zarr.json"))
    draw = random.Random(0)
    moments = [
        *draw.sample(range(root), 10),
        *range(root, root + 6),
        *draw.sample(range(root, len(changes)), 4),
    ]
    for moment in moments:
        location.cubes.remove()
        shutil.copytree(tmp_path / "before", tmp_path / "trial")
        build_in_child(new, location, moment)
        visible = contents(location.final)
        if moment <= root:
            assert visible == contents(before.final)
            assert not location.stage(new.fingerprint).get("cube/zarr.json")
        else:
            assert visible in ({}, contents(before.final), contents(after.final))
        done = new.chunk_count if moment > root else (location.progress(new.fingerprint) or [0])[0]
        counts = build_cube(new, location)
        assert counts.chunks_computed <= new.chunk_count - done
        assert contents(location.cubes) == contents(after.cubes)
        assert location.cubes.child("bayes_rate").names() == ["simulated.zarr"]


def stopping_after(chunks):
    def mapper(function, tasks):
        for task, _ in zip(tasks, range(chunks), strict=False):
            yield task, function(task)
        raise KeyboardInterrupt

    return mapper


def test_a_changed_config_takes_nothing_from_an_interrupted_build(small_plan, tmp_path, contents):
    location, fresh = (
        location_at(tmp_path / "cubes", "simulated"),
        location_at(tmp_path / "fresh", "simulated"),
    )
    with pytest.raises(KeyboardInterrupt):
        build_cube(small_plan(["thompson"], "simulated"), location, stopping_after(3))
    plan = small_plan(["thompson"], "simulated", seed=2)
    assert build_cube(plan, location) == build_cube(plan, fresh)
    assert contents(location.cubes) == contents(fresh.cubes)


def test_staged_chunks_that_were_damaged_meanwhile_are_computed_again(small_plan, tmp_path, contents):
    plan, location, fresh = (
        small_plan(["thompson"]),
        location_at(tmp_path / "cubes"),
        location_at(tmp_path / "fresh"),
    )
    with pytest.raises(KeyboardInterrupt):
        build_cube(plan, location, stopping_after(4))
    stage = location.stage(plan.fingerprint)
    first, second, third, *_ = sorted(key for key in stage.sizes() if "/efficiency/" in key)
    stage.write(first, b"")
    stage.write(second, stage.read(third))
    assert build_cube(plan, location).chunks_computed == plan.chunk_count - 2
    build_cube(plan, fresh)
    assert contents(location.cubes) == contents(fresh.cubes)


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_growth_computes_only_what_is_new(small_plan, tmp_path, contents, method):
    location, fresh = location_at(tmp_path / "cubes", method), location_at(tmp_path / "fresh", method)
    earlier = small_plan(["thompson"], method)
    build_cube(earlier, location)
    for levels in ({}, {"r": [3, 4, 5, 6, 9]}, {"r": [2, 3, 4, 5, 6, 9], "truth_ratio": [1, 1.5, 2]}):
        plan = small_plan(["thompson", "bayes"], method, **levels)
        counts = build_cube(plan, location)
        assert (counts.reused, counts.computed) == (earlier.cells, plan.cells - earlier.cells)
        earlier = plan
    build_cube(plan, fresh)
    grown, direct = location.finished(), fresh.finished()
    assert not grown.faults() and contents(location.cubes).keys() == contents(fresh.cubes).keys()
    for name in ("thompson/efficiency", "bayes/efficiency"):
        every = [range(size) for size in direct.document(name)["shape"]]
        np.testing.assert_allclose(grown.take(name, every), direct.take(name, every), rtol=1e-6)


def test_a_deleted_cube_or_chunk_is_not_current(small_plan, tmp_path):
    plan, location = small_plan(["thompson"]), location_at(tmp_path / "cubes")
    build_cube(plan, location)
    assert location.holds(plan.fingerprint)
    location.final.delete([next(key for key in location.final.sizes() if "efficiency/c." in key)])
    assert not location.holds(plan.fingerprint)
    assert build_cube(plan, location).chunks_computed == 1
    location.cubes.remove()
    assert not location.holds(plan.fingerprint)
    assert build_cube(plan, location).chunks_computed == plan.chunk_count


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize("key", ["notes.txt", "mle/rel_mse/mine.csv", "theirs/zarr.json"])
def test_files_that_another_hand_wrote_are_never_deleted(small_plan, tmp_path, contents, built, key):
    location = location_at(tmp_path / "cubes")
    if built:
        build_cube(small_plan(), location)
    location.final.write(key, b"{}")
    before = contents(location.cubes)
    with pytest.raises(UsageError, match="did not write and will not delete"):
        build_cube(small_plan(r=[3, 9]), location)
    assert contents(location.cubes) == before
