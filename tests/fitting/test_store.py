"""A study's stored fits, built in this process: what is fitted again, and the bytes that result."""

import json
import random
from collections import Counter
from pathlib import Path

import pytest

from shrinkcube import UsageError, open_cube, open_fits
from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.fitting import schedule
from shrinkcube.sweep import fit_plan
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.fit_store import build_fits
from shrinkcube.sweep.plan import plan_cubes

SOURCE = (Path(__file__).parents[1] / "support/fitted.py").read_text()


class Folder:
    def __init__(self, path, monkeypatch):
        self.path, self.cubes, self.monkeypatch = path, LocalStore(path / "cubes"), monkeypatch
        self.location = CubeLocation(self.cubes, "life", "simulated")
        path.mkdir()

    def plan(self, source=SOURCE, seed=1, **asked):
        (self.path / "fitted.py").write_text(source)
        config = {"seed": seed, "plugins": "fitted.py", "studies": {"life": {"replicates": 40, **asked}}}
        (self.path / "config.json").write_text(json.dumps(config))
        found = load(self.path / "config.json")
        return plan_cubes(found.config, found.plugins)[0]

    def build(self, *arguments, progress=lambda _: None, **asked):
        plan = self.plan(*arguments, **asked)
        self.monkeypatch.setenv("CALLS", str(self.path / "calls"))
        (self.path / "calls").write_text("")
        counts = build_fits(plan.fits, self.location.fits, progress=progress)
        build_cube(plan, self.location)
        self.calls = Counter(line.split()[0] for line in (self.path / "calls").read_text().splitlines())
        return counts

    @property
    def published(self):
        return {key: self.cubes.read(key) for key in self.cubes.sizes() if ".zarr/" in key}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return Folder(tmp_path / "first", monkeypatch)


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    def published(*arguments, **asked):
        other = Folder(tmp_path / f"fresh{len(list(tmp_path.iterdir()))}", monkeypatch)
        other.build(*arguments, **asked)
        return other.published

    return published


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_after_any_changes_of_config_no_sample_is_fitted_twice_and_the_fits_are_those_of_a_fresh_run(
    folder, fresh, seed
):
    draw, fitted = random.Random(seed), set()
    for _ in range(6):
        grid = {
            "n": draw.sample([3, 4, 6], 2),
            "guess": draw.sample([0.5, 1, 2], 2),
            "prior": draw.choice(["flat", "tight"]),
        }
        asked = {
            "replicates": draw.choice([20, 50, 90]),
            "grid": grid,
            "estimators": draw.choice(["mle", "pulled"]),
        }
        wanted = {("describe", n, i) for n in grid["n"] for i in range(asked["replicates"])}
        wanted |= {(grid["prior"], n, i) for _, n, i in wanted if asked["estimators"] == "pulled"}
        counts = folder.build(**asked)
        assert (counts.computed, counts.reused) == (len(wanted - fitted), len(wanted & fitted))
        new = sum(fit == "describe" for fit, *_ in wanted - fitted)
        assert new <= folder.calls["describe"] <= new + 20
        fitted |= wanted
    ours, theirs = (
        {k: x for k, x in files.items() if "fits.zarr" in k} for files in (folder.published, fresh(**asked))
    )
    assert ours == theirs


def test_more_replicates_across_blocks_give_the_bytes_of_a_fresh_run_and_leave_nothing_else(folder, fresh):
    asked = {"grid": {"n": 4}, "estimators": "mle"}
    folder.build(replicates=100, **asked)
    assert folder.build(replicates=4200, **asked).computed == 4100
    assert folder.published == fresh(replicates=4200, **asked)
    assert folder.cubes.child("life").names() == ["fits.zarr", "simulated.zarr"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "refitted"),
    [
        ("def note(name):", 'def note(name):\n    """Count it."""  # a comment', []),
        ("[0.5, 1]", "[0.5, 1, 2]", []),
        ("return (resampled + guess) / 2", "return (resampled + guess) / 3", []),
        ("import os\n", "import os\nfrom scipy import special\nZ = special.ndtri(0.975)\n", []),
        ("def mle(mean):", "def gate(mean):\n    return mean\n\n@estimator(life)\ndef mle(mean):", []),
        ("np.median", "np.mean", ["resampled"]),
        ("x[-1] > 5", "x[-1] > 4", ["describe"]),
        ("x.mean() *", "x.mean() * 1.5 *", ["describe", "resampled"]),
        ("time.sleep(0.05)", "time.sleep(0.06)", ["describe", "resampled"]),
        ("Gamma(1)", "Gamma(2)", ["describe", "resampled"]),
        ("import os\n", "import os\n[(K := 0.9)]\n", ["describe", "resampled"]),
    ],
)
def test_an_edit_refits_just_what_it_touches(folder, fresh, old, new, refitted):
    folder.build()
    edited = SOURCE.replace(old, new)
    assert edited != SOURCE
    counts = folder.build(edited)
    # A sample whose first fit fails gives the second the same arguments as before.
    assert 80 * len(refitted) - 10 <= counts.computed <= 80 * len(refitted)
    assert sorted(name for name, calls in folder.calls.items() if calls > 20) == refitted
    assert not refitted or folder.published == fresh(edited)


