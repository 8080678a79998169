"""Results folders written by the releases 7cf505d and d4e4617. Never regenerate their zips."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from shrinkcube import open_cube, open_fits


@pytest.fixture
def old(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("results_7cf505d.zip")) as packed:
        packed.extractall(tmp_path)
    return tmp_path / "results"


def test_it_passes_status_verify_and_archive(old, command, tmp_path, contents):
    before = contents(old)
    assert command("status", old).out.count("finished") == 2
    assert "OK: all" in command("verify", old, "--recompute", 4).out
    command("archive", old, "--to", tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert archive.read("report.html") == before["report.html"]
    assert contents(old) == before
    (old / "audit/cells.csv").write_text("edited")
    assert "audit/cells.csv" in command("verify", old, status=1).out


def test_a_run_on_it_ends_well_with_the_same_values(old, cli, command, tmp_path):
    def values():
        return [open_cube(old, "thompson", method=each).rel_mse.values for each in ("exact", "simulated")]

    before = values()
    assert "values agree" in cli("run", "--config", "config.yaml", cwd=tmp_path).stdout
    np.testing.assert_allclose(values(), before, rtol=3e-7)
    assert "OK: all" in command("verify", old).out
    command("archive", old, "--to", tmp_path / "a.zip")


def test_a_folder_of_whole_samples_opens_and_a_run_on_it_stores_fits_with_the_same_values(
    cli, command, tmp_path
):
    def values():
        return {name: open_cube(old, name, study="censored").load().drop_attrs() for name in ("mle", "bayes")}

    with zipfile.ZipFile(Path(__file__).with_name("results_d4e4617.zip")) as packed:
        packed.extractall(tmp_path)
    old = tmp_path / "results"
    assert command("status", old).out.count("finished") == 3
    assert (
        "chunks reproduce" in command("verify", old, "--recompute", 99, "--allow-plugins", "--workers", 1).out
    )
    command("archive", old, "--to", tmp_path / "a.zip")
    before = values()
    cli("run", "--config", "config.yaml", "--cubes-only", "--study", "censored", cwd=tmp_path)
    assert open_fits(old).bayes.shape == (2, 3, 5000)
    for name, cube in values().items():
        xr.testing.assert_allclose(cube, before[name], rtol=3e-7, atol=0)
