"""Means over a second statistic whose law depends on the first: a mixture of problems with one statistic.

A *component* is the cells at one value of the first statistic. Each is integrated by `expectations`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from shrinkcube.laws.base import DEPTH, Array, Continuous, Dependent, Discrete
from shrinkcube.risk.block import BlockResult, LawCells
from shrinkcube.risk.diagnostics import fail, reporting_errors
from shrinkcube.risk.exact.expectation import declared_jumps, expectations, integrable
from shrinkcube.risk.exact.quadrature import fixed_rule, integrate

# Components are left out from this far below the likeliest, in log density, if those just before add nothing.
_NEGLIGIBLE = 45.0
_MOST_COMPONENTS = 20_000
# This many components, spread over the law, are checked for divergence; the others only if they do not converge.
_CHECKED = 12


def is_mixture(cells: LawCells) -> bool:
    return any(isinstance(law, Dependent) for law in cells.laws.values())


def means(cells: LawCells, result: BlockResult, chance: Any = 1.0) -> Array:
    """The mean of each term as [term, defined cell], whether or not the statistics are independent."""
    if not is_mixture(cells):
        return expectations(cells, result, chance)
    law = integrable(cells, next(iter(cells.laws)))
    if isinstance(law, Discrete):
        return _summed(cells, law, result, chance)
    return _integrated(cells, law, result, chance)


def component(cells: LawCells, value: float) -> LawCells:
    (first, _), (second, law) = cells.laws.items()
    assert isinstance(law, Dependent)
    fixed = {**cells.fixed, first: np.float64(value)}
    with reporting_errors(cells.study, cells.estimator, fixed):
        return replace(cells, fixed=fixed, laws={second: law.given({first: fixed[first]})})


def _in_event(cells: LawCells, values: Array) -> np.ndarray:
    """Which values of the first statistic the study's event allows. The second may have no law at the others."""
    return cells.streams(0).in_event({next(iter(cells.laws)): values})


def _refuse(cells: LawCells, why: str) -> NoReturn:
    remedy = f"As a function of {next(iter(cells.laws))}, {why}. Simulate it, or bound the estimate."
    fail(cells.study, cells.subject, "has a mean that cannot be computed", cells.fixed, remedy=remedy)


def _likeliest_first(cells: LawCells, law: Discrete) -> tuple[Array, Array]:
    values, masses = law.support()
    order = np.argsort(-masses, kind="stable")
    order = order[_in_event(cells, values[order])]
    return values[order], masses[order]


def checked_values(cells: LawCells) -> Array:
    """The values of the first statistic at which divergence is checked, from one end of its law to the other.

    A few low counts are among them whatever their mass, since moments are apt to fail where failures are few.
    """
    law = next(iter(cells.laws.values()))
    if isinstance(law, Continuous):
        values = law.value(law.at_depth(np.linspace(-5, 5, _CHECKED) * np.abs(np.linspace(-5, 5, _CHECKED))))
        return values[_in_event(cells, values)]
    assert isinstance(law, Discrete)
    values, masses = _likeliest_first(cells, law)
    values = np.sort(values[masses > np.exp(-_NEGLIGIBLE) * masses.max(initial=0)])
    lowest = np.arange(6.0 if np.isfinite(law.ends[0]) else 0, dtype=np.float64) + np.float64(law.ends[0])
    lowest = lowest[(lowest <= law.ends[1]) & (law.log_mass(lowest) > -np.inf)]
    spread = values[np.linspace(0, len(values) - 1, min(_CHECKED, len(values))).round().astype(int)]
    return np.union1d(lowest[_in_event(cells, lowest)], spread)


def _summed(cells: LawCells, law: Discrete, result: BlockResult, chance: Any) -> Array:
    values, masses = _likeliest_first(cells, law)
    if np.sum(masses > np.exp(-_NEGLIGIBLE) * masses.max(initial=0)) > _MOST_COMPONENTS:
        _refuse(cells, f"it needs more than {_MOST_COMPONENTS:,} integrals")
    known = {value: expectations(component(cells, value), result, chance) for value in checked_values(cells)}
    total, size = np.zeros((2, len(cells.mean.variables), int(cells.defined.sum())))
    for found in known.values():
        total += np.where(np.isfinite(found), 0, found)
    small = 0  # how many components in a row have added nothing
    for value, mass in zip(values[:_MOST_COMPONENTS], masses, strict=False):
        if small >= 4 and mass < np.exp(-_NEGLIGIBLE) * masses[0]:
            return total
        if value not in known:
            known[value] = expectations(component(cells, value), result, chance, skip_divergence_check=True)
        share = mass * known[value]
        total, size = total + share, size + np.abs(share)
        small = 0 if (np.isfinite(total) & (np.abs(share) > 1e-14 * size)).any() else small + 1
    if not small and len(values) and (len(values) > _MOST_COMPONENTS or masses[-1] < np.exp(30 - DEPTH)):
        _refuse(cells, "it does not die out in the tail, and may be infinite")
    return total


