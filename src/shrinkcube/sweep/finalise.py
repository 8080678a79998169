"""Turn a stage full of chunks into a cube: coordinates, checksums and metadata, the root document last."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from shrinkcube.cube.format import (
    CHECKSUMS,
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
from shrinkcube.cube.store import Store
from shrinkcube.errors import RunError
from shrinkcube.risk.grid import factors_of
from shrinkcube.sweep.in_memory import group_attributes, notes
from shrinkcube.sweep.plan import ChunkPlan, CubePlan, Index
from shrinkcube.sweep.task import ChunkManifest
from shrinkcube.version import __version__

ChunkManifests = dict[str, dict[Index, ChunkManifest]]  # by a chunk plan's fingerprint, then by chunk


def versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("numpy", "scipy", "numba", "numcodecs", "zarr", "xarray", "dask")
    }
    return {"shrinkcube": __version__, "python": platform.python_version(), **libraries}


def finalise(plan: CubePlan, stage: Store, manifests: ChunkManifests) -> None:
    present = stage.child("cube").sizes()
    files: dict[str, bytes] = {}
    contents: dict[str, str] = {}

    def add_array(path: str, document: bytes, chunks: dict[str, list[Any]]) -> None:
        files[f"{path}/{METADATA}"] = document
        files[f"{path}/{CHECKSUMS}"] = listed = to_json(
            {METADATA: [digest(document), len(document)], **chunks}
        )
        contents[f"{path}/{CHECKSUMS}"] = digest(listed)

    for estimator in dict.fromkeys(chunk_plan.group.estimator for chunk_plan in plan.chunk_plans):
        chunk_plans = plan.plans_of(estimator)
        grid = {dim: levels for chunk_plan in chunk_plans for dim, levels in chunk_plan.levels.items()}
        for dim, levels in grid.items():
            kind = {str: "string", int: "int64", float: "float64"}[type(levels[0])]
            shape = (len(levels),)
            data = encode(np.array(levels, dtype=object if kind == "string" else kind), shape)
            files[f"{estimator}/{dim}/c.0"] = data
            factor = factors_of(plan.study)[dim]
            document = array_document([dim], shape, shape, kind, {"long_name": factor.doc or dim})
            add_array(f"{estimator}/{dim}", document, {"c.0": [digest(data), len(data)]})
        for chunk_plan in chunk_plans:
            found = manifests[chunk_plan.fingerprint]
            for variable in chunk_plan.group.variables(plan.method):
                path = f"{estimator}/{variable}"
                chunks = {chunk_key(index): found[index]["files"][variable] for index in chunk_plan.indices()}
                for name, (_, size) in chunks.items():
                    if present.get(f"{path}/{name}") != size:
                        raise RunError(f"{stage}/cube/{path}/{name} vanished during the run; run again")
                attributes = _variable_attributes(plan, chunk_plan, variable, found)
                document = array_document(
                    chunk_plan.group.dims, chunk_plan.shape, chunk_plan.chunks, "float64", attributes
                )
                add_array(path, document, chunks)
        attributes = group_attributes(plan.study, [own.group for own in chunk_plans], plan.method)
        if plan.method == "exact":
            attributes["error_estimate"] = max(_error(manifests[own.fingerprint]) for own in chunk_plans)
        attributes |= _provenance(plan)
        attributes["fingerprint"] = digest_of([chunk_plan.fingerprint for chunk_plan in chunk_plans])
        files[f"{estimator}/{METADATA}"] = document = group_document(attributes)
        contents[f"{estimator}/{METADATA}"] = digest(document)
    root = {
        "study": plan.study.name,
        "method": plan.method,
        "title": plan.study.title,
        "plugin_study": plan.study.plugin,
        **_provenance(plan),
        "fingerprint": plan.fingerprint,
        "config": plan.config,
        "plugins": {plugin.name: plugin.source for plugin in plan.plugins},
        "versions": versions(),
        "contents": contents,
    }
    stage.each(lambda key: stage.write(f"cube/{key}", files[key]), files)
    stage.write(f"cube/{METADATA}", group_document({**root, "digest": digest_of(root)}))


def _provenance(plan: CubePlan) -> dict[str, Any]:
    draws = {"seed": plan.seed, "replicates": plan.replicates} if plan.method == "simulated" else {}
    return {"format_version": FORMAT_VERSION, "citation": plan.study.citation, **draws}


def _error(found: dict[Index, ChunkManifest]) -> float:
    # Two digits, so that the last bits of an estimate of error never alter a cube's bytes.
    return float(f"{max(manifest['error'] for manifest in found.values()):.1e}")


def _variable_attributes(
    plan: CubePlan, chunk_plan: ChunkPlan, name: str, found: dict[Index, ChunkManifest]
) -> dict[str, Any]:
    reasons = {reason for manifest in found.values() for reason in manifest["reasons"].get(name, ())}
    warned = {text for manifest in found.values() for text in manifest.get("warnings", ())}
    return {
        **notes(plan.study, chunk_plan.group, reasons, warned),
        **({"error_estimate": _error(found)} if plan.method == "exact" else {}),
        **({"compiled": True} if chunk_plan.compiled else {}),
        **({"spans": chunk_plan.spans} if chunk_plan.spans > 1 else {}),
        "recipe": chunk_plan.recipe,
        "fingerprint": chunk_plan.fingerprint,
    }
