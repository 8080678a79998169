"""The numbers that a paper prints, read from the data files beside its code."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from importlib.resources import files

CellLevels = Mapping[str, float]


@dataclass(frozen=True)
class Printed:
    """One number: which quantity, at which levels, and its digits as they stand on the page."""

    quantity: str
    at: CellLevels
    text: str

    @property
    def value(self) -> float:
        return float(self.text)

    @property
    def unit(self) -> float:
        """One unit in the last printed place."""
        return 10.0 ** int(Decimal(self.text).as_tuple().exponent)

    def agrees(self, value: float) -> bool:
        """Whether a value is within a unit in the last printed place: a whole one, as papers round and truncate."""
        return abs(value - self.value) <= self.unit * (1 + 1e-9)


class PrintedTable:
    def __init__(self, paper: str, name: str) -> None:
        lines = (files(__package__) / paper / f"{name}.csv").read_text(encoding="utf-8").splitlines()
        self.numbers = []
        for row in csv.DictReader(line for line in lines if not line.startswith("#")):
            quantity, text = row.pop("quantity"), row.pop("printed")
            at = {factor: float(level) for factor, level in row.items() if level}
            self.numbers.append(Printed(quantity, at, text))
        self._index = {(each.quantity, frozenset(each.at.items())): each for each in self.numbers}

    def __call__(self, quantity: str, **at: float) -> Printed:
        return self._index[quantity, frozenset(at.items())]

    def has(self, quantity: str, **at: float) -> bool:
        return (quantity, frozenset(at.items())) in self._index

    def levels(self, factor: str) -> list[float]:
        return sorted({each.at[factor] for each in self.numbers if factor in each.at})
