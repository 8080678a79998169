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
from dataclasses import dataclass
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
# Other processes change the store, so no listing is kept.
_UNCACHED = {"use_listings_cache": False, "skip_instance_cache": True}


@dataclass
class Client:
    """An fsspec file system, and whether its endpoint has answered this process."""

    files: Any
    endpoint: str
    answered: bool = False


def _s3() -> Client:
    from s3fs import S3FileSystem

    config = {
        "connect_timeout": _CONNECT_SECONDS,
        "read_timeout": _SILENCE_SECONDS,
        "retries": {"total_max_attempts": 1},
        "max_pool_connections": THREADS,
        # Many servers reject botocore's newer checksum headers. Every one takes Content-MD5, which uploads carry.
        "request_checksum_calculation": "when_required",
        "response_checksum_validation": "when_required",
    }
    files = S3FileSystem(config_kwargs=config, max_concurrency=1, **_UNCACHED)
    files.retries = 1
    return Client(files, files.connect().meta.endpoint_url)


def _google() -> Client:
    from aiohttp import ClientTimeout
    from gcsfs.core import GCSFileSystem

    logging.getLogger("gcsfs").setLevel(logging.CRITICAL)
    token = "anon" if os.environ.get("STORAGE_EMULATOR_HOST") else "google_default"
    timeout = ClientTimeout(connect=_CONNECT_SECONDS, sock_read=4 * _SILENCE_SECONDS)
    files = GCSFileSystem(token=token, consistency="md5", requests_timeout=timeout, **_UNCACHED)
    # gcsfs has no setting for its retries, which are a decorator of this method.
    files._request = MethodType(inspect.unwrap(GCSFileSystem._request), files)
    return Client(files, files._location)


def _azure() -> Client:
    from shrinkcube.cube.azure_files import AzureFiles

    options = {
        "connection_timeout": _CONNECT_SECONDS,
        "read_timeout": _SILENCE_SECONDS,
        "retry_total": 0,
        "max_single_put_size": ONE_REQUEST_BYTES,
    }
    files = AzureFiles(options, **_UNCACHED)
    return Client(files, files.service_client.url)


@dataclass(frozen=True)
class Service:
    extra: str
    connect: Callable[[], Client]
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
        "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME with a key or `az login`",
        "AZURE_STORAGE_CONNECTION_STRING",
        copies_at_once=False,
    ),
}


def client_of(scheme: str) -> Client:
    prefixes = ("AWS_", "GOOGLE_", "STORAGE_EMULATOR_", "AZURE_")
    return _client(
        scheme, os.getpid(), tuple((x, os.environ[x]) for x in os.environ if x.startswith(prefixes))
    )


@cache
def _client(scheme: str, process: int, settings: tuple[tuple[str, str], ...]) -> Client:
    """The client of this process, since a forked child must not share its parent's sockets."""
    service = SERVICES[scheme]
    try:
        client = service.connect()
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


# The libraries share no base class for a broken connection, but they name theirs alike.
_BROKEN = "Connect|Time[oO]ut|Incomplete|Payload|Checksum|Parser|HTTPClient|Proxy|Service(Request|Response)|Transport"
_TRANSIENT_CODES = ("RequestTimeout", "SlowDown", "InternalError", "BadDigest", "OperationAborted")
_SKEW = "RequestTimeTooSkewed|RequestExpired|date header too old|reasonable timeframe"


def translated_error(error: Exception, url: str, action: str) -> Exception:
    """What to raise in place of a library's error, which came of trying to `action` a file below `url`."""
    scheme, _, bucket = url.split("/")[:3]
    service = SERVICES[scheme[:-1]]
    # fsspec turns a service's error into an OSError.
    cause = error.__cause__ if error.__cause__ and _reply(error.__cause__)[0] else error
    (status, code), kinds = _reply(cause), " ".join(kind.__name__ for kind in type(cause).__mro__)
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
        return UsageError(
            f"{url} refused the credentials ({code or status or 403}) when asked to {action} a file; "
            "they need to list, read, write and delete there"
        )
    if status in (405, 501):
        return UsageError(
            f"the server of {url} cannot {action} a file ({code or status}), and a run needs to; "
            "choose another store"
        )
    if status:
        return RunError(f"{url} refused to {action} a file ({code or status}). Finished chunks are kept")
    if re.search(_BROKEN, kinds):
        return TransientError(type(cause).__name__)
    if re.search("NoCredentials|Authentication", kinds):
        return UsageError(f"no credentials for {url}; set {service.credentials}")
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
