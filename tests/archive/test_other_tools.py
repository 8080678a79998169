"""Other people's programs, on what shrinkcube writes."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import tensorstore
import xarray as xr

import shrinkcube

# roc-validator with no network. Release 0.13 of ro-crate-py carries a copy of the 1.1 context, which is served to it.
VALIDATE = """
import importlib.resources, io, sys, requests
from rocrate_validator.cli import cli
from rocrate_validator.utils.http import HttpRequester

def get(url, **options):
    reply = requests.Response()
    reply.url, reply.status_code, reply.raw = url, 404, io.BytesIO()
    if url == "https://w3id.org/ro/crate/1.1/context":
        context = (importlib.resources.files("rocrate") / "data/ro-crate.jsonld").read_bytes()
        assert url.encode() in context
        reply.status_code, reply.raw = 200, io.BytesIO(context)
        reply.headers["Content-Type"] = "application/ld+json"
    return reply

HttpRequester.get = HttpRequester.head = staticmethod(get)
cli(["validate", "--offline", "--no-paging", "--verbose", "--cache-path", "cache", "-p", "ro-crate-1.1", sys.argv[1]])
"""
DEPOSIT = {"title": "A", "description": "B", "creators": ["A group"], "license": "MIT", "date": "2026-01-31"}
DEPOSIT |= {"doi": "10.1234/a", "article": "10.1234/b", "keywords": "c", "version": "1", "publisher": "D"}
DEPOSIT |= {"funder": {"name": "E", "award": "1"}, "code_url": "https://example.org/code"}
TWO_LEVELS = {
    "n1": [4, 6],
    "n2": [2, 4],
    "q1": [0.5, 1],
    "q2": [0.5, 1],
    "t_theta": [0.3, 0.4],
    "k": [0.1, 0.2],
    "guess_ratio": [0, 0.1],
    "region": ["R1", "R2"],
}


@pytest.mark.installs
def test_roc_validator_accepts_the_crate(make_run, command, uv, tmp_path):
    # In an environment of its own, because it wants an older rich than shrinkcube's.
    subprocess.run([uv, "venv", "-q", "--python", sys.executable, tmp_path / "env"], check=True)
    packages = ["roc-validator==0.13.*", "rocrate==0.13.0"]
    subprocess.run([uv, "pip", "install", "-q", "--python", tmp_path / "env", *packages], check=True)
    command("archive", make_run(archive=DEPOSIT), "--to", tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        archive.extractall(tmp_path / "crate")

    def validate():
        arguments = [tmp_path / "env/bin/python", "-c", VALIDATE, "crate"]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    assert (done := validate()).returncode == 0, done.stdout + done.stderr
    # So the context was really read: a term that it lacks is found.
    file = tmp_path / "crate/ro-crate-metadata.json"
    file.write_text(file.read_text().replace('"mentions"', '"madeUpTerm"'))
    assert (done := validate()).returncode == 1 and "madeUpTerm" in done.stdout


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_datasets_go_to_netcdf_and_keep_their_own_attributes(make_run, tmp_path, engine):
    stored = shrinkcube.open_cube(make_run(), "thompson", method="simulated")
    staged = shrinkcube.risk_grid("two_stage", "shrunken", **TWO_LEVELS)
    undefined = shrinkcube.risk_grid("bayes_rate", "mle", r=[2, 4], replicates=100, seed=2**40)
    for number, dataset in enumerate([stored, stored.sel(r=4), staged, undefined]):
        before = dataset.copy(deep=True)
        dataset.to_netcdf(tmp_path / f"{number}.nc", engine=engine)
        assert dataset.identical(before) and dataset.attrs["plugin"] is False
        with xr.open_dataset(tmp_path / f"{number}.nc", engine=engine) as read:
            assert read.equals(dataset) and read.attrs["oracle"] == 0
            assert int(read.attrs.get("seed", 0)) == dataset.attrs.get("seed", 0)
            assert json.loads(read.attrs["oracle_levels"]) == dataset.attrs["oracle_levels"]
            assert json.loads(read.efficiency.attrs["nan_reasons"]) == dataset.efficiency.attrs["nan_reasons"]
    assert staged.attrs["oracle_levels"] == {"region": "R1"} and undefined.efficiency.attrs["nan_reasons"]


def test_tensorstore_reads_all_but_text_levels_which_the_root_also_lists(make_run, monkeypatch):
    monkeypatch.setattr("shrinkcube.sweep.plan.CHUNK_CELLS", 100)
    out = make_run(
        studies={"two_stage": {"methods": ["exact"], "estimators": ["shrunken"], "grid": TWO_LEVELS}}
    )
    cube, expected = out / "cubes/two_stage/exact.zarr", shrinkcube.open_cube(out, "shrunken")
    grid = json.loads((cube / "zarr.json").read_text())["attributes"]["config"]["studies"]["two_stage"][
        "grid"
    ]

    def read(name):
        place = {"driver": "file", "path": str(cube / "shrunken" / name)}
        return tensorstore.open({"driver": "zarr3", "kvstore": place}).result()

    for name, variable in expected.variables.items():
        if variable.dtype == object:
            with pytest.raises(ValueError, match="string"):
                read(name)
        else:
            assert read(name).domain.labels == variable.dims
            np.testing.assert_array_equal(read(name).read().result(), variable.values)
    assert "region" in expected.coords
    assert all(grid[name] == levels.values.tolist() for name, levels in expected.coords.items())
