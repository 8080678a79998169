"""A number as it stands on a page."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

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
