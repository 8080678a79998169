"""Workers on this machine: how many, how they are started, and their dashboard."""

import io
import json
import socket
import sys
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from shrinkcube.cluster.choice import choose_cluster, cores
from shrinkcube.cluster.connection import Observer, connect
from shrinkcube.cluster.dashboard import LINKS
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError

OBSERVER = Observer(lambda: None, lambda _, workers, __: dict.fromkeys(workers), lambda _: None)
# As on a system other than Linux. Each spawned process leaves a file.
SPAWN = """
import os, pathlib, sys
import shrinkcube.processes

shrinkcube.processes.FORKS_WORKERS = False
if "--multiprocessing-fork" in sys.orig_argv:
    pathlib.Path(__file__).with_name(f"spawned-{os.getpid()}").touch()
"""


def page(link):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link, timeout=60) as reply:
        return reply.read().decode()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such quotas")
def test_a_containers_cpu_quota_limits_the_workers(monkeypatch):
    def opened(path):
        return io.StringIO({"cgroup": "0::/", "cpu.max": "50000 100000"}[Path(path).name])

    monkeypatch.setattr("dask.system.open", opened, raising=False)
    assert cores() == choose_cluster().workers == 1


def test_a_machine_that_computes_nothing_does_not_limit_the_workers():
    assert choose_cluster(workers=9999, computes_here=False).workers == 9999


@pytest.mark.slow
def test_a_whole_run_with_spawned_workers_has_the_bytes_of_any_other(trial, contents, undisturbed):
    (trial.folder / "sitecustomize.py").write_text(SPAWN)
    plugin = Path(__file__).parents[1] / "support/fitted.py"
    trial.config.write_text(json.dumps({"plugins": [str(plugin)], "studies": {"life": {"replicates": 40}}}))
    trial.allow(10**5)
    env = {"PYTHONPATH": str(trial.folder), "CALLS": str(trial.folder / "calls")}
    flags = "--config", trial.config, "--out", trial.out, "--workers", 1
    trial.finish(trial.spawn("shrinkcube", "run", *flags, env=env))
    spawned = {path.name.removeprefix("spawned-") for path in trial.folder.glob("spawned-*")}
    # A worker for the fits and one for the sweep. Each call of a fit notes its parent.
    assert len(spawned) == 2 and spawned & set((trial.folder / "calls").read_text().split())
    assert (trial.out / "report.html").exists()
    assert contents(LocalStore(trial.out / "cubes")) == undisturbed(trial.config)


def test_the_dashboard_is_off_unless_asked_for_and_on_loopback_unless_told(tmp_path, monkeypatch):
    (tmp_path / "site.yaml").write_text("dashboard: true")
    assert choose_cluster().dashboard is None and choose_cluster(str(tmp_path / "site.yaml")).dashboard
    assert choose_cluster(str(tmp_path / "site.yaml"), dashboard="false").dashboard is None
    assert choose_cluster(dashboard=":9000").dashboard == "127.0.0.1:9000"
    with pytest.raises(UsageError, match="an address such as"):
        choose_cluster(dashboard="localhost")
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(UsageError, match=r"bokeh.*the explore extra"):
        choose_cluster(dashboard="true")


@pytest.mark.slow
def test_two_jobs_that_want_one_port_each_list_a_dashboard(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    cluster, listed = choose_cluster(dashboard=str(port)), tmp_path / LINKS
    with connect(cluster, 1, tmp_path, tmp_path, OBSERVER):
        first = f"http://127.0.0.1:{port}/status"
        with pytest.warns(UserWarning, match="already in use"), ExitStack() as second:
            second.enter_context(connect(cluster, 1, tmp_path, tmp_path, OBSERVER))
            links = listed.read_text().split()
            assert len(links) == 2 and first in links
            assert all("Dask Diagnostic UI" in page(link) for link in links)
            family = [psutil.Process(), *psutil.Process().children()]
            assert {x.laddr.ip for own in family for x in own.net_connections() if x.status == "LISTEN"} == {
                "127.0.0.1"
            }
        assert listed.read_text().split() == [first]
        assert "navbar" in page(first.replace("status", "statics/css/base.css"))
    assert not listed.exists()
