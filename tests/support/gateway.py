"""A real Dask Gateway, whose proxy, API, schedulers, workers and dashboards all listen on loopback."""

import json
import os
import socket
import sys
import urllib.request
from base64 import b64encode
from contextlib import suppress

import psutil
import pytest
from disturbed_runs import wait_until

PASSWORD = "dummy-gateway-password"
SETTINGS = """
import sys
from dask_gateway_server.options import Integer, Mapping, Options, String

def configured(options):
    # `before_scheduler` is a shell command, with which a test delays or fails the start.
    scheduler = [sys.executable, "-m", "distributed.cli.dask_scheduler"]
    return {{
        "environment": options.environment,
        "worker_threads": options.worker_threads,
        "scheduler_cmd": ["sh", "-c", options.before_scheduler + '; exec "$@"', "sh", *scheduler],
        "worker_cmd": [sys.executable, "-m", "distributed.cli.dask_worker", "--host", "127.0.0.1", "--no-nanny"],
    }}

c.DaskGateway.address = "127.0.0.1:{api_port}"
c.Proxy.address = c.Proxy.tcp_address = "127.0.0.1:{port}"
c.SimpleAuthenticator.password = "{password}"
c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
c.LocalBackend.clusters_directory = {folder!r}
c.LocalBackend.sigint_timeout = c.LocalBackend.sigterm_timeout = 1
c.LocalBackend.cluster_status_period = 0.5
c.Backend.cluster_options = Options(
    Mapping("environment"), Integer("worker_threads", 1), String("before_scheduler", "true"), handler=configured
)
"""


class Gateway:
    password = PASSWORD

    def __init__(self, folder, gate):
        self.folder, self.gate, self.log = folder, gate, folder / "log"
        with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
            port, api_port = one.getsockname()[1], other.getsockname()[1]
        self.address = f"http://127.0.0.1:{port}"
        settings = SETTINGS.format(port=port, api_port=api_port, password=PASSWORD, folder=str(folder))
        (folder / "settings.py").write_text(settings)
        with self.log.open("wb") as log:
            command = [sys.executable, "-m", "dask_gateway_server", "--config", "settings.py"]
            self.server = psutil.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)

    def profile(self, workers=2, **options):
        """The path of a profile for this Gateway. Its workers get GATE, and the AWS_* and PYTHONPATH of this moment."""
        environment = {name: f"${{{name}}}" for name in os.environ if name.startswith("AWS_")}
        environment |= {name: os.environ[name] for name in ("PYTHONPATH", "CALLS") if name in os.environ}
        environment |= {"GATE": str(self.gate), "no_proxy": "127.0.0.1", "OPENBLAS_NUM_THREADS": "1"}
        options = {"address": self.address, "environment": environment} | options
        file = self.folder / "profile.yaml"
        file.write_text(
            json.dumps({"cluster": "dask_gateway.GatewayCluster", "workers": workers, "options": options})
        )
        return file

    def get(self, url):
        login = b64encode(f"tester:{PASSWORD}".encode()).decode()
        request = urllib.request.Request(url, headers={"Authorization": f"Basic {login}"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return reply.read().decode()

    def clusters(self, status="pending,running"):
        """The names of the clusters that are starting or running."""
        return list(json.loads(self.get(f"{self.address}/api/v1/clusters/?status={status}")))

    def every_cluster(self):
        """The names of all that were ever started."""
        return self.clusters("pending,running,stopping,stopped,failed")

    def processes(self):
        return [self.server, *self.server.children(recursive=True)]

    def is_up(self):
        assert self.server.poll() is None, self.log.read_text()
        with suppress(OSError):
            return self.clusters() == []

    def close(self):
        with suppress(psutil.NoSuchProcess):
            self.server.suspend()  # so that it starts no more
            for process in self.processes():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.server.wait()


@pytest.fixture
def gateway(trial, tmp_path_factory, monkeypatch):
    """A Gateway for the runs of `trial`. Commands that the test starts can log in to it."""
    for name in [name for name in os.environ if name.startswith("DASK_GATEWAY")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("DASK_GATEWAY__AUTH__KWARGS__USERNAME", "tester")
    monkeypatch.setenv("DASK_GATEWAY__AUTH__KWARGS__PASSWORD", PASSWORD)
    monkeypatch.setenv("DASK_GATEWAY__HTTP_CLIENT__PROXY", "False")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    made = Gateway(tmp_path_factory.mktemp("gateway"), trial.gate)
    try:
        wait_until(made.is_up)
        yield made
    finally:
        made.close()
