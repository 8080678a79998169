"""Cubes in a bucket, mostly on moto's server behind a relay that can fail."""

import os
import pickle
import signal
import socket
import sys
import traceback
import uuid
from itertools import count
from random import Random

import pytest

from shrinkcube import open_cube
from shrinkcube.cube.address import store_at
from shrinkcube.cube.lock import RunLock, store_access
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.cube.uploads import uploading
from shrinkcube.errors import RunError, UsageError
from shrinkcube.sweep.build import CellCounts, build_cube

REQUESTS = count()


@pytest.fixture
def google(monkeypatch):
    from gcp_storage_emulator.server import create_server

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    monkeypatch.setenv("STORAGE_EMULATOR_HOST", f"http://127.0.0.1:{port}")
    server = create_server("127.0.0.1", port, in_memory=True, default_bucket="test")
    server.start()
    yield "gs://test"
    server.stop()


# SHRINKCUBE_TEST_STORE names an empty folder in a bucket of your own, to try that service too.
@pytest.fixture(params=["s3", "google", *filter(None, [os.environ.get("SHRINKCUBE_TEST_STORE")])])
def bucket(request):
    url = request.param if "://" in request.param else request.getfixturevalue(request.param)
    folder = store_at(f"{url}/{uuid.uuid4().hex}" if "://" in request.param else url)
    yield folder.url
    folder.remove()


def test_a_bucket_behaves_as_a_folder_does(bucket, tmp_path):
    def story(folder):
        for key in ("a/b/c", "a/é +x", "ab", "z"):
            folder.write(key, key.encode())
        folder.adopt("copy", folder.child("a"), "é +x")
        told = [
            folder.sizes(),
            folder.names(),
            folder.child("a").names(),
            folder.get("a"),
            folder.get("copy"),
        ]
        folder.child("a").remove()
        folder.delete(["z", "never there"])
        return [*told, folder.sizes(), folder.child("a").names()]

    assert (
        story(store_at(bucket)) == story(store_at(f"{bucket}/deep//in side/")) == story(LocalStore(tmp_path))
    )


def test_a_cube_is_built_and_replaced_in_any_bucket(bucket, small_plan, tmp_path, contents):
    store, local = store_at(bucket), LocalStore(tmp_path / "c")
    with RunLock(tmp_path / "out", store), store_access(tmp_path / "out", store) as access:
        for plan in (small_plan(r=[3]), small_plan(r=[3, 4])):
            there, here = (
                build_cube(plan, CubeLocation(x, "bayes_rate", "exact"))
                for x in (access.guarded(store), local)
            )
            assert there == here
    assert contents(store) == contents(local) and store.names() == ["bayes_rate"]
    there, here = (open_cube(f"{x}/bayes_rate/exact.zarr", "mle") for x in (bucket, local))
    assert there.identical(here)


