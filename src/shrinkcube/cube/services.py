"""The object storage services, through fsspec: how each is opened, and what its errors mean.

Credentials and endpoints come from each process's own environment. No message repeats a library's or a server's
words, because those can quote a credential. Each library's own retries are turned off: a store makes them all, so that
it can check its run's lock before each.
"""

import inspect
import logging
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from types import MethodType
from typing import Any
from urllib.parse import urlsplit

from shrinkcube.errors import RunError, UsageError, missing_extra

THREADS = 16
_CONNECT_SECONDS = 5
_SILENCE_SECONDS = 15
# A file up to this size is written by one request. That is every file of a cube.
ONE_REQUEST_BYTES = 2**30
# The actions that change nothing.
READING = ("read", "list")
# Other processes change the store, so no listing is kept.
_UNCACHED = {"use_listings_cache": False, "skip_instance_cache": True}


@dataclass
class Client:
    """An fsspec file system, and whether its endpoint has answered this process."""

    files: Any
    endpoint: str
    # Whether its requests carry no credentials.
    anonymous: bool
    answered: bool = False
    # The buckets that refused this client and let an anonymous one read.
    public: set[str] = field(default_factory=set)


def _without_resending(session: Any) -> Any:
    """The aiohttp session, which would otherwise send a PUT or a DELETE again if its connection broke."""
    session._retry_connection = False
    return session


def _s3(anonymous: bool) -> Client:
    from aiobotocore.httpsession import AIOHTTPSession  # type: ignore[import-untyped]
    from s3fs import S3FileSystem

    class Session(AIOHTTPSession):
        async def _get_session(self, proxy_url: str | None) -> Any:
            return _without_resending(await super()._get_session(proxy_url))

    config = {
        "http_session_cls": Session,
        "connect_timeout": _CONNECT_SECONDS,
        "read_timeout": _SILENCE_SECONDS,
        "retries": {"total_max_attempts": 1},
        "max_pool_connections": THREADS,
        # Many servers reject botocore's newer checksum headers. Every one takes Content-MD5, which uploads carry.
        "request_checksum_calculation": "when_required",
        "response_checksum_validation": "when_required",
    }
    files = S3FileSystem(anon=anonymous, config_kwargs=config, max_concurrency=1, **_UNCACHED)
    files.retries = 1
    return Client(files, files.connect().meta.endpoint_url, anonymous)


