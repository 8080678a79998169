"""Profiles and flags, and the locks of shared folders."""

import os
import re
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509

from shrinkcube.cluster.choice import choose_cluster
from shrinkcube.cluster.network import write_own_keys
from shrinkcube.cluster.submission import job_class
from shrinkcube.config.profile import BATCH_SYSTEMS
from shrinkcube.cube.lock import RunLock, is_held
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError
from shrinkcube.pipeline.request import Request, from_snakemake
from shrinkcube.sweep.fingerprint import numerical_versions, worker_code
from shrinkcube.sweep.probe import fault_of_worker


@pytest.fixture
def chosen(tmp_path, monkeypatch):
    """The machines of a profile's text and some flags, on a machine that seems to have every batch system."""
    pytest.importorskip("dask_jobqueue")
    for name in ("sbatch", "qsub", "bsub", "oarsub", "msub", "condor_submit"):
        (tmp_path / name).write_text("#!/bin/sh\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def choose(text=None, **flags):
        if text is not None:
            (tmp_path / "site.yaml").write_text(text)
            flags["profile"] = str(tmp_path / "site.yaml")
        Request(Path("config"), Path("out"), **flags)
        return choose_cluster(**flags)

    return choose


def test_flags_override_a_profile_whose_paths_start_at_its_file(chosen, tmp_path):
    text = "scheduler: dask/s.json\nstore: cubes\nworker_timeout: 10min"
    found = chosen(text)
    assert (found.cluster, found.scheduler) == ("dask", tmp_path / "dask/s.json")
    assert (found.store, found.worker_timeout) == (str(tmp_path / "cubes"), 600)
    found = chosen(text, scheduler="127.0.0.1:1", store="s3://b/c")
    assert (found.scheduler, found.store) == ("127.0.0.1:1", "s3://b/c")
    assert chosen("workers: 3").workers == 3 and chosen("workers: 3", workers=5).workers == 5
    assert chosen(profile="local") == chosen()


def test_snakemake_names_a_profile_as_cluster():
    assert from_snakemake({"cluster": "slurm"}, [], "results").profile == "slurm"


@pytest.mark.parametrize("cluster", BATCH_SYSTEMS)
def test_every_batch_system_gets_a_script_for_single_threaded_workers(chosen, cluster):
    found = chosen(f"cluster: {cluster}\njob: {{cores: 4, memory: 8 GB, job-script-prologue: echo hi}}")
    script = job_class(cluster)("tls://127.0.0.1:1", name="job1", **found.job).job_script()
    assert all(part in script for part in ("echo hi", sys.executable, "--nthreads 1", "--nworkers 4"))


@pytest.mark.parametrize(
    ("job", "requests"),
    [
        ("{}", ["-l mem_free=1908M"]),
        ("{cores: 4, memory: 8GiB}", ["-pe smp 4", "-l mem_free=2048M"]),
        (
            "{cores: 4, resource_spec: h_vmem=3G, job_extra_directives: -pe node 4}",
            ["-l h_vmem=3G", "-pe node 4"],
        ),
        ("{cores: 4, job_directives_skip: [mem_free]}", ["-pe smp 4"]),
    ],
)
def test_an_sge_job_asks_for_its_cores_and_memory(chosen, job, requests):
    script = job_class("sge")("tls://127.0.0.1:1", **chosen(f"cluster: sge\njob: {job}").job).job_script()
    assert re.findall(r"#\$ (-pe .*|-l .*mem.*)", script) == requests


def test_htcondor_needs_no_settings_and_can_skip_a_directive_about_logs(chosen):
    assert chosen(profile="htcondor").job["disk"] == "1GB"
    assert chosen("cluster: htcondor\njob: {job_directives_skip: Stream_Error}").is_batch


def test_the_runs_certificate_is_valid_on_a_node_whose_clock_is_a_day_behind(tmp_path):
    write_own_keys(tmp_path / "keys")
    made = x509.load_pem_x509_certificate((tmp_path / "keys/cert").read_bytes())
    assert made.not_valid_before_utc < datetime.now(UTC) - timedelta(days=1)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, {"profile": "slurn"}, "Did you mean 'slurm'?"),
        (None, {"profile": "absent.yaml"}, "cannot read absent.yaml"),
        (None, {"profile": "dask"}, "name the Dask scheduler"),
        (None, {"profile": "slurm", "scheduler": "127.0.0.1:1"}, "cannot also use a scheduler"),
        (None, {"scheduler": "localhost"}, "an address with a port"),
        (None, {"scheduler": "tcp://127.0.0.1:99999"}, "an address with a port"),
        (None, {"store": ""}, "store is empty"),
        (None, {"workers": 9999}, "past this machine's limit"),
        ("", {}, "expected keys and values"),
        ("cluster: local\nworker: 3", {}, "line 2: worker: unknown key 'worker'. Did you mean 'workers'?"),
        ("workers: 0", {}, "whole number from 1"),
        ("workers: [1]", {}, "one word or number"),
        ("worker_timeout: soon", {}, "a time such as"),
        ("job: {cores: 2}", {}, "only a batch system"),
        ("cluster: slurm\nhost: 0.0.0.0", {}, "the one name or address"),
        ("cluster: slurm\njob:\n  memory: 4", {}, "line 3: job.memory: expected the memory"),
        ("cluster: slurm\njob:\n  wall_time: 4", {}, "Did you mean 'walltime'?"),
        ("cluster: htcondor\njob: {disk: much}", {}, "dask-jobqueue refuses it"),
        ("cluster: htcondor\njob: {job_directives_skip: Mem}", {}, "has no directive 'Mem' to skip"),
        ("cluster: slurm\njob:\n  cores: 2\n  nanny: false", {}, "line 4: job.nanny: Dask starts several"),
    ],
)
def test_mistakes_are_named(chosen, text, flags, message):
    with pytest.raises(UsageError, match=re.escape(message)):
        chosen(text, **flags)


def test_a_missing_command_or_extra_is_named(chosen, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(UsageError, match="sbatch is not on PATH"):
        chosen(profile="slurm")
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(UsageError, match="needs the cluster extra"):
        chosen(profile="slurm")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("a", "a/cubes"), ("a", "store")),
        (("a", "store"), ("b", "store")),
        (("a", "a/cubes"), ("b", "a/cubes")),
        (("b", "a/cubes"), ("a", "a/cubes")),
    ],
)
def test_runs_that_share_an_output_or_a_store_take_turns(tmp_path, monkeypatch, first, second):
    monkeypatch.setattr("shrinkcube.cube.lock.PATIENCE", 0)

    def claim(out, store):
        return RunLock(tmp_path / out, LocalStore(tmp_path / store))

    with claim(*first), pytest.raises(UsageError, match="another run is writing"):
        assert is_held(tmp_path / first[0])
        claim(*second)
    assert not is_held(tmp_path / first[0])
    claim(*second).close()


def test_a_worker_with_its_own_disk_or_other_libraries_says_so(tmp_path):
    place, versions, code = LocalStore(tmp_path / "probe"), numerical_versions(), worker_code()
    assert "does not see this run's files in X" in fault_of_worker(code, versions, place, b"1", "X")
    assert not place.path.exists()
    place.write("token", b"1")
    assert fault_of_worker(code, versions, place, b"1", "X") is None
    assert f"numpy {versions['numpy']}, not 1.0" in fault_of_worker(
        replace(code, digest="other"), {"numpy": "1.0"}, place, b"1", "X"
    )
    more_files = replace(code, files=(*code.files, "risk/absent.py"))
    assert "the source files of shrinkcube differ" in fault_of_worker(more_files, versions, place, b"1", "X")
