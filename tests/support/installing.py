"""What the tests of installs share: a small study, a checked call, and a git repository to install from."""

import shutil
import subprocess
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
CONFIG = "plugins: mine.py\nstudies: {bayes_rate: {estimators: [mle, mine], replicates: 500, grid: {r: 6}}}"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def commit_a_copy(source):
    """Make a repository of all that builds the package and its image, and return its commit."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    files = ["pyproject.toml", "README.md", "LICENSE", "Makefile", ".gitignore", ".dockerignore"]
    for name in (*wheel["packages"], *wheel["force-include"], *files):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy)(CHECKOUT / name, source / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
        call("git", *words, cwd=source)
    return call("git", "rev-parse", "HEAD", cwd=source).strip()
