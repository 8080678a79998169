"""Open the store that a path or a URL names."""

from pathlib import Path

from shrinkcube.cube.bucket import BucketStore
from shrinkcube.cube.services import SERVICES
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import UsageError


def store_at(address: str | Path) -> Store:
    """The store at a local path, or at an s3://, gs:// or az:// URL."""
    text = str(address)
    # One slash is enough, since a Path drops the second.
    scheme, found, rest = text.partition(":/")
    if found and scheme.lower() in SERVICES:
        return BucketStore(f"{scheme.lower()}://" + "/".join(filter(None, rest.split("/"))))
    if "://" in text:
        raise UsageError(
            f"{text.split('://')[0]}:// is not supported; give a folder, or an s3://, gs:// or az:// URL"
        )
    return LocalStore(Path(address).expanduser().absolute())
