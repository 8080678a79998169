"""Runs against a `dask scheduler` and `dask worker`s that were started separately."""

import json
import shutil
import socket
from functools import partial

import pytest
from distributed import Client, Security

from shrinkcube.bundled import PACKAGE
from shrinkcube.cluster.connection import Observer, connect
from shrinkcube.config.profile import ClusterConfig
from shrinkcube.cube.address import store_at
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError, UsageError
from shrinkcube.sweep.probe import unfit_workers

WATCH_PARSER = """
import ast, sys

def dask_setup(worker):
    worker.parser_callers, parse = [], ast.parse

    def watched(*arguments, **keywords):
        worker.parser_callers.append(sys._getframe(1).f_globals["__name__"])
        return parse(*arguments, **keywords)

    ast.parse = watched
"""


@pytest.fixture
def without_shrinkcube(tmp_path):
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare" / "shrinkcube.py").write_text(
        "raise ModuleNotFoundError('No module named shrinkcube')"
    )
    return {"PYTHONPATH": str(tmp_path / "bare")}


def attempt(folder, cubes=None, **settings):
    """Connect as a job does, and have the workers do something."""
    location = CubeLocation(cubes or LocalStore(folder / "cubes"), "bayes_rate", "exact")
    observer = Observer(lambda: None, partial(unfit_workers, location), lambda waiting: None)
    cluster = ClusterConfig(cluster="dask", **{key: str(value) for key, value in settings.items()})
    with connect(cluster, 1, folder, folder, observer) as mapper:
        return dict(mapper(abs, [-1, -2]))


@pytest.mark.slow
def test_tls_scheduler_and_a_flaky_bucket_give_the_same_bytes_and_the_report(
    trial, until, s3, relay, contents, undisturbed, without_shrinkcube
):
    keys = Security.temporary()
    (trial.folder / "cert.pem").write_text(keys.tls_client_cert)
    (trial.folder / "key.pem").write_text(keys.tls_client_key)
    tls = ["--protocol", "tls", "--tls-ca-file", "cert.pem", "--tls-cert", "cert.pem", "--tls-key", "key.pem"]
    trial.start_scheduler(*tls, env=without_shrinkcube)
    trial.start_worker(*tls, "--nthreads", 3)
    with pytest.raises(UsageError, match="needs Dask's TLS settings"):
        attempt(trial.folder, scheduler=trial.folder / "scheduler.json")

    trial.config.write_text("studies: {bayes_rate: {estimators: mle, replicates: 500, grid: {r: [4, 8]}}}")
    files = {"CA_FILE": "cert.pem", "CLIENT__CERT": "cert.pem", "CLIENT__KEY": "key.pem"}
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": file for name, file in files.items()}
    relay.choose = relay.flaky
    flags = ["--config", trial.config, "--out", trial.out, "--scheduler", "scheduler.json", "--store", s3]
    output = trial.finish(trial.spawn("shrinkcube", "run", *flags, env=settings, forked=True))
    relay.choose = lambda *request: None
    assert "Simulated and exact values agree" in output and s3 in output
    assert (trial.out / "report.html").exists() and not list(trial.out.glob("cubes/*/*.zarr"))
    stored = contents(store_at(s3))
    assert stored == undisturbed(trial.config)
    assert store_at(s3).names() == ["bayes_rate", "last-run", "zarr.json"]
    logs = [log.read_bytes() for _, log in trial.started]
    assert not any(b"dummy-" in data for data in [*logs, *contents(LocalStore(trial.out)).values()])


