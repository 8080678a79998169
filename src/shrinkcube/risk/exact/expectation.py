"""The mean of a loss over independent statistics, by a sum or a quadrature, for cells with no closed form."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shrinkcube.laws.base import DEPTH, Array, Continuous, Discrete
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.risk.block import TILE, BlockResult, LawCells
from shrinkcube.risk.diagnostics import fail, reporting_errors
from shrinkcube.risk.exact.quadrature import Allowance, integrate, mesh, total_mass
from shrinkcube.risk.exact.tail_integral import TailIntegral
from shrinkcube.risk.groups import inputs_of
from shrinkcube.risk.measures import Square
from shrinkcube.risk.moments.verdict import decide

# A plug-in may have jumps that nobody declared. A finer first mesh leaves less room between two of them.
_PLUGIN_FINENESS = {1: 32, 2: 3}
# A result is accepted up to this many times the tolerance that each panel's pessimistic estimate is held to.
_MARGIN = 10
# The relative rounding of densities and of long sums, which no panel shows.
_ROUNDING = 1e-12


def integrable(cells: LawCells, name: str) -> Continuous | Discrete:
    """The law of a statistic, if the exact method can rely on it."""
    law = cells.laws[name]
    if not isinstance(law, Continuous | Discrete):
        why = f"{name} is only sampled"
    elif law.normalised or abs((mass := total_mass(law)) - 1) < 2e-9:
        return law
    else:
        why = f"the density of {name}, {law}, is too rough or too long-tailed: it adds up to {mass:.10g}, not 1,"
    remedy = "Give the study methods=['simulated'], or a law that can be integrated."
    fail(cells.study, cells.estimator, f"has no exact risk: {why}", cells.fixed, remedy=remedy)


def expectations(
    cells: LawCells, result: BlockResult, chance: Any = 1.0, *, skip_divergence_check: bool = False
) -> Array:
    """The mean of each term as [term, defined cell], for independent statistics.

    The error estimate and warnings go to `result`. `chance` is what the caller will divide each cell by. With
    `skip_divergence_check`, `decide` is called only if an integral fails to converge.
    """
    discrete = all([isinstance(integrable(cells, name), Discrete) for name in cells.laws])  # noqa: C419
    powers = (0.5, 1) if isinstance(cells.mean, Square) else (1,)
    verdict = None if skip_divergence_check else decide(cells, powers)
    signs = verdict.signs.copy() if verdict else np.zeros((len(powers), cells.defined.sum()))
    if cells.mean.relative:
        signs[-1] = signs[-1] != 0
    exists, unit = signs == 0, np.broadcast_to(chance, signs.shape[1])

    def allowed(size: Array, indices: Any = slice(None)) -> Array:
        # Rounding leaves noise of about 1e-16 in an error, and that times the error in a loss.
        noise = np.ones_like(size) * unit[indices]
        noise[-1] = np.sqrt(size[-1] * noise[-1]) + 1e-15 * noise[-1] if cells.mean.efficiency else 0
        return np.where(exists[:, indices], cells.estimator.tolerance * size + 4e-15 * noise, np.inf)

    def unconverged() -> np.ndarray:
        return exists & ~(np.isfinite(total) & (error <= _MARGIN * allowed(size)))

    total, size, error = found = np.full((3, *signs.shape), np.nan)
    regular = exists.any(axis=0)
    if verdict and cells.plugin:
        # The shared mesh could miss a spike, or a second peak beyond its end.
        regular &= verdict.evidence.max_rate * np.where(exists[-1], 1, 0.5) < 0.95
        regular &= np.isnan(list(verdict.evidence.poles.values())).all(axis=0)
    if len(indices := np.flatnonzero(regular)):

        def allowed_regular(size: Array, rows: Any = slice(None)) -> Array:
            return allowed(size, indices[rows])

        found[..., regular] = (_sum if discrete else _integral)(cells.only(regular), allowed_regular)
    if verdict:
        result.warnings |= verdict.warnings
        hard = np.flatnonzero(unconverged().any(axis=0))
        tails = TailIntegral(verdict, exists, allowed, lambda *given: declared_jumps(cells, *given))
        for start in range(0, len(hard), batch := 256 if len(cells.laws) == 1 else 2):
            rows = hard[start : start + batch]
            found[..., rows] = tails.means(rows)
            failed = unconverged()[:, rows]
            if verdict.probe.loss.factor:
                # The loss grows exponentially: a finite mean can lie beyond the range of a double.
                huge = failed & (tails.magnitude[:, rows] > 1e250)
                total[:, rows], failed = np.where(huge, np.nan, total[:, rows]), failed & ~huge
            for cell in rows[failed.any(axis=0)]:
                verdict.refuse(cell, *tails.obstacle(cell, np.nanmax(error[:, cell], initial=0)))
    elif unconverged().any():
        return expectations(cells, result, chance)
    total[~exists] = signs[~exists] * np.inf
    measured = np.isfinite(total[-1]) & (size[-1] > 1e-12 * unit)
    relative = (error[-1] + 4e-15 * np.sqrt(size[-1] * unit)) / size[-1] + _ROUNDING
    result.error = max(result.error, float(np.max(relative, where=measured, initial=0)))
    return total


def _thinned(law: Discrete, whole: bool) -> tuple[Array, Array, np.ndarray]:
    """Values of a discrete law, their weights, and which stand for a tail that is thinned out or cut off."""
    x, mass = law.support()
    if whole or len(x) < 64:
        return x, mass, (mass < np.exp(30 - DEPTH)) | law.in_cut_tail(x)
    first, last = np.flatnonzero(mass > 1e-19)[[0, -1]]
    steps = 2 ** np.arange(20)
    index = np.r_[first - steps[::-1], first : last + 1, last + steps]
    widths = np.r_[steps[::-1], np.ones(last + 1 - first), steps]
    inside = (index >= 0) & (index < len(x))
    index = index[inside]
    in_tail = (index < first) | (index > last) | law.in_cut_tail(x[index])
    return x[index], mass[index] * widths[inside], in_tail


def _sum(cells: LawCells, allowed: Allowance) -> tuple[Array, Array, Array]:
    """Sum over the bulk of a discrete law, or over all of it if samples of the tails show that they count."""
    for whole in (False, True):
        axes = [_thinned(law, whole) for law in cells.laws.values() if isinstance(law, Discrete)]
        x, mass, tail = ([grid.ravel() for grid in np.meshgrid(*(a[i] for a in axes))] for i in range(3))
        weight = np.prod(mass, axis=0).reshape(-1)
        kept = weight > 0
        weights = np.stack([weight, weight * np.any(tail, axis=0)], axis=1)[kept]
        sums = np.zeros((len(cells.mean.variables), *cells.shape, 2))
        for start in range(0, len(weights), TILE // 8):
            chosen = slice(start, start + TILE // 8)
            lead = (None,) * len(cells.shape)
            values = {name: column[kept][chosen][lead] for name, column in zip(cells.laws, x, strict=True)}
            for tile in cells.tiles(len(weights[chosen])):
                terms = cells.terms({**cells.grid(tile, 1), **values})
                for row, term in zip(sums, terms, strict=True):
                    row[tile] += weighted(term, weights[chosen])
        total, error = np.moveaxis(sums[:, cells.defined], -1, 0)
        size = np.abs(total)
        if len(size) == 2:
            size[0] = np.fmax(size[0], np.sqrt(np.where(np.isfinite(size[1]), size[1], 0)))
        if not (np.abs(error) > 1e-4 * allowed(size)).any():
            break
    return total, size, np.abs(error)


def weighted(term: Any, weights: Array) -> Array:
    """term @ weights as one matrix product, for a term that may be constant along its last axis."""
    if getattr(term, "shape", ())[-1:] != weights.shape[:1]:
        return np.multiply.outer(np.reshape(term, np.shape(term)[:-1]), weights.sum(axis=0))
    return (term.reshape(-1, len(weights)) @ weights).reshape(term.shape[:-1] + weights.shape[1:])


def declared_jumps(
    cells: LawCells, statistic: str, columns: dict[str, Any], count: int, *others: str
) -> Array:
    """The jumps in `statistic` of the law, the measure, the estimator and those they are built on; a row a cell."""
    study, values = cells.study, {**cells.fixed, **columns}
    scope = Scope(study.formulas, values)
    found = [np.full(count, kink) for kink in getattr(cells.laws[statistic], "kinks", ())]
    names = [cells.group.estimator, *others]
    used = study.reach([*names, *(x for name in names for x in inputs_of(study, name, cells.mean))])
    estimators = [study.estimators[name] for name in study.estimators if {name, f"log_{name}"} & used]
    for function in dict.fromkeys([*estimators, cells.subject]):
        formula = study.jumps_of(function).get(statistic)
        # A measure can lack a factor or a statistic that its estimator's jumps need.
        if formula and study.reach(arguments(formula)) <= {*values, *study.formulas, *study.reach(values)}:
            with reporting_errors(study, function, values):
                jumps = scope.call(formula)
                jumps = jumps if isinstance(jumps, list | tuple) else [jumps]
                found += [np.broadcast_to(np.asarray(jump, dtype=float), (count,)) for jump in jumps]
    return np.array(found).reshape(-1, count).T


def _integrate_over(
    cells: LawCells,
    name: str,
    columns: dict[str, Any],
    count: int,
    terms: Callable[[dict[str, Any], np.ndarray, Array], Sequence[Array]],
    allowed: Callable[[Array, Any], Array],
) -> Array:
    """Integrate `terms` over one statistic, for cells given as columns: [3, term, cell]."""
    law = cells.laws[name]
    assert isinstance(law, Continuous | Discrete)
    fineness = _PLUGIN_FINENESS[len(cells.laws)] if cells.plugin else 1
    results = []
    points = len(law.support()[0]) if isinstance(law, Discrete) else 2 * len(mesh(law, fineness))
    batch = max(TILE // points, 1)
    for start in range(0, count, batch):
        chosen = np.arange(start, min(start + batch, count))
        some = {key: column[chosen] for key, column in columns.items()}

        def f(indices: np.ndarray, x: Array, density: Array, some: Any = some, start: int = start) -> Any:
            values = {**cells.fixed, **{key: column[indices, None] for key, column in some.items()}, name: x}
            return terms(values, start + indices, density)

        if isinstance(law, Discrete):
            x, mass = law.support()
            shape = len(chosen), len(x)
            found = np.array([np.broadcast_to(t, shape) for t in f(chosen - start, x[None], mass[None])])
            results.append([found @ mass, np.abs(found) @ mass, np.zeros(found.shape[:2])])
        else:
            jumps = declared_jumps(cells, name, some, len(chosen))
            results.append(list(integrate(law, f, jumps, lambda s, c=chosen: allowed(s, c), fineness)))  # type: ignore[misc]
    return np.concatenate(results, axis=-1)


def _integral(cells: LawCells, allowed: Callable[..., Array]) -> tuple[Array, Array, Array]:
    columns, count = cells.columns(), int(cells.defined.sum())
    *outer, inner = cells.laws

    def plain(values: dict[str, Any], *_: Any) -> Sequence[Array]:
        return cells.terms(values)

    if not outer:
        total, size, error = _integrate_over(cells, inner, columns, count, plain, allowed)
        return total, size, error

    # An inner integral needs only the accuracy that its weight in the whole calls for. The size of the
    # whole is not known yet, so the largest share seen so far stands in for it.
    magnitude = np.zeros((len(cells.mean.variables), count))

    def nested(values: dict[str, Any], indices: np.ndarray, density: Array) -> Sequence[Array]:
        shape = (len(indices), density.shape[1])
        flat = {key: np.broadcast_to(values[key], shape).ravel() for key in [*columns, *outer]}
        owner, weight = np.repeat(indices, shape[1]), np.broadcast_to(density, shape).ravel()
        peak = _peak_density(cells, outer[0])

        def inner_allowed(size: Array, rows: np.ndarray) -> Array:
            share = np.nan_to_num(size * weight[rows] / peak, posinf=0)
            for term in range(len(share)):
                np.maximum.at(magnitude[term], owner[rows], share[term])
            relevant = 1e-3 * magnitude[:, owner[rows]] * peak / weight[rows]
            return allowed(np.maximum(size, relevant), owner[rows]) / 8

        total, _, error = _integrate_over(cells, inner, flat, len(owner), plain, inner_allowed)
        return list(np.r_[total, np.nan_to_num(error)].reshape(-1, *shape))

    def outer_allowed(size: Array, indices: np.ndarray) -> Array:
        own = np.maximum(size[: len(magnitude)], magnitude[:, indices])
        return np.r_[allowed(own, indices), np.full(own.shape, np.inf)]

    total, size, error = _integrate_over(cells, outer[0], columns, count, nested, outer_allowed)
    terms = len(magnitude)
    return total[:terms], np.maximum(size[:terms], magnitude), error[:terms] + np.abs(total[terms:])


def _peak_density(cells: LawCells, name: str) -> float:
    law = cells.laws[name]
    return float(np.exp(law.log_density(np.zeros(1)))[0]) if isinstance(law, Continuous) else 1.0
