"""Several targets from one fit: join the functions that know them all with those that work on one at a time.

The truth and a fit's results have an entry for each target. A formula `ml[target]` picks one by the factor `target`,
and estimators take that in place of `ml`. The other way round, a fit or a law takes `guess[:]`, which has all the
entries, so that it does not depend on that factor.
"""

from collections.abc import Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError
from shrinkcube.modelling.declared import Formula
from shrinkcube.modelling.factor import TARGET
from shrinkcube.modelling.scope import Scope, arguments, place, with_signature
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.vectors import components, is_packed, packed, unpacked
from shrinkcube.modelling.wrappers import taking

# The endings of the names of a user's function before its entry is picked, of a fit's entry, and of all entries.
UNPICKED, PICKED, ALL = "_by_target", f"[{TARGET}]", "[:]"


def entry(value: Any, target: Any, study: Study, source: Formula) -> Any:
    """The target's entry of a vector or a tuple that `source` gave. A number is the same for all targets."""
    if not (isinstance(value, tuple) or is_packed(value)):
        return value
    entries = value if isinstance(value, tuple) else np.moveaxis(unpacked(value), -1, 0)
    if len(entries) != len(study.targets):
        raise UsageError(
            f"the function at {place(source)} gives {len(entries)} entries for the {len(study.targets)} targets "
            f"{', '.join(study.targets)}. Give one for each, in that order"
        )
    return np.select([np.asarray(target) == name for name in study.targets], [1.0 * x for x in entries])


def in_order(value: Any, targets: Sequence[str]) -> Any:
    """A list, or a dict by target, as a tuple."""
    if targets and isinstance(value, Mapping):
        if set(value) != set(targets):
            raise UsageError(
                f"it gives entries for {', '.join(map(str, value))}, not for {', '.join(targets)}"
            )
        return tuple(value[name] for name in targets)
    return tuple(value) if targets and isinstance(value, list) else value


def truth_name(study: Study) -> str:
    """The formula that the user gave for the truth."""
    return "log_truth" if study.logged_truth else "truth"


def split_by_target(study: Study) -> set[str]:
    """Rewrite a bound study's formulas for its targets. Gives the names of those that are ours, and no user's."""
    formulas, ours = study.formulas, set()

    def add(name: str, formula: Formula) -> None:
        formulas[name] = formula
        ours.add(name)

    whole = [
        name for name in (*study.fit_outputs, *study.conditions) if TARGET not in arguments(formulas[name])
    ]
    picks = {name: name + PICKED for name in study.fit_outputs}
    formulas |= {name: taking(formula, picks) for name, formula in formulas.items() if name not in whole}
    for name, picked in picks.items():
        add(picked, _picking(study, name))
    formulas |= {name: _giving_ends(formulas[name], study) for name in study.intervals}
    written = [x.output for x in study.functions if not getattr(x, "part", "")]
    for name in (truth_name(study), *written):
        if name + UNPICKED in (*formulas, *study.factors, *study.law):
            raise UsageError(f"{study.name}: its targets need the name {name}{UNPICKED}; choose another")
        formulas[name + UNPICKED] = _giving_entries(formulas[name], study, any_array=name not in written)
        add(name, _picking(study, name + UNPICKED))
        if name in study.handles_failures:
            study.handles_failures = study.handles_failures | {name + UNPICKED: study.handles_failures[name]}

    def with_all_entries(formula: Formula) -> Formula:
        if TARGET in arguments(formula):
            return formula
        split = [
            name
            for name in arguments(formula)
            if TARGET in study.reach([name], [*study.fit_outputs, *study.law])
        ]
        for name in split:
            add(name + ALL, _all_entries(study, name))
        return taking(formula, {name: name + ALL for name in split})

    study.law = {name: with_all_entries(_unpacking(formula)) for name, formula in study.law.items()}
    formulas |= {name: with_all_entries(formulas[name]) for name in whole}
    return ours


def _giving_entries(formula: Formula, study: Study, *, any_array: bool) -> Formula:
    """The formula, with its entries as a tuple. An array has entries only where no argument can be one."""

    def call(**given: Any) -> Any:
        result = formula(**given)
        return (
            tuple(result)
            if any_array and isinstance(result, np.ndarray) and result.ndim
            else in_order(result, study.targets)
        )

    return with_signature(arguments(formula), wraps(formula)(call))


def _giving_ends(interval: Formula, study: Study) -> Formula:
    def call(**given: Any) -> Any:
        ends = interval(**given)
        return tuple(in_order(end, study.targets) for end in ends) if isinstance(ends, tuple | list) else ends

    return with_signature(arguments(interval), wraps(interval)(call))


def _unpacking(law: Formula) -> Formula:
    call = wraps(law)(lambda **given: law(**{name: unpacked(x) for name, x in given.items()}))
    return with_signature(arguments(law), call)


def _picking(study: Study, name: str) -> Formula:
    source = study.formulas[name]
    pick = wraps(source)(lambda **given: entry(given[name], given[TARGET], study, source))
    return with_signature([name, TARGET], pick)


def _all_entries(study: Study, name: str) -> Formula:
    behind = study.reach([name], [*study.fit_outputs, *study.law])
    shared = sorted(x for x in behind if TARGET not in study.reach([x], [*study.fit_outputs, *study.law]))

    def call(**given: Any) -> Any:
        found = (Scope(study.formulas, given | {TARGET: np.str_(x)})[name] for x in study.targets)
        return packed(components(tuple(found)))

    return with_signature(shared, wraps(study.formulas[name])(call))
