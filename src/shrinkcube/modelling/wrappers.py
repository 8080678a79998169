"""The forms in which the engine calls a user's functions. Each keeps the function's source line for errors."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any

import numpy as np

from shrinkcube.levels import removal_scheme
from shrinkcube.modelling.declared import Formula
from shrinkcube.modelling.scope import arguments, has_fixed_arguments, with_signature
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.vectors import (
    by_cell,
    is_packed,
    parts,
    with_vectors_packed,
)


def applied(function: Callable[[Any], Any], name: str) -> Formula:
    return with_signature([name], lambda **given: function(given[name]))


def without_defaults(formula: Any, names: Collection[str]) -> Any:
    """The formula without the defaults of arguments in `names`, so that it is given the study's values."""
    if not callable(formula) or has_fixed_arguments(formula):
        return formula
    # A default that is itself a function captures that function, and stands for no value.
    wanted = [
        name
        for name, parameter in inspect.signature(formula).parameters.items()
        if name in arguments(formula)
        or (name in names and parameter.kind != parameter.POSITIONAL_ONLY and not callable(parameter.default))
    ]
    if len(wanted) == len(arguments(formula)):
        return formula
    return with_signature(wanted, wraps(formula)(lambda **given: formula(**given)))


def taking(formula: Formula, sources: Mapping[str, str]) -> Formula:
    """The formula, with other values of the study for some of its arguments, such as an estimator for `estimate`."""
    if sources.keys().isdisjoint(arguments(formula)):
        return formula
    every = {name: sources.get(name, name) for name in arguments(formula)}
    renamed = wraps(formula)(lambda **given: formula(**{name: given[x] for name, x in every.items()}))
    return with_signature(every.values(), renamed)


def with_schemes(formula: Any, study: Study) -> Any:
    """The formula, given each removal scheme as an array and not as the text of its level."""
    names = arguments(formula) if callable(formula) else ()
    schemes = [name for name in names if name in study.factors and study.factors[name].is_scheme]
    if not schemes:
        return formula
    return wraps(formula)(lambda **given: formula(**given | {x: removal_scheme(given[x]) for x in schemes}))


def with_copies(formula: Formula, study: Study, *, one_cell: bool = False) -> Formula:
    """The formula, given vectors unpacked, and copies: a user's `s += 1` must not change draws that others share.

    It is called for one cell at a time if it takes a vector, or if `one_cell`.
    """
    random = [name for name in arguments(formula) if study.statistics_of([name])]
    fixed = set(study.fixed_factors)
    varying = [x for x in arguments(formula) if x not in random and not set(study.factors_of([x])) <= fixed]
    moving = [*random, *varying]

    @wraps(formula)
    def call(**given: Any) -> Any:
        values = parts(given[name] for name in moving)
        copies = {
            name: x.copy() if isinstance(x, np.ndarray) and not is_packed(x) else x
            for name, x in given.items()
        }
        if any(map(is_packed, values)) or (one_cell and values):
            return by_cell(formula, copies, varying, random)
        result = formula(**copies)
        # Only under a loss of the study's own, or for its targets, can numbers give a vector.
        may_be_vector = values and (study.loss or study.targets)
        return with_vectors_packed(result, max(map(np.ndim, values))) if may_be_vector else result

    return call
