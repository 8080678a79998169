"""Runs on the clusters of a real Dask Gateway."""

import json
import os
import shutil
import signal

import pytest

from shrinkcube.cluster.choice import choose_cluster
from shrinkcube.cluster.ending import end_cluster
from shrinkcube.cluster.keeper import Keeper
from shrinkcube.cube.address import store_at

pytest_plugins = ["gateway"]
pytestmark = pytest.mark.slow


def files_with(secret, folder):
    return [path for path in folder.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()]


def test_a_runs_jobs_share_one_cluster_which_starts_only_if_there_is_work(
    gateway, trial, s3, contents, undisturbed
):
    trial.config.write_text("studies: {bayes_rate: {estimators: mle, replicates: 500, grid: {r: [4, 8]}}}")
    flags = "--profile", gateway.profile(workers=1, worker_threads=2), "--store", s3
    trial.finish(trial.run(*flags, "--dry-run", forked=True))
    assert not gateway.every_cluster()
    output = trial.finish(trial.run(*flags, forked=True))
    assert "values agree" in output and "warning" not in output
    assert len(gateway.every_cluster()) == 1 and not gateway.clusters()
    assert contents(store_at(s3)) == undisturbed(trial.config)
    assert not (trial.out / ".state/clusters").exists()
    assert "Traceback" not in (trial.out / "logs/cluster.log").read_text()

    # The sweep's job runs again, and finds its cube whole.
    trial.config.write_text("studies: {bayes_rate: {estimators: mle, methods: exact, grid: {r: [4, 8]}}}")
    (trial.out / "cubes/bayes_rate/exact.json").unlink()
    trial.finish(trial.run(*flags, forked=True))
    assert (trial.out / "cubes/bayes_rate/exact.json").exists() and len(gateway.every_cluster()) == 1


def test_a_second_driver_finishes_a_killed_run_and_archives_it_from_the_url_alone(
    gateway, trial, s3, cli, until, tmp_path
):
    config = json.loads(trial.config.read_text())
    config["studies"]["bayes_rate"]["estimators"][5:] = []
    trial.config.write_text(json.dumps(config))
    store, profile = f"{s3}/study", gateway.profile(workers=1)
    trial.allow(2)
    first = trial.spawn("shrinkcube", "run", "--config", trial.config, "--profile", profile, "--store", store)
    until(lambda: trial.stalled() or first.poll() is not None)
    os.killpg(first.pid, signal.SIGKILL)
    shutil.rmtree(trial.folder / "results", ignore_errors=True)
    local_config = trial.config.rename(tmp_path / "local.json")
    until(lambda: not gateway.clusters() and not trial.stalled())
    trial.allow(99)
    status = cli("status", store).stdout
    assert "2 of 5 chunks" in status and f"shrinkcube run --resume --store {store}" in status

    second = trial.spawn(
        "shrinkcube", "run", "--resume", "--store", store, "--profile", profile, "--out", "new"
    )
    # While that waits for the first driver's lock to lapse.
    cli("run", "--config", local_config, "--out", tmp_path / "local")
    cli("archive", tmp_path / "local", "--to", tmp_path / "local.zip")
    said = trial.finish(second)
    assert "12 computed, 8 kept from the interrupted run" in said and "taking over in" in said
    shutil.rmtree(trial.folder / "new")
    cli("archive", store, "--to", f"{s3}/study.zip")
    assert store_at(s3).read("study.zip") == (tmp_path / "local.zip").read_bytes()
    assert len(gateway.every_cluster()) == 2 and not gateway.clusters()
    stored = store_at(s3)
    assert not [key for key in stored.sizes() if b"dummy-" in stored.read(key)]


def test_the_cluster_is_closed_after_ctrl_c_and_after_a_kill(gateway, trial, until):
    profile = gateway.profile(workers=1)
    profile.write_text(profile.read_text().replace('"workers"', '"dashboard": true, "workers"'))
    process = trial.stall(lambda: trial.run("--profile", profile), 2)
    link = (trial.out / ".state/progress/dashboard").read_text().strip()
    assert link.startswith(gateway.address) and "Dask Diagnostic UI" in gateway.get(link)
    listeners = [x for own in gateway.processes() for x in own.net_connections() if x.status == "LISTEN"]
    assert {listener.laddr.ip for listener in listeners} == {"127.0.0.1"}
    os.killpg(process.pid, signal.SIGINT)
    assert "interrupted" in trial.finish(process, 1)
    assert not gateway.clusters()

    process = trial.stall(lambda: trial.run("--profile", profile), 5)
    assert len(gateway.clusters()) == 1 and not files_with(gateway.password, trial.folder)
    os.killpg(process.pid, signal.SIGKILL)
    until(lambda: not gateway.clusters() and not trial.survivors())
    assert not files_with("PRIVATE KEY", trial.folder)


def test_a_cluster_that_is_still_starting_is_closed_even_if_the_runs_folder_is_gone(gateway, trial, until):
    process = trial.run("--profile", gateway.profile(before_scheduler="sleep 600"))
    until(gateway.clusters)
    trial.seen |= set(process.children(recursive=True))
    os.killpg(process.pid, signal.SIGKILL)
    shutil.rmtree(trial.out)
    until(lambda: not gateway.clusters() and not trial.survivors())
    assert not trial.out.exists()


def test_a_dry_run_names_a_mistake_in_the_sites_options_and_a_failed_start_gives_its_reason(
    gateway, trial, monkeypatch
):
    def refusal(*flags, status, **options):
        return trial.finish(trial.run("--profile", gateway.profile(**options), *flags, forked=True), status)

    monkeypatch.setenv("SITE_LOGIN", "dummy-login")
    assert "Did you mean 'worker_threads'?" in refusal("--dry-run", status=2, worker_treads=2)
    output = refusal("--dry-run", status=2, worker_threads="${SITE_LOGIN}")
    assert "options.worker_threads: " in output and "dummy-login" not in output
    assert not gateway.every_cluster()
    output = refusal(status=1, before_scheduler="exit 3")
    assert "failed to start" in output and "Traceback" not in output and "warning" not in output
    assert not gateway.clusters()


def test_a_cluster_that_the_gateway_cannot_be_told_to_close_is_named(gateway, tmp_path, capsys):
    cluster = choose_cluster(str(gateway.profile(workers=1)))
    keeper = Keeper(tmp_path, cluster.run_id)
    keeper.start(cluster, os.getpid())
    with keeper.used(180, lambda _: None):
        (name,) = gateway.clusters()
    gateway.close()
    end_cluster(cluster, tmp_path)
    assert f"{name} may still be running" in capsys.readouterr().err
