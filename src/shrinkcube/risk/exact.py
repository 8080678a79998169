"""Exact bias, risk and efficiency of a block of cells."""

from functools import lru_cache

import numpy as np

from shrinkcube.models.factor import Level, Levels
from shrinkcube.models.laws import Array
from shrinkcube.models.scope import Scope
from shrinkcube.models.spec import Study
from shrinkcube.risk.block import DistributionCells, Result, arithmetic, blank, visit
from shrinkcube.risk.diagnostics import blamed
from shrinkcube.risk.expectation import expectations
from shrinkcube.risk.groups import VariableGroup, risk_group
from shrinkcube.risk.losses import LOSSES

BOTH_INFINITE = "the estimator and the baseline both have an infinite risk"
BOTH_ZERO = "the estimator and the baseline both have no error at all"
NO_MEAN = "the estimator has no mean: it diverges both upward and downward"
OVERFLOW = "the expected loss is finite but beyond the range of the arithmetic"


def exact_block(study: Study, group: VariableGroup, levels: Levels) -> Result:
    """A variable group's measures over the product of `levels`, by a closed form where there is one."""
    with arithmetic():
        if group.loss is None:
            return _means(study, group, levels)
        loss = LOSSES[group.loss]
        own = risk_group(study, group.estimator, loss)
        result = _means(study, own, levels)
        if loss.efficiency not in group.measures:
            return result
        base = risk_group(study, study.baseline, loss)
        same = base == own
        baseline = result if same else _baseline(study, base, tuple(levels[d] for d in base.dims))
        top, bottom = (
            found.values[loss.risk].reshape([len(levels[d]) if d in each.dims else 1 for d in group.dims])
            for found, each in ((baseline, base), (result, own))
        )
        result.values[loss.efficiency] = np.asarray(top / bottom)
        inherited = result.reasons.get(loss.risk, set()) | baseline.reasons.get(loss.risk, set())
        for reason in inherited:
            result.explain(reason, True, loss.efficiency)
        explain_ratio(result, loss.efficiency, top, bottom)
        return Result(
            {name: result.values[name] for name in group.measures},
            {name: why for name, why in result.reasons.items() if name in group.measures},
            max(result.error, baseline.error),
            result.warnings | baseline.warnings,
        )


def explain_ratio(result: Result, name: str, top: Array, bottom: Array) -> None:
    for reason, value in ((BOTH_INFINITE, np.inf), (BOTH_ZERO, 0)):
        if np.any(top == value):
            result.explain(reason, (top == value) & (bottom == value), name, f"{name}_mcse")


@lru_cache(maxsize=8)
def _baseline(study: Study, group: VariableGroup, levels: tuple[tuple[Level, ...], ...]) -> Result:
    return _means(study, group, dict(zip(group.dims, levels, strict=True)))


def _means(study: Study, group: VariableGroup, levels: Levels) -> Result:
    result = blank(group, levels, "exact")
    for cells in visit(study, group, levels, result):
        if group.loss == "squared" and cells.estimator.closed:
            with blamed(study, cells.estimator, cells.grid()):
                found = list(Scope(study.formulas, cells.grid()).call(cells.estimator.closed))
        elif not group.statistics and group.loss is None:
            found = cells.terms(cells.grid())
            reason = " ".join((cells.estimator.measures[group.name].__doc__ or "it has no value").split())
            result.explain(reason, np.isnan(found[0]) & cells.defined, group.name)
        else:
            found = _general(cells, result)
        for name, values in zip(group.measures, found, strict=True):
            result.values[name][cells.index] = values
    return result


def _general(cells: DistributionCells, result: Result) -> list[Array]:
    means = expectations(cells, result)
    for name, mean in zip(cells.group.measures, means, strict=True):
        result.explain(NO_MEAN if name == "rel_bias" else OVERFLOW, np.isnan(mean), name)
    filled = np.full((len(means), *cells.shape), np.nan)
    filled[:, cells.defined] = means
    return list(filled)
