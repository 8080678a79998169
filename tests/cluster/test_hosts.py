"""Runs across hosts whose links are cut. Each host is a network namespace with a folder that no other host sees.

All addresses are inside those namespaces. Dask and the store both use TLS. Time limits are shortened, unless
SHRINKCUBE_TEST_REAL_LIMITS is set.
"""

import ipaddress
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import uuid
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

pytestmark = [pytest.mark.needs("ip"), pytest.mark.clusters]
NAMES = ["store", "scheduler", "driver", "rival", "worker1", "worker2"]
ADDRESS = {name: f"192.0.2.{number}" for number, name in enumerate(NAMES, start=1)}
SCHEDULER, STORE = f"tls://{ADDRESS['scheduler']}:8786", "s3://lab/cubes"
TLS = ["--protocol=tls", "--tls-ca-file=cert", "--tls-cert=cert", "--tls-key=key"]
QUIET = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
SHORT_LIMITS = """
from shrinkcube.cube import bucket, lease, services
lease.RENEW_SECONDS, lease.LAPSE_SECONDS, lease.GRACE_SECONDS = 0.5, 3, 1.5
bucket.PATIENCE = bucket.FIRST_PATIENCE = {patience}
services._CONNECT_SECONDS, services._SILENCE_SECONDS = 1, 3
"""
# moto would shake hands as it accepts a connection, and so wait for ever on a host that is cut off just then.
LATE_HANDSHAKE = """
import functools, ssl
ssl.SSLContext.wrap_socket = functools.partialmethod(ssl.SSLContext.wrap_socket, do_handshake_on_connect=False)
"""
READ_STORE = f"""
import pickle, sys
from shrinkcube.cube.address import store_at
store = store_at("{STORE}")
keys = [key for key in store.sizes() if not key.endswith("/exact.json")]
sys.stdout.buffer.write(pickle.dumps(dict(zip(keys, store.each(store.read, keys)))))
"""


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def certificate():
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    day, pem = timedelta(days=1), serialization.Encoding.PEM
    store = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(ADDRESS["store"]))])
    made = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    return {
        "cert": made.add_extension(store, critical=False).sign(key, hashes.SHA256()).public_bytes(pem),
        "key": key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    }


