"""Choose a slice of a cube by factor name, as typed on a command line."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.level_format import level_text
from shrinkcube.models.levels import items, numeric_levels

if TYPE_CHECKING:
    import xarray as xr


def assignments(words: Iterable[str]) -> dict[str, str]:
    """["r=4", "k=0.25,0.5"] as a mapping."""
    found: dict[str, str] = {}
    for word in words:
        name, sign, value = (part.strip() for part in word.partition("="))
        if not (name and sign and value):
            raise UsageError(f"{word!r} should be NAME=VALUE with no spaces, as in r=4")
        if name in found:
            raise UsageError(f"{name} is given twice; give it once")
        found[name] = value
    return found


def positions(name: str, levels: np.ndarray, spec: Any) -> list[int]:
    """Where the levels named by `spec` are. Ten digits of a level are enough to name it."""
    numeric = levels.dtype.kind in "fi"
    found = []
    try:
        whole_word = isinstance(spec, str) and spec in levels.tolist()  # which may hold a comma
        wanted = numeric_levels(spec) if numeric else [spec] if whole_word else items(spec)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    for value in wanted:
        distance = np.abs(levels - value) if numeric else (levels != value).astype(float)
        nearest = int(distance.argmin())
        if distance[nearest] > (1e-9 * abs(value) if numeric else 0):
            shown = [level_text(level, 10) for level in levels]
            listed = ", ".join(shown if len(shown) <= 40 else [*shown[:30], "...", *shown[-5:]])
            near = f" The nearest is {shown[nearest]}." if numeric else ""
            raise UsageError(f"{name} has no level {level_text(value, 10)}.{near} Its levels are: {listed}.")
        found.append(nearest)
    return list(dict.fromkeys(found))


def select(dataset: "xr.Dataset", words: Iterable[str]) -> "xr.Dataset":
    """The slice that NAME=LEVELS words name. Every dimension stays, even with one level."""
    chosen = {}
    for name, spec in assignments(words).items():
        if name not in dataset.dims:
            raise UsageError(unknown_name("factor", name, map(str, dataset.dims)))
        chosen[name] = positions(name, dataset[name].values, spec)
    return dataset.isel(chosen)
