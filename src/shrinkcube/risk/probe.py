"""Look at an estimator's loss at chosen places of its law, and collect what is found there."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from shrinkcube.models.laws import Array, Continuous, Discrete, Sampled
from shrinkcube.models.scipy_laws import as_law
from shrinkcube.risk.block import TILE, DistributionCells
from shrinkcube.risk.diagnostics import describe

# Each statistic's coordinate. The first axis of each array runs along a list of cells, or has length 1.
Places = dict[str, Array]
Indices = np.ndarray

# The *depth* of a place is minus its log density. No experiment meets a place that is deeper than this.
REMOTE = 100.0
# A long simulation may meet a place that is less deep than this.
LIKELY = 25.0


@dataclass(frozen=True)
class Place:
    """One value of each statistic, in one cell."""

    cell: int
    coordinates: dict[str, float]

    @classmethod
    def of(cls, cells: Indices, places: Places, *index: Any) -> "Place":
        shape = np.broadcast_shapes((len(cells),) + (1,) * (len(index) - 1), *map(np.shape, places.values()))
        return cls(
            int(cells[index[0]]), {n: float(np.broadcast_to(u, shape)[index]) for n, u in places.items()}
        )


@lru_cache(maxsize=256)
def spread(law: Continuous) -> float:
    """About one standard deviation of the law's coordinate, and at most 1."""
    return min(float(law.at_depth(np.array(0.5))), 1.0)


@lru_cache(maxsize=256)
def bulk(law: Continuous | Discrete) -> Array:
    """A few likely coordinates. Continuous ones are not round, so that they lie on no line of symmetry."""
    if isinstance(law, Continuous):
        return spread(law) * np.array([-1.3127, 0.3719, 1.6183])
    x, mass = law.support()
    return np.unique(x[np.searchsorted(np.cumsum(mass), [0.02, 0.5, 0.98])])


class Probe:
    """The defined cells of one law, to be evaluated anywhere. A sampled law is seen through `tails_like`."""

    def __init__(self, cells: DistributionCells) -> None:
        self.cells, self.loss, self.columns = cells, cells.mean, cells.columns()
        self.count = int(cells.defined.sum())
        laws = {
            name: as_law(law.tails_like, "tails_like") if isinstance(law, Sampled) and law.tails_like else law
            for name, law in cells.laws.items()
        }
        self.laws = {name: law for name, law in laws.items() if isinstance(law, Continuous | Discrete)}
        # Where a law is known only by its draws, there is nothing to follow. Three statistics are too many.
        self.blind = len(self.laws) < len(laws) or len(laws) > 2

    def values(self, cells: Indices, places: Places) -> dict[str, Any]:
        index = (cells, *(None,) * (max(map(np.ndim, places.values()), default=1) - 1))
        statistics = {name: self.laws[name].value(u) for name, u in places.items()}
        return {**self.cells.fixed, **{name: x[index] for name, x in self.columns.items()}, **statistics}

    def argument(self, cells: Indices, places: Places) -> Array:
        """The argument of the loss, with one row for each of `cells`."""
        found = np.empty((len(cells), *np.broadcast_shapes(*(u.shape[1:] for u in places.values()))))
        for start in range(0, len(cells), rows := max(TILE // max(found[:1].size, 1), 1)):
            some = slice(start, start + rows)
            chosen = {name: u if len(u) == 1 else u[some] for name, u in places.items()}
            found[some] = self.evaluate(self.values(cells[some], chosen))
        return found

    def evaluate(self, values: dict[str, Any]) -> Array:
        return self.cells.argument(values)

    def lines(self, name: str, along: Array, *further: float) -> Places:
        """Places [1, line, point] along one statistic, with the other in its bulk and then at `further`."""
        others = {n: np.r_[bulk(law), further][None, :, None] for n, law in self.laws.items() if n != name}
        return {name: along[None, None], **others}

    def depth(self, places: Any) -> Array:
        """Minus the logarithm of the joint density."""
        return np.asarray(-sum(self.laws[name].log_density(np.asarray(u)) for name, u in places.items()))

    def leaves_range(self, cells: Indices, places: Places) -> bool:
        """Whether any step of the estimator's arithmetic overflows or underflows at these places."""
        flags: list[str] = []
        with np.errstate(over="call", under="call", call=lambda kind, _: flags.append(kind)):
            self.argument(cells, places)
        try:
            with special.errstate(overflow="raise", underflow="raise", loss="raise", no_result="raise"):
                self.argument(cells, places)
        except Exception as error:  # a user's function is reported under another type
            if not isinstance(error, special.SpecialFunctionError) and "SpecialFunctionError" not in str(
                error
            ):
                raise
            return True
        return bool(flags)

    def at(self, place: Place) -> tuple[Indices, Places]:
        return np.array([place.cell]), {name: np.array([u]) for name, u in place.coordinates.items()}

    def factors(self, cell: int) -> dict[str, Any]:
        return {**self.cells.fixed, **{name: x[cell] for name, x in self.columns.items()}}

    def where(self, place: Place) -> str:
        """The statistics at a place, with 0 for a value that is only the rounding of one."""
        shown = {}
        for name, law in self.laws.items() if place.coordinates else ():
            u = place.coordinates[name]
            x, beside = law.value(np.array([u, u + 1e-9]))
            is_zero = isinstance(law, Continuous) and abs(x) < abs(beside - x)
            shown[name] = 0.0 if is_zero else float(f"{x:.6g}")
        return describe(shown)


class Evidence:
    """What is known of the mean of each power of the loss, as [power, cell]. No finding means finite."""

    def __init__(self, probe: Probe, powers: tuple[float, ...]) -> None:
        self.powers = np.array(powers)[:, None]
        self.upward, self.downward, self.unsure = np.zeros((3, len(powers), probe.count), dtype=bool)
        # The greatest rate at which each cell's loss was seen to grow in a tail.
        self.fastest = np.zeros(probe.count)
        # Cells with a spike too narrow to judge from one line through it.
        self.spiked = np.zeros(probe.count, dtype=bool)
        # By statistic: a pole that can be integrated, and the ends of the range free of rounding noise.
        self.poles = {name: np.full(probe.count, np.nan) for name in probe.laws}
        self.trusted = {name: np.tile([[-np.inf], [np.inf]], probe.count) for name in probe.laws}
        # By cell: what stands in the way of a verdict or of an integral, and where.
        self.obstacles: dict[int, tuple[str, Place]] = {}
        self.warnings: list[tuple[str, Place]] = []

    def diverges(self, cells: Indices, signs: Array, which: Any = True) -> None:
        """Record the powers, `which` as [power, row], that diverge with errors of these signs."""
        power, row = np.nonzero(np.broadcast_to(which, (len(self.powers), len(cells))))
        for side, chosen in ((self.downward, signs[row] < 0), (self.upward, ~(signs[row] < 0))):
            side[power[chosen], cells[row[chosen]]] = True

    def doubts(self, cells: Indices, which: Any) -> None:
        power, row = np.nonzero(which)
        self.unsure[power, cells[row]] = True
