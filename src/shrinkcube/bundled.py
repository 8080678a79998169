"""Find the workflow and presets: inside the package when installed, at the top of a checkout otherwise."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def bundled(name: str) -> Path:
    checkout = PACKAGE.parents[1]
    in_checkout = PACKAGE.parent.name == "src" and (checkout / name).exists()
    return checkout / name if in_checkout else PACKAGE / "_bundled" / name
