"""Evaluate an estimator's loss at chosen values of the statistics, and record what that shows about its moments."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from shrinkcube.laws.base import Array, Continuous, Discrete
from shrinkcube.laws.from_scipy import as_law
from shrinkcube.laws.sampled import Sampled
from shrinkcube.risk.block import TILE, LawCells
from shrinkcube.risk.diagnostics import describe_cell

# Each statistic's coordinate. The first axis of each array runs along a list of cells, or has length 1.
Points = dict[str, Array]
Indices = np.ndarray

# No experiment meets a point that is deeper than this.
REACHABLE_DEPTH = 100.0
# A long simulation may meet a point that is less deep than this.
LIKELY_DEPTH = 25.0


@dataclass(frozen=True)
class Point:
    """One value of each statistic, in one cell."""

    cell: int
    coordinates: dict[str, float]

    @classmethod
    def of(cls, cells: Indices, points: Points, *index: Any) -> "Point":
        shape = np.broadcast_shapes((len(cells),) + (1,) * (len(index) - 1), *map(np.shape, points.values()))
        coordinates = {name: float(np.broadcast_to(u, shape)[index]) for name, u in points.items()}
        return cls(int(cells[index[0]]), coordinates)


@lru_cache(maxsize=256)
def spread(law: Continuous) -> float:
    """About one standard deviation of the law's coordinate, and at most 1."""
    return min(float(law.at_depth(np.array(0.5))), 1.0)


@lru_cache(maxsize=256)
def bulk(law: Continuous | Discrete) -> Array:
    """A few likely coordinates of a law. Continuous ones are not round, so that they lie on no line of symmetry."""
    if isinstance(law, Continuous):
        return spread(law) * np.array([-1.3127, 0.3719, 1.6183])
    x, mass = law.support()
    return np.unique(x[np.searchsorted(np.cumsum(mass), [0.02, 0.5, 0.98])])


class Probe:
    """Evaluates the defined cells of one law at any points. A sampled law is replaced by its `tails_like`."""

    def __init__(self, cells: LawCells) -> None:
        self.cells, self.loss, self.columns = cells, cells.mean, cells.columns()
        self.count = int(cells.defined.sum())
        laws = {
            name: as_law(law.tails_like, "tails_like") if isinstance(law, Sampled) and law.tails_like else law
            for name, law in cells.laws.items()
        }
        self.laws = {name: law for name, law in laws.items() if isinstance(law, Continuous | Discrete)}
        # True if only draws can show the tails: a law has no density, or there are more than two statistics.
        self.draws_only = len(self.laws) < len(laws) or len(laws) > 2

    def values(self, cells: Indices, points: Points) -> dict[str, Any]:
        index = (cells, *(None,) * (max(map(np.ndim, points.values()), default=1) - 1))
        statistics = {name: self.laws[name].value(u) for name, u in points.items()}
        return {**self.cells.fixed, **{name: x[index] for name, x in self.columns.items()}, **statistics}

    def argument(self, cells: Indices, points: Points) -> Array:
        """The argument of the loss, with one row for each of `cells`."""
        result = np.empty((len(cells), *np.broadcast_shapes(*(u.shape[1:] for u in points.values()))))
        for start in range(0, len(cells), rows := max(TILE // max(result[:1].size, 1), 1)):
            batch = slice(start, start + rows)
            chosen = {name: u if len(u) == 1 else u[batch] for name, u in points.items()}
            result[batch] = self.evaluate(self.values(cells[batch], chosen))
        return result

    def evaluate(self, values: dict[str, Any]) -> Array:
        return self.cells.argument(values)

    def lines(self, name: str, along: Array, *further: float) -> Points:
        """Points [1, line, point] along one statistic, with the other in its bulk and then at `further`."""
        others = {n: np.r_[bulk(law), further][None, :, None] for n, law in self.laws.items() if n != name}
        return {name: along[None, None], **others}

    def depth(self, points: Any) -> Array:
        """Minus the logarithm of the joint density."""
        return np.asarray(-sum(self.laws[name].log_density(np.asarray(u)) for name, u in points.items()))

    def over_or_underflows(self, cells: Indices, points: Points) -> bool:
        """Whether any step of the estimator's arithmetic overflows or underflows at these points."""
        flags: list[str] = []
        with np.errstate(over="call", under="call", call=lambda kind, _: flags.append(kind)):
            self.argument(cells, points)
        try:
            with special.errstate(overflow="raise", underflow="raise", loss="raise", no_result="raise"):
                self.argument(cells, points)
        except Exception as error:  # a user's function is reported under another type
            if isinstance(error, special.SpecialFunctionError) or "SpecialFunctionError" in str(error):
                return True
            raise
        return bool(flags)

    def at(self, point: Point) -> tuple[Indices, Points]:
        return np.array([point.cell]), {name: np.array([u]) for name, u in point.coordinates.items()}

    def factors(self, cell: int) -> dict[str, Any]:
        return {**self.cells.fixed, **{name: x[cell] for name, x in self.columns.items()}}

    def where(self, point: Point) -> str:
        """The statistics at a point, as text for a message. A value within rounding of 0 is shown as 0."""
        shown = {}
        for name, law in self.laws.items() if point.coordinates else ():
            u = point.coordinates[name]
            x, beside = law.value(np.array([u, u + 1e-9]))
            is_zero = isinstance(law, Continuous) and abs(x) < abs(beside - x)
            shown[name] = 0.0 if is_zero else float(f"{x:.6g}")
        return describe_cell(shown)


class Evidence:
    """The findings on the mean of each power of the loss, as [power, cell]. With none, a mean is finite."""

    def __init__(self, probe: Probe, powers: tuple[float, ...]) -> None:
        self.powers = np.array(powers)[:, None]
        self.upward, self.downward, self.unsure = np.zeros((3, len(powers), probe.count), dtype=bool)
        # The greatest rate at which each cell's loss was seen to grow in a tail.
        self.max_rate = np.zeros(probe.count)
        # Cells with a spike too narrow to judge from one line through it.
        self.spiked = np.zeros(probe.count, dtype=bool)
        # By statistic: a pole that can be integrated, and the ends of the range free of rounding noise.
        self.poles = {name: np.full(probe.count, np.nan) for name in probe.laws}
        self.reliable = {name: np.tile([[-np.inf], [np.inf]], probe.count) for name in probe.laws}
        # By cell: why a verdict or an integral may fail (a cause that `Verdict.refuse` knows), and where.
        self.obstacles: dict[int, tuple[str, Point]] = {}
        self.warnings: list[tuple[str, Point]] = []

    def record_infinite(self, cells: Indices, signs: Array, which: Any = True) -> None:
        """Record as infinite the means that `which` marks, as [power, row], with the signs of their errors."""
        power, row = np.nonzero(np.broadcast_to(which, (len(self.powers), len(cells))))
        for side, chosen in ((self.downward, signs[row] < 0), (self.upward, ~(signs[row] < 0))):
            side[power[chosen], cells[row[chosen]]] = True

    def record_unsure(self, cells: Indices, which: Any) -> None:
        power, row = np.nonzero(which)
        self.unsure[power, cells[row]] = True
