"""An xarray Dataset that netCDF can hold, although its attributes are those of a cube."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr


# It has its parent's name, so that it prints as any Dataset does.
class Dataset(xr.Dataset):
    """Writes booleans as 0 or 1, and lists and dicts as JSON text. Its own attributes stay as they are."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        plain = xr.Dataset(self.data_vars, self.coords, _storable(self.attrs)).copy()
        plain.encoding = self.encoding
        for variable in plain.variables.values():
            variable.attrs = _storable(variable.attrs)
        return plain.to_netcdf(*arguments, **options)


def _storable(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Attributes of the kinds that every netCDF format has. The classic one has no integer past 32 bits."""

    def storable(value: Any) -> Any:
        if isinstance(value, int):
            return int(value) if abs(value) < 2**31 else str(value)
        words = isinstance(value, list) and all(isinstance(item, str | dict) for item in value)
        return json.dumps(value, ensure_ascii=False) if words or isinstance(value, dict) else value

    return {name: storable(value) for name, value in attributes.items() if value is not None}
