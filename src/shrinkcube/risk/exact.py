"""Exact bias, risk and efficiency of a block of cells."""

from functools import lru_cache

import numpy as np

from shrinkcube.models.factor import Level, Levels
from shrinkcube.models.laws import Array
from shrinkcube.models.scope import Scope
from shrinkcube.models.spec import Study
from shrinkcube.risk.block import Point, Result, arithmetic, blank, visit
from shrinkcube.risk.expectation import expectations
from shrinkcube.risk.faults import blamed
from shrinkcube.risk.losses import LOSSES
from shrinkcube.risk.parts import Part, risk_part

BOTH_INFINITE = "the estimator and the baseline both have an infinite risk"
BOTH_ZERO = "the estimator and the baseline both have no error at all"
NO_MEAN = "the estimator has no mean: it diverges both upward and downward"
OVERFLOW = "the expected loss is finite but beyond the range of the arithmetic"


def exact_block(study: Study, part: Part, levels: Levels, *, closed_forms: bool = True) -> Result:
    """The part's measures over the product of `levels`, by a closed form where there is one."""
    with arithmetic():
        if part.loss is None:
            return _means(study, part, levels, closed_forms)
        loss = LOSSES[part.loss]
        own = risk_part(study, part.estimator, loss)
        result = _means(study, own, levels, closed_forms)
        if loss.efficiency not in part.measures:
            return result
        base = risk_part(study, study.baseline, loss)
        same = base == own
        baseline = (
            result if same else _baseline(study, base, tuple(levels[d] for d in base.dims), closed_forms)
        )
        top, bottom = (
            found.values[loss.risk].reshape([len(levels[d]) if d in each.dims else 1 for d in part.dims])
            for found, each in ((baseline, base), (result, own))
        )
        result.values[loss.efficiency] = np.asarray(top / bottom)
        inherited = result.reasons.get(loss.risk, set()) | baseline.reasons.get(loss.risk, set())
        for reason in inherited:
            result.explain(reason, True, loss.efficiency)
        explain_ratio(result, loss.efficiency, top, bottom)
        return Result(
            {name: result.values[name] for name in part.measures},
            {name: why for name, why in result.reasons.items() if name in part.measures},
            max(result.error, baseline.error),
        )


def explain_ratio(result: Result, name: str, top: Array, bottom: Array) -> None:
    for reason, value in ((BOTH_INFINITE, np.inf), (BOTH_ZERO, 0)):
        if np.any(top == value):
            result.explain(reason, (top == value) & (bottom == value), name, f"{name}_mcse")


@lru_cache(maxsize=8)
def _baseline(study: Study, part: Part, levels: tuple[tuple[Level, ...], ...], closed_forms: bool) -> Result:
    return _means(study, part, dict(zip(part.dims, levels, strict=True)), closed_forms)


def _means(study: Study, part: Part, levels: Levels, closed_forms: bool) -> Result:
    result = blank(part, levels, "exact")
    for point in visit(study, part, levels, result):
        if closed_forms and part.loss == "squared" and point.estimator.closed:
            with blamed(study, point.estimator, point.grid()):
                found = list(Scope(study.formulas, point.grid()).call(point.estimator.closed))
        elif not part.statistics and part.loss is None:
            found = point.terms(point.grid())
            reason = " ".join((point.estimator.measures[part.name].__doc__ or "it has no value").split())
            result.explain(reason, np.isnan(found[0]) & point.defined, part.name)
        else:
            found = _general(point, result)
        for name, values in zip(part.measures, found, strict=True):
            result.values[name][point.index] = values
    return result


def _general(point: Point, result: Result) -> list[Array]:
    means, error = expectations(point)
    result.error = max(result.error, error)
    for name, mean in zip(point.part.measures, means, strict=True):
        result.explain(NO_MEAN if name == "rel_bias" else OVERFLOW, np.isnan(mean), name)
    filled = np.full((len(means), *point.shape), np.nan)
    filled[:, point.defined] = means
    return list(filled)
