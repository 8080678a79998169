"""A study that is like another: it keeps that study's parts, but for those that it gives itself."""

import copy
from dataclasses import replace

from shrinkcube.modelling.declared import Declared, Estimator
from shrinkcube.modelling.scope import arguments
from shrinkcube.modelling.study import Study


def inherited(
    own: Study, declared: list[Declared], base: Study, of_base: list[Declared]
) -> tuple[Study, list[Declared]]:
    """The whole definition of the study `own`, and all its estimators and measures."""
    study = copy.copy(own)
    study.ancestors = {base.name: base.origin, **base.ancestors}
    study.factors = base.factors | own.factors
    # A derived quantity can become a statistic, and a statistic a derived quantity, as of a whole sample.
    study.formulas = {name: f for name, f in base.formulas.items() if name not in own.law} | own.formulas
    study.fits = {
        name: fit
        for name, fit in base.fits.items()
        if all(study.formulas.get(output) is base.formulas[output] for output in fit.outputs)
    } | own.fits
    study.handles_failures = {k: x for k, x in base.handles_failures.items() if k not in own.formulas}
    study.handles_failures |= own.handles_failures
    kept = {name: own.law.get(name, law) for name, law in base.law.items() if name not in own.formulas}
    if not set(kept) <= set(own.law):
        study.law = {name: law for name, law in own.law.items() if name not in kept} | kept
    study.undefined = (*base.undefined, *own.undefined)
    study.baseline, study.loss = own.baseline or base.baseline, own.loss or base.loss
    if not own.guess_axes:
        study.guess_axes, study.guess_axis = base.guess_axes, base.guess_axis
    if "truth" not in own.formulas:
        study.logged_truth = base.logged_truth
    if not own.law:
        study.methods = own.methods or base.methods
    random = {*base.law, "estimate", *(prefix + item.name for item in of_base for prefix in ("", "log_"))}
    return study, [*(_moved(item, base, study, random) for item in of_base), *declared]


def _moved(declared: Declared, base: Study, study: Study, random: set[str]) -> Declared:
    """The same function in another study. What was worked out from the former law does not hold there."""
    jumps = declared.jumps
    if callable(jumps) or isinstance(jumps, dict):
        jumps = {name: formula for name, formula in base.jumps_of(declared).items() if name in study.law}
    moved = replace(declared, study=study.name, jumps=jumps, moments={})
    if not isinstance(moved, Estimator):
        return moved
    means = {
        name: measure
        for name, measure in moved.measures.items()
        if random & base.reach(arguments(measure.function))
    }
    return replace(moved, closed=None, measures=means)
