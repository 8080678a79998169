"""Open the store that a path or a URL names: `store_at` to write there, and `place_at` to read results."""

import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from shrinkcube.cube.archived import LAST_RUN, RECORD, STAMP, ZipStore
from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.fetching import Withheld, given_up, without_secrets
from shrinkcube.cube.format import METADATA
from shrinkcube.cube.remote import MeteredBucket, WebStore
from shrinkcube.cube.remote_file import RemoteVersion
from shrinkcube.cube.services import SERVICES
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import UsageError


def web_url(address: str | Path) -> str | None:
    """The address as an http:// or https:// URL, if it is one. One slash is enough, since a Path drops the second."""
    found = re.match("(https?):/+([^#]*)", str(address), re.IGNORECASE)
    return found and f"{found[1].lower()}://{found[2]}"


def store_at(address: str | Path) -> Store:
    """The store at a local path, or at an s3://, gs:// or az:// URL."""
    text = str(address)
    scheme, found, rest = text.partition(":/")
    if found and scheme.lower() in SERVICES:
        return BucketStore(f"{scheme.lower()}://" + "/".join(filter(None, rest.split("/"))))
    if web_url(text):
        raise UsageError(
            f"{without_secrets(text)} is on a web server, where results can only be read; give a folder, or an "
            "s3://, gs:// or az:// URL"
        )
    if "://" in text:
        raise UsageError(
            f"{text.split('://')[0]}:// is not supported; give a folder, or an s3://, gs:// or az:// URL"
        )
    return LocalStore(Path(address).expanduser().absolute())


def metered(store: Store) -> Store:
    return MeteredBucket(store.url) if isinstance(store, BucketStore) else store


def place_at(address: str | Path) -> Store:
    """The folder or the zip at a path, in a bucket or on a web server."""
    if url := web_url(address):
        return _on_web(url)
    place = metered(store_at(address))
    if isinstance(place, LocalStore) and place.path.is_file():
        return ZipStore.at(place.path)
    if isinstance(place, MeteredBucket) and place.url.count("/") > 2 and not place.url.endswith(".zarr"):
        # The right to read a folder need not cover a file of the folder's own name.
        with suppress(FileNotFoundError, *[] if place.url.lower().endswith(".zip") else [UsageError]):
            return ZipStore(RemoteVersion.at(place))
    return place


def _on_web(url: str) -> Store:
    """Nothing is listed, and a zip may have any name, so only what the server sends tells a zip from a folder."""
    try:
        path = urlsplit(url).path.lower()
    except ValueError:
        raise UsageError("that is not a proper http:// or https:// URL") from None
    given_up.pop(url, None)
    folder, cause = WebStore(url), None
    if not path.endswith(("/", ".zarr")):
        try:
            if (version := RemoteVersion.at(folder)).head.startswith(b"PK"):
                return ZipStore(version)
            cause = f"{folder} is not a zip file"
        except (FileNotFoundError, Withheld) as error:
            cause = str(error)
        if path.endswith(".zip"):
            raise UsageError(cause)
    for key in (
        [METADATA]
        if path.rstrip("/").endswith(".zarr")
        else [STAMP, RECORD, f"{LAST_RUN}/{RECORD}", METADATA]
    ):
        try:
            folder.read(key)
        except (FileNotFoundError, Withheld) as error:
            cause = cause or str(error)
        else:
            return folder
    raise UsageError(
        f"{cause}. No results are there: give the URL of an archive, a results folder, a store or one cube"
    )
