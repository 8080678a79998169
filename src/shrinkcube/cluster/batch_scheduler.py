"""A Dask scheduler with its pool of batch jobs, in a keeper."""

import asyncio
import os
import shutil

import dask.config
from distributed import Scheduler

from shrinkcube.cluster.dashboard import link_of, page_settings, scheduler_options
from shrinkcube.cluster.job_pool import KEYS, JobPool, listening_host
from shrinkcube.cluster.keeper import Contact
from shrinkcube.cluster.keeping import Keeping
from shrinkcube.cluster.network import SCHEDULER_SETTINGS, own_tls, write_own_keys
from shrinkcube.errors import RunError


def keep_batch_scheduler(keeping: Keeping) -> None:
    os.chdir(keeping.keeper.out)
    dask.config.set(SCHEDULER_SETTINGS | page_settings(keeping.cluster.dashboard))
    try:
        # Not asyncio.run, which would wait for the scheduler's tasks.
        asyncio.new_event_loop().run_until_complete(_serve(keeping))
    except RunError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise RunError(f"cannot start a scheduler for {keeping.cluster.cluster} jobs: {error}") from error
    finally:
        shutil.rmtree(KEYS, ignore_errors=True)


async def _serve(keeping: Keeping) -> None:
    cluster = keeping.cluster
    host = listening_host(cluster)
    write_own_keys(KEYS)
    security = own_tls(KEYS.absolute())
    scheduler = await Scheduler(
        host=host, port=0, protocol="tls", security=security, **scheduler_options(cluster.dashboard)
    )
    pool = JobPool(cluster, scheduler, host)
    keeping.announce(Contact(scheduler.address, security), link_of(scheduler, cluster.dashboard))
    try:
        while keeping.is_wanted():
            await pool.adjust()
            await asyncio.sleep(0.1)
    finally:
        await pool.cancel(list(pool.held))
