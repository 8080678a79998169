"""Turn a stage full of chunks into a cube: coordinates, checksums and metadata, the root document last."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from shrinkcube.cube.consolidated import without_copy
from shrinkcube.cube.fits import values_digest
from shrinkcube.cube.format import (
    CHECKSUMS,
    FITS,
    FORMAT_VERSION,
    METADATA,
    array_document,
    chunk_key,
    digest,
    digest_of,
    encode,
    group_document,
    to_json,
)
from shrinkcube.cube.plugin_files import plugin_attributes
from shrinkcube.cube.store import Store
from shrinkcube.errors import RunError
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.study import Study
from shrinkcube.risk.grid import factors_of
from shrinkcube.risk.simulation.noise import noisiest
from shrinkcube.sources import code_digest
from shrinkcube.sweep.fingerprint import TASK_CODE
from shrinkcube.sweep.fit_plan import FitsPlan
from shrinkcube.sweep.in_memory import group_attributes, notes
from shrinkcube.sweep.plan import ChunkPlan, CubePlan, Index
from shrinkcube.sweep.task import ChunkManifest
from shrinkcube.version import __version__

ChunkManifests = dict[str, dict[Index, ChunkManifest]]  # by a chunk plan's fingerprint, then by chunk


def versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("numpy", "scipy", "numba", "numcodecs", "zarr", "xarray", "dask")
    }
    return {
        "shrinkcube": __version__,
        "python": platform.python_version(),
        **libraries,
        "processor": _processor(),
    }


def _processor() -> str:
    """The instructions that NumPy uses here, and its BLAS kernel. Another kind rounds otherwise."""
    simd = np.show_config("dicts")["SIMD Extensions"]
    kernels = sorted({own["architecture"] for own in threadpool_info() if own.get("architecture")})
    return " ".join([platform.machine(), *[*simd.get("baseline", ()), *simd.get("found", ())][-1:], *kernels])


class CubeFiles:
    """The coordinates, checksums and documents that make a cube of the chunks in a stage."""

    def __init__(self, stage: Store) -> None:
        self.stage = stage
        self.files: dict[str, bytes] = {}
        self.contents: dict[str, str] = {}
        self._chunk_sizes: dict[str, int] = {}

    def add_array(
        self,
        path: str,
        dims: Sequence[str],
        shape: Sequence[int],
        chunk_shape: Sequence[int],
        kind: str,
        attributes: dict[str, Any],
        chunks: dict[str, list[Any]],
    ) -> None:
        """`chunks` gives the checksum and size of each, by name."""
        self.files[f"{path}/{METADATA}"] = document = array_document(
            dims, shape, chunk_shape, kind, attributes
        )
        listed = to_json({METADATA: [digest(document), len(document)], **chunks})
        self.files[f"{path}/{CHECKSUMS}"], self.contents[f"{path}/{CHECKSUMS}"] = listed, digest(listed)
        self._chunk_sizes |= {f"{path}/{name}": size for name, (_, size) in chunks.items()}

    def add_coordinates(self, group: str, study: Study, grid: Levels) -> None:
        for dim, levels in grid.items():
            kind, shape = {str: "string", int: "int64", float: "float64"}[type(levels[0])], (len(levels),)
            data = encode(np.array(levels, dtype=object if kind == "string" else kind), shape)
            self.files[f"{group}/{dim}/c.0"] = data
            attributes = {"long_name": factors_of(study)[dim].doc or dim}
            self.add_array(
                f"{group}/{dim}", [dim], shape, shape, kind, attributes, {"c.0": [digest(data), len(data)]}
            )

    def _members(self, prefix: str) -> dict[str, Any]:
        """The documents so far whose keys have this prefix, by their paths from there."""
        keys = (key for key in self.files if key.startswith(prefix) and key.endswith(f"/{METADATA}"))
        return {
            key[len(prefix) :].rpartition("/")[0]: without_copy(json.loads(self.files[key])) for key in keys
        }

    def add_group(self, name: str, attributes: dict[str, Any]) -> None:
        """Call it after the group's arrays are added."""
        self.files[f"{name}/{METADATA}"] = document = group_document(attributes, self._members(f"{name}/"))
        self.contents[f"{name}/{METADATA}"] = digest(document)

    def finish(self, attributes: dict[str, Any]) -> None:
        """Write it all, with these attributes at the root."""
        stage, present = self.stage, self.stage.child("cube").sizes()
        for key, size in self._chunk_sizes.items():
            if key not in self.files and present.get(key) != size:
                raise RunError(f"{stage}/cube/{key} vanished during the run; run again")
        root = {**attributes, "versions": versions(), "contents": self.contents}
        stage.each(lambda key: stage.write(f"cube/{key}", self.files[key]), self.files)
        stage.write(
            f"cube/{METADATA}", group_document({**root, "digest": digest_of(root)}, self._members(""))
        )


