"""A folder in an S3 bucket. Credentials and the endpoint come from each process's own environment."""

from dataclasses import dataclass
from typing import Any

from shrinkcube.cube.folder import Folder
from shrinkcube.errors import UsageError


def _filesystem() -> Any:
    try:
        import s3fs
    except ImportError:
        raise UsageError("s3:// needs the s3 extra: pip install 'shrinkcube[s3]'") from None
    return s3fs.S3FileSystem(use_listings_cache=False)


@dataclass(frozen=True)
class S3Folder(Folder):
    url: str

    def __str__(self) -> str:
        return self.url

    @property
    def _root(self) -> str:
        return self.url.removeprefix("s3://")

    def child(self, key: str) -> "S3Folder":
        return S3Folder(f"{self.url}/{key}")

    def read(self, key: str) -> bytes:
        return _filesystem().cat_file(f"{self._root}/{key}")

    def sizes(self) -> dict[str, int]:
        prefix = self._root + "/"
        found = _filesystem().find(self._root, detail=True)
        return {
            name.removeprefix(prefix): info["size"] for name, info in found.items() if name.startswith(prefix)
        }

    def names(self) -> list[str]:
        try:
            return sorted(name.rsplit("/", 1)[-1] for name in _filesystem().ls(self._root))
        except FileNotFoundError:
            return []

    def write(self, key: str, data: bytes) -> None:
        _filesystem().pipe_file(f"{self._root}/{key}", data)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            _filesystem().rm_file(f"{self._root}/{key}")
