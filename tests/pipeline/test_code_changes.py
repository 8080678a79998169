"""An edit to any code that a job imports reruns that job, and an edit to other code does not."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from shrinkcube.config.resolve import preset_path
from shrinkcube.pipeline import plan as planning
from shrinkcube.pipeline.request import Request
from shrinkcube.sources import imported_files

CHECKOUT = Path(__file__).parents[2]
FINGERPRINTS = """
import json, pathlib
from shrinkcube.config.resolve import preset_path
from shrinkcube.pipeline.plan import Request, RunPlan
plan = RunPlan(Request(preset_path("quick"), pathlib.Path("out"), ("bayes_rate", "pretest")))
jobs = {name: job.fingerprint for name, job in plan.jobs.items() if name not in ("record", "archive")}
print(json.dumps(jobs | {f"chunks of {name}": cube.chunk_plans[0].recipe for name, cube in plan.cubes.items()}))
"""
SWEEPS = {
    f"sweep/{study}.{method}" for study in ("bayes_rate", "pretest") for method in ("exact", "simulated")
}


@pytest.fixture
def copy(tmp_path):
    """A checkout that can be edited, and the environment that imports it."""
    for folder in ("src", "workflow", "config", "envs"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    return os.environ | {"PYTHONPATH": str(tmp_path / "src")}


@pytest.mark.slow
def test_each_edit_changes_the_fingerprints_of_the_jobs_that_use_the_file(copy, forking_python, tmp_path):
    def fingerprints():
        return json.loads(subprocess.check_output([forking_python, tmp_path / "fingerprints.py"], env=copy))

    (tmp_path / "fingerprints.py").write_text(FINGERPRINTS)
    known = fingerprints()

    def changed_by(name, addition="\nEDITED = True\n"):
        with (tmp_path / name).open("a") as file:
            file.write(addition)
        before = dict(known)
        known.update(fingerprints())
        return {job for job in known if known[job] != before[job]}

    package = "src/shrinkcube/"
    assert changed_by(package + "risk/grid.py") >= SWEEPS | {f"chunks of {name}" for name in SWEEPS}
    assert changed_by(package + "risk/grid.py", '\n# A comment.\n"""A docstring."""\n') == set()
    assert not changed_by(package + "version.py", '\n__version__ = "99"\n') & SWEEPS
    (tmp_path / package / "studies/another.py").write_text("")
    assert not changed_by(package + "studies/__init__.py", '\nBUILTIN = (*BUILTIN, "another")\n') & SWEEPS
    assert changed_by(package + "lifedata/fits/classical.py") == set()
    assert changed_by(package + "papers/bayes/table_1.csv", "# a note\n") == {"paper/bayes"}
    assert changed_by(package + "papers/pretest/claims.py") == {"paper/pretest"}
    assert "report" in changed_by(package + "report/templates/report.css", "\n")
    assert changed_by("workflow/scripts/cross_check.py") == {"check/bayes_rate", "check/pretest"}
    # Chunks are reused when only the assembly of a cube changes.
    assembled = changed_by(package + "sweep/finalise.py")
    assert assembled >= SWEEPS and not any(name.startswith("chunks") for name in assembled)
    # A module that no list could have known of.
    (tmp_path / package / "risk/novel.py").write_text("")
    changed_by(package + "risk/block.py", "\ndef later():\n    from . import novel\n")
    assert changed_by(package + "risk/novel.py") >= {f"chunks of {name}" for name in SWEEPS}


@pytest.mark.slow
def test_an_edit_to_the_engine_gives_new_values(copy, cli, tmp_path):
    (tmp_path / "my.yaml").write_text(
        "studies: {bayes_rate: {methods: exact, estimators: mle, grid: {r: 6}}}"
    )

    def bias():
        cli("run", "--config", "my.yaml", "--cubes-only", cwd=tmp_path, env=copy)
        return float(cli("export", "results", "--measure", "rel_bias", cwd=tmp_path).stdout.split(",")[-1])

    assert bias() == pytest.approx(1 / 5)
    path, old = tmp_path / "src/shrinkcube/risk/grid.py", "exact_block(study, group, levels)"
    path.write_text(path.read_text().replace(old, 'exact_block(study, group, {"r": (11,)})'))
    assert bias() == pytest.approx(1 / 10)


def test_every_module_that_a_job_really_loaded_is_in_its_fingerprint(quick_run, monkeypatch):
    entries, covered = [], {}
    add = planning.RunPlan._add

    def watched(self, name, *arguments, **options):
        add(self, name, *arguments, **options)
        covered[name] = imported_files(*entries[-1])

    monkeypatch.setattr(planning, "code_digest", lambda *files: entries.append(files) or "")
    monkeypatch.setattr(planning.RunPlan, "_add", watched)
    plan = planning.RunPlan(Request(preset_path("quick"), quick_run))
    loaded = {path.stem.replace(" ", "/"): path for path in (quick_run.parent / "imports").iterdir()}
    assert set(loaded) == set(plan.settings.asked)
    for name, listing in loaded.items():
        # A sweep's fingerprint has its cube's, which follows the study's model statement by statement.
        model = [planning.study_file(plan.cubes[name].study.name)] if name in plan.cubes else []
        assert set(map(Path, listing.read_text().splitlines())) <= covered[name] | imported_files(*model), (
            name
        )
