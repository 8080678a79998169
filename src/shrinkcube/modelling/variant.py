"""What a config may change in a study, beside the levels of its factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from shrinkcube.modelling.factor import Level, Levels


@dataclass(frozen=True)
class Variant:
    # Another estimator than the study's own baseline.
    baseline: str = ""
    summaries: tuple[str, ...] = ()
    # The wanted combinations of some factors, if not all are.
    row_factors: tuple[str, ...] = ()
    rows: tuple[tuple[Level, ...], ...] = ()

    @classmethod
    def of(cls, asked: Mapping[str, Any]) -> "Variant":
        """The variant in a study's resolved config."""
        factors = tuple(next(iter(asked.get("rows", ())), ()))
        rows = tuple(tuple(row[name] for name in factors) for row in asked.get("rows", ()))
        return cls(asked.get("baseline", ""), tuple(asked.get("summaries", ())), factors, rows)

    @property
    def designs(self) -> list[dict[str, Level]]:
        return [dict(zip(self.row_factors, row, strict=True)) for row in self.rows]

    @property
    def config(self) -> dict[str, Any]:
        """The keys of a resolved config that give this variant."""
        keys = {"baseline": self.baseline, "summaries": list(self.summaries), "rows": self.designs}
        return {key: value for key, value in keys.items() if value}

    def rows_in(self, levels: Levels) -> list[dict[str, Level]]:
        """The combinations that the rows leave of those factors which the grid has. Without rows, one empty one."""
        shared = {name: set(levels[name]) for name in self.row_factors if name in levels}
        rows = dict.fromkeys(tuple(row[name] for name in shared) for row in self.designs or [{}])
        found = (dict(zip(shared, row, strict=True)) for row in rows)
        return [row for row in found if all(level in shared[name] for name, level in row.items())]

    def count(self, levels: Levels) -> int:
        """How many cells of a grid are wanted."""
        crossed = math.prod(len(along) for name, along in levels.items() if name not in self.row_factors)
        return crossed * len(self.rows_in(levels))
