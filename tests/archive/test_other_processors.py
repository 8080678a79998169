"""Results are recomputed within their tolerances where NumPy and OpenBLAS choose other instructions."""

import json
import os
import re
import sys

import numpy as np
import pytest

from shrinkcube.catalog import with_plugins
from shrinkcube.studies import BUILTIN

FOUND = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
# A choice of OpenBLAS's kernels that is already made is left alone.
OTHER = {"OPENBLAS_CORETYPE": "Nehalem", **os.environ, "NPY_DISABLE_CPU_FEATURES": " ".join(FOUND)}


@pytest.mark.slow
def test_every_study_is_recomputed_and_diff_names_the_processor(cli, tmp_path):
    studies = {}
    for name in BUILTIN:
        study = with_plugins(()).study(name)
        grid = {x: list(dict.fromkeys([f.levels[0], f.levels[-1]])) for x, f in study.factors.items()}
        grid = {x: levels for x, levels in grid.items() if x not in ("linex_a", "entropy_q")}
        studies[name] = {"replicates": 500, "grid": grid}
    (tmp_path / "all.json").write_text(json.dumps({"studies": studies}))
    cli("run", "--config=all.json", "--cubes-only", "--workers=1", cwd=tmp_path)
    elsewhere = {"cwd": tmp_path, "env": OTHER, "python": sys.executable}
    said = cli("verify", "results", "--recompute", 10**6, **elsewhere).stdout
    assert re.search(r"Recomputed (\d+) of \1 chunks", said)
    cli("run", "--config=all.json", "--cubes-only", "--study=best_possible", "--out=there", **elsewhere)
    assert ("processor" in cli("diff", "results", "there", cwd=tmp_path).stdout) == bool(FOUND)
