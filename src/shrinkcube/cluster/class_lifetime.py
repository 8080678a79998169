"""Start, scale and close the cluster of any Dask cluster class, in a keeper."""

import os
import time
import traceback
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.config

from shrinkcube.cluster.class_options import class_options, cluster_class
from shrinkcube.cluster.gateway import is_gateway, stop_on_gateway
from shrinkcube.cluster.keeper import Contact
from shrinkcube.cluster.keeping import Keeping
from shrinkcube.config.document import read_document
from shrinkcube.config.profile import ClusterClassConfig

# Seconds without a job before the workers are given back. The next job asks for them again.
IDLE_SECONDS = 300
# Seconds for a start that is no longer wanted to learn its cluster's name, without which it cannot be closed.
_NAMING_SECONDS = 5
# The object stays until the keeper exits, since a finaliser may try to close it again and log an error.
_kept: list[Any] = []


def keep_class_cluster(config: ClusterClassConfig, keeping: Keeping) -> None:
    profile = read_document(Path(config.profile))
    kind = cluster_class(config.cluster, profile)
    options = class_options(kind, profile, keeping.secrets)
    keeping.secrets.add_named(dask.config.config)
    os.chdir(Path(config.profile).parent)
    if not keeping.is_wanted():
        return
    keeping.keeper.unclosed.write_text(f"a {config.cluster}")
    print(f"starting a {config.cluster}", flush=True)
    # In two steps, so that there is an object to close even if its constructor fails or hangs.
    _kept.append(cluster := kind.__new__(kind))
    # The library's calls are made in a thread, so that none can delay the closing.
    calls = ThreadPoolExecutor(1)
    starting = calls.submit(cluster.__init__, **options)
    try:
        if _awaited(starting, keeping):
            _serve(cluster, config, keeping, calls)
    except Exception as error:
        keeping.give_up(error)
    _close(cluster, starting, config.connect_timeout)
    print("the cluster is closed", flush=True)
    keeping.keeper.unclosed.unlink(missing_ok=True)


def _awaited(call: Future[Any], keeping: Keeping) -> bool:
    """Whether the call returned while the cluster was still wanted. Raises what it raised."""
    while keeping.is_wanted():
        if wait([call], 0.1).done:
            call.result()
            return True
    return False


def _serve(cluster: Any, config: ClusterClassConfig, keeping: Keeping, calls: ThreadPoolExecutor) -> None:
    name = f"the {config.cluster} {getattr(cluster, 'name', None) or cluster.scheduler_address}"
    keeping.keeper.unclosed.write_text(keeping.secrets.hidden(name))
    print(f"started {name}", flush=True)
    link = getattr(cluster, "dashboard_link", None) if config.dashboard else None
    keeping.announce(Contact(cluster.scheduler_address, getattr(cluster, "security", None)), link)
    size, used = None, time.monotonic()
    while keeping.is_wanted():
        if keeping.keeper.is_in_use():
            used = time.monotonic()
        if size != (wanted := config.workers if time.monotonic() - used < IDLE_SECONDS else 0):
            print(f"scaling to {wanted} workers", flush=True)
            _awaited(calls.submit(cluster.scale, size := wanted), keeping)
        time.sleep(0.1)


def _close(cluster: Any, starting: Future[None], seconds: float) -> None:
    """Close the cluster at any stage of its start. Raises if it may still be running."""
    if not wait([starting], _NAMING_SECONDS).done:
        # Some classes abandon their start when closed. Others finish it, and must then be closed again.
        try:
            cluster.close()
        except Exception:
            traceback.print_exc()
    if starting.exception(seconds):
        # A constructor that refused its options has started nothing, and left out what `close` needs.
        with suppress(AttributeError):
            cluster.close()
    else:
        if is_gateway(type(cluster)):
            stop_on_gateway(cluster)
        cluster.close()
