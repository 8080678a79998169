import fcntl
import gc
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
import uuid
from functools import partial
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
LONGEST = "tutorial|the_image|conda_environment|default_run|second_driver"
pytest_plugins = ["disturbed_runs", "web_server"]


@pytest.fixture(scope="session")
def shared():
    """The folder of public reference data that may sit beside the checkout."""
    folder = CHECKOUT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data folder is not beside this checkout")
    return folder


def pytest_addoption(parser):
    parser.addoption("--may-skip", metavar="REGEX", help="Fail a test that is skipped for any other reason.")
    parser.addoption("--made-in", metavar="DIR", help="Share finished runs with other calls of pytest, here.")


def pytest_collection_modifyitems(items):
    lines = (CHECKOUT / "tests/optional_programs.txt").read_text().splitlines()
    declared = {line.split()[0] for line in lines if not line.startswith("#")}
    for item in items:
        for program in (program for mark in item.iter_markers("needs") for program in mark.args):
            assert program in declared, f"add {program} to tests/optional_programs.txt"
            if not shutil.which(program):
                item.add_marker(pytest.mark.skip(f"the optional program {program} is not installed"))
    # The run that many tests share is made first, before another test process has to wait for it.
    sharer = next((item for item in items if "quick_run" in item.fixturenames), None)
    # The longest tests would otherwise start last, and leave the other cores idle.
    items.sort(key=lambda item: (item is not sharer, not re.search(LONGEST, item.name)))
    # What is loaded by now stays, so the garbage collector need not walk it again and again.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report, allowed = (yield), item.config.getoption("--may-skip")
    if (
        report.skipped
        and allowed
        and not hasattr(report, "wasxfail")
        and not re.search(allowed, report.longrepr[2])
    ):
        report.outcome, report.longrepr = "failed", f"skipped: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def forking_python():
    """The path of a `python` that starts without importing the large libraries again. See fork_server.py."""
    script = CHECKOUT / "tests/support/fork_server.py"
    # Not under tmp_path, which may be too long a name for a socket.
    with tempfile.TemporaryDirectory() as folder:
        python, address = Path(folder, "python"), f"{folder}/socket"
        call = shlex.join([sys.executable, "-IS", str(script), "call", address])
        python.write_text(f'#!/bin/sh\nexec {call} "$@"\n')
        python.chmod(0o755)
        with socket.create_server(address, family=socket.AF_UNIX) as listener:
            server = subprocess.Popen(
                [sys.executable, script, "serve", str(listener.fileno()), python],
                pass_fds=[listener.fileno()],
                # Its forks keep its sys.stdout, which must not expect to seek.
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
        with server:
            yield python
            os.killpg(server.pid, signal.SIGKILL)


def run_module(module, *arguments, python, cwd=None, check=True, env=None, timeout=600):
    """The real command, in a process of its own. For new interpreters, give python=sys.executable."""
    command = [python, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="session")
def cli(forking_python):
    return partial(run_module, "shrinkcube", python=forking_python)


@pytest.fixture(scope="session")
def snakemake(forking_python):
    flags = ["--cores=2", f"--snakefile={CHECKOUT / 'Snakefile'}"]
    return partial(run_module, "snakemake", *flags, python=forking_python)


@pytest.fixture(scope="session")
def uv():
    return (
        shutil.which("uv") or shutil.which("uv", path=CHECKOUT / ".tools/bin") or pytest.skip("uv is missing")
    )


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, pytestconfig):
    """A folder that `make(folder)` fills once for all test processes. Read it; never change it."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    base = Path(pytestconfig.getoption("--made-in") or base)

    def folder_of(name, make):
        with open(base / f"{name}.lock", "a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (base / f"{name}.done").exists():
                (base / name).mkdir()
                make(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return folder_of


QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    """Chromium, which can reach nothing but 127.0.0.1."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET, chromium_sandbox=os.geteuid() != 0
        )


# Makes each job list the package's files that it has loaded, in imports/ beside this file.
LIST_IMPORTS = """
import atexit, pathlib, sys

@atexit.register
def list_imports():
    if script := vars(sys.modules["__main__"]).get("snakemake"):
        files = [module.__file__ for name, module in sys.modules.items() if name.split(".")[0] == "shrinkcube"]
        name = script.params.job.name.replace("/", " ")
        (pathlib.Path(__file__).parent / "imports" / f"{name}.txt").write_text("\\n".join(files))
"""


@pytest.fixture(scope="session")
def quick_run(made_once, cli):
    """A finished run of the quick preset."""

    def make(folder):
        (folder / "imports").mkdir()
        (folder / "sitecustomize.py").write_text(LIST_IMPORTS)
        cli(
            "run",
            "--preset",
            "quick",
            "--out",
            folder / "results",
            env=os.environ | {"PYTHONPATH": str(folder)},
        )

    return made_once("quick", make) / "results"


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """The endpoint of moto's S3 server, on loopback. Every client made from here on is pointed at it."""
    pytest.importorskip("moto.server")
    pytest.importorskip("s3fs")
    log = tmp_path_factory.mktemp("moto") / "log"
    with log.open("wb") as stream, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        settings = {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy-key-id",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "0"]
        with subprocess.Popen(command, stdout=stream, stderr=stream) as server:
            try:
                while not (found := re.search(r"http://127\.0\.0\.1:\d+", log.read_text())):
                    assert server.poll() is None, log.read_text()
                    time.sleep(0.05)
                patch.setenv("AWS_ENDPOINT_URL", found[0])
                yield found[0]
            finally:
                server.kill()


@pytest.fixture
def s3(s3_server):
    """The s3:// URL of a new, empty bucket, which this process and its children can reach."""
    bucket = f"test-{uuid.uuid4().hex[:12]}"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(f"{s3_server}/{bucket}", method="PUT")).close()
    return f"s3://{bucket}"
