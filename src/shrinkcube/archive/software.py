"""The exact software of a run, recorded while it runs: by the time it is archived, all may have been upgraded."""

import json
import platform
import re
import subprocess
from contextlib import suppress
from importlib import metadata
from typing import Any

from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import digest
from shrinkcube.version import __version__

SOFTWARE = "provenance/software.json"
REQUIREMENTS = "provenance/requirements.txt"


def installed_software() -> dict[str, Any]:
    """The versions of shrinkcube, Python and every package, with no host, user or path."""
    return {
        "shrinkcube": __version__,
        **_revision(),
        "source_sha256": _source_digest(),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "packages": _packages(),
    }


def requirements(software: dict[str, Any]) -> str:
    pins = [f"{name}=={version}\n" for name, version in software["packages"].items() if name != "shrinkcube"]
    return (
        f"# Every package installed beside shrinkcube for this run, on Python {software['python']}.\n"
        + "".join(pins)
    )


def _packages() -> dict[str, str]:
    found: dict[str, str] = {}
    for package in metadata.distributions():
        # Parsing the whole of each package's metadata would take a quarter of a second.
        text = package.read_text("METADATA") or package.read_text("PKG-INFO") or ""
        name, version = (re.search(rf"^{key}: *(\S+)", text, re.MULTILINE) for key in ("Name", "Version"))
        if name and version:
            found.setdefault(re.sub(r"[-_.]+", "-", name[1]).lower(), version[1])
    return dict(sorted(found.items()))


def _source_digest() -> str:
    """A hash of the package's files, which identifies the code even where no revision does."""
    every = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*") if path.is_file())
    names = sorted(name for name in every if not re.search(r"(^|/)(\.|__pycache__/|_bundled/)", name))
    return digest("".join(f"{digest((PACKAGE / name).read_bytes())}  {name}\n" for name in names).encode())


def _revision() -> dict[str, Any]:
    """The commit of a checkout, or the one that pip installed from; null for a plain wheel."""
    checkout = PACKAGE.parents[1]

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(checkout), *words]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout.strip()

    if PACKAGE.parent.name == "src" and (checkout / ".git").exists():
        with suppress(OSError, subprocess.SubprocessError):
            changes = git("status", "--porcelain", "--", "src", "workflow")
            return {"revision": git("rev-parse", "HEAD"), "modified": bool(changes)}
    with suppress(metadata.PackageNotFoundError, ValueError, KeyError, TypeError):
        origin = json.loads(metadata.distribution("shrinkcube").read_text("direct_url.json") or "")
        return {"revision": origin["vcs_info"]["commit_id"], "modified": False}
    return {"revision": None, "modified": None}
