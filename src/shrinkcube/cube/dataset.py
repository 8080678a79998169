"""Open a stored cube with xarray, lazily, checking each file as it is read."""

from collections.abc import AsyncIterator, Iterable
from typing import Any

import xarray as xr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from shrinkcube.cube.format import CHECKSUMS, METADATA, group_document
from shrinkcube.cube.netcdf import Dataset
from shrinkcube.cube.stored import StoredCube
from shrinkcube.errors import UsageError, unknown_name


class CheckedStore(Store):
    """A read-only Zarr store in which a missing or altered chunk is an error, never a fill value."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, cube: StoredCube) -> None:
        super().__init__(read_only=True)
        self.cube = cube

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and other.cube is self.cube

    def __hash__(self) -> int:
        return id(self.cube)

    async def exists(self, key: str) -> bool:
        return key == METADATA or self.cube.expected(key) is not None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if not await self.exists(key):
            return None
        group, cube = key.rpartition("/")[0], self.cube
        # A group comes without its consolidated metadata, which nothing has checked.
        if "/" in group:
            data = cube.read(key)
        else:
            data = group_document(cube.document(group)["attributes"] if group else cube.attrs)
        if isinstance(byte_range, RangeByteRequest):
            data = data[byte_range.start : byte_range.end]
        elif byte_range is not None:
            data = data[
                byte_range.offset if isinstance(byte_range, OffsetByteRequest) else -byte_range.suffix :
            ]
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list(self) -> AsyncIterator[str]:
        yield METADATA
        for key in self.cube.contents:
            array, _, name = key.rpartition("/")
            for file in self.cube.checksums(array) if name == CHECKSUMS else [name]:
                yield f"{array}/{file}"

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self.list():
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = prefix.strip("/") + "/" if prefix.strip("/") else ""
        inside = (key.removeprefix(start) for key in self.cube.contents if key.startswith(start))
        for name in dict.fromkeys(key.split("/")[0] for key in inside):
            yield name


def open_group(cube: StoredCube, estimator: str) -> xr.Dataset:
    if estimator not in cube.estimators:
        raise UsageError(unknown_name("estimator", estimator, cube.estimators))
    cube.members(estimator)  # several at once, where each is a request
    store: Any = CheckedStore(cube)
    # Attributes such as scale_factor or units must not change what the checksums vouch for.
    options: dict[str, Any] = {"chunks": None, "zarr_format": 3, "decode_cf": False}
    opened = xr.open_zarr(store, group=estimator, consolidated=False, **options)
    # Zarr lists arrays in no fixed order; the cube's own is that of the study.
    names = [path.split("/")[1] for path in cube.arrays if path.startswith(f"{estimator}/")]
    words = {
        n: (n, x.values.astype(object), x.attrs) for n, x in opened.coords.items() if x.dtype.kind not in "fi"
    }
    ordered = opened[[name for name in names if name in opened.data_vars]].assign_coords(words)
    return Dataset(ordered.data_vars, ordered.coords, cube.attributes(estimator))
