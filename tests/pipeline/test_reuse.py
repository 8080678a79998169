"""A value is reused exactly when it still holds, whatever a plug-in reads."""

import json
import random
import re
import shutil
import sys
import zipfile

import numpy as np
import pytest

from shrinkcube import open_cube, open_fits
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request
from shrinkcube.pipeline.status import status
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.fit_store import build_fits

PLUGIN = """
import json, os
from pathlib import Path

import numpy as np
import pyarrow

import weighty_package
from shrinkcube import Factor, Gamma, Lifetimes, Study, estimator
from weighty_helper import HELPED

HERE = Path(__file__).parent
LOADED = json.loads((HERE / "data/loaded.json").read_text())
[(WALRUS := {walrus})]
# {comment}


def weight():
    called, hidden = (float((HERE / name).read_text()) for name in ("called.txt", ".hidden"))
    with pyarrow.OSFile({unseen!r}) as file:  # compiled code opens it
        unseen = float(file.read())
    others = HELPED * weighty_package.WEIGHT * float(os.environ["WEIGHT"])
    return {literal} * LOADED * WALRUS * called * hidden * unseen * others


factors = [Factor("r", 2, integer=True)]
plain = Study("plain", factors=factors, law={{"s": lambda r: Gamma(r)}}, truth=lambda: 1.0, baseline="scaled")
law = {{"x": lambda r: Lifetimes(Gamma(1), r)}}
fitted = Study("fitted", factors=factors, law=law, truth=lambda: 1.0, baseline="first")


@estimator(plain)
def scaled(s, r):
    return weight() * s / r


@fitted.fit(returns=["least", "weighted"])
def ends(x):
    return x[0], weight() * x[0]


@estimator(fitted)
def first(weighted, least):
    return weighted / least
"""
SOURCES = ["literal", "walrus", "loaded", "called", "hidden", "unseen", "helper", "package", "environment"]


class Project:
    """A plug-in whose weight is a product, with a factor from each place that it could read."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.home, self.patch = folder, folder / "home", monkeypatch
        self.weights, self.levels, self.replicates = dict.fromkeys(SOURCES, 1.0), [2, 3], 20
        self.comment = ""
        monkeypatch.syspath_prepend(folder / "packages")
        monkeypatch.setenv("PYTHONPATH", str(folder / "packages"))
        self.write()

    def write(self):
        w, unseen = self.weights, str(self.folder / "unseen.txt")
        studies = {
            x: {"grid": {"r": self.levels}, "replicates": self.replicates} for x in ("plain", "fitted")
        }
        studies["plain"]["methods"] = "exact"
        files = {
            "home/mine.py": PLUGIN.format(**w | {"unseen": unseen, "comment": self.comment}),
            "home/data/loaded.json": w["loaded"],
            "home/called.txt": w["called"],
            "home/.hidden": w["hidden"],
            "home/weighty_helper.py": f"HELPED = {w['helper']}  # {self.comment}",
            "home/config.json": json.dumps({"plugins": "mine.py", "studies": studies}),
            "packages/weighty_package/__init__.py": f"WEIGHT = {w['package']}",
            "unseen.txt": w["unseen"],
        }
        for name, content in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_text(str(content))
        self.patch.setenv("WEIGHT", str(w["environment"]))

    def build(self):
        """Bring the cubes up to date in this process, and count what was computed."""
        plan = RunPlan(Request(self.home / "config.json", self.home / "results", cubes_only=True))
        fitted = sum(build_fits(x, plan.location(x)).computed for x in plan.fits.values())
        return fitted + sum(build_cube(x, plan.location(x)).computed for x in plan.cubes.values())

    def check(self):
        weight, cubes = np.prod(list(self.weights.values())), self.home / "results/cubes"
        exact = open_cube(cubes / "plain/exact.zarr", "scaled").rel_mse
        assert exact.values == pytest.approx(weight**2 / np.array(self.levels) + (weight - 1) ** 2), (
            self.weights
        )
        assert open_cube(cubes / "fitted/simulated.zarr", "first").rel_bias.values == pytest.approx(
            [weight - 1] * len(self.levels), abs=1e-6
        )
        fits = open_fits(cubes / "fitted/fits.zarr")
        assert fits["weighted"].values == pytest.approx(weight * fits.least.values), self.weights


@pytest.fixture
def project(tmp_path, monkeypatch):
    yield Project(tmp_path, monkeypatch)
    for name in ("weighty_helper", "weighty_package"):
        sys.modules.pop(name, None)


@pytest.fixture
def run(project, cli):
    def command(*flags, **options):
        project.write()
        flags = ["--config=config.json", "--cubes-only", "--workers=1", *flags]
        done = cli("run", *flags, cwd=project.home, **options)
        return done.stdout + done.stderr

    return command


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_edits_always_give_the_values_of_a_fresh_run(project, seed):
    rng = random.Random(seed)
    project.build()
    for source in rng.sample([*SOURCES, "comment"], len(SOURCES) + 1):
        grows = source != "comment" and rng.random() < 0.5
        if source == "comment":
            project.comment += "a note"
        else:
            project.weights[source] = rng.choice([0.5, 0.9, 1.001, 1.2])
        if grows:
            project.levels = sorted({*project.levels[:2], rng.randrange(4, 20)})
            project.replicates = rng.randrange(10, 40)
        project.write()
        assert (project.build() == 0) == (source == "comment"), source
        project.check()


@pytest.mark.slow
def test_the_command_says_why_it_computes_again(project, run):
    run()
    assert "Nothing to do" in run()
    project.comment = "a note"
    assert not re.search("computed|samples fitted|because", run())
    for source, why in [
        ("environment", "no longer gave the stored values"),
        ("unseen", "no longer gave the stored values"),
        ("called", "the file called.txt has changed"),
        ("helper", "the file weighty_helper.py has changed"),
    ]:
        project.weights[source] = 0.9
        said = run()
        assert re.search(f"Computed in plain exact, because .*{why}", said), said
        assert re.search(f"Fitted ends of fitted, because .*{why}", said), said
        project.check()
    said = run("--afresh=fitted")
    assert (
        "ends: 40 samples fitted" in said and "asked for afresh" in said and "Computed in plain" not in said
    )
    assert "unknown study 'fited'" in run("--afresh=fited", check=False)


@pytest.mark.slow
def test_the_archive_holds_the_files_of_its_folder_but_no_hidden_or_foreign_one(project, run, cli, tmp_path):
    project.weights["hidden"] = 0.987654321
    run()
    said = cli("archive", "results", "--to", tmp_path / "a.zip", cwd=project.home).stdout
    assert re.search("holds these files.*: called.txt, data/loaded.json, weighty_helper.py", said)
    assert re.search(r"only checksums of these.*: \.hidden, __init__.py", said)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        packed = {x.split("plugins/")[1] for x in archive.namelist() if x.startswith("provenance/plugins/")}
        assert packed == {"mine.py", "called.txt", "data/loaded.json", "weighty_helper.py"}
        assert not [x for x in archive.namelist() if b"0.987654321" in archive.read(x)]
        assert (
            json.loads(archive.read("provenance/reads.json"))["mine.py"]["packages"]["numpy"]
            == np.__version__
        )


TWO_FILES = """
import numpy as np
from shrinkcube import estimator
from travelling import pull

