"""One file, or a range of it, from a web server: within limits of time and size, and with errors that name the cause.

fsspec gives the session and its event loop. Its own reads take a reply of any size, and take a whole file for the
range that was asked for, so the reply is read here. No message repeats a library's words, which can quote a secret.
"""

import asyncio
import os
import re
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cache
from http.client import responses
from io import BytesIO
from typing import IO, Any
from urllib.parse import quote, urlsplit

from shrinkcube.cube.meter import METER
from shrinkcube.cube.validity import MAX_FILE_BYTES
from shrinkcube.errors import RunError
from shrinkcube.text.terminal import size_text

# A reply has stalled if it brings less than STALL_BYTES in STALL_SECONDS.
STALL_SECONDS = 15.0
STALL_BYTES = 2**16
# Seconds of retries after a fault, and after a server has asked for a pause. Rate limits are usually by the minute.
PATIENCE = 10.0
RATE_LIMIT_PATIENCE = 90.0
# For this long, the other reads of a URL that was given up fail at once. Zarr may have thousands queued.
_GIVEN_UP_SECONDS = 5.0
_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*)?<(!doctype html|!--|(html|head|body|meta|title|script|h1|div|p)\b)",
    re.I,
)


class FetchError(RunError):
    """A file could not be fetched, which says nothing of whether it is sound."""


class Withheld(FetchError):
    """A refusal, or a web page in place of a file. Many servers answer so for a file that they lack."""


class Changed(FetchError):
    def __init__(self, place: object) -> None:
        super().__init__(f"{place} changed while it was being read; try again")

    def __reduce__(self) -> tuple[Any, ...]:
        return FetchError, self.args


class _Passing(Exception):
    """A fault that another try may not meet. `wait` is the pause that the server asked for: 0 if it named none."""

    def __init__(self, cause: str, wait: float | None = None) -> None:
        super().__init__(cause)
        self.wait = wait


given_up: dict[str, tuple[float, str]] = {}


@dataclass(frozen=True)
class Reply:
    data: bytes = field(repr=False)
    # Of the whole file, if the server says.
    size: int | None
    version: str
    # False if the server ignored the range. Then `data` is the start of the file.
    is_range: bool


def without_secrets(location: object) -> str:
    """A location as messages show it. A URL loses its user, password and query."""
    # The second case is a password with a slash in it: what follows its colon is no port.
    user = r"[^/?#]*@|[^/?#:\[]*:(?!\d*(?:[/?#]|$)).*@"
    found = re.match(rf"(https?:)/+(?:{user})?([^?#]*)", str(location), re.I)
    return f"{found[1]}//{found[2]}" if found else str(location)


