"""format_1.zip is an archive of the first release, and every later one must read it. Never make it again.

Its chunks were made small, so that it has several and padded ones.
"""

import hashlib
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import shrinkcube
from shrinkcube.config.resolve import load
from shrinkcube.cube.runs import open_run

FIXTURE = Path(__file__).with_name("format_1.zip")
PAGE = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")


def test_the_fixture_is_the_one_that_was_released():
    assert (
        hashlib.sha256(FIXTURE.read_bytes()).hexdigest()
        == "4235cfb72a320d11c476287849cefd1b72f50b15965d26a2abcf6e58bb138057"
    )


def test_it_opens_with_the_values_of_the_theory():
    mle = shrinkcube.open_cube(FIXTURE, "mle", study="bayes_rate")
    # r/S with S ~ Gamma(r) has the mean squared error (r + 2)/((r - 1)(r - 2)).
    np.testing.assert_allclose(mle.rel_mse, [np.inf, 1, 0.4])
    assert np.isnan(mle.efficiency.sel(r=2))
    halfway = shrinkcube.open_cube(FIXTURE, "halfway", study="bayes_rate")
    np.testing.assert_allclose(halfway.rel_mse.sel(truth_ratio=1, r=[4, 6]), [0.25, 0.1])
    shrunken = shrinkcube.open_cube(FIXTURE, "shrunken", study="two_stage")
    assert shrunken.region.values.tolist() == ["R1", "R2"]


def test_it_verifies_and_reproduces(command):
    said = command("verify", FIXTURE, "--recompute", 1000, "--allow-plugins").out
    assert re.search(r"Recomputed (\d+) of \1 chunks", said)
    assert "reproduce on this machine" in said


def test_unpacked_it_is_the_same_and_its_config_can_be_run(command, tmp_path):
    shutil.unpack_archive(FIXTURE, tmp_path / "open")
    assert "Config: the same." in command("diff", FIXTURE, tmp_path / "open").out
    assert (
        "an archive already"
        in command("archive", tmp_path / "open", "--to", tmp_path / "a.zip", status=2).err
    )
    resolved = load(tmp_path / "open/provenance/config.json").config
    assert resolved["studies"] == open_run(FIXTURE).config["studies"]


def test_it_is_exported_and_rebuilt(command, tmp_path):
    assert (
        command("export", FIXTURE, "--study", "bayes_rate", "--estimator", "halfway").out.count("\n") == 1 + 9
    )
    command("rebuild", FIXTURE, "--out", tmp_path / "again")
    assert "halfway" in (tmp_path / "again/report.html").read_text(encoding="utf-8")


def test_the_documented_reader_reads_every_measure(archive):
    page = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], page)
    for path in (FIXTURE, FIXTURE.with_name("format_2.zip"), archive):
        run = open_run(path)
        for study, method in ((name, each) for name in run.studies for each in run.methods(name)):
            for estimator in run.estimators(study):
                for name, expected in run.cube(study, method, estimator).items():
                    levels, values = page["read_measure"](
                        path, f"cubes/{study}/{method}.zarr", f"{estimator}/{name}"
                    )
                    np.testing.assert_array_equal(values, expected)
                    assert levels == {dim: expected[dim].values.tolist() for dim in expected.dims}


def test_every_attribute_and_part_is_documented(archive):
    cube = open_run(archive).stored("bayes_rate", "simulated")
    exact = open_run(archive).stored("bayes_rate", "exact")
    paths = ("mle", "mle/r", "mle/rel_mse")
    names = {
        *cube.attrs,
        *(key for each in (cube, exact) for x in paths for key in each.document(x)["attributes"]),
    }
    assert not [name for name in names if f"`{name}`" not in PAGE]
    with zipfile.ZipFile(archive) as opened:
        parts = {
            re.sub(r"[^/]*\.whl$", "", name) for name in opened.namelist() if not name.startswith("cubes/")
        }
        assert not [name for name in parts if f"`{name}`" not in PAGE]


def test_the_documented_streams_give_the_stored_values():
    key = re.search(r"For example: `(.*?)`", PAGE)[1]
    entropy = int.from_bytes(hashlib.sha256(key.encode()).digest(), "big")
    streams = (np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(block,))) for block in (0, 1))
    draws = [
        np.random.Generator(each).standard_gamma(4, size)
        for each, size in zip(streams, (4096, 904), strict=True)
    ]
    stored = shrinkcube.open_cube(FIXTURE, "mle", study="bayes_rate", method="simulated")
    assert (stored.attrs["seed"], stored.attrs["replicates"]) == (2011, 5000)
    assert float(stored.rel_bias.sel(r=4)) == pytest.approx(np.mean(4 / np.concatenate(draws) - 1), rel=1e-7)