@estimator("bayes_rate")
def pulled(mle, guess):
    return pull(mle, guess, np.loadtxt({path}))
"""


@pytest.mark.slow
@pytest.mark.parametrize("path", ["__file__.replace('mine.py', 'weight.txt')", "'weight.txt'"])
def test_its_files_reach_a_worker_and_a_stranger_who_cannot_see_them(trial, cli, tmp_path, path):
    (home := tmp_path / "home").mkdir()
    (home / "mine.py").write_text(TWO_FILES.format(path=path))
    (home / "travelling.py").write_text("def pull(x, y, k):\n    return k * x + (1 - k) * y\n")
    (home / "weight.txt").write_text("0.25")
    study = {"estimators": ["pulled", "thompson"], "methods": "exact", "grid": {"r": 6, "k": 0.25}}
    (home / "my.json").write_text(json.dumps({"plugins": "mine.py", "studies": {"bayes_rate": study}}))
    trial.start_scheduler()
    trial.start_worker()
    cli("run", "--config=my.json", "--cubes-only", "--scheduler", trial.folder / "scheduler.json", cwd=home)
    ours, built_in = (open_cube(home / "results", x).rel_mse.values.ravel() for x in ("pulled", "thompson"))
    assert ours == pytest.approx(built_in)
    cli("archive", "results", "--to", tmp_path / "a.zip", cwd=home)
    shutil.rmtree(home)
    assert (
        "Recomputed 2 of 2" in cli("verify", "a.zip", "--recompute=9", "--allow-plugins", cwd=tmp_path).stdout
    )


FRAGILE = """
import os
from shrinkcube import estimator

@estimator("bayes_rate")
def fragile(mle, r):
    assert r != 7
    return mle
"""


def small_run(cli, folder, *flags, check=True, study="bayes_rate", **grid):
    (folder / "mine.py").write_text(FRAGILE)
    asked = {"methods": "exact", "grid": grid} | ({"estimators": "fragile"} if study == "bayes_rate" else {})
    (folder / "my.json").write_text(json.dumps({"plugins": "mine.py", "studies": {study: asked}}))
    return cli("run", "--config=my.json", "--workers=1", *flags, cwd=folder, check=check)


@pytest.mark.slow
def test_readers_warn_after_a_rerun_that_failed(cli, tmp_path, recwarn):
    small_run(cli, tmp_path, "--cubes-only", r=[4, 6])
    open_cube(tmp_path / "results", "fragile")
    assert not recwarn
    assert small_run(cli, tmp_path, "--cubes-only", check=False, r=[4, 7]).returncode
    differs = "did not finish: the levels of r were 4, 6, and are 4, 7"
    for place in ("results", "results/cubes/bayes_rate/exact.zarr"):
        with pytest.warns(UserWarning, match=differs):
            open_cube(tmp_path / place, "fragile")
    assert differs in cli("table", "results", cwd=tmp_path).stderr
    assert differs in cli("plot", "results", "--to=a.png", cwd=tmp_path).stderr


@pytest.mark.slow
def test_readers_warn_when_another_folder_has_replaced_the_cube(cli, tmp_path):
    for out, r in (("first", 4), ("second", 6)):
        small_run(cli, tmp_path, "--cubes-only", "--store=store", "--out", out, r=r)
    with pytest.warns(UserWarning, match="another run has replaced it in the store: the levels of r were 6"):
        open_cube(tmp_path / "first", "fragile")


@pytest.mark.slow
def test_tables_and_figures_of_an_earlier_config_are_named(cli, tmp_path):
    assert "Not made by" not in small_run(cli, tmp_path, r=[4, 6]).stdout + status(str(tmp_path / "results"))
    said = small_run(cli, tmp_path, "--cubes-only", r=[4, 8]).stdout
    for text in (said, status(str(tmp_path / "results"))):
        assert re.search("Not made by the present config.*figures/studies/bayes_rate/.*report.html", text)
