"""Which of a plug-in's estimators need the unknown truth. One that needs it only to scale a guess does not."""

from functools import cache
from typing import Any

import numpy as np

from shrinkcube.modelling.scope import arguments
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.wrappers import with_schemes

_TRUTHS = {"truth", "log_truth"}


def mark_oracles(study: Study) -> None:
    """Mark each estimator that uses the truth, or is built on an oracle."""

    @cache
    def uses_truth(name: str) -> bool:
        return not _TRUTHS.isdisjoint(arguments(study.formulas[name])) and not _scales_guess(study, name)

    for estimator in (estimator for estimator in study.estimators.values() if estimator.plugin):
        reached = study.reach([estimator.name], {*study.law, *_TRUTHS}) - _TRUTHS
        used = [other for other in study.estimators.values() if {other.name, f"log_{other.name}"} & reached]
        estimator.oracle = any(other.oracle for other in used) or any(
            map(uses_truth, reached.intersection(study.formulas))
        )
        estimator.oracle_levels = {
            factor: level for other in used for factor, level in other.oracle_levels.items()
        }


def _scales_guess(study: Study, name: str) -> bool:
    """Whether the formula takes the truth only in a product, or only in a ratio, with the guess axis.

    If so, its values stay as they are when the truth is doubled and the guess axis is halved, or doubled too.
    """
    formula, names = with_schemes(study.formulas[name], study), arguments(study.formulas[name])
    if name in study.fit_outputs or not (axes := set(study.guess_axes).intersection(names)):
        return False
    rng = np.random.default_rng(0)
    given: dict[str, Any] = {
        x: study.factors[x].levels[0]
        if x in study.factors and x not in axes
        else rng.lognormal(size=(16, 16))
        for x in names
    }

    def values(truth: float, axis: float) -> np.ndarray:
        moved = {x: given[x] * (axis if x in axes else truth) for x in axes | (given.keys() & {"truth"})}
        moved |= {x: given[x] + np.log(truth) for x in given.keys() & {"log_truth"}}
        return np.asarray(formula(**{x: np.copy(value)[()] for x, value in (given | moved).items()}), float)

    try:
        with np.errstate(all="ignore"):
            first, *others = values(1, 1), values(2, 0.5), values(2, 2)
    except Exception:
        return False  # it needs real samples, so nothing can be told
    return bool(np.isfinite(first).any()) and any(np.allclose(first, x, 1e-9, equal_nan=True) for x in others)
