"""What fails with what. A failure is a NaN, and a comparison would hide one, so it is passed on by these rules.

Whatever takes a fit's result fails with it, and a function with `handles_failures=False` fails with any of its
arguments. A function with `handles_failures=True` passes no failure on.
"""

from collections.abc import Iterable
from functools import cache, reduce, wraps
from typing import Any

import numpy as np

from shrinkcube.modelling.declared import Estimator, Formula
from shrinkcube.modelling.scope import Scope, arguments, with_signature
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.targets import PICKED
from shrinkcube.modelling.vectors import has_nan, is_packed, mapped, packed, unpacked


def pass_on_failures(study: Study) -> None:
    """Work out `study.failing`, and make each estimator and interval NaN wherever one of those is."""

    @cache
    def failing(name: str) -> tuple[str, ...]:
        # A fit may fail for one target alone.
        if name.removesuffix(PICKED) in study.fit_outputs:
            return (name,)
        if study.handles_failures.get(name) or name not in study.formulas:
            return ()
        taken = [
            x for x in arguments(study.formulas[name]) if x in study.formulas and study.statistics_of([x])
        ]
        own = taken if name in study.handles_failures else []
        return tuple(dict.fromkeys([*(source for x in taken for source in failing(x)), *own]))

    study.failing = {name: sources for name in study.formulas if (sources := failing(name))}
    for name in (*(estimator.output for estimator in study.estimators.values()), *study.intervals):
        if sources := study.failing.get(name, ()):
            study.formulas[name] = _failing_with(study.formulas[name], sources)
    for measure in (x for own in study.estimators.values() for x in own.measures.values() if x.part):
        if measure.output in study.failing:
            study.failing[measure.output] = (measure.ends,)


def _failing_with(formula: Formula, sources: tuple[str, ...]) -> Formula:
    own = arguments(formula)

    @wraps(formula)
    def call(**given: Any) -> Any:
        failed = reduce(np.logical_or, (has_nan(given[name]) for name in sources))

        def masked(part: Any) -> Any:
            if is_packed(part):
                return packed(np.where(failed[..., None], np.nan, unpacked(part)))
            return np.where(failed, np.nan, part)

        return mapped(masked, formula(**{name: given[name] for name in own}))

    return with_signature([*own, *sources], call)


def fallible(study: Study, names: Iterable[str]) -> tuple[str, ...]:
    """What must succeed for these formulas to count: estimators that may fail, and other sources of failure."""
    names = list(names)
    estimators = [x for x in _passed_on(study, names) if x.may_fail or fallible(study, _taken(study, x))]
    covered = {source for x in estimators for source in (x.name, *study.failing.get(x.output, ()))}
    others = (source for name in names for source in study.failing.get(name, ()) if source not in covered)
    return (*(estimator.name for estimator in estimators), *dict.fromkeys(others))


def has_failed(study: Study, scope: Scope, name: str) -> Any:
    """Where one of the `fallible` is NaN. For an estimator that must be allowed: by `may_fail`, or by a failure."""
    if (estimator := study.estimators.get(name)) is None:
        return has_nan(scope[name])
    allowed: Any = estimator.may_fail
    for other in () if allowed else fallible(study, _taken(study, estimator)):
        allowed = allowed | has_failed(study, scope, other)
    return has_nan(scope[estimator.output]) & allowed


def _taken(study: Study, estimator: Estimator) -> tuple[str, ...]:
    return arguments(study.formulas[estimator.output])


def _passed_on(study: Study, names: list[str]) -> tuple[Estimator, ...]:
    return study.estimators_of(names, [name for name, handles in study.handles_failures.items() if handles])
