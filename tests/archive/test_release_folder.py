"""A results folder written by the first release, commit 7cf505d. Never regenerate its zip."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

from shrinkcube import open_cube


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
