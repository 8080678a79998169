"""The tutorial, followed word for word in an empty folder, with shrinkcube installed from a built wheel."""

import os
import re
import sys
import sysconfig

import pytest
from installing import CHECKOUT, call


@pytest.fixture(scope="module")
def installed(uv, tmp_path_factory):
    """An environment with the wheel, which borrows its dependencies from this one."""
    folder = tmp_path_factory.mktemp("installed")
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=CHECKOUT)
    call(uv, "venv", "--python", sys.executable, folder / "env")
    flags = ["--python", folder / "env", "--no-deps", "--offline", "--compile-bytecode"]
    call(uv, "pip", "install", *flags, *folder.glob("*.whl"))
    [packages] = folder.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    environment = {**os.environ, "PATH": f"{folder}/env/bin:{os.environ['PATH']}", "PYTHONPATH": ""}
    home = call("python", "-c", "import shrinkcube; print(shrinkcube.__file__)", env=environment, cwd=folder)
    assert home.startswith(str(packages))
    return environment


def test_the_presets_ship(installed, tmp_path):
    assert "27,148,800" in call("shrinkcube", "run", "--dry-run", env=installed, cwd=tmp_path)


@pytest.mark.slow
def test_the_tutorial(installed, tmp_path):
    said = ""
    page = (CHECKOUT / "docs/tutorial.md").read_text()
    for language, name, text in re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', page, re.S):
        if language == "sh":
            said += call("bash", "-ec", text, env=installed, cwd=tmp_path)
        else:
            (tmp_path / name).write_text(text)
    assert "Simulated and exact values agree in bayes_rate" in said
    assert "cautious" in (tmp_path / "results/report.html").read_text()
    assert (tmp_path / "efficiency.png").read_bytes().startswith(b"\x89PNG")
    assert r"\begin{tabular}" in (tmp_path / "efficiency.tex").read_text()
    plugin = tmp_path / "cautious.py"
    plugin.write_text(plugin.read_text().replace("(r - 1)", "(r - 2)"))
    again = call("shrinkcube", "run", "--config", "study.yaml", "--cubes-only", env=installed, cwd=tmp_path)
    assert "504 computed, 3 reused" in again
