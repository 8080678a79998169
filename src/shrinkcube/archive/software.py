"""The exact software of a run, recorded while it runs: by the time it is archived, all may have been upgraded."""

import json
import platform
import re
import subprocess
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from shrinkcube.archive.wheel import WHEEL, build_wheel, package_files, project
from shrinkcube.bundled import PACKAGE
from shrinkcube.cube.format import digest
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import Store
from shrinkcube.sources import distributions_of
from shrinkcube.version import __version__

SOFTWARE = "provenance/software.json"
REQUIREMENTS = "provenance/requirements.txt"
CODE = "provenance/code"


def record_software(files: Store, imports: Iterable[str]) -> None:
    """Keep the running code, and the versions of Python and every package, with no host, user or path.

    `imports` are the plug-ins'. Files that are up to date keep their times.
    """
    package = package_files()
    wheel = build_wheel(package)
    software = {
        "shrinkcube": __version__,
        **_revision(),
        "source_sha256": _source_digest(package),
        "wheel": wheel and WHEEL,
        "wheel_sha256": wheel and digest(wheel),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "imports": sorted(set(imports)),
        "packages": _packages(),
    }
    if wheel and files.get(f"{CODE}/{WHEEL}") != wheel:
        files.write(f"{CODE}/{WHEEL}", wheel)
    earlier = read_json(files, SOFTWARE)
    if not (isinstance(earlier, dict) and all(earlier.get(key) == x for key, x in software.items())):
        own = [name for module in sorted(set(imports)) for name in distributions_of(module)]
        required = _required([*project()["dependencies"], *own]) if wheel else list(_packages())
        software |= {"required": required, "unpublished": [x for x in required if not _is_from_index(x)]}
        files.write(SOFTWARE, (json.dumps(software, indent=1) + "\n").encode())


def recorded_wheel(files: Store, software: Mapping[str, Any]) -> dict[str, bytes]:
    """The wheel of the code that ran, by its path; or nothing, if neither the run nor this install has that code."""
    name = software.get("wheel")
    if not (isinstance(name, str) and re.fullmatch(r"[\w.+-]+\.whl", name)):
        return {}
    wheel = files.get(f"{CODE}/{name}")
    if wheel is None or digest(wheel) != software.get("wheel_sha256"):
        wheel = build_wheel(package_files())
    return {f"{CODE}/{name}": wheel} if wheel and digest(wheel) == software.get("wheel_sha256") else {}


def wheel_among(names: Iterable[str]) -> str | None:
    return next((name for name in names if name.startswith(f"{CODE}/")), None)


def is_running(software: Mapping[str, Any]) -> bool:
    """Whether this is the code that made the run."""
    return _source_digest(package_files()) == software.get("source_sha256")


def requirements(software: Mapping[str, Any]) -> str:
    """The pins for pip. A run of the first releases did not record which packages it needed, so it gets all."""
    required = software.get("required", software["packages"])
    needed = [name for name in software["packages"] if name in required and name != "shrinkcube"]
    lines = [f"# The packages of this run beside shrinkcube, on Python {software['python']}."]
    for name in needed:
        pin = f"{name}=={software['packages'][name]}"
        # An index may have somebody else's package of that name.
        is_unpublished = name in software.get("unpublished", ())
        lines.append(f"# {pin} did not come from a package index; ask the authors" if is_unpublished else pin)
    return "\n".join(lines) + "\n"


def _source_digest(package: Mapping[str, bytes]) -> str:
    """A hash of the package's files, which identifies the code even where no revision does."""
    return digest("".join(f"{digest(data)}  {name}\n" for name, data in package.items()).encode())


def _packages() -> dict[str, str]:
    found: dict[str, str] = {}
    for package in metadata.distributions():
        # Parsing the whole of each package's metadata would take a quarter of a second.
        text = package.read_text("METADATA") or package.read_text("PKG-INFO") or ""
        name, version = (re.search(rf"^{key}: *(\S+)", text, re.MULTILINE) for key in ("Name", "Version"))
        if name and version:
            found.setdefault(canonicalize_name(name[1]), version[1])
    return dict(sorted(found.items()))


def _required(requirements: list[str]) -> list[str]:
    """The installed packages that meet these requirements, and those that they need in turn."""
    seen: set[tuple[str, str]] = set()
    pending = [(text, "") for text in requirements]
    while pending:
        text, extra = pending.pop()
        with suppress(InvalidRequirement, metadata.PackageNotFoundError):
            needed = Requirement(text)
            if not needed.marker or needed.marker.evaluate({"extra": extra}):
                for name, own in {(canonicalize_name(needed.name), x) for x in ("", *needed.extras)} - seen:
                    pending += [(inner, own) for inner in metadata.requires(name) or ()]
                    seen.add((name, own))
    return sorted({name for name, _ in seen} - {"shrinkcube"})


def _is_from_index(name: str) -> bool:
    package = metadata.distribution(name)
    # Conda's packages name the folder in which they were built.
    return (
        not package.read_text("direct_url.json") or (package.read_text("INSTALLER") or "").strip() == "conda"
    )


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
