"""The key `rows`: the wanted combinations of some factors, in a design that is no full factorial."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

from shrinkcube.config.document import Document, Place
from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.levels import levels_text, refuse_decimal_comma
from shrinkcube.modelling.factor import Factor, Level

MAX_ROWS = 1000
# A cube is an array, so it has a place for every combination of the levels that the rows use.
MAX_COMBINATIONS = 20_000


def read_rows(
    document: Document, here: Place, rows: list[Any], factors: Mapping[str, Factor]
) -> list[dict[str, Level]]:
    """The rows, checked and in the order of their levels. One that gives a factor several levels stands for several."""
    found: set[tuple[Level, ...]] = set()
    names: list[str] = []
    for number, row in enumerate(rows):
        place: Place = (*here, number)
        try:
            if not (isinstance(row, dict) and row):
                raise UsageError("it names no factor; write a row like {n: 20, r: 10}")
            names, levels = names or [name for name in factors if name in row], {}
            for name, spec in row.items():
                place = (*here, number, name)
                if name not in factors:
                    raise UsageError(unknown_name("factor", name, factors))
                refuse_decimal_comma(spec, lists_have_brackets=True)
                if factors[name].is_scheme and isinstance(spec, list) and all(str(x).isdigit() for x in spec):
                    spec = [spec]  # one scheme, written as its removals
                levels[name] = factors[name].parse([] if spec is None else spec)
            place = (*here, number)
            if set(row) != set(names):
                raise UsageError(f"every row needs the same factors, and the first has {', '.join(names)}")
            if len(found) + math.prod(map(len, levels.values())) > MAX_ROWS:
                raise UsageError(f"there are more rows than the limit of {MAX_ROWS:,}")
            for cell in product(*(levels[name] for name in names)):
                if cell in found:
                    raise UsageError(
                        f"{levels_text(dict(zip(names, cell, strict=True)))} is repeated; give each row once"
                    )
                found.add(cell)
        except UsageError as error:
            raise document.mistake(place, error) from None
    if (count := math.prod(len(set(levels)) for levels in zip(*found, strict=True))) > MAX_COMBINATIONS:
        raise document.mistake(
            here,
            f"their levels make {count:,} combinations, past the limit of {MAX_COMBINATIONS:,}; use fewer levels",
        )
    return [dict(zip(names, cell, strict=True)) for cell in sorted(found)]
