"""How many batch jobs are held, over spans of time too long to wait for. The batch system is a stand-in."""

import asyncio
from itertools import count
from types import SimpleNamespace

from shrinkcube.cluster import job_pool
from shrinkcube.config.profile import ClusterConfig


def test_jobs_follow_the_work_and_a_lost_one_is_replaced(monkeypatch):
    queue, numbers, clock = {}, count(), [1000.0]

    class Job:
        config_name = "pbs"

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
