"""The numbers that a paper prints, read from the data files beside its code."""

import csv
from importlib.resources import files

from shrinkcube.audit.printed import Printed


class PrintedTable:
    def __init__(self, paper: str, name: str) -> None:
        lines = (files(__package__) / paper / f"{name}.csv").read_text(encoding="utf-8").splitlines()
        self.numbers = []
        for row in csv.DictReader(line for line in lines if not line.startswith("#")):
            quantity, text = row.pop("quantity"), row.pop("printed")
            at = {factor: float(level) for factor, level in row.items() if level}
            self.numbers.append(Printed(quantity, at, text))
        self._index = {(number.quantity, frozenset(number.at.items())): number for number in self.numbers}

    def __call__(self, quantity: str, **at: float) -> Printed:
        return self._index[quantity, frozenset(at.items())]

    def has(self, quantity: str, **at: float) -> bool:
        return (quantity, frozenset(at.items())) in self._index

    def levels(self, factor: str) -> list[float]:
        return sorted({number.at[factor] for number in self.numbers if factor in number.at})
