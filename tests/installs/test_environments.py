"""Runs in environments that are installed afresh. They need the package index: `make test-installs`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.installs
CHECKOUT = Path(__file__).parents[2]
CONFIG = "plugins: mine.py\nstudies: {bayes_rate: {estimators: [mle, mine], replicates: 500, grid: {r: 6}}}"

# As much of conda as Snakemake calls. It makes a venv, and has uv install the pip section of the file it is given.
CONDA = f"""#!{sys.executable}
import json, os, pathlib, subprocess, sys, yaml
words = sys.argv[1:]
if words[0] == "info":
    base = str(pathlib.Path(__file__).parents[1])
    print(json.dumps({{"conda_prefix": base, "platform": "linux-64", "envs": []}}))
elif words[0] == "--version":
    print("conda 25.1.0")
elif words[0] == "config":
    print(json.dumps({{"get": {{"channel_priority": "strict"}}}}))
elif words[:2] == ["env", "create"]:
    file, prefix = (pathlib.Path(words[words.index(flag) + 1]) for flag in ("--file", "--prefix"))
    [pins] = [each["pip"] for each in yaml.safe_load(file.read_text())["dependencies"] if isinstance(each, dict)]
    subprocess.run([sys.executable, "-m", "venv", prefix], check=True)
    (file.parent / "pins.txt").write_text("\\n".join(pins))
    subprocess.run([os.environ["UV"], "pip", "install", "-qp", prefix, "-r", file.parent / "pins.txt"], check=True)
elif words[0] != "clean":
    sys.exit(f"unexpected: {{words}}")
"""


@pytest.fixture(autouse=True)
def cached_bytecode(monkeypatch):
    """Without it, every process in a new environment would compile its libraries again."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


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


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the conda environment is for Python 3.11")
def test_jobs_run_in_the_pip_section_of_the_environment_file_that_snakemake_copies(
    snakemake, cli, uv, tmp_path
):
    programs = tmp_path / "conda/bin"
    programs.mkdir(parents=True)
    (programs / "conda").write_text(CONDA)
    (programs / "conda").chmod(0o755)
    (programs / "activate").write_text('export PATH="$1/bin:$PATH"\n')
    cli("new", "mine", "--study", "bayes_rate", cwd=tmp_path)
    (tmp_path / "my.yaml").write_text(CONFIG)
    environment = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "UV": uv}
    snakemake(
        "--sdm", "conda", "--configfile", "my.yaml", cwd=tmp_path, env=environment, python=sys.executable
    )
    assert "OK: all" in cli("verify", tmp_path / "results").stdout
    # The first package of each name on the jobs' path: the new environment's pip, which this one lacks.
    assert "pip" in json.loads((tmp_path / "results/provenance/software.json").read_text())["packages"]


@pytest.mark.needs("git")
def test_an_install_from_a_git_url_runs_and_records_its_commit(uv, tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    for name in ("src", "workflow", "config", "envs", "docs/examples"):
        shutil.copytree(CHECKOUT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
        call("git", *words, cwd=source)
    call(uv, "venv", "--python", sys.executable, tmp_path / "env")
    pins = ["--constraint", CHECKOUT / "envs/requirements.txt"]
    call(uv, "pip", "install", "--python", tmp_path / "env", *pins, f"git+{source.as_uri()}")
    (tmp_path / "my.yaml").write_text("studies: {bayes_rate: {methods: exact, estimators: mle}}")
    call(tmp_path / "env/bin/shrinkcube", "run", "--config", "my.yaml", cwd=tmp_path)
    software = json.loads((tmp_path / "results/provenance/software.json").read_text())
    assert software["revision"] == call("git", "rev-parse", "HEAD", cwd=source).strip()
    assert (tmp_path / "results/report.html").exists()