def _integrated(cells: LawCells, law: Continuous, result: BlockResult, chance: Any) -> Array:
    count, terms = int(cells.defined.sum()), len(cells.mean.variables)
    # An infinite or NaN component makes the mean so. It is kept apart, so that the rest can converge.
    nonfinite, edge_terms, evaluated = np.zeros((terms, count)), np.zeros((terms, count)), 0
    for value in checked_values(cells):
        found = expectations(component(cells, value), result, chance)
        nonfinite += np.where(np.isfinite(found), 0, found)
    chances = np.broadcast_to(chance, count)
    least = np.exp(law.log_density(np.zeros(1)) - 2 * _NEGLIGIBLE)

    def integrand(rows: np.ndarray, x: Array, density: Array) -> Array:
        nonlocal evaluated
        x, density = (np.broadcast_to(array, (len(rows), x.shape[1])) for array in (x, density))
        found, counted = np.zeros((terms, *x.shape)), density > least
        values = np.unique(x[counted])
        for value in values[_in_event(cells, values)]:
            if (evaluated := evaluated + 1) > _MOST_COMPONENTS:
                _refuse(cells, "it is too rough; declare its jumps with jumps=, or give fewer cells")
            row, point = np.nonzero(counted & (x == value))
            chosen, inverse = np.unique(rows[row], return_inverse=True)
            some = component(cells.only(np.isin(np.arange(count), chosen)), value)
            inner = expectations(some, result, chances[chosen], skip_divergence_check=True)
            nonfinite[:, chosen] += np.where(np.isfinite(inner), 0, inner)
            found[:, row, point] = np.where(np.isfinite(nonfinite[:, chosen]), inner, 0)[:, inverse]
        outermost = np.where(density < np.exp(20) * least, np.abs(found) * density, 0).max(axis=-1)
        np.maximum.at(edge_terms.T, rows, outermost.T)
        return found

    def allowed(size: Array) -> Array:
        # The error allowed in a bias is relative to the root mean square, as in the inner integrals.
        if terms == 2 and not np.isnan(size).any():
            size = np.maximum(size, np.sqrt(size[-1] * chance))
        return np.where(np.isfinite(nonfinite), cells.estimator.tolerance * size + 1e-15 * chance, np.inf)

    jumps = declared_jumps(cells, next(iter(cells.laws)), cells.columns(), count)
    total, size, error = integrate(law, integrand, jumps, allowed, 4)
    if not (np.maximum(error, edge_terms) <= 10 * allowed(size))[np.isfinite(nonfinite)].all():
        _refuse(cells, "it has a pole or does not die out in a tail, and may be infinite")
    measured = np.isfinite(nonfinite[-1]) & (size[-1] > 1e-12 * chance)
    result.error = max(result.error, float(np.max(error[-1] / size[-1], where=measured, initial=0)))
    return total + nonfinite


def distribution(cells: LawCells) -> tuple[dict[str, Any], Array]:
    """The statistics of a single cell as a discrete law: their values, with the factors, and their masses.

    Values that the study's event rules out may be left out, so the masses can add up to less than 1.
    """
    if not is_mixture(cells):
        return _independent(cells, len(cells.laws))
    first, second = cells.laws
    values, masses = _independent(replace(cells, laws={first: cells.laws[first]}), 2)
    kept = _in_event(cells, values[first])
    kept = kept & (masses > np.exp(-2 * _NEGLIGIBLE) * masses[kept].max())

    def joint() -> Iterator[Array]:
        for value, mass in zip(values[first][kept], masses[kept], strict=True):
            inner, weights = _independent(component(cells, value), 2)
            yield np.array([np.full(len(weights), value), inner[second], mass * weights])

    outer, inner, weights = np.hstack(list(joint()))
    return {**cells.fixed, **cells.columns(), first: outer, second: inner}, weights


def _independent(cells: LawCells, statistics: int) -> tuple[dict[str, Any], Array]:
    """The `distribution` of independent statistics. Its nodes are fewer if there are more `statistics` in all."""
    columns: dict[str, Any] = cells.columns()
    compared = [cells.study.baseline] if cells.baseline else []
    weights = np.ones(1)
    for name, law in cells.laws.items():
        if isinstance(law, Continuous):
            jumps = declared_jumps(cells, name, columns, len(weights), *compared)
            x, mass = fixed_rule(law, jumps, 8 if statistics == 1 else 1)
        elif isinstance(law, Discrete):
            x, mass = (np.tile(array, (len(weights), 1)) for array in law.support(DEPTH / statistics**2))
        joint = weights[:, None] * mass
        kept = joint > 1e-300
        columns = {key: np.broadcast_to(c[:, None], x.shape)[kept] for key, c in columns.items()}
        columns[name], weights = x[kept], joint[kept]
    return {**cells.fixed, **columns}, weights / weights.sum()
