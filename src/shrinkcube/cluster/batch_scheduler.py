"""A Dask scheduler with its pool of batch jobs, in a process beside the sweep that uses it.

The process has a session of its own, so that it outlives a kill of the run and can cancel the batch jobs. It
reads its settings from standard input, and ends when that closes. On standard output it writes the scheduler's
address, and later the reason if it gives up.
"""

import asyncio
import os
import pickle
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dask.config
from distributed import Scheduler

from shrinkcube.cluster.job_pool import KEYS, JobPool, listening_host
from shrinkcube.cluster.network import LOOPBACK, SCHEDULER_SETTINGS, own_tls, write_own_keys
from shrinkcube.config.profile import ClusterConfig
from shrinkcube.cube.lock import BATCH_LOCK, file_lock
from shrinkcube.errors import RunError

START_SECONDS = 120
# The user's filters for Slurm's commands, which would hide the run's own jobs from it.
_SLURM_FILTERS = ("SQUEUE_", "SCANCEL_", "SINFO_")


@contextmanager
def batch_scheduler(cluster: ClusterConfig, out: Path) -> Iterator[tuple[str, Callable[[], None]]]:
    """The scheduler's address, and a function that raises once the scheduler has given up."""
    (out / "logs").mkdir(exist_ok=True)
    with (
        # One pool at a time, so that `workers` limits the whole run.
        file_lock(out, BATCH_LOCK, patience=float("inf")) as lock,
        (out / "logs" / "cluster.log").open("ab") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            bufsize=0,
            cwd=out,
            env={name: value for name, value in os.environ.items() if not name.startswith(_SLURM_FILTERS)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            pass_fds=[lock],
            start_new_session=True,
        ) as process,
    ):
        assert process.stdin and process.stdout
        replies = process.stdout

        def failure(line: bytes) -> RunError:
            return RunError(line.decode().strip() or f"the Dask scheduler stopped; see {log.name}")

        def check() -> None:
            if select.select([replies], [], [], 0)[0]:
                raise failure(replies.readline())

        pickle.dump(cluster, process.stdin)
        if not select.select([replies], [], [], START_SECONDS)[0]:
            process.kill()
            raise RunError(f"the cluster did not start within {START_SECONDS} s; see {log.name}")
        if not (line := replies.readline()).startswith(b"tls://"):
            raise failure(line)
        yield line.decode().strip(), check


async def _serve(cluster: ClusterConfig, reply: Callable[[str], object]) -> None:
    ended, loop = asyncio.Event(), asyncio.get_running_loop()

    def end() -> None:
        loop.remove_reader(0)
        ended.set()

    loop.add_reader(0, end)
    loop.add_signal_handler(signal.SIGTERM, end)
    host = listening_host(cluster)
    write_own_keys(KEYS)
    scheduler = await Scheduler(
        host=host,
        port=0,
        protocol="tls",
        security=own_tls(KEYS),
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
    )
    pool = JobPool(cluster, scheduler, host)
    reply(scheduler.address)
    try:
        while not ended.is_set():
            await pool.adjust()
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), 0.1)
    finally:
        await pool.cancel(list(pool.held))


def main() -> None:
    cluster, replies = pickle.load(sys.stdin.buffer), os.dup(1)
    os.dup2(2, 1)

    def reply(text: str) -> None:
        with suppress(OSError):
            os.write(replies, " ".join(text.split()).encode() + b"\n")

    dask.config.set(SCHEDULER_SETTINGS)
    try:
        # Not asyncio.run, which would wait for the scheduler's tasks.
        asyncio.new_event_loop().run_until_complete(_serve(cluster, reply))
    except RunError as error:
        reply(str(error))
    except (OSError, ValueError, RuntimeError) as error:
        reply(f"cannot start a scheduler for {cluster.cluster} jobs: {error}")
    finally:
        shutil.rmtree(KEYS, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    main()
