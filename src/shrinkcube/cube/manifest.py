"""A cube's manifest: the small file that stands for it in the workflow, since Snakemake deletes its outputs."""

import json

from shrinkcube.cube.stored import StoredCube


def manifest_file(study: str, method: str) -> str:
    """The path of a cube's manifest in the results folder, wherever the cube is stored."""
    return f"cubes/{study}/{method}.json"


def manifest_of(cube: StoredCube, store: str | None) -> bytes:
    """The bytes of a cube's manifest. `store` is the address of the run's cubes, or None for the default."""
    name = f"{cube.attrs['method']}.zarr"
    manifest = {
        **{key: cube.attrs[key] for key in ("study", "method", "fingerprint", "digest")},
        "cube": f"{store}/{cube.attrs['study']}/{name}" if store else name,
    }
    return (json.dumps(manifest, indent=1) + "\n").encode()
