"""The container image, built by `make image` on a local Debian base. No registry is contacted.

A build is slow, so one test builds the image once and tries each of its uses.
"""

import json
import os
import re
import secrets
import shlex
import ssl
import subprocess
import tempfile
import time
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from installing import CHECKOUT, CONFIG, call, commit_a_copy

from shrinkcube.archive.software import SOFTWARE, is_running

pytestmark = [pytest.mark.installs, pytest.mark.needs("buildah", "git", "mmdebstrap")]
# These need no container runtime, and share this machine's loopback.
CHROOT = ["--isolation=chroot", "--network=host"]
LIMITS = ["--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"]
SECRET = secrets.token_hex(16)


class Container:
    """A container of the image, with `folder` mounted at the same path."""

    def __init__(self, buildah, folder):
        self.buildah, self.folder = buildah, folder
        self.name = call(*buildah, "from", "--pull-never", *LIMITS, "localhost/shrinkcube").strip()

    def command(self, *flags):
        """The words that go before a command to run it in the container."""
        place = [f"--volume={self.folder}:{self.folder}", f"--workingdir={self.folder}"]
        return [*self.buildah, "run", *CHROOT, *place, *flags, self.name, "--"]

    def run(self, line, *flags):
        return call(*self.command(*flags), "/bin/sh", "-ec", line)

    @contextmanager
    def serving(self, line, *flags):
        """Keep a command running. Yields a function that waits for a pattern in its output."""
        log = self.folder / f"{line.split()[0]}.log"

        def wait_for(pattern):
            deadline = time.monotonic() + 120
            while not (found := re.search(pattern, log.read_text())):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
            return found[1]

        with log.open("w") as stream:
            command = [*self.command(*flags), *line.split()]
            process = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)
        try:
            yield wait_for
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()


@pytest.fixture
def buildah(tmp_path):
    """The command, with a store of its own that holds only the image `base`: Debian with Python."""
    if os.geteuid():
        pytest.skip("building without a container runtime needs root")
    # Up to 4 GB in memory. A disk is slower, and in a container it may itself be an overlay, which can hold no other.
    store = tmp_path / "images"
    call("mount", "--mkdir", "--types=tmpfs", "none", store)
    command = ["env", f"TMPDIR={store}", "buildah", f"--root={store}/root", f"--runroot={store}/state"]
    command.append("--storage-driver=overlay")
    try:
        base = call(*command, "from", "scratch").strip()
        root = call(*command, "mount", base).strip()
        packages = "python3-venv,ca-certificates,libstdc++6"
        call("mmdebstrap", "--variant=essential", f"--include={packages}", "bookworm", root)
        call(*command, "config", "--env=PATH=/usr/sbin:/usr/bin", base)
        call(*command, "commit", "--rm", base, "base")
        yield command
    finally:
        call("umount", "--lazy", store)


@pytest.fixture
def folder():
    """A folder in which every uid may work, as none may below tmp_path."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        yield Path(name)


def build(buildah, source):
    """Build with the secret in the checkout, in the environment and in the installers' settings."""
    for name in (".env", ".git/credentials", "site.yaml", "config/site.yaml", "workflow/profiles/site.yaml"):
        (source / name).write_text(f"password: {SECRET}\n")
    (source / ".git/info/exclude").write_text(".env\nsite.yaml\n")
    # The build reaches the package index as this machine does.
    names = ("PIP_INDEX_URL", "UV_DEFAULT_INDEX", "UV_INDEX_URL")
    settings = {name: os.environ[name] for name in names if name in os.environ}
    flags = ["--pull-never", *CHROOT, *LIMITS, "--build-arg=BASE=localhost/base"]
    if certificates := ssl.get_default_verify_paths().cafile:
        flags.append(f"--volume={os.path.realpath(certificates)}:/run/ca.pem:ro")
        settings |= {"PIP_CERT": "/run/ca.pem", "SSL_CERT_FILE": "/run/ca.pem"}
    settings["UV_INDEX_PRIVATE_PASSWORD"] = SECRET
    installer = source.parent / "installer.env"
    installer.write_text("".join(f"{name}={shlex.quote(value)}\n" for name, value in settings.items()))
    flags.append(f"--secret=id=installer,src={installer}")
    # Buildah passes proxies on to a build's commands. Nothing there uses FTP.
    planted = {"AWS_SECRET_ACCESS_KEY": SECRET, "ftp_proxy": f"http://user:{SECRET}@127.0.0.1:9"}
    make = ["make", "image", f"ENGINE={shlex.join(buildah)}", f"ARGS={shlex.join(flags)}"]
    call(*make, cwd=source, env=os.environ | planted)


