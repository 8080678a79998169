"""Ask each worker whether it has the driver's code and sees the driver's store."""

import asyncio
import pickle
import uuid
from contextlib import suppress
from typing import Any

from shrinkcube.cluster.dispatch import packed
from shrinkcube.cube.staging import CubeLocation
from shrinkcube.cube.store import Store
from shrinkcube.errors import RunError, UsageError
from shrinkcube.files import write_failure
from shrinkcube.sweep.fingerprint import WorkerCode, numerical_versions, worker_code
from shrinkcube.version import __version__

_CURE = "install the same on every machine, and restart the worker"


def _versions() -> dict[str, str]:
    return {"shrinkcube": __version__, **numerical_versions()}


def fault_of_worker(
    code: WorkerCode, versions: dict[str, str], place: Store, token: bytes, store: str
) -> str | None:
    """Why the worker that runs this cannot be used, or None."""
    if not code.is_installed():
        own = _versions()
        differ = [
            f"{name} {own.get(name)}, not {ours}" for name, ours in versions.items() if own.get(name) != ours
        ]
        return f"has other code ({'; '.join(differ) or 'the source files of shrinkcube differ'}); {_CURE}"
    try:
        if place.get("token") != token:
            return f"does not see this run's files in {store}; give --store a place that all workers share"
        place.write(uuid.uuid4().hex, token)
    except (OSError, RunError, UsageError) as error:
        return f"cannot use {store}: {getattr(error, 'strerror', None) or error}"
    return None


def unfit_workers(
    location: CubeLocation, client: Any, workers: list[str], seconds: float
) -> dict[str, str | None]:
    """Why each worker that replied cannot work on this cube, or None for one that can."""
    # Named like a stage, so that one left by a killed run is cleared with those.
    store, place = location.cubes, location.stage(uuid.uuid4().hex)
    token = uuid.uuid4().hex.encode()
    question = packed(fault_of_worker, worker_code(), _versions(), place, token, str(store))
    try:
        place.write("token", token)
    except OSError as error:
        raise write_failure(store, error) from None
    try:
        replies = client.sync(_ask, client, question, workers, seconds, callback_timeout=2 * seconds)
    finally:
        with suppress(OSError, RunError):
            place.remove()
            location.drop_empty_work()
    return {
        worker: reply if isinstance(reply, str | None) else f"cannot run this shrinkcube ({reply!r}); {_CURE}"
        for worker, reply in replies.items()
        # A worker that has just left cannot reply, and is not at fault.
        if not isinstance(reply, OSError)
    }


async def _ask(client: Any, question: bytes, workers: list[str], seconds: float) -> dict[str, Any]:
    async def one(worker: str) -> dict[str, Any]:
        try:
            asked = client.run(pickle.loads, question, workers=[worker], on_error="return")
            return await asyncio.wait_for(asked, seconds)
        except TimeoutError:
            return {
                worker: f"did not reply within {seconds:g} s; check that it reaches the store, or stop it"
            }

    answers = await asyncio.gather(*map(one, workers))
    return {worker: reply for answer in answers for worker, reply in answer.items()}
