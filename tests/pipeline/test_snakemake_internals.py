"""A failure here means that the installed Snakemake has changed a private object on which the workflow relies.

Mend pipeline/snakemake_internals.py, or bound Snakemake's version in pyproject.toml.
"""

import json
import re
import subprocess
from pathlib import Path

from shrinkcube.pipeline.snakemake_internals import SnakemakeInternals

CHANGED = "Snakemake has changed a private object that pipeline/snakemake_internals.py uses"

MAIN = """
module inner:
    snakefile: "inner.smk"
    prefix: "under"
    config: config

use rule * from inner

from shrinkcube.pipeline.snakemake_internals import SnakemakeInternals
from snakemake_interface_executor_plugins.settings import CommonSettings
import json

internals = SnakemakeInternals(workflow)
internals.add_config_flag("added", "yes")
print("main", json.dumps({
    "is_module": internals.is_module(),
    "is_main_process": internals.is_main_process(),
    "has_directory_flag": internals.has_directory_flag(),
    "uses_conda": internals.uses_conda(),
    "uses_apptainer": internals.uses_apptainer(),
    "storage_prefix": internals.storage_prefix(),
    "config_files": [file.name for file in internals.config_files()],
    "config_flags": internals.config_flags(),
    "results_folder": internals.results_folder(),
}))

onstart:
    job_flags = workflow.spawned_job_args_factory.general_args(CommonSettings(True, False, False))
    print("start", json.dumps({
        "scheduled_params": internals.scheduled_params("size"),
        "add_config_flag": "added=yes" in job_flags,
        "runs_jobs_here": internals.runs_jobs_here(),
    }))
"""

INNER = """
from pathlib import Path
from shrinkcube.pipeline.snakemake_internals import SnakemakeInternals
import json

internals = SnakemakeInternals(workflow)

def look(wildcards):
    made = [Path("made.txt")]
    print("inner", json.dumps({
        "is_module": internals.is_module(),
        "prefixed": internals.prefixed(made[0]),
        "reruns_for_param": [internals.reruns_for_param(made, size) for size in ("small", "large")],
    }))
    if config.get("force"):
        internals.force(made)
    return []

rule make:
    input: look
    output: "made.txt"
    params: size="small"
    shell: "echo once >> times.txt; touch {output}"
"""


def observed(python, folder, *flags):
    command = [python, "-m", "snakemake", "under/made.txt", "--cores=1", *flags]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, f"{CHANGED}:\n{done.stdout}{done.stderr}"
    return {place: json.loads(seen) for place, seen in re.findall(r"(?m)^(\w+) (\{.*)$", done.stdout)}


def test_each_use_of_a_private_object_still_does_what_it_says(forking_python, tmp_path):
    for name, text in {"Snakefile": MAIN, "inner.smk": INNER, "a.yaml": "in_file: 1"}.items():
        (tmp_path / name).write_text(text)
    first = observed(forking_python, tmp_path)
    second = observed(forking_python, tmp_path, "--directory=.", "--configfile=a.yaml", "--config", "force=1")
    plain = {
        "is_module": False,
        "is_main_process": True,
        "has_directory_flag": False,
        "uses_conda": False,
        "uses_apptainer": False,
        "storage_prefix": None,
        "config_files": [],
        "config_flags": {},
        "results_folder": "results",
    }
    flagged = {"has_directory_flag": True, "config_files": ["a.yaml"], "config_flags": {"force": 1}}
    assert (first["main"], second["main"]) == (plain, plain | flagged), CHANGED
    inner = {"is_module": True, "prefixed": "under/made.txt", "reruns_for_param": [False, False]}
    assert (first["inner"], second["inner"]) == (inner, inner | {"reruns_for_param": [False, True]}), CHANGED
    started = {"scheduled_params": ["small"], "add_config_flag": True, "runs_jobs_here": True}
    assert first["start"] == second["start"] == started, CHANGED
    assert (tmp_path / "times.txt").read_text().split() == ["once", "once"], f"{CHANGED}: force"
    methods = {name for name in vars(SnakemakeInternals) if not name.startswith("_")}
    assert methods == {*plain, *inner, *first["start"], "force"}, "try the new method in this test"


def test_the_rules_leave_the_workflow_object_to_that_module():
    rules = (Path(__file__).parents[2] / "workflow").rglob("*")
    text = "".join(path.read_text() for path in rules if path.suffix == ".smk" or path.name == "Snakefile")
    assert re.findall(r"(?<![\w/])workflow\.\w+", text) == []
    assert "SnakemakeInternals(workflow)" in text
