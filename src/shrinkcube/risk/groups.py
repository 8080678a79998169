"""Split an estimator's variables into groups: those that share dimensions and are computed together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from shrinkcube.modelling.failures import fallible
from shrinkcube.modelling.study import Study
from shrinkcube.risk.measures import EXTRA_LOSSES, FAILURE, PLAIN, SQUARED, Mean, mean_named

# The summaries that come from moments of the error, and those that need every replicate at once.
MOMENTS, MEDIANS = ("bias", "mse", "rmse", "emp_se"), ("median_bias", "median_abs_error")


@dataclass(frozen=True)
class VariableGroup:
    estimator: str
    measures: tuple[str, ...]
    dims: tuple[str, ...]
    statistics: tuple[str, ...]
    mean: str  # the variable whose mean its measures are, or come from
    # The estimators and fits' results that must succeed for a replicate to count.
    fits: tuple[str, ...] = ()
    # Whether its measures are summaries of the error, and not the mean's own variables.
    summary: bool = False

    @property
    def name(self) -> str:
        return self.measures[0]

    def variables(self, method: str) -> tuple[str, ...]:
        errors = tuple(f"{measure}_mcse" for measure in self.measures) if method == "simulated" else ()
        return self.measures + errors


def inputs_of(study: Study, estimator: str, mean: Mean) -> list[str]:
    """The formulas from which a measure of the estimator is formed."""
    if declared := study.estimators[estimator].measures.get(mean.variable):
        return [declared.output]
    return [estimator, "truth"] if mean.relative else [estimator] if mean is FAILURE else []


def conditions_of(study: Study, group: VariableGroup) -> list[str]:
    """What the group's means are conditional on, in words. An event is named by its function's docstring."""
    docs = [
        study.formulas[name].__doc__ or "The study's event" for name in study.conditions if group.statistics
    ]
    events = [" ".join((doc[0].lower() + doc[1:]).split()).rstrip(".") for doc in docs]
    return events + [f"the success of {name}" for name in group.fits]


def risk_group(study: Study, estimator: str, mean: Mean, *, paired: bool = False) -> VariableGroup:
    """The variables of one measure. If `paired` with the baseline, they span its factors and have the efficiency."""
    names = inputs_of(study, estimator, mean) + (inputs_of(study, study.baseline, mean) if paired else [])
    fits = () if mean is FAILURE else fallible(study, names)
    names += study.conditions if study.statistics_of(names) else ()
    dims = study.factors_of(names) + ((mean.factor.name,) if mean.factor else ())
    measures = (*mean.variables, *([mean.efficiency] if paired and mean.efficiency else ()))
    return VariableGroup(estimator, measures, dims, study.statistics_of(names), mean.variable, fits)


def formulas_of(study: Study, group: VariableGroup) -> list[str]:
    """The formulas from which the group's variables are formed, the baseline's and the event among them."""
    mean = mean_named(study, group.estimator, group.mean)
    names = inputs_of(study, group.estimator, mean)
    names += inputs_of(study, study.baseline, mean) if mean.efficiency in group.measures else []
    return names + list(group.fits) + list(study.conditions if study.statistics_of(names) else ())


def regrouped(study: Study, group: VariableGroup) -> VariableGroup:
    """The same group in a copy of its study that reads stored fits, and so has other statistics."""
    return replace(group, statistics=study.statistics_of(formulas_of(study, group)))


def variable_groups(
    study: Study, estimator: str, method: str, losses: Sequence[str] = ()
) -> list[VariableGroup]:
    declared = [mean_named(study, estimator, name) for name in study.estimator(estimator).measures]
    efficiencies = [mean.efficiency for mean in declared]
    first = declared.pop(efficiencies.index("efficiency")) if study.loss else SQUARED
    failure = [FAILURE] if fallible(study, [estimator]) else []
    groups = []
    for mean in (first, *(EXTRA_LOSSES[name] for name in losses), *failure, *declared):
        own = risk_group(study, estimator, mean)
        if mean.efficiency:
            paired = risk_group(study, estimator, mean, paired=True)
            together = (own.dims, own.fits) == (paired.dims, paired.fits)
            groups += [paired] if together else [own, replace(paired, measures=(mean.efficiency,))]
        elif own.statistics or method == "exact":
            groups.append(own)
    # A user's own measure keeps its name.
    wanted = set(study.variant.summaries) - set(study.estimators[estimator].measures)
    for kind in (MOMENTS, MEDIANS if method == "simulated" else ()):
        if names := tuple(name for name in kind if name in wanted):
            errors = risk_group(study, estimator, PLAIN if study.loss else SQUARED)
            groups.append(replace(errors, measures=names, summary=True))
    return groups