def test_a_large_file_replaces_an_earlier_one_only_when_whole(bucket, monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.uploads.PART_BYTES", 5 * 2**20)
    folder, data = store_at(bucket), Random(1).randbytes(10 * 2**20)
    folder.write("é +.zip", b"earlier")
    with uploading(folder.child("é +.zip")) as upload:
        upload.write(data)
        assert upload.parts and folder.read("é +.zip") == b"earlier"
    assert folder.read("é +.zip") == data


@pytest.mark.parametrize("fault", [503, "dropped"])
def test_google_is_asked_what_it_holds_of_a_part_that_failed(google, relay, monkeypatch, fault):
    monkeypatch.setattr("shrinkcube.cube.uploads.PART_BYTES", 2**18)
    relay.upstream = os.environ["STORAGE_EMULATOR_HOST"].removeprefix("http://")
    data, puts = Random(1).randbytes(10**6), count()
    relay.choose = lambda *request: fault if next(puts) in (1, 3) else None
    with uploading(store_at(f"{google}/a.zip")) as upload:
        upload.id = upload.id.replace(relay.upstream, f"127.0.0.1:{relay.server_port}")
        upload.write(data)
    assert store_at(google).read("a.zip") == data and len(relay.requests) >= 6


@pytest.mark.slow
def test_passing_errors_change_no_byte(s3, relay, small_plan, tmp_path, contents):
    relay.choose = relay.flaky
    remote, local = (
        CubeLocation(each, "bayes_rate", "exact") for each in (store_at(s3), LocalStore(tmp_path / "c"))
    )
    for plan in (small_plan(), small_plan(r=[3, 4, 5, 6, 7])):
        assert build_cube(plan, remote) == build_cube(plan, local)
    assert {fault for *_, fault in relay.requests} == {None, 500, 503, "dropped", "cut"}
    assert contents(remote.cubes) == contents(local.cubes)


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 2, 12])
def test_an_outage_while_publishing_shows_no_mixture_and_costs_no_chunk(
    s3, relay, impatient, small_plan, tmp_path, contents, step
):
    remote, local = (
        CubeLocation(each, "bayes_rate", "exact") for each in (store_at(s3), LocalStore(tmp_path / "c"))
    )
    build_cube(small_plan(r=[7]), remote)
    old, new, changes = contents(remote.final), small_plan(r=[8]), count()

    def outage(method, path, headers):
        publishing = method in ("DELETE", "PUT") and "exact.zarr" in path
        return 503 if publishing and next(changes) >= step else None

    relay.choose = outage
    with pytest.raises(RunError, match=r"cannot reach s3://.* it answered SlowDown"):
        build_cube(new, remote)
    relay.choose = lambda *request: None
    visible = contents(remote.final)
    assert visible == old if step == 0 else "zarr.json" not in visible
    assert build_cube(new, remote) == CellCounts(resumed=new.cells)
    build_cube(new, local)
    assert contents(remote.cubes) == contents(local.cubes)


def told(folder, kind):
    with pytest.raises(kind) as caught:
        folder.get("x")
    text = "".join(traceback.format_exception(caught.value))
    assert "dummy-" not in text
    return str(caught.value)


def test_each_fault_of_a_bucket_is_named_without_a_credential(s3, relay, impatient, monkeypatch):
    assert "s3://absent does not exist" in told(store_at("s3://absent/cubes"), UsageError)
    folder = store_at(s3)
    folder.write("x", b"")
    assert b"dummy-" not in pickle.dumps(folder)
    relay.choose = lambda *request: 403
    assert "refused the credentials (InvalidAccessKeyId)" in told(folder, UsageError)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unheard.getsockname()[1]}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{place}")
        assert f"cannot reach {s3} at {place}" in told(folder, RunError)
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert "settings for s3:// are not usable" in told(folder, UsageError)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{relay.server_port}")
    assert "no credentials" in told(folder, UsageError)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    monkeypatch.setitem(sys.modules, "s3fs", None)
    assert "needs the s3 extra" in told(folder, UsageError)


def test_a_profile_gives_the_credentials_and_the_endpoint(s3, relay, tmp_path, monkeypatch):
    settings = (
        f"endpoint_url = {os.environ['AWS_ENDPOINT_URL']}\naws_access_key_id = own\naws_secret_access_key = x"
    )
    (tmp_path / "config").write_text(f"[profile research]\n{settings}")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "research")
    for name in ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    relay.choose = lambda method, path, headers: (
        None if "Credential=own/" in headers["Authorization"] else 403
    )
    store_at(s3).write("x", b"1")
    assert store_at(s3).read("x") == b"1" and len(relay.requests) == 2


