"""Builds in one process: killed at each step, grown, and kept away from other people's files."""

import os
import random
import shutil
import signal
import sys
from itertools import count

import numpy as np
import pytest

from shrinkcube.cube.folder import LocalFolder
from shrinkcube.cube.staging import Site
from shrinkcube.errors import UsageError
from shrinkcube.sweep.build import build_cube, is_current

CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.link")


def site_at(path, method="exact"):
    return Site(LocalFolder(path), "bayes_rate", method)


def build_in_child(plan, site, kill_at):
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
            build_cube(plan, site)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with open(reader) as pipe:
        changes = pipe.read().splitlines()
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == (0 if kill_at is None else -signal.SIGKILL)
    return changes


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("change", [{"seed": 2}, {"r": [3, 4, 5, 6, 7]}], ids=["new seed", "new level"])
def test_a_replacement_killed_at_any_step_keeps_a_whole_cube_and_its_finished_chunks(
    small_plan, tmp_path, contents, change
):
    old, new = small_plan(method="simulated"), small_plan(method="simulated", **change)
    before, after, site = (site_at(tmp_path / name, "simulated") for name in ("before", "after", "trial"))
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
        site.cubes.remove()
        shutil.copytree(tmp_path / "before", tmp_path / "trial")
        build_in_child(new, site, moment)
        visible = contents(site.final)
        if moment <= root:
            assert visible == contents(before.final)
            assert not site.stage(new.fingerprint).get("cube/zarr.json")
        else:
            assert visible in ({}, contents(before.final), contents(after.final))
        done = new.chunk_count if moment > root else (site.progress(new.fingerprint) or [0])[0]
        tally = build_cube(new, site)
        assert tally.chunks_computed <= new.chunk_count - done
        assert contents(site.cubes) == contents(after.cubes)
        assert site.cubes.child("bayes_rate").names() == ["simulated.zarr"]


def stopping_after(chunks):
    def mapper(function, tasks):
        for task, _ in zip(tasks, range(chunks), strict=False):
            yield task, function(task)
        raise KeyboardInterrupt

    return mapper


def test_a_changed_config_takes_nothing_from_an_interrupted_build(small_plan, tmp_path, contents):
    site, fresh = site_at(tmp_path / "cubes", "simulated"), site_at(tmp_path / "fresh", "simulated")
    with pytest.raises(KeyboardInterrupt):
        build_cube(small_plan(["thompson"], "simulated"), site, stopping_after(3))
    plan = small_plan(["thompson"], "simulated", seed=2)
    assert build_cube(plan, site) == build_cube(plan, fresh)
    assert contents(site.cubes) == contents(fresh.cubes)


def test_staged_chunks_that_were_damaged_meanwhile_are_computed_again(small_plan, tmp_path, contents):
    plan, site, fresh = small_plan(["thompson"]), site_at(tmp_path / "cubes"), site_at(tmp_path / "fresh")
    with pytest.raises(KeyboardInterrupt):
        build_cube(plan, site, stopping_after(4))
    stage = site.stage(plan.fingerprint)
    first, second, third, *_ = sorted(key for key in stage.sizes() if "/efficiency/" in key)
    stage.write(first, b"")
    stage.write(second, stage.read(third))
    assert build_cube(plan, site).chunks_computed == plan.chunk_count - 2
    build_cube(plan, fresh)
    assert contents(site.cubes) == contents(fresh.cubes)


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_growth_computes_only_what_is_new(small_plan, tmp_path, contents, method):
    site, fresh = site_at(tmp_path / "cubes", method), site_at(tmp_path / "fresh", method)
    earlier = small_plan(["thompson"], method)
    build_cube(earlier, site)
    for levels in ({}, {"r": [3, 4, 5, 6, 9]}, {"r": [2, 3, 4, 5, 6, 9], "truth_ratio": [1, 1.5, 2]}):
        plan = small_plan(["thompson", "bayes"], method, **levels)
        tally = build_cube(plan, site)
        assert (tally.reused, tally.computed) == (earlier.cells, plan.cells - earlier.cells)
        earlier = plan
    build_cube(plan, fresh)
    grown, direct = site.finished(), fresh.finished()
    assert not grown.faults() and contents(site.cubes).keys() == contents(fresh.cubes).keys()
    for name in ("thompson/efficiency", "bayes/efficiency"):
        every = [range(size) for size in direct.document(name)["shape"]]
        np.testing.assert_allclose(grown.take(name, every), direct.take(name, every), rtol=1e-6)


def test_a_deleted_cube_or_chunk_is_not_current(small_plan, tmp_path):
    plan, site = small_plan(["thompson"]), site_at(tmp_path / "cubes")
    build_cube(plan, site)
    assert is_current(plan, site)
    site.final.delete([next(key for key in site.final.sizes() if "efficiency/c." in key)])
    assert not is_current(plan, site)
    assert build_cube(plan, site).chunks_computed == 1
    site.cubes.remove()
    assert not is_current(plan, site)
    assert build_cube(plan, site).chunks_computed == plan.chunk_count


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize("key", ["notes.txt", "mle/rel_mse/mine.csv", "theirs/zarr.json"])
def test_files_that_another_hand_wrote_are_never_deleted(small_plan, tmp_path, contents, built, key):
    site = site_at(tmp_path / "cubes")
    if built:
        build_cube(small_plan(), site)
    site.final.write(key, b"{}")
    before = contents(site.cubes)
    with pytest.raises(UsageError, match="did not write and will not delete"):
        build_cube(small_plan(r=[3, 9]), site)
    assert contents(site.cubes) == before
