"""Find where a user's function turns a NaN into a number, as a comparison does, without having said that it may."""

import inspect
from typing import Any

import numpy as np

from shrinkcube.bundled import PACKAGE
from shrinkcube.modelling.scope import Scope, arguments
from shrinkcube.modelling.study import Study
from shrinkcube.modelling.targets import UNPICKED
from shrinkcube.modelling.vectors import components, has_nan, is_packed, mapped, packed, unpacked
from shrinkcube.risk.block import LawCells, law_of
from shrinkcube.risk.diagnostics import example
from shrinkcube.risk.groups import inputs_of
from shrinkcube.risk.streams import BLOCK, Streams

_CELLS = 12


def swallowed_nans(cells: LawCells, seed: int, replicates: int) -> set[str]:
    """A warning for each function that does so in a replicate that counts, among the first block of a few cells."""
    whole = cells.study.without_stored_fits or cells.study
    if not cells.plugin or cells.mean.bounded:
        return set()
    pairs = [
        (name, taken)
        for name in sorted(whole.reach(inputs_of(whole, cells.group.estimator, cells.mean)))
        if _is_undeclared(whole, name)
        for taken in arguments(whole.formulas[name])
        if taken not in (*whole.law, *whole.failing.get(name, ())) and whole.statistics_of([taken])
    ]
    if not pairs:
        return set()
    study, columns = cells.study, cells.columns()
    chosen = np.unique(np.linspace(0, cells.defined.sum() - 1, _CELLS).astype(int))
    grid = {**cells.fixed, **{name: x[chosen, None] for name, x in columns.items()}}
    # A stored function's arguments are not needed for its value, so they may take further statistics.
    needed = study.statistics_of([*cells.laws, *(taken for _, taken in pairs)])
    laws = {
        x: cells.laws.get(x) or law_of(study, x, cells.fixed, Scope(study.formulas, grid)) for x in needed
    }
    streams = Streams(study, cells.estimator, cells.fixed, laws, seed, check=False)
    draws = next(streams.blocks(min(replicates, streams.affordable(BLOCK))), None)
    if draws is None:
        return set()
    values = {**grid, **{name: x[None] for name, x in draws.items()}}
    scope, found, counts = Scope(study.formulas, values), set(), None
    shape = len(chosen), len(next(iter(draws.values())))
    for name, taken in pairs:
        if not np.any(lacking := _nans(scope[taken])):
            continue
        counts = cells.evaluate(values, scope)[1] if counts is None else counts
        hidden = lacking & ~_nans(scope[name]) & counts
        if np.any(hidden) and (is_packed(scope[taken]) or isinstance(scope[taken], tuple)):
            # Another component than the one that is NaN may be all that it takes.
            is_stored = study.formulas[name] is not whole.formulas[name]
            hidden = hidden & (
                np.isnan(components(scope[taken])).all(-1) | (not is_stored and _depends(scope, name, taken))
            )
        if (shares := np.broadcast_to(hidden, shape).mean(axis=1)).any():
            cell = {**cells.fixed, **{dim: x[chosen[shares.argmax()]] for dim, x in columns.items()}}
            found.add(
                f"{name.removesuffix(UNPICKED)} turns a NaN in {taken} into a number, and so counts a failure as a "
                "result. If it is meant to, declare it with handles_failures=True; to leave such replicates out, with "
                f"handles_failures=False{example(cell, f'in {100 * shares.max():.2g} % of {shape[1]:,} replicates')}"
            )
    return found


def _is_undeclared(study: Study, name: str) -> bool:
    """Whether this is the formula of a user's function that says nothing of failures."""
    code = getattr(inspect.unwrap(study.formulas[name]), "__code__", None) if name in study.formulas else None
    is_users = code is not None and not code.co_filename.startswith(str(PACKAGE))
    return is_users and name not in (*study.handles_failures, *study.fit_outputs)


def _nans(value: Any) -> Any:
    """Where it is NaN. A derived quantity may also be an object that is no number."""
    try:
        return has_nan(value)
    except (TypeError, ValueError):
        return False


def _depends(scope: Scope, name: str, taken: str) -> Any:
    """Where a function's value changes when the NaNs in one of its arguments are replaced by numbers."""

    def filled(part: Any, number: float) -> Any:
        plain = np.asarray(unpacked(part))
        plain = np.where(np.isnan(plain), number, plain) if plain.dtype.kind == "f" else plain
        return packed(plain) if is_packed(part) else plain

    given, changed = {x: scope[x] for x in arguments(scope.formulas[name])}, np.asarray(False)
    for number in (1.0, 1e-3, 1e3):
        trial = Scope(scope.formulas, given | {taken: mapped(lambda x: filled(x, number), given[taken])})  # noqa: B023
        changed = changed | ~np.isclose(components(trial[name]), components(scope[name])).all(axis=-1)
    return changed
