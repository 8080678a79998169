"""A folder in an S3 bucket. Credentials and the endpoint come from each process's own environment."""

import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from shrinkcube.cube.store import Item, Result, Store
from shrinkcube.errors import RunError, UsageError

# Seconds of retries. An endpoint that has never answered is probably wrong; one that has is probably coming back.
FIRST_PATIENCE = 15.0
PATIENCE = 120.0
_CONNECT_SECONDS = 5
_SILENCE_SECONDS = 15
_THREADS = 16
_PASSING = ("RequestTimeout", "SlowDown", "InternalError", "BadDigest", "ConditionalRequestConflict")


class _Connection:
    def __init__(self) -> None:
        try:
            from botocore.config import Config
            from botocore.exceptions import BotoCoreError
            from botocore.session import Session
        except ImportError:
            raise UsageError("s3:// needs the s3 extra: pip install 'shrinkcube[s3]'") from None
        # Botocore would not retry a download that breaks off, so all retries are made here.
        config = Config(
            connect_timeout=_CONNECT_SECONDS,
            read_timeout=_SILENCE_SECONDS,
            retries={"total_max_attempts": 1},
            max_pool_connections=_THREADS,
        )
        try:
            self.client = Session().create_client("s3", config=config)
        except (BotoCoreError, ValueError) as error:
            # Only the kind of error: its text can quote a credential.
            raise UsageError(
                f"the AWS settings are not usable ({type(error).__name__}); check the AWS_* variables and ~/.aws"
            ) from None
        self.endpoint = urlsplit(self.client.meta.endpoint_url).netloc.rpartition("@")[2]
        self.answered = False


@cache
def _connection(process: int, settings: tuple[tuple[str, str], ...]) -> _Connection:
    """The S3 client of this process, since a forked child must not share its parent's sockets."""
    return _Connection()


class Changed(Exception):
    """A conditional write found another version of the file."""


