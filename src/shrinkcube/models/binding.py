"""Join a study with its estimators and measures into one set of formulas, and check that they fit."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.models.scope import arguments, place
from shrinkcube.models.spec import EVENT, Declared, Estimator, Formula, Measure, Study
from shrinkcube.models.wrappers import applied, fed, for_estimator, guarded, with_schemes

# The variable that holds the mean of a study's own loss, and that of an estimator that may fail.
RISK, FAILURE_SHARE = "risk", "failure_share"
_VARIABLES = {"rel_bias", "rel_mse", "efficiency"}
_VARIABLES |= {f"{loss}_{what}" for loss in ("linex", "entropy") for what in ("risk", "efficiency")}
# Variables of a cube and keywords of `risk_grid`: a factor of the same name would hide them.
RESERVED = _VARIABLES | {
    "replicates",
    "seed",
    "losses",
    "plugins",
    "truth",
    "log_truth",
    "linex_a",
    "entropy_q",
}


def bound(definition: Study, declared: list[Declared], *, plugin: bool) -> Study:
    """A copy of the study that has `estimators`, each with its `measures`, and all of these among its formulas."""
    study = copy.copy(definition)
    study.factors, study.formulas, study.estimators = dict(study.factors), dict(study.formulas), {}
    study.plugin = plugin
    _settle_methods(study)
    declared = [replace(each, plugin=True) if plugin else copy.copy(each) for each in declared]
    for each in declared:
        _add_factors(study, each)
        if isinstance(each, Estimator):
            _add_estimator(study, each)
    shared = [each for each in declared if isinstance(each, Measure)]
    if study.loss is not None:
        shared.insert(
            0, Measure(study.name, study.loss, plugin=plugin, origin=study.origin, loss=True, renamed=RISK)
        )
    for each in study.estimators.values():
        _add_measures(study, each, shared)
    _check(study)
    if any(each.plugin for each in study.functions):
        _feed_defaults(study)
        _check(study)
        _guard(study)
    for each in study.estimators.values():
        if each.plugin:
            _mark_oracle(study, each)
    return study


def fallible(study: Study, names: list[str]) -> tuple[str, ...]:
    """The estimators that these names take whose NaN can be a failed fit: their own, or one that they are built on."""
    return tuple(
        each.name
        for each in study.estimators_of(names)
        if each.may_fail or fallible(study, list(arguments(study.formulas[each.output])))
    )


def _where(declared: Declared) -> str:
    return f"{type(declared).__name__.lower()} {declared.name} ({place(declared.function)})"


def _settle_methods(study: Study) -> None:
    if len(study.law) > 2 and "exact" in study.methods:
        raise UsageError(
            f"study {study.name}: exact risk takes one or two statistics, and it has {len(study.law)}. "
            "Give it methods=['simulated']"
        )
    study.methods = study.methods or (("simulated",) if len(study.law) > 2 else ("exact", "simulated"))


def _add_factors(study: Study, declared: Declared) -> None:
    for factor in declared.factors:
        if repr(study.factors.setdefault(factor.name, factor)) != repr(factor):
            raise UsageError(
                f"{_where(declared)}: {study.name} already has a factor {factor.name}. "
                "Use it as an argument without declaring it, or choose another name"
            )


def _add_estimator(study: Study, each: Estimator) -> None:
    logged = f"log_{each.name}"
    taken = {name.lower() for name in (*study.formulas, *study.factors, *study.law)}
    if taken & {each.name.lower(), logged.lower()}:
        raise UsageError(f"{_where(each)}: {study.name} already uses that name; choose another")
    study.estimators[each.name] = each
    study.formulas[each.name] = applied(np.exp, logged) if each.log else each.function
    study.formulas[logged] = each.function if each.log else applied(np.log, each.name)


def _add_measures(study: Study, estimator: Estimator, shared: list[Measure]) -> None:
    own = [
        replace(each, plugin=estimator.plugin, origin=estimator.origin)
        for each in estimator.measures.values()
    ]
    taken = {name.lower() for name in (*_VARIABLES, *study.factors)}
    estimator.measures = {}
    for each in (*own, *shared):
        if not callable(each.function):
            raise UsageError(f"{study.name}: loss must be a function, such as lambda estimate, truth: ...")
        variables = {each.name.lower(), *[f"{each.name.lower()}_efficiency"] * each.loss}
        if each in shared and (variables & taken or each.name.endswith("_mcse")):
            raise UsageError(f"{_where(each)}: the name is taken by a factor or a variable; choose another")
        taken |= variables
        moments = estimator.moments if each.renamed else each.moments
        estimator.measures[each.name] = each = replace(each, estimator=estimator.name, moments=moments)
        # A study that has something of this name keeps it.
        is_free = "estimate" not in (*study.formulas, *study.factors, *study.law)
        function = fed(each.function, ["estimate"])
        wanted = is_free and "estimate" in arguments(function)
        study.formulas[each.output] = for_estimator(function, estimator.name) if wanted else each.function


def _mark_oracle(study: Study, estimator: Estimator) -> None:
    """What is built on an oracle needs the truth too."""
    reached = study.reach([estimator.name])
    used = [other for other in study.estimators.values() if {other.name, f"log_{other.name}"} & reached]
    estimator.oracle = any(other.oracle for other in used) or bool({"truth", "log_truth"} & reached)
    estimator.oracle_levels = {
        factor: level for other in used for factor, level in other.oracle_levels.items()
    }


def _rewrite(study: Study, rewritten: Callable[[Any], Any]) -> None:
    """Rewrite the functions of factors that stand beside the formulas."""
    study.law = {name: rewritten(formula) for name, formula in study.law.items()}
    study.undefined = tuple(replace(rule, when=rewritten(rule.when)) for rule in study.undefined)
    for each in study.functions:
        if each.plugin:
            each.moments = {of: rewritten(order) for of, order in each.moments.items()}
            each.jumps = {name: rewritten(formula) for name, formula in study.jumps_of(each).items()}
            if isinstance(each, Estimator):
                each.closed = rewritten(each.closed)


def _feed_defaults(study: Study) -> None:
    """An argument that bears one of the study's names gets the study's value, whatever its default."""
    known = {*study.law, *study.factors, *study.formulas}
    for name, formula in study.formulas.items():
        own = {name, f"log_{name}", name.removeprefix("log_")}
        study.formulas[name] = fed(formula, study.factors if "truth" in own else known - own)
    constants = {name for name in known if not study.statistics_of([name])}
    _rewrite(study, lambda formula: fed(formula, constants))


def _guard(study: Study) -> None:
    of_plugins = {each.output for each in study.functions if each.plugin}
    study.formulas |= {
        name: guarded(with_schemes(formula, study), study)
        for name, formula in study.formulas.items()
        if study.plugin or name in of_plugins
    }
    _rewrite(study, lambda formula: with_schemes(formula, study))


def _check(study: Study) -> None:
    _check_names(study)
    fixed = [study.formulas["truth"], *(rule.when for rule in study.undefined)]
    fixed += [order for each in study.functions for order in each.moments.values()]
    jumps = [formula for each in study.functions for formula in study.jumps_of(each).values()]
    known = [*study.law, *study.factors, *study.formulas]
    formula: Formula
    for formula in (*study.formulas.values(), *study.law.values(), *fixed, *jumps):
        if not callable(formula):
            raise UsageError(f"{study.name}: {formula!r} must be a function, such as lambda r: Gamma(r)")
        for name in arguments(formula):
            if name not in known:
                offered = [
                    each for each in known if each.isidentifier() and not each.startswith(("log_", "_"))
                ]
                raise UsageError(f"{place(formula)}: " + unknown_name("argument", name, offered))
    for name, formula in {**study.formulas, **study.law}.items():
        if name in study.reach(arguments(formula)):
            raise UsageError(f"{place(formula)}: {name} is computed from itself")
    for formula in fixed:
        if used := study.statistics_of(arguments(formula)):
            raise UsageError(f"{place(formula)}: may use factors only, not the statistic {used[0]}")
    ordered = [("law of", study.law), *(("jumps in", study.jumps_of(each)) for each in study.functions)]
    for what, formulas in ordered:
        for name, formula in formulas.items():
            later = list(study.law)[list(study.law).index(name) :]
            if set(later) & study.reach(arguments(formula)):
                raise UsageError(f"{place(formula)}: the {what} {name} cannot use {' or '.join(later)}")
    for each in study.functions:
        own = study.factors_of([each.output, "truth", *study.law])
        for order in each.moments.values():
            if others := [name for name in study.factors_of(arguments(order)) if name not in own]:
                raise UsageError(f"{place(order)}: {each.name} does not depend on {others[0]}")
    if study.conditions and not study.statistics_of([EVENT]):
        raise UsageError(f"{study.name}: given must use a statistic; to leave out cells, use undefined=")


def _check_names(study: Study) -> None:
    for name in study.factors:
        if name in RESERVED or name.endswith("_mcse") or name in study.formulas or name in study.law:
            raise UsageError(f"{study.name}: the name {name} is taken, and cannot name a factor")
    if study.baseline not in study.estimators:
        raise UsageError(f"{study.name}: " + unknown_name("baseline", study.baseline, study.estimators))
    for axis in study.guess_axes:
        if axis not in study.factors:
            raise UsageError(f"{study.name}: " + unknown_name("guess_axis", axis, study.factors))
    if any(each.may_fail for each in study.estimators.values()) and FAILURE_SHARE in (
        *study.factors,
        *(name for each in study.estimators.values() for name in each.measures),
    ):
        raise UsageError(f"{study.name}: the name {FAILURE_SHARE} is taken by the share of failed fits")
    for each in study.functions:
        if not (each.jumps is None or callable(each.jumps) or isinstance(each.jumps, dict)):
            raise UsageError(f"{_where(each)}: jumps must be a function, as in lambda r: [r / 2, 2 * r]")
        for name in study.jumps_of(each):
            if name not in study.law:
                raise UsageError(f"jumps of {each.name}: " + unknown_name("statistic", name, study.law))
