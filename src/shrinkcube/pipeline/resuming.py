"""Take a run's config and plug-ins from its store, for a machine that has nothing but the store's address."""

import shlex
from dataclasses import dataclass

from shrinkcube.archive.verify import plain_faults
from shrinkcube.config.resolve import Resolved
from shrinkcube.cube.address import store_at
from shrinkcube.cube.archived import CONFIG
from shrinkcube.cube.ledger import LEDGER, read_ledger
from shrinkcube.cube.plugin_files import plugins_of_run
from shrinkcube.cube.runs import LAST_RUN, checked, recorded_run
from shrinkcube.cube.staging import read_json
from shrinkcube.cube.store import LocalStore
from shrinkcube.errors import UsageError
from shrinkcube.pipeline.request import Request

# Names the store whose run this folder took up unasked, so that the same command goes on meaning that run.
RESUMED = ".state/resumed"


@dataclass(frozen=True)
class StoredRequest:
    resolved: Resolved
    cubes_only: bool


def resume_command(store: object) -> str:
    return f"shrinkcube run --resume --store {shlex.quote(str(store))}"


def stored_request(request: Request, store: str | None) -> StoredRequest | None:
    """What the store's last run was asked for, if the request means that run.

    It does with `resume`. It also does if it names nothing to run, its folder is new, and that run is unfinished.
    """
    folder = LocalStore(request.out.expanduser())
    is_job = bool(request.lease and request.remote_out)
    was_resumed = bool(store) and folder.get(RESUMED) == str(store).encode()
    if not (request.resume or is_job or (request.names_nothing and (was_resumed or not folder.get(CONFIG)))):
        return None
    if not store:
        if request.resume:
            raise UsageError("--resume takes the config from a store; name that with --store")
        return None
    files = store_at(store).child(LAST_RUN)
    ledger = read_ledger(files)
    if not (request.resume or is_job or (ledger and (ledger.unfinished or was_resumed))):
        return None
    run = recorded_run(files, store_at(store))
    provenance = {
        path: sha for path, sha in (ledger.files if ledger else {}).items() if path.startswith("provenance/")
    }
    if not (ledger and run) or plain_faults(files, provenance):
        raise UsageError(
            f"{store} does not hold the whole config of a run; give the run's --config or --preset"
        )
    plugins = plugins_of_run(files, checked(run).config)
    if plugins and not (request.resume or is_job):
        raise UsageError(
            f"{store} holds a run with plug-ins, which are code: {', '.join(plugin.name for plugin in plugins)}. "
            f"If you trust them, `{resume_command(store)}` carries it on. To replace it, give --config or --preset"
        )
    absent = [read.name for plugin in plugins for read in plugin.reads if read.content is None]
    # A job finds such a file where a Dask worker would: at the same path.
    if absent and not is_job:
        raise UsageError(
            f"the plug-ins in {store} read {', '.join(absent)}, which did not travel with them; give the run's "
            "--config on a machine that has the files"
        )
    return StoredRequest(Resolved(run.config, plugins), "report" not in read_json(files, LEDGER)["asked"])