def fetch(
    url: str,
    span: range | None = None,
    *,
    root: str | None = None,
    into: IO[bytes] | None = None,
    limit: int = MAX_FILE_BYTES,
) -> Reply:
    """A file or a `span` of it, or FileNotFoundError. `root` is the folder that is being read, if it is in one."""
    from fsspec.asyn import sync  # type: ignore[import-untyped]

    files = _file_system(os.getpid(), os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    root = root or url
    until, message = given_up.get(root, (0.0, ""))
    if time.monotonic() < until:
        raise FetchError(message)
    try:
        with METER.reading(without_secrets(root)):
            return _with_retries(lambda: sync(files.loop, _try, files, url, span, into, limit), url)
    except FetchError as error:
        if not isinstance(error, Withheld):
            given_up[root] = time.monotonic() + _GIVEN_UP_SECONDS, str(error)
        raise


def _with_retries(send: Callable[[], Reply], url: str) -> Reply:
    first_fault, pause = None, 0.1
    while True:
        try:
            return send()
        except _Passing as passing:
            fault = passing
        first_fault = first_fault or time.monotonic()
        wait, pause = max(pause, fault.wait or 0), min(2 * pause, 4)
        if time.monotonic() + wait - first_fault >= (PATIENCE if fault.wait is None else RATE_LIMIT_PATIENCE):
            raise FetchError(f"cannot read {without_secrets(url)}: {fault}. Check the network, or try later")
        METER.received(0, f"{fault}, so trying again" if wait > 1 or "stalled" in str(fault) else "")
        time.sleep(wait)


@cache
def _file_system(process: int, *certificates: str | None) -> Any:
    """The client of this process, since a forked child must not share its parent's sockets."""
    from aiohttp import ClientTimeout
    from fsspec.implementations.http import HTTPFileSystem  # type: ignore[import-untyped]

    # A signature covers a URL as it is spelt, so none is quoted afresh.
    session = {"trust_env": True, "requote_redirect_url": False, "timeout": ClientTimeout()}
    # aiohttp's own context has the certificates of the time when it was imported.
    trusted = ssl.create_default_context()
    return HTTPFileSystem(client_kwargs=session, encoded=True, ssl=trusted, skip_instance_cache=True)


async def _try(files: Any, url: str, span: range | None, into: IO[bytes] | None, limit: int) -> Reply:
    import aiohttp

    session, name = await files.set_session(), without_secrets(url)
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={span[0]}-{span[-1]}"} if span else {})
    try:
        address = files.encode_url(quote(url, safe="%/:=&?~+!$,;'@()*[]"))
        async with asyncio.timeout(STALL_SECONDS) as clock:
            async with session.get(address, headers=headers, **files.kwargs) as response:
                _check_status(response, name, span)
                return await _read(response, name, span, into or BytesIO(), limit, clock)
    except TimeoutError:
        slow = f"under {size_text(STALL_BYTES)} in {STALL_SECONDS:g} s"
        raise _Passing(f"the server stalled, sending {slow}") from None
    except aiohttp.ClientConnectorCertificateError as error:
        reason = getattr(error.certificate_error, "verify_message", "")
        cause = f"its certificate is not trusted ({reason}). SSL_CERT_FILE names the authorities to trust"
    except aiohttp.ClientSSLError:
        cause = "no secure connection could be agreed with the server"
    except aiohttp.TooManyRedirects:
        cause = "the server redirects it again and again"
    except aiohttp.RedirectClientError:
        cause = "the server redirects it to something that is no http:// or https:// URL"
    except aiohttp.ClientHttpProxyError as error:
        cause = f"the proxy answered {_status_text(error.status)}; check https_proxy and no_proxy"
    except aiohttp.ClientConnectorError as error:
        whom = "the proxy" if isinstance(error, aiohttp.ClientProxyConnectionError) else "the server"
        reason = os.strerror(error.errno or 0) if (error.errno or 0) > 0 else "its name was not found"
        raise _Passing(f"no connection to {whom} at {error.host}:{error.port} ({reason})") from None
    except ValueError:
        cause = "it is not a proper URL, or the proxy's is not"
    except (aiohttp.ClientError, aiohttp.http.HttpProcessingError, ConnectionError, ssl.SSLError) as error:
        raise _Passing(f"the server's reply was cut short or garbled ({type(error).__name__})") from None
    raise FetchError(f"cannot read {name}: {cause}")


def _status_text(status: int) -> str:
    return f"{status} {responses.get(status, '')}".strip()


def _check_status(response: Any, name: str, span: range | None) -> None:
    status = response.status
    answer = f"the server answered {_status_text(status)}"
    if name.lower().startswith("https") and any(
        x.url.scheme != "https" for x in (*response.history, response)
    ):
        raise FetchError(f"cannot read {name}: the server redirects it from https:// to plain http://")
    if status in (404, 410):
        raise FileNotFoundError(f"cannot read {name}: {answer}")
    if status == 416 and span:
        raise Changed(name) if span.start else Withheld(f"cannot read {name}: it is empty")
    if status == 429 or (status == 503 and "Retry-After" in response.headers):
        wait = _seconds(response.headers.get("Retry-After", ""))
        raise _Passing(answer + (f" and asked for a pause of {wait:,.0f} s" if wait else ""), wait)
    if status == 408 or (status >= 500 and status != 501):
        raise _Passing(answer)
    if status in (401, 403):
        raise Withheld(
            f"cannot read {name}: {answer}. It may be private or missing, or its link may have expired"
        )
    if status != 200 and not (span and status == 206):
        raise Withheld(f"cannot read {name}: {answer}")


def _seconds(retry_after: str) -> float:
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0)
    return 0


async def _read(
    response: Any, name: str, span: range | None, sink: IO[bytes], limit: int, clock: asyncio.Timeout
) -> Reply:
    headers = response.headers
    # A range of a compressed reply is no range of the file.
    is_plain = headers.get("Content-Encoding", "identity") == "identity"
    part = re.fullmatch(r"bytes (\d{1,18})-(\d{1,18})/(\d{1,18})", headers.get("Content-Range", ""))
    part = part if response.status == 206 and is_plain else None
    if span and part and not span.start == int(part[1]) <= int(part[2]) < span.stop:
        raise FetchError(f"cannot read {name}: the server sent another range than was asked for")
    size = int(part[3]) if part else response.content_length if is_plain and response.status == 200 else None
    too_large = FetchError(f"cannot read {name}: the server sends more than the limit of {size_text(limit)}")
    if not span and (size or 0) > limit:
        raise too_large
    sink.seek(0)
    sink.truncate()
    start, count, due = b"", 0, STALL_BYTES
    async for piece in response.content.iter_any():
        start, count = start + piece[: 1024 - len(start)], count + len(piece)
        if count > limit and not span:
            raise too_large
        sink.write(piece)
        METER.received(len(piece))
        if count >= due:
            clock.reschedule(asyncio.get_running_loop().time() + STALL_SECONDS)
            due = count + STALL_BYTES
        if span and count > len(span):
            break
    if (
        not (part and int(part[1]))
        and _PAGE.match(start)
        and not urlsplit(name).path.endswith((".html", ".htm", ".svg", ".xml"))
    ):
        raise Withheld(
            f"cannot read {name}: the server sent a web page (HTML) in its place. Give the link that downloads the "
            "file itself, with no landing page or sign-in"
        )
    if part and count != int(part[2]) + 1 - int(part[1]):
        raise _Passing("the server's reply was cut short or garbled")
    data = sink.getvalue()[: len(span) if span else None] if isinstance(sink, BytesIO) else b""
    return Reply(data, size, headers.get("ETag") or headers.get("Last-Modified", ""), bool(part))