@dataclass(frozen=True)
class S3Store(Store):
    url: str

    def __post_init__(self) -> None:
        # The URL is not repeated in the message, in case it holds a secret.
        if not re.fullmatch(r"s3://[\w.-]{1,255}(/[^?\n]*)?", self.url, re.ASCII) or re.match(
            r"s3://.*:.*@", self.url
        ):
            raise UsageError(
                "write an S3 location as s3://BUCKET/PATH; credentials go in the environment, never in the URL"
            )

    def __str__(self) -> str:
        return self.url

    @property
    def _bucket(self) -> str:
        return self.url.split("/")[2]

    def _key(self, key: str = "") -> str:
        return f"{self.url}/{key}".split("/", 3)[3]

    def _call(self, operation: str, *, patience: float | None = None, **arguments: Any) -> dict[str, Any]:
        settings = tuple((name, os.environ[name]) for name in os.environ if name.startswith("AWS_"))
        connection = _connection(os.getpid(), settings)
        if patience is None:
            patience = PATIENCE if connection.answered else FIRST_PATIENCE
        started, pause = time.monotonic(), 0.05
        while True:
            try:
                reply = getattr(connection.client, operation)(Bucket=self._bucket, **arguments)
                if "Body" in reply:
                    reply["Body"] = reply["Body"].read()
                if refused := reply.get("Errors"):
                    cause = self._passing_code(refused[0].get("Code", ""), 0)
                else:
                    connection.answered = True
                    return reply
            except Exception as error:
                connection.answered |= _status(error) == 404
                cause = self._passing(error)
            if (waited := time.monotonic() - started) >= patience:
                connection.answered = False
                raise RunError(
                    f"cannot reach {self.url} at {connection.endpoint}: {cause} for {waited:.0f} s. Check the "
                    "network and AWS_ENDPOINT_URL, then run the same command: finished chunks are kept"
                )
            time.sleep(min(random.SystemRandom().uniform(pause / 2, pause), patience - waited))
            pause = min(2 * pause, 4)

    def _passing(self, error: Exception) -> str:
        """The name of an error that is worth another try. Any other is raised, without the server's words."""
        from botocore import exceptions as boto
        from botocore.parsers import ResponseParserError
        from urllib3.exceptions import HTTPError

        if isinstance(error, boto.ClientError):
            return self._passing_code(error.response.get("Error", {}).get("Code", ""), _status(error))
        broken = (boto.IncompleteReadError, boto.FlexibleChecksumError, ResponseParserError, HTTPError)
        if isinstance(error, (boto.ConnectionError, boto.HTTPClientError, *broken)):
            return type(error).__name__
        if isinstance(error, boto.NoCredentialsError):
            raise UsageError(
                f"no credentials for {self.url}; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
            ) from None
        raise UsageError(
            f"cannot use {self.url} ({type(error).__name__}); check its name, the AWS_* variables and ~/.aws"
        ) from None

    def _passing_code(self, code: str, status: int) -> str:
        if code in _PASSING or status in (408, 429) or (status >= 500 and status not in (501, 507)):
            return f"it answered {code or status}"
        if code == "NoSuchBucket":
            raise UsageError(
                f"the bucket s3://{self._bucket} does not exist; create it, or correct its name"
            ) from None
        if status == 404:
            raise FileNotFoundError(self.url) from None
        if status == 412:
            raise Changed from None
        if status in (401, 403) or code == "AccessDenied" or "Token" in code:
            raise UsageError(
                f"{self.url} refused the credentials ({code}); they need to list, read, write and delete there"
            ) from None
        raise RunError(f"{self.url} refused a request ({code or status}). Finished chunks are kept") from None

    def _pages(self, **arguments: Any) -> Iterator[dict[str, Any]]:
        while True:
            page = self._call("list_objects_v2", Prefix=self._key(), **arguments)
            yield page
            if not page.get("IsTruncated"):
                return
            arguments["ContinuationToken"] = page["NextContinuationToken"]

    def child(self, key: str) -> "S3Store":
        return S3Store(f"{self.url}/{key}")

    def read(self, key: str) -> bytes:
        return self._call("get_object", Key=self._key(key))["Body"]

    def sizes(self) -> dict[str, int]:
        start = len(self._key())
        listed = (item for page in self._pages() for item in page.get("Contents", ()))
        # Consoles make empty objects that end in a slash to stand for folders.
        return {item["Key"][start:]: item["Size"] for item in listed if not item["Key"].endswith("/")}

    def names(self) -> list[str]:
        found = [
            item.get("Key") or item["Prefix"]
            for page in self._pages(Delimiter="/")
            for item in (*page.get("Contents", ()), *page.get("CommonPrefixes", ()))
        ]
        return sorted({key[len(self._key()) :].rstrip("/") for key in found} - {""})

    def write(self, key: str, data: bytes) -> None:
        self._call("put_object", Key=self._key(key), Body=data)

    def delete(self, keys: list[str]) -> None:
        objects = [{"Key": self._key(key)} for key in keys]
        self.each(
            lambda at: self._call(
                "delete_objects", Delete={"Objects": objects[at : at + 1000], "Quiet": True}
            ),
            range(0, len(keys), 1000),
        )

    def adopt(self, key: str, source: Store, source_key: str, data: bytes | None = None) -> None:
        if isinstance(source, S3Store):
            origin = {"Bucket": source._bucket, "Key": source._key(source_key)}
            self._call("copy_object", Key=self._key(key), CopySource=origin)
        else:
            super().adopt(key, source, source_key, data)

    def each(self, action: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        failed = threading.Event()

        def unless_failed(item: Item) -> Any:
            # Otherwise each of thousands of items would wait out an outage in turn.
            try:
                return None if failed.is_set() else action(item)
            except BaseException:
                failed.set()
                raise

        with ThreadPoolExecutor(_THREADS) as pool:
            return list(pool.map(unless_failed, items))

    def version(self, key: str) -> tuple[bytes, str] | None:
        """A file's bytes and the tag of this version of it."""
        with suppress(FileNotFoundError):
            reply = self._call("get_object", Key=self._key(key))
            return reply["Body"], reply["ETag"]
        return None

    def swap(self, key: str, data: bytes, tag: str | None) -> None:
        """Write only over the version with this tag, or for None only where there is no file."""
        condition: dict[str, Any] = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
        try:
            self._call("put_object", Key=self._key(key), Body=data, **condition)
        except FileNotFoundError:
            raise Changed from None

    def discard(self, key: str, data_starts: bytes) -> None:
        """Delete a file if it starts with these bytes. For the way out of a run, so one try only."""
        with suppress(FileNotFoundError, RunError, UsageError):
            if self._call("get_object", patience=0, Key=self._key(key))["Body"].startswith(data_starts):
                self._call("delete_object", patience=0, Key=self._key(key))


def _status(error: Exception) -> int:
    response = getattr(error, "response", None)
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0) if isinstance(response, dict) else 0