def finalise(plan: CubePlan, stage: Store, manifests: ChunkManifests) -> None:
    files = CubeFiles(stage)
    for estimator in dict.fromkeys(chunk_plan.group.estimator for chunk_plan in plan.chunk_plans):
        chunk_plans = plan.plans_of(estimator)
        grid = {dim: levels for chunk_plan in chunk_plans for dim, levels in chunk_plan.levels.items()}
        files.add_coordinates(estimator, plan.study, grid)
        for own in chunk_plans:
            found = manifests[own.fingerprint]
            for variable in own.group.variables(plan.method):
                chunks = {chunk_key(index): found[index]["files"][variable] for index in own.indices()}
                attributes = _variable_attributes(plan, own, variable, found)
                path = f"{estimator}/{variable}"
                files.add_array(path, own.group.dims, own.shape, own.chunks, "float64", attributes, chunks)
        attributes = group_attributes(plan.study, [own.group for own in chunk_plans], plan.method)
        if plan.method == "exact":
            attributes["error_estimate"] = max(_error(manifests[own.fingerprint]) for own in chunk_plans)
        attributes |= provenance(plan)
        attributes["fingerprint"] = digest_of([chunk_plan.fingerprint for chunk_plan in chunk_plans])
        files.add_group(estimator, attributes)
    files.finish(
        {
            "study": plan.study.name,
            "method": plan.method,
            "title": plan.study.title,
            "plugin_study": plan.study.plugin,
            **provenance(plan),
            "fingerprint": plan.fingerprint,
            **({FITS: values_digest(plan.stored_fits)} if plan.stored_fits else {}),
            **({"precision": plan.precision} if plan.precision else {}),
            "config": plan.config,
            "plugins": {plugin.name: plugin.source for plugin in plan.plugins},
            **plugin_attributes(plan.plugins),
            "code": code_digest(TASK_CODE)[:16],
        }
    )


def provenance(plan: CubePlan | FitsPlan) -> dict[str, Any]:
    draws = {} if plan.method == "exact" else {"seed": plan.seed, "replicates": plan.replicates}
    return {"format_version": FORMAT_VERSION, "citation": plan.study.citation, **draws}


def _error(found: dict[Index, ChunkManifest]) -> float:
    # Two digits, so that the last bits of an estimate of error never alter a cube's bytes.
    return float(f"{max(manifest['error'] for manifest in found.values()):.1e}")


def _variable_attributes(
    plan: CubePlan, chunk_plan: ChunkPlan, name: str, found: dict[Index, ChunkManifest]
) -> dict[str, Any]:
    reasons = {reason for manifest in found.values() for reason in manifest["reasons"].get(name, ())}
    warned = {text for manifest in found.values() for text in manifest.get("warnings", ())}
    noisy = noisiest(cell for manifest in found.values() for cell in manifest.get("noisiest", ()))
    return {
        **({"noisiest": noisy} if noisy and name == chunk_plan.group.mean else {}),
        **notes(plan.study, chunk_plan.group, name, reasons, warned),
        **({"error_estimate": _error(found)} if plan.method == "exact" else {}),
        **({"compiled": True} if chunk_plan.compiled else {}),
        **({"spans": chunk_plan.spans} if chunk_plan.spans > 1 else {}),
        **({} if chunk_plan.witness is None else {"witness": chunk_plan.witness}),
        "recipe": chunk_plan.stored_recipe,
        "fingerprint": chunk_plan.fingerprint,
    }