@pytest.mark.parametrize(
    "url", ["s3://id:hush@bucket/x", "s3://id:hu/sh@bucket", "s3://b/x?Signature=hush", "s3://"]
)
def test_a_credential_in_a_url_is_refused_and_not_repeated(url):
    with pytest.raises(UsageError, match="s3://BUCKET/PATH") as caught:
        store_at(url)
    assert "hu" not in str(caught.value)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_has_its_own_connections(s3):
    folder = store_at(s3)
    folder.each(lambda key: folder.write(key, key.encode()), "abcd")
    if not (pid := os.fork()):
        try:
            os._exit(folder.each(folder.read, "abcd") != [b"a", b"b", b"c", b"d"])
        finally:
            os._exit(1)
    assert folder.read("a") == b"a" and os.waitpid(pid, 0)[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "quirk",
    [
        pytest.param(
            lambda method, headers: '"' in headers.get("If-Match", "") and (412, "PreconditionFailed"),
            id="ETags without quotes",
        ),
        pytest.param(
            lambda method, headers: '"' not in headers.get("If-Match", '"') and (400, "InvalidArgument"),
            id="ETags with quotes",
        ),
        pytest.param(
            lambda method, headers: (
                any(name.startswith("If-") for name in headers) and (501, "NotImplemented")
            ),
            id="no conditional writes",
        ),
        pytest.param(
            lambda method, headers: (
                method == "POST" and "Content-MD5" not in headers and (400, "MissingContentMD5")
            ),
            id="Content-MD5 on deletes",
        ),
        pytest.param(
            lambda method, headers: (
                any("checksum" in name.lower() for name in headers) and (400, "InvalidArgument")
            ),
            id="no checksum headers",
        ),
        pytest.param(
            lambda method, headers: next(REQUESTS) % 7 == 3 and (409, "OperationAborted"),
            id="aborted operations",
        ),
    ],
)
def test_a_servers_quirk_changes_nothing(s3, relay, quirk, small_plan, tmp_path, contents, monkeypatch):
    for name in ("RENEW", "LAPSE", "GRACE"):
        monkeypatch.setattr(f"shrinkcube.cube.lease.{name}_SECONDS", 0.1)
    store, local, plan = store_at(s3), LocalStore(tmp_path / "c"), small_plan(r=[3])
    store.write(".lock", b"left by a killed run of release 7cf505d")
    relay.choose = lambda method, path, headers: quirk(method, headers) or None
    with RunLock(tmp_path / "out", store), store_access(tmp_path / "out", store) as access:
        for cubes in (access.guarded(store), local):
            build_cube(plan, CubeLocation(cubes, "bayes_rate", "exact"))
        access.confirm()
    assert contents(store) == contents(local) and store.names() == ["bayes_rate"]


@pytest.mark.parametrize(
    ("refused", "fault", "message"),
    [
        (
            lambda *request: True,
            (403, "RequestTimeTooSkewed"),
            "this machine's clock is too far from the server's",
        ),
        (
            lambda method, headers: "x-amz-copy-source" in headers,
            (501, "NotImplemented"),
            "cannot copy a file",
        ),
        (lambda method, headers: method == "DELETE", (403, "AccessDenied"), "when asked to delete a file"),
        (
            lambda method, headers: method == "DELETE",
            (204, None),
            "delete a file and did not carry it out",
        ),
        (
            lambda method, headers: method == "PUT",
            (204, None),
            "does not list a file that was just written",
        ),
    ],
)
def test_what_a_server_lacks_is_named_before_any_work(
    s3, relay, tmp_path, monkeypatch, refused, fault, message
):
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 0.5)
    relay.choose = lambda method, path, headers: fault if refused(method, headers) else None
    with pytest.raises(UsageError, match=message):
        RunLock(tmp_path, store_at(s3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "fault", "when"),
    [(signal.SIGINT, "hangs", ""), (signal.SIGTERM, 503, ".lock."), (signal.SIGTERM, "hangs", ".work/")],
)
def test_a_signal_during_a_request_ends_the_run(s3, relay, trial, until, number, fault, when):
    def choose(method, path, headers):
        return fault if when in path or any(each[2] for each in relay.requests) else None

    relay.choose = choose
    process = trial.run("--store", s3, "--workers", 1)
    until(lambda: any(each[2] for each in relay.requests))
    process.send_signal(number)
    output = trial.finish(process, 1)
    assert "interrupted" in output and "Traceback" not in output and "cannot reach" not in output