class Network:
    """Hosts on one switch. Each has its own folder mounted over `self.folder`, which hides the others' folders."""

    def __init__(self, folder, stack, until):
        self.folder, self.stack, self.until = folder, stack, until
        self.prefix, self.logs = f"shrinkcube-{uuid.uuid4().hex[:8]}", {}
        self.short = "SHRINKCUBE_TEST_REAL_LIMITS" not in os.environ
        switch, keys = f"{self.prefix}-switch", certificate()
        for name in ("switch", *NAMES):
            ip(f"netns add {self.prefix}-{name}")
            stack.callback(ip, f"netns delete {self.prefix}-{name}")
        ip(f"-n {switch} link add switch up type bridge")
        for name in NAMES:
            host = f"{self.prefix}-{name}"
            ip(f"-n {switch} link add {name} up master switch type veth peer name eth0 netns {host}")
            ip(f"-n {host} address add {ADDRESS[name]}/24 dev eth0")
            ip(f"-n {host} link set eth0 up")
            ip(f"-n {host} link set lo up")
            for inner in ("gate/started", "gate/stalled", "limits"):
                (folder / name / inner).mkdir(parents=True)
            for file, data in keys.items():
                (folder / name / file).write_bytes(data)
            self.allow(name, 99)
            self.patience(name, 60)

    def patience(self, host, seconds):
        if self.short and host not in ("store", "scheduler"):
            (self.folder / host / "limits/sitecustomize.py").write_text(SHORT_LIMITS.format(patience=seconds))

    def command(self, host, *arguments):
        tls = {"CA_FILE": "cert", "CLIENT__CERT": "cert", "CLIENT__KEY": "key"}
        env = {
            "PATH": os.environ["PATH"],
            # These choose the processor's instructions, and so the last bits that are compared with this process's.
            **{name: value for name, value in os.environ.items() if name.startswith(("OPENBLAS_", "NPY_"))},
            **dict.fromkeys(["HOME", "TMPDIR"], self.folder),
            "GATE": self.folder / "gate",
            "PYTHONPATH": self.folder / "limits",
            "AWS_ENDPOINT_URL": f"https://{ADDRESS['store']}:9000",
            "AWS_CA_BUNDLE": self.folder / "cert",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            **{f"DASK_DISTRIBUTED__COMM__TLS__{name}": self.folder / file for name, file in tls.items()},
            **({"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"} if self.short else {}),
        }
        at_home = ["sh", "-c", 'mount --bind "$HOME/$0" "$HOME" && cd "$HOME" && exec "$@"', host]
        words = ["ip", "netns", "exec", f"{self.prefix}-{host}", *at_home, sys.executable, *arguments]
        return {"args": words, "env": env}

    def start(self, host, *arguments, says=""):
        log = self.folder.parent / f"{len(self.logs)}-{host}.log"
        with log.open("wb") as stream:
            options = {
                "stdin": subprocess.DEVNULL,
                "stdout": stream,
                "stderr": stream,
                "start_new_session": True,
            }
            process = subprocess.Popen(**self.command(host, "-m", *arguments), **options)
        self.logs[process] = log
        self.stack.callback(self.end, process)
        self.awaits(process, lambda: says in log.read_text())
        return process

    def awaits(self, process, condition):
        self.until(lambda: condition() or process.poll() is not None)
        assert condition(), self.logs[process].read_text()

    @staticmethod
    def end(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def finish(self, process, status=0):
        assert process.wait(400) == status, self.logs[process].read_text()
        assert "Traceback" not in self.logs[process].read_text()
        return self.logs[process].read_text()

    def worker(self, host):
        flags = [SCHEDULER, "--host", ADDRESS[host], "--no-nanny", "--nthreads=1", *TLS, *QUIET]
        return self.start(host, "distributed.cli.dask_worker", *flags, says="Registered to")

    def config(self, host, r):
        plugin = shutil.copy(Path(__file__).parents[1] / "support/gated.py", self.folder / host)
        study = {"methods": ["exact"], "estimators": [f"scaled_{i}" for i in range(6)], "grid": {"r": r}}
        file = self.folder / host / "config.json"
        file.write_text(json.dumps({"plugins": [Path(plugin).name], "studies": {"bayes_rate": study}}))
        return file

    def run(self, host):
        flags = ["--config=config.json", "--cubes-only", "--scheduler", SCHEDULER, "--store", STORE]
        return self.start(host, "shrinkcube", "run", *flags)

    def allow(self, host, chunks):
        (self.folder / host / "gate/new").write_text(str(chunks))
        (self.folder / host / "gate/new").rename(self.folder / host / "gate/limit")

    def gate(self, host, state):
        return os.listdir(self.folder / host / "gate" / state)

    def link(self, host, *, up):
        # The host's cable stays in, so it sees only silence.
        ip(f"-n {self.prefix}-switch link set {host} {'master switch' if up else 'nomaster'}")

    def python(self, source):
        return subprocess.run(
            **self.command("store", "-c", source), stdout=subprocess.PIPE, check=True
        ).stdout

    def stored(self):
        """The store's files, but for its copy of the results folder and its index."""
        files = pickle.loads(self.python(READ_STORE))
        return {key: x for key, x in files.items() if not re.fullmatch(r"last-run/.*|(\w+/)?zarr\.json", key)}

    def stored_after_cut(self):
        """Without the lock's heartbeat, since one that was sent as the link was cut may arrive at any time."""
        return {key: data for key, data in self.stored().items() if key != ".lock"}


@pytest.fixture
def network(tmp_path, until):
    if os.geteuid() or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("test hosts need root, with the right to make namespaces")
    with ExitStack() as stack:
        made = Network(tmp_path / "home", stack, until)
        flags = ["--host", ADDRESS["scheduler"], *TLS, *QUIET]
        made.start("scheduler", "distributed.cli.dask_scheduler", *flags)
        flags = ["-H", ADDRESS["store"], "-p", "9000", "--ssl-cert=cert", "--ssl-key=key"]
        (patch := made.folder / "store/limits/sitecustomize.py").write_text(LATE_HANDSHAKE)
        made.start("store", "moto.server", *flags, says="Running on")
        patch.unlink()
        made.python(
            "from botocore.session import Session; Session().create_client('s3').create_bucket(Bucket='lab')"
        )
        yield made


def held_run(network, *workers):
    """A run in which each of these workers has finished a chunk and is held in its next."""
    for host in workers:
        network.allow(host, 1)
    run = network.run("driver")
    network.awaits(run, lambda: all(network.gate(host, "stalled") for host in workers))
    return run


def test_a_late_worker_does_the_work_of_one_that_is_cut_off_in_mid_chunk(network, undisturbed):
    expected, first = undisturbed(network.config("driver", [4, 5])), network.worker("worker1")
    run = held_run(network, "worker1")
    network.link("worker1", up=False)
    network.worker("worker2")
    network.finish(run)
    assert len(network.gate("worker2", "started")) >= 5
    # The first worker comes back and ends its chunk, after the cube is published.
    network.link("worker1", up=True)
    network.allow("worker1", 99)
    network.until(lambda: first.poll() is not None)
    assert network.stored() == expected and not list(network.folder.glob("*/**/*.zarr"))


def test_a_run_outlasts_a_short_cut_of_a_worker_and_carries_on_after_losing_the_store(network, undisturbed):
    expected = undisturbed(network.config("driver", [4, 5]))
    for host in ("driver", "worker1", "worker2"):
        network.patience(host, 6)
    for host in ("worker1", "worker2"):
        network.worker(host)
    run = held_run(network, "worker1", "worker2")
    network.link("worker1", up=False)
    network.allow("worker1", 2)
    network.awaits(run, lambda: len(network.gate("worker1", "started")) == 2)
    network.link("worker1", up=True)
    network.until(lambda: sum("/receipts/" in key for key in network.stored()) == 3)

    network.link("store", up=False)
    for host in ("worker1", "worker2"):
        network.allow(host, 99)
    assert f"cannot reach {STORE}" in network.finish(run, 1)
    network.link("store", up=True)
    assert "kept from the interrupted run" in network.finish(network.run("driver"))
    assert network.stored_after_cut() == expected


def test_a_driver_that_is_cut_off_spoils_nothing_of_the_run_that_takes_its_lock(network, undisturbed):
    first, second = undisturbed(network.config("driver", [4, 5])), undisturbed(network.config("rival", [6]))
    for host in ("worker1", "worker2"):
        network.worker(host)
    stale = held_run(network, "worker1", "worker2")
    network.link("driver", up=False)
    network.allow("worker2", 99)
    rival = network.run("rival")
    # Worker 1 ends the stale run's chunk while the rival is at work.
    network.awaits(rival, lambda: (network.folder / "rival/results/logs/sweep").exists())
    network.allow("worker1", 99)
    network.finish(rival)
    network.link("driver", up=True)
    assert "chunks are kept" in network.finish(stale, 1)
    assert network.stored_after_cut() == second
    network.finish(network.run("driver"))
    assert network.stored_after_cut() == first
