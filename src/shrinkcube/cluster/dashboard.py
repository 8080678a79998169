"""Dask's dashboard: where a scheduler of ours serves it, and the file that tells the user its link."""

import socket
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from shrinkcube.cluster.secrets import without_login
from shrinkcube.config.profile import LOOPBACK, ON
from shrinkcube.errors import UsageError, missing_extra
from shrinkcube.files import write_file

# The link of each dashboard that is up, one a line.
LINKS = ".state/progress/dashboard"
# Dask takes a free port if this one is in use.
_USUAL_ADDRESS = f"{LOOPBACK}:8787"
# The pages that the dashboard needs or links to. Dask's proxy to the workers is left out.
_ROUTES = ["distributed.http.scheduler.info", "distributed.http.scheduler.json", "distributed.http.statics"]


def check_dashboard(dashboard: str) -> None:
    if not find_spec("bokeh"):
        raise missing_extra("the dashboard, which bokeh draws,", "explore")
    host = _address(dashboard).rpartition(":")[0]
    try:
        with socket.socket() as trial:
            trial.bind((host, 0))
    except (OSError, UnicodeError):
        raise UsageError(f"the dashboard cannot listen on {host}; give an address of this machine") from None


def _address(dashboard: str | None) -> str:
    return _USUAL_ADDRESS if dashboard == ON else dashboard or f"{LOOPBACK}:0"


def scheduler_options(dashboard: str | None) -> dict[str, Any]:
    """Arguments of Dask's Scheduler. Even without a dashboard it listens, on every interface unless told."""
    return {"dashboard": bool(dashboard), "dashboard_address": _address(dashboard)}


def page_settings(dashboard: str | None) -> dict[str, Any]:
    return {"distributed.scheduler.http.routes": _ROUTES if dashboard else []}


def link_of(scheduler: Any, dashboard: str | None) -> str:
    """The link of a scheduler that was made with `scheduler_options`."""
    from distributed.utils import format_dashboard_link

    host = _address(dashboard).rpartition(":")[0]
    return format_dashboard_link(
        socket.gethostname() if host == "0.0.0.0" else host, scheduler.http_server.port
    )


@contextmanager
def published(out: Path, link: str) -> Iterator[None]:
    """List the link in the file LINKS, beside those of other jobs."""
    own = out / f"{LINKS}.{uuid.uuid4().hex}.link"
    with suppress(OSError):
        write_file(own, without_login(link) + "\n")
        _gather(out / LINKS)
    try:
        yield
    finally:
        with suppress(OSError):
            own.unlink()
            _gather(out / LINKS)


def _gather(listing: Path) -> None:
    def links() -> str:
        found = set()
        for file in listing.parent.glob(f"{listing.name}.*.link"):
            with suppress(FileNotFoundError):
                found.add(file.read_text())
        return "".join(sorted(found))

    # Again if another job came or went meanwhile, since this may have overwritten its listing.
    written = None
    while written != (text := links()):
        write_file(listing, text) if text else listing.unlink(missing_ok=True)
        written = text
