import json

import pytest

from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.plan import plan_cube


@pytest.fixture
def plan(tmp_path):
    def make(study, method="exact", *, seed=2011, plugins=(), **settings):
        config = {"seed": seed, "plugins": list(map(str, plugins)), "studies": {study: settings}}
        (tmp_path / "config.yaml").write_text(json.dumps(config))
        found = load(tmp_path / "config.yaml")
        return plan_cube(found.config, found.plugins, study, method)

    return make


@pytest.fixture
def build(tmp_path):
    def make(plan, folder="cubes"):
        location = CubeLocation(LocalStore(tmp_path / folder), plan.study.name, plan.method)
        return build_cube(plan, location), location.finished()

    return make
