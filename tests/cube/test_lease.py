"""The lock of a store in a bucket."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from shrinkcube.cube.address import store_at
from shrinkcube.cube.lease import KEY, claims
from shrinkcube.cube.lock import Access, RunLock, is_held, store_access
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.errors import RunError, UsageError
from shrinkcube.sweep.build import build_cube


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 0.05)
    monkeypatch.setattr("shrinkcube.cube.lease.GRACE_SECONDS", 0)
    monkeypatch.setattr("shrinkcube.cube.bucket.FRESH_SECONDS", 0)


def killed_run(out, store):
    """Leave the lock's files as a kill does, and return the store as that run's jobs have it."""
    with RunLock(out, store):
        left = {key: store.read(key) for key in store.names() if key.startswith(KEY)}
    for key, data in left.items():
        store.write(key, data)
    return Access(out, store).guarded(store)


def test_one_run_at_a_time_holds_a_store(s3, tmp_path, monkeypatch):
    store = store_at(s3)
    with RunLock(tmp_path / "one", store), store_access(tmp_path / "one", store) as access:
        with pytest.raises(UsageError, match="another run is writing to s3://"):
            RunLock(tmp_path / "two", store)
        access.confirm()
    assert not store.sizes()

    # Its own output folder takes a killed run's lease at once; another waits for it to lapse.
    for name, lapse in (("one", float("inf")), ("two", 0.2)):
        monkeypatch.setattr("shrinkcube.cube.lease.LAPSE_SECONDS", lapse)
        killed_run(tmp_path / "one", store)
        with RunLock(tmp_path / name, store), store_access(tmp_path / name, store) as successor:
            successor.confirm()
            if name == "two":
                with pytest.raises(RunError, match="no longer holds the lock"):
                    access.confirm()
        assert not store.sizes()


def test_of_runs_that_start_together_at_most_one_holds_the_store(s3, tmp_path, monkeypatch):
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 2)
    start = threading.Barrier(4)

    def take(name):
        start.wait()
        try:
            return RunLock(tmp_path / name, store_at(s3))
        except UsageError as error:
            assert "another run is writing" in str(error)

    with ThreadPoolExecutor(4) as pool:
        held = [lock for lock in pool.map(take, "abcd") if lock is not None]
    for lock in held:
        lock.close()
    assert len(held) <= 1 and not store_at(s3).sizes()


def test_a_job_without_a_run_lock_takes_the_store_itself(s3, tmp_path):
    with store_access(tmp_path / "one", store_at(s3)) as access:
        access.confirm()
        with pytest.raises(UsageError, match="another run is writing to s3://"):
            RunLock(tmp_path / "two", store_at(s3))
    assert not store_at(s3).sizes()


@pytest.mark.parametrize("fault", [503, (412, "PreconditionFailed")])
def test_a_run_that_cannot_renew_its_lock_stops_writing(s3, relay, impatient, tmp_path, until, fault):
    store = store_at(s3)
    with RunLock(tmp_path, store), store_access(tmp_path, store) as access:
        relay.choose = lambda method, path, headers: fault if method == "PUT" and path.endswith(KEY) else None
        until(lambda: not store.names())
        with pytest.raises(RunError, match=r"could not renew its lock: .*(SlowDown|PreconditionFailed)"):
            access.confirm()
        with pytest.raises(RunError, match="no longer holds the lock"):
            access.guarded(store).child("cube").write("chunk", b"")
    assert not store.sizes()


@pytest.mark.slow
@pytest.mark.parametrize("step", ["DELETE zarr.json", "DELETE c.0", "PUT c.0", "PUT zarr.json"])
def test_a_run_that_stalls_while_publishing_spoils_nothing_of_its_successor(
    s3, relay, small_plan, tmp_path, contents, monkeypatch, step
):
    monkeypatch.setattr("shrinkcube.cube.lease.LAPSE_SECONDS", 0.1)
    monkeypatch.setattr("shrinkcube.cube.lease.RENEW_SECONDS", 1)
    store, (method, ending) = store_at(s3), step.split()
    location = CubeLocation(store, "bayes_rate", "exact")
    build_cube(small_plan(r=[7]), location)
    first, second, stale = small_plan(r=[8]), small_plan(r=[9]), killed_run(tmp_path / "one", store)
    stalled, replaced = threading.Event(), threading.Event()

    def stall(asked, path, headers):
        if stalled.is_set() or (asked == method and "exact.zarr" in path and path.endswith(ending)):
            stalled.set()
            replaced.wait(60)
            return 503

    relay.choose = stall
    with ThreadPoolExecutor(1) as pool:
        # One file at a time, so that every request of the stalled run is known to be held.
        monkeypatch.setattr("shrinkcube.cube.bucket.THREADS", 1)
        stalling = pool.submit(build_cube, first, CubeLocation(stale, "bayes_rate", "exact"))
        assert stalled.wait(60)
        relay.choose = lambda *request: None
        with RunLock(tmp_path / "two", store):
            build_cube(second, location)
        published = contents(store)
        replaced.set()
        with pytest.raises(RunError, match="no longer holds the lock"):
            stalling.result()
    assert contents(store) == published and location.finished().attrs["fingerprint"] == second.fingerprint


def test_a_file_system_without_locks_gets_a_lease(tmp_path, monkeypatch, until):
    def flock(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    out, store = tmp_path / "out", store_at(tmp_path / "store")
    with RunLock(out, store) as held:
        assert is_held(out)
        for other, place in ((out, out), (tmp_path / "other", store)):
            with pytest.raises(UsageError, match=f"another run is writing to {place};"):
                RunLock(other, store)
        # As a successor would, once this run had stalled for long enough.
        store.delete(list(claims(store)))
        until(lambda: (out / ".state/lease-lost").exists())
        with pytest.raises(RunError, match="another took over"):
            held.access.confirm()
    assert not is_held(out)
    monkeypatch.setattr("shrinkcube.cube.lease.LAPSE_SECONDS", 0.2)
    with RunLock(out, store) as held:
        held.access.confirm()


def test_jobs_that_share_no_folder_and_no_run_lock_wait_for_each_other(s3, tmp_path):
    store, inside = store_at(s3), []

    def job(name):
        with store_access(tmp_path / name, store, apart=True) as access:
            inside.append(name)
            for _ in range(5):
                access.guarded(store).write(name, b"")
            assert inside.pop() == name and not inside

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(job, "abc"))
    assert store.names() == ["a", "b", "c"]
