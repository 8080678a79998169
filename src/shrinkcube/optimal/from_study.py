"""Turn a user's study, with one statistic and one unknown factor, into a `Family` for the solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.laws.base import Array, Law
from shrinkcube.laws.standard import Normal
from shrinkcube.modelling.factor import Factor
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import Study
from shrinkcube.optimal.family import Family, Function


@dataclass(frozen=True)
class Scale:
    """How values of the unknown and the solver's positions correspond."""

    position: Function
    value: Function
    limit: float
    """Positions past this, either way, are lost to rounding or overflow."""

    def clipped(self, value: float) -> float:
        with np.errstate(divide="ignore"):
            return float(np.clip(self.position(np.float64(value)), -self.limit, self.limit))  # type: ignore[arg-type]


def _scale(factor: Factor, centre: float, law: Law) -> Scale:
    """Log odds for a chance, logarithms for a size, and else the value itself. Position 0 is the centre."""
    if factor.low >= 0 and centre > 0 and factor.high <= 1 and centre < 1:
        return Scale(lambda x: logit(x) - logit(centre), lambda x: expit(x + logit(centre)), 20)
    if factor.low >= 0 and centre > 0:
        return Scale(lambda x: np.log(x / centre), lambda x: centre * np.exp(x), 60)
    unit = 3 * law.sd if isinstance(law, Normal) else max(abs(centre), 1)
    return Scale(lambda x: (x - centre) / unit, lambda x: centre + unit * x, 1e9)


def unknown_factor(study: Study, unknown: str) -> Factor:
    """The factor to be estimated, if the study is one that the solver takes."""
    if len(study.law) != 1:
        raise UsageError(f"{study.name} has {len(study.law)} statistics, and the solver takes one")
    if study.conditions or study.loss or study.fits or study.estimators[study.baseline].may_fail:
        raise UsageError(
            f"{study.name} has given=, loss=, a fit or a baseline that may fail, and the solver takes none"
        )
    if unknown not in study.factors:
        raise UsageError(f"{study.name}: " + unknown_name("factor", unknown, study.factors))
    factor = study.factors[unknown]
    if factor.is_text or factor.integer:
        raise UsageError(f"the unknown must be free to take any value in an interval, and {unknown} is not")
    for part, names in (("law", study.law), ("truth", ["truth"])):
        if unknown not in study.factors_of(names):
            raise UsageError(f"the {part} of {study.name} must depend on the unknown, {unknown}")
    return factor


def family_of(
    study: Study, unknown: str, centre: float, relative: bool, levels: Mapping[str, Any]
) -> tuple[Family, Scale]:
    """The study's laws along the factor `unknown`, with position 0 at the value `centre`."""
    factor, fixed = study.factors[unknown], _fixed_levels(study, unknown, levels)
    [(statistic, formula)] = study.law.items()

    def law_at(value: Any) -> Law:
        return Scope(study.formulas, {**fixed, unknown: np.float64(value)}).call(formula)

    scale, prefix = _scale(factor, centre, law_at(centre)), "log_" if relative else ""

    def value_at(positions: Any) -> Array:
        return np.clip(scale.value(positions), factor.low, factor.high)

    def target(positions: Array) -> Array:
        # The factors of a law reach its formulas one value at a time.
        found = np.array(
            [study.evaluate(prefix + "truth", **fixed, **{unknown: x}) for x in value_at(positions)]
        )
        if not np.isfinite(found).all():
            raise UsageError("the truth must be finite, and above 0 unless relative=False")
        return found

    def baseline(values: Array) -> Array:
        if unknown in _arguments_behind(study, study.baseline):
            raise UsageError(f"the baseline, {study.baseline}, must not use the unknown, {unknown}")
        return study.evaluate(prefix + study.baseline, **fixed, **{statistic: values}) + 0 * values

    reach = scale.clipped(factor.low), scale.clipped(factor.high)
    return Family(lambda position: law_at(value_at(position)), target, baseline, relative, reach), scale


def _arguments_behind(study: Study, name: str) -> set[str]:
    """What a formula is computed from, once the statistic is known."""
    direct = arguments(study.formulas[name]) if name in study.formulas else ()
    return set(direct).union(*(_arguments_behind(study, argument) for argument in direct))


def _fixed_levels(study: Study, unknown: str, levels: Mapping[str, Any]) -> dict[str, Any]:
    """The one level of each other factor that the law, the truth or the baseline depends on."""
    others = [name for name in study.factors if name != unknown]
    for name in levels:
        if name not in others:
            raise UsageError(f"{study.name}: " + unknown_name("factor to hold fixed", name, others))
    fixed = {}
    for name in study.factors_of([*study.law, "truth", study.baseline]):
        factor = study.factors[name]
        found = factor.parse(levels[name]) if name in levels else factor.levels
        if name != unknown and len(found) > 1:
            raise UsageError(f"give one level of {name}, as in {name}={found[0]!r}")
        fixed[name] = found[0] if factor.is_text else np.float64(found[0])
    del fixed[unknown]
    return fixed
