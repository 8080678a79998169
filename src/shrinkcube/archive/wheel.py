"""Pack the running shrinkcube as a wheel, with the same bytes from a checkout as from any install.

A build backend cannot do that: an installed package has no source tree, and backends stamp their own versions.
"""

import base64
import hashlib
import re
import tomllib
from functools import cache
from typing import Any

from shrinkcube.bundled import PACKAGE, bundled
from shrinkcube.cube.container import stream_zip
from shrinkcube.version import __version__

WHEEL = f"shrinkcube-{__version__}-py3-none-any.whl"
# What a run needs beside the package. A user's own configs and machine profiles may lie among these, and stay out.
_BUNDLED = (
    "pyproject.toml",
    "LICENSE",
    "config/config.yaml",
    "config/quick.yaml",
    "config/full.yaml",
    "docs/examples/paper.py",
    "docs/examples/paper.yaml",
    "envs/environment.yaml",
    "workflow/Snakefile",
    "workflow/profiles/default/config.yaml",
    "workflow/report/*.rst",
    "workflow/rules/*.smk",
    "workflow/schemas/*.json",
    "workflow/scripts/*.py",
)


@cache
def project() -> dict[str, Any]:
    """The table [project] of pyproject.toml."""
    return tomllib.loads(bundled("pyproject.toml").read_text(encoding="utf-8"))["project"]


def package_files() -> dict[str, bytes]:
    """The package's own files, by their sorted paths in it."""
    every = (path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*") if path.is_file())
    names = sorted(name for name in every if not re.search(r"(^|/)(\.|__pycache__/|_bundled/)", name))
    return {name: (PACKAGE / name).read_bytes() for name in names}


def build_wheel(package: dict[str, bytes]) -> bytes | None:
    """The wheel of these `package_files`, or None for a copy of the source that lacks its metadata or licence."""
    if not (bundled("pyproject.toml").is_file() and bundled("LICENSE").is_file()):
        return None
    top, about, info = bundled("workflow").parent, project(), f"shrinkcube-{__version__}.dist-info"
    files = {f"shrinkcube/{name}": data for name, data in package.items()}
    for path in (path for pattern in _BUNDLED for path in sorted(top.glob(pattern))):
        if not path.name.startswith("."):
            files[f"shrinkcube/_bundled/{path.relative_to(top).as_posix()}"] = path.read_bytes()
    fields = ["Metadata-Version: 2.4", "Name: shrinkcube", f"Version: {__version__}"]
    fields += [f"Summary: {about['description']}", f"Requires-Python: {about['requires-python']}"]
    fields += [f"License-Expression: {about['license']}", "License-File: LICENSE"]
    fields += [f"Requires-Dist: {needed}" for needed in about["dependencies"]]
    for extra, needs in about["optional-dependencies"].items():
        fields += [f"Provides-Extra: {extra}", *(f"Requires-Dist: {x}; extra == '{extra}'" for x in needs)]
    texts = {
        "METADATA": fields,
        "WHEEL": [
            "Wheel-Version: 1.0",
            "Generator: shrinkcube",
            "Root-Is-Purelib: true",
            "Tag: py3-none-any",
        ],
        "entry_points.txt": ["[console_scripts]", *(f"{x} = {y}" for x, y in about["scripts"].items())],
    }
    files[f"{info}/licenses/LICENSE"] = bundled("LICENSE").read_bytes()
    files |= {f"{info}/{name}": "".join(f"{x}\n" for x in lines).encode() for name, lines in texts.items()}
    record = [f"{name},sha256={_checksum(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{info}/RECORD"] = "".join([*record, f"{info}/RECORD,,\n"]).encode()
    pieces: list[bytes] = []
    stream_zip(pieces.append, files.items())
    return b"".join(pieces)


def _checksum(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
