"""The pool of batch jobs, with stand-ins for the batch system and the clock."""

import asyncio
import os
from itertools import count
from types import SimpleNamespace

import pytest

from shrinkcube.cluster import job_pool
from shrinkcube.config.profile import ClusterConfig
from shrinkcube.errors import RunError


def test_jobs_follow_the_work_and_a_lost_one_is_replaced(monkeypatch):
    queue, numbers, clock = {}, count(), [1000.0]

    class Job:
        def __init__(self, address, name, **options):
            self.name = name

        async def start(self):
            self.job_id = str(next(numbers))
            queue[self.name] = self

        async def close(self):
            del queue[self.name]

    monkeypatch.setattr(job_pool, "job_class", lambda cluster: Job)
    monkeypatch.setattr(job_pool, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    scheduler = SimpleNamespace(address="tls://127.0.0.1:1", tasks=[], workers={})
    pool = job_pool.JobPool(
        ClusterConfig(cluster="pbs", workers="7", host="127.0.0.1", job={"processes": 2}),
        scheduler,
        "127.0.0.1",
    )

    def after(seconds, tasks, connected=(), busy=()):
        scheduler.tasks = range(tasks)
        scheduler.workers = {
            name: SimpleNamespace(name=f"{name}-0", processing=name in busy, has_what=())
            for name in connected
        }
        for _ in range(seconds):
            clock[0] += 1
            asyncio.run(pool.adjust())
        return sorted(queue)

    assert after(5, 0) == []
    assert after(5, 3) == ["job1"]
    three = after(5, 1000)
    assert three == ["job1", "job2", "job3"]
    assert after(100, 1000, three) == three
    assert after(job_pool.RESTART_SECONDS - 1, 1000, ["job1", "job3"]) == three
    assert after(3, 1000, ["job1", "job3"]) == ["job1", "job3", "job4"]
    assert len(after(job_pool.IDLE_SECONDS - 1, 1, ["job1", "job3"], busy=["job3"])) == 3
    assert after(3, 1, ["job1", "job3"], busy=["job3"]) == ["job3"]
    assert after(job_pool.IDLE_SECONDS + 1, 0, ["job3"]) == []


@pytest.fixture
def pool_with(tmp_path, monkeypatch):
    """A pool that has work for one job, on a batch system whose commands are these shell scripts."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def make(cluster, **commands):
        for name, script in commands.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        job = {"processes": 1, "cores": 1, "memory": "1GB"}
        scheduler = SimpleNamespace(address="tls://127.0.0.1:1", tasks=[1], workers={})
        return job_pool.JobPool(ClusterConfig(cluster=cluster, job=job), scheduler, "127.0.0.1")

    return make


@pytest.mark.parametrize("stream", [1, 2])
def test_lsf_s_reason_for_a_refusal_is_told(pool_with, monkeypatch, stream):
    monkeypatch.setattr(job_pool, "ATTEMPTS", 1)
    pool = pool_with("lsf", bsub=f"grep -q BSUB && echo No such queue. >&{stream}; exit 255")
    with pytest.raises(RunError, match=r"the job was refused \(No such queue.\)"):
        asyncio.run(pool.adjust())


def test_a_job_on_another_slurm_cluster_is_followed_and_cancelled_there(pool_with, tmp_path):
    pool = pool_with(
        "slurm",
        sbatch="echo Submitted batch job 7 on cluster far2",
        squeue='echo "$1" > asked; [ "$1" != --clusters=far2 ] || printf "CLUSTER: far2\\n7 PD\\n"',
        scancel='echo "$@" >> cancelled',
    )
    for _ in range(2):
        asyncio.run(pool.adjust())
    assert list(pool.held) == ["job1"] and (tmp_path / "asked").exists()
    asyncio.run(pool.cancel(["job1"]))
    assert (tmp_path / "cancelled").read_text() == "--clusters=far2 7\n"
