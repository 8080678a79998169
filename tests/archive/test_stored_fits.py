"""Stored fits are results: opened, verified, repaired, recomputed, compared, archived and exported."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from shrinkcube import RunError, UsageError, open_cube, open_fits, replay
from shrinkcube.cube.address import store_at

PLUGIN = Path(__file__).parents[1] / "support/fitted.py"
LIFE = {"life": {"replicates": 150}}
pytestmark = pytest.mark.filterwarnings("ignore:in replicate")


@pytest.fixture
def fitted(make_run):
    return make_run(plugin=PLUGIN.read_text(), studies=LIFE)


def flip(store, key):
    data = bytearray(store.read(key))
    data[len(data) // 2] ^= 1
    store.write(key, bytes(data))


def test_the_dataset_has_every_replicate_and_the_cube_is_its_summary(fitted, tmp_path, monkeypatch):
    fits = open_fits(fitted)
    assert fits.ends.dims == ("n", "replicate", "ends_index") and fits.resampled.dims == (
        "n",
        "prior",
        "replicate",
    )
    pulled = open_cube(fitted, "pulled").sel(guess=0.5)
    np.testing.assert_allclose(
        pulled.rel_mse, (((fits.resampled + 0.5) / 2 - 1) ** 2).mean("replicate"), rtol=2e-7
    )
    np.testing.assert_allclose(
        pulled.failure_share[:, 0], (fits.describe_failure != "").mean("replicate"), rtol=2e-7
    )
    assert set(fits.describe_warning.values.ravel()) == {"", "UserWarning: a long life"}
    plain = xr.open_zarr(fitted / "cubes/life/fits.zarr", group="describe", consolidated=False, chunks=None)
    np.testing.assert_array_equal(plain["mean"], fits["mean"])
    fits.to_netcdf(tmp_path / "fits.nc")

    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    cell = {"n": 4, "guess": 0.5, "plugins": [fitted / "provenance/plugins/mine.py"], "results": fitted}
    worst = replay("life", replicates=150, worst="mle", top=3, **cell)
    assert (worst.mle == fits["mean"].sel(n=4, replicate=worst.replicate)).all()
    assert worst.loss[0] == ((fits["mean"].sel(n=4) - 1) ** 2).max()
    assert len((tmp_path / "calls").read_text().splitlines()) <= 20
    with pytest.raises(UsageError, match="of another seed than 5"):
        replay("life", replicates=150, replicate=0, seed=5, **cell)


def test_a_run_without_fits_says_so(results):
    with pytest.raises(UsageError, match="holds no fits"):
        open_fits(results)


@pytest.mark.parametrize("place", ["folder", pytest.param("bucket", marks=pytest.mark.slow)])
def test_damage_is_found_and_repaired_to_the_same_bytes(make_run, command, place, request):
    store = request.getfixturevalue("s3") if place == "bucket" else None
    out = make_run(plugin=PLUGIN.read_text(), studies=LIFE, store=store)
    fits = store_at(store or out / "cubes").child("life/fits.zarr")
    before = {key: fits.read(key) for key in fits.sizes()}
    for key in ("describe/ends/c.1.0.0", "describe/describe_failure/c.0.0", "resampled/resampled/c.1.0.0"):
        flip(fits, key)
    with pytest.raises(RunError, match="does not match its checksum"):
        open_fits(out).ends.load()
    assert command("verify", out, status=1).out.count("fits.zarr") == 3
    assert "code was not run" in command("verify", out, "--repair", status=1).out
    assert "fitted 450 samples" in command("verify", out, "--repair", "--allow-plugins").out
    if place == "folder":
        fits.delete(["resampled/zarr.json"])
        assert "fitted 300 samples" in command("verify", out, "--repair", "--allow-plugins").out
    assert {key: fits.read(key) for key in fits.sizes()} == before
    assert "life fits 600" in " ".join(command("status", out).out.split())


def test_an_archive_holds_them_and_recomputing_sees_a_changed_fit(
    fitted, command, repack, tmp_path, monkeypatch
):
    command("archive", fitted, "--to", archive := tmp_path / "a.zip")
    assert open_fits(archive).equals(open_fits(fitted))
    with zipfile.ZipFile(archive) as opened:
        assert all(
            b"cubes/life/fits.zarr" in opened.read(name) for name in ("README.md", "ro-crate-metadata.json")
        )
    damaged = repack(archive, lambda files: files.pop("cubes/life/fits.zarr/describe/mean/c.0.0"))
    command("verify", damaged, "--repair", "--allow-plugins")
    assert damaged.read_bytes() == archive.read_bytes()
    recompute = ["verify", archive, "--recompute", 99, "--allow-plugins", "--workers", 1]
    assert "reproduce on this machine, exactly" in command(*recompute).out
    monkeypatch.setenv("WEIGHT", "1.001")
    said = command(*recompute, status=1).out
    assert "differs: " in said and "fits.zarr/describe/mean at n=4, replicate" in said
    shutil.copytree(fitted / "cubes/life/simulated.zarr", tmp_path / "lone.zarr")
    assert "beside it" in command("verify", tmp_path / "lone.zarr", *recompute[2:], status=2).err


@pytest.mark.parametrize(
    "change",
    [{"layouts": [{"mean": ["object"]}]}, {"layouts": []}, {"dims": ["guess"]}, {"cell_layouts": [7]}],
)
def test_a_forged_description_is_damage(fitted, command, repack, tmp_path, change):
    def forge(files):
        document = json.loads(files[key := "cubes/life/fits.zarr/describe/zarr.json"])
        files[key] = json.dumps(document | {"attributes": document["attributes"] | change}).encode()

    command("archive", fitted, "--to", tmp_path / "a.zip")
    forged = repack(tmp_path / "a.zip", forge, forge=True)
    assert "describe/zarr.json" in command("export", forged, "--method", "fits", status=1).err


def test_diff_compares_the_replicates_that_two_runs_share(fitted, make_run, command, monkeypatch):
    more = make_run(plugin=PLUGIN.read_text(), studies={"life": {"replicates": 200, "grid": {"n": [4, 5]}}})
    assert "life fits 600 600 0" in " ".join(command("diff", fitted, more).out.split())
    monkeypatch.setenv("WEIGHT", "1.5")
    said = command("diff", fitted, make_run(plugin=PLUGIN.read_text(), studies=LIFE), status=1).out
    assert "life fits describe mean: " in said and "describe ends" not in said


def test_export_has_a_row_for_each_replicate(fitted, command, tmp_path):
    fits = open_fits(fitted).sel(n=6)
    text = command("export", fitted, "--method", "fits", "n=6").out
    table = pd.read_csv(io.StringIO(text))
    assert table.replicate.tolist() == list(range(150)) and set(table.n) == {6}
    np.testing.assert_allclose(table[["ends.0", "ends.1"]], fits.ends, rtol=1e-13)
    assert table.describe_failure.fillna("").tolist() == fits.describe_failure.values.tolist()
    command(
        "export", fitted / "cubes/life/fits.zarr", "--estimator", "resampled", "--to", tmp_path / "a.parquet"
    )
    assert list(pd.read_parquet(tmp_path / "a.parquet"))[:4] == ["n", "prior", "replicate", "resampled"]
    assert "unknown fit" in command("export", fitted, "--method", "fits", "--estimator", "mle", status=2).err
    assert "holds fits, not risks" in command("table", fitted / "cubes/life/fits.zarr", status=2).err