@pytest.mark.slow
def test_a_worker_checks_its_code_and_computes_without_parsing_source(trial, until):
    # Early releases of Python 3.11 fail at random when two threads parse at once.
    (trial.folder / "watch_parser.py").write_text(WATCH_PARSER)
    trial.start_scheduler()
    trial.start_worker("--nthreads", 2, "--preload", "watch_parser.py")
    flags = ["--config", trial.config, "--out", trial.out, "--scheduler", "scheduler.json", "--cubes-only"]
    trial.config.write_text("studies: {bayes_rate: {estimators: mle, replicates: 500, grid: {r: [4, 8]}}}")
    trial.finish(trial.spawn("shrinkcube", "run", *flags, forked=True))
    flags = [trial.out, "--recompute", 2, "--scheduler", "scheduler.json"]
    assert "chunks reproduce" in trial.finish(trial.spawn("shrinkcube", "verify", *flags, forked=True))
    with Client(scheduler_file=str(trial.folder / "scheduler.json"), set_as_default=False) as client:
        ((tasks, callers),) = client.run(
            lambda dask_worker: (dask_worker.state.executed_count, dask_worker.parser_callers)
        ).values()
    assert tasks > 0 and not [name for name in callers if name.startswith("shrinkcube")]


@pytest.mark.slow
def test_unfit_workers_are_named_and_a_lost_scheduler_ends_the_run(
    trial, until, s3, without_shrinkcube, contents, undisturbed
):
    scheduler, file = trial.start_scheduler(), trial.folder / "scheduler.json"
    until(lambda: file.exists() and file.read_text().endswith("}"))
    address = json.loads(file.read_text())["address"]
    with pytest.raises(RunError, match=r"has had no workers for 0\.5 s"):
        attempt(trial.folder, scheduler=address, worker_timeout=0.5)

    edited = shutil.copytree(PACKAGE, trial.folder / "edited" / "shrinkcube")
    with (edited / "risk" / "grid.py").open("a") as source:
        source.write("EDITED = True\n")
    unfit = {
        "cannot run this shrinkcube (ModuleNotFoundError": without_shrinkcube,
        "has other code (the source files": {"PYTHONPATH": str(edited.parent)},
        f"cannot use {s3}: the settings for s3://": {"AWS_PROFILE": "absent"},
    }
    workers = [trial.start_worker("--name", fault, env=env) for fault, env in unfit.items()]
    with Client(address, set_as_default=False) as client:
        names = client.run(lambda dask_worker: dask_worker.name)
    trial.start_worker()
    with pytest.raises(RunError) as caught:
        attempt(trial.folder, store_at(s3), scheduler=address)
    lines = str(caught.value).splitlines()
    assert len(lines) == 3 and not store_at(s3).sizes()
    assert all(
        line.startswith(f"worker {at} {names[at]}") for at, line in zip(sorted(names), lines, strict=True)
    )
    for worker in workers:
        worker.kill()
        worker.wait()

    # The client tries for this long to reach its scheduler again.
    (trial.folder / "impatient.yaml").write_text("cluster: dask\nconnect_timeout: 3s")
    process = trial.stall(
        lambda: trial.run("--scheduler", address, "--profile", "impatient.yaml", forked=True), 5
    )
    scheduler.kill()
    output = trial.finish(process, 1)
    assert "Dask scheduler" in output and "Finished chunks are kept" in output and "Traceback" not in output
    trial.allow(99)
    assert "kept from the interrupted run" in trial.finish(trial.run("--workers", 1, forked=True))
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)


@pytest.mark.parametrize("listening", [False, True], ids=["refused", "silent"])
def test_an_unreachable_scheduler_is_an_error(tmp_path, listening):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot reach the Dask scheduler at {address} within 0.3 s"):
            attempt(tmp_path, scheduler=address, connect_timeout=0.3)


@pytest.mark.parametrize(
    ("text", "fault"), [(None, "did not appear within"), ("[1]", "is not a Dask scheduler")]
)
def test_a_scheduler_file_is_not_awaited_for_ever(tmp_path, text, fault):
    if text:
        (tmp_path / "file.json").write_text(text)
    with pytest.raises(RunError, match=fault):
        attempt(tmp_path, scheduler=tmp_path / "file.json", connect_timeout=0.1)
