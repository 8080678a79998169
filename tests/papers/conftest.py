import csv
import json
from types import SimpleNamespace

import pytest

import shrinkcube
from shrinkcube.papers.draw import draw_paper
from shrinkcube.papers.merge import merge_audit
from shrinkcube.papers.tabulate import tabulate_paper
from shrinkcube.studies import PAPER_STUDIES


class RunInMemory:
    """A run of any grid, without the workflow. `grids` maps each study to its levels."""

    def __init__(self, grids, methods=("exact",), without=()):
        self.grids, self.studies, self._methods, self.without = grids, list(grids), methods, without

    def methods(self, study):
        return self._methods

    def cube(self, study, method, estimator):
        if estimator in self.without:
            return None
        return shrinkcube.risk_grid(study, estimator, **self.grids[study])


@pytest.fixture(scope="session")
def run_in_memory():
    return RunInMemory


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Every paper built on its whole grid, less the two-stage region R1, which only one claim reads."""
    out = tmp_path_factory.mktemp("papers")
    grids = {study: {} for studies in PAPER_STUDIES.values() for study in studies}
    run = RunInMemory({**grids, "two_stage": {"region": "R2"}})
    files = [
        path
        for paper in PAPER_STUDIES
        for make in (tabulate_paper, draw_paper)
        for path in make(run, paper, out)
    ] + merge_audit(PAPER_STUDIES, out)

    def rows(name):
        with (out / "audit" / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    cells = rows("cells.csv")
    return SimpleNamespace(
        out=out,
        files=files,
        cells=cells,
        cell={(row["paper"], row["table"], row["cell"]): row for row in cells},
        claims={row["claim"]: row for row in rows("claims.csv")},
        audits={paper: json.loads((out / "audit" / f"{paper}.json").read_bytes()) for paper in PAPER_STUDIES},
    )
