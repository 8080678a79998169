"""Runs in environments that are installed afresh. They need the package index: `make test-installs`."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from installing import CHECKOUT, CONFIG, call, commit_a_copy

from shrinkcube.archive.wheel import WHEEL, build_wheel, package_files

pytestmark = pytest.mark.installs


@pytest.fixture(autouse=True)
def cached_bytecode(monkeypatch):
    """Without it, every process in a new environment would compile its libraries again."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)


def test_the_lowest_versions_that_we_allow_work_together(uv, tmp_path):
    call(uv, "venv", "--python", sys.executable, tmp_path / "env")
    flags = ["--python", tmp_path / "env", "--resolution", "lowest-direct", "--refresh-package", "shrinkcube"]
    call(uv, "pip", "install", *flags, f"{CHECKOUT}[cluster,explore,s3]")

    def shrinkcube(line):
        return call(tmp_path / "env/bin/shrinkcube", *line.split(), cwd=tmp_path)

    assert "--preset" in shrinkcube("run --help") and "FILE" in shrinkcube("estimate --help")
    shrinkcube("new mine --study bayes_rate")
    (tmp_path / "my.yaml").write_text(CONFIG)
    assert "values agree" in shrinkcube("run --config my.yaml")
    shrinkcube("archive --to a.zip")
    shrinkcube("export a.zip --to a.parquet")
    assert "OK: all" in shrinkcube("verify a.zip")
    page = "from shrinkcube.explorer import page, server; shown = page.Page('a.zip'); shown.layout.get_root()"
    call(tmp_path / "env/bin/python", "-c", f"{page}; assert shown.cells", cwd=tmp_path)
    assert "Read" in shrinkcube(
        f"estimate {shutil.copy(CHECKOUT / 'docs/examples/pumps.csv', tmp_path)} --guess-mean 1000"
    )


@pytest.mark.needs("micromamba")
def test_snakemake_on_python_3_13_runs_its_jobs_in_the_conda_environment_on_3_11(uv, tmp_path):
    conda, pins = tmp_path / "conda", CHECKOUT / "envs/requirements.txt"
    call("micromamba", "create", "-yp", conda, "--override-channels", "-cconda-forge", "conda", "python=3.13")
    call(uv, "venv", "--python", conda / "bin/python", tmp_path / "env")
    call(uv, "pip", "install", "--python", tmp_path / "env", "--constraints", pins, CHECKOUT)
    environment = os.environ | {
        "PATH": f"{tmp_path}/env/bin:{conda}/condabin:{os.environ['PATH']}",
        "CONDA_CHANNELS": "conda-forge",
        "CONDA_REGISTER_ENVS": "false",
        # Compiling every module would take most of the time. The jobs compile those that they import.
        # This is pip's odd way to say --no-compile.
        "PIP_NO_COMPILE": "0",
    }

    def run(line):
        return call("bash", "-c", line, cwd=tmp_path, env=environment)

    run("shrinkcube new mine --study bayes_rate")
    (tmp_path / "my.yaml").write_text(CONFIG)
    [snakefile] = tmp_path.glob("env/lib/python3.13/site-packages/shrinkcube/_bundled/workflow/Snakefile")
    snakemake = f"snakemake --snakefile {snakefile} --cores 2 --sdm conda --configfile my.yaml 2>&1"
    assert "values agree" in run(snakemake)
    software = json.loads((tmp_path / "results/provenance/software.json").read_text())
    assert software["python"].startswith("3.11.")
    listed = re.findall(r"- (\S+)==(\S+)", (CHECKOUT / "envs/environment.yaml").read_text())
    assert dict(listed).items() <= software["packages"].items()
    assert "OK: all" in run("shrinkcube verify")
    assert "Nothing to be done" in run(snakemake)


@pytest.mark.needs("git")
def test_an_install_from_a_git_url_runs_and_records_its_commit(uv, tmp_path):
    commit = commit_a_copy(tmp_path / "source")
    places = {"UV_TOOL_DIR": str(tmp_path / "tools"), "UV_TOOL_BIN_DIR": str(tmp_path / "bin")}
    pins = CHECKOUT / "envs/requirements.txt"
    flags = ["--python", sys.executable, "--constraints", pins]
    url = f"git+file://localhost{tmp_path}/source"
    call(uv, "tool", "install", *flags, f"shrinkcube @ {url}", env=os.environ | places)
    (tmp_path / "my.yaml").write_text("studies: {bayes_rate: {methods: exact, estimators: mle}}")
    call(tmp_path / "bin/shrinkcube", "run", "--config", "my.yaml", cwd=tmp_path)
    software = json.loads((tmp_path / "results/provenance/software.json").read_text())
    assert software["revision"] == commit
    assert (tmp_path / "results/report.html").exists()
    assert (tmp_path / f"results/provenance/code/{WHEEL}").read_bytes() == build_wheel(package_files())

    # There is no checkout, and no pip. The hint for an extra is followed word for word.
    python = tmp_path / "tools/shrinkcube/bin/python"
    explore = [python, "-c", "import shrinkcube.explorer as x; x.require_extra()"]
    refused = subprocess.run(explore, cwd=tmp_path, capture_output=True, text=True)
    hint = re.search("needs the explore extra; run: (.*)", refused.stderr)[1]
    call("sh", "-c", hint, cwd=tmp_path, env=os.environ | {"UV_CONSTRAINT": str(pins)})
    call(*explore, cwd=tmp_path)
