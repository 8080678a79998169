"""Exact bias, risk and efficiency of a block of cells."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from shrinkcube.laws.base import Array
from shrinkcube.modelling.factor import Level, Levels
from shrinkcube.modelling.scope import Scope
from shrinkcube.modelling.study import Study
from shrinkcube.risk.block import BlockResult, LawCells, cells_by_law, empty_result, quiet_arithmetic
from shrinkcube.risk.diagnostics import reporting_errors
from shrinkcube.risk.exact.mixture import means
from shrinkcube.risk.groups import VariableGroup, risk_group
from shrinkcube.risk.measures import COUNTED, SQUARED, mean_named
from shrinkcube.risk.streams import BLOCK
from shrinkcube.risk.swallowed import swallowed_nans

BOTH_INFINITE = "the estimator and the baseline both have an infinite risk"
BOTH_ZERO = "the estimator and the baseline both have no error at all"
NO_MEAN = "the estimator has no mean: it diverges both upward and downward"
OVERFLOW = "the expected loss is finite but beyond the range of the arithmetic"
NO_VALUE = "the measure has no mean: it is NaN for some values of the statistic, or diverges both ways"
NEVER = "no replicate counts: the study's event never occurs, or the fit always fails"


def exact_block(study: Study, group: VariableGroup, levels: Levels) -> BlockResult:
    """A variable group's measures over the product of `levels`, by a closed form where there is one."""
    with quiet_arithmetic():
        loss = mean_named(study, group.estimator, group.mean)
        if loss.efficiency is None or loss.efficiency not in group.measures:
            return _means(study, group, levels)
        own, base = (
            # Where fits can fail, both means are over the replicates that both estimators have.
            replace(group, estimator=name, measures=loss.variables)
            if group.fits
            else risk_group(study, name, loss)
            for name in (group.estimator, study.baseline)
        )
        result = _means(study, own, levels)
        same = base == own
        baseline = result if same else _baseline(study, base, tuple(levels[d] for d in base.dims))
        top, bottom = (
            found.values[loss.variable].reshape([len(levels[d]) if d in dims else 1 for d in group.dims])
            for found, dims in ((baseline, base.dims), (result, own.dims))
        )
        result.values[loss.efficiency] = np.asarray(top / bottom)
        inherited = result.reasons.get(loss.variable, set()) | baseline.reasons.get(loss.variable, set())
        for reason in inherited:
            result.explain(reason, True, loss.efficiency)
        explain_ratio(result, loss.efficiency, top, bottom)
        return BlockResult(
            {name: result.values[name] for name in group.measures},
            {name: why for name, why in result.reasons.items() if name in group.measures},
            max(result.error, baseline.error),
            result.warnings | baseline.warnings,
        )


def explain_ratio(result: BlockResult, name: str, top: Array, bottom: Array) -> None:
    for reason, value in ((BOTH_INFINITE, np.inf), (BOTH_ZERO, 0)):
        if np.any(top == value):
            result.explain(reason, (top == value) & (bottom == value), name, f"{name}_mcse")


@lru_cache(maxsize=8)
def _baseline(study: Study, group: VariableGroup, levels: tuple[tuple[Level, ...], ...]) -> BlockResult:
    return _means(study, group, dict(zip(group.dims, levels, strict=True)))


def _means(study: Study, group: VariableGroup, levels: Levels) -> BlockResult:
    result = empty_result(group, levels, "exact")
    for cells in cells_by_law(study, group, levels, result):
        if cells.mean is SQUARED and cells.estimator.closed and set(group.fits) <= {group.estimator}:
            with reporting_errors(study, cells.estimator, cells.grid()):
                found = list(Scope(study.formulas, cells.grid()).call(cells.estimator.closed))
        elif not (group.statistics or cells.mean.efficiency):
            found = cells.terms(cells.grid())
            reason = " ".join((cells.subject.function.__doc__ or "it has no value").split())
            result.explain(reason, np.isnan(found[0]) & cells.defined, group.name)
        else:
            found = _conditional_means(cells, result)
            result.warnings |= swallowed_nans(cells, 0, BLOCK)
        for name, values in zip(group.measures, found, strict=True):
            result.values[name][cells.index] = values
    return result


def _conditional_means(cells: LawCells, result: BlockResult) -> list[Array]:
    chance = _chance_of_counting(cells, result) if cells.conditional else np.ones(cells.defined.sum())
    result.explain(NEVER, chance == 0, *cells.group.measures)
    filled = np.full((len(cells.group.measures), *cells.shape), np.nan)
    if (possible := chance > 0).any():
        cells = cells.only(possible)
        filled[:, cells.defined] = found = means(cells, result, chance[possible]) / chance[possible]
        for name, mean in zip(cells.group.measures, found, strict=True):
            reason = NO_MEAN if name == "rel_bias" else OVERFLOW if cells.mean.relative else NO_VALUE
            result.explain(reason, np.isnan(mean), name)
    return list(filled)


def _chance_of_counting(cells: LawCells, result: BlockResult) -> Array:
    study, group = cells.study, cells.group
    needed = study.statistics_of([*study.conditions, *group.fits]) if group.statistics else ()
    counting = replace(group, measures=COUNTED.variables, statistics=needed, mean=COUNTED.variable)
    return means(replace(cells, group=counting, laws={name: cells.laws[name] for name in needed}), result)[0]
