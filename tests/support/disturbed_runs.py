"""Fixtures for runs that are stalled, killed or cut off from their bucket, and for the bytes they must end with."""

import http.client
import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
import pytest

from shrinkcube.config.resolve import load
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.sweep.build import build_cube
from shrinkcube.sweep.plan import plan_cubes

HERE = Path(__file__).resolve().parent
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
GATED = {
    "plugins": [str(HERE / "gated.py")],
    "studies": {
        "bayes_rate": {
            "methods": ["exact"],
            "estimators": [f"scaled_{number}" for number in range(12)],
            "grid": {"r": [4, 5, 6, 8]},
        }
    },
}


def wait_until(condition, seconds=180):
    """The limit only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def contents_of(folder):
    keys = [
        key
        for key in folder.sizes()
        if not re.fullmatch(r"\.lock|last-run/.*|(\w+/)?(exact|simulated|fits)\.json", key)
    ]
    return dict(zip(keys, folder.each(folder.read, keys), strict=True))


@pytest.fixture(scope="session")
def until():
    return wait_until


@pytest.fixture(scope="session")
def contents():
    """Every file of a folder, by key, but for a store's lock, its copy of the results folder and the manifests."""
    return contents_of


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The files that a config's cubes have when they are built in this process, with nothing in the way."""

    def build(config):
        resolved, cubes = load(config), LocalStore(tmp_path_factory.mktemp("undisturbed"))
        for plan in plan_cubes(resolved.config, resolved.plugins):
            build_cube(plan, CubeLocation(cubes, plan.study.name, plan.method))
        return contents_of(cubes)

    return build


@pytest.fixture
def small_plan(tmp_path, monkeypatch):
    """Plans of bayes_rate's exact cube, cut into chunks of four cells."""
    monkeypatch.setattr("shrinkcube.sweep.plan.CHUNK_CELLS", 4)

    def plan(estimators=("mle",), method="exact", seed=1, **grid):
        grid = {"r": [3, 4, 5, 6], "truth_ratio": [1, 2], "k": [0.25, 0.5], "c": [2, 3]} | grid
        study = {"methods": [method], "estimators": estimators, "replicates": 200, "grid": grid}
        (tmp_path / "small.json").write_text(json.dumps({"seed": seed, "studies": {"bayes_rate": study}}))
        resolved = load(tmp_path / "small.json")
        return plan_cubes(resolved.config, resolved.plugins)[0]

    return plan


