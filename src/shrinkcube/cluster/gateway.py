"""Two things that Dask Gateway's cluster class does not show: a site's own options, and a failure to close."""

import asyncio
from collections.abc import MutableMapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from shrinkcube.cluster.secrets import Secrets
from shrinkcube.config.document import Document
from shrinkcube.errors import unknown_name

_REPLY_SECONDS = 5


def is_gateway(kind: type) -> bool:
    return kind.__module__.startswith("dask_gateway.")


def stop_on_gateway(cluster: Any) -> None:
    """Raises if the Gateway refuses, as when a token has expired. The class's `close` would only log that."""
    cluster.gateway.stop_cluster(cluster.name)


def check_gateway_options(
    options: dict[str, Any], known: list[str], profile: Document, secrets: Secrets
) -> None:
    """Check the options that are not `known` to the class against those that the site offers. This starts nothing."""
    of_site = {key: value for key, value in options.items() if key not in known}
    if not of_site or (offered := _offered(options)) is None:
        return
    for key, value in of_site.items():
        if key not in offered:
            raise profile.mistake(("options", key), unknown_name("option", key, [*offered, *known]))
        try:
            offered[key] = value
        except (TypeError, ValueError) as error:
            raise profile.mistake(("options", key), secrets.hidden(str(error))) from None


def _offered(options: dict[str, Any]) -> MutableMapping[str, Any] | None:
    """None if the Gateway does not tell. A run may not need it, and one that does will say what is wrong."""
    from dask_gateway import Gateway

    async def ask() -> MutableMapping[str, Any]:
        async with Gateway(options.get("address"), auth=options.get("auth"), asynchronous=True) as gateway:
            return await asyncio.wait_for(gateway.cluster_options(), _REPLY_SECONDS)

    # In a thread, since this one may have an event loop of its own.
    with ThreadPoolExecutor(1) as thread:
        asked = thread.submit(asyncio.run, ask())
        return None if asked.exception() else asked.result()