def check_that_nothing_private_entered(container):
    described = call(*container.buildah, "inspect", "--type=image", "localhost/shrinkcube")
    assert "uv pip install" in described, "the history is missing"
    assert not re.search(f"(?i){SECRET}|_proxy=|index(_url)?=", described)
    # The build adds a single layer, so no file can hide in a lower one.
    assert len(json.loads(described)["OCIv1"]["rootfs"]["diff_ids"]) == 2
    root = Path(call(*container.buildah, "mount", container.name).strip())
    (root / "tmp/control").write_text(SECRET)
    found = call("grep", "--recursive", "--devices=skip", "--files-with-matches", "-F", SECRET, ".", cwd=root)
    assert found.split() == ["./tmp/control"]
    assert not call("find", root, "-name", ".git", "-o", "-name", "pip.conf", "-o", "-name", "uv.toml")


def check_the_driver(container, commit):
    assert container.run("id -un; id -u").split() == ["shrinkcube", "1000"]
    container.run("shrinkcube new mine --study bayes_rate")
    assert "values agree" in container.run("shrinkcube run --config my.yaml --workers 2 --out driver")
    software = json.loads((container.folder / "driver" / SOFTWARE).read_text())
    assert (software["revision"], software["modified"]) == (commit, False)
    assert is_running(software)
    pins = {f"{name}=={version}" for name, version in software["packages"].items()}
    tested, conda = (
        set(re.findall(r"\S+==\S+", (CHECKOUT / "envs" / name).read_text()))
        for name in ("requirements-dev.txt", "environment.yaml")
    )
    assert {pin.partition("==")[0] for pin in pins - tested} <= {"pip", "setuptools", "shrinkcube"}
    assert conda <= pins


def in_a_pod():
    """The flags for a uid with no account, as Kubernetes may choose, that can reach the test's S3 server."""
    names = ["ENDPOINT_URL", "ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "DEFAULT_REGION", "EC2_METADATA_DISABLED"]
    return ["--user=54321:0", *(f"--env=AWS_{name}={os.environ[f'AWS_{name}']}" for name in names)]


def check_a_dask_cluster(container, cli, store):
    """The driver is outside. The scheduler and the worker start by the commands of Gateway and Kubernetes."""
    local, pod = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0", in_a_pod()
    container.run("python -c 'import dask_gateway.scheduler_preload'", *pod)
    with container.serving(f"dask-scheduler {local} --port 0", *pod) as scheduler:
        address = scheduler(r"Scheduler at: +(\S+)\n")
        with container.serving(f"dask-worker {address} {local} --nthreads 1", *pod) as worker:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(scheduler(r"dashboard at: +(http://127.0.0.1:\d+/status)")) as page:
                assert b"Bokeh.embed" in page.read()
            worker("(Registered to)")
            words = ["--scheduler", address, "--store", store, "--out", "cluster", "--cubes-only"]
            cli("run", "--config", "my.yaml", *words, cwd=container.folder)


def check_a_snakemake_job(container, snakemake, bucket):
    """Snakemake is outside, and shares only a bucket with its job, as under the Kubernetes executor."""
    folder = container.folder
    call("cp", "-r", *(CHECKOUT / name for name in ("Snakefile", "workflow", "envs", "profiles")), folder)
    # The cloud executors call pip first, and then unpack the sources.
    start = f"pip --version; cd /work; cp -r {folder}/Snakefile {folder}/workflow {folder}/envs {folder}/my.yaml ."
    job = f'{shlex.join(container.command(*in_a_pod()))} /bin/sh -ec "{start}; $(cat "$1")"'
    (folder / "submit").write_text(
        f"{job} >job.log 2>&1 && echo success >status || echo failed >status; echo 1"
    )
    words = ["results/cubes/bayes_rate/simulated.json", "--snakefile", "Snakefile", "--retries", 0]
    words += ["--profile", "workflow/profiles/cloud-executor", "--default-storage-prefix", f"{bucket}/files"]
    words += ["--storage-s3-endpoint-url", os.environ["AWS_ENDPOINT_URL"], "--executor", "cluster-generic"]
    words += ["--cluster-generic-submit-cmd", "sh submit", "--cluster-generic-status-cmd", "cat status; true"]
    words += ["--seconds-between-status-checks", 1, "--configfile", "my.yaml"]
    words += ["--config", f"store={bucket}/job", "workers=1"]
    (folder / "job.log").touch()
    done = snakemake(*words, cwd=folder, check=False)
    assert done.returncode == 0, done.stderr + (folder / "job.log").read_text()


def test_the_image_holds_no_secret_and_serves_as_driver_dask_cluster_and_snakemake_job(
    buildah, cli, snakemake, s3, folder, tmp_path
):
    commit = commit_a_copy(tmp_path / "source")
    build(buildah, tmp_path / "source")
    (folder / "my.yaml").write_text(CONFIG)
    container = Container(buildah, folder)
    check_that_nothing_private_entered(container)
    check_the_driver(container, commit)
    check_a_dask_cluster(container, cli, f"{s3}/cluster")
    check_a_snakemake_job(container, snakemake, s3)
    for other in ("cluster", f"{s3}/job/bayes_rate/simulated.zarr"):
        shared_and_identical = r"simulated +([1-9]\d*) +\1 "
        assert re.search(shared_and_identical, cli("diff", "driver", other, cwd=folder).stdout)
