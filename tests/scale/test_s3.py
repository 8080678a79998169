"""Cubes in a bucket, on moto's server behind a relay that can fail."""

import os
import pickle
import socket
import sys
import traceback
from itertools import count

import pytest

from shrinkcube.cube.address import store_at
from shrinkcube.cube.lease import KEY
from shrinkcube.cube.lock import RunLock, store_access
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import RunError, UsageError
from shrinkcube.sweep.build import CellCounts, build_cube


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.s3.FIRST_PATIENCE", 0)
    monkeypatch.setattr("shrinkcube.cube.s3.PATIENCE", 0)


def test_a_bucket_behaves_as_a_folder_does(s3, tmp_path):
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

    assert story(store_at(s3)) == story(store_at(f"{s3}/deep//in side/")) == story(LocalStore(tmp_path))


def test_passing_errors_change_no_byte(s3, relay, small_plan, tmp_path, contents):
    relay.choose = relay.flaky
    remote, local = (
        CubeLocation(each, "bayes_rate", "exact") for each in (store_at(s3), LocalStore(tmp_path / "c"))
    )
    for plan in (small_plan(), small_plan(r=[3, 4, 5, 6, 7])):
        assert build_cube(plan, remote) == build_cube(plan, local)
    assert {fault for *_, fault in relay.requests} == {None, 500, 503, "dropped", "cut"}
    assert contents(remote.cubes) == contents(local.cubes)


@pytest.mark.parametrize("step", [0, 2, 12])
def test_an_outage_while_publishing_shows_no_mixture_and_costs_no_chunk(
    s3, relay, impatient, small_plan, tmp_path, contents, step
):
    remote, local = (
        CubeLocation(each, "bayes_rate", "exact") for each in (store_at(s3), LocalStore(tmp_path / "c"))
    )
    build_cube(small_plan(r=[7]), remote)
    old, new, changes = contents(remote.final), small_plan(r=[8]), count()

    def outage(method, path):
        publishing = method == "POST" or (method == "PUT" and "exact.zarr" in path)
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
    assert "AWS settings are not usable" in told(folder, UsageError)
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    assert "no credentials" in told(folder, UsageError)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-west-1")
    monkeypatch.setitem(sys.modules, "botocore.session", None)
    assert "pip install 'shrinkcube[s3]'" in told(folder, UsageError)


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


def test_one_run_at_a_time_holds_a_store(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 0.05)
    store = store_at(s3)
    with RunLock(tmp_path / "one", store), store_access(tmp_path / "one", store) as confirm:
        with pytest.raises(UsageError, match="another run is writing to s3://"):
            RunLock(tmp_path / "two", store)
        confirm()
        left_by_a_kill = store.read(KEY)
    assert not store.sizes()

    # Its own output folder takes a killed run's lease at once; another waits for it to lapse.
    for name, lapse in (("one", float("inf")), ("two", 0.2)):
        monkeypatch.setattr("shrinkcube.cube.lease.LAPSE_SECONDS", lapse)
        store.write(KEY, left_by_a_kill)
        with RunLock(tmp_path / name, store), store_access(tmp_path / name, store) as successor:
            successor()
            if name == "two":
                with pytest.raises(RunError, match="no longer holds the lock"):
                    confirm()


def test_a_job_without_a_run_lock_takes_the_store_itself(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 0.05)
    with store_access(tmp_path / "one", store_at(s3)) as confirm:
        confirm()
        with pytest.raises(UsageError, match="another run is writing to s3://"):
            RunLock(tmp_path / "two", store_at(s3))
    assert not store_at(s3).sizes()