def _google(anonymous: bool) -> Client:
    from aiohttp import ClientTimeout
    from fsspec.asyn import sync  # type: ignore[import-untyped]
    from gcsfs.core import GCSFileSystem
    from google.auth.exceptions import DefaultCredentialsError

    for name in ("gcsfs", "google.auth"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    token = "anon" if anonymous or os.environ.get("STORAGE_EMULATOR_HOST") else "google_default"
    timeout = ClientTimeout(connect=_CONNECT_SECONDS, sock_read=4 * _SILENCE_SECONDS)
    try:
        files = GCSFileSystem(token=token, consistency="md5", requests_timeout=timeout, **_UNCACHED)
    except DefaultCredentialsError:
        if os.environ.get("GOOGLE_APPLICATION_CREDENTIALS"):
            raise
        return _google(anonymous=True)
    # gcsfs has no setting for its retries, which are a decorator of this method.
    files._request = MethodType(inspect.unwrap(GCSFileSystem._request), files)
    _without_resending(sync(files.loop, files._set_session))
    return Client(files, files._location, anonymous)


def _azure(anonymous: bool) -> Client:
    from azure.core.pipeline.transport import AioHttpTransport
    from fsspec.asyn import sync

    from shrinkcube.cube.azure_files import AzureFiles

    logging.getLogger("azure.identity").setLevel(logging.CRITICAL)
    transport = AioHttpTransport(connection_timeout=_CONNECT_SECONDS, read_timeout=_SILENCE_SECONDS)
    options = {"transport": transport, "retry_total": 0, "max_single_put_size": ONE_REQUEST_BYTES}
    files = AzureFiles(anonymous, options, **_UNCACHED)
    sync(files.loop, transport.open)
    _without_resending(transport.session)
    return Client(files, files.service_client.url, files.anon)


@dataclass(frozen=True)
class Service:
    extra: str
    connect: Callable[[bool], Client]
    # For messages: where the credentials and the endpoint are set.
    credentials: str
    endpoint: str
    # Azure may finish a copy after it has replied, so there a file is read and written instead.
    copies_at_once: bool = True
    # A change that is still being sent after this long is cancelled, and tried again.
    change_seconds: float | None = 45


SERVICES = {
    "s3": Service(
        "s3",
        _s3,
        "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE and ~/.aws",
        "AWS_ENDPOINT_URL",
        change_seconds=None,
    ),
    "gs": Service(
        "gcs",
        _google,
        "GOOGLE_APPLICATION_CREDENTIALS, or `gcloud auth application-default login`",
        "STORAGE_EMULATOR_HOST",
    ),
    "az": Service(
        "azure",
        _azure,
        "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME with a key, a SAS token or `az login`",
        "AZURE_STORAGE_CONNECTION_STRING",
        copies_at_once=False,
    ),
}


def client_of(scheme: str, anonymous: bool = False) -> Client:
    prefixes = ("AWS_", "GOOGLE_", "STORAGE_EMULATOR_", "AZURE_")
    settings = tuple((x, os.environ[x]) for x in os.environ if x.startswith(prefixes))
    return _client(scheme, anonymous, os.getpid(), settings)


@cache
def _client(scheme: str, anonymous: bool, process: int, settings: tuple[tuple[str, str], ...]) -> Client:
    """The client of this process, since a forked child must not share its parent's sockets."""
    service = SERVICES[scheme]
    try:
        client = service.connect(anonymous)
    except ImportError:
        raise missing_extra(f"{scheme}://", service.extra) from None
    except Exception as error:
        raise UsageError(
            f"the settings for {scheme}:// are not usable ({type(error).__name__}); check {service.credentials}. "
            "If those are right, `pip check` may show libraries that do not fit each other"
        ) from None
    client.endpoint = urlsplit(client.endpoint).netloc.rpartition("@")[2]
    return client


class TransientError(Exception):
    """A fault that another try may not meet."""


class AccessError(UsageError):
    """Credentials that are missing or refused."""


def no_credentials(url: str, action: str) -> AccessError:
    public = ". To be read without any, a bucket must let everyone both read and list its files"
    credentials = SERVICES[url.partition(":")[0]].credentials
    return AccessError(f"no credentials for {url}; set {credentials}{public if action in READING else ''}")


# The libraries share no base class for a broken connection, but they name theirs alike.
_BROKEN = "Connect|Time[oO]ut|Incomplete|Payload|Checksum|Parser|HTTPClient|Proxy|Service(Request|Response)|Transport"
_TRANSIENT_CODES = ("RequestTimeout", "SlowDown", "InternalError", "BadDigest", "OperationAborted")
_SKEW = "RequestTimeTooSkewed|RequestExpired|date header too old|reasonable timeframe"


def translated_error(error: Exception, client: Client, url: str, action: str) -> Exception:
    """What to raise in place of a library's error, which came of trying to `action` a file below `url`."""
    scheme, _, bucket = url.split("/")[:3]
    service = SERVICES[scheme[:-1]]
    if isinstance(error, TransientError):
        return error
    # fsspec turns a service's error into an OSError.
    inner = error.__cause__ or (error.__context__ if isinstance(error, FileNotFoundError) else None)
    cause = inner if inner and _reply(inner)[0] else error
    (status, code), kinds = _reply(cause), " ".join(kind.__name__ for kind in type(cause).__mro__)
    # Azure's ways to hide a private container.
    if client.anonymous and code in ("ResourceNotFound", "PublicAccessNotPermitted"):
        return no_credentials(url, action)
    # gcsfs says this when it fails to renew a token, for any reason.
    if client.answered and status == 401 and "Invalid Credentials" in str(cause):
        return TransientError("its access token could not be renewed")
    if code in _TRANSIENT_CODES or status in (408, 409, 429) or (status >= 500 and status not in (501, 507)):
        return TransientError(f"it answered {code or status}")
    if code in ("NoSuchBucket", "ContainerNotFound") or (
        action == "write" and (status == 404 or isinstance(error, FileNotFoundError))
    ):
        return UsageError(f"the bucket {scheme}//{bucket} does not exist; create it, or correct its name")
    if status == 404 or isinstance(error, FileNotFoundError):
        return FileNotFoundError(url)
    if re.search(_SKEW, f"{code} {cause}"):
        return UsageError(
            f"{url} refused a request because this machine's clock is too far from the server's; "
            "set the clock, for example with NTP"
        )
    if (
        status in (401, 403)
        or code == "AccessDenied"
        or "Token" in code
        or str(error).startswith("Forbidden")
    ):
        if client.anonymous:
            return no_credentials(url, action)
        return AccessError(
            f"{url} refused the credentials ({code or status or 403}) when asked to {action} a file; "
            "they need to list, read, write and delete there"
        )
    if status in (405, 501):
        return UsageError(
            f"the server of {url} cannot {action} a file ({code or status}), and a run needs to; "
            "choose another store"
        )
    if status:
        kept = ". Finished chunks are kept" if action in ("write", "copy") else ""
        return RunError(f"{url} refused to {action} a file ({code or status}){kept}")
    if re.search(_BROKEN, kinds):
        return TransientError(type(cause).__name__)
    if re.search("NoCredentials|Authentication|Token|CredentialRetrieval", kinds):
        return no_credentials(url, action)
    return UsageError(f"cannot use {url} ({type(cause).__name__}); check its name, and {service.credentials}")


def _reply(error: BaseException) -> tuple[int, str]:
    """The HTTP status and the service's code in an error of botocore, Azure or gcsfs; 0 if there was no reply."""
    if isinstance(response := getattr(error, "response", None), dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = response.get("Error", {}).get("Code")
    else:
        status = getattr(error, "status_code", None) or vars(error).get("code")
        code = getattr(error, "error_code", None)
    code = str(getattr(code, "value", code) or "")
    return status if isinstance(status, int) else 0, code if re.fullmatch(r"[\w.]{1,60}", code) else ""