def test_an_upgrade_keeps_the_fits_but_another_numpy_or_seed_does_not(folder, monkeypatch):
    folder.build()
    before = folder.plan().fits.fingerprint
    monkeypatch.setattr(fit_plan, "code_digest", lambda *_: "a later release")
    assert folder.plan().fits.fingerprint != before and folder.build().computed == 0
    monkeypatch.setattr("shrinkcube.sweep.plan.numerical_versions", lambda: {"numpy": "99"})
    monkeypatch.setattr("shrinkcube.modelling.plugins.package_version", lambda _: "99")
    monkeypatch.setenv("SO_THAT_THE_PLUGIN_IS_READ_AGAIN", "")
    assert folder.build().reused == 0
    assert folder.build(seed=2).reused == 0


class Stop(Exception):
    pass


def stop_at(count):
    def progress(now):
        if now.done >= count:
            raise Stop

    return progress


def test_what_no_recipe_covers_is_caught_and_an_interrupted_refit_mixes_nothing(folder, fresh, monkeypatch):
    folder.build(estimators="mle")
    before = open_cube(folder.location.final.path, "mle").rel_bias.values
    monkeypatch.setenv("WEIGHT", "2")
    monkeypatch.setattr(schedule, "REPORT_SECONDS", 0)
    with pytest.raises(Stop):
        folder.build(replicates=41, estimators="mle", progress=stop_at(30))
    counts = folder.build(replicates=41, estimators="mle")
    assert 30 <= counts.reused < 82 and "no longer gave" not in str(counts.reasons)
    assert folder.published == fresh(replicates=41, estimators="mle")
    # The cube follows its fits, although its own fingerprint is the same.
    folder.build(estimators="mle")
    monkeypatch.delenv("WEIGHT")
    folder.location.fits.final.remove()
    assert "no longer gave" in folder.build(estimators="mle").reasons["describe"][0]
    assert (open_cube(folder.location.final.path, "mle").rel_bias.values == before).all()


def test_damaged_pieces_and_chunks_are_fitted_again(folder, fresh, monkeypatch):
    monkeypatch.setattr(schedule, "REPORT_SECONDS", 0)
    with pytest.raises(Stop):
        folder.build(progress=stop_at(30))
    shelf = folder.location.fits.shelf
    shelf.write(min(shelf.sizes()), b"torn")
    assert 0 < folder.build().reused < 80
    folder.location.fits.final.write("describe/mean/c.0.0", b"torn")
    assert folder.build().computed == 40
    assert folder.published == fresh()


def test_a_longer_time_limit_fits_again_just_those_that_ran_out(folder):
    slow = SOURCE.replace('note("describe")', "time.sleep(0.6 * (x[0] > 0.75))")
    asked = {"estimators": "mle", "grid": {"n": 4}}
    folder.build(slow, fit_seconds=0.4, **asked)
    late = sum(
        "time limit" in text
        for text in open_fits(folder.location.fits.final.path).describe_failure.values.ravel()
    )
    assert late and folder.build(slow, **asked).computed == late
    with pytest.raises(UsageError, match="expected a time"):
        folder.plan(fit_seconds="soon")


def test_tasks_are_sized_by_their_measured_time(folder):
    sizes = {4: [], 6: []}

    def pretending(function, tasks):
        for task in tasks:
            outcome = function(task)
            if function is schedule.fit_piece:
                sizes[task.work.cell["n"]].append(len(task.work.numbers))
                outcome.seconds, outcome.overhead = (
                    len(task.work.numbers) * {4: 0.01, 6: 0.25}[task.work.cell["n"]],
                    0,
                )
            yield task, outcome

    build_fits(folder.plan(replicates=300, estimators="mle").fits, folder.location.fits, pretending)
    assert 99 <= max(sizes[4]) <= 100 and 3 <= max(sizes[6]) <= 4
