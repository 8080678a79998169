"""Whether simulated values could have come from the exact ones.

A normal z-score only screens: it misjudges skewed losses, and events too rare to be drawn. A suspect is then
judged by a Chernoff bound from the statistic's own law, which holds for any skewness, or by its binomial law if it
is the chance of an event. The caller divides its
false-alarm chance among all comparisons, which holds for any correlation between cells.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import betainc

from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Levels
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, quiet_arithmetic
from shrinkcube.risk.diagnostics import describe_cell
from shrinkcube.risk.exact.compute import exact_block
from shrinkcube.risk.exact.mixture import distribution, means
from shrinkcube.risk.groups import VariableGroup
from shrinkcube.risk.measures import COUNTED, mean_named

SCREEN = 5.0
# Neighbouring cells err together, so only this many of the worst suspects in each ranking are tested.
_TESTED = 4
# Simulated values are stored to 24 bits.
_STORAGE_ROUNDING = 2e-7


@dataclass
class Agreement:
    compared: int = 0
    # Values that nothing can be compared with: those that are infinite, and those that are undefined.
    infinite: int = 0
    undefined: int = 0
    suspects: int = 0
    # The largest z-score of a cell with a usable standard error, and that cell.
    largest_z: float = 0.0
    worst: Levels | None = None
    failures: list[str] = field(default_factory=list)
    # Cells for `check_tail`, each with a rank: an infinite risk, and the finite one most exceeded by draws.
    tails: dict[str, tuple[float, Levels]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def log_tail_bound(values: Array, masses: Array, deviation: float, count: int, level: float) -> float:
    """Log of a bound on the chance that a mean of `count` draws strays at least `deviation` that way.

    The far tail, which any of the draws reaches with chance level/2 at most, is left out, and level/2 is added.
    """
    y = (values - masses @ values) / deviation
    order = np.argsort(-y)
    kept = order[np.cumsum(masses[order]) > level / (2 * count)]
    y, masses = y[kept] - 1, masses[kept]
    if y[0] < 0:
        return math.log(level / 2)
    from scipy.optimize import bisect  # slow to import, and only a suspect gets here

    def slope(log_tilt: float) -> float:
        return float(masses * np.exp(math.exp(log_tilt) * (y - y[0])) @ y)

    # Any tilt gives a valid bound. The tightest is where the slope is 0, or else the greatest.
    tilt = math.exp(bisect(slope, -300, 60, xtol=1e-5) if slope(-300) < 0 < slope(60) else 60)
    exponent = tilt * y[0] + math.log(masses @ np.exp(tilt * (y - y[0])))
    return float(np.logaddexp(count * min(exponent, 0.0), math.log(level / 2)))


def _excess(
    study: Study, group: VariableGroup, name: str, exact: dict[str, Array], simulated: dict[str, Array]
) -> Array:
    """How far simulated is from exact, beyond the rounding and stated error of the two."""
    size = np.abs(exact[name])
    if name == "rel_bias":
        size = size + np.sqrt(np.where(np.isfinite(exact["rel_mse"]), exact["rel_mse"], 0))
    slack = (_STORAGE_ROUNDING + 20 * study.estimators[group.estimator].tolerance) * size + 1e-14
    return np.abs(simulated[name] - exact[name]) - slack


def _is_plausible(
    study: Study,
    group: VariableGroup,
    name: str,
    cell: Levels,
    exact: float,
    seen: float,
    drawn: tuple[float, float],
    count: int,
    level: float,
) -> bool:
    """Whether the mean of `count` draws reaches `seen` with a chance above `level`.

    `seen` is the simulated value less any rounding, and `drawn` is that value as stored, with its standard error.
    """
    cells = next(cells_by_law(study, group, cell, BlockResult({})))
    values, masses = distribution(cells)
    argument, counts, _ = cells.evaluate(values)
    if name == group.mean and _is_event(cells, values, argument):
        counting = _chance_of_counting(study, group, cell) if cells.conditional else 1.0
        return _binomial_chance(exact, *drawn, count, counting) > level
    term, deviation = argument if name == "rel_bias" else cells.mean.of(argument), seen - exact
    if cells.baseline and name == cells.mean.efficiency:
        # The ratio of two means reaches `seen` just when the mean of B - seen × L is 0.
        mean_loss = float(np.sum(masses * term))
        if math.isinf(seen):
            deviation = -mean_loss
        else:
            term, deviation = cells.baseline.terms(values)[-1] - seen * term, deviation * mean_loss
    elif cells.conditional:
        # So does the mean of the replicates that count, just when that of their excess over `seen` is 0.
        term, deviation = term - seen * counts, deviation * float(np.sum(masses * counts))
    term = np.broadcast_to(term, masses.shape)
    if cells.conditional:
        term, masses = np.r_[term, 0], np.r_[masses, max(1 - masses.sum(), 0)]
    shares = np.abs(term) * masses
    # A mean that comes from the very edge of the law is beyond any sample, and beyond these nodes.
    if deviation == 0 or not np.isfinite(term).all() or shares[masses < 1e-25].sum() > 1e-5 * shares.sum():
        return True
    # These nodes do not follow an undeclared jump, and may miss a rare event that the exact method has found. Only
    # a sample with many such events then shows anything.
    of_nodes = float(term @ masses) + (
        deviation if cells.conditional or name == cells.mean.efficiency else -exact
    )
    if abs(of_nodes) > abs(deviation) / 10 and np.isclose(
        exact_block(study, group, cell).values[name], exact, 1e-6, 0
    ):
        return not (drawn[1] > 0 and min(abs(drawn[0]), abs(seen - exact)) > 10 * drawn[1])
    # The deviation is shrunk a little, so that a sample in which a rare event never happened is plausible.
    return log_tail_bound(term, masses, deviation * (1 - 1e-3), count, level) > math.log(level)


def _is_event(cells: LawCells, values: dict[str, Any], argument: Array) -> bool:
    """Whether the measure is true or false."""
    if cells.mean.bounded or cells.mean.relative:
        return cells.mean.bounded
    kind = np.asarray(Scope(cells.study.formulas, values)[cells.subject.output]).dtype.kind
    return kind == "b" or set(np.unique(argument)) == {0, 1}


def _chance_of_counting(study: Study, group: VariableGroup, cell: Levels) -> float:
    counting = replace(group, measures=COUNTED.variables, mean=COUNTED.variable)
    cells = next(cells_by_law(study, counting, cell, BlockResult({})))
    with quiet_arithmetic():
        return float(means(cells, BlockResult({}))[0, 0])


def _binomial_chance(chance: float, share: float, mcse: float, replicates: int, counting: float) -> float:
    """The chance of a share of hits that is as far out on its side. Each replicate counts with a chance `counting`."""
    # The exact chance has an error of its own.
    chance = min(max(chance + math.copysign(1e-7 * min(chance, 1 - chance) + 1e-13, share - chance), 0), 1)
    if share in (0, 1):
        return math.exp(replicates * math.log1p(-min(counting * abs(chance - share), 1 - 1e-16)))
    count = replicates if counting == 1 else share * (1 - share) / mcse**2 + 1
    slack = max(_STORAGE_ROUNDING * count, 0.01)
    if share > chance:
        return float(betainc(max(share * count - slack, 1e-9), count * (1 - share) + slack + 1, chance))
    return float(betainc(max(count * (1 - share) - slack, 1e-9), share * count + slack + 1, 1 - chance))


def compare(
    study: Study,
    group: VariableGroup,
    levels: Levels,
    exact: dict[str, Array],
    simulated: dict[str, Array],
    replicates: int,
    level: float,
) -> Agreement:
    """Compare a block of one variable group. Correct values fail with a chance of at most twice `level`."""
    found, mean = Agreement(), mean_named(study, group.estimator, group.mean)
    shape = tuple(len(levels[dim]) for dim in group.dims)

    def cell_at(flat: int) -> Levels:
        index = np.unravel_index(flat, shape)
        return {dim: (levels[dim][i],) for dim, i in zip(group.dims, index, strict=True)}

    def report(name: str, flat: int) -> None:
        values = (f"{x.flat[flat]:.6g}" for x in (exact[name], simulated[name], simulated[f"{name}_mcse"]))
        message = "{} of {} at {}: exact {}, simulated {} ± {}"
        found.failures.append(message.format(name, group.estimator, describe_cell(cell_at(flat)), *values))

    with np.errstate(all="ignore"):
        for name in group.measures:
            truth, seen = np.ravel(exact[name]), np.ravel(simulated[name])
            ratio = name == mean.efficiency
            comparable = np.isfinite(truth) & (~np.isnan(seen) if ratio else np.isfinite(seen))
            found.infinite += int(np.isinf(truth).sum())
            found.undefined += int((~comparable & ~np.isinf(truth)).sum())
            if mean.relative and name == mean.variable:
                if np.isinf(truth).any():
                    found.tails["infinite"] = 0.0, cell_at(int(np.isinf(truth).argmax()))
                if (ranks := np.where(comparable & (truth > 1e-12), seen / truth, -1.0)).max() >= 0:
                    found.tails["finite"] = float(ranks.max()), cell_at(int(ranks.argmax()))
            if not comparable.all() and not ratio:
                unlike = ~comparable & (truth != seen) & ~(np.isnan(truth) & np.isnan(seen))
                if study.conditions or group.fits:
                    # Too few replicates may count.
                    unlike &= ~np.isnan(seen)
                if mean.factor:
                    # An exponential loss can overflow in either method.
                    unlike &= np.isinf(truth)
                for flat in np.flatnonzero(unlike)[:1]:
                    report(name, flat)
            excess = np.where(comparable, np.ravel(_excess(study, group, name, exact, simulated)), -1.0)
            mcse = np.ravel(simulated[f"{name}_mcse"])
            z = np.where(mcse > 0, excess / mcse, 0.0)
            suspects = np.flatnonzero((z > SCREEN) | ((excess > 0) & ~(mcse > 0)))
            found.compared += int(comparable.sum())
            found.suspects += len(suspects)
            usable = np.where(comparable & (z <= SCREEN), z, -np.inf)
            if usable.max() > found.largest_z or (found.worst is None and comparable.any()):
                found.largest_z, found.worst = max(float(usable.max()), 0.0), cell_at(int(usable.argmax()))
            relative = excess[suspects] / (np.abs(truth[suspects]) + np.abs(seen[suspects]))
            # Rare events give absurd z-scores and tiny differences; a real fault ranks high on another list.
            rankings = (z[suspects], excess[suspects], relative, np.minimum(z[suspects], 50) * relative)
            for flat in sorted({int(i) for rank in rankings for i in suspects[np.argsort(-rank)[:_TESTED]]}):
                nearest = float(truth[flat] + np.copysign(excess[flat], seen[flat] - truth[flat]))
                cell = cell_at(flat)
                if not _is_plausible(
                    study,
                    group,
                    name,
                    cell,
                    truth[flat],
                    nearest,
                    (seen[flat], mcse[flat]),
                    replicates,
                    level,
                ):
                    report(name, flat)
                    break
    return found