class Trial:
    """Real runs of the gated plug-in, which a test can stall, disturb and carry on.

    A command that is left to finish can be `forked`, which is quicker. Signals would not reach it.
    """

    def __init__(self, folder, forking_python):
        self.forking_python = forking_python
        self.folder, self.out, self.gate = folder, folder / "out put", folder / "gate"
        self.config = folder / "config.json"
        self.config.write_text(json.dumps(GATED))
        for name in ("started", "stalled"):
            (self.gate / name).mkdir(parents=True)
        self.allow(99)
        self.temporary = Path(tempfile.mkdtemp(dir="/tmp"))
        self.started, self.seen = [], set()

    @property
    def env(self):
        return os.environ | {"GATE": str(self.gate), "TMPDIR": str(self.temporary)}

    def allow(self, chunks):
        LocalStore(self.gate).write("limit", b"%d" % chunks)
        # For fits. What a plug-in reads is part of its fingerprint, and a file's size is not.
        LocalStore(self.gate).write("calls", bytes(chunks))

    def spawn(self, *command, env=None, forked=False):
        log = self.folder / f"output-{len(self.started)}"
        with log.open("wb") as stream:
            process = psutil.Popen(
                [self.forking_python if forked else sys.executable, "-m", *map(str, command)],
                cwd=self.folder,
                env=self.env | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
            )
        self.started.append((process, log))
        return process

    def run(self, *flags, **options):
        arguments = ["--config", self.config, "--out", self.out, "--cubes-only", *flags]
        return self.spawn("shrinkcube", "run", *arguments, **options)

    def snakemake(self, *settings, **options):
        arguments = ["--snakefile", HERE.parents[1] / "Snakefile", "--cores", 2, "--configfile", self.config]
        return self.spawn(
            "snakemake", *arguments, "--config", f"out={self.out}", "cubes_only=true", *settings, **options
        )

    def start_scheduler(self, *flags, env=None):
        flags = ["--port", 0, "--scheduler-file", "scheduler.json", *LOOPBACK, *flags]
        return self.spawn("distributed.cli.dask_scheduler", *flags, env=env)

    def start_worker(self, *flags, env=None):
        flags = ["--scheduler-file", "scheduler.json", "--no-nanny", "--nthreads", 1, *LOOPBACK, *flags]
        worker = self.spawn("distributed.cli.dask_worker", *flags, env=env)
        wait_until(lambda: "Registered to" in self.output(worker))
        return worker

    def output(self, process):
        return next(log for each, log in self.started if each is process).read_text(errors="replace")

    def finish(self, process, status=0):
        assert process.wait(180) == status, self.output(process)
        return self.output(process)

    def stalled(self):
        pids = [int(name) for name in os.listdir(self.gate / "stalled")]
        return [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]

    def receipts(self):
        return sorted(self.out.glob("cubes/*/.exact.work/*/receipts/*"))

    def stall(self, start, chunks):
        """Start a run, and return once `chunks` are finished in all and a worker is held in the next."""
        self.allow(chunks)
        for name in os.listdir(self.gate / "stalled"):
            (self.gate / "stalled" / name).unlink()
        process = start()

        def held():
            assert process.poll() is None, self.output(process)
            return self.stalled() and len(self.receipts()) >= max(
                chunks, len(os.listdir(self.gate / "started"))
            )

        wait_until(held)
        self.seen |= set(process.children(recursive=True))
        return process

    def finished_files(self):
        """Inode and time of each file of a finished chunk, by its key in the cube: a rewrite changes both."""
        # Called while the workers are held or gone, when every chunk that was begun has its receipt.
        cubes = [LocalStore(path) for path in self.out.glob("cubes/*/.exact.work/*/cube")]
        return {key: self.stamp(cube.path / key) for cube in cubes for key in cube.sizes()}

    @staticmethod
    def stamp(path):
        return path.stat().st_ino, path.stat().st_mtime_ns

    def survivors(self):
        alive = []
        for process in self.seen:
            with suppress(psutil.NoSuchProcess):
                alive += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return alive

    def listeners(self):
        return {
            connection.laddr.ip
            for process in self.survivors()
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }

    def close(self):
        for process, _ in self.started:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        shutil.rmtree(self.temporary, ignore_errors=True)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.bucket.FIRST_PATIENCE", 0)
    monkeypatch.setattr("shrinkcube.cube.bucket.PATIENCE", 0)


@pytest.fixture
def trial(tmp_path, forking_python):
    made = Trial(tmp_path, forking_python)
    yield made
    made.close()


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1

    def handle_expect_100(self):
        super().handle_expect_100()
        self.wfile.flush()
        return True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.choose(self.command, self.path, self.headers)
        self.server.requests.append((self.command, self.path, fault))
        if fault == "hangs":
            self.server.closing.wait()
            return
        if isinstance(fault, int | tuple):
            usual = {403: "InvalidAccessKeyId", 500: "InternalError", 503: "SlowDown"}
            status, code = (fault, usual[fault]) if fault in usual else fault
            # Some servers quote the key that they were given.
            text = f"<Error><Code>{code}</Code><Message>{self.headers['Authorization']}</Message></Error>"
            data = text.encode() if code and self.command != "HEAD" else b""
            headers = [("Content-Length", len(data))]
        else:
            upstream = http.client.HTTPConnection(self.server.upstream)
            upstream.request(
                self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
            )
            reply = upstream.getresponse()
            status, headers, data = reply.status, reply.getheaders(), reply.read()
            upstream.close()
        self.close_connection = True
        if fault != "dropped":
            self.send_response_only(status)
            for name, value in [
                *(each for each in headers if each[0] != "Connection"),
                ("Connection", "close"),
            ]:
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(data[: len(data) // 2] if fault == "cut" else data)

    do_GET = do_PUT = do_POST = do_DELETE = do_HEAD = relay

    def log_message(self, *arguments):
        pass


@pytest.fixture
def relay(s3_server, monkeypatch):
    """Stands between the clients and moto. `choose(method, path, headers)` picks a request's fault, if any.

    A fault is a status, or a status and a code. A request that "hangs" gets no reply. A "dropped"
    or "cut" request takes effect, but its reply is lost or broken off.
    """
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Relay, bind_and_activate=False)
    server.request_queue_size = 64
    server.server_bind()
    server.server_activate()
    server.upstream, server.requests = s3_server.removeprefix("http://"), []
    server.choose, server.closing = lambda *request: None, threading.Event()
    draw = random.Random(4)
    server.flaky = lambda *request: draw.choice([500, 503, "dropped", "cut"]) if draw.random() < 0.1 else None
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()
