"""Turn a stage full of chunks into a cube: coordinates, checksums and metadata, the root document last."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from shrinkcube import __version__
from shrinkcube.api import group_attributes
from shrinkcube.cube.folder import Folder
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
from shrinkcube.errors import RunError
from shrinkcube.risk.cells import factors_of
from shrinkcube.sweep.plan import CubePlan, Index, Layout
from shrinkcube.sweep.task import Receipt

Receipts = dict[str, dict[Index, Receipt]]  # by a layout's fingerprint, then by chunk


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numcodecs", "zarr", "xarray", "dask")}
    return {"shrinkcube": __version__, "python": platform.python_version(), **libraries}


def seal(plan: CubePlan, stage: Folder, receipts: Receipts) -> None:
    present = stage.child("cube").sizes()
    files: dict[str, bytes] = {}
    contents: dict[str, str] = {}

    def add_array(path: str, document: bytes, chunks: dict[str, list[Any]]) -> None:
        files[f"{path}/{METADATA}"] = document
        files[f"{path}/{CHECKSUMS}"] = listed = to_json(
            {METADATA: [digest(document), len(document)], **chunks}
        )
        contents[f"{path}/{CHECKSUMS}"] = digest(listed)

    for estimator in dict.fromkeys(layout.part.estimator for layout in plan.layouts):
        layouts = [layout for layout in plan.layouts if layout.part.estimator == estimator]
        for dim, levels in {d: each for layout in layouts for d, each in layout.levels.items()}.items():
            kind = {str: "string", int: "int64", float: "float64"}[type(levels[0])]
            shape = (len(levels),)
            data = encode(np.array(levels, dtype=object if kind == "string" else kind), shape)
            files[f"{estimator}/{dim}/c.0"] = data
            factor = factors_of(plan.study)[dim]
            document = array_document([dim], shape, shape, kind, {"long_name": factor.doc or dim})
            add_array(f"{estimator}/{dim}", document, {"c.0": [digest(data), len(data)]})
        for layout in layouts:
            found = receipts[layout.fingerprint]
            for variable in layout.part.variables(plan.method):
                path = f"{estimator}/{variable}"
                chunks = {chunk_key(index): found[index]["files"][variable] for index in layout.indices()}
                for name, (_, size) in chunks.items():
                    if present.get(f"{path}/{name}") != size:
                        raise RunError(f"{stage}/cube/{path}/{name} vanished during the run; run again")
                attributes = _variable_attributes(plan, layout, variable, found)
                add_array(
                    path,
                    array_document(layout.part.dims, layout.shape, layout.chunks, "float64", attributes),
                    chunks,
                )
        attributes = group_attributes(plan.study, estimator, plan.method)
        if plan.method == "exact":
            attributes["error_estimate"] = max(_error(receipts[each.fingerprint]) for each in layouts)
        attributes |= _provenance(plan)
        attributes["fingerprint"] = digest_of([layout.fingerprint for layout in layouts])
        files[f"{estimator}/{METADATA}"] = document = group_document(attributes)
        contents[f"{estimator}/{METADATA}"] = digest(document)
    root = {
        "study": plan.study.name,
        "method": plan.method,
        "title": plan.study.title,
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


def _error(found: dict[Index, Receipt]) -> float:
    # Two digits, so that the last bits of an estimate of error never alter a cube's bytes.
    return float(f"{max(receipt['error'] for receipt in found.values()):.1e}")


def _variable_attributes(
    plan: CubePlan, layout: Layout, name: str, found: dict[Index, Receipt]
) -> dict[str, Any]:
    reasons = {reason for receipt in found.values() for reason in receipt["reasons"].get(name, ())}
    error = {"error_estimate": _error(found)} if plan.method == "exact" else {}
    return {
        "nan_reasons": sorted(reasons),
        **error,
        "recipe": layout.recipe,
        "fingerprint": layout.fingerprint,
    }
