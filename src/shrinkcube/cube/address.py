"""Open the store that a path or a URL names."""

from pathlib import Path

from shrinkcube.cube.s3 import S3Store
from shrinkcube.cube.store import LocalStore, Store
from shrinkcube.errors import UsageError


def store_at(address: str | Path) -> Store:
    """The store at a local path or an s3:// URL."""
    text = str(address)
    if text.lower().startswith("s3:/"):
        return S3Store("s3://" + "/".join(filter(None, text[3:].split("/"))))
    if "://" in text:
        raise UsageError(f"{text.split('://')[0]}:// is not supported; give a folder or an s3:// URL")
    return LocalStore(Path(address).expanduser().absolute())
