"""Split an estimator's variables into groups: those that share dimensions and are computed together."""

from collections.abc import Sequence
from dataclasses import dataclass

from shrinkcube.models.scope import arguments
from shrinkcube.models.spec import Study
from shrinkcube.risk.losses import LOSSES, Loss


@dataclass(frozen=True)
class VariableGroup:
    estimator: str
    measures: tuple[str, ...]
    dims: tuple[str, ...]
    statistics: tuple[str, ...]
    loss: str | None  # None for one of the estimator's further measures

    @property
    def name(self) -> str:
        return self.measures[0]

    def variables(self, method: str) -> tuple[str, ...]:
        errors = tuple(f"{measure}_mcse" for measure in self.measures) if method == "simulated" else ()
        return self.measures + errors


def risk_group(study: Study, estimator: str, loss: Loss, *, against: Sequence[str] = ()) -> VariableGroup:
    """The variables of one loss, over the factors of the estimator and of those it is compared `against`."""
    names = [estimator, "truth", *against]
    dims = study.factors_of(names) + ((loss.factor.name,) if loss.factor else ())
    measures = (*(() if loss.factor else ("rel_bias",)), loss.risk, *([loss.efficiency] if against else ()))
    return VariableGroup(estimator, measures, dims, study.statistics_of(names), loss.name)


def variable_groups(
    study: Study, estimator: str, method: str, losses: Sequence[str] = ()
) -> list[VariableGroup]:
    groups = []
    for loss in (LOSSES[name] for name in ("squared", *losses)):
        own = risk_group(study, estimator, loss)
        paired = risk_group(study, estimator, loss, against=[study.baseline])
        if own.dims == paired.dims:
            groups.append(paired)
        else:
            groups += [
                own,
                VariableGroup(estimator, (loss.efficiency,), paired.dims, paired.statistics, loss.name),
            ]
    for name, formula in study.estimator(estimator).measures.items():
        statistics = study.statistics_of(arguments(formula))
        if statistics or method == "exact":
            groups.append(
                VariableGroup(estimator, (name,), study.factors_of(arguments(formula)), statistics, None)
            )
    return groups
