import json
import re
import sys
import zipfile
from hashlib import sha256
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from shrinkcube.catalog import with_plugins
from shrinkcube.cli import main
from shrinkcube.cube.format import digest, digest_of, to_json
from shrinkcube.cube.index import write_index
from shrinkcube.cube.ledger import record_file
from shrinkcube.cube.runs import open_run
from shrinkcube.pipeline.plan import RunPlan
from shrinkcube.pipeline.request import Request
from shrinkcube.sweep import plan as planning
from shrinkcube.sweep.build import build_cube

RATE = {"replicates": 200, "estimators": ["mle", "thompson"], "grid": {"r": [4, 6], "k": [0.25, 0.5]}}
PLUGIN = '''
import os
from shrinkcube import estimator

with open(os.environ["PLUGIN_RAN"], "w"):
    pass


@estimator("bayes_rate")
def halfway(mle, guess):
    """Half way to the guess."""
    return (mle + guess) / 2
'''


@pytest.fixture
def command(capsysbinary, monkeypatch):
    """The command line in this process, which spares each test a second of imports."""

    def run(*arguments, status=0):
        capsysbinary.readouterr()
        monkeypatch.setattr(sys, "argv", ["shrinkcube", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = (stream.decode() for stream in capsysbinary.readouterr())
        assert (stop.value.code or 0) == status, out + err
        return SimpleNamespace(out=out, err=err, text=out + err)

    return run


@pytest.fixture
def make_run(tmp_path, monkeypatch):
    """A finished --cubes-only run with several chunks a variable, made without Snakemake or Dask."""
    numbers = count()
    monkeypatch.setattr(planning, "CHUNK_CELLS", 10)

    def make(out=None, *, store=None, plugin=None, studies=None, **config):
        home = tmp_path / f"run{next(numbers)}"
        home.mkdir()
        if plugin:
            (home / "mine.py").write_text(plugin)
            config["plugins"] = ["mine.py"]
        (home / "config.json").write_text(json.dumps({"studies": studies or {"bayes_rate": RATE}, **config}))
        plan = RunPlan(Request(home / "config.json", out or home / "out", cubes_only=True, store=store))
        settings = plan.settings
        settings.record_provenance()
        for cube in plan.cubes.values():
            build_cube(cube, plan.location(cube))
        run = open_run(settings.out)
        write_index(run, run.cubes)
        for name in settings.asked:
            settings.files.write(
                record_file(name), to_json({"key": settings.fingerprints[name], "sha256": {}})
            )
        return settings.out

    make.rate = RATE
    return make


@pytest.fixture
def results(make_run):
    return make_run()


@pytest.fixture
def archive(results, command, tmp_path):
    command("archive", results, "--to", tmp_path / "study.zip")
    return tmp_path / "study.zip"


@pytest.fixture
def plugged(make_run, tmp_path, monkeypatch):
    """A run with a plug-in that leaves a file whenever it is loaded."""
    ran = tmp_path / "ran"
    monkeypatch.setenv("PLUGIN_RAN", str(ran))
    # No catalog kept from earlier may stand in for loading it.
    with_plugins.cache_clear()
    out = make_run(plugin=PLUGIN, studies={"bayes_rate": RATE | {"estimators": ["mle", "halfway"]}})
    with_plugins.cache_clear()
    ran.unlink()
    return SimpleNamespace(out=out, ran=ran, source=PLUGIN)


def _reseal(files, cube):
    """Make a cube's checksums agree with its files, as a careful forger would."""
    root = json.loads(files[f"{cube}/zarr.json"])
    attrs = root["attributes"]
    for key in attrs["contents"]:
        if key.endswith("checksums.json"):
            array = f"{cube}/{key}".removesuffix("checksums.json")
            inside = {name: files[array + name] for name in json.loads(files[f"{cube}/{key}"])}
            files[f"{cube}/{key}"] = to_json({name: [digest(x), len(x)] for name, x in inside.items()})
        attrs["contents"][key] = digest(files[f"{cube}/{key}"])
    del attrs["digest"]
    files[f"{cube}/zarr.json"] = to_json(root | {"attributes": attrs | {"digest": digest_of(attrs)}})


@pytest.fixture
def repack(tmp_path):
    """A copy of an archive after `change(files)`. With `forge`, every checksum is made to fit again."""
    numbers = count()

    def copy(source, change, *, forge=False, method=zipfile.ZIP_STORED):
        with zipfile.ZipFile(source) as opened:
            files = {name: opened.read(name) for name in opened.namelist()}
        change(files)
        if forge:
            for name in [name for name in files if name.endswith(".zarr/zarr.json")]:
                _reseal(files, name.removesuffix("/zarr.json"))
            # The index is optional, and would give the forgery away.
            for name in [name for name in files if re.fullmatch(r"cubes/(\w+/)?zarr\.json", name)]:
                del files[name]
            del files["SHA256SUMS"]
            lines = (f"{sha256(data).hexdigest()}  {name}\n" for name, data in files.items())
            files["SHA256SUMS"] = "".join(lines).encode()
        target = tmp_path / f"repacked{next(numbers)}.zip"
        with zipfile.ZipFile(target, "w", method) as opened:
            for name, data in files.items():
                opened.writestr(name, data)
        return target

    return copy


@pytest.fixture
def contents():
    def read(folder):
        paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in paths}

    return read
