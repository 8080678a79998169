"""Join a study with its estimators and measures into one set of formulas, and check that they fit."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.modelling.declared import Declared, Estimator, Fit, Formula, Measure
from shrinkcube.modelling.failures import pass_on_failures
from shrinkcube.modelling.intervals import PARTS, part_formula, with_checked_ends
from shrinkcube.modelling.oracles import mark_oracles
from shrinkcube.modelling.scope import arguments, place
from shrinkcube.modelling.study import EVENT, RNG, Study
from shrinkcube.modelling.targets import UNPICKED, split_by_target, truth_name
from shrinkcube.modelling.wrappers import (
    applied,
    taking,
    with_copies,
    with_schemes,
    without_defaults,
)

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
    declared = [replace(item, plugin=True) if plugin else copy.copy(item) for item in declared]
    for item in declared:
        _add_factors(study, item)
        if isinstance(item, Estimator):
            _add_estimator(study, item)
    shared = [item for item in declared if isinstance(item, Measure)]
    if study.loss is not None:
        shared.insert(
            0, Measure(study.name, study.loss, plugin=plugin, origin=study.origin, loss=True, renamed=RISK)
        )
    for estimator in study.estimators.values():
        _add_measures(study, estimator, shared)
    _check(study)
    if any(function.plugin for function in study.functions):
        _override_defaults(study)
        _check(study)
        mark_oracles(study)
        declared_handling = {x.output: x.handles_failures for x in study.functions}
        study.handles_failures = study.handles_failures | {
            name: handles for name, handles in declared_handling.items() if handles is not None
        }
        _wrap_plugin_formulas(study, split_by_target(study) if study.targets else set())
        pass_on_failures(study)
    return study


def _where(declared: Declared) -> str:
    return f"{type(declared).__name__.lower()} {declared.name} ({place(declared.function)})"


def _settle_methods(study: Study) -> None:
    if len(study.law) > 2 and "exact" in study.methods:
        raise UsageError(
            f"study {study.name}: exact risk takes one or two statistics, and it has {len(study.law)}. "
            "Give it methods=['simulated']"
        )
    if study.fits and "exact" in study.methods:
        raise UsageError(f"study {study.name}: a fit needs drawn samples; give it methods=['simulated']")
    drawn_only = len(study.law) > 2 or study.fits
    study.methods = study.methods or (("simulated",) if drawn_only else ("exact", "simulated"))


def _add_factors(study: Study, declared: Declared) -> None:
    for factor in declared.factors:
        if repr(study.factors.setdefault(factor.name, factor)) != repr(factor):
            raise UsageError(
                f"{_where(declared)}: {study.name} already has a factor {factor.name}. "
                "Use it as an argument without declaring it, or choose another name"
            )


def _add_estimator(study: Study, estimator: Estimator) -> None:
    logged = f"log_{estimator.name}"
    taken = {name.lower() for name in (*study.formulas, *study.factors, *study.law)}
    if taken & {estimator.name.lower(), logged.lower()}:
        raise UsageError(f"{_where(estimator)}: {study.name} already uses that name; choose another")
    study.estimators[estimator.name] = estimator
    study.formulas[estimator.name] = applied(np.exp, logged) if estimator.log else estimator.function
    study.formulas[logged] = estimator.function if estimator.log else applied(np.log, estimator.name)


def _add_measures(study: Study, estimator: Estimator, shared: list[Measure]) -> None:
    own = [
        replace(
            measure, plugin=estimator.plugin, origin=estimator.origin, estimator=estimator.name, part=part
        )
        for measure in estimator.measures.values()
        for part in (PARTS if measure.interval else [""])
    ]
    taken = {name.lower() for name in (*_VARIABLES, *study.factors)}
    estimator.measures = {}
    for measure in (*own, *shared):
        if not callable(measure.function):
            raise UsageError(f"{study.name}: loss must be a function, such as lambda estimate, truth: ...")
        lower = measure.name.lower()
        variables = {lower, f"{lower}_efficiency"} if measure.loss else {lower}
        clashes = variables & taken or measure.name.endswith("_mcse")
        if (clashes and (measure in shared or measure.part)) or measure.name in estimator.measures:
            raise UsageError(
                f"{_where(measure)}: the name is taken by a factor or a variable; choose another"
            )
        taken |= variables
        moments = estimator.moments if measure.renamed else measure.moments
        measure = replace(measure, estimator=estimator.name, moments=moments)
        estimator.measures[measure.name] = measure
        # A study that has something of this name keeps it.
        is_free = "estimate" not in (*study.formulas, *study.factors, *study.law)
        function = without_defaults(measure.function, ["estimate"])
        wanted = is_free and "estimate" in arguments(function)
        formula = taking(function, {"estimate": estimator.name}) if wanted else measure.function
        if measure.part == next(iter(PARTS)):
            _add_interval(study, measure, formula)
        if measure.part:
            # A replicate with no interval is left out of all but the share of those.
            formula, measure.handles_failures = part_formula(measure), measure.part == FAILURE_SHARE
        study.formulas[measure.output] = formula


def _add_interval(study: Study, measure: Measure, formula: Formula) -> None:
    _add_factors(study, measure)
    if measure.ends in (*study.formulas, *study.factors, *study.law):
        raise UsageError(f"{_where(measure)}: the interval needs the name {measure.ends}; choose another")
    study.formulas[measure.ends] = formula
    if measure.handles_failures is not None:
        study.handles_failures = study.handles_failures | {measure.ends: measure.handles_failures}


def _rewrite(study: Study, rewritten: Callable[[Any], Any]) -> None:
    """Apply `rewritten` to the functions that are not in `study.formulas`: laws, jumps, moments and the like."""
    study.law = {name: rewritten(formula) for name, formula in study.law.items()}
    study.undefined = tuple(replace(rule, when=rewritten(rule.when)) for rule in study.undefined)
    for function in study.functions:
        if function.plugin:
            function.moments = {of: rewritten(order) for of, order in function.moments.items()}
            function.jumps = {name: rewritten(formula) for name, formula in study.jumps_of(function).items()}
            if isinstance(function, Estimator):
                function.closed = rewritten(function.closed)


def _override_defaults(study: Study) -> None:
    """Make each argument that has one of the study's names take the study's value, even if it has a default."""
    known = {*study.law, *study.factors, *study.formulas}
    for name, formula in study.formulas.items():
        own = {name, f"log_{name}", name.removeprefix("log_")}
        study.formulas[name] = without_defaults(formula, study.factors if "truth" in own else known - own)
    constants = {name for name in known if not study.statistics_of([name])}
    _rewrite(study, lambda formula: without_defaults(formula, constants))


def _wrap_plugin_formulas(study: Study, ours: set[str]) -> None:
    of_plugins = {function.output for function in study.functions if function.plugin} | set(study.intervals)
    ours |= {function.output for function in study.functions if getattr(function, "part", "")}
    truth = truth_name(study) + UNPICKED if study.targets else None
    study.formulas |= {
        name: with_copies(with_schemes(formula, study), study, one_cell=name == truth)
        for name, formula in study.formulas.items()
        if (study.plugin or name in of_plugins) and name not in ours
    }
    study.formulas |= {name: with_checked_ends(study.formulas[name], study) for name in study.intervals}
    _rewrite(study, lambda formula: with_schemes(formula, study))


def _check(study: Study) -> None:
    _check_names(study)
    fixed = [study.formulas["truth"], *(rule.when for rule in study.undefined)]
    fixed += [order for function in study.functions for order in function.moments.values()]
    by_function = list(map(study.jumps_of, study.functions))
    jumps = [formula for own in by_function for formula in own.values()]
    known = [*study.law, *study.factors, *study.formulas]
    formula: Formula
    for formula in (*study.formulas.values(), *study.law.values(), *fixed, *jumps):
        if not callable(formula):
            raise UsageError(f"{study.name}: {formula!r} must be a function, such as lambda r: Gamma(r)")
        for name in arguments(formula):
            if name not in known:
                offered = [
                    other for other in known if other.isidentifier() and not other.startswith(("log_", "_"))
                ]
                raise UsageError(f"{place(formula)}: " + unknown_name("argument", name, offered))
    for name, formula in {**study.formulas, **study.law}.items():
        if name in study.reach(arguments(formula)):
            raise UsageError(f"{place(formula)}: {name} is computed from itself")
    for formula in fixed:
        if used := study.statistics_of(arguments(formula)):
            raise UsageError(f"{place(formula)}: may use factors only, not the statistic {used[0]}")
    for what, formulas in [("law of", study.law), *(("jumps in", own) for own in by_function)]:
        for name, formula in formulas.items():
            later = list(study.law)[list(study.law).index(name) :]
            if set(later) & study.reach(arguments(formula)):
                raise UsageError(f"{place(formula)}: the {what} {name} cannot use {' or '.join(later)}")
    for function in study.functions:
        own = study.factors_of([function.output, "truth", *study.law])
        for order in function.moments.values():
            if others := [name for name in study.factors_of(arguments(order)) if name not in own]:
                raise UsageError(f"{place(order)}: {function.name} does not depend on {others[0]}")
    if study.conditions and not study.statistics_of([EVENT]):
        raise UsageError(f"{study.name}: given must use a statistic; to leave out cells, use undefined=")
    for fit in study.fits.values():
        _check_fit(study, fit)


def _check_fit(study: Study, fit: Fit) -> None:
    if not study.statistics_of([fit.output]):
        raise UsageError(
            f"{_where(fit)}: it must take a statistic of the law, such as {next(iter(study.law))}"
        )
    if any(inspect.unwrap(study.formulas[name]) is not inspect.unwrap(fit.function) for name in fit.outputs):
        raise UsageError(f"{_where(fit)}: a derived quantity has the name of its result; choose another")
    if RNG in (*study.factors, *study.formulas, *study.law):
        raise UsageError(f"{study.name}: a study with a fit needs the name {RNG} for itself; choose another")


def _check_names(study: Study) -> None:
    for name in study.factors:
        if name in RESERVED or name.endswith("_mcse") or name in study.formulas or name in study.law:
            raise UsageError(f"{study.name}: the name {name} is taken, and cannot name a factor")
    if study.baseline not in study.estimators:
        raise UsageError(f"{study.name}: " + unknown_name("baseline", study.baseline, study.estimators))
    for axis in study.guess_axes:
        if axis not in study.factors:
            raise UsageError(f"{study.name}: " + unknown_name("guess_axis", axis, study.factors))
    estimators = study.estimators.values()
    taken = {*study.factors, *(name for estimator in estimators for name in estimator.measures)}
    if FAILURE_SHARE in taken and (study.fits or any(estimator.may_fail for estimator in estimators)):
        raise UsageError(f"{study.name}: the name {FAILURE_SHARE} is taken by the share of failed fits")
    for function in study.functions:
        if not (function.jumps is None or callable(function.jumps) or isinstance(function.jumps, dict)):
            raise UsageError(f"{_where(function)}: jumps must be a function, as in lambda r: [r / 2, 2 * r]")
        for name in study.jumps_of(function):
            if name not in study.law:
                raise UsageError(f"jumps of {function.name}: " + unknown_name("statistic", name, study.law))
