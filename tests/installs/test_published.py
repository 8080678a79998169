"""A stranger has an archive, or just its URL, and no shrinkcube. These need the package index."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from shrinkcube import open_cube

pytestmark = pytest.mark.installs
CHECKOUT = Path(__file__).parents[2]
# It needs a package that shrinkcube does not, and names its data from the working directory.
PLUGIN = """
from pathlib import Path
import mpmath
from shrinkcube import estimator

@estimator("bayes_rate")
def scaled(mle):
    return mle * float(mpmath.sqrt(Path("my code/factor.txt").read_text()))
"""
CELL = {"n1": 8, "n2": 8, "q1": 0.5, "q2": 0.5, "t_theta": 0.5, "k": 0.5, "region": "R2"}
READ = f"""
import json
print(json.dumps(cube.efficiency.sel({CELL}).values.tolist()))
"""
FETCH_CODE = """
import fsspec, sys
files = fsspec.filesystem("zip", fo=fsspec.open(sys.argv[1], block_size=65536).open())
for name in ["provenance/requirements.txt", *files.find("provenance/code")]:
    files.get_file(name, name.rpartition("/")[2])
"""
RECOMPUTE = f"""
import json, sys, shrinkcube
assert shrinkcube.__file__.startswith(sys.prefix)
stored = shrinkcube.open_cube(sys.argv[1], "shrunken", study="two_stage").efficiency.sel({CELL})
again = shrinkcube.risk_grid("two_stage", "shrunken", guess_ratio=stored.guess_ratio.values, **{CELL})
print(json.dumps([stored.values.tolist(), again.efficiency.squeeze().values.tolist()]))
"""


@pytest.fixture
def stranger(tmp_path):
    """Run a command in a folder of its own, with no path that leads to the checkout."""
    home = tmp_path / "stranger/work"
    home.mkdir(parents=True)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/python3").symlink_to(Path(sys.executable).resolve())
    kept = {name: x for name, x in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}
    folders = [x for x in kept["PATH"].split(":") if not Path(x).is_relative_to(CHECKOUT)]
    # Only the modules that are used get compiled.
    env = kept | {
        "PATH": ":".join([str(tmp_path / "bin"), *folders]),
        "PIP_COMPILE": "false",
        "no_proxy": "127.0.0.1",
    }

    def call(*command):
        done = subprocess.run(
            list(map(str, command)), cwd=home, env=env, capture_output=True, text=True, timeout=1200
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    call.home = home
    return call


def test_the_readmes_commands_recompute_the_archive_word_for_word(cli, stranger, tmp_path):
    author = tmp_path / "author"
    (author / "my code").mkdir(parents=True)
    (author / "my code/mine.py").write_text(PLUGIN)
    (author / "my code/factor.txt").write_text("0.64")
    (author / "my.yaml").write_text(
        "plugins: my code/mine.py\nstudies: {bayes_rate: {estimators: scaled, methods: simulated, replicates: 500}}"
    )
    cli("run", "--config", "my.yaml", cwd=author)
    cli("archive", "--to", tmp_path / "a.zip", cwd=author)
    shutil.rmtree(author)
    shutil.unpack_archive(tmp_path / "a.zip", stranger.home)
    [commands] = re.findall(r"```sh\n(.*?)```", (stranger.home / "README.md").read_text(), re.DOTALL)
    said = stranger("sh", "-ec", commands)
    assert "reproduce on this machine, exactly" in said and "computed" in said
    # The archive's code packs itself again, from a wheel as it did from the checkout.
    [first], [second] = (
        folder.glob("provenance/code/*") for folder in (stranger.home, stranger.home / "../rerun")
    )
    assert first.read_bytes() == second.read_bytes()


def test_a_curve_of_the_default_run_is_read_from_its_url_and_recomputed_by_its_own_code(
    cli, stranger, uv, web, tmp_path
):
    cli("run", "--out", tmp_path / "results", timeout=1800)
    cli("archive", tmp_path / "results", "--to", tmp_path / "site/papers.zip", "--landing-files")
    expected = open_cube(tmp_path / "results", "shrunken", study="two_stage").efficiency.sel(CELL).values
    shutil.rmtree(tmp_path / "results")
    server = web(tmp_path / "site")
    url, python = f"{server.url}/papers.zip", stranger.home / "env/bin/python"

    stranger(uv, "venv", "--python", "python3", "env")
    pins = ["--python", python, "--constraint", CHECKOUT / "envs/requirements.txt"]
    stranger(uv, "pip", "install", *pins, "xarray", "zarr", "fsspec", "aiohttp", "requests")
    recipe = re.findall(r"```python\n(.*?)```", (tmp_path / "site/papers.README.md").read_text(), re.DOTALL)[
        -1
    ]
    recipe = re.sub(
        'group=".*?"', 'group="two_stage/exact.zarr/shrunken"', recipe.replace("archive.zip", url)
    )
    read = json.loads(stranger(python, "-c", recipe.rpartition("print")[0] + READ))
    np.testing.assert_array_equal(read, expected)
    assert len(read) > 10 and server.sent < 8e6

    stranger(python, "-c", FETCH_CODE, url)
    stranger(uv, "pip", "install", "--python", python, "-r", "requirements.txt", *stranger.home.glob("*.whl"))
    before = server.sent
    stored, again = json.loads(stranger(python, "-c", RECOMPUTE, url))
    assert server.sent - before < 8e6
    np.testing.assert_array_equal(stored, expected)
    np.testing.assert_allclose(again, expected, rtol=2e-8)
    before, levels = server.sent, [f"{name}={level}" for name, level in CELL.items()]
    cli("table", url, "--study", "two_stage", "--estimator", "shrunken", *levels)
    assert server.sent - before < 8e6
    shutil.rmtree(tmp_path / "site")
