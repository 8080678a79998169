import json

import pytest

from shrinkcube import risk_grid
from shrinkcube.api import bind


class RunInMemory:
    """A run whose cubes are results of `risk_grid`, for grids that no preset has."""

    def __init__(self, study, estimators, methods=("exact", "simulated"), **grid):
        name = getattr(study, "name", study)
        self.studies = [name]
        self.cubes = {
            (method, getattr(each, "name", each)): risk_grid(
                study, each, replicates=2000 if method == "simulated" else None, **grid
            )
            for method in methods
            for each in estimators
        }
        bound = bind(study, estimators[0])[0]
        self.own_studies = []
        self._attrs = {
            "format_version": 1,
            "title": bound.title,
            "citation": bound.citation,
            "config": {"studies": {name: {"grid": {}}}},
            "seed": 2011,
            "replicates": 2000,
            "fingerprint": "0" * 16,
            "versions": {"shrinkcube": "0"},
        }

    def methods(self, study):
        return list(dict.fromkeys(method for method, _ in self.cubes))

    def estimators(self, study):
        return list(dict.fromkeys(name for _, name in self.cubes))

    def cube(self, study, method, estimator):
        return self.cubes.get((method, estimator))

    def attrs(self, study, method):
        return self._attrs


@pytest.fixture(scope="session")
def run_of():
    return RunInMemory


@pytest.fixture
def drawn(tmp_path):
    """Draw a run's one study into tmp_path, and return its index."""
    from shrinkcube.report.study_figures import draw_study

    def draw(run):
        paths = draw_study(run, run.studies[0], tmp_path)
        assert all(path.stat().st_size for path in paths)
        return json.loads(paths[-1].read_text(encoding="utf-8"))

    return draw
